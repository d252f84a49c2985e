// Lists of elements, on their way to their owners.

import type { Words } from './items.js';

/** Lists are located in batches of at most this many elements, whose tables stay in the cache. */
export const LOCATED_AT_ONCE = 8192;

/** The elements of a batch that one rank owns, in their order. */
export interface Share {
  owner: number;
  offsets: Float64Array;
  /** Their places in the batch. Absent if the rank owns all of it. */
  positions?: Int32Array;
  /** Their values, if those are already sorted. */
  words?: Words;
}

/** A vector with one block a rank: position p is element `start + p·step`, and a rank's first lies `origin` bytes in. */
export interface Blocks {
  start: number;
  step: number;
  width: number;
  ranks: number;
  origin: number;
  itemBytes: number;
}
