// The leaves of LU and of triangular solves, which are too thin for matrix products: those of cpu/elimination.c.
import { ALGEBRA, ELIMINATION, TRIANGLE } from '../abi/kernels.js';
import { itemBytesOf } from '../memory/items.js';
import { addressOf } from '../memory/memory.js';
import { addon } from '../support/addon.js';
import { floatingTypeOf, ranNatively, startOf } from './algebra.js';
import type { Matrix } from './matrix.js';

/** As in elimination.c. */
export const MOST_LEAF_ROWS = 32;

/** x ← T⁻¹·x, for the upper or the lower triangle of a square. With `hasOnes` its diagonal is taken to hold ones. False, without the addon. */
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

/** A rank's rows of a panel, and the memory that eliminating its columns works in. */
export interface Pivoting {
  /** Its columns should be contiguous. */
  own: Matrix;
  /** Whether the first of those rows are the top ones. Each pivot's row goes to `square`. */
  hasTop: boolean;
  square: Matrix;
  /** Of each own row, in the whole matrix. */
  indices: Float64Array;
  /** A `CANDIDATE` with its rows, and the place and the index of this rank's own. */
  candidate: Float64Array;
  choice: Float64Array;
  /** The index of each column's pivot, where −1 stands for a column of zeros. */
  pivots: Float64Array;
}

export const pivotsNatively = ({ own }: Pick<Pivoting, 'own'>): boolean =>
  !!addon() && own.rowStride === itemBytesOf(own.item);

/** Gives the request for a column of the leaf from `first` to `end`, before the ranks agree on its pivot or after. It lasts until the next. */
export function pivotRequests(
  { own, hasTop, square, indices, candidate, choice, pivots }: Pivoting,
  [first, end]: readonly number[],
): (step: 'proposePivot' | 'applyPivot', column: number) => number[] {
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
    column: first,
    hasTop: Number(hasTop),
    indices: addressOf(indices),
    candidate: addressOf(candidate),
    choice: addressOf(choice),
    pivots: addressOf(pivots),
  });
  const request = [0, ...fields];
  return (step, column) => {
    request[0] = ALGEBRA[step];
    request[1 + ELIMINATION.at.column] = column;
    return request;
  };
}
