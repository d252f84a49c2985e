// Calls in which the owners of the elements take no part. Few elements travel as offsets, many as boxes.
import type { Runtime } from '../../src/comm/runtime.js';
import { copyBoxes, copyBytes, updateBox } from '../../src/device/access.js';
import { firstOutside } from '../../src/device/index-lists.js';
import { suits, type Update } from '../../src/device/updates.js';
import { allocate } from '../../src/memory/allocator.js';
import { bytesOf, isOnHost, overlap, type Memory } from '../../src/memory/memory.js';
import { checkFree } from '../../src/memory/pressure.js';
import { askForHugePages } from '../../src/memory/segment.js';
import { checkArguments } from '../../src/support/arguments.js';
import { BOX_BYTES, itemsIn, type Box } from '../../src/memory/box.js';
import { Cache, memoize } from '../../src/support/cache.js';
import { checkChoice } from '../../src/support/checks.js';
import { ArgumentError, DtypeError, ShapeError } from '../../src/support/errors.js';
import { turnIfDue } from '../../src/support/event-loop.js';
import { formatShape, show } from '../../src/support/format.js';
import { wordsOf, type Words } from '../../src/memory/items.js';
import { product, sum } from '../../src/support/lists.js';
import { checkData, dataOf, ITEMS, type Data, type Dtype } from '../layout/dtypes.js';
import { packedOn, placeKey, shapeOf, type Place } from '../layout/place.js';
import { planReceives, planSends } from '../layout/planner.js';
import { accessAll, accessListed } from './listed.js';
import { afterEarlier, mustWait } from './queue.js';
import { noteUpdate, partInReach, targetOn } from './reach.js';
import { MAX_NUMBERS, type Storage } from './storage.js';
import type { View } from './view.js';

export const ACCUMULATIONS = ['sum', 'product', 'min', 'max', 'and', 'or', 'xor'] as const;
export type Accumulation = (typeof ACCUMULATIONS)[number];
/** One index for each element: `[[i, j], …]`, or the same numbers in a flat list. */
export type IndexList = ArrayLike<number> | ArrayLike<bigint> | readonly (readonly number[])[];

/** Up to this many, listing the elements costs no more than planning boxes, and on a socket they wait for no grant. */
const FEW_ELEMENTS = 2048;

const wordsIn = (data: Data): Words => wordsOf(data, data.BYTES_PER_ELEMENT);

function checkReachable(call: string, { storage }: View): void {
  storage.check(call);
  storage.team.runtime.check();
  if (storage.exposed || storage.team.size === 1) return;
  throw new ArgumentError(
    `${call}: this array lies over memory that it was given, which other ranks cannot reach. Use gmove, or read a copy, such as \`await a.plus(0)\`.`,
  );
}

function checkUpdate(call: string, dtype: Dtype, update: Update): void {
  if (!suits(update, ITEMS[dtype]))
    throw new DtypeError(
      `${call}: '${update}' does not apply to ${dtype}. Bitwise operators need integers, and complex arrays take only 'sum'.`,
    );
}

function inOrder({ storage, place }: View, update: Update, start: () => Promise<void>): Promise<void> {
  if (update !== 'keep') storage.noteWrite(update === 'replace' ? 'put' : 'a one-sided update', place);
  return mustWait(storage, update) ? afterEarlier(storage, update, start) : start();
}

/** The caller may change what it gave as soon as the call returns, and so may the call itself if that lies in the array. */
const needsCopy = ({ storage }: View, update: Update, given: Memory): boolean =>
  mustWait(storage, update) || overlap(given, storage.memory);

