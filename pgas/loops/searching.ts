// Where values belong in a sorted vector. If the vector is spread, each value travels to the rank whose block it falls in, and
// its place comes back.
import { ELEMENT } from '../../src/abi/kernels.js';
import { SEARCH, SEQUENCE } from '../../src/abi/sequences.js';
import { allToAll, exchangeCounts, orderByRank, reversedCounts, sendPicked } from '../../src/comm/all-to-all.js';
import type { Call } from '../../src/comm/call.js';
import { onHost, readable } from '../../src/device/access.js';
import { runSequence } from '../../src/device/sequences.js';
import { allocate } from '../../src/memory/allocator.js';
import { addressOf } from '../../src/memory/memory.js';
import { ShapeError } from '../../src/support/errors.js';
import { sum } from '../../src/support/lists.js';
import { dataOf, type Dtype, ITEMS, storeWhole } from '../layout/dtypes.js';
import type { Operand } from '../moves/view.js';
import { dataIn } from './elements.js';

export type Side = 'left' | 'right';

// The same operators serve bigints, so they pass under the type of numbers.
type Numbers = Float64Array;

/** NaN is the greatest. */
function placeOfNan(sorted: Numbers, side: Side): number {
  let low = side === 'left' ? 0 : sorted.length;
  for (let high = sorted.length; low < high;) {
    const middle = (low + high) >>> 1;
    if (sorted[middle] === sorted[middle]) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** How many entries come before each value. */
function search(dtype: Dtype, sorted: Numbers, values: Numbers, side: Side): Int32Array {
  const places = new Int32Array(values.length);
  const nanPlace = placeOfNan(sorted, side);
  const fields = SEARCH.pack({
    type: ELEMENT[ITEMS[dtype].element],
    sorted: addressOf(sorted),
    length: sorted.length,
    values: addressOf(values),
    count: values.length,
    isRight: Number(side === 'right'),
    nanPlace,
    places: addressOf(places),
  });
  if (runSequence(SEQUENCE.search, fields)) return places;
  for (const [i, value] of values.entries()) {
    for (let high = sorted.length; places[i] < high;) {
      const middle = (places[i] + high) >>> 1;
      if (side === 'left' ? sorted[middle] < value : sorted[middle] <= value) places[i] = middle + 1;
      else high = middle;
    }
    if (value !== value) places[i] = nanPlace;
  }
  return places;
}

/** The most elements of the vector, and of the values, on one rank. */
const MOST_ON_A_RANK = 2 ** 31 - 2;

function numbersOf({ layout, memory }: Operand): Numbers {
  if (layout.own.elements > MOST_ON_A_RANK)
    throw new ShapeError(
      `searchsorted: a rank holds ${layout.own.elements} elements, over the limit of 2^31 − 2. Use more ranks.`,
    );
  return dataIn(layout, readable(memory, 0, layout.ownBytes)) as Numbers;
}

function storePlaces({ layout, memory }: Operand, placeAt: (i: number) => number, positions?: Int32Array): void {
  const count = layout.own.elements;
  onHost(memory, layout.ownBytes, (host) => {
    const words = dataOf('uint32', 2 * count, host);
    for (let i = 0; i < count; i++) storeWhole(words, positions ? positions[i] : i, placeAt(i));
  });
}

/** What a rank tells the others of its block, unless that is empty. */
interface Block {
  rank: number;
  start: number;
  least: number;
}

async function searchSpread(call: Call, result: Operand, vector: Operand, given: Operand, side: Side): Promise<void> {
  const { dtype, itemBytes } = vector.layout;
  const { rank, size } = call.team;
  const sorted = numbersOf(vector);
  const values = numbersOf(given);
  const own = sorted.length ? [{ rank, start: vector.layout.ownIndex(0), least: sorted[0] }] : [];
  const blocks = (await call.allgather<Block[]>(own)).flat();
  const splitters = dataOf(dtype, blocks.length - 1) as Numbers;
  splitters.set(blocks.slice(1).map(({ least }) => least));
  const blockOf = search(dtype, splitters, values, side);
  const { positions, sent } = orderByRank(
    blockOf.map((block) => blocks[block].rank),
    size,
  );
  const counts = await exchangeCounts(call, sent);
  const asked = await sendPicked(call, values, positions, counts, itemBytes);
  const count = sum(counts.received);
  const found = allocate(4 * count, { shared: true, zeroed: false });
  dataOf('int32', count, found).set(search(dtype, sorted, dataOf(dtype, count, asked) as Numbers, side));
  const answers = await allToAll(call, found, reversedCounts(counts), 4);
  const places = dataOf('int32', values.length, answers);
  storePlaces(result, (i) => blocks[blockOf[positions[i]]].start + places[i], positions);
  for (const segment of [asked, found, answers]) segment.release();
}

/** The result holds int64, and has the owners of the values. The vector is on every rank, or in blocks. */
export function searchSorted(
  call: Call,
  result: Operand,
  vector: Operand,
  values: Operand,
  side: Side,
): Promise<void> | void {
  if (vector.layout.ranksAlong(0) > 1) return searchSpread(call, result, vector, values, side);
  const places = search(vector.layout.dtype, numbersOf(vector), numbersOf(values), side);
  storePlaces(result, (i) => places[i]);
}
