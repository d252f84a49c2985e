// A sweep over memory that lies in pieces. A unit gathers its points from each piece in turn, or scatters them there, so
// the lines are never assembled anywhere but in the cache.
import { isScatterGather, memoryAt, type ScatterGather, scatterGather } from '../../memory/memory.js';
import { reversedBox, type Side } from '../../memory/box.js';
import { Cache, memoize } from '../../support/cache.js';
import type { CompiledSweep, Lines, Phases, Strides, SweepKernels } from './backend.js';
import { type Block, scratch } from './engine.js';
import { copyNatively } from './native-copy.js';
import { type Program, Tape } from './program.js';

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

/** What some units do to given memory. Most is calls of kernels, which a later run plays without working them out again. */
type Recording = (Tape | (() => void))[];
const MAX_RECORDINGS = 256;

function tapeOf(recording: Recording): Tape {
  if (!(recording.at(-1) instanceof Tape)) recording.push(new Tape());
  return recording.at(-1) as Tape;
}

/** The programs for units of one number of lines. */
function unitOf({ src, dst, streaming, phases }: SweepKernels, lines: number) {
  const { gather, transform, scatter } = (phases as (lines: number) => Phases)(lines);
  const programs = new Map<string, Program>();
  const program = (key: string, make: () => Program): Program => {
    if (!programs.has(key)) programs.set(key, make());
    return programs.get(key) as Program;
  };
  return (
    recording: Recording,
    output: ScatterGather,
    dstAt: number,
    input: ScatterGather,
    srcAt: number,
    index: number,
  ): void => {
    const sources = reachesOf(input, srcAt, lines, src);
    for (const [first, count, address] of sources ?? [])
      tapeOf(recording).add(
        program(`from ${first} ${count}`, () => gather(first, count, src)),
        address,
        0,
        0,
      );
    if (!sources) {
      const fromRows = program('from rows', () => gather(0, src.points, packedRows(src)));
      recording.push(() => {
        copyStaged('src', input, srcAt, lines, src);
        fromRows.run(stagingFor(lines, src).address, 0, 0);
      });
    }
    tapeOf(recording).add(transform, 0, 0, index);
    const targets = reachesOf(output, dstAt, lines, dst);
    for (const [first, count, address] of targets ?? []) {
      const bypass = streaming && address % 64 === 0;
      tapeOf(recording).add(
        program(`to ${first} ${count} ${bypass}`, () => scatter(first, count, dst, bypass)),
        0,
        address,
        0,
      );
    }
    if (targets) return;
    const toRows = program('to rows', () => scatter(0, dst.points, packedRows(dst), false));
    recording.push(() => {
      toRows.run(0, stagingFor(lines, dst).address, 0);
      copyStaged('dst', output, dstAt, lines, dst);
    });
  };
}

export function compileScatterGather(sweep: SweepKernels): CompiledSweep['bind'] {
  const { src, dst, width, turn } = sweep;
  const units = new Map<number, ReturnType<typeof unitOf>>();
  const recordingsFor = memoize((_: ScatterGather) =>
    memoize((_: ScatterGather) => new Cache<Recording>(MAX_RECORDINGS)),
  );
  return (...memories) => {
    const [output, input] = memories.map((memory) => (isScatterGather(memory) ? memory : scatterGather([memory])));
    const recordings = recordingsFor(output)(input);
    return (dstAt, srcAt, index, lines) => {
      const record = (): Recording => {
        const recording: Recording = [];
        for (let done = 0; done < lines; done += width) {
          const taken = Math.min(width, lines - done);
          if (!units.has(taken)) units.set(taken, unitOf(sweep, taken));
          units.get(taken)?.(
            recording,
            output,
            dstAt + done * dst.line,
            input,
            srcAt + done * src.line,
            index + done * turn,
          );
        }
        return recording;
      };
      for (const part of recordings.get(`${dstAt} ${srcAt} ${index} ${lines}`, record)) {
        if (part instanceof Tape) part.play();
        else part();
      }
    };
  };
}
