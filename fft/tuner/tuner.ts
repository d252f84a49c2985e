// Finds fast settings by timing the transform on arrays of its own. All ranks see the same times, so they take the
// same path and agree.
import type { Steps } from '../../pgas/index.js';
import { ArgumentError } from '../../src/errors.js';
import { checkFree, discard } from '../../src/kernels/memory.js';
import { progressBar } from '../../src/progress.js';
import { checkInteger, median, show } from '../../src/util.js';
import { Chain } from '../chain.js';
import { outputOf, type Problem } from '../problem.js';
import { operand, runChain, solve } from '../solve.js';
import { withDefaults } from '../tuning.js';
import { nelderMead } from './nelder-mead.js';
import { spaceOf } from './space.js';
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

/** How many of the best settings meet the defaults again at the end, since one lucky run proves little. */
const FINALISTS = 3;

/** Returns what times one run with given settings, as the slowest rank saw it. */
export function stopwatch(steps: Steps, problem: Problem, destroyInput: boolean): (tuned: Tuned) => Promise<number> {
  const x = problem.input.allocate();
  let current: { key: string; chain: Chain; y: ReturnType<typeof operand> } | undefined;
  return async ({ tuning, grid }) => {
    const fresh = current?.key !== String(grid);
    if (!current || fresh) {
      if (current) discard(current.y[1]);
      current?.chain.trim();
      const solution = solve({ ...problem, decomposition: grid ?? problem.decomposition });
      current = {
        key: String(grid),
        chain: new Chain(solution.steps),
        y: operand(outputOf(solution).allocate().fill(1)),
      };
    }
    x.fill(1);
    await steps.barrier();
    const { total } = await runChain(
      steps,
      current.chain,
      current.y,
      operand(x),
      destroyInput,
      withDefaults(x.team, tuning),
    );
    return Math.max(...(await steps.allgather(total)));
  };
}

async function search(
  steps: Steps,
  problem: Problem,
  destroyInput: boolean,
  { budgetSeconds = 20, trials = 35, onTrial }: TunerOptions,
): Promise<Tuned> {
  checkInteger('trials', trials, 1, 10_000);
  if (!(budgetSeconds > 0))
    throw new ArgumentError(`budgetSeconds must be a positive number, not ${show(budgetSeconds)}.`);
  await steps.everywhere(() => checkFree('Tuning, on arrays of its own,', 3 * problem.input.bytes));
  const { sizes, start, settingsAt } = spaceOf(problem);
  const [time, started] = [stopwatch(steps, problem, destroyInput), performance.now()];
  const bar = problem.input.team.rank === 0 && !onTrial ? progressBar('tuning') : undefined;
  let [elapsed, trial, bestSeconds] = [0, 0, Infinity];
  const tick = async (): Promise<void> =>
    void ([elapsed] = await steps.allgather((performance.now() - started) / 1000));
  const cost = async (point: number[]): Promise<number> => {
    // The first run of new settings also builds their plans.
    const seconds = Math.min(await time(settingsAt(point)), await time(settingsAt(point)));
    await tick();
    bestSeconds = Math.min(bestSeconds, seconds);
    const fraction = Math.min(1, Math.max(++trial / trials, elapsed / budgetSeconds));
    if (problem.input.team.rank === 0) onTrial?.({ trial, fraction, seconds, bestSeconds });
    bar?.update(fraction, `trial ${trial}, best ${(1000 * bestSeconds).toFixed(2)} ms`);
    return seconds;
  };
  const ranked = await nelderMead({
    sizes,
    start,
    cost,
    mayRun: (runs) => runs < trials && elapsed < 0.8 * budgetSeconds,
  });
  const finalists = [start, ...ranked.slice(0, FINALISTS).map(({ point }) => point)].map((point) => ({
    point,
    seconds: [] as number[],
  }));
  for (let round = 0; round < 5 && elapsed < budgetSeconds; round++) {
    for (const { point, seconds } of finalists) seconds.push(await time(settingsAt(point)));
    await tick();
  }
  bar?.finish();
  const [winner] = finalists[0].seconds.length
    ? finalists.sort((a, b) => median(a.seconds) - median(b.seconds))
    : ranked;
  return settingsAt(winner.point);
}

/** Rank 0's stored settings, or if `measure` and there are none, the result of a search. */
export async function tunedSettings(
  steps: Steps,
  problem: Problem,
  destroyInput: boolean,
  measure: boolean,
  options: TunerOptions,
): Promise<Tuned> {
  const first = problem.input.team.rank === 0;
  const key = first ? keyOf(problem) : '';
  const [stored] = await steps.allgather(first && !(measure && options.retune) ? loadTuned(key, problem) : undefined);
  if (stored || !measure) return stored ?? {};
  const tuned = await search(steps, problem, destroyInput, options);
  await steps.everywhere(() => first && storeTuned(key, tuned));
  return tuned;
}
