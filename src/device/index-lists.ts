// Checks lists of indices, and sorts them to the ranks of a vector, in kernels where there are any for the list.
import { DEALING } from '../abi/kernels.js';
import { type Blocks, LOCATED_AT_ONCE, type Share } from '../memory/index-lists.js';
import type { Words } from '../memory/items.js';
import { addressOf } from '../memory/memory.js';
import { addon } from '../support/addon.js';

/** A shorter list does not repay finding its address. */
const FEW_ENTRIES = 128;

const suitsKernels = (list: ArrayLike<number>): list is Float64Array | Int32Array =>
  list.length >= FEW_ENTRIES && (list instanceof Float64Array || list instanceof Int32Array);

/** The place of the first entry that is no whole number below `extent`, of every `step`-th from `first`, or −1. */
export function firstOutside(list: ArrayLike<number>, first: number, step: number, extent: number): number {
  const native = addon();
  if (native && suitsKernels(list))
    return native.firstOutside(addressOf(list), Number(list instanceof Int32Array), list.length, first, step, extent);
  for (let i = first; i < list.length; i += step) {
    const index = list[i];
    if (typeof index !== 'number' || !(index >= 0 && index < extent) || Math.floor(index) !== index) return i;
  }
  return -1;
}

const request = new Float64Array(DEALING.length);
const owners = new Int32Array(LOCATED_AT_ONCE);
const positions = new Int32Array(LOCATED_AT_ONCE);
const offsets = new Float64Array(LOCATED_AT_ONCE);
const sortedWords = new Int32Array(4 * LOCATED_AT_ONCE);
let ends = new Int32Array(64);

/** The shares of one batch and its values, which last until the next call. Nothing, if there is no kernel for it. */
export function dealListed(
  blocks: Blocks,
  list: ArrayLike<number>,
  first: number,
  count: number,
  values: Words,
): Share[] | undefined {
  const native = addon();
  if (!native || !suitsKernels(list) || blocks.itemBytes < 4) return undefined;
  const { start, step, width, ranks, origin, itemBytes } = blocks;
  const valueWords = values.length / count;
  if (ends.length <= ranks) ends = new Int32Array(ranks + 1);
  const from = addressOf(list) + first * list.BYTES_PER_ELEMENT;
  request.set(
    DEALING.pack({
      list: from,
      integers: Number(list instanceof Int32Array),
      count,
      start,
      step,
      width,
      ranks,
      origin,
      itemBytes,
      values: addressOf(values),
      valueBytes: 4 * valueWords,
      owners: addressOf(owners),
      ends: addressOf(ends),
      offsets: addressOf(offsets),
      positions: addressOf(positions),
      sortedValues: addressOf(sortedWords),
    }),
  );
  native.dealListed(addressOf(request));
  if (ranks === 1) return [{ owner: 0, offsets: offsets.subarray(0, count) }];
  const shares: Share[] = [];
  for (let owner = 0, at = 0; owner < ranks; at = ends[owner++]) {
    const end = ends[owner];
    if (end > at)
      shares.push({
        owner,
        offsets: offsets.subarray(at, end),
        positions: positions.subarray(at, end),
        words: sortedWords.subarray(at * valueWords, end * valueWords),
      });
  }
  return shares;
}
