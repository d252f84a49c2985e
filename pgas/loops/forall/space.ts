// The indices that a loop runs over, and each rank's share of them.
import type { Stride } from '../../../src/device/tiles.js';
import { times } from '../../../src/support/lists.js';
import { positionsIn, type Range, type Span } from '../../layout/index-sets.js';
import type { Layout } from '../../layout/layout.js';
import { wholeOf } from '../../layout/place.js';
import { slicePlace, type SliceEntry } from '../../layout/slicing.js';

export interface Space {
  /** Who runs each index. */
  layout: Layout;
  /** One an axis, ascending. */
  ranges: Range[];
}

export function rangesOf(layout: Layout, entries: readonly SliceEntry[]): Range[] {
  const { picks, fixed } = slicePlace(wholeOf(layout), [...entries], 'forall: range');
  return [...picks, ...fixed]
    .sort((a, b) => a.axis - b.axis)
    .map(({ start, step, count }) => ({
      start: step < 0 ? start + (count - 1) * step : start,
      step: Math.abs(step),
      count,
    }));
}

/** The indices that a rank owns along an axis, with a stride of 1, and the position that the span's offsets count from. */
export function spanOf(layout: Layout, rank: number, axis: number): { span: Span; origin: number } {
  const { coordinates, shape } = layout.part(rank);
  const { extent, over } = layout.axes[axis];
  if (!over?.distribution.width) {
    const low = layout.globalIndex(axis, coordinates, 0);
    return { span: { low, high: low + shape[axis], stride: 1 }, origin: 0 };
  }
  const { width, ranks, below } = over.distribution;
  const p = coordinates[over.gridAxis];
  const cycle = { origin: p * width - over.offset, width, round: width * ranks };
  return { span: { low: 0, high: extent, stride: 1, cycle }, origin: -below(p, over.offset) };
}

/** From the rank's first index on each axis to just after its last, or nothing if it has none to run. */
export function boundsOf({ layout, ranges }: Space, rank: number): [low: number, high: number][] | undefined {
  const bounds: [number, number][] = [];
  for (const [axis, range] of ranges.entries()) {
    const set = positionsIn(spanOf(layout, rank, axis).span, range);
    if (!set) return undefined;
    bounds.push([range.start + set.first * range.step, range.start + (set.end - 1) * range.step + 1]);
  }
  return bounds;
}

/** This rank's indices on an axis. Those of a cyclic axis go along its blocks or across them, whichever gives fewer strides. */
export function stridesOf({ layout, ranges }: Space, axis: number): Stride[] {
  const { start, step } = ranges[axis];
  const { span, origin } = spanOf(layout, layout.ranks.rank, axis);
  const set = positionsIn(span, ranges[axis]);
  if (!set) return [];
  const { end, period, periodBytes: periodStep, stepBytes: positionStep } = set;
  return set.stretches.flatMap(({ start: first, length, offset }) => {
    const index = start + first * step;
    const position = origin + offset;
    if (period === Infinity) return { count: length, index, indexStep: step, position, positionStep };
    const repeatsFrom = (i: number): number => Math.ceil((end - first - i) / period);
    if (repeatsFrom(0) > length)
      return times(length, (i) => ({
        count: repeatsFrom(i),
        index: index + i * step,
        indexStep: period * step,
        position: position + i * positionStep,
        positionStep: periodStep,
      }));
    return times(repeatsFrom(0), (k) => ({
      count: Math.min(length, end - first - k * period),
      index: index + k * period * step,
      indexStep: step,
      position: position + k * periodStep,
      positionStep,
    }));
  });
}
