// The first line of an array's segment says how many collectives on the array its rank has finished, and which
// fill it made last. Other ranks read it before they reach in, and so does the progress thread, which then needs no
// notice of each call.
import { ELEMENT } from '../../abi/kernels.js';
import { updateAt } from '../../device/access.js';
import { ELEMENTS, type Item } from '../../memory/items.js';
import type { Memory } from '../../memory/memory.js';
import { HEADER_BYTES } from '../../memory/segment.js';
import { memoize } from '../../support/cache.js';
import { mixHashes } from '../../support/hash.js';
import { roundUp } from '../../support/integers.js';
import type { FillMark, Window } from '../transport.js';

const VERSION = 0;
const AWAITED = 1;
const FILL_COLLECTIVES = 2;
const FILL_COUNT = 3;
const NAME_LOW = 4;
const NAME_HIGH = 5;
/** These three are of an array in a slab. The last is written last, and is never 0. */
const BYTES = 6;
const ELEMENT_TYPE = 7;
const PARTS = 8;
const WORD: Item = { element: 'i32', parts: 1 };

const offsetsOf = (...words: number[]): Float64Array => Float64Array.from(words, (word) => 4 * word - HEADER_BYTES);
const VERSION_OFFSET = offsetsOf(VERSION);
const FILL_OFFSETS = offsetsOf(FILL_COLLECTIVES, FILL_COUNT);
const seen = new Int32Array(2);

type Fill = Pick<FillMark, 'collectives' | 'count'>;

const headerOf = memoize(({ buffer, byteOffset }: Memory) => new Int32Array(buffer, byteOffset - HEADER_BYTES, 6));
/** Counts wrap at 32 bits. */
const isAtLeast = (count: number, wanted: number): boolean => ((count - wanted) | 0) >= 0;

/** A header, as its own rank's main thread writes it. */
export class WindowHeader {
  /** `at` is its first word. */
  private constructor(
    private readonly words: Int32Array,
    private readonly at: number,
  ) {}

  static before({ buffer, byteOffset, byteLength }: Memory): WindowHeader {
    const bytes = HEADER_BYTES + Math.min(byteLength, MAX_SLAB_BYTES);
    return new WindowHeader(new Int32Array(buffer, byteOffset - HEADER_BYTES, bytes >> 2), 0);
  }

  reset(): void {
    this.publishVersion(0);
    this.publishFill({ collectives: 0, count: 0 });
  }

  /** The header of a new array at an offset in this one's slab, which is zeroed. */
  carve(offset: number, byteLength: number, { element, parts }: Item): WindowHeader {
    const { words } = this;
    const at = offset >> 2;
    words[at + BYTES] = byteLength;
    words[at + ELEMENT_TYPE] = ELEMENT[element];
    Atomics.store(words, at + PARTS, parts);
    return new WindowHeader(words, at);
  }

  /** Returns whether the progress thread has asked to be told. */
  publishVersion(version: number): boolean {
    Atomics.store(this.words, this.at + VERSION, version);
    return this.isAwaited();
  }

  /** The same. A reader never sees the old count with the new collectives. */
  publishFill({ collectives, count }: Fill): boolean {
    Atomics.store(this.words, this.at + FILL_COUNT, count);
    Atomics.store(this.words, this.at + FILL_COLLECTIVES, collectives);
    return this.isAwaited();
  }

  private isAwaited(): boolean {
    const { words, at } = this;
    return Atomics.load(words, at + AWAITED) === 1 && Atomics.exchange(words, at + AWAITED, 0) === 1;
  }
}

const MAX_SLAB_BYTES = 2 ** 20;

export const nameInSlab = (slab: string, offset: number): string => `${slab}+${offset}`;
export const hashInSlab = (slab: number, offset: number): number => mixHashes(slab, offset);

/** For the progress thread: the window of the array with this name, if that lies in the slab. */
export function windowInSlab(slab: Window, slabName: string, name: string): Window | undefined {
  if (!name.startsWith(slabName)) return undefined;
  const { buffer, byteOffset, byteLength } = slab.memory;
  const words = new Int32Array(buffer, byteOffset, byteLength >> 2);
  for (let at = 0, parts; at < words.length && (parts = Atomics.load(words, at + PARTS));) {
    const offset = 4 * at + HEADER_BYTES;
    const bytes = words[at + BYTES];
    if (name === nameInSlab(slabName, offset)) {
      const memory = { buffer, byteOffset: byteOffset + offset, byteLength: bytes };
      const item = { element: ELEMENTS[words[at + ELEMENT_TYPE]], parts } as Item;
      const arenaOffset = slab.arenaOffset < 0 ? -1 : slab.arenaOffset + offset;
      return { name, memory, versioned: memory, item, members: slab.members, team: slab.team, arenaOffset };
    }
    at = (offset + roundUp(bytes, HEADER_BYTES)) >> 2;
  }
  return undefined;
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
