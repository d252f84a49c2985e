// Choosing radices.
import { CLOSING_RADICES, LEAF_RADICES, PASS_RADICES } from '../../../compiler/radices.js';
import { PRIMES } from '../../fft/lengths.js';
import { currentBackend } from '../current-backend.js';

/** Relative time a point, by radix. */
const PASS_COST: Record<number, number> = { 2: 3, 3: 3.3, 4: 3.6, 5: 4.4, 7: 6, 8: 5.2, 11: 9, 13: 11 };
const LEAF_COST: Record<number, number> = {
  2: 2.6,
  3: 2.7,
  4: 2.7,
  5: 3,
  6: 3,
  7: 4,
  8: 3.3,
  10: 4,
  11: 7,
  13: 8,
  16: 4.8,
};

// Without fused multiply-adds, the largest radices need more registers than there are.
const leafCost = (radix: number): number => (radix === 16 && !currentBackend().hasFma ? 9 : LEAF_COST[radix]);
const passCost = (radix: number): number => (radix === 8 && !currentBackend().hasFma ? 9 : PASS_COST[radix]);

/** The cheapest radices for a smooth length, first pass first. With `closing`, the last can store to the array. */
export function radicesOf(n: number, closing = false): number[] {
  type Choice = { radices: number[]; cost: number };
  const known = new Map<number, Choice>();
  const best = (m: number, last: boolean): Choice => {
    let choice = known.get(m) ?? { radices: [m], cost: LEAF_RADICES.includes(m) && !last ? leafCost(m) : Infinity };
    if (known.has(m)) return choice;
    for (const radix of last ? CLOSING_RADICES : PASS_RADICES) {
      if (m % radix || m === radix) continue;
      const head = best(m / radix, false);
      if (head.cost + passCost(radix) < choice.cost - 1e-9)
        choice = { radices: [...head.radices, radix], cost: head.cost + passCost(radix) };
    }
    known.set(m, choice);
    return choice;
  };
  if (n === 1) return [];
  const choice = best(n, closing);
  return choice.cost < Infinity || !closing ? choice.radices : radicesOf(n);
}

/** The prime factors of a smooth length, largest first. */
export const primesOf = (n: number): number[] => {
  const p = PRIMES.findLast((prime) => n % prime === 0);
  return p ? [p, ...primesOf(n / p)] : [];
};

/** Where each input must lie for decimation in time to leave the outputs in order. */
export function digitReversal(radices: readonly number[]): Int32Array {
  let order = Int32Array.of(0);
  for (const radix of radices) {
    const next = new Int32Array(order.length * radix);
    for (let j = 0; j < next.length; j++) next[j] = (j % radix) * order.length + order[Math.floor(j / radix)];
    order = next;
  }
  return order;
}
