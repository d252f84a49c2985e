// Running products that neither overflow nor vanish on the way, so that they do not depend on where the ranks cut a line.
// A total is a real part, an imaginary part and a power of two.
import { clamp } from '../../src/support/integers.js';
import type { Accumulator } from './cumulative.js';

const FIELDS = 3;
const TINY = 2 ** -500;
const HUGE = 2 ** 500;

/** The power of two near the larger part, or 0 for a number that scaling cannot change. */
function exponentOf(re: number, im: number): number {
  const size = Math.max(Math.abs(re), Math.abs(im));
  return size > 0 && size < Infinity ? Math.floor(Math.log2(size)) : 0;
}

/** x·2^exponent, in steps that are each finite. */
function timesPowerOfTwo(x: number, exponent: number): number {
  const third = Math.trunc(clamp(exponent, -3000, 3000) / 3);
  return x * 2 ** third * 2 ** third * 2 ** (clamp(exponent, -3000, 3000) - 2 * third);
}

function multiplyBy(totals: Float64Array, at: number, re: number, im: number, isComplex: boolean): void {
  const oldRe = totals[at];
  const oldIm = totals[at + 1];
  totals[at] = isComplex ? oldRe * re - oldIm * im : oldRe * re;
  if (isComplex) totals[at + 1] = oldRe * im + oldIm * re;
}

const isModerate = (re: number, im: number): boolean => {
  const size = Math.abs(re) + Math.abs(im);
  return size === 0 || (size > TINY && size < HUGE);
};

function takeFactor(totals: Float64Array, at: number, re: number, im: number, isComplex: boolean): void {
  const ofFactor = isModerate(re, im) ? 0 : exponentOf(re, im);
  if (ofFactor === 0) multiplyBy(totals, at, re, im, isComplex);
  else multiplyBy(totals, at, timesPowerOfTwo(re, -ofFactor), timesPowerOfTwo(im, -ofFactor), isComplex);
  totals[at + 2] += ofFactor;
  if (isModerate(totals[at], totals[at + 1])) return;
  const ofTotal = exponentOf(totals[at], totals[at + 1]);
  totals[at] = timesPowerOfTwo(totals[at], -ofTotal);
  totals[at + 1] = timesPowerOfTwo(totals[at + 1], -ofTotal);
  totals[at + 2] += ofTotal;
}

/** For elements of so many parts. */
export function scaledProducts(parts: number): Accumulator {
  const isComplex = parts === 2;
  return {
    width: FIELDS / parts,
    identities(count) {
      const totals = new Float64Array((count / parts) * FIELDS);
      for (let at = 0; at < totals.length; at += FIELDS) totals[at] = 1;
      return totals;
    },
    step(totals, first, from, at, count, to) {
      for (let total = first, i = at; i < at + count; total += FIELDS, i += parts) {
        takeFactor(totals, total, from[i], isComplex ? from[i + 1] : 0, isComplex);
        const exponent = totals[total + 2];
        for (let part = 0; to && part < parts; part++)
          to[i + part] = exponent === 0 ? totals[total + part] : timesPowerOfTwo(totals[total + part], exponent);
      }
    },
    join(totals, later) {
      for (let at = 0; at < totals.length; at += FIELDS) {
        takeFactor(totals, at, later[at], later[at + 1], isComplex);
        totals[at + 2] += later[at + 2];
      }
    },
  };
}
