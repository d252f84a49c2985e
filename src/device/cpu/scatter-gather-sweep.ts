// A sweep over memory that lies in pieces. A unit gathers its points from each piece in turn, or scatters them there, so
// the lines are never assembled anywhere but in the cache.
import { reversedBox, type Side } from '../../memory/box.js';
import { isScatterGather, memoryAt, type ScatterGather, scatterGather } from '../../memory/memory.js';
import type { SweepSink } from '../fft/spec.js';
import type { CompiledSweep, Lines, Phases, Strides, SweepKernels } from './backend.js';
import { type Block, scratch } from './engine.js';
import { copyNatively } from './native-copy.js';
import { AT_ONCE, type Program } from './program.js';

/** Consecutive points of a unit's lines that lie in one piece. */
type Reach = [first: number, count: number, address: number];

function pieceAt({ starts }: ScatterGather, offset: number): number {
  let low = 0;
  let high = starts.length - 2;
  while (low < high) {
    const middle = (low + high + 1) >> 1;
    if (starts[middle] <= offset) low = middle;
    else high = middle - 1;
  }
  return low;
}

/** Nothing, if some point of these lines lies in two pieces. */
function reachesOf(
  memory: ScatterGather,
  at: number,
  lines: number,
  { points, point, line, pointBytes }: Lines,
): Reach[] | undefined {
  const span = (lines - 1) * line + pointBytes;
  const reaches: Reach[] = [];
  for (let first = 0; first < points;) {
    const offset = at + first * point;
    const piece = pieceAt(memory, offset);
    const room = memory.starts[piece + 1] - offset - span;
    if (room < 0) return undefined;
    const count = Math.min(points - first, point ? Math.floor(room / point) + 1 : points);
    reaches.push([first, count, memory.addresses[piece] + offset - memory.starts[piece]]);
    first += count;
  }
  return reaches;
}

const packedRows = ({ points, pointBytes }: Lines): Strides => ({ point: pointBytes, line: points * pointBytes });
const stagingFor = (lines: number, side: Lines): Block => scratch('straddling unit', lines * packedRows(side).line);

/** A unit that straddles two pieces goes through packed rows. This copies it line by line, to them or from them. */
function copyStaged(side: Side, memory: ScatterGather, at: number, lines: number, shape: Lines): void {
  const { point, line, pointBytes } = shape;
  const staging = stagingFor(lines, shape);
  const everything = memoryAt(0, Infinity);
  for (let i = 0; i < lines; i++) {
    for (const [first, count, address] of reachesOf(memory, at + i * line, 1, shape) as Reach[]) {
      const row = i * packedRows(shape).line + first * pointBytes;
      const box = { src: address, dst: row, dims: [{ count, src: point, dst: pointBytes }] };
      if (side === 'src') copyNatively(staging, everything, box, pointBytes);
      else copyNatively(everything, staging, reversedBox(box), pointBytes);
    }
  }
}

/** The programs for units of one number of lines. */
function unitOf({ src, dst, streaming, phases }: SweepKernels, lines: number) {
  const { gather, transform, scatter } = (phases as (lines: number) => Phases)(lines);
  const programs = new Map<number, Program>();
  let fromRows: Program | undefined;
  let toRows: Program | undefined;

  function programFor(side: Side, first: number, count: number, bypass: boolean): Program {
    const key = 4 * (first * 2 ** 20 + count) + (side === 'src' ? 0 : bypass ? 1 : 2);
    if (!programs.has(key))
      programs.set(key, side === 'src' ? gather(first, count, src) : scatter(first, count, dst, bypass));
    return programs.get(key) as Program;
  }

  return (
    sink: SweepSink,
    output: ScatterGather,
    dstAt: number,
    input: ScatterGather,
    srcAt: number,
    index: number,
  ): void => {
    const sources = reachesOf(input, srcAt, lines, src);
    for (const [first, count, address] of sources ?? [])
      sink.addSweep(programFor('src', first, count, false), address, 0, 0);
    if (!sources)
      sink.addCall(() => {
        fromRows ??= gather(0, src.points, packedRows(src));
        copyStaged('src', input, srcAt, lines, src);
        fromRows.run(stagingFor(lines, src).address, 0, 0);
      });
    sink.addSweep(transform, 0, 0, index);
    const targets = reachesOf(output, dstAt, lines, dst);
    for (const [first, count, address] of targets ?? [])
      sink.addSweep(programFor('dst', first, count, streaming && address % 64 === 0), 0, address, 0);
    if (!targets)
      sink.addCall(() => {
        toRows ??= scatter(0, dst.points, packedRows(dst), false);
        toRows.run(0, stagingFor(lines, dst).address, 0);
        copyStaged('dst', output, dstAt, lines, dst);
      });
  };
}

export function compileScatterGather(sweep: SweepKernels): CompiledSweep['bind'] {
  const { src, dst, width, turn } = sweep;
  const units = new Map<number, ReturnType<typeof unitOf>>();
  return (to, from, sink = AT_ONCE) => {
    const [output, input] = [to, from].map((memory) => (isScatterGather(memory) ? memory : scatterGather([memory])));
    return (dstAt, srcAt, index, lines) => {
      for (let done = 0; done < lines; done += width) {
        const taken = Math.min(width, lines - done);
        if (!units.has(taken)) units.set(taken, unitOf(sweep, taken));
        units.get(taken)?.(sink, output, dstAt + done * dst.line, input, srcAt + done * src.line, index + done * turn);
      }
    };
  };
}
