// Larger programs on expressions, and the smallest one.
import type { Team } from 'panarray';
import * as np from 'panarray/numpy';
import type { Workload } from './workload.js';

export async function fusedSixStep(world: Team, side: number): Promise<Workload> {
  const turns = np.linalg.outer(np.arange(side), np.arange(side)).times((-2 * Math.PI) / side ** 2);
  const [a, twiddles] = await np.evaluate(
    np.random.uniform([side, side], { seed: 1, dtype: 'complex128' }),
    np.exp(np.complex(0, turns)),
  );
  const b = world.array('complex128', [side, side]);
  return { run: () => b.assign(np.fft.fft(np.fft.fft(a.permute()).times(twiddles).permute()).permute()) };
}

/** One step of the fourth-order Runge-Kutta method for the Taylor-Green vortex. */
export async function vortexOnExpressions(_: Team, n: number): Promise<Workload> {
  type Field = np.Tensor[];
  const cross = (a: Field, b: Field) =>
    [1, 2, 3].map((i) => a[i % 3].times(b[(i + 1) % 3]).minus(a[(i + 1) % 3].times(b[i % 3])));
  const dot = (a: Field, b: Field) => a.map((part, i) => part.times(b[i])).reduce((x, y) => x.plus(y));
  const inSpace = (modes: Field) => modes.map((part) => np.fft.irfftn(part));
  const k = np.meshgrid([np.fft.fftfreq(n, 1 / n), np.fft.fftfreq(n, 1 / n), np.fft.rfftfreq(n, 1 / n)], {
    indexing: 'ij',
  });
  const square = dot(k, k);
  const isResolved = np
    .abs(k[0])
    .lt(n / 3)
    .and(np.abs(k[1]).lt(n / 3))
    .and(k[2].lt(n / 3));

  function slopeOf(modes: Field): Field {
    const curl = cross(k, modes).map((part) => part.times(np.complex(0, 1)));
    const force = cross(inSpace(modes), inSpace(curl)).map((part) => np.fft.rfftn(part).times(isResolved));
    const pressure = dot(k, force).div(np.maximum(square, 1));
    return force.map((part, i) => part.minus(k[i].times(pressure)).minus(square.times(0.000625).times(modes[i])));
  }

  const line = np.linspace(0, 2 * Math.PI, n, { endpoint: false });
  const [x, y, z] = np.meshgrid([line, line, line], { indexing: 'ij' });
  const start = [np.sin(x).times(np.cos(y)), np.cos(x).times(np.sin(y)).neg(), np.zerosLike(x)];
  const state = await np.evaluate(...start.map((part) => np.fft.rfftn(part.times(np.cos(z)))));

  function run(): Promise<void> {
    let [stage, total]: Field[] = [state, state];
    for (const [round, weight] of [1 / 6, 1 / 3, 1 / 3, 1 / 6].entries()) {
      const slope = slopeOf(stage);
      total = total.map((part, i) => part.plus(slope[i].times(0.01 * weight)));
      stage = state.map((part, i) => part.plus(slope[i].times(round < 2 ? 0.005 : 0.01)));
    }
    return np.assign(...state.map((part, i) => [part, total[i]] as const));
  }
  return { run };
}

/** Statistics of the monthly anomalies of a field with gaps. */
export async function climate(_: Team, years: number, rows: number, columns: number): Promise<Workload> {
  const noise = np.random.uniform([12 * years, rows, columns], { seed: 1, dist: ['*', 'block', '*'] });
  const x = await np.where(noise.lt(0.04), NaN, noise);
  const overTime = { axis: 0 };
  async function run(): Promise<void> {
    const byMonth = np.reshape(x, [years, 12, rows, columns]);
    using anomaly = await np.reshape(byMonth.minus(np.nanmean(byMonth, overTime)), x.shape);
    const time = np.where(np.isnan(anomaly), NaN, np.reshape(np.arange(12 * years), [-1, 1, 1]));
    const centred = time.minus(np.nanmean(time, overTime));
    const segments = np.slidingWindowView(np.nanToNum(anomaly), 24, overTime).slice([0, null, 12]);
    const results = [
      np.nanstd(anomaly, overTime),
      np.nanquantile(anomaly, [0.05, 0.95], overTime),
      np.nansum(centred.times(anomaly), overTime).div(np.nansum(centred.pow(2), overTime)),
      np.mean(np.abs(np.fft.rfft(segments)).pow(2), overTime),
    ];
    await np.evaluate(...results.map((result) => np.mean(np.abs(result))));
  }
  return { run };
}
