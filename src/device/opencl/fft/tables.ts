// The tables of transforms on the GPU. They are computed in double precision, and shared between plans.
import { upload } from '../memory.js';
import type { DriverMemory } from '../../../memory/memory.js';
import { Cache } from '../../../support/cache.js';
import { type Precision, REALS } from '../../../memory/items.js';
import { product } from '../../../support/lists.js';
import { spectrumOf } from '../../cpu/fft/axis.js';
import { chirp, chirpFilter, type Pair, pairs, root } from '../../fft/roots.js';
import { forEachSample, type Pairing } from '../../fft/trig.js';

const tables = new Cache<DriverMemory>(256, 2 ** 28);

const tableOf = (precision: Precision, name: string, make: () => Float64Array): DriverMemory =>
  tables.get(`${precision} ${name}`, () => upload(new REALS[precision](make())));

/** For each stage after the first, a row of twiddles for each input after the first. */
export function stageFactors(precision: Precision, radices: number[]): DriverMemory {
  return tableOf(precision, `factors ${radices.join()}`, () => {
    const all = new Float64Array(2 * product(radices));
    for (const [s, radix] of radices.entries()) {
      const span = product(radices.slice(0, s));
      const rows = pairs((radix - 1) * span, (i) => root((Math.floor(i / span) + 1) * (i % span), radix * span));
      all.set(rows, 2 * (span - 1));
    }
    return all;
  });
}

/** Any n-th root of unity is the product of a fine one, by the low `bits` of its power, and a coarse one. */
export function rootsOf(precision: Precision, n: number): { table: DriverMemory; bits: number } {
  const bits = Math.ceil(Math.log2(n) / 2);
  const fine = 2 ** bits;
  const entry = (i: number): Pair => root(i < fine ? i : (i - fine) * fine, n);
  return { bits, table: tableOf(precision, `roots ${n}`, () => pairs(fine + Math.floor(n / fine) + 1, entry)) };
}

export const chirpOf = (precision: Precision, n: number): DriverMemory =>
  tableOf(precision, `chirp ${n}`, () => pairs(n, (j) => chirp(j, n, false)));

export const filterOf = (precision: Precision, n: number, m: number): DriverMemory =>
  tableOf(precision, `filter ${n} ${m}`, () =>
    spectrumOf(pairs(m, (j) => chirpFilter(j, n, m, false))).map((part) => part / m),
  );

export const weightsOf = (
  precision: Precision,
  name: string,
  length: number,
  weight: (i: number) => Pair,
): DriverMemory => tableOf(precision, name, () => pairs(length, weight));

/** The sample of each point, or −1. */
export function placesOf(name: string, length: number, pairings: Pairing[]): DriverMemory {
  return tables.get(`places ${name}`, () => {
    const places = new Int32Array(length).fill(-1);
    forEachSample(pairings, (sample, point) => (places[point] = sample));
    return upload(places);
  });
}
