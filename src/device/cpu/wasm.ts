// The processor, through WebAssembly. Its kernels see only their own memory, so data is staged through blocks.
import { bytesOf, type Memory } from '../../memory/memory.js';
import type { Dim, Side } from '../../memory/box.js';
import type { ByteRange, CompiledSweep, Backend, Lines, Strides, SweepKernels } from './backend.js';
import { type Block, type Engine, scratch } from './engine.js';
import type { Program } from './program.js';
import { copyPlaneInScript, repeatedCopy } from './staging.js';
import { copyInScript } from './wasm-copy.js';

/** A unit's strides once it is packed in a block, and the loops that copy it there or back. */
function stagingOf(actual: Lines, lines: number, side: Side): { strides: Strides; loops: [Dim, Dim] } {
  const { points, pointBytes } = actual;
  const byRows = actual.point === pointBytes;
  const strides = byRows
    ? { point: pointBytes, line: points * pointBytes }
    : { point: lines * pointBytes, line: pointBytes };
  const loop = (count: number, key: keyof Strides): Dim =>
    side === 'src' ? { count, src: actual[key], dst: strides[key] } : { count, src: strides[key], dst: actual[key] };
  const along = loop(points, 'point');
  const across = loop(lines, 'line');
  return { strides, loops: byRows ? [across, along] : [along, across] };
}

type Unit = (dst: Memory, dstAt: number, src: Memory, srcAt: number, index: number) => void;

function compileUnit({ precision, src, dst, compile }: SweepKernels, lines: number): Unit {
  const from = stagingOf(src, lines, 'src');
  const to = stagingOf(dst, lines, 'dst');
  const program = compile(lines, from.strides, to.strides, false);
  const block = scratch('stage', lines * Math.max(src.points * src.pointBytes, dst.points * dst.pointBytes));
  const doubles = precision === 'f64';
  return (output, dstAt, input, srcAt, index) => {
    copyPlaneInScript(block, 0, input, srcAt, from.loops[0], from.loops[1], src.pointBytes, doubles);
    program.run(block.address, block.address, index);
    copyPlaneInScript(output, dstAt, block, 0, to.loops[0], to.loops[1], dst.pointBytes, doubles);
  };
}

function compileSweep(sweep: SweepKernels): CompiledSweep {
  const { src, dst, width, turn } = sweep;
  const units = new Map<number, Unit>();
  let alone: Program | undefined;
  return {
    bind: (output, input) => (dstAt, srcAt, index, lines) => {
      for (let done = 0; done < lines; done += width) {
        const taken = Math.min(width, lines - done);
        if (!units.has(taken)) units.set(taken, compileUnit(sweep, taken));
        const unit = units.get(taken) as Unit;
        unit(output, dstAt + done * dst.line, input, srcAt + done * src.line, index + done * turn);
      }
    },
    bindLine(output, input) {
      alone ??= sweep.compile(1, src, dst, false);
      const block = scratch('stage', Math.max(input.byteLength, output.byteLength));
      const enter = repeatedCopy(block, input, input.byteLength);
      const run = alone.bind(block.address, block.address);
      const leave = repeatedCopy(output, block, output.byteLength);
      return () => {
        enter();
        run();
        leave();
      };
    },
  };
}

const bytesOfRange = ({ memory, offset, bytes }: ByteRange): Uint8Array => bytesOf(memory, offset, bytes);

const reach: Backend['reach'] = (writes, reads, work) => {
  const blockFor =
    (role: string) =>
    ({ bytes }: ByteRange, i: number): Block =>
      scratch(`${role} ${i}`, bytes);
  const outputs = writes.map(blockFor('write'));
  const inputs = reads.map(blockFor('read'));
  reads.forEach((range, i) => bytesOf(inputs[i]).set(bytesOfRange(range)));
  work(
    outputs.map(({ address }) => address),
    inputs.map(({ address }) => address),
  );
  writes.forEach((range, i) => bytesOfRange(range).set(bytesOf(outputs[i], 0, range.bytes)));
};

export const wasmBackend = ({ vectorBytes, hasFma }: Engine): Backend => ({
  vectorBytes,
  hasFma,
  // Staging columns costs more than outgrowing the caches does, for a while.
  longestRowBytes: 2 ** 24,
  copy: copyInScript,
  fft: compileSweep,
  addressIn: () => undefined,
  reach,
});
