// A stable sort of 64-bit keys, each kept as two unsigned words. It distributes by the highest bits in which the keys
// differ, and goes on within each bucket, so that after a pass or two all the work is in the cache.

/** A record is its key's high word, its low word, and its first position. */
export const RECORD_WORDS = 3;
const FEW_RECORDS = 16;
const MAX_DIGIT_BITS = 11;

function insertionSort(records: Uint32Array, start: number, end: number): void {
  for (let next = start + RECORD_WORDS; next < end; next += RECORD_WORDS) {
    const high = records[next];
    const low = records[next + 1];
    const position = records[next + 2];
    let at = next;
    for (
      ;
      at > start && (records[at - 3] > high || (records[at - 3] === high && records[at - 2] > low));
      at -= RECORD_WORDS
    ) {
      records[at] = records[at - 3];
      records[at + 1] = records[at - 2];
      records[at + 2] = records[at - 1];
    }
    records[at] = high;
    records[at + 1] = low;
    records[at + 2] = position;
  }
}

/** The bits in which one word of the records differs. */
function differences(records: Uint32Array, start: number, end: number): number {
  let bits = 0;
  for (let at = start, first = records[start]; at < end; at += RECORD_WORDS) bits |= records[at] ^ first;
  return bits;
}

/** For records that are already near their places. */
function finish(from: Uint32Array, result: Uint32Array, start: number, end: number): void {
  if (from !== result) for (let at = start; at < end; at++) result[at] = from[at];
  insertionSort(result, start, end);
}

const bucketEnds: Uint32Array[] = [];

/** Sorts words `start` to `end` of `from`, and leaves them in `result`, which is `from` or `spare`. */
function sortRange(
  from: Uint32Array,
  spare: Uint32Array,
  result: Uint32Array,
  start: number,
  end: number,
  depth: number,
): void {
  const count = (end - start) / RECORD_WORDS;
  const inHigh = count > FEW_RECORDS ? differences(from, start, end) : 0;
  const differing = inHigh || (count > FEW_RECORDS ? differences(from, start + 1, end) : 0);
  if (differing === 0) return finish(from, result, start, end);
  const word = inHigh ? 0 : 1;
  const top = 32 - Math.clz32(differing);
  const bits = Math.min(MAX_DIGIT_BITS, top, 32 - Math.clz32(count));
  const shift = top - bits;
  const mask = (1 << bits) - 1;
  const ends = (bucketEnds[depth] ??= new Uint32Array(2 ** MAX_DIGIT_BITS + 1)).fill(0, 0, mask + 2);
  for (let at = start; at < end; at += RECORD_WORDS) ends[((from[at + word] >>> shift) & mask) + 1] += RECORD_WORDS;
  ends[0] = start;
  for (let digit = 1; digit <= mask; digit++) ends[digit] += ends[digit - 1];
  for (let at = start; at < end; at += RECORD_WORDS) {
    const digit = (from[at + word] >>> shift) & mask;
    const to = ends[digit];
    ends[digit] = to + RECORD_WORDS;
    spare[to] = from[at];
    spare[to + 1] = from[at + 1];
    spare[to + 2] = from[at + 2];
  }
  // Neighbouring small buckets are finished together.
  let unsorted = start;
  for (let digit = 0, first = start; digit <= mask; first = ends[digit++]) {
    if (ends[digit] - first <= FEW_RECORDS * RECORD_WORDS) continue;
    finish(spare, result, unsorted, first);
    unsorted = ends[digit];
    sortRange(spare, from, result, first, unsorted, depth + 1);
  }
  finish(spare, result, unsorted, end);
}

/** `spare` is as long as the records. */
export function sortRecords(records: Uint32Array, spare: Uint32Array): void {
  sortRange(records, spare, records, 0, records.length, 0);
}
