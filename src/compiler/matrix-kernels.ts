// The kernels of a matrix product, after Goto and van de Geijn. Both factors are first packed into panels: the left one
// a tile's rows high, the right one a tile's columns wide, each in the order of the inner index. Strides are in bytes.
import { times } from '../support/lists.js';
import {
  add,
  assign,
  at,
  bitAnd,
  constant,
  fma,
  fnma,
  type Int,
  integerArguments,
  load,
  loadSplat,
  loop,
  mul,
  neg,
  plus,
  prefetch,
  realArgument,
  scaled,
  shiftRight,
  store,
  storeFirst,
  type Target,
  variable,
  type Writer,
} from './ir.js';
import { registerTile } from './matrix-shape.js';

const UNROLLED_BITS = 2;

function shapeOf({ vectorBytes, elementBytes }: Target): {
  rows: number;
  vectors: number;
  leftBytes: number;
  rightBytes: number;
} {
  const { rows, vectors } = registerTile(vectorBytes);
  return { rows, vectors, leftBytes: rows * elementBytes, rightBytes: vectors * vectorBytes };
}

/** c += left·right, tile by tile along the rows of c. A left panel stays in the level-1 cache while the right ones pass. */
const multiplyPanels: Writer = (t) => {
  const [leftPanels, rightPanels, depth, left, right, c, rowStride] = integerArguments(7);
  const { rows, vectors, leftBytes, rightBytes } = shapeOf(t);
  loop(leftPanels, (i) =>
    loop(rightPanels, (j) => {
      const a = at(left, scaled(i, depth), leftBytes);
      const b = at(right, scaled(j, depth), rightBytes);
      const corner = at(at(c, i, scaled(rowStride, rows)), j, rightBytes);
      for (let row = 0; row < rows; row++)
        for (let line = 0; line <= rightBytes; line += 64) prefetch(at(corner, row, rowStride), line + rightBytes - 1);
      const sums = times(rows, () => times(vectors, () => variable(constant(0))));
      const steps = (k: Int, count: number): void => {
        const column = at(a, k, leftBytes);
        const line = at(b, k, rightBytes);
        for (let step = 0; step < count; step++) {
          const across = times(vectors, (v) => load(line, step * rightBytes + v * t.vectorBytes));
          sums.forEach((sum, row) => {
            const factor = loadSplat(column, step * leftBytes + row * t.elementBytes);
            sum.forEach((one, v) => assign(one, fma(factor, across[v], one)));
          });
        }
      };
      const groups = shiftRight(depth, UNROLLED_BITS);
      loop(groups, (group) => steps(scaled(group, 2 ** UNROLLED_BITS), 2 ** UNROLLED_BITS));
      loop(bitAnd(depth, 2 ** UNROLLED_BITS - 1), (k) => steps(at(k, groups, 2 ** UNROLLED_BITS), 1));
      sums.forEach((sum, row) => {
        const to = at(corner, row, rowStride);
        sum.forEach((one, v) => store(to, add(load(to, v * t.vectorBytes), one), v * t.vectorBytes));
      });
    }),
  );
};

/** Packs whole left panels. A complex element is two steps of the inner index. */
const packLeft =
  (parts: number): Writer =>
  (t) => {
    const [panels, depth, to, from, rowStride, depthStride] = integerArguments(6);
    const { rows, leftBytes } = shapeOf(t);
    loop(panels, (panel) => {
      const target = at(to, scaled(panel, depth), parts * leftBytes);
      const source = at(from, panel, scaled(rowStride, rows));
      loop(depth, (k) => {
        const column = at(target, k, parts * leftBytes);
        const top = at(source, k, depthStride);
        for (let row = 0; row < rows; row++) {
          const element = at(top, row, rowStride);
          for (let part = 0; part < parts; part++)
            storeFirst(column, loadSplat(element, part * t.elementBytes), part * leftBytes + row * t.elementBytes);
        }
      });
    });
  };

/** Packs whole right panels from contiguous real rows, times a factor. */
const packRight: Writer = (t) => {
  const [panels, depth, to, from, depthStride] = integerArguments(5);
  const { vectors, rightBytes } = shapeOf(t);
  const factor = realArgument(5);
  loop(depth, (k) =>
    loop(panels, (panel) => {
      const target = at(to, at(k, panel, depth), rightBytes);
      const source = at(at(from, k, depthStride), panel, rightBytes);
      for (let v = 0; v < vectors; v++) store(target, mul(factor, load(source, v * t.vectorBytes)), v * t.vectorBytes);
    }),
  );
};

/** A kernel on each element of a strided block: (rows, columns, to, its two strides, from, its two strides, …). */
const onElements =
  (write: (t: Target) => (to: Int, from: Int, toRowStride: Int) => void): Writer =>
  (t) => {
    const [rows, columns, to, toRow, toColumn, from, fromRow, fromColumn] = integerArguments(8);
    const one = write(t);
    loop(rows, (i) =>
      loop(columns, (j) => one(at(at(to, i, toRow), j, toColumn), at(at(from, i, fromRow), j, fromColumn), toRow)),
    );
  };

const scaleElements = onElements(() => {
  const factor = realArgument(8);
  return (to, from) => storeFirst(to, mul(factor, loadSplat(from)));
});

const addElements = onElements(() => (to, from) => storeFirst(to, add(loadSplat(to), loadSplat(from))));

/**
 * Writes z, times a factor, as the real matrix [[re, im], [−im, re]], whose second row is half a row stride on. A real
 * product with these is the complex one, so one kernel serves all four types (Van Zee's 1m method).
 */
const expandElements = onElements(({ elementBytes }) => {
  const factorRe = realArgument(8);
  const factorIm = realArgument(9);
  return (to, from, rowStride) => {
    const x = loadSplat(from);
    const y = loadSplat(from, elementBytes);
    const re = fnma(factorIm, y, mul(factorRe, x));
    const im = fma(factorIm, x, mul(factorRe, y));
    const below = plus(to, shiftRight(rowStride, 1));
    storeFirst(to, re);
    storeFirst(to, im, elementBytes);
    storeFirst(below, neg(im));
    storeFirst(below, re, elementBytes);
  };
});

export const MATRIX_KERNELS: Record<string, Writer> = {
  multiplyPanels,
  packLeft1: packLeft(1),
  packLeft2: packLeft(2),
  packRight,
  scaleElements,
  addElements,
  expandElements,
};
