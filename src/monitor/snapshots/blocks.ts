// Cuts what is read of a snapshot into blocks, each of which is one stretch of the row-major order.
import { packedStrides } from '../../memory/strides.js';
import { clamp } from '../../support/integers.js';
import { combinations, times } from '../../support/lists.js';
import { extentsOf, type Range, type Snapshot } from './parts.js';

/** The extents of the largest such block of so many items at most. */
export function blockShapeOf(counts: readonly number[], mostItems: number): number[] {
  const inner = packedStrides(counts.map((count) => count || 1));
  return counts.map((count, axis) => clamp(Math.floor(mostItems / inner[axis]), 1, count || 1));
}

/** The block that starts at these positions. At the far ends it is smaller. */
export const blockAt = (ranges: Range[], shape: number[], positions: number[]): Range[] =>
  ranges.map(({ start, step, count }, axis) => ({
    start: start + positions[axis] * step,
    step,
    count: Math.min(shape[axis], count - positions[axis]),
  }));

export function blocksWithin(ranges: Range[], mostItems: number): Range[][] {
  const shape = blockShapeOf(
    ranges.map(({ count }) => count),
    mostItems,
  );
  const firsts = ranges.map(({ count }, axis) => times(Math.ceil(count / shape[axis]), (i) => i * shape[axis]));
  return combinations(firsts).map((positions) => blockAt(ranges, shape, positions));
}

export const rangesOver = (snapshot: Pick<Snapshot, 'shape'>): Range[] =>
  extentsOf(snapshot).map((count) => ({ start: 0, step: 1, count }));
