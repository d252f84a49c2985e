// HPL: solves a dense system by LU with partial pivoting, on a block-cyclic grid.
import { cyclic, type Team } from '../index.js';
import { lu } from '../linalg/index.js';
import { checkArguments } from '../src/support/arguments.js';
import { checkInteger } from '../src/support/checks.js';
import { fillLikeHpl } from './hpl-matrix.js';
import {
  benchmarkKeys,
  type Checked,
  checkRoom,
  DEFAULT_THRESHOLD,
  EPSILON,
  isWithin,
  ON_PROCESSOR,
  secondsFor,
} from './measure.js';
import { largestOf, matrixNorms, timesVector, valuesOf } from './norms.js';

export interface HplOptions extends Checked {
  n: number;
  blockSize: number;
  /** P and Q, whose product is the team's size. */
  grid: readonly [number, number];
  threshold?: number;
}

export interface HplResult {
  /** To factor and to solve. */
  seconds: number;
  gflops: number;
  /** ‖Ax − b‖∞ / (ε (‖A‖∞ ‖x‖∞ + ‖b‖∞) n) */
  residual: number;
  /** The ∞-norm of Ax − b, the 1-norms and ∞-norms of A and x, and the ∞-norm of b, under HPL's names. */
  norms: Record<'RnormI' | 'Anorm1' | 'AnormI' | 'Xnorm1' | 'XnormI' | 'BnormI', number>;
  passed: boolean;
}

export async function hpl(team: Team, options: HplOptions): Promise<HplResult> {
  checkArguments('hpl', arguments, 1, benchmarkKeys(['n', 'blockSize', 'grid'], ['threshold']));
  const { n, blockSize, grid, threshold = DEFAULT_THRESHOLD, beforeCheck } = options;
  await checkRoom(team, `HPL of order ${n}`, (8 * checkInteger('hpl: n', n, 1) * n) / team.size);
  const a = team
    .grid(grid)
    .template([n, n], [cyclic(blockSize), cyclic(blockSize)])
    .array('float64', ON_PROCESSOR);
  const b = team.array('float64', [n], ON_PROCESSOR);
  await fillLikeHpl(a);
  await fillLikeHpl(b, n);

  let x = b;
  const seconds = await secondsFor(team, async () => {
    const factors = await lu(a, { destroyInput: true });
    x = await factors.solve(b);
  });

  beforeCheck?.(x);
  await fillLikeHpl(a);
  const solution = await valuesOf(x);
  const rightSide = await valuesOf(b);
  const { one, infinity } = await matrixNorms(a);
  const norms = {
    RnormI: largestOf((await timesVector(a, solution)).map((value, i) => value - rightSide[i])),
    Anorm1: one,
    AnormI: infinity,
    Xnorm1: solution.reduce((total, value) => total + Math.abs(value), 0),
    XnormI: largestOf(solution),
    BnormI: largestOf(rightSide),
  };
  for (const array of [a, b, x]) array.free();
  const residual = norms.RnormI / (EPSILON * (norms.AnormI * norms.XnormI + norms.BnormI) * n);
  return {
    seconds,
    gflops: ((2 / 3) * n ** 3 + 1.5 * n ** 2) / seconds / 1e9,
    residual,
    norms,
    passed: isWithin(residual, threshold),
  };
}
