// Sorts lines of host memory, by the kernel of sorting.c where there is one. NaN is last, and equal values keep their order.
import { ELEMENT, SORTING } from '../abi/kernels.js';
import { allocate } from '../memory/allocator.js';
import { type Element, ELEMENT_BYTES, wordsOf } from '../memory/items.js';
import { addressOf, type Memory } from '../memory/memory.js';
import type { Segment } from '../memory/segment.js';
import { addon } from '../support/addon.js';
import { startsOf, sum } from '../support/lists.js';
import { RECORD_WORDS, sortRecords } from './radix-sort.js';

export interface Sorting {
  /** `f64`, `f32`, `i32` or `i64`. */
  element: Element;
  lines: number;
  length: number;
  values: Memory;
  /** Where the sorted values go, and their indices as 64-bit integers. One at least is given. */
  sorted?: Memory;
  order?: Memory;
  /** The indices of a line's values: from this one on, or for a single line these. */
  indices: number | Memory;
}

const SIGN = 0x80000000;

const asUint32 = ({ buffer, byteOffset, byteLength }: Memory): Uint32Array =>
  new Uint32Array(buffer, byteOffset, byteLength / 4);

/** Records whose keys, as unsigned integers, are in the order of the values. All NaNs are equal and last, and −0 equals 0. */
function recordsOf(element: Element, values: Memory, count: number): Segment {
  const segment = allocate(4 * RECORD_WORDS * count);
  const records = asUint32(segment);
  const words = wordsOf(values, 4);
  const isLong = ELEMENT_BYTES[element] === 8;
  const infinity = element === 'f64' ? 0x7ff00000 : element === 'f32' ? 0x7f800000 : 0;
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

function sortInScript({ element, lines, length, values, sorted, order, indices }: Sorting): void {
  const segment = recordsOf(element, values, lines * length);
  const spare = allocate(4 * RECORD_WORDS * length);
  const [records, room] = [segment, spare].map(asUint32);
  for (let at = 0; at < records.length; at += room.length) sortRecords(records.subarray(at, at + room.length), room);
  function reorder(output: Memory, input: Memory, width: number): void {
    const [to, from] = [output, input].map(asUint32);
    for (let i = 0; i < lines * length; i++)
      for (let word = 0; word < width; word++)
        to[i * width + word] = from[records[RECORD_WORDS * i + 2] * width + word];
  }
  if (sorted) reorder(sorted, values, ELEMENT_BYTES[element] / 4);
  if (order && typeof indices !== 'number') reorder(order, indices, 2);
  else if (order) {
    const words = asUint32(order);
    for (let i = 0; i < lines * length; i++) {
      const index = (indices as number) + (records[RECORD_WORDS * i + 2] % length);
      words[2 * i] = index;
      words[2 * i + 1] = index / 2 ** 32;
    }
  }
  for (const used of [segment, spare]) used.release();
}

const at = (memory?: Memory): number => (memory ? addressOf(memory) : 0);

export function sortOnHost(sorting: Sorting & { indices: number }): void {
  const { element, lines, length, values, sorted, order, indices } = sorting;
  const native = addon();
  if (lines * length === 0) return;
  if (!native) return sortInScript(sorting);
  const spare = allocate((order ? 32 : ELEMENT_BYTES[element] === 8 ? 8 : 16) * length, { zeroed: false });
  const request = Float64Array.from(
    SORTING.pack({
      type: ELEMENT[element],
      lines,
      length,
      values: at(values),
      sorted: at(sorted),
      first: indices,
      order: at(order),
      spare: at(spare),
    }),
  );
  native.sortLines(addressOf(request));
  spare.release();
}

/** Sorts one line that is made of sorted runs of these lengths. For an `order`, it needs the `indices` of its values. */
export function mergeOnHost(
  line: Pick<Sorting, 'element' | 'values' | 'sorted' | 'order'> & { indices?: Memory },
  runs: number[],
): void {
  const { element, values, sorted, order, indices } = line;
  const native = addon();
  const length = sum(runs);
  if (length === 0) return;
  if (!native) return sortInScript({ ...line, lines: 1, length, indices: indices ?? 0 });
  const starts = Float64Array.from(startsOf(runs));
  const roomIf = (isNeeded: boolean): Segment | undefined =>
    isNeeded ? allocate(8 * length, { zeroed: false }) : undefined;
  const [merged, spare, spareIndices] = [!sorted, runs.length > 2, runs.length > 2 && !!order].map(roomIf);
  const memories = [values, indices, sorted ?? merged, order, spare, spareIndices];
  native.mergeRuns(ELEMENT[element], addressOf(starts), runs.length, ...memories.map(at));
  for (const used of [merged, spare, spareIndices]) used?.release();
}
