// Takes each element as often as its count says, in row-major order. A mask's counts are 0 and 1. Each rank expands its own
// stretch, and the pieces then move to where the result lies.
import type { Communicator } from '../../src/comm/communicator.js';
import type { Device } from '../../src/device/device.js';
import { HOST } from '../../src/device/devices.js';
import { expectUse } from '../../src/memory/arena.js';
import { pickByIndex } from '../../src/memory/index-lists.js';
import { wordsAnItem, wordsOf } from '../../src/memory/items.js';
import type { Segment } from '../../src/memory/segment.js';
import { ArgumentError } from '../../src/support/errors.js';
import { product, sum } from '../../src/support/lists.js';
import { gblock } from '../layout/distribution.js';
import { dataOf, storeWhole } from '../layout/dtypes.js';
import type { Layout } from '../layout/layout.js';
import { MAX_ELEMENTS } from '../layout/shape.js';
import { blockLayout, layoutOf } from '../layout/templates.js';
import { move } from './move.js';
import { afterAgreeing, reading } from './queue.js';
import { allocateAmong, allocateFor, capacityBytes, Storage } from './storage.js';
import { operand, operandOf, ownData, textOf, type View, viewOf } from './view.js';

/** The pieces of a vector, each on the rank that made it. */
export interface Expanded {
  team: Communicator;
  device: Device;
  layout: Layout;
  piece: Segment;
}

type Counts = Uint8Array | Int32Array | Float64Array;

/** Elements are taken in batches, whose positions stay in the cache. */
const BATCH = 2 ** 12;
const positions = new Int32Array(BATCH + 1);

const wordsOfMask = ({ buffer, byteOffset, length }: Uint8Array): Int32Array =>
  new Int32Array(buffer, byteOffset, Math.floor(length / 4));

function countOfMask(mask: Uint8Array): number {
  const words = wordsOfMask(mask);
  let total = 0;
  // The product adds the four bytes up in the highest.
  for (let i = 0; i < words.length; i++) total += Math.imul(words[i], 0x01010101) >>> 24;
  for (let i = 4 * words.length; i < mask.length; i++) total += mask[i];
  return total;
}

/** NaN, unless all are whole and not negative. */
function totalOf(counts: Counts): number {
  if (counts instanceof Uint8Array) return countOfMask(counts);
  let total = 0;
  for (let i = 0; i < counts.length; i++) total += counts[i] >= 0 && Number.isInteger(counts[i]) ? counts[i] : NaN;
  return total;
}

/** Lists the positions that a mask of at most a batch selects, and gives their number. */
function listSelected(mask: Uint8Array): number {
  const words = wordsOfMask(mask);
  let found = 0;
  for (let word = 0; word < words.length; word++) {
    const bytes = words[word];
    for (let byte = 0; bytes !== 0 && byte < 4; byte++) {
      positions[found] = 4 * word + byte;
      found += (bytes >>> (8 * byte)) & 1;
    }
  }
  for (let i = 4 * words.length; i < mask.length; i++) if (mask[i]) positions[found++] = i;
  return found;
}

/** Calls `take` with each batch of positions, which count from `first`. */
function forEachBatch(counts: Counts, take: (first: number, batch: Int32Array) => void): void {
  for (let first = 0; first < counts.length; first += BATCH) {
    const some = counts.subarray(first, first + BATCH);
    let found = some instanceof Uint8Array ? listSelected(some) : 0;
    for (let i = 0; !(some instanceof Uint8Array) && i < some.length; i++)
      for (let left = some[i]; left > 0; left--) {
        positions[found++] = i;
        if (found < BATCH) continue;
        take(first, positions.subarray(0, found));
        found = 0;
      }
    take(first, positions.subarray(0, found));
  }
}

function expandValues(piece: Segment, counts: Counts, values: View): void {
  const { itemBytes } = values.storage.layout;
  const width = wordsAnItem(itemBytes);
  const from = wordsOf(ownData(values), itemBytes);
  let rest = wordsOf(piece, itemBytes);
  forEachBatch(counts, (first, batch) => {
    rest = rest.subarray(pickByIndex(from.subarray(first * width), batch, width, rest).length);
  });
}

function expandIndices(piece: Segment, counts: Counts, total: number, start: number): void {
  const words = dataOf('uint32', 2 * total, piece);
  let done = 0;
  forEachBatch(counts, (first, batch) => {
    for (let i = 0; i < batch.length; i++) storeWhole(words, done + i, start + first + batch[i]);
    done += batch.length;
  });
}

/**
 * The operands are whole arrays in which the ranks hold the same stretches of the row-major order. Counts are bool, int32 or
 * float64. Without values it takes the indices in that order, as int64. Collective.
 */
export function expand(name: string, given: View, values?: View): Promise<Expanded> {
  const { team, device, layout: owners } = given.storage;
  const dtype = values?.dtype ?? 'int64';
  const operands = values ? [given, values] : [given];
  return afterAgreeing(team, `${name}(${operands.map(textOf).join(', ')})`, operands.map(reading), async (call) => {
    const counts = ownData(given) as Counts;
    const total = totalOf(counts);
    const totals = await call.allgather(total);
    if (!(sum(totals) < MAX_ELEMENTS))
      throw new ArgumentError(`${name}: the counts must be whole numbers from 0 to below 2^48, and some are not.`);
    const layout = layoutOf(team, dtype, [sum(totals)], [gblock(totals)]);
    const piece = allocateAmong(team, capacityBytes(layout), HOST, false);
    expectUse(piece, layout.ownBytes);
    if (values) expandValues(piece, counts, values);
    else if (total > 0) expandIndices(piece, counts, total, owners.ownIndex(0) * product(owners.shape.slice(1)));
    return { team, device, layout, piece };
  });
}

/** A new vector of the pieces, in even blocks. Collective. */
export async function joinPieces(name: string, { team, device, layout, piece }: Expanded): Promise<Storage> {
  const blocks = blockLayout(team, layout.dtype, layout.shape);
  if (team.size === 1 && device === HOST) return Storage.create(team, blocks, piece);
  const result = viewOf(Storage.create(team, blocks, allocateFor(team, blocks, device, false)));
  try {
    await afterAgreeing(team, name, [result], (call) => move(call, operandOf(result), operand(layout, piece)));
    return result.storage;
  } finally {
    piece.release();
  }
}
