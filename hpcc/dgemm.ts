// DGEMM: one product C ← αAB + βC.
import type { Team } from '../index.js';
import { gemm } from '../linalg/index.js';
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
import { largestOf, matrixNorms, timesVector } from './norms.js';
import { randomAt } from './random.js';

export interface DgemmOptions extends Checked {
  n: number;
  threshold?: number;
}

export interface DgemmResult {
  seconds: number;
  gflops: number;
  /** For a random x, ‖Cx − αA(Bx) − βC₀x‖∞ / (‖C‖∞ ‖x‖∞ n ε) */
  residual: number;
  passed: boolean;
}

const ALPHA = 0.7;
const BETA = -0.4;

export async function dgemm(team: Team, options: DgemmOptions): Promise<DgemmResult> {
  checkArguments('dgemm', arguments, 1, benchmarkKeys(['n'], ['threshold']));
  const { n, threshold = DEFAULT_THRESHOLD, beforeCheck } = options;
  await checkRoom(team, `DGEMM of order ${n}`, (24 * checkInteger('dgemm: n', n, 1) * n) / team.size);
  const [a, b, c] = [0, 1, 2].map(() => team.array('float64', [n, n], ON_PROCESSOR));
  for (const [i, matrix] of [a, b, c].entries()) await fillLikeHpl(matrix, i * n);
  const x = new Float64Array(n).map((_, i) => randomAt(i) - 0.5);
  const abx = await timesVector(a, await timesVector(b, x));
  const before = await timesVector(c, x);

  const seconds = await secondsFor(team, () => gemm(c, a, b, { alpha: ALPHA, beta: BETA }));

  beforeCheck?.(c);
  const error = largestOf((await timesVector(c, x)).map((value, i) => value - ALPHA * abx[i] - BETA * before[i]));
  const residual = error / ((await matrixNorms(c)).infinity * largestOf(x) * n * EPSILON);
  for (const matrix of [a, b, c]) matrix.free();
  return { seconds, gflops: (2 * n ** 3) / seconds / 1e9, residual, passed: isWithin(residual, threshold) };
}
