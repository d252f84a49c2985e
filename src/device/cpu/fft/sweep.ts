// One sweep over an array: units of a few lines each, which any thread can run.
import type { Side } from '../../../memory/box.js';
import type { Memory } from '../../../memory/memory.js';
import { clamp } from '../../../support/integers.js';
import { product } from '../../../support/lists.js';
import { type AxisSpec, type BatchDim, ends, type SweepSink } from '../../fft/spec.js';
import type { LineRunner, Lines, SweepKernels } from '../backend.js';
import { currentBackend } from '../current-backend.js';

/** How units are transformed. */
export interface Method {
  /** The loop that a unit takes its lines from, and how many it takes. */
  across: BatchDim;
  width: number;
  description: string;
  compile: SweepKernels['compile'];
  phases?: SweepKernels['phases'];
}

export interface Sweep {
  units: number;
  description: string;
  /** Gives what runs a range of the units. */
  bind: (
    dst: Memory,
    dstAt: number,
    src: Memory,
    srcAt: number,
    sink?: SweepSink,
  ) => (start: number, stop: number) => void;
  /** How much a range of the units reads or writes on one side, outside a range of bytes. */
  bytesOutside: (start: number, stop: number, side: Side, range: [low: number, high: number]) => number;
  /** For a single contiguous line: its whole run, at the least cost a call. */
  bindAll?: (dst: Memory, src: Memory) => () => void;
}

export const NO_BATCH: BatchDim = { count: 1, src: 0, dst: 0, turn: 0 };

/** Whether every unit fills whole cache lines of the destination, once it starts on one. */
function fillsCacheLines(spec: AxisSpec): boolean {
  const strides = [spec.dst, ...spec.batch.map(({ dst }) => dst)];
  const unaligned = strides.filter((stride) => stride % 64);
  return unaligned.length <= 1 && unaligned.every((stride) => stride === ends(spec).dst.pointBytes);
}

export function sweep(spec: AxisSpec, { across, width, description, compile, phases }: Method): Sweep {
  const end = ends(spec);
  const outer = spec.batch.filter((dim) => dim !== across);
  const unitsARow = Math.ceil(across.count / width);
  const linesOn = (side: Side): Lines => ({ ...end[side], point: spec[side], line: across[side] });
  const compiled = currentBackend().fft({
    precision: spec.precision,
    src: linesOn('src'),
    dst: linesOn('dst'),
    width,
    turn: across.turn,
    streaming: spec.streaming && fillsCacheLines(spec),
    compile,
    phases,
  });

  /** Calls `visit` for each row of units in a range, with the offsets and the twiddle index of its first line. */
  function forEachRow(start: number, stop: number, dstAt: number, srcAt: number, visit: LineRunner): void {
    for (let unit = start; unit < stop;) {
      const count = Math.min(stop - unit, unitsARow - (unit % unitsARow));
      const first = (unit % unitsARow) * width;
      let from = srcAt + first * across.src;
      let to = dstAt + first * across.dst;
      let index = (spec.twiddle?.first ?? 0) + first * across.turn;
      let rest = Math.floor(unit / unitsARow);
      for (let d = outer.length - 1; d >= 0; d--) {
        const i = rest % outer[d].count;
        from += i * outer[d].src;
        to += i * outer[d].dst;
        index += i * outer[d].turn;
        rest = Math.floor(rest / outer[d].count);
      }
      visit(to, from, index, Math.min(count * width, across.count - first));
      unit += count;
    }
  }

  const bind: Sweep['bind'] = (dst, dstAt, src, srcAt, sink) => {
    const runLines = compiled.bind(dst, src, sink);
    return (start, stop) => forEachRow(start, stop, dstAt, srcAt, runLines);
  };

  const bytesOutside: Sweep['bytesOutside'] = (start, stop, side, [low, high]) => {
    const { points, pointBytes } = end[side];
    let outside = 0;
    forEachRow(start, stop, 0, 0, (to, from, _, lines) => {
      for (let line = 0, at = side === 'dst' ? to : from; line < lines; line++, at += across[side])
        outside +=
          points -
          clamp(Math.ceil((high - at) / spec[side]), 0, points) +
          clamp(Math.ceil((low - at) / spec[side]), 0, points);
    });
    return outside * pointBytes;
  };
  return {
    units: unitsARow * product(outer.map(({ count }) => count)),
    description,
    bind,
    bytesOutside,
    bindAll: spec.batch.length === 0 ? compiled.bindLine : undefined,
  };
}
