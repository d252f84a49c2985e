// Roots of unity, and the tables made of them.
import { times } from '../../support/lists.js';

export type Pair = [re: number, im: number];

/** exp(−2πi·k/n), or its conjugate. The angle is reduced in integers, so every root is as accurate as the first. */
export function root(k: number, n: number, inverse = false): Pair {
  k %= n;
  if (k < 0) k += n;
  const quarter = Math.round((4 * k) / n);
  const angle = (Math.PI / 2) * ((4 * k - quarter * n) / n);
  const c = Math.cos(angle);
  const s = Math.sin(angle);
  const re = quarter % 2 ? s * (quarter - 2) : quarter === 2 ? -c : c;
  const im = quarter % 2 ? c * (2 - quarter) : quarter === 2 ? -s : s;
  return [re, inverse ? im : -im];
}

export const multiplyPairs = ([a, b]: Pair, [c, d]: Pair): Pair => [a * c - b * d, a * d + b * c];

/** Interleaved `value(0)`, `value(1)`, … */
export function pairs(count: number, value: (i: number) => Pair): Float64Array {
  const values = new Float64Array(2 * count);
  for (let i = 0; i < count; i++) {
    const pair = value(i);
    values[2 * i] = pair[0];
    values[2 * i + 1] = pair[1];
  }
  return values;
}

/** Slots of `lanes` real parts and then as many imaginary parts. */
export function slots(count: number, lanes: number, value: (slot: number, lane: number) => Pair): Float64Array {
  const values = new Float64Array(2 * lanes * count);
  for (let slot = 0; slot < count; slot++) {
    for (let lane = 0; lane < lanes; lane++) {
      const pair = value(slot, lane);
      values[2 * lanes * slot + lane] = pair[0];
      values[2 * lanes * slot + lanes + lane] = pair[1];
    }
  }
  return values;
}

/** a·b mod n, exactly. */
export const multiplyModulo = (a: number, b: number, n: number): number =>
  Math.abs(a * b) <= Number.MAX_SAFE_INTEGER ? (a * b) % n : Number((BigInt(a) * BigInt(b)) % BigInt(n));

/** exp(∓iπ·j²/n), which turns a DFT into a convolution (Bluestein). */
export const chirp = (j: number, n: number, inverse: boolean): Pair =>
  root(multiplyModulo(j, j, 2 * n), 2 * n, inverse);

/** Point j of the filter that a chirped line of n points is convolved with, on a circle of m ≥ 2n − 1 points. */
export function chirpFilter(j: number, n: number, m: number, inverse: boolean): Pair {
  const distance = Math.min(j, m - j);
  return distance < n ? chirp(distance, n, !inverse) : [0, 0];
}

/** For each of `span` butterflies, a row of 2·radix entries: ω, ω², … interleaved. */
export function plainFactors(radix: number, span: number): Float64Array {
  return pairs(span * radix, (i) => root(Math.floor(i / radix) * ((i % radix) + 1), radix * span));
}

/** The same for the radix-8 kernel of multiply-adds. Rows with a zero cosine stay plain, and are marked by their last entry. */
export function fmaRadix8Factors(span: number): Float64Array {
  const n = 8 * span;
  const rows = new Float64Array(16 * span);
  const tan = ([cos, sin]: Pair): number => sin / cos;
  for (let j = 0; j < span; j++) {
    const w2 = root(2 * j, n);
    const w4 = root(4 * j, n);
    const w6 = root(6 * j, n);
    const split = (k: number): number[] => {
      const w1 = root(k, n);
      const w3 = root(3 * k, n);
      return [tan(w1), tan(w3), w3[0] / w1[0], w1[0]];
    };
    const row = [tan(w4), w4[0], tan(w2), tan(w6), w6[0] / w2[0], w2[0], ...split(j), ...split(j + span)];
    rows.set(row.every(Number.isFinite) ? row : [...times(7, (q) => root(j * (q + 1), n)).flat(), 0, 1], 16 * j);
  }
  return rows;
}
