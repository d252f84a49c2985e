// LU of a tall panel with partial pivoting, by the ranks that hold its rows. For each column they agree on the pivot in one
// meeting, which also brings its row to all of them. So each builds the whole square at the top, and updates only its own rows.
import { CANDIDATE } from '../src/abi/commands.js';
import type { Call } from '../src/comm/call.js';
import { addMeeting, runList } from '../src/comm/lists.js';
import { multiplyAdd } from '../src/device/access.js';
import { type Pivoting, pivotRequests, pivotsNatively } from '../src/device/elimination.js';
import { blockOf, type Matrix, transposeOf } from '../src/device/matrix.js';
import { advance } from '../src/executor/execute.js';
import { giveBack, takeList } from '../src/executor/list.js';
import { doublesFor } from '../src/support/lists.js';
import { halfOf, MINUS_ONE, solveTriangle } from './local-solvers.js';
import { Rows } from './rows.js';

/** A pivot that stands for a column of zeros. */
export const NO_PIVOT = -1;
/** Up to this many columns are done one at a time. */
const LEAF_COLUMNS = 12;
const { size: SIZE, index: INDEX, hasTop: HAS_TOP } = CANDIDATE.at;

export interface SharedPanel {
  /** This rank's rows, in order. It is quickest with its columns contiguous. */
  own: Matrix;
  /** Whether the first of them are the top rows. Those end in `square`, on every rank. */
  hasTop: boolean;
  square: Matrix;
  indexOf: (ownRow: number) => number;
  /** That of the ranks which share it, unless this one is alone. */
  call?: Call;
}

/** Each column takes the earlier ones' updates just before its turn, and each pivot row just after its own (Crout). */
function proposePivot({ own, hasTop, square, indices, candidate, choice }: Pivoting, first: number, j: number): void {
  const rows = new Rows(own);
  const columns = new Rows(transposeOf(own));
  const below = hasTop ? j : 0;
  columns.subtractAll(j, new Rows(transposeOf(square)), j, [first, j], below);
  const row = below < own.rows ? columns.largest(j, below) : -1;
  const [re, im] = row < 0 ? [0, 0] : rows.at(row, j);
  candidate[SIZE] = row < 0 ? -1 : Math.abs(re) + Math.abs(im);
  candidate[INDEX] = row < 0 ? Infinity : indices[row];
  candidate[HAS_TOP] = Number(hasTop);
  choice.set([row, candidate[INDEX]]);
  if (row >= 0) rows.read(row, candidate, CANDIDATE.length);
  if (hasTop) rows.read(j, candidate, (candidate.length + CANDIDATE.length) / 2);
}

function applyPivot(
  { own, hasTop, square, candidate, choice, pivots }: Pivoting,
  [first, end]: number[],
  j: number,
): void {
  const top = new Rows(square);
  const [ownRow, ownIndex] = choice;
  top.write(j, candidate, CANDIDATE.length);
  // Dividing by a pivot that has overflowed would give zeros, and a wrong solution that looks sound.
  if (!top.at(j, j).every(Number.isFinite)) top.set(j, j, [NaN, NaN]);
  if (candidate[INDEX] === ownIndex) new Rows(own).write(ownRow, candidate, (candidate.length + CANDIDATE.length) / 2);
  pivots[j] = candidate[SIZE] === 0 ? NO_PIVOT : candidate[INDEX];
  if (candidate[SIZE] !== 0) new Rows(transposeOf(own)).divide(j, top.at(j, j), hasTop ? j + 1 : 0);
  new Rows(blockOf(square, 0, 0, square.rows, end)).subtractAll(j, top, j, [first, j], j + 1);
}

type Panel = Omit<Pivoting, 'candidate' | 'choice'>;

/** As one command list, with a meeting for each column. */
async function eliminateLeaf(panel: Panel, call: Call | undefined, first: number, end: number): Promise<void> {
  const length = CANDIDATE.length + 2 * panel.own.columns * panel.own.item.parts;
  const list = takeList(length + 2);
  const at = list.addDoubles(length + 2);
  const pivoting = {
    ...panel,
    candidate: list.doubles.subarray(at, at + length),
    choice: list.doubles.subarray(at + length, at + length + 2),
  };
  const merging = { memory: list.memoryOfDoubles(at, length), length, merge: 'pivot' } as const;
  const requestOf = pivotsNatively(panel) ? pivotRequests(pivoting, [first, end]) : undefined;
  for (let j = first; j < end; j++) {
    if (requestOf) list.addAlgebra(requestOf('proposePivot', j));
    else list.addCall(() => proposePivot(pivoting, first, j));
    if (call) addMeeting(list, call, merging);
    if (requestOf) list.addAlgebra(requestOf('applyPivot', j));
    else list.addCall(() => applyPivot(pivoting, [first, end], j));
  }
  list.end();
  await (call ? runList(list, call) : advance(list));
  giveBack(list);
}

/** Gives, for each column, the index of the row that was swapped with its own. */
export async function factorPanel({ own, hasTop, square, indexOf, call }: SharedPanel): Promise<number[]> {
  const indices = doublesFor(own.rows);
  for (let row = 0; row < own.rows; row++) indices[row] = indexOf(row);
  const pivots = doublesFor(own.columns);
  const panel = { own, hasTop, square, indices, pivots };

  async function factor(first: number, end: number): Promise<void> {
    if (end - first <= LEAF_COLUMNS) return eliminateLeaf(panel, call, first, end);
    const middle = first + halfOf(end - first);
    const left = middle - first;
    const right = end - middle;
    const below = hasTop ? middle : 0;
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
  return [...pivots];
}
