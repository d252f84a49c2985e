// Most programs never call `free()`. The memory of the arrays that they drop goes back to the pool all the same, since new
// pages cost up to ten times the work on them.
import { pooledCount } from '../../src/memory/allocator.js';
import { collectYoung } from '../../src/memory/pressure.js';

/** From so many new bytes on, it is worth asking which young arrays are gone. */
const BYTES_A_COLLECTION = 2 ** 21;

const returns: (() => void)[] = [];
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

/** What the program frees itself is no reason to look for dropped arrays. */
export function noteFreedByProgram(bytes: number): void {
  newBytes = Math.max(0, newBytes - bytes);
}

/** Comes before an array's memory is allocated. */
export function recycleFor(bytes: number, isShared: boolean): void {
  if (returns.length) returnDropped();
  // Shared memory can be used again only after the next collective, so it is looked for one array ahead.
  if (pooledCount(bytes, isShared) > Number(isShared) || (newBytes += bytes) < BYTES_A_COLLECTION) return;
  newBytes = 0;
  collectYoung();
  returnDropped();
}
