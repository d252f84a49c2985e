// The leaves of LU and of triangular solves, which are too thin for matrix products: those of cpu/elimination.c. Each gives
// false if it has not run, since there is no addon.
import { ALGEBRA, ELIMINATION, TRIANGLE } from '../abi/kernels.js';
import { itemBytesOf } from '../memory/items.js';
import { addressOf } from '../memory/memory.js';
import { floatingTypeOf, ranNatively, startOf } from './algebra.js';
import type { Matrix } from './matrix.js';

/** As in elimination.c. */
export const MOST_LEAF_ROWS = 32;

/** x ← T⁻¹·x, for the upper or the lower triangle of a square. With `hasOnes` its diagonal is taken to hold ones. */
export function solveLeaf(square: Matrix, x: Matrix, isUpper: boolean, hasOnes: boolean): boolean {
  const fields = TRIANGLE.pack({
    type: floatingTypeOf(x.item),
    square: startOf(square),
    squareRowStride: square.rowStride,
    squareColumnStride: square.columnStride,
    x: startOf(x),
    rows: x.rows,
    columns: x.columns,
    rowStride: x.rowStride,
    columnStride: x.columnStride,
    isUpper: Number(isUpper),
    hasOnes: Number(hasOnes),
  });
  return ranNatively(ALGEBRA.triangle, fields);
}

/**
 * Eliminates the columns from `first` to `end` of a panel that one rank holds, with partial pivoting. Each pivot's row goes to
 * `square`, and its number to `pivots`, where −1 stands for a column of zeros. The panel's columns must be contiguous.
 */
export function eliminateLeaf(own: Matrix, square: Matrix, first: number, end: number, pivots: Float64Array): boolean {
  const fields = ELIMINATION.pack({
    type: floatingTypeOf(own.item),
    own: startOf(own),
    rows: own.rows,
    columns: own.columns,
    columnStride: own.columnStride,
    square: startOf(square),
    squareRowStride: square.rowStride,
    squareColumnStride: square.columnStride,
    first,
    end,
    pivots: addressOf(pivots),
  });
  return own.rowStride === itemBytesOf(own.item) && ranNatively(ALGEBRA.eliminate, fields);
}
