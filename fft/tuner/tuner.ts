// Finds fast settings, or those that were stored. All ranks see the same times, so they take the same path and agree.
import type { Team } from '../../pgas/team.js';
import type { Call } from '../../src/comm/call.js';
import { checkFree } from '../../src/memory/pressure.js';
import { checkInteger } from '../../src/support/checks.js';
import { ArgumentError } from '../../src/support/errors.js';
import { show } from '../../src/support/format.js';
import { progressBar } from '../../src/support/progress.js';
import type { Problem } from '../algorithms/problem.js';
import { fastestPoint } from './contest.js';
import { spaceOf } from './space.js';
import { Stopwatch } from './stopwatch.js';
import { keyOf, loadTuned, storeTuned, type Tuned } from './store.js';

export interface TunerOptions {
  /** For `effort: 'measure'`: no trial starts after this many seconds. By default 20. */
  budgetSeconds?: number;
  /** The most settings to try. By default 35. */
  trials?: number;
  /** Whether to search even if a result is stored. */
  retune?: boolean;
  /** Runs on rank 0 after each trial. Without it, a terminal shows a progress bar. */
  onTrial?: (progress: { trial: number; fraction: number; seconds: number; bestSeconds: number }) => void;
}

interface TuningRequest extends TunerOptions {
  destroyInput: boolean;
  measure: boolean;
}

export const trialText = (trial: number, bestSeconds: number): string =>
  `trial ${trial}, best ${(1000 * bestSeconds).toFixed(2)} ms`;

async function search(
  team: Team,
  call: Call,
  problem: Problem,
  { budgetSeconds = 20, trials = 35, onTrial, destroyInput }: TuningRequest,
): Promise<Tuned> {
  checkInteger('trials', trials, 1, 10_000);
  if (!(budgetSeconds > 0))
    throw new ArgumentError(`budgetSeconds must be a positive number, not ${show(budgetSeconds)}.`);
  await call.everywhere(() => checkFree('Tuning, on arrays of its own,', 3 * problem.input.ownBytes));
  const { sizes, start, settingsAt } = spaceOf(team, problem);
  const stopwatch = new Stopwatch(team, call, problem, destroyInput);
  const started = performance.now();
  const bar = team.rank === 0 && !onTrial ? progressBar('tuning') : undefined;
  let trial = 0;
  let bestSeconds = Infinity;
  const winner = await fastestPoint({
    sizes,
    start,
    trials,
    time: (point) => stopwatch.time(settingsAt(point)),
    spent: async () => (await call.allgather((performance.now() - started) / 1000))[0] / budgetSeconds,
    onTrial(seconds, spent) {
      bestSeconds = Math.min(bestSeconds, seconds);
      const fraction = Math.min(1, Math.max(++trial / trials, spent));
      if (team.rank === 0) onTrial?.({ trial, fraction, seconds, bestSeconds });
      bar?.update(fraction, trialText(trial, bestSeconds));
    },
  });
  bar?.finish();
  stopwatch.release();
  return settingsAt(winner);
}

/** Rank 0's stored settings, or if `measure` and there are none, the result of a search. */
export async function tunedSettings(team: Team, call: Call, problem: Problem, options: TuningRequest): Promise<Tuned> {
  const { measure } = options;
  const first = team.rank === 0;
  const key = first ? keyOf(team, problem) : '';
  const [stored] = await call.allgather(first && !(measure && options.retune) ? loadTuned(key, problem) : undefined);
  if (stored || !measure) return stored ?? {};
  const tuned = await search(team, call, problem, options);
  await call.everywhere(() => first && storeTuned(key, tuned));
  return tuned;
}
