import type { Team } from 'panarray';
import { planFft, type PlanOptions } from 'panarray/fft';
import { median } from '../../src/util.js';
import { fillInput } from './workload.js';

/** Times random settings, and then the tuner's choice in turns with the best of them and the one at the fifth percentile. */
export async function tunerRace(
  world: Team,
  shape: number[],
  count: number,
): Promise<Record<'tuned' | 'best' | 'fifth' | 'typical', number>> {
  const x = world.array('complex128', shape);
  const tuned = await planFft(x, {
    destroyInput: true,
    effort: 'measure',
    retune: true,
    trials: 35,
    onTrial: () => {},
  });
  const y = tuned.allocateOutput();
  const time = async (plan: typeof tuned): Promise<number> => {
    fillInput(x.local.data);
    await world.barrier();
    await plan.forward(y, x);
    return world.allreduce(plan.timings().total, 'max');
  };
  let seed = 1;
  const power = (low: number, high: number): number =>
    2 ** (low + ((seed = (seed * 48271) % 2147483647) % (high - low + 1)));
  const drawn = [];
  for (let i = 0; i < count; i++) {
    const tuning: PlanOptions['tuning'] = {
      gatherBytes: power(6, 12),
      tileBytes: power(16, 28),
      window: power(0, 6),
      chunkBytes: power(14, 20),
    };
    const plan = await planFft(x, { destroyInput: true, tuning });
    drawn.push({ plan, seconds: median([await time(plan), await time(plan), await time(plan)]) });
  }
  drawn.sort((a, b) => a.seconds - b.seconds);
  const plans = [tuned, ...[0, count / 20 - 1, count / 2].map((place) => drawn[place].plan)];
  const seconds = plans.map((): number[] => []);
  for (let round = 0; round < 31; round++) for (const [i, plan] of plans.entries()) seconds[i].push(await time(plan));
  const [ours, best, fifth, typical] = seconds.map(median);
  return { tuned: ours, best, fifth, typical };
}
