// The lengths that suit the kernels.

import { checkArguments } from '../../support/arguments.js';
import { checkInteger } from '../../support/checks.js';

export const PRIMES = [2, 3, 5, 7, 11, 13];

/** Whether every prime factor has a kernel. */
export function isSmooth(n: number, primes = PRIMES): boolean {
  for (const p of primes) while (n % p === 0) n /= p;
  return n === 1;
}

/** The smallest length of at least `n` with no prime factor above 5: the lengths that transform fastest. */
export function nextFastLength(n: number): number {
  checkArguments('nextFastLength', arguments, 1);
  checkInteger('nextFastLength: the length', n, 0, 2 ** 50);
  let best = Infinity;
  for (let fives = 1; fives < 5 * n + 2; fives *= 5) {
    for (let odd = fives; odd < 3 * n + 2; odd *= 3) {
      let length = odd;
      while (length < n) length *= 2;
      best = Math.min(best, length);
    }
  }
  return best;
}

/** A column longer than this outgrows the level-2 cache, and is split again. */
export const MAX_COLUMN = 4096;
