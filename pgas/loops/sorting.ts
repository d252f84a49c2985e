// Stable sorts along the last axis. A line that is spread is sorted by regular sampling (Shi and Schaeffer): each rank sorts
// its block, sends each interval between the agreed splitters to one rank, and merges what it gets.
import { allToAll, exchangeCounts } from '../../src/comm/all-to-all.js';
import type { Call } from '../../src/comm/call.js';
import { onHost, readable } from '../../src/device/access.js';
import { mergeOnHost, sortOnHost } from '../../src/device/sorting.js';
import type { Memory } from '../../src/memory/memory.js';
import type { Segment } from '../../src/memory/segment.js';
import { clamp } from '../../src/support/integers.js';
import { product, sum, times } from '../../src/support/lists.js';
import { unflatten } from '../../src/memory/strides.js';
import { gblock } from '../layout/distribution.js';
import { dataOf, ITEMS, type Data } from '../layout/dtypes.js';
import type { Layout } from '../layout/layout.js';
import { slicePlace } from '../layout/slicing.js';
import { blockLayout, layoutOf } from '../layout/templates.js';
import { move } from '../moves/move.js';
import { allocateAmong } from '../moves/storage.js';
import { operand, type Operand } from '../moves/view.js';

/** Every rank gets all samples, so the more ranks there are, the fewer each gives. */
const samplesARank = (ranks: number): number => clamp(Math.floor(4096 / ranks), 32, 256);

/** Equal elements are told apart by their places among all sorted blocks, which keeps the intervals even. */
type Sample = [value: number | bigint, place: number];

const compare = ([a, aPlace]: Sample, [b, bPlace]: Sample): number =>
  Number(a > b) - Number(a < b) || Number(a !== a) - Number(b !== b) || aPlace - bPlace;

/** How many of this rank's sorted values belong to each rank. */
async function intervalsOf(call: Call, sorted: Data, first: number): Promise<number[]> {
  const { size, rank: me } = call.team;
  const { length } = sorted;
  const sampleAt = (i: number): Sample => [sorted[i], first + i];
  const count = Math.min(length, samplesARank(size));
  // Ranks with like data would give like samples, so each starts at another place.
  const placeOf = (sample: number): number => Math.floor(((sample + (me + 0.5) / size) * length) / count);
  const all = (await call.allgather(times(count, (sample) => sampleAt(placeOf(sample))))).flat().sort(compare);
  const ends = times(size, (rank) => {
    const splitter = all.at(Math.floor(((rank + 1) * all.length) / size));
    let low = splitter ? 0 : length;
    for (let high = length; splitter && low < high;) {
      const middle = Math.floor((low + high) / 2);
      if (compare(sampleAt(middle), splitter) < 0) low = middle + 1;
      else high = middle;
    }
    return low;
  });
  return ends.map((end, rank) => end - (ends[rank - 1] ?? 0));
}

async function sortSpreadLine(
  call: Call,
  result: Operand,
  blocks: Layout,
  values: Memory,
  wantsIndices: boolean,
): Promise<void> {
  const { team } = call;
  const { dtype, itemBytes, own, shape, ranks } = blocks;
  const used: Segment[] = [];
  const kept = (segment: Segment): Segment => (used.push(segment), segment);
  const room = (bytes: number): Segment => kept(allocateAmong(team, bytes, undefined, false));
  const { element } = ITEMS[dtype];
  const length = own.elements;
  const first = blocks.ownIndex(0);
  const sorted = room(length * itemBytes);
  const order = wantsIndices ? room(8 * length) : undefined;
  sortOnHost({ element, lines: 1, length, values, sorted, order, indices: first });

  const counts = await exchangeCounts(call, await intervalsOf(call, dataOf(dtype, length, sorted), first));
  const runs = kept(await allToAll(call, sorted, counts, itemBytes));
  const indices = order ? kept(await allToAll(call, order, counts, 8)) : undefined;
  const count = sum(counts.received);
  const merged = room(count * result.layout.itemBytes);
  mergeOnHost({ element, values: runs, [wantsIndices ? 'order' : 'sorted']: merged, indices }, counts.received);
  await move(
    call,
    result,
    operand(layoutOf(ranks, result.layout.dtype, shape, [gblock(await call.allgather(count))]), merged),
  );
  for (const segment of used) segment.release();
}

/** Both sides have the same owners, and no shadows. They hold the last axis whole, or it alone is spread, in blocks. */
export async function sortLines(
  call: Call,
  result: Operand,
  { layout, memory }: Operand,
  wantsIndices: boolean,
): Promise<void> {
  const { dtype, shape, own, ownBytes, itemBytes, ranks } = layout;
  const last = shape.length - 1;
  const length = own.shape[last];
  const lines = product(own.shape.slice(0, last));
  if (layout.ranksAlong(last) === 1)
    return onHost(result.memory, result.layout.ownBytes, (output) =>
      sortOnHost({
        element: ITEMS[dtype].element,
        lines,
        length,
        values: readable(memory, 0, ownBytes),
        [wantsIndices ? 'order' : 'sorted']: output,
        indices: 0,
      }),
    );
  for (let line = 0; line < lines; line++) {
    const target = { ...result, place: slicePlace(result.place, unflatten(line, shape.slice(0, last))) };
    await sortSpreadLine(
      call,
      target,
      blockLayout(ranks, dtype, [shape[last]]),
      readable(memory, line * length * itemBytes, length * itemBytes),
      wantsIndices,
    );
  }
}
