// Builds a rank's compressed rows from entries that may lie on any rank.
import type { Call } from '../../src/comm/call.js';
import { runExchange } from '../../src/comm/exchange/run.js';
import { DIRECT } from '../../src/comm/exchange/settings.js';
import type { Exchange } from '../../src/comm/exchange/types.js';
import type { Memory } from '../../src/memory/memory.js';
import { ShapeError } from '../../src/support/errors.js';
import { type Item, itemBytesOf } from '../../src/memory/items.js';
import { sum, times } from '../../src/support/lists.js';
import { allocateAmong } from '../../pgas/moves/storage.js';

export const MAX_OWN_ENTRIES = 2 ** 29;
/** The rows are cut between ranks at one of so many places. */
const CUTS = 2 ** 14;
export const DOUBLE: Item = { element: 'f64', parts: 1 };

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

export const startsOf = (counts: readonly number[]): number[] =>
  counts.reduce((starts, count, i) => (starts.push(starts[i] + count), starts), [0]);

/** Each rank sends each a stretch of items, and gets theirs in rank order. `counts[from][to]` says how long they are. */
export function exchangeOfStretches(
  { team: { rank, members } }: Pick<Call, 'team'>,
  counts: number[][],
  item: Item,
  width: number,
): Exchange {
  const bytes = itemBytesOf(item);
  const before = (list: number[], end: number): number => bytes * width * sum(list.slice(0, end));
  const stretch = (from: number, to: number, peer: number): Exchange['sends'] => {
    const dims = [{ count: counts[from][to] * width, src: bytes, dst: bytes }];
    return counts[from][to] * width > 0
      ? [
          {
            peer: members[peer],
            boxes: [
              {
                src: before(counts[from], to),
                dst: before(
                  counts.map((row) => row[to]),
                  from,
                ),
                dims,
              },
            ],
          },
        ]
      : [];
  };
  const others = times(members.length - 1, (step) => (rank + 1 + step) % members.length);
  return {
    item,
    local: stretch(rank, rank, rank).flatMap(({ boxes }) => boxes),
    sends: others.flatMap((to) => stretch(rank, to, to)),
    receives: others.flatMap((from) => stretch(from, rank, from)),
  };
}

export const runStretches = (call: Call, exchange: Exchange, dst: Memory, src: Memory): Promise<unknown> =>
  runExchange(call.team, exchange, { tag: call.nextTag(), dst, src, update: 'replace', settings: DIRECT });

/** Memory that other ranks can write, and all threads read. */
export function sharedDoubles({ team }: Call, count: number): Float64Array {
  const { buffer, byteOffset } = allocateAmong(team, 8 * count);
  return new Float64Array(buffer, byteOffset, count);
}

/** Sends records of `width` doubles, which are sorted by their destinations. It also gives every rank's counts. */
export async function deal(
  call: Call,
  records: Float64Array,
  own: number[],
  width: number,
): Promise<{ received: Float64Array; counts: number[][] }> {
  const counts = await call.allgather(own);
  const totals = own.map((_, to) => sum(counts.map((row) => row[to])));
  if (Math.max(...totals) > MAX_OWN_ENTRIES)
    throw new ShapeError(
      `A sparse matrix would have ${Math.max(...totals)} entries on one rank, over the limit of 2^29. Use more ranks.`,
    );
  const received = sharedDoubles(call, width * totals[call.team.rank]);
  await runStretches(call, exchangeOfStretches(call, counts, DOUBLE, width), received, records);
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
