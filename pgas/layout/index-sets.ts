// The indices of one axis that a rank holds, as periodic stretches, and their intersections in closed form.
import type { Box } from '../../src/memory/box.js';
import { gcd, modulo } from '../../src/support/integers.js';

/** Global indices from `low` to `high`, `stride` bytes apart in memory, the first at offset 0. */
export interface Span {
  low: number;
  high: number;
  stride: number;
  /** If set, only the indices whose distance from `origin`, modulo `round`, is under `width`; `origin` is at offset 0. */
  cycle?: { origin: number; width: number; round: number };
}

/** Position i of a section is global index `start + i·step`. */
export interface Range {
  start: number;
  step: number;
  count: number;
}

interface Stretch {
  start: number;
  length: number;
  offset: number;
}

/** Positions from `first` to `end`: the stretches, and their repeats every `period` positions. */
export interface IndexSet {
  first: number;
  end: number;
  stretches: Stretch[];
  stepBytes: number;
  period: number;
  periodBytes: number;
}

/** The positions of the range that the span holds, if any. */
export function positionsIn({ low, high, stride, cycle }: Span, { start, step, count }: Range): IndexSet | undefined {
  const [near, far] = step > 0 ? [low, high - 1] : [high - 1, low];
  const first = Math.max(0, Math.ceil((near - start) / step));
  const end = Math.min(count, Math.floor((far - start) / step) + 1);
  if (first >= end) return undefined;
  const stepBytes = step * stride;
  if (!cycle)
    return {
      first,
      end,
      stretches: [{ start: first, length: end - first, offset: (start + first * step - low) * stride }],
      stepBytes,
      period: Infinity,
      periodBytes: 0,
    };
  const { origin, width, round } = cycle;
  const period = round / gcd(step, round);
  const stretches: Stretch[] = [];
  for (let i = first, stop = Math.min(end, first + period); i < stop;) {
    const distance = start + i * step - origin;
    const within = modulo(distance, round);
    if (within >= width) i += Math.ceil(step > 0 ? (round - within) / step : (width - 1 - within) / step);
    else {
      const length = Math.min(stop - i, Math.ceil(step > 0 ? (width - within) / step : (within + 1) / -step));
      stretches.push({ start: i, length, offset: (Math.floor(distance / round) * width + within) * stride });
      i += length;
    }
  }
  return stretches.length
    ? { first, end, stretches, stepBytes, period, periodBytes: ((period * step) / round) * width * stride }
    : undefined;
}

/** The repeats of a stretch that lie between `low` and `high`: a cut one, many whole ones, and a cut one. */
function clip(
  { period, periodBytes, stepBytes }: IndexSet,
  stretch: Stretch,
  low: number,
  high: number,
  visit: (part: Stretch, repeats: number) => void,
): void {
  const once = period === Infinity;
  let k = once ? 0 : Math.max(0, Math.floor((low - stretch.start - stretch.length) / period) + 1);
  const last = once ? 0 : Math.floor((high - 1 - stretch.start) / period);
  while (k <= last) {
    const start = once ? stretch.start : stretch.start + k * period;
    const from = Math.max(low, start);
    const to = Math.min(high, start + stretch.length);
    const repeats = to - from === stretch.length && !once ? Math.floor((high - to) / period) + 1 : 1;
    if (from < to)
      visit(
        { start: from, length: to - from, offset: stretch.offset + k * periodBytes + (from - start) * stepBytes },
        repeats,
      );
    k += repeats;
  }
}

/** The positions in both sets, as boxes of at most three loops. Their number does not grow with the length of the axis. */
export function intersect(src: IndexSet, dst: IndexSet): Box[] {
  const low = Math.max(src.first, dst.first);
  const high = Math.min(src.end, dst.end);
  const srcIsOuter = src.period >= dst.period;
  const [outer, inner] = srcIsOuter ? [src, dst] : [dst, src];
  const sides = (ofOuter: number, ofInner: number): { src: number; dst: number } =>
    srcIsOuter ? { src: ofOuter, dst: ofInner } : { src: ofInner, dst: ofOuter };
  const boxes: Box[] = [];
  // Both patterns repeat together after `common` positions, so one such window stands for all the whole ones.
  const common = outer.period === Infinity ? Infinity : (outer.period / gcd(outer.period, inner.period)) * inner.period;
  const scan = (from: number, to: number, windows: number): void => {
    const across =
      windows > 1
        ? [
            {
              count: windows,
              ...sides((common / outer.period) * outer.periodBytes, (common / inner.period) * inner.periodBytes),
            },
          ]
        : [];
    const meet = ({ start, length, offset }: Stretch): void => {
      for (const stretch of inner.stretches) {
        clip(inner, stretch, start, start + length, (part, repeats) => {
          const again =
            repeats > 1 ? [{ count: repeats, ...sides(inner.period * outer.stepBytes, inner.periodBytes) }] : [];
          const dims = [...across, ...again, { count: part.length, src: src.stepBytes, dst: dst.stepBytes }];
          boxes.push({ ...sides(offset + (part.start - start) * outer.stepBytes, part.offset), dims });
        });
      }
    };
    for (const stretch of outer.stretches) {
      clip(outer, stretch, from, to, (part, repeats) => {
        meet(part);
        for (let k = 1; k < repeats; k++)
          meet({ ...part, start: part.start + k * outer.period, offset: part.offset + k * outer.periodBytes });
      });
    }
  };
  if (low >= high) return boxes;
  const windows = Math.floor((high - low) / common);
  if (windows) scan(low, low + common, windows);
  scan(windows ? low + windows * common : low, high, 1);
  return boxes;
}
