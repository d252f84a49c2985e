// A stable sample sort. The ranks agree on splitters, send each element to the rank of its interval, sort what they get,
// and move it to its block of the result. Equal elements are told apart by their indices, which keeps intervals even.
import { allToAll, exchangeCounts } from '../../src/comm/all-to-all.js';
import type { Call } from '../../src/comm/call.js';
import { allocate } from '../../src/memory/allocator.js';
import type { Memory } from '../../src/memory/memory.js';
import type { Segment } from '../../src/memory/segment.js';
import { ShapeError } from '../../src/support/errors.js';
import { formatShape } from '../../src/support/format.js';
import { times } from '../../src/support/lists.js';
import { RECORD_WORDS, sortRecords } from '../../src/support/radix-sort.js';
import { gblock } from '../layout/distribution.js';
import type { Dtype } from '../layout/dtypes.js';
import { blockLayout, layoutOf } from '../layout/templates.js';
import { wordsOf } from '../moves/listed.js';
import { move } from '../moves/move.js';
import { afterAgreeing, reading } from '../moves/queue.js';
import { allocateAmong, type Storage } from '../moves/storage.js';
import { operand, operandOf, textOf, viewOf, type View } from '../moves/view.js';
import { checkOrdered } from './along-axes.js';

const SAMPLES_A_RANK = 256;
const SIGN = 0x80000000;

const unsigned = ({ buffer, byteOffset, byteLength }: Memory): Uint32Array =>
  new Uint32Array(buffer, byteOffset, byteLength / 4);

/** Records whose keys, as unsigned integers, are in the order of the values. All NaNs are equal and last, and −0 equals 0. */
function recordsOf(dtype: Dtype, values: Memory, count: number): Segment {
  const segment = allocate(4 * RECORD_WORDS * count);
  const [records, words] = [unsigned(segment), wordsOf(values)];
  const isLong = dtype.endsWith('64');
  const infinity = dtype === 'float64' ? 0x7ff00000 : dtype === 'float32' ? 0x7f800000 : 0;
  for (let i = 0, at = 0; i < count; i++, at += RECORD_WORDS) {
    let high = isLong ? words[2 * i + 1] : words[i];
    let low = isLong ? words[2 * i] : 0;
    const size = high & ~SIGN;
    if (!infinity) high ^= SIGN;
    else if (size > infinity || (size === infinity && low !== 0)) high = low = -1;
    else if (high >= 0 || (size | low) === 0) high |= SIGN;
    else {
      high = ~high;
      low = ~low;
    }
    records[at] = high;
    records[at + 1] = low;
    records[at + 2] = i;
  }
  return segment;
}

type Splitter = [high: number, low: number, index: number];

/** The elements at which the intervals of ranks 1 and up start. */
async function chooseSplitters(call: Call, records: Uint32Array, first: number): Promise<Splitter[]> {
  const count = records.length / RECORD_WORDS;
  const samples = Math.min(count, SAMPLES_A_RANK);
  const own = times(samples, (sample): Splitter => {
    const i = Math.floor(((sample + 0.5) * count) / samples);
    return [records[RECORD_WORDS * i], records[RECORD_WORDS * i + 1], first + i];
  });
  const { size } = call.team;
  const all = (await call.allgather(own)).flat().sort((a, b) => a[0] - b[0] || a[1] - b[1] || a[2] - b[2]);
  return all.length ? times(size - 1, (rank) => all[Math.floor(((rank + 1) * all.length) / size)]) : [];
}

/** The positions of the elements in the order of their ranks, and how many go to each. */
function partition(
  records: Uint32Array,
  first: number,
  splitters: Splitter[],
  size: number,
): { order: Uint32Array; counts: number[] } {
  const ranks = new Uint16Array(records.length / RECORD_WORDS);
  const [highs, lows, indices] = [0, 1, 2].map((field) => Float64Array.from(splitters, (splitter) => splitter[field]));
  const ends = new Uint32Array(size + 1);
  for (let i = 0; i < ranks.length; i++) {
    const high = records[RECORD_WORDS * i];
    const low = records[RECORD_WORDS * i + 1];
    let rank = 0;
    for (let end = highs.length; rank < end;) {
      const middle = (rank + end) >> 1;
      // Arithmetic takes the place of a branch that could not be predicted.
      const above = Number((high - highs[middle] || low - lows[middle] || first + i - indices[middle]) >= 0) | 0;
      rank += (middle + 1 - rank) & -above;
      end -= (end - middle) & (above - 1);
    }
    ranks[i] = rank;
    ends[rank + 1]++;
  }
  const counts = [...ends.subarray(1)];
  for (let rank = 1; rank < size; rank++) ends[rank] += ends[rank - 1];
  const order = unsigned(allocate(4 * ranks.length));
  for (let i = 0; i < ranks.length; i++) order[ends[ranks[i]]++] = i;
  return { order, counts };
}

