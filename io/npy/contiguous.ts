// An array whose elements lie one after another in a file, as chunks. That is a .npy file, a plain entry of a .npz, or raw bytes.
import { crc32 } from 'node:zlib';
import type { Call } from '../../src/comm/call.js';
import { product } from '../../src/support/lists.js';
import {
  type Chunk,
  type ChunkGrid,
  type ChunkReader,
  rowMajorOrder,
  slabsOf,
  USUAL_CHUNK_BYTES,
} from '../chunks/store.js';
import { itemBytesIn } from '../chunks/stored-types.js';
import { type OpenFile, readAt } from '../disk.js';
import { crcShare } from './checksum.js';
import type { NpyHeader } from './header.js';

export type Contents = Pick<NpyHeader, 'descr' | 'shape' | 'fortranOrder'>;

export const dataBytesOf = (contents: Pick<ChunkGrid, 'descr' | 'shape'>): number =>
  product(contents.shape) * itemBytesIn(contents.descr);

export function gridOf(contents: Contents): ChunkGrid {
  const { descr, shape, fortranOrder } = contents;
  const order = fortranOrder ? rowMajorOrder(shape).reverse() : rowMajorOrder(shape);
  const items = USUAL_CHUNK_BYTES / Math.max(8, itemBytesIn(contents.descr));
  return { shape, descr, order, padded: false, chunkShape: slabsOf(shape, items, order) };
}

/** How many bytes of the data come before the chunk. */
export const positionOf = (grid: ChunkGrid, { start }: Chunk): number =>
  grid.order.reduce((outer, axis) => outer * grid.shape[axis] + start[axis], 0) * itemBytesIn(grid.descr);

/** The CRC-32 of some data, to which each rank adds the pieces that it reads or writes. */
export class Checksum {
  private share = 0;
  private bytes = 0;

  add(piece: Uint8Array, bytesAfter: number): void {
    this.share ^= crcShare(crc32(piece), bytesAfter);
    this.bytes += piece.length;
  }

  /** Of all ranks' pieces, and how many bytes those are. */
  async total(call: Call): Promise<{ crc: number; bytes: number }> {
    const [crc, bytes] = await call.allreduce([this.share, this.bytes], (a, b) => [a[0] ^ b[0], a[1] + b[1]]);
    return { crc: crc >>> 0, bytes };
  }
}

export function contiguousReader(
  { handle, identity }: OpenFile,
  contents: Contents,
  offset: number,
  checksum?: Checksum,
): ChunkReader {
  const grid = gridOf(contents);
  return {
    ...grid,
    identity,
    async read(chunk, bytes) {
      const position = positionOf(grid, chunk);
      await readAt(handle, bytes, offset + position);
      checksum?.add(bytes, dataBytesOf(grid) - position - bytes.length);
    },
    close: () => handle.close(),
  };
}
