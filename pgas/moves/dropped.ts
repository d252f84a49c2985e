// Most programs never call `free()`. The memory of the arrays that they drop goes back to the pool all the same, since new
// pages cost up to ten times the work on them.
import { expectReuse, isPooled } from '../../src/memory/allocator.js';
import { collectIfOver, collectionHooks, collectYoung } from '../../src/memory/pressure.js';
import { sum } from '../../src/support/lists.js';

/**
 * From so many new bytes on, it is worth asking which young arrays are gone. That takes as long as writing 4 MiB, and with many
 * more a loop would go round more memory than the cache holds.
 */
const BYTES_A_COLLECTION = 2 ** 24;
/** An array counts for at least this, so that all that one collection finds fits the pool, and one collective's news of freed arrays. */
const LEAST_BYTES = BYTES_A_COLLECTION / 48;
/** An array that has lived through two such collections is found only by a whole one. So many bytes of those go round the pool. */
const BYTES_A_WHOLE_COLLECTION = 2 ** 27;
/** Or so many arrays, if that is more. */
const LARGE_ARRAYS_KEPT = 8;

const returns: { bytes: number; giveBack: () => void }[] = [];
/** Of the arrays that have been created since the last collection, less those that have been freed. */
let newBytes = 0;
/** The same since the last whole collection, less also those that have been found. */
let unfoundBytes = 0;
collectionHooks.add(() => (unfoundBytes = 0));

/**
 * Code that is in the middle of a call may hold an array's memory but no longer the array. So memory returns only where
 * none is: when an array is created, and between turns of the event loop.
 */
function returnDropped(): void {
  const sizes = returns.map(({ bytes }) => bytes);
  const most = sizes.reduce((least, bytes) => Math.max(least, LARGE_ARRAYS_KEPT * bytes), BYTES_A_WHOLE_COLLECTION);
  // The pool keeps twice what it is told.
  expectReuse(Math.min(sum(sizes), most) / 2);
  for (const { giveBack } of returns.splice(0)) giveBack();
}

export function returnSoon(bytes: number, giveBack: () => void): void {
  unfoundBytes = Math.max(0, unfoundBytes - bytes);
  if (returns.push({ bytes, giveBack }) === 1) setImmediate(returnDropped).unref();
}

/** Comes before an array's memory is allocated. */
export function noteCreated(bytes: number, isShared: boolean): void {
  if (returns.length) returnDropped();
  if (unfoundBytes >= BYTES_A_WHOLE_COLLECTION && !isPooled(bytes, isShared)) {
    collectIfOver(unfoundBytes);
    returnDropped();
  }
  unfoundBytes += bytes;
  newBytes += Math.max(bytes, LEAST_BYTES);
}

export function noteFreed(bytes: number): void {
  unfoundBytes = Math.max(0, unfoundBytes - bytes);
  newBytes = Math.max(0, newBytes - Math.max(bytes, LEAST_BYTES));
}

/**
 * A statement calls this before it has made any object. V8 takes the objects that most collections find alive to be
 * long-lived, and then keeps the arrays that they refer to until a whole collection.
 */
export function lookForDropped(): void {
  if (newBytes < BYTES_A_COLLECTION) return;
  newBytes = 0;
  collectYoung();
}
