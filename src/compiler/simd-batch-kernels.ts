// Gathering lines from an array at `src` into SIMD batches, and scattering them to `dst`. `order` lists, for each real number
// of a line, the byte offset of its vector in the SIMD batch: that one table carries digit reversal, padding and direction.
// Lines are taken in groups of one vector's lanes, and each group has a SIMD batch of its own, `simdBatchBytes` after the last.
import { times } from '../support/lists.js';
import { complex } from './complex.js';
import {
  at,
  constant,
  type Int,
  integerArguments,
  load,
  loadInt,
  loadSplat,
  loop,
  mul,
  plus,
  prefetch,
  realArgument,
  register,
  scaled,
  store,
  storeFirst,
  type Target,
  withStores,
  type Writer,
} from './ir.js';
import { loadInterleaved, loadTransposed, storeInterleaved, transposeLanes } from './lanes.js';

/** Where the parts of point j lie in the SIMD batch. */
const placesOf = (simdBatch: Int, order: Int, j: Int, parts: number): Int[] =>
  times(parts, (part) => plus(simdBatch, loadInt(at(order, j, 4 * parts), 4 * part)));

const prefetchGroup = (t: Target, parts: number, address: Int): unknown =>
  times(Math.ceil((parts * t.vectorBytes) / 64), (line) => prefetch(address, 64 * line));

/** (SIMD batch, order, points, groups, simdBatchBytes, pointBytes, aheadBytes): for lines that lie side by side in memory. */
export const gatherColumns =
  (parts: number): Writer =>
  (t) => {
    const [simdBatch, order, points, groups, simdBatchBytes, pointBytes, aheadBytes] = integerArguments(7);
    const src = register('src');
    loop(points, (j) => {
      const row = at(src, j, pointBytes);
      const places = placesOf(simdBatch, order, j, parts);
      loop(groups, (g) => {
        const from = at(row, g, parts * t.vectorBytes);
        prefetchGroup(t, parts, plus(from, aheadBytes));
        const values = parts === 1 ? [load(from)] : Object.values(loadInterleaved(t, from));
        places.forEach((place, part) => store(at(place, g, simdBatchBytes), values[part]));
      });
    });
  };

/** (SIMD batch, order, points, groups, simdBatchBytes, pointBytes, streaming, aheadBytes, scale) */
export const scatterColumns =
  (parts: number): Writer =>
  (t) => {
    const [simdBatch, order, points, groups, simdBatchBytes, pointBytes, streaming, aheadBytes] = integerArguments(8);
    const dst = register('dst');
    const scale = realArgument(8);
    withStores(streaming, (put) =>
      loop(points, (j) => {
        const row = at(dst, j, pointBytes);
        const places = placesOf(simdBatch, order, j, parts);
        loop(groups, (g) => {
          const to = at(row, g, parts * t.vectorBytes);
          const [re, im] = places.map((place) => mul(scale, load(at(place, g, simdBatchBytes))));
          if (put === store) prefetchGroup(t, parts, plus(to, aheadBytes));
          if (parts === 1) put(to, re);
          else storeInterleaved(t, to, complex(re, im), put);
        });
      }),
    );
  };

/** (SIMD batch, order, steps, groups, simdBatchBytes, lineBytes, aheadBytes): for contiguous lines, two vectors of each a step. */
export const gatherRows: Writer = (t) => {
  const [simdBatch, order, steps, groups, simdBatchBytes, lineBytes, aheadBytes] = integerArguments(7);
  const src = register('src');
  loop(groups, (g) => {
    const first = at(src, g, scaled(lineBytes, t.lanes));
    const base = at(simdBatch, g, simdBatchBytes);
    loop(scaled(steps, 2), (j) => {
      const from = at(first, j, t.vectorBytes);
      const places = at(order, j, 4 * t.lanes);
      const rows = times(t.lanes, (lane) => at(from, lane, lineBytes));
      for (const row of rows) prefetch(plus(row, aheadBytes));
      loadTransposed(t, rows).forEach((value, i) => store(plus(base, loadInt(places, 4 * i)), value));
    });
  });
};

/** (SIMD batch, order, steps, groups, simdBatchBytes, lineBytes, streaming, aheadBytes, scale): two vectors of each line a step. */
export const scatterRows: Writer = (t) => {
  const [simdBatch, order, steps, groups, simdBatchBytes, lineBytes, streaming, aheadBytes] = integerArguments(8);
  const dst = register('dst');
  const scale = realArgument(8);
  withStores(streaming, (put) =>
    loop(groups, (g) => {
      const first = at(dst, g, scaled(lineBytes, t.lanes));
      const base = at(simdBatch, g, simdBatchBytes);
      loop(steps, (j) => {
        const to = at(first, j, 2 * t.vectorBytes);
        const places = at(order, j, 8 * t.lanes);
        const squares = times(2, (half) =>
          transposeLanes(
            t,
            times(t.lanes, (i) => mul(scale, load(plus(base, loadInt(places, 4 * (half * t.lanes + i)))))),
          ),
        );
        times(t.lanes, (lane) => {
          const row = at(to, lane, lineBytes);
          if (put === store) prefetchGroup(t, 2, plus(row, aheadBytes));
          times(2, (half) => put(row, squares[half][lane], half * t.vectorBytes));
        });
      });
    }),
  );
};

/** (SIMD batch, order, points, lanes, offset, pointBytes, lineBytes, scale): number by number, for edges and odd strides. */
export const moveNumbers =
  (parts: number, direction: 'gather' | 'scatter'): Writer =>
  (t) => {
    const [simdBatch, order, points, lanes, offset, pointBytes, lineBytes] = integerArguments(7);
    const array = plus(register(direction === 'gather' ? 'src' : 'dst'), offset);
    const scale = realArgument(7);
    loop(points, (j) => {
      const row = at(array, j, pointBytes);
      const places = placesOf(simdBatch, order, j, parts);
      loop(lanes, (lane) =>
        places.forEach((place, part) => {
          const inSimdBatch = at(place, lane, t.elementBytes);
          const inArray = at(row, lane, lineBytes);
          if (direction === 'gather') storeFirst(inSimdBatch, loadSplat(inArray, part * t.elementBytes));
          else storeFirst(inArray, mul(scale, loadSplat(inSimdBatch)), part * t.elementBytes);
        }),
      );
    });
  };

/** (address, vectors) */
export const clear: Writer = (t) => {
  const [address, vectors] = integerArguments(2);
  loop(vectors, (i) => store(at(address, i, t.vectorBytes), constant(0)));
};
