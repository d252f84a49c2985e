// Finds the owners and the offsets of listed elements, one axis at a time over the whole list.
import { memoize } from '../../src/support/cache.js';
import { type Blocks, LOCATED_AT_ONCE, type Share } from '../../src/memory/index-lists.js';
import { packedStrides } from '../../src/memory/strides.js';
import { product } from '../../src/support/lists.js';
import type { Layout } from './layout.js';
import type { Place } from './place.js';

export interface Locations {
  /** The lowest rank that holds each element. Absent if that is rank 0 for all. */
  owners?: Int32Array;
  /** In bytes, on the owner. */
  offsets: Float64Array;
}

const owners = new Int32Array(LOCATED_AT_ONCE);
const offsets = new Float64Array(LOCATED_AT_ONCE);
const positions = new Int32Array(LOCATED_AT_ONCE);
const sorted = new Float64Array(LOCATED_AT_ONCE);
const columns: Float64Array[] = [];
const column = (axis: number): Float64Array => (columns[axis] ??= new Float64Array(LOCATED_AT_ONCE));

/** For each rank, the bytes before its first element, and between neighbours along each axis. */
const tablesOf = memoize((layout: Layout) => {
  const parts = layout.members.map((_, rank) => layout.part(rank));
  return {
    starts: Float64Array.from(parts, ({ offset }) => offset * layout.itemBytes),
    strides: layout.axes.map((_, axis) => Float64Array.from(parts, ({ stride }) => stride[axis] * layout.itemBytes)),
  };
});

/** Fills the columns with indices of the array. */
function toArrayIndices(
  layout: Layout,
  { source, picks, fixed }: Place,
  list: ArrayLike<number>,
  first: number,
  count: number,
): void {
  const rank = picks.length;
  for (const { axis, start } of fixed) column(axis).fill(start, 0, count);
  for (const [k, { axis, start, step }] of picks.entries()) {
    const indices = column(axis);
    for (let i = 0, at = first * rank + k; i < count; i++, at += rank) indices[i] = start + list[at] * step;
  }
  if (source === layout) return;
  const strides = packedStrides(source.shape);
  for (let i = 0; i < count; i++) {
    const flat = strides.reduce((total, stride, axis) => total + stride * column(axis)[i], 0);
    layout.indexAt(flat).forEach((index, axis) => (column(axis)[i] = index));
  }
}

/** Adds the axis's share to each owner, and turns its column into local indices. */
function deal(layout: Layout, axis: number, count: number): void {
  const { distribution, gridAxis, offset } = layout.axes[axis].over as NonNullable<Layout['axes'][0]['over']>;
  const gridStride = packedStrides(layout.grid)[gridAxis];
  const indices = column(axis);
  const { ranks, blockWidth } = distribution;
  for (let i = 0; i < count; i++) {
    const index = indices[i] + offset;
    if (blockWidth && offset === 0) {
      const block = Math.floor(index / blockWidth);
      const round = Math.floor(block / ranks);
      owners[i] += (block - round * ranks) * gridStride;
      indices[i] = index - (block - round) * blockWidth;
    } else {
      const owner = distribution.owner(index);
      owners[i] += owner * gridStride;
      indices[i] = distribution.below(owner, index) - distribution.below(owner, offset);
    }
  }
}

/** `list` has one coordinate an axis of the place for each element. The result lasts until the next call. */
export function locate(layout: Layout, place: Place, list: ArrayLike<number>, first: number, count: number): Locations {
  const { starts, strides } = tablesOf(layout);
  toArrayIndices(layout, place, list, first, count);
  const spread = [...layout.axes.keys()].filter((axis) => layout.ranksAlong(axis) > 1);
  if (spread.length) owners.fill(0, 0, count);
  for (const axis of spread) deal(layout, axis, count);
  if (spread.length) for (let i = 0; i < count; i++) offsets[i] = starts[owners[i]];
  else offsets.fill(starts[0], 0, count);
  for (const [axis, byOwner] of strides.entries()) {
    const indices = column(axis);
    const [stride] = byOwner;
    if (spread.length) for (let i = 0; i < count; i++) offsets[i] += indices[i] * byOwner[owners[i]];
    else for (let i = 0; i < count; i++) offsets[i] += indices[i] * stride;
  }
  return { owners: spread.length ? owners.subarray(0, count) : undefined, offsets: offsets.subarray(0, count) };
}

/** A counting sort. The shares last until the next call. */
export function byOwner({ owners: ranks, offsets: unsorted }: Locations, size: number): Share[] {
  const ends = new Int32Array(ranks ? size : 0);
  for (let i = 0; ranks && i < ranks.length; i++) ends[ranks[i]]++;
  if (!ranks || ends[ranks[0]] === ranks.length) return [{ owner: ranks?.[0] ?? 0, offsets: unsorted }];
  const shares: Share[] = [];
  for (let owner = 0, start = 0; owner < size; owner++) {
    const end = start + ends[owner];
    if (end > start)
      shares.push({ owner, offsets: sorted.subarray(start, end), positions: positions.subarray(start, end) });
    ends[owner] = start;
    start = end;
  }
  for (let i = 0; i < ranks.length; i++) {
    const at = ends[ranks[i]]++;
    positions[at] = i;
    sorted[at] = unsorted[i];
  }
  return shares;
}

export function blocksOf(layout: Layout, { source, picks }: Place): Blocks | undefined {
  if (source !== layout || layout.axes.length !== 1 || picks.length !== 1 || layout.replicated.length) return undefined;
  const [{ extent, over }] = layout.axes;
  const ranks = layout.ranksAlong(0);
  const width =
    ranks === 1 ? extent : over?.offset || over?.distribution.width ? undefined : over?.distribution.blockWidth;
  const { itemBytes, own } = layout;
  return width
    ? { start: picks[0].start, step: picks[0].step, width, ranks, origin: own.offset * itemBytes, itemBytes }
    : undefined;
}

/** All elements in row-major order as such a vector, if each rank has an equal stretch of them. */
export function flatBlocksOf(layout: Layout): Blocks | undefined {
  const { shape, axes, itemBytes, isFlat, replicated } = layout;
  if (!isFlat || replicated.length || axes[0]?.over?.offset) return undefined;
  const ranks = layout.members.length;
  const rows = ranks === 1 ? shape[0] : axes[0].over?.distribution.blockWidth;
  return rows ? { start: 0, step: 1, width: rows * product(shape.slice(1)), ranks, origin: 0, itemBytes } : undefined;
}