export async function getSection(view: View): Promise<Data> {
  checkReachable('get', view);
  const { shape, dtype } = view;
  const { layout } = view.storage;
  const size = product(shape);
  if (size * ITEMS[dtype].parts > MAX_NUMBERS)
    throw new ShapeError(`get: ${formatShape(shape)} does not fit one typed array of 2^32 numbers. Get it in slices.`);
  checkFree(`get of ${formatShape(shape)}`, size * layout.itemBytes);
  const data = dataOf(dtype, size);
  askForHugePages(data);
  const read = (): Promise<void> =>
    size <= FEW_ELEMENTS ? accessAll(view, 'keep', undefined, wordsIn(data)) : getBoxes(view, data);
  await inOrder(view, 'keep', read);
  return data;
}

interface Part {
  rank: number;
  boxes: Box[];
}

const plansOf = memoize((_: Runtime) => new Cache<Part[]>(256));

/** The boxes between a section's packed elements and each of its owners. Planning costs as much as copying a megabyte. */
function partsOf({ layout, team: { runtime } }: Storage, place: Place, direction: 'get' | 'put'): Part[] {
  const plan = (): Part[] => {
    const packed = packedOn(runtime.rank, shapeOf(place), layout.itemBytes);
    const parts =
      direction === 'get'
        ? planReceives([{ dst: packed, src: place }], runtime.rank)
        : planSends([{ dst: place, src: packed }], runtime.rank);
    return parts.map(({ peer, boxes }) => ({ rank: layout.rankOf(peer) as number, boxes }));
  };
  return plansOf(runtime).get(
    `${direction} ${placeKey(place)}`,
    plan,
    (parts) => BOX_BYTES * sum(parts.map(({ boxes }) => boxes.length)),
  );
}

/** Fills `data` with the view's elements. */
export async function getBoxes({ storage, place }: View, data: Memory): Promise<void> {
  const { layout, team } = storage;
  const parts = partsOf(storage, place, 'get').map(({ rank, boxes }) => ({
    rank,
    boxes,
    part: partInReach(storage, rank, 'keep'),
  }));
  // The progress thread needs shared memory, but callers expect an ordinary buffer.
  const copy = parts.some(({ part }) => !part || !isOnHost(part)) ? allocate(data.byteLength) : undefined;
  const memory = copy ?? data;
  await Promise.all(
    parts.map(({ rank, boxes, part }) => {
      if (part) return (copyBoxes(memory, part, boxes, layout.itemBytes), turnIfDue());
      return team.job.remote.move('get', {
        target: targetOn(storage, rank),
        item: ITEMS[layout.dtype],
        update: 'replace',
        memory,
        boxes,
      });
    }),
  );
  if (copy) copyBytes(data, 0, copy, 0, data.byteLength);
  copy?.release();
}

export async function putBoxes({ storage, place }: View, data: Memory, update: Update): Promise<void> {
  const { layout, team } = storage;
  const item = ITEMS[layout.dtype];
  storage.usage.writes++;
  const parts = partsOf(storage, place, 'put').map(({ rank, boxes }) => ({
    rank,
    boxes,
    part: partInReach(storage, rank, update),
  }));
  const copy = parts.some(({ part }) => !part || !isOnHost(part)) ? allocate(data.byteLength) : undefined;
  if (copy) copyBytes(copy, 0, data, 0, data.byteLength);
  const memory = copy ?? data;
  await Promise.all(
    parts.map(({ rank, boxes, part }) => {
      const target = targetOn(storage, rank);
      if (!part) return noteUpdate(storage, rank, team.job.remote.move('put', { target, item, update, memory, boxes }));
      if (rank !== team.rank) team.runtime.count(itemsIn(boxes) * layout.itemBytes);
      if (update === 'replace') copyBoxes(part, memory, boxes, layout.itemBytes);
      else for (const box of boxes) updateBox(part, memory, box, item, update);
      return turnIfDue();
    }),
  );
  copy?.release();
}

