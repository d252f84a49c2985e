// One-sided calls on listed elements. They are sorted to their owners, and each owner's share is one call of a kernel, or
// one message.
import { updateAt } from '../../src/device/access.js';
import { dealListed } from '../../src/device/index-lists.js';
import { valuesOf, type Update } from '../../src/device/updates.js';
import { memoize } from '../../src/support/cache.js';
import { turnIfDue } from '../../src/support/event-loop.js';
import { LOCATED_AT_ONCE, pickByIndex, type Share } from '../../src/memory/index-lists.js';
import { wordsAnItem, wordsOf, type Words } from '../../src/memory/items.js';
import { doublesFor, product } from '../../src/support/lists.js';

import { ITEMS } from '../layout/dtypes.js';
import type { Layout } from '../layout/layout.js';
import { blocksOf, byOwner, locate } from '../layout/locator.js';
import { shapeOf, type Place } from '../layout/place.js';
import { noteUpdate, partInReach, targetOn } from './reach.js';
import type { Storage } from './storage.js';
import type { View } from './view.js';

const DONE = Promise.resolve();
const NO_WORDS = new Int32Array(0);
/** A batch of the widest values. */
const sortedValues = new Int32Array(4 * LOCATED_AT_ONCE);

export function putBack(words: Words, fetched: Words, width: number, positions?: Int32Array): void {
  if (!positions) return words.set(fetched);
  for (let i = 0, at = 0; i < positions.length; i++)
    for (let word = 0, to = positions[i] * width; word < width; word++) words[to + word] = fetched[at++];
}

/** Updates a batch from `values`, and leaves what it held before in `old`. What goes by socket is added to `pending`. */
function applyShares(
  storage: Storage,
  shares: Share[],
  update: Update,
  values: Words,
  old: Words | undefined,
  pending: Promise<void>[],
): void {
  const { layout, team } = storage;
  const item = ITEMS[layout.dtype];
  const width = wordsAnItem(layout.itemBytes);
  if (update !== 'keep') storage.usage.writes++;
  // A read goes to this rank's replica, and a write to all of them.
  const shifts = update === 'keep' ? [layout.replicaShift(team.rank)] : layout.replicaShifts;
  for (const { owner, offsets, positions, words: sorted } of shares) {
    const words =
      sorted ??
      (positions
        ? pickByIndex(
            values,
            positions,
            width * valuesOf(update),
            width * 4 === layout.itemBytes ? sortedValues : wordsOf(sortedValues, layout.itemBytes),
          )
        : values);
    for (const shift of shifts) {
      const rank = owner + shift;
      const part = partInReach(storage, rank, update);
      if (part) {
        const fetched = old && positions ? old.slice(0, offsets.length * width) : old;
        updateAt(part, item, update, offsets, words, fetched, !storage.exposed);
        if (old && fetched && positions) putBack(old, fetched, width, positions);
        if (rank !== team.rank) team.runtime.count(8 * offsets.length + words.byteLength);
      } else if (old) {
        const fetching = team.job.remote.fetch(targetOn(storage, rank), item, update, offsets, words);
        const places = positions?.slice();
        pending.push(noteUpdate(storage, rank, fetching).then((fetched) => putBack(old, fetched, width, places)));
      } else
        pending.push(
          noteUpdate(storage, rank, team.job.remote.update(targetOn(storage, rank), update, offsets, words)),
        );
    }
  }
}

function allOf(pending: Promise<void>[]): Promise<void> {
  if (pending.length > 1) return Promise.all(pending).then(() => {});
  return pending[0] ?? turnIfDue() ?? DONE;
}

/** `list` has the coordinates of `count` elements of the view, which have been checked. */
export function accessListed(
  { storage, place }: View,
  list: ArrayLike<number>,
  count: number,
  update: Update,
  values: Words = NO_WORDS,
  old?: Words,
): Promise<void> {
  const { layout, team } = storage;
  const pending: Promise<void>[] = [];
  const width = wordsAnItem(layout.itemBytes);
  const blocks = blocksOf(layout, place);
  const valueWidth = width * valuesOf(update);
  for (let first = 0; first < count; first += LOCATED_AT_ONCE) {
    const end = Math.min(count, first + LOCATED_AT_ONCE);
    const given = values.subarray(first * valueWidth, end * valueWidth);
    const shares =
      (blocks && dealListed(blocks, list, first, end - first, given)) ??
      byOwner(locate(layout, place, list, first, end - first), team.size);
    applyShares(storage, shares, update, given, old?.subarray(first * width, end * width), pending);
  }
  return allOf(pending);
}

/** The offsets of a section that runs only along axes which are not distributed. */
function shareOnOneRank(layout: Layout, { picks, fixed }: Place, count: number): Share {
  const index: number[] = [];
  for (const { axis, start } of picks) index[axis] = start;
  for (const { axis, start } of fixed) index[axis] = start;
  const owner = layout.owner(index);
  const offsets = doublesFor(count);
  offsets[0] = layout.offsetOf(owner, index);
  for (let k = picks.length - 1, done = 1; k >= 0; done *= picks[k--].count) {
    const { axis, start, step, count: length } = picks[k];
    const stride = length > 1 ? layout.offsetOf(owner, index.with(axis, start + step)) - offsets[0] : 0;
    for (let i = done; i < done * length; i++) offsets[i] = offsets[i - done] + stride;
  }
  return { owner, offsets };
}

/** The coordinates of every element, in row-major order. */
function indicesOf(shape: number[], count: number): Float64Array {
  const list = doublesFor(count * shape.length);
  for (let axis = shape.length - 1, inner = 1; axis >= 0; inner *= shape[axis--])
    for (let i = 0; i < count; i++) list[i * shape.length + axis] = Math.floor(i / inner) % shape[axis];
  return list;
}

function sharesOfAll(layout: Layout, place: Place): Share[] {
  const shape = shapeOf(place);
  const count = product(shape);
  if (count === 0) return [];
  if (place.source === layout && place.picks.every((pick) => pick.count === 1 || layout.ranksAlong(pick.axis) === 1))
    return [shareOnOneRank(layout, place, count)];
  const list = indicesOf(shape, count);
  const shares = byOwner(locate(layout, place, list, 0, count), layout.members.length);
  return shares.map((share) => ({ ...share, offsets: share.offsets.slice(), positions: share.positions?.slice() }));
}

/** The last section is remembered, since a program often uses one again and again. */
const lastSection = memoize((_: Layout): { place?: Place; shares: Share[] } => ({ shares: [] }));

/** The same for all elements of a small view, in row-major order. */
export function accessAll(
  { storage, place }: View,
  update: Update,
  values: Words = NO_WORDS,
  old?: Words,
): Promise<void> {
  const last = lastSection(storage.layout);
  if (last.place !== place) Object.assign(last, { shares: sharesOfAll(storage.layout, place), place });
  const pending: Promise<void>[] = [];
  applyShares(storage, last.shares, update, values, old, pending);
  return allOf(pending);
}
