// Builds a rank's compressed rows from entries that may lie on any rank.
import { allocateAmong } from '../../pgas/moves/storage.js';
import { type Counts, exchangeCounts, planAllToAll, runAllToAll } from '../../src/comm/all-to-all.js';
import type { Call } from '../../src/comm/call.js';
import { ShapeError } from '../../src/support/errors.js';
import { sum, times } from '../../src/support/lists.js';

export const MAX_OWN_ENTRIES = 2 ** 29;
/** The rows are cut between ranks at one of so many places. */
const CUTS = 2 ** 14;

/** Each has a row, a column, and a value of one or two numbers. */
export interface Entries {
  numbers: Float64Array;
  parts: number;
}

export interface OwnRows {
  /** Where each rank's rows start, and then their count. */
  bounds: number[];
  starts: Int32Array;
  /** Rising within each row. */
  columns: Float64Array;
  values: Float64Array;
}

/** Which of the stretches between these bounds holds the index. */
export function stretchWith(bounds: ArrayLike<number>, index: number): number {
  let low = 0;
  for (let high = bounds.length - 1; high - low > 1;) {
    const middle = (low + high) >>> 1;
    if (bounds[middle] <= index) low = middle;
    else high = middle;
  }
  return low;
}

/** Memory that other ranks can write, and all threads read. */
export function sharedDoubles({ team }: Call, count: number): Float64Array {
  const { buffer, byteOffset } = allocateAmong(team, 8 * count);
  return new Float64Array(buffer, byteOffset, count);
}

/** Sends records of `width` doubles, which are sorted by their destinations. */
export async function deal(
  call: Call,
  records: Float64Array,
  sent: number[],
  width: number,
): Promise<{ received: Float64Array; counts: Counts }> {
  const counts = await exchangeCounts(call, sent);
  const most = await call.allreduce(sum(counts.received), Math.max);
  if (most > MAX_OWN_ENTRIES)
    throw new ShapeError(
      `A sparse matrix would have ${most} entries on one rank, over the limit of 2^29. Use more ranks.`,
    );
  const received = sharedDoubles(call, width * sum(counts.received));
  const exchangeFor = await planAllToAll(call, counts);
  await runAllToAll(call, exchangeFor(8 * width), received, records);
  return { received, counts };
}

/** A row counts as one more entry, since it is an element of every vector. */
async function balancedBounds(call: Call, { numbers, parts }: Entries, rows: number): Promise<number[]> {
  const { size } = call.team;
  const height = Math.max(1, Math.ceil(rows / CUTS));
  const own = new Float64Array(Math.ceil(rows / height));
  for (let at = 0; at < numbers.length; at += 2 + parts) own[Math.floor(numbers[at] / height)]++;
  const weights = (await call.allreduce(own, (a, b) => a.map((count, i) => count + b[i]))).map(
    (count) => count + height,
  );
  const total = weights.reduce((a, b) => a + b, 0);
  const bounds = [0];
  for (let cut = 0, before = 0; bounds.length < size; before += weights[cut++] ?? 0)
    while (
      bounds.length < size &&
      (cut >= weights.length || before + weights[cut] / 2 >= (total * bounds.length) / size)
    )
      bounds.push(Math.min(rows, cut * height));
  return [...bounds, rows];
}

/** A stable counting sort of records. It gives where each key's records start. */
function sortBy(
  from: Float64Array,
  to: Float64Array,
  width: number,
  keys: number,
  keyOf: (at: number) => number,
): Int32Array {
  const starts = new Int32Array(keys + 2);
  for (let at = 0; at < from.length; at += width) starts[keyOf(at) + 2]++;
  for (let key = 2; key < starts.length; key++) starts[key] += starts[key - 1];
  for (let at = 0; at < from.length; at += width)
    for (let i = 0, place = width * starts[keyOf(at) + 1]++; i < width; i++) to[place + i] = from[at + i];
  return starts.subarray(0, keys + 1);
}

/** Puts each row's entries in order, and adds up those at one position, in the order that they were given in. */
function mergeEntries(records: Float64Array, given: Int32Array, parts: number): Omit<OwnRows, 'bounds'> {
  const width = 2 + parts;
  const starts = new Int32Array(given.length);
  const columns = new Float64Array(records.length / width);
  const values = new Float64Array((records.length / width) * parts);
  const order: number[] = [];
  let count = 0;
  for (let row = 0; row + 1 < given.length; starts[++row] = count) {
    let isSorted = true;
    order.length = 0;
    for (let at = width * given[row]; at < width * given[row + 1]; at += width)
      isSorted = (order.push(at) === 1 || records[at + 1 - width] <= records[at + 1]) && isSorted;
    if (!isSorted) order.sort((a, b) => records[a + 1] - records[b + 1]);
    for (const at of order) {
      if (count === starts[row] || columns[count - 1] !== records[at + 1]) columns[count++] = records[at + 1];
      for (let part = 0; part < parts; part++) values[(count - 1) * parts + part] += records[at + 2 + part];
    }
  }
  return { starts, columns: columns.subarray(0, count), values: values.subarray(0, count * parts) };
}

export async function ownRowsOf(call: Call, entries: Entries, rows: number): Promise<OwnRows> {
  const { numbers, parts } = entries;
  const { rank, size } = call.team;
  const bounds = await balancedBounds(call, entries, rows);
  const outgoing = sharedDoubles(call, numbers.length);
  const firsts = sortBy(numbers, outgoing, 2 + parts, size, (at) => stretchWith(bounds, numbers[at]));
  const { received } = await deal(
    call,
    outgoing,
    times(size, (to) => firsts[to + 1] - firsts[to]),
    2 + parts,
  );
  const sorted = new Float64Array(received.length);
  const starts = sortBy(
    received,
    sorted,
    2 + parts,
    bounds[rank + 1] - bounds[rank],
    (at) => received[at] - bounds[rank],
  );
  return { bounds, ...mergeEntries(sorted, starts, parts) };
}
