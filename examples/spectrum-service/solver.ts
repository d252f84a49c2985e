import { gmove, type Team } from 'panarray';
import { rfft } from 'panarray/fft';

/** The magnitude of each frequency in the samples. It runs on every rank. */
export async function spectrum(world: Team, samples: Float64Array): Promise<Float64Array | undefined> {
  const signal = world.array('float64', [samples.length]);
  await gmove(signal, samples);
  const bins = await rfft(signal, { norm: 'forward' });
  if (world.rank > 0) return undefined;
  const parts = await bins.get();
  return new Float64Array(bins.size).map((_, k) => Math.hypot(parts[2 * k], parts[2 * k + 1]));
}
