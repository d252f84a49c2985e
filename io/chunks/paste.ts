import { copyBoxes } from '../../src/device/access.js';
import { packBox, simplifyDims } from '../../src/memory/box.js';
import { product } from '../../src/support/lists.js';
import { stridesIn } from './rounds.js';
import type { Chunk, ChunkGrid } from './store.js';

/** Copies a packed piece, which is not empty, into a whole chunk. The piece's `start` counts from the chunk's. */
export function paste(
  whole: Uint8Array,
  { chunkShape, order }: Pick<ChunkGrid, 'chunkShape' | 'order'>,
  { start, shape }: Chunk,
  piece: Uint8Array,
): void {
  const itemBytes = piece.length / product(shape);
  const strides = stridesIn(chunkShape, order, itemBytes);
  const corner = start.reduce((at, first, axis) => at + first * strides[axis], 0);
  const loops = order.map((axis) => ({ count: shape[axis], src: 0, dst: strides[axis] }));
  // It goes as bytes, since neither side need be aligned to its items.
  const box = packBox({ src: 0, dst: corner, dims: [...loops, { count: itemBytes, src: 1, dst: 1 }] }, 'src', 0, 1);
  copyBoxes(whole, piece, [{ ...box, dims: simplifyDims(box.dims) }], 1);
}
