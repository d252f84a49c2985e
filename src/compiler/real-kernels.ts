// Passes of a real transform of odd length, in the half-complex format: a spectrum of n points keeps the real part of
// bin k in vector k and its imaginary part in vector n − k. Only half of the butterflies are then needed.
import { times } from '../support/lists.js';
import { cmul, type Complex, complex, conjugate, loadComplexSplat, swapParts } from './complex.js';
import { dft } from './dft.js';
import {
  add,
  at,
  constant,
  fma,
  type Int,
  integerArguments,
  load,
  loop,
  minus,
  mul,
  plus,
  scaled,
  shiftRight,
  store,
  sub,
  type Target,
  type Vec,
} from './ir.js';

/** Σ f(2π·j·k/n)·x[j − 1] over j from 1, on top of `start`. */
function series(f: (angle: number) => number, k: number, n: number, x: Vec[], start?: Vec): Vec {
  const factor = (j: number): Vec => constant(f((2 * Math.PI * (((j + 1) * k) % n)) / n));
  return x.reduce<Vec | undefined>(
    (total, value, j) => (total ? fma(factor(j), value, total) : mul(factor(j), value)),
    start,
  ) as Vec;
}

/** Real samples to a half-complex spectrum. */
function realButterfly(x: Vec[]): Vec[] {
  const n = x.length;
  const [sums, differences] = [add, sub].map((op) => times(n >> 1, (j) => op(x[n - 1 - j], x[j + 1])));
  return times(n, (k) =>
    k === 0
      ? sums.reduce((a, b) => add(a, b), x[0])
      : 2 * k < n
        ? series(Math.cos, k, n, sums, x[0])
        : series(Math.sin, n - k, n, differences),
  );
}

/** A half-complex spectrum to real samples. */
function inverseRealButterfly(y: Vec[]): Vec[] {
  const n = y.length;
  const re = times(n >> 1, (k) => y[k + 1]);
  const im = times(n >> 1, (k) => y[n - 1 - k]);
  const x = [series(() => 2, 0, n, re, y[0])];
  for (let j = 1; 2 * j < n; j++) {
    const even = series((angle) => 2 * Math.cos(angle), j, n, re, y[0]);
    const odd = series((angle) => 2 * Math.sin(angle), j, n, im);
    x[j] = sub(even, odd);
    x[n - j] = add(even, odd);
  }
  return x;
}

/** (SIMD batch, blocks, span, table, legBytes): joins `radix` spectra of `span` points, or for the inverse parts them. */
export const realPass =
  (radix: number, inverse: boolean) =>
  (t: Target): void => {
    const [simdBatch, blocks, span, table, legBytes] = integerArguments(5);
    loop(blocks, (block) => {
      const first = at(simdBatch, block, scaled(legBytes, radix));
      const legs = times(radix, (q) => at(first, q, legBytes));
      (inverse ? inverseRealButterfly : realButterfly)(legs.map((leg) => load(leg))).forEach((value, q) =>
        store(legs[q], value),
      );
      loop(shiftRight(span, 1), (previous) => {
        const j = plus(previous, 1);
        const [low, high] = [j, minus(span, j)].map((position) => legs.map((leg) => at(leg, position, t.vectorBytes)));
        const factor = (q: number): Complex =>
          loadComplexSplat(t, at(table, j, 2 * radix * t.elementBytes), 2 * (q - 1) * t.elementBytes);
        // Bins past the middle are kept as their conjugate mirror images.
        const bin = (k: number): [Int, Int] =>
          2 * k < radix ? [low[k], high[radix - 1 - k]] : [high[radix - 1 - k], low[k]];
        const mirrored = (k: number, z: Complex): Complex => (2 * k < radix ? z : conjugate(z));
        const read = ([re, im]: Int[]): Complex => complex(load(re), load(im));
        const write = ([re, im]: Int[], z: Complex): void =>
          [z.re, z.im].forEach((value, part) => store([re, im][part], value));
        const turned = (q: number, z: Complex): Complex => (q === 0 ? z : cmul(z, factor(q)));
        if (inverse)
          dft(radix, (k) => swapParts(mirrored(k, read(bin(k))))).forEach((z, q) =>
            write([low[q], high[q]], swapParts(turned(q, z))),
          );
        else dft(radix, (q) => turned(q, read([low[q], high[q]]))).forEach((z, k) => write(bin(k), mirrored(k, z)));
      });
    });
  };
