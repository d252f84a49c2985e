// Segments: the memory that arrays and workspaces live in.
import { addon } from '../support/addon.js';
import { chargeBytes } from '../support/cache.js';
import { addressOf, type Memory } from './memory.js';
import { addPressure } from './pressure.js';

/** A segment's bytes come after a cache line for those who share it. */
export const HEADER_BYTES = 64;
export const HUGE_PAGE_BYTES = 2 ** 21;
/** Stands for what is kept about each segment, so that many tiny or released ones are collected too. */
const OVERHEAD_BYTES = 2 ** 14;

/** What becomes of an array's memory once no rank can reach it: its pages return, it is used again, or it is collected. */
export type Disposal = 'discarded' | 'pooled' | 'dropped';

/** Memory from a device's allocator. One that is dropped without a release returns when it is collected. */
export interface Segment extends Memory {
  /** Counts the windows through which other ranks may reach host memory. The progress thread counts them down. */
  readonly holds?: Int32Array;
  /** Gives it back. Nothing may use it afterwards. A second release does nothing. */
  release: () => void;
  /** The same while a window has a hold on it. Whoever ends that hold returns the pages, if they are `discarded`. */
  releaseHeld: () => Disposal;
}

export interface Allocation {
  /** Whether the job's other ranks on this host should be able to reach it, if there are any and there is room. */
  shared?: boolean;
  /** False if the caller writes all that it will read. */
  zeroed?: boolean;
  /** What it is for, as an error would name it. */
  purpose?: string;
}

/** Whether `returnPages` works. JavaScript has no call for it, so without the addon only a collection frees memory. */
export const canReturnPages = (): boolean => addon()?.advise !== undefined;

export function returnPages(memory: Memory): void {
  addon()?.advise?.(addressOf(memory), memory.byteLength, 1);
}

/** A column of a large matrix touches a page an element; huge pages keep that inside the TLB, and are quicker to get. */
export function askForHugePages(memory: Memory): void {
  if (memory.byteLength >= 2 * HUGE_PAGE_BYTES) addon()?.advise?.(addressOf(memory), memory.byteLength, 0);
}

/** Counts a segment that is about to be made. */
export function account(byteLength: number): void {
  addPressure(byteLength + OVERHEAD_BYTES);
  chargeBytes(byteLength);
}

const STAGGERED = { fromBytes: 2 ** 20, places: 32, stepBytes: 25 * 64 };
let staggered = 0;

/** How far into its pages the next segment starts. Were all at one place, a loop over many would use a single set of the cache. */
export const nextStagger = (byteLength: number): number =>
  byteLength < STAGGERED.fromBytes ? 0 : STAGGERED.stepBytes * (staggered++ % STAGGERED.places);
