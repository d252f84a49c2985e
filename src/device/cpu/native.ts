// The processor, through the addon. Its kernels reach any memory in place.
import { addressOf, isScatterGather, type Memory } from '../../memory/memory.js';
import type { Increments } from '../../support/addon.js';
import type { Backend, ByteRange, CompiledSweep, LineRunner, SweepKernels } from './backend.js';
import type { Engine } from './engine.js';
import { copyNatively } from './native-copy.js';
import { AT_ONCE, type Program } from './program.js';
import { compileScatterGather } from './scatter-gather-sweep.js';

function compileSweep(sweep: SweepKernels): CompiledSweep {
  const { src, dst, width, turn, streaming, compile } = sweep;
  let bindScatterGather: CompiledSweep['bind'] | undefined;
  const increments: Increments = [width * src.line, width * dst.line, width * turn];
  // One program serves a row of units only if all of them may bypass the cache, or none.
  const alike = !streaming || increments[1] % 64 === 0;
  const programs = new Map<number, Program>();
  function programFor(lines: number, bypass: boolean): Program {
    const key = 2 * lines + Number(bypass);
    if (!programs.has(key)) programs.set(key, compile(lines, src, dst, bypass));
    return programs.get(key) as Program;
  }

  function bind(output: Memory, input: Memory, sink = AT_ONCE): LineRunner {
    if (isScatterGather(output) || isScatterGather(input))
      return (bindScatterGather ??= compileScatterGather(sweep))(output, input, sink);
    const dstBase = addressOf(output);
    const srcBase = addressOf(input);
    return (dstAt, srcAt, index, lines) => {
      for (let done = 0; done < lines;) {
        const taken = Math.min(width, lines - done);
        const count = alike && taken === width ? Math.floor((lines - done) / width) : 1;
        const to = dstBase + dstAt + done * dst.line;
        const from = srcBase + srcAt + done * src.line;
        sink.addSweep(programFor(taken, streaming && to % 64 === 0), from, to, index + done * turn, count, increments);
        done += count * taken;
      }
    };
  }
  return { bind, bindLine: (output, input) => programFor(1, false).bind(addressOf(input), addressOf(output)) };
}

const addressOfRange = ({ memory, offset }: ByteRange): number => addressOf(memory) + offset;

export const nativeBackend = ({ vectorBytes, hasFma }: Engine): Backend => ({
  vectorBytes,
  hasFma,
  // A longer line and its tables outgrow the caches.
  longestRowBytes: 2 ** 20,
  copy: copyNatively,
  fft: compileSweep,
  addressIn: addressOf,
  reach: (writes, reads, work) => work(writes.map(addressOfRange), reads.map(addressOfRange)),
});
