// The arithmetic of a transform. It works in a SIMD batch: a run of slots, each one point of as many independent lines as a
// vector has lanes. Every lane takes the same twiddle, so no butterfly needs a shuffle.
import { times } from '../support/lists.js';
import { cmul, complex, loadComplexSplat, loadSlot, storeSlot, type Complex } from './complex.js';
import { dft, fmaRadix8, twiddledDft } from './dft.js';
import {
  at,
  bitAnd,
  branch,
  fma,
  integerArguments,
  load,
  loadInt,
  loadSplat,
  loop,
  mul,
  plus,
  prefetch,
  register,
  scaled,
  shiftRight,
  store,
  type Int,
  type IntLike,
  type Target,
  type Vec,
  type Writer,
} from './ir.js';

/**
 * (offset, firstLine, pointBytes, bits, mask): what asks for a butterfly's share of the next unit's cache lines, which is one
 * for every four slots. Line i is number `i & mask` of point `i >> bits`.
 */
function fetcher(radix: number, [offset, firstLine, pointBytes, bits, mask]: Int[]): (butterfly: Int) => void {
  const unit = plus(register('src'), offset);
  return (butterfly) => {
    const line = at(firstLine, butterfly, radix / 4);
    const address = at(at(unit, shiftRight(line, bits), pointBytes), bitAnd(line, mask), 64);
    times(radix / 4, (i) => prefetch(address, 64 * i));
  };
}

export function leafPass(
  t: Target,
  radix: number,
  simdBatch: Int,
  blocks: IntLike,
  fetch?: (butterfly: Int) => void,
): void {
  const slot = 2 * t.vectorBytes;
  loop(blocks, (block) => {
    const base = at(simdBatch, block, radix * slot);
    fetch?.(block);
    dft(radix, (j) => loadSlot(t, base, j * slot)).forEach((y, k) => storeSlot(t, base, y, k * slot));
  });
}

/** (SIMD batch, blocks), and if `fetching` the arguments of `fetcher`: the first pass, whose twiddles are all 1. */
export const leaf =
  (radix: number, fetching = false): Writer =>
  (t) => {
    const [simdBatch, blocks, ...ahead] = integerArguments(fetching ? 7 : 2);
    leafPass(t, radix, simdBatch, blocks, fetching ? fetcher(radix, ahead) : undefined);
  };

/** One twiddled butterfly. A row of the table has 2·radix entries. */
export function applyTwiddles(
  t: Target,
  radix: number,
  row: Int,
  base: Int,
  legBytes: Int,
  output: (k: number, y: Complex) => void,
): void {
  const input = (j: number): Complex => loadSlot(t, at(base, j, legBytes));
  const factor = (i: number): Vec => loadSplat(row, i * t.elementBytes);
  const plain = (): void => twiddledDft(radix, input, factor).forEach((y, k) => output(k, y));
  // The last entry marks the rows where a cosine is zero and so has no tangent.
  if (radix === 8 && t.hasFma)
    branch(loadInt(row, 16 * t.elementBytes - 4), plain, () => fmaRadix8(input, factor, output));
  else plain();
}

/** (SIMD batch, blocks, span, table, legBytes): joins `radix` transforms of `span` points, in each of `blocks` places. */
export const pass =
  (radix: number, fetching = false): Writer =>
  (t) => {
    const [simdBatch, blocks, span, table, legBytes, ...ahead] = integerArguments(fetching ? 10 : 5);
    const fetch = fetching ? fetcher(radix, ahead) : undefined;
    loop(blocks, (block) => {
      const first = at(simdBatch, block, scaled(legBytes, radix));
      loop(span, (j) => {
        const base = at(first, j, 2 * t.vectorBytes);
        fetch?.(at(j, block, span));
        applyTwiddles(t, radix, at(table, j, 2 * radix * t.elementBytes), base, legBytes, (k, y) =>
          storeSlot(t, at(base, k, legBytes), y),
        );
      });
    });
  };

/**
 * (out, count, step, firstIndex, fine, coarse, bits, laneRoots): out[e] = ω^(e·step·c), where c is `index` +
 * firstIndex in lane 0 and laneRoots[e] carries it to the other lanes. ω^m is coarse[m >> bits] · fine[m mod 2^bits].
 */
export const roots: Writer = (t) => {
  const [out, count, step, firstIndex, fine, coarse, bits, mask, laneRoots] = integerArguments(9);
  const unit = scaled(step, plus(register('index'), firstIndex));
  const slot = 2 * t.vectorBytes;
  loop(count, (e) => {
    const power = scaled(e, unit);
    const entry = (table: Int, i: Int): Complex => loadComplexSplat(t, at(table, i, 2 * t.elementBytes));
    const root = cmul(entry(coarse, shiftRight(power, bits)), entry(fine, bitAnd(power, mask)));
    storeSlot(t, at(out, e, slot), cmul(root, loadSlot(t, at(laneRoots, e, slot))));
  });
};

/** (SIMD batch, order, rows, columns, high, low): multiplies point r·columns + c by high[r]·low[c]. */
export const twiddle: Writer = (t) => {
  const [simdBatch, order, rows, columns, high, low] = integerArguments(6);
  loop(rows, (r) => {
    const outer = loadSlot(t, at(high, r, 2 * t.vectorBytes));
    const places = at(order, r, scaled(columns, 8));
    loop(columns, (c) => {
      const [re, im] = times(2, (part) => plus(simdBatch, loadInt(at(places, c, 8), 4 * part)));
      const z = cmul(complex(load(re), load(im)), cmul(outer, loadSlot(t, at(low, c, 2 * t.vectorBytes))));
      store(re, z.re);
      store(im, z.im);
    });
  });
};

/** (SIMD batch, count, places, weights): each entry makes two vectors of the SIMD batch from `inputs` others, by a real matrix. */
export const mix =
  (inputs: number): Writer =>
  (t) => {
    const [simdBatch, count, places, weights] = integerArguments(4);
    loop(count, (i) => {
      const entry = at(places, i, 4 * (inputs + 2));
      const matrix = at(weights, i, 2 * inputs * t.elementBytes);
      const x = times(inputs, (j) => load(plus(simdBatch, loadInt(entry, 4 * j))));
      const y = times(2, (row) => {
        const weight = (j: number): Vec => loadSplat(matrix, (row * inputs + j) * t.elementBytes);
        return x.slice(1).reduce((total, value, j) => fma(weight(j + 1), value, total), mul(weight(0), x[0]));
      });
      y.forEach((value, row) => store(plus(simdBatch, loadInt(entry, 4 * (inputs + row))), value));
    });
  };