/** The items at every `step`-th of the positions. */
function reordered(items: Memory, itemBytes: number, positions: Uint32Array, step = 1): Segment {
  const count = Math.ceil(positions.length / step);
  const segment = allocate(count * itemBytes);
  const [to, from] = [segment, items].map(wordsOf);
  if (itemBytes === 4) for (let i = 0; i < count; i++) to[i] = from[positions[i * step]];
  for (let i = 0; itemBytes === 8 && i < count; i++) {
    to[2 * i] = from[2 * positions[i * step]];
    to[2 * i + 1] = from[2 * positions[i * step] + 1];
  }
  return segment;
}

/** A key gives its double back without a visit to its first place, unless it is that of zeros or of NaNs. */
function doublesOf(records: Uint32Array, values: Memory): Segment {
  const segment = allocate(values.byteLength);
  const [to, from] = [segment, values].map(wordsOf);
  for (let i = 0, at = 0; at < records.length; i += 2, at += RECORD_WORDS) {
    const high = records[at] | 0;
    const low = records[at + 1] | 0;
    const ambiguous = high === -1 || (high === ~0x7fffffff && low === 0);
    to[i] = ambiguous ? from[2 * records[at + 2]] : high < 0 ? low : ~low;
    to[i + 1] = ambiguous ? from[2 * records[at + 2] + 1] : high < 0 ? high ^ SIGN : ~high;
  }
  return segment;
}

function indicesFrom(first: number, order: Uint32Array): Segment {
  const segment = allocate(8 * order.length);
  const words = unsigned(segment);
  for (let i = 0; i < order.length; i++) {
    words[2 * i] = first + order[i];
    words[2 * i + 1] = (first + order[i]) / 2 ** 32;
  }
  return segment;
}

async function sortInto(call: Call, result: Storage, view: View, wantsIndices: boolean): Promise<void> {
  const { team } = view.storage;
  const blocks = blockLayout(team, view.dtype, view.shape);
  const { itemBytes } = blocks;
  const used: Segment[] = [];
  const kept = (segment: Segment): Segment => (used.push(segment), segment);
  const own = kept(allocateAmong(team, blocks.ownBytes));
  await move(call, operand(blocks, own), operandOf(view));

  const first = blocks.ownIndex(0);
  const keys = unsigned(kept(recordsOf(view.dtype, own, blocks.own.elements)));
  const { order, counts: sent } = partition(keys, first, await chooseSplitters(call, keys, first), team.size);
  const counts = await exchangeCounts(call, sent);
  const values = await allToAll(call, kept(reordered(own, itemBytes, order)), counts, itemBytes);
  const carried = wantsIndices ? await allToAll(call, kept(indicesFrom(first, order)), counts, 8) : values;
  for (const segment of used.splice(0)) segment.release();

  const count = values.byteLength / itemBytes;
  const records = unsigned(kept(recordsOf(view.dtype, values, count)));
  sortRecords(records, unsigned(kept(allocate(records.byteLength))));
  const sorted = kept(
    view.dtype === 'float64' && !wantsIndices
      ? doublesOf(records, values)
      : reordered(carried, result.layout.itemBytes, records.subarray(2), RECORD_WORDS),
  );
  const intervals = layoutOf(team, result.layout.dtype, view.shape, [gblock(await call.allgather(count))]);
  await move(call, operandOf(viewOf(result)), operand(intervals, sorted));
  for (const segment of new Set([...used, values, carried])) segment.release();
}

export async function sort(name: 'sort' | 'argsort', view: View): Promise<Storage> {
  const { storage, shape, dtype } = view;
  const { team } = storage;
  storage.check(name);
  checkOrdered(name, view);
  if (shape.length !== 1)
    throw new ShapeError(
      `${name}: only a vector is sorted, and this is ${formatShape(shape)}. Slice it, or reshape it to one axis.`,
    );
  const result = storage.beside(blockLayout(team, name === 'sort' ? dtype : 'int64', shape));
  await afterAgreeing(team, `${name}(${textOf(view)})`, [reading(view), viewOf(result)], (call) =>
    sortInto(call, result, view, name === 'argsort'),
  );
  return result;
}
