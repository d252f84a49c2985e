// Triangular solves and Cholesky's method, within a rank. They halve their problem until it is tiny, so that nearly all of the
// work is matrix products.
import { multiplyAdd } from '../src/device/access.js';
import { MOST_LEAF_ROWS, solveLeaf } from '../src/device/elimination.js';
import { blockOf, type Matrix, rowMajor, transposeOf } from '../src/device/matrix.js';
import { itemBytesOf } from '../src/memory/items.js';
import { Dense } from './dense/dense.js';
import { Rows } from './rows.js';

export const MINUS_ONE = [-1, 0];
/** Up to this many rows are done one at a time. */
const LEAF_ROWS = 12;

/** Where to halve a width: at a multiple of the tiles' heights if it is wide enough. */
export function halfOf(width: number): number {
  const grain = width >= 36 ? 24 : width >= 10 ? 6 : 1;
  return grain * Math.round(width / 2 / grain);
}

/** A triangle of a square. That of a `'unit lower'` one has ones on its diagonal, whatever the square holds there. */
export type Triangle = 'unit lower' | 'lower' | 'upper';

/** x ← T⁻¹·x */
export function solveTriangle(triangle: Triangle, square: Matrix, x: Matrix): void {
  const { rows: n } = square;
  if (x.columns === 0) return;
  if (n <= MOST_LEAF_ROWS && solveLeaf(square, x, triangle === 'upper', triangle === 'unit lower')) return;
  if (n <= LEAF_ROWS) {
    const factors = new Rows(square);
    const rows = new Rows(x);
    for (let step = 0; step < n; step++) {
      const i = triangle === 'upper' ? n - 1 - step : step;
      rows.subtractAll(i, factors, i, triangle === 'upper' ? [i + 1, n] : [0, i]);
      if (triangle !== 'unit lower') rows.divide(i, factors.at(i, i));
    }
    return;
  }
  const half = halfOf(n);
  const halves = [
    [0, half],
    [half, n - half],
  ];
  const [[first, count], [second, rest]] = triangle === 'upper' ? halves.reverse() : halves;
  const known = blockOf(x, first, 0, count);
  const unknown = blockOf(x, second, 0, rest);
  solveTriangle(triangle, blockOf(square, first, first, count, count), known);
  multiplyAdd(unknown, blockOf(square, second, first, rest, count), known, MINUS_ONE);
  solveTriangle(triangle, blockOf(square, second, second, rest, rest), unknown);
}

/** x ← x·L⁻ᴴ, for the lower triangle of a square. */
export function solveByAdjoint(square: Matrix, x: Matrix): void {
  if (square.item.parts === 1) return solveTriangle('lower', square, transposeOf(x));
  const conjugate = rowMajor(
    new Uint8Array(square.rows ** 2 * itemBytesOf(square.item)),
    square.item,
    square.rows,
    square.rows,
  );
  Dense.from(square).conjugate().store(conjugate);
  solveTriangle('lower', conjugate, transposeOf(x));
}

/** Overwrites the lower triangle with its Cholesky factor. It gives the first column without a positive pivot, or −1. */
export function factorPositive(a: Dense): number {
  const { rows: n, data } = a;
  for (let j = 0; j < n && n <= LEAF_ROWS; j++) {
    const column = a.column(j, j).addProductWithAdjoint(a.block(j, 0, n - j, j), a.block(j, 0, 1, j), -1);
    const pivot = data[column.offset];
    if (!(pivot > 0 && pivot < Infinity)) return j;
    column
      .scale(1 / Math.sqrt(pivot))
      .block(0, 0, 1)
      .clear();
    data[column.offset] = Math.sqrt(pivot);
  }
  if (n <= LEAF_ROWS) return -1;
  const half = halfOf(n);
  const top = a.block(0, 0, half, half);
  const below = a.block(half, 0, n - half, half);
  const failed = factorPositive(top);
  if (failed >= 0) return failed;
  solveByAdjoint(top.matrix, below.matrix);
  const later = factorPositive(a.block(half, half).addProductWithAdjoint(below, below, -1));
  return later < 0 ? later : half + later;
}
