// LU of a tall panel with partial pivoting, by the ranks that hold its rows. For each column they agree on the pivot in one
// reduction, which also brings its row to all of them. So each builds the whole square at the top, and updates only its own rows.
import { multiplyAdd } from '../src/device/access.js';
import { eliminateLeaf } from '../src/device/elimination.js';
import { blockOf, type Matrix, transposeOf } from '../src/device/matrix.js';
import { doublesFor } from '../src/support/lists.js';
import { halfOf, MINUS_ONE, solveTriangle } from './local-solvers.js';
import { Rows } from './rows.js';

/** A pivot that stands for a column of zeros. */
export const NO_PIVOT = -1;
/** Up to this many columns are done one at a time. */
const LEAF_COLUMNS = 6;
const NATIVE_LEAF_COLUMNS = 12;
/** A candidate has its size, its row's index and whether it carries the top row. Its own row follows, and then that one. */
const SIZE = 0;
const INDEX = 1;
const HAS_TOP = 2;
const ROWS = 3;

export interface SharedPanel {
  /** This rank's rows, in order. It is quickest with its columns contiguous. */
  own: Matrix;
  /** Whether the first of them are the top rows. Those end in `square`, on every rank. */
  hasTop: boolean;
  square: Matrix;
  indexOf: (ownRow: number) => number;
  /** Merges the ranks' candidates, unless this one is alone. */
  agree?: (candidate: Float64Array, merge: typeof better) => Promise<Float64Array>;
}

/** As on one rank, NaN wins, and of equals the first. */
function better(a: Float64Array, b: Float64Array): Float64Array {
  const isFirst = a[SIZE] === b[SIZE] ? a[INDEX] < b[INDEX] : a[SIZE] > b[SIZE] || Number.isNaN(a[SIZE]);
  const [winner, loser] = isFirst ? [a, b] : [b, a];
  const top = (winner.length + ROWS) / 2;
  if (!loser[HAS_TOP]) return winner;
  const merged = winner.slice();
  merged.set(loser.subarray(top), top);
  merged[HAS_TOP] = 1;
  return merged;
}

/** Gives, for each column, the index of the row that was swapped with its own. */
export async function factorPanel({ own, hasTop, square, indexOf, agree }: SharedPanel): Promise<number[]> {
  const [rows, columns, top, topColumns] = [own, transposeOf(own), square, transposeOf(square)].map(
    (one) => new Rows(one),
  );
  const rowNumbers = own.columns * own.item.parts;
  const candidate = new Float64Array(ROWS + 2 * rowNumbers);
  const pivots: number[] = [];
  const ownPivots = doublesFor(own.columns);
  const firstBelow = (column: number): number => (hasTop ? column : 0);

  function propose(j: number): number {
    const row = firstBelow(j) < own.rows ? columns.largest(j, firstBelow(j)) : -1;
    const [re, im] = row < 0 ? [0, 0] : rows.at(row, j);
    candidate[SIZE] = row < 0 ? -1 : Math.abs(re) + Math.abs(im);
    candidate[INDEX] = row < 0 ? Infinity : indexOf(row);
    candidate[HAS_TOP] = Number(hasTop);
    if (row >= 0) rows.read(row, candidate, ROWS);
    if (hasTop) rows.read(j, candidate, ROWS + rowNumbers);
    return row;
  }

  /** Each column takes the earlier ones' updates just before its turn, and each pivot row just after its own (Crout). */
  async function eliminate(first: number, end: number): Promise<void> {
    for (let j = first; j < end; j++) {
      columns.subtractAll(j, topColumns, j, [first, j], firstBelow(j));
      const row = propose(j);
      const chosen = agree ? await agree(candidate, better) : candidate;
      top.write(j, chosen, ROWS);
      // Dividing by a pivot that has overflowed would give zeros, and a wrong solution that looks sound.
      if (!top.at(j, j).every(Number.isFinite)) top.set(j, j, [NaN, NaN]);
      if (chosen[INDEX] === candidate[INDEX]) rows.write(row, chosen, ROWS + rowNumbers);
      pivots[j] = chosen[SIZE] === 0 ? NO_PIVOT : chosen[INDEX];
      if (chosen[SIZE] !== 0) columns.divide(j, top.at(j, j), firstBelow(j + 1));
      new Rows(blockOf(square, 0, 0, square.rows, end)).subtractAll(j, top, j, [first, j], j + 1);
    }
  }

  async function factor(first: number, end: number): Promise<void> {
    if (end - first <= NATIVE_LEAF_COLUMNS && !agree && eliminateLeaf(own, square, first, end, ownPivots)) {
      for (let j = first; j < end; j++) pivots[j] = ownPivots[j] < 0 ? NO_PIVOT : indexOf(ownPivots[j]);
      return;
    }
    if (end - first <= LEAF_COLUMNS) return eliminate(first, end);
    const middle = first + halfOf(end - first);
    const left = middle - first;
    const right = end - middle;
    const below = firstBelow(middle);
    const upper = blockOf(square, first, middle, left, right);
    await factor(first, middle);
    solveTriangle('unit lower', blockOf(square, first, first, left, left), upper);
    multiplyAdd(
      blockOf(own, below, middle, own.rows - below, right),
      blockOf(own, below, first, own.rows - below, left),
      upper,
      MINUS_ONE,
    );
    await factor(middle, end);
  }

  await factor(0, own.columns);
  return pivots;
}
