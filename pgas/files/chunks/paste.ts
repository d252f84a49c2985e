import { product } from '../../../src/support/lists.js';
import { unflatten } from '../../../src/support/strides.js';
import { stridesIn } from './rounds.js';
import type { Chunk, ChunkGrid } from './store.js';

/** Copies a packed piece, which is not empty, into a whole chunk. The piece's `start` counts from the chunk's. */
export function paste(
  whole: Uint8Array,
  { chunkShape, order }: Pick<ChunkGrid, 'chunkShape' | 'order'>,
  { start, shape }: Chunk,
  piece: Uint8Array,
): void {
  const strides = stridesIn(chunkShape, order, piece.length / product(shape));
  const corner = start.reduce((at, first, axis) => at + first * strides[axis], 0);
  const outer = order.slice(0, -1);
  const extents = outer.map((axis) => shape[axis]);
  const rowBytes = piece.length / product(extents);
  for (let row = 0; row * rowBytes < piece.length; row++)
    whole.set(
      piece.subarray(row * rowBytes, (row + 1) * rowBytes),
      unflatten(row, extents).reduce((at, index, i) => at + index * strides[outer[i]], corner),
    );
}
