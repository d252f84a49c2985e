// Loops over contiguous elements. Every kernel takes (steps, out, a, b, scalar, streaming); a step is two vectors.
import { times } from '../support/lists.js';
import { cadd, cmul, type Complex, complex, conjugated, loadComplexSplat } from './complex.js';
import {
  add,
  assign,
  at,
  constant,
  fma,
  greater,
  type Int,
  integerArguments,
  lesser,
  load,
  loadSingles,
  loadSplat,
  loop,
  mul,
  store,
  type Target,
  variable,
  type Vec,
  withStores,
  type Writer,
} from './ir.js';
import { loadInterleaved, storeInterleaved, unzip } from './lanes.js';

/** Operands are functions, so that a formula loads only what it uses. */
type Formula<T> = (a: () => T, b: () => T, s: T) => T;

const realMap =
  (formula: Formula<Vec>): Writer =>
  (t) => {
    const [steps, out, a, b, scalar, streaming] = integerArguments(6);
    const s = loadSplat(scalar);
    withStores(streaming, (put) =>
      loop(steps, (i) => {
        const [to, x, y] = [out, a, b].map((base) => at(base, i, 2 * t.vectorBytes));
        for (const offset of [0, t.vectorBytes])
          put(
            to,
            formula(
              () => load(x, offset),
              () => load(y, offset),
              s,
            ),
            offset,
          );
      }),
    );
  };

const complexMap =
  (formula: Formula<Complex>): Writer =>
  (t) => {
    const [steps, out, a, b, scalar] = integerArguments(5);
    const s = loadComplexSplat(t, scalar);
    loop(steps, (i) => {
      const [to, x, y] = [out, a, b].map((base) => at(base, i, 2 * t.vectorBytes));
      storeInterleaved(
        t,
        to,
        formula(
          () => loadInterleaved(t, x),
          () => loadInterleaved(t, y),
          s,
        ),
      );
    });
  };

/** Loads a vector, counted from an address. */
type Loader = (address: Int, vector: number) => Vec;

/** Leaves two vectors of partial results at `out`. An idempotent fold starts from the first elements. */
const fold =
  (step: (t: Target, totals: Vec[], a: Vec[], b: () => Vec[]) => Vec[], kind?: 'idempotent' | 'of singles'): Writer =>
  (t) => {
    const [steps, out, a, b] = integerArguments(4);
    const widens = kind === 'of singles';
    const read: Loader = (address, vector) =>
      widens ? loadSingles(address, (vector * t.vectorBytes) / 2) : load(address, vector * t.vectorBytes);
    const pairs = times(widens ? 2 : 1, () => times(2, () => variable(kind === 'idempotent' ? load(a) : constant(0))));
    loop(steps, (i) => {
      const [x, y] = [a, b].map((base) => at(base, i, 2 * t.vectorBytes));
      for (const [pair, totals] of pairs.entries()) {
        const from = (address: Int): Vec[] => times(2, (half) => read(address, 2 * pair + half));
        step(t, totals, from(x), () => from(y)).forEach((next, half) => assign(totals[half], next));
      }
    });
    for (const half of [0, 1])
      store(
        out,
        pairs.map((totals) => totals[half]).reduce((x, y) => add(x, y)),
        half * t.vectorBytes,
      );
  };

type Step = Parameters<typeof fold>[0];
const lanewise =
  (combine: (total: Vec, a: Vec) => Vec): Step =>
  (_, totals, a) =>
    totals.map((total, half) => combine(total, a[half]));

const SUMS: Record<string, Step> = {
  sum: lanewise(add),
  dot: (_, totals, a, b) => b().map((other, half) => fma(a[half], other, totals[half])),
  /** Σ conj(a)·b, as a vector of real parts and one of imaginary parts. */
  complexDot: (t, [re, im], a, b) => {
    const [x, y] = [a, b()].map(([first, second]) => complex(...(unzip(t, first, second) as [Vec, Vec])));
    const next = cadd(complex(re, im), cmul(conjugated(x), y));
    return [next.re, next.im];
  },
};

/** Sums are in double precision, whatever they read. */
export const DOUBLE_SUMS: Record<string, Writer> = Object.fromEntries(
  Object.entries(SUMS).flatMap(([name, step]) => [
    [name, fold(step)],
    [`${name}OfSingles`, fold(step, 'of singles')],
  ]),
);

/** For integers and reals alike. */
export const ANY_ELEMENT: Record<string, Writer> = {
  copy: realMap((a) => a()),
  scale: realMap((a, _, s) => mul(s, a())),
  add: realMap((a, b) => add(a(), b())),
  multiply: realMap((a, b) => mul(a(), b())),
  axpy: realMap((a, b, s) => fma(s, b(), a())),
  min: fold(lanewise(lesser), 'idempotent'),
  max: fold(lanewise(greater), 'idempotent'),
};

export const REAL_ELEMENT: Record<string, Writer> = {
  complexScale: complexMap((a, _, s) => cmul(s, a())),
  complexMultiply: complexMap((a, b) => cmul(a(), b())),
  complexAxpy: complexMap((a, b, s) => cadd(a(), cmul(s, b()))),
  conjugate: complexMap((a) => conjugated(a())),
};
