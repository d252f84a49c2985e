// Takes each element as often as its count says, in row-major order. A mask's counts are 0 and 1. Each rank expands its own
// stretch, and the pieces then move to where the result lies.
import { ELEMENT } from '../../src/abi/kernels.js';
import { EXPANSION, SEQUENCE } from '../../src/abi/sequences.js';
import type { Communicator } from '../../src/comm/communicator.js';
import type { Device } from '../../src/device/device.js';
import { HOST } from '../../src/device/devices.js';
import { runSequence } from '../../src/device/sequences.js';
import { expectUse } from '../../src/memory/arena.js';
import { wordsAnItem, wordsOf } from '../../src/memory/items.js';
import { addressOf } from '../../src/memory/memory.js';
import type { Segment } from '../../src/memory/segment.js';
import { ArgumentError } from '../../src/support/errors.js';
import { product, sum } from '../../src/support/lists.js';
import { gblock } from '../layout/distribution.js';
import { dataOf, ITEMS, storeWhole } from '../layout/dtypes.js';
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

type Request = Parameters<typeof EXPANSION.pack>[0];

const requestFor = ({ dtype }: View, counts: Counts): Request => ({
  type: ELEMENT[ITEMS[dtype].element],
  counts: addressOf(counts),
  length: counts.length,
  total: 0,
  values: 0,
  itemBytes: 0,
  first: 0,
  to: 0,
});

/** NaN, unless all are whole and not negative. */
function totalOf(request: Request, counts: Counts): number {
  const answer = runSequence(SEQUENCE.total, EXPANSION.pack(request));
  if (answer) return answer[EXPANSION.at.total];
  let total = 0;
  for (const count of counts) total += count >= 0 && Number.isInteger(count) ? count : NaN;
  return total;
}

/** Calls `put` with each place in the result, and the position that it takes. */
function forEachCopy(counts: Counts, put: (at: number, position: number) => void): void {
  for (let position = 0, at = 0; position < counts.length; position++)
    for (let left = counts[position]; left > 0; left--) put(at++, position);
}

function expandValues(piece: Segment, request: Request, counts: Counts, values: View): void {
  const { itemBytes } = values.storage.layout;
  const data = ownData(values);
  if (runSequence(SEQUENCE.expand, EXPANSION.pack({ ...request, values: addressOf(data), itemBytes }))) return;
  const width = wordsAnItem(itemBytes);
  const [to, from] = [piece, data].map((memory) => wordsOf(memory, itemBytes));
  forEachCopy(counts, (at, position) => {
    for (let word = 0; word < width; word++) to[at * width + word] = from[position * width + word];
  });
}

function expandIndices(piece: Segment, request: Request, counts: Counts, first: number): void {
  if (runSequence(SEQUENCE.expand, EXPANSION.pack({ ...request, first }))) return;
  const words = dataOf('uint32', 2 * request.total, piece);
  forEachCopy(counts, (at, position) => storeWhole(words, at, first + position));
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
    const request = requestFor(given, counts);
    const total = totalOf(request, counts);
    const totals = await call.allgather(total);
    if (!(sum(totals) < MAX_ELEMENTS))
      throw new ArgumentError(`${name}: the counts must be whole numbers from 0 to below 2^48, and some are not.`);
    const layout = layoutOf(team, dtype, [sum(totals)], [gblock(totals)]);
    const piece = allocateAmong(team, capacityBytes(layout), HOST, false);
    expectUse(piece, layout.ownBytes);
    Object.assign(request, { total, to: addressOf(piece) });
    if (values) expandValues(piece, request, counts, values);
    else if (total > 0) expandIndices(piece, request, counts, owners.ownIndex(0) * product(owners.shape.slice(1)));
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
