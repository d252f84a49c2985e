// PTRANS: A ← Aᵀ + B on a block-cyclic grid.
import { cyclic, type GlobalArray, type Team, transpose } from '../index.js';
import { checkArguments } from '../src/support/arguments.js';
import {
  benchmarkKeys,
  type Checked,
  checkRoom,
  DEFAULT_THRESHOLD,
  EPSILON,
  isWithin,
  ON_PROCESSOR,
  secondsFor,
  warmUp,
} from './measure.js';
import { randomAt } from './random.js';

export interface PtransOptions extends Checked {
  n: number;
  blockSize: number;
  /** P and Q, whose product is the team's size. */
  grid: readonly [number, number];
  threshold?: number;
  /** For how long untimed runs go first. By default there are none. */
  warmUpSeconds?: number;
}

export interface PtransResult {
  /** The slowest of five runs. */
  seconds: number;
  gigabytesPerSecond: number;
  residual: number;
  passed: boolean;
}

const RUNS = 5;

export async function ptrans(team: Team, options: PtransOptions): Promise<PtransResult> {
  checkArguments('ptrans', arguments, 1, benchmarkKeys(['n', 'blockSize', 'grid'], ['threshold', 'warmUpSeconds']));
  const { n, blockSize, grid, threshold = DEFAULT_THRESHOLD, warmUpSeconds = 0, beforeCheck } = options;
  await checkRoom(team, `PTRANS of order ${n}`, (3 * 8 * n * n) / team.size);
  const template = team.grid(grid).template([n, n], [cyclic(blockSize), cyclic(blockSize)]);
  const [a, b, turned] = [0, 1, 2].map(() => template.array('float64', ON_PROCESSOR).fill(0));
  const entryOfA = (i: number, j: number): number => randomAt(i * n + j, 2) - 0.5;
  const entryOfB = (i: number, j: number): number => randomAt(i * n + j, 3) - 0.5;
  b.fill(entryOfB);
  const step = async (): Promise<void> => {
    await transpose(turned, a);
    await a.add(b, turned);
  };
  await warmUp(team, warmUpSeconds, step);

  let seconds = 0;
  let residual = 0;
  for (let run = 0; run < RUNS; run++) {
    a.fill(entryOfA);
    const time = await secondsFor(team, step);
    beforeCheck?.(a);
    seconds = Math.max(seconds, time);
    residual = Math.max(residual, (await relativeError(a, (i, j) => entryOfA(j, i) + entryOfB(i, j))) / (EPSILON * n));
  }
  for (const array of [a, b, turned]) array.free();
  return { seconds, gigabytesPerSecond: (8 * n * n) / seconds / 1e9, residual, passed: isWithin(residual, threshold) };
}

/** The largest error over the largest element. */
async function relativeError(a: GlobalArray<'float64'>, expected: (i: number, j: number) => number): Promise<number> {
  const { data } = a.local;
  const columns = a.localIndices(1);
  const own = new Float64Array(2);
  a.localIndices(0).forEach((i, row) => {
    for (let column = 0; column < columns.length; column++) {
      const value = expected(i, columns[column]);
      own[0] = Math.max(own[0], Math.abs(data[row * columns.length + column] - value));
      own[1] = Math.max(own[1], Math.abs(value));
    }
  });
  const [error, largest] = await a.team.allreduce(own, 'max');
  return error / largest;
}
