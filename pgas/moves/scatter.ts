// Stores or adds values at listed elements, as one step of a collective. Each travels to its owners, which take the values in
// the order of the whole list. So the last of equal indices wins, and sums are the same, on any ranks.
import { allToAll, exchangeCounts } from '../../src/comm/all-to-all.js';
import type { Call } from '../../src/comm/call.js';
import { updateAt } from '../../src/device/access.js';
import { dealListed } from '../../src/device/index-lists.js';
import { allocate, expectReuse } from '../../src/memory/allocator.js';
import { expectUse } from '../../src/memory/arena.js';
import { LOCATED_AT_ONCE, pickByIndex, type Share } from '../../src/memory/index-lists.js';
import { type Words, wordsAnItem, wordsOf } from '../../src/memory/items.js';
import type { Segment } from '../../src/memory/segment.js';
import { packedStrides } from '../../src/memory/strides.js';
import { startsOf, sum } from '../../src/support/lists.js';
import { dataOf, ITEMS } from '../layout/dtypes.js';
import { blocksOf, byOwner, flatBlocksOf, locate } from '../layout/locator.js';
import { isWhole, ownData, type View } from './view.js';

/** One coordinate an axis for each of the places, which count in row-major order. */
function coordinatesOf(places: Float64Array, shape: readonly number[]): Float64Array {
  if (shape.length === 1) return places;
  const strides = packedStrides(shape);
  const coordinates = new Float64Array(shape.length * places.length);
  for (let i = 0, at = 0; i < places.length; i++)
    for (let axis = 0, rest = places[i]; axis < shape.length; axis++, at++) {
      coordinates[at] = axis === shape.length - 1 ? rest : Math.floor(rest / strides[axis]);
      rest -= coordinates[at] * strides[axis];
    }
  return coordinates;
}

type Take = (owner: number, offsets: Float64Array, words: Words) => void;

/** Gives `take` each owner's share of each batch of the list: the offsets there in bytes, and the values. */
function forEachShare(target: View, places: Float64Array, values: Words, take: Take): void {
  const { place, shape, storage } = target;
  const { layout } = storage;
  const blocks = blocksOf(layout, place) ?? (isWhole(target) ? flatBlocksOf(layout) : undefined);
  const width = wordsAnItem(layout.itemBytes);
  const picked = values.slice(0, LOCATED_AT_ONCE * width);
  for (let first = 0; first < places.length; first += LOCATED_AT_ONCE) {
    const count = Math.min(LOCATED_AT_ONCE, places.length - first);
    const given = values.subarray(first * width, (first + count) * width);
    const located = (): Share[] => {
      const coordinates = coordinatesOf(places.subarray(first, first + count), shape);
      return byOwner(locate(layout, place, coordinates, 0, count), layout.members.length);
    };
    const shares = (blocks && dealListed(blocks, places, first, count, given)) ?? located();
    for (const { owner, offsets, positions, words } of shares)
      take(owner, offsets, words ?? (positions ? pickByIndex(given, positions, width, picked) : given));
  }
}

/** The list's offsets and values in the order of their owners, and how many each has. */
function sortedByOwner(
  target: View,
  places: Float64Array,
  values: Words,
): { offsets: Segment; items: Segment; counts: number[] } {
  const { members, itemBytes } = target.storage.layout;
  const counts = members.map(() => 0);
  forEachShare(target, places, values, (owner, some) => (counts[owner] += some.length));
  const [offsets, items] = [8, itemBytes].map((bytes) => {
    const segment = allocate(places.length * bytes, { shared: true, zeroed: false });
    expectUse(segment, segment.byteLength);
    return segment;
  });
  const allOffsets = dataOf('float64', places.length, offsets);
  const allWords = wordsOf(items, itemBytes);
  const next = startsOf(counts);
  forEachShare(target, places, values, (owner, some, words) => {
    allOffsets.set(some, next[owner]);
    allWords.set(words, next[owner] * wordsAnItem(itemBytes));
    next[owner] += some.length;
  });
  return { offsets, items, counts };
}

/** The places and the values have one layout, in which the ranks hold stretches of the row-major order. */
export async function scatterInOrder(
  call: Call,
  target: View,
  places: View,
  values: View,
  update: 'replace' | 'sum',
): Promise<void> {
  const { layout, memory } = target.storage;
  const { itemBytes } = layout;
  const item = ITEMS[layout.dtype];
  const list = ownData(places) as Float64Array;
  const given = wordsOf(ownData(values), itemBytes);
  if (call.team.size === 1)
    return forEachShare(target, list, given, (_, at, words) =>
      updateAt(memory, item, update, at, words, undefined, true),
    );
  expectReuse(3 * list.length * (8 + itemBytes));
  const { offsets, items, counts: owned } = sortedByOwner(target, list, given);
  for (const shift of layout.replicaShifts) {
    const sent = owned.map((_, rank) => owned[rank - shift] ?? 0);
    const counts = await exchangeCounts(call, sent);
    const at = await allToAll(call, offsets, counts, 8);
    const arrived = await allToAll(call, items, counts, itemBytes);
    updateAt(memory, item, update, dataOf('float64', sum(counts.received), at), arrived, undefined, true);
    at.release();
    arrived.release();
  }
  offsets.release();
  items.release();
}
