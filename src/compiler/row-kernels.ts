// The first and the last pass of one contiguous complex line, which read it at `src` and write it at `dst`. The first is a step
// of decimation in frequency. Its radix is a multiple of the lanes, and it leaves that many shorter lines in SIMD batches.
import { times } from '../support/lists.js';
import { cmul, complex, cscale, loadSlot, storeSlot, swapParts, type Complex } from './complex.js';
import { dft } from './dft.js';
import { leafPass, applyTwiddles } from './fft-kernels.js';
import {
  at,
  bitAnd,
  integerArguments,
  loadInt,
  loop,
  minus,
  plus,
  prefetch,
  realArgument,
  register,
  scaled,
  type Int,
  type IntLike,
  type Target,
  type Writer,
} from './ir.js';
import { loadUnzipped, storeZipped, transposeLanes } from './lanes.js';
import { straightRadices, unzippedPoint } from './radices.js';

// Swapping the real and imaginary parts before and after a forward transform gives the inverse.
const swapIfInverse = (inverse: boolean, z: Complex): Complex => (inverse ? swapParts(z) : z);

interface RowPass {
  radix: number;
  inverse: boolean;
  /** The first of `groups`, which lie one after another. */
  simdBatch: Int;
  groups: number;
  /** How many butterflies of whole vectors each has. */
  steps: IntLike;
}

/** Its arguments, which come first, are (SIMD batch, order, table, fromDst, scale). If `fromDst` is −1, the line is at `dst`. */
function firstPass(t: Target, { radix, inverse, simdBatch, groups, steps }: RowPass): void {
  const [order, table, fromDst] = integerArguments(3, 1);
  const scale = realArgument(4);
  const slot = 2 * t.vectorBytes;
  const src = plus(register('src'), bitAnd(fromDst, minus(register('dst'), register('src'))));
  const legBytes = scaled(steps, slot);
  const simdBatchBytes = scaled(steps, t.lanes * slot);
  loop(steps, (j) => {
    const from = at(src, j, slot);
    const row = at(table, j, (radix - 1) * slot);
    const places = at(order, j, 4 * t.lanes);
    const y = dft(radix, (r) => swapIfInverse(inverse, loadUnzipped(t, at(from, r, legBytes))));
    for (let group = 0; group < groups; group++) {
      const lines = times(t.lanes, (lane) => {
        const k = group * t.lanes + unzippedPoint(t, lane);
        return k === 0 ? cscale(scale, y[0]) : cmul(y[k], loadSlot(t, row, (k - 1) * slot));
      });
      const [re, im] = (['re', 'im'] as const).map((part) =>
        transposeLanes(
          t,
          lines.map((z) => z[part]),
        ),
      );
      const base = at(simdBatch, group, simdBatchBytes);
      times(t.lanes, (i) => storeSlot(t, plus(base, loadInt(places, 4 * unzippedPoint(t, i))), complex(re[i], im[i])));
    }
  });
}

/** Without a table it has no twiddles. */
function lastPass(
  t: Target,
  { radix, inverse, simdBatch, groups, steps }: RowPass,
  aheadBytes: Int,
  table?: Int,
): void {
  const dst = register('dst');
  const next = plus(register('src'), aheadBytes);
  const slot = 2 * t.vectorBytes;
  const legBytes = scaled(steps, slot);
  const outLegBytes = scaled(steps, groups * slot);
  loop(steps, (j) =>
    loop(groups, (group) => {
      const step = at(group, j, groups);
      const from = at(at(simdBatch, j, slot), group, scaled(legBytes, radix));
      const to = at(dst, step, slot);
      const output = (k: number, y: Complex): void => storeZipped(t, at(to, k, outLegBytes), swapIfInverse(inverse, y));
      // The next line arrives from memory while this one computes.
      times(Math.ceil((radix * slot) / 64), (line) => prefetch(at(next, step, radix * slot), 64 * line));
      if (table) applyTwiddles(t, radix, at(table, j, 2 * radix * t.elementBytes), from, legBytes, output);
      else dft(radix, (r) => loadSlot(t, at(from, r, legBytes))).forEach((y, k) => output(k, y));
    }),
  );
}

/** (SIMD batch, order, table, fromDst, scale, steps) */
export const open =
  (inverse: boolean): Writer =>
  (t) => {
    const [simdBatch] = integerArguments(1);
    const [steps] = integerArguments(1, 5);
    firstPass(t, { radix: t.lanes, inverse, simdBatch, groups: 1, steps });
  };

/** (SIMD batch, span, aheadBytes, table): that of radix 1 only stores the line. */
export const close =
  (radix: number, inverse: boolean): Writer =>
  (t) => {
    const [simdBatch, steps, aheadBytes, table] = integerArguments(radix > 1 ? 4 : 3);
    lastPass(t, { radix, inverse, simdBatch, groups: 1, steps }, aheadBytes, table);
  };

/** (SIMD batch, order, table, fromDst, scale, last table, aheadBytes): all passes of a short line, with constant strides. */
export const straightRow =
  (n: number, inverse: boolean): Writer =>
  (t) => {
    const [first, ...later] = straightRadices(n, t) ?? [];
    if (!first) return;
    const [simdBatch] = integerArguments(1);
    const [lastTable, aheadBytes] = integerArguments(2, 5);
    const groups = first / t.lanes;
    const last = later[later.length - 1];
    const hasLeaf = later.length > 1;
    const both = { inverse, simdBatch, groups };
    firstPass(t, { ...both, radix: first, steps: n / first / t.lanes });
    if (hasLeaf) leafPass(t, later[0], simdBatch, groups * last);
    lastPass(t, { ...both, radix: last, steps: n / first / last }, aheadBytes, hasLeaf ? lastTable : undefined);
  };