/** Not async, so that a small put costs no promise of its own. */
export function putSection(call: string, view: View, data: Data, update: Update, args: IArguments): Promise<void> {
  try {
    checkArguments(call, args, call === 'put' ? 1 : 2);
    const { dtype, shape } = view;
    const size = product(shape);
    checkReachable(call, view);
    checkData(call, dtype, size, data);
    if (call === 'accumulate') checkUpdate(call, dtype, checkChoice('accumulate: the operator', update, ACCUMULATIONS));
    const values = needsCopy(view, update, data) ? data.slice() : data;
    return inOrder(view, update, () =>
      size <= FEW_ELEMENTS ? accessAll(view, update, wordsIn(values)) : putBoxes(view, values, update),
    );
  } catch (error) {
    return Promise.reject(error as Error);
  }
}

function numbersOf(list: ArrayLike<number | bigint>): Float64Array {
  const numbers = new Float64Array(list.length);
  for (let i = 0; i < list.length; i++) numbers[i] = Number(list[i]);
  return numbers;
}

/** Checks every index before anything moves. */
function checkIndices(call: string, { shape }: View, indices: IndexList): { count: number; list: ArrayLike<number> } {
  const d = shape.length;
  const nested = Array.isArray(indices) && Array.isArray(indices[0]);
  if (
    typeof indices !== 'object' ||
    !d ||
    (nested ? (indices as number[][]).some((index) => index?.length !== d) : indices?.length % d !== 0)
  ) {
    throw new ArgumentError(`${call}: the indices must be a list with ${d} numbers an element, not ${show(indices)}.`);
  }
  const given = nested ? (indices as number[][]).flat() : (indices as ArrayLike<number | bigint>);
  const flat = typeof given[0] === 'bigint' ? numbersOf(given) : (given as ArrayLike<number>);
  for (const [axis, extent] of shape.entries()) {
    const i = firstOutside(flat, axis, d, extent);
    if (i < 0) continue;
    throw new ShapeError(
      `${call}: entry ${Math.floor(i / d)} has ${show(flat[i])} on axis ${i % d}, which is out of range for ${formatShape(shape)}.`,
    );
  }
  return { count: flat.length / d, list: flat };
}

export async function gatherAt(view: View, indices: IndexList): Promise<Data> {
  checkReachable('gather', view);
  const { count, list } = checkIndices('gather', view, indices);
  const data = dataOf(view.dtype, count);
  askForHugePages(data);
  const kept = mustWait(view.storage, 'keep') ? numbersOf(list) : list;
  await inOrder(view, 'keep', () => accessListed(view, kept, count, 'keep', undefined, wordsIn(data)));
  return data;
}

export function scatterAt(view: View, indices: IndexList, data: Data, update: Update): Promise<void> {
  checkReachable('scatter', view);
  const { count, list } = checkIndices('scatter', view, indices);
  checkData('scatter', view.dtype, count, data);
  checkUpdate('scatter', view.dtype, update);
  const values = needsCopy(view, update, data) ? data.slice() : data;
  const mayChange = ArrayBuffer.isView(list) ? needsCopy(view, update, list) : mustWait(view.storage, update);
  const kept = mayChange ? numbersOf(list) : list;
  return inOrder(view, update, () => accessListed(view, kept, count, update, wordsIn(values)));
}

export async function fetchOne(call: string, view: View, update: Update, values: Data[]): Promise<Data> {
  checkReachable(call, view);
  checkUpdate(call, view.dtype, update);
  if (product(view.shape) !== 1)
    throw new ShapeError(
      `${call} needs a section of one element, not ${formatShape(view.shape)}. Slice it down to one.`,
    );
  if (view.storage.layout.replicated.length)
    throw new ShapeError(
      `${call}: the array is replicated, so no one rank decides. Use a distributed array or a coarray.`,
    );
  const old = dataOf(view.dtype, 1);
  const words = wordsOf(new Uint8Array(Buffer.concat(values.map((value) => bytesOf(value)))), old.BYTES_PER_ELEMENT);
  await inOrder(view, update, () => accessAll(view, update, words, wordsIn(old)));
  return old;
}
