// STREAM: the bandwidth of four array statements.
import type { Team } from '../index.js';
import { checkArguments } from '../src/support/arguments.js';
import { benchmarkKeys, type Checked, checkRoom, ON_PROCESSOR, secondsFor } from './measure.js';

export interface StreamOptions extends Checked {
  /** The elements of each of the three vectors, on each rank. */
  size: number;
}

/** GB/s a rank, in the best round. A round lasts until its slowest rank has finished. */
export interface StreamResult {
  copy: number;
  scale: number;
  add: number;
  triad: number;
  passed: boolean;
}

const RUNS = 10;
const SCALAR = 0.42;

/** Every rank of the team runs on vectors of its own, all at the same time. */
export async function stream(team: Team, options: StreamOptions): Promise<StreamResult> {
  checkArguments('stream', arguments, 1, benchmarkKeys(['size'], []));
  const { size, beforeCheck } = options;
  await checkRoom(team, `STREAM of ${size} elements`, 24 * size);
  const alone = (await team.subset([team.rank])) as Team;
  const expected = { a: 2, b: 2, c: 0 };
  const [a, b, c] = Object.values(expected).map((value) => alone.array('float64', [size], ON_PROCESSOR).fill(value));
  const kernels = [
    { bytes: 16, run: () => c.copy(a) },
    { bytes: 16, run: () => b.scale(SCALAR, c) },
    { bytes: 24, run: () => c.add(b, a) },
    { bytes: 24, run: () => a.axpy(SCALAR, c, b) },
  ];

  const rates = kernels.map(() => 0);
  for (let round = 0; round < RUNS; round++) {
    for (const [i, { bytes, run }] of kernels.entries()) {
      const seconds = await secondsFor(team, run);
      if (round > 0) rates[i] = Math.max(rates[i], (bytes * size) / seconds / 1e9);
    }
    expected.b = SCALAR * expected.a;
    expected.c = expected.a + expected.b;
    expected.a = expected.b + SCALAR * expected.c;
  }

  beforeCheck?.(a);
  const errors = Object.values(expected).map((value, i) => meanError([a, b, c][i].local.data, value));
  for (const vector of [a, b, c]) vector.free();
  const [copy, scale, add, triad] = rates;
  return {
    copy,
    scale,
    add,
    triad,
    passed: await team.allreduce(
      errors.every((error) => error < 1e-13),
      'and',
    ),
  };
}

function meanError(values: Float64Array, expected: number): number {
  let total = 0;
  for (let i = 0; i < values.length; i++) total += Math.abs(values[i] - expected);
  return total / values.length / expected;
}
