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

/** Copies the elements at these positions, of `width` numbers each, to the start of `result`, and returns that part of it. */
export function pickByIndex<List extends Words | Float32Array | Float64Array>(
  from: List,
  positions: Int32Array,
  width: number,
  result: List,
): List {
  const count = positions.length;
  for (let i = 0; i < count; i++)
    for (let word = 0; word < width; word++) result[i * width + word] = from[positions[i] * width + word];
  return result.subarray(0, count * width) as List;
}
