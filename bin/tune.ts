import { planFft } from '../fft/index.js';
import { tuningFile } from '../fft/tuner/store.js';
import { trialText } from '../fft/tuner/tuner.js';
import { progressBar } from '../src/support/progress.js';
import { type JobOptions, onRanks } from './job.js';

interface Options extends JobOptions {
  shape?: number[];
  size: number;
  axes?: number[];
  real?: boolean;
  single?: boolean;
  destroyInput?: boolean;
  budget: number;
  trials: number;
  json?: boolean;
}

export function tuneCommand(options: Options): Promise<void> {
  const { size, shape = [size], axes, real, single, destroyInput, budget: budgetSeconds, trials, json } = options;
  return onRanks(options, async (world) => {
    const x = world.array(real ? (single ? 'float32' : 'float64') : single ? 'complex64' : 'complex128', shape);
    const bar = progressBar('tuning');
    const times = [] as number[];
    const plan = await planFft(x, {
      axes,
      destroyInput,
      effort: 'measure',
      retune: true,
      budgetSeconds,
      trials,
      onTrial({ trial, fraction, seconds, bestSeconds }) {
        times.push(seconds);
        bar.update(fraction, trialText(trial, bestSeconds));
      },
    });
    if (world.rank > 0) return;
    bar.finish();
    const result = {
      trials: times.length,
      defaultSeconds: times[0],
      bestSeconds: Math.min(...times),
      tuning: plan.tuning,
      file: tuningFile(),
    };
    if (json) return console.log(JSON.stringify(result));
    console.log(
      `${plan.describe()}\n${result.trials} trials: ${(1000 * times[0]).toFixed(2)} ms with the defaults, ${(1000 * result.bestSeconds).toFixed(2)} ms at best`,
    );
    console.log(`Settings: ${JSON.stringify(plan.tuning)}\nTuning file: ${result.file}`);
  });
}
