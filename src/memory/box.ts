// A box is a strided set of items with a place on two sides, a source and a destination. All data movement in
// panarray, within a rank or between ranks, is a list of boxes.

import { wordBytesIn } from './items.js';

/** One loop of a box. Strides are in bytes and may be zero or negative. */
export interface Dim {
  count: number;
  src: number;
  dst: number;
}

export interface Box {
  /** Byte offsets of the first item. */
  src: number;
  dst: number;
  /** Outermost first. */
  dims: Dim[];
}

/** What a box is taken to weigh in a cache. */
export const BOX_BYTES = 256;

export type Side = 'src' | 'dst';

export function itemCount({ dims }: Pick<Box, 'dims'>): number {
  let items = 1;
  for (const { count } of dims) items *= count;
  return items;
}

export const itemsIn = (boxes: readonly Box[]): number => boxes.reduce((total, box) => total + itemCount(box), 0);

/** The same items in the fewest loops, sorted by their strides on one side. */
export function simplifyDims<D extends Dim>(
  dims: readonly D[],
  side: Side = 'src',
  joinable = (_outer: D, _inner: D): boolean => true,
): D[] {
  const other = side === 'src' ? 'dst' : 'src';
  const sorted = dims
    .filter(({ count }) => count !== 1)
    .sort((a, b) => Math.abs(b[side]) - Math.abs(a[side]) || Math.abs(b[other]) - Math.abs(a[other]));
  const joined: D[] = [];
  for (const inner of sorted) {
    const outer = joined.at(-1);
    if (
      outer &&
      outer.src === inner.src * inner.count &&
      outer.dst === inner.dst * inner.count &&
      joinable(outer, inner)
    ) {
      joined[joined.length - 1] = { ...inner, count: outer.count * inner.count };
    } else joined.push(inner);
  }
  return joined;
}

/** The lowest byte that the box touches on one side, and the byte after its highest. */
export function extent(box: Box, side: Side, itemBytes: number): [number, number] {
  let low = box[side];
  let high = box[side] + itemBytes;
  for (const dim of box.dims) {
    const reach = (dim.count - 1) * dim[side];
    if (reach < 0) low += reach;
    else high += reach;
  }
  return [low, high];
}

/** The box with one side replaced by its items packed in loop order, from `offset`. */
export function packBox(box: Box, side: Side, offset: number, itemBytes: number): Box {
  const dims = new Array<Dim>(box.dims.length);
  for (let i = dims.length - 1, stride = itemBytes; i >= 0; stride *= dims[i--].count) {
    const { count, src, dst } = box.dims[i];
    dims[i] = side === 'src' ? { count, src: stride, dst } : { count, src, dst: stride };
  }
  return side === 'src' ? { src: offset, dst: box.dst, dims } : { src: box.src, dst: offset, dims };
}

/** The boxes with one side replaced by all of their items, packed one box after another. */
export function packedInTurn(boxes: readonly Box[], side: Side, itemBytes: number): Box[] {
  let end = 0;
  return boxes.map((box) => {
    const at = end;
    end += itemCount(box) * itemBytes;
    return packBox(box, side, at, itemBytes);
  });
}

export const reversedBox = ({ src, dst, dims }: Box): Box => ({
  src: dst,
  dst: src,
  dims: dims.map((dim) => ({ count: dim.count, src: dim.dst, dst: dim.src })),
});

/** Calls `visit` with both offsets of every point of the first `depth` loops. */
export function forEachOffset(
  dims: readonly Dim[],
  depth: number,
  src: number,
  dst: number,
  visit: (src: number, dst: number) => void,
  level = 0,
): void {
  if (level >= depth) return visit(src, dst);
  const dim = dims[level];
  for (let i = 0; i < dim.count; i++)
    forEachOffset(dims, depth, src + i * dim.src, dst + i * dim.dst, visit, level + 1);
}

/** The position of the loop with the shortest stride on one side. */
export function tightest(dims: readonly Dim[], side: Side): number {
  let best = dims.length - 1;
  for (let i = best - 1; i >= 0; i--) if (Math.abs(dims[i][side]) < Math.abs(dims[best][side])) best = i;
  return best;
}

export interface Patching {
  count: number;
  patch: (index: number) => Box;
}

/** Cuts a box into patches of at most `maxItems`, each with long runs on both sides: square ones for a transpose. */
export function patching(box: Box, maxItems: number): Patching {
  const { dims } = box;
  if (itemCount(box) <= maxItems) return { count: 1, patch: () => box };
  const sizes = dims.map(() => 1);
  const inner = dims.length - 1;
  const across = tightest(dims, 'dst');
  if (across !== inner) {
    const side = 2 ** Math.floor(Math.log2(maxItems) / 2);
    sizes[across] = Math.min(dims[across].count, Math.max(side, Math.floor(maxItems / dims[inner].count)));
  }
  let room = Math.floor(maxItems / sizes[across]);
  for (let i = inner; i >= 0; i--) {
    if (i === across && across !== inner) continue;
    sizes[i] = Math.max(1, Math.min(dims[i].count, room));
    room = Math.floor(room / sizes[i]);
  }
  const counts = dims.map(({ count }, i) => Math.ceil(count / sizes[i]));
  const patch = (index: number): Box => {
    const part: Box = { src: box.src, dst: box.dst, dims: [] };
    for (let i = inner; i >= 0; i--) {
      const first = (index % counts[i]) * sizes[i];
      index = Math.floor(index / counts[i]);
      part.src += first * dims[i].src;
      part.dst += first * dims[i].dst;
      const count = Math.min(sizes[i], dims[i].count - first);
      if (count > 1) part.dims.unshift({ count, src: dims[i].src, dst: dims[i].dst });
    }
    return part;
  };
  return { count: counts.reduce((a, b) => a * b, 1), patch };
}

/** Contiguous bytes as a box, and the size of its items. */
export function runOfBytes(dst: number, src: number, bytes: number): [Box, number] {
  const word = Math.min(...[dst, src, bytes].map(wordBytesIn));
  return [{ src, dst, dims: [{ count: bytes / word, src: word, dst: word }] }, word];
}
