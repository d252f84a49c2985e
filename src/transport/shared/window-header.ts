// The first line of an array's segment says how many collectives on the array its rank has finished, and which
// fill it made last. Other ranks read it before they reach in, and so does the progress thread, which then needs no
// notice of each call.
import { updateAt } from '../../device/access.js';
import type { Memory } from '../../memory/memory.js';
import { HEADER_BYTES } from '../../memory/segment.js';
import { memoize } from '../../support/cache.js';
import type { Item } from '../../memory/items.js';
import type { FillMark } from '../transport.js';

const VERSION = 0;
const AWAITED = 1;
const FILL_COLLECTIVES = 2;
const FILL_COUNT = 3;
const NAME_LOW = 4;
const NAME_HIGH = 5;
const WORD: Item = { element: 'i32', parts: 1 };

const offsetsOf = (...words: number[]): Float64Array => Float64Array.from(words, (word) => 4 * word - HEADER_BYTES);
const VERSION_OFFSET = offsetsOf(VERSION);
const FILL_OFFSETS = offsetsOf(FILL_COLLECTIVES, FILL_COUNT);
const seen = new Int32Array(2);

type Fill = Pick<FillMark, 'collectives' | 'count'>;

const headerOf = memoize(({ buffer, byteOffset }: Memory) => new Int32Array(buffer, byteOffset - HEADER_BYTES, 6));
/** Counts wrap at 32 bits. */
const isAtLeast = (count: number, wanted: number): boolean => ((count - wanted) | 0) >= 0;

/** Returns whether the progress thread has asked to be told. */
export function publishVersion(memory: Memory, version: number): boolean {
  const header = headerOf(memory);
  Atomics.store(header, VERSION, version);
  return Atomics.exchange(header, AWAITED, 0) === 1;
}

/** For the progress thread. If the answer is no, it will be told of the next collective. */
export function hasReached(memory: Memory, version: number): boolean {
  const header = headerOf(memory);
  if (isAtLeast(Atomics.load(header, VERSION), version)) return true;
  Atomics.store(header, AWAITED, 1);
  return isAtLeast(Atomics.load(header, VERSION), version);
}

/** The same of another rank's array, which only native code can read. */
export function neighbourHasReached(memory: Memory, version: number): boolean {
  updateAt(memory, WORD, 'keep', VERSION_OFFSET, seen, seen);
  return isAtLeast(seen[0], version);
}

/** Returns whether the progress thread has asked to be told. A reader never sees the old count with the new collectives. */
export function publishFill(memory: Memory, { collectives, count }: Fill): boolean {
  const header = headerOf(memory);
  Atomics.store(header, FILL_COUNT, count);
  Atomics.store(header, FILL_COLLECTIVES, collectives);
  return Atomics.exchange(header, AWAITED, 0) === 1;
}

/** For the progress thread, which will be told of the next: the fills since the team had entered so many collectives. */
export function fillsSince(memory: Memory, collectives: number): number {
  const header = headerOf(memory);
  Atomics.store(header, AWAITED, 1);
  return Atomics.load(header, FILL_COLLECTIVES) === (collectives | 0) ? Atomics.load(header, FILL_COUNT) : 0;
}

export function neighbourHasFilled(memory: Memory, { collectives, count }: Fill): boolean {
  updateAt(memory, WORD, 'keep', FILL_OFFSETS, seen, seen);
  return seen[0] === (collectives | 0) && isAtLeast(seen[1], count);
}

/** The hash of the name of an array that has taken over a window, or 0. */
export function publishName(memory: Memory, hash: number): void {
  const header = headerOf(memory);
  Atomics.store(header, NAME_LOW, hash);
  Atomics.store(header, NAME_HIGH, hash / 2 ** 32);
}

export function hasName(memory: Memory, hash: number): boolean {
  const header = headerOf(memory);
  return Atomics.load(header, NAME_HIGH) === ((hash / 2 ** 32) | 0) && Atomics.load(header, NAME_LOW) === (hash | 0);
}

/** Whether the array has this version, and so many fills since the team had entered so many collectives. */
export function isAsFarAs(memory: Memory, version: number, collectives: number, fills: number): boolean {
  const header = headerOf(memory);
  if (!isAtLeast(Atomics.load(header, VERSION), version)) return false;
  if (fills === 0) return true;
  return (
    Atomics.load(header, FILL_COLLECTIVES) === (collectives | 0) && isAtLeast(Atomics.load(header, FILL_COUNT), fills)
  );
}
