// The arithmetic of a transform. It works in a SIMD batch: a run of slots, each one point of as many independent lines as a
// vector has lanes. Every lane takes the same twiddle, so no butterfly needs a shuffle.
import { times } from '../support/lists.js';
import {
  cadd,
  cmul,
  type Complex,
  complex,
  conjugated,
  cscale,
  csub,
  loadComplexSplat,
  loadSlot,
  storeSlot,
  swapped,
} from './complex.js';
import { dft, fmaRadix8, twiddledDft } from './dft.js';
import {
  at,
  bitAnd,
  branch,
  fma,
  type Int,
  integerArguments,
  load,
  loadInt,
  loadSplat,
  loop,
  minus,
  mul,
  plus,
  prefetch,
  realArgument,
  register,
  scaled,
  shiftRight,
  store,
  type Target,
  type Vec,
  type Writer,
} from './ir.js';
import { loadInterleaved, reversed, storeInterleaved, transposed } from './lanes.js';

/** (SIMD batch, blocks): the first pass, whose twiddles are all 1. */
export const leaf =
  (radix: number): Writer =>
  (t) => {
    const [simdBatch, blocks] = integerArguments(2);
    const slot = 2 * t.vectorBytes;
    loop(blocks, (block) => {
      const base = at(simdBatch, block, radix * slot);
      dft(radix, (j) => loadSlot(t, base, j * slot)).forEach((y, k) => storeSlot(t, base, y, k * slot));
    });
  };

/** One twiddled butterfly. A row of the table has 2·radix entries. */
function twiddled(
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
  (radix: number): Writer =>
  (t) => {
    const [simdBatch, blocks, span, table, legBytes] = integerArguments(5);
    loop(blocks, (block) => {
      const first = at(simdBatch, block, scaled(legBytes, radix));
      loop(span, (j) => {
        const base = at(first, j, 2 * t.vectorBytes);
        twiddled(t, radix, at(table, j, 2 * radix * t.elementBytes), base, legBytes, (k, y) =>
          storeSlot(t, at(base, k, legBytes), y),
        );
      });
    });
  };

// Swapping the real and imaginary parts before and after a forward transform gives the inverse.
const directed = (inverse: boolean, z: Complex): Complex => (inverse ? swapped(z) : z);

/**
 * (SIMD batch, order, steps, table, scale): starts one contiguous line at `src`. A decimation-in-frequency step whose radix
 * is the number of lanes leaves that many independent shorter lines, which go into the SIMD batch.
 */
export const open =
  (inverse: boolean): Writer =>
  (t) => {
    const [simdBatch, order, steps, table] = integerArguments(4);
    const [scale, src, slot] = [realArgument(4), register('src'), 2 * t.vectorBytes];
    const legBytes = scaled(steps, slot);
    loop(steps, (j) => {
      const [from, row, places] = [at(src, j, slot), at(table, j, (t.lanes - 1) * slot), at(order, j, 4 * t.lanes)];
      const y = dft(t.lanes, (r) => directed(inverse, loadInterleaved(t, at(from, r, legBytes)))).map((z, k) =>
        k === 0 ? cscale(scale, z) : cmul(z, loadSlot(t, row, (k - 1) * slot)),
      );
      const [re, im] = [
        transposed(
          t,
          y.map((z) => z.re),
        ),
        transposed(
          t,
          y.map((z) => z.im),
        ),
      ];
      times(t.lanes, (i) => storeSlot(t, plus(simdBatch, loadInt(places, 4 * i)), complex(re[i], im[i])));
    });
  };

/** (SIMD batch, span, table, legBytes, aheadBytes): the last pass of a line that `open` began, stored at `dst`. */
export const close =
  (radix: number, inverse: boolean): Writer =>
  (t) => {
    const [simdBatch, span, table, legBytes, aheadBytes] = integerArguments(5);
    const [dst, slot] = [register('dst'), 2 * t.vectorBytes];
    const [outLegBytes, next] = [scaled(span, slot), plus(register('src'), aheadBytes)];
    loop(span, (j) => {
      const to = at(dst, j, slot);
      // The next line arrives from memory while this one computes.
      times((radix * slot) / 64, (line) => prefetch(at(next, j, radix * slot), 64 * line));
      twiddled(t, radix, at(table, j, 2 * radix * t.elementBytes), at(simdBatch, j, slot), legBytes, (k, y) =>
        storeInterleaved(t, at(to, k, outLegBytes), directed(inverse, y)),
      );
    });
  };

/**
 * (out, count, step, firstIndex, fine, coarse, bits, laneRoots): out[e] = ω^(e·step·c), where c is `index` +
 * firstIndex in lane 0 and laneRoots[e] carries it to the other lanes. ω^m is coarse[m >> bits] · fine[m mod 2^bits].
 */
export const roots: Writer = (t) => {
  const [out, count, step, firstIndex, fine, coarse, bits, mask, laneRoots] = integerArguments(9);
  const [unit, slot] = [scaled(step, plus(register('index'), firstIndex)), 2 * t.vectorBytes];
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
    const [outer, places] = [loadSlot(t, at(high, r, 2 * t.vectorBytes)), at(order, r, scaled(columns, 8))];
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
      const [entry, matrix] = [at(places, i, 4 * (inputs + 2)), at(weights, i, 2 * inputs * t.elementBytes)];
      const x = times(inputs, (j) => load(plus(simdBatch, loadInt(entry, 4 * j))));
      const y = times(2, (row) => {
        const weight = (j: number): Vec => loadSplat(matrix, (row * inputs + j) * t.elementBytes);
        return x.slice(1).reduce((total, value, j) => fma(weight(j + 1), value, total), mul(weight(0), x[0]));
      });
      y.forEach((value, row) => store(plus(simdBatch, loadInt(entry, 4 * (inputs + row))), value));
    });
  };

/**
 * (steps, lowOut, highOut, lowIn, highIn, table, re, im, scale): between the spectrum of a real line and that of its
 * samples paired as complex numbers. With a ascending from lowIn, b the conjugates descending from highIn and
 * w = (re + i·im)·table[k], it writes scale·(a + b) + w·(a − b) and, descending, conj(scale·(a + b) − w·(a − b)).
 */
export const untangle: Writer = (t) => {
  const [steps, lowOut, highOut, lowIn, highIn, table] = integerArguments(6);
  const [base, scale, slot] = [complex(realArgument(6), realArgument(7)), realArgument(8), 2 * t.vectorBytes];
  const mirrored = (z: Complex): Complex => conjugated(complex(reversed(t, z.re), reversed(t, z.im)));
  loop(steps, (i) => {
    const offset = scaled(i, slot);
    const [a, b] = [loadInterleaved(t, plus(lowIn, offset)), mirrored(loadInterleaved(t, minus(highIn, offset)))];
    const [even, odd] = [cscale(scale, cadd(a, b)), cmul(cmul(base, loadSlot(t, plus(table, offset))), csub(a, b))];
    storeInterleaved(t, plus(lowOut, offset), cadd(even, odd));
    storeInterleaved(t, minus(highOut, offset), mirrored(csub(even, odd)));
  });
};
