// Most programs never call `free()`. The memory of the arrays that they drop goes back to the pool all the same, since new
// pages cost up to ten times the work on them.
import { collectYoung } from '../../src/memory/pressure.js';

/**
 * From so many new bytes on, it is worth asking which young arrays are gone. That takes as long as writing 4 MiB, and with many
 * more a loop would go round more memory than the cache holds.
 */
const BYTES_A_COLLECTION = 2 ** 24;
/** An array counts for at least this, so that all that one collection finds fits the pool, and one collective's news of freed arrays. */
const LEAST_BYTES = BYTES_A_COLLECTION / 48;

const returns: (() => void)[] = [];
/** Of the arrays that have been created since the last collection, less those that have been freed. */
let newBytes = 0;

/**
 * Code that is in the middle of a call may hold an array's memory but no longer the array. So memory returns only where
 * none is: when an array is created, and between turns of the event loop.
 */
function returnDropped(): void {
  for (const giveBack of returns.splice(0)) giveBack();
}

export function returnSoon(giveBack: () => void): void {
  if (returns.push(giveBack) === 1) setImmediate(returnDropped).unref();
}

/** Comes before an array's memory is allocated. */
export function noteCreated(bytes: number): void {
  if (returns.length) returnDropped();
  newBytes += Math.max(bytes, LEAST_BYTES);
}

export function noteFreed(bytes: number): void {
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
