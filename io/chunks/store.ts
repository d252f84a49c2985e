// What every file format looks like to the loader and the saver: an array that is cut into equal chunks.
import { clamp } from '../../src/support/integers.js';
import { product } from '../../src/support/lists.js';
import type { Packing } from './packing.js';

/** A chunk's first index, and its extents as far as they lie within the array. */
export interface Chunk {
  start: number[];
  shape: number[];
}

export interface ChunkGrid {
  shape: readonly number[];
  /** NumPy's name of the stored type, such as `'<u2'`. */
  descr: string;
  chunkShape: readonly number[];
  /** The axes as a chunk stores them, slowest first. */
  order: readonly number[];
  /** Whether a chunk at an edge is stored whole. If not, it is packed without what lies outside the array. */
  padded: boolean;
  /** Whether a chunk is cut down to the region that is saved, which then has no steps. */
  clipped?: boolean;
}

/** Several calls of `read` or `write` may be under way at once. */
export interface ChunkReader extends ChunkGrid {
  /** Equal on ranks that see the same data. */
  identity: string;
  /** What the stored values stand for, if that is not themselves. */
  packing?: () => Packing | undefined;
  /** Set if the chunks must be read in order, and so by one rank. */
  sequential?: boolean;
  read: (chunk: Chunk, bytes: Uint8Array) => Promise<void>;

  close: () => unknown;
}

export interface ChunkWriter {
  write: (chunk: Chunk, bytes: Uint8Array) => Promise<void>;
  /** Resolves once this rank's chunks are on the disk. */
  finish: () => Promise<void>;
  close: () => unknown;
}

/** Numbers, texts, and lists and objects of them. An integer that no double holds is a bigint. */
export type Attributes = Record<string, unknown>;

/** An array in a file. */
export interface Listing {
  /** Its path within the file, which is empty if the file is one array. */
  name: string;
  shape: readonly number[];
  /** As it is stored, such as `'uint16'`. */
  type: string;
  chunks?: readonly number[];
  codecs: string[];
  /** One an axis, if any has a name. */
  dimensionNames?: (string | null)[];
  attributes: Attributes;
}

export interface FileDescription {
  arrays: Listing[];
  /** The root comes first, and has an empty name. */
  groups: { name: string; attributes: Attributes }[];
}

export const plainInteger = (value: bigint): number | bigint =>
  Number.isSafeInteger(Number(value)) ? Number(value) : value;

/** Large enough that a chunk outweighs its calls, and small enough to stay in the cache. */
export const USUAL_CHUNK_BYTES = 2 ** 22;
export const MAX_CHUNK_BYTES = 2 ** 30;
export const MAX_CHUNKS = 2 ** 24;

export const rowMajorOrder = (shape: readonly number[]): number[] => [...shape.keys()];

/**
 * Chunks of about `items` that are whole along the fastest axes, and so contiguous in an array of this order. Each extent
 * is a multiple of the grain's, unless it is the array's.
 */
export function slabsOf(
  shape: readonly number[],
  items: number,
  order: readonly number[] = rowMajorOrder(shape),
  grain: readonly number[] = shape.map(() => 1),
): number[] {
  const slab = grain.map((extent, axis) => clamp(shape[axis], 1, extent));
  for (const axis of order.toReversed()) {
    const most = slab[axis] * Math.max(1, Math.floor(items / product(slab)));
    slab[axis] = clamp(shape[axis], 1, most);
    if (slab[axis] < shape[axis]) break;
  }
  return slab;
}
