import { loadHdf5, loadNpy, loadZarr, saveZarr, type Team, type ZarrOptions } from 'panarray';
import type { Workload } from './workload.js';

export function loading(world: Team, path: string): Workload {
  const load = () => (path.endsWith('.zarr') ? loadZarr(world, path) : loadHdf5(world, path, 'u'));
  return { run: async () => (await load()).free() };
}

export async function saving(world: Team, source: string, path: string, options: ZarrOptions): Promise<Workload> {
  const u = await loadNpy(world, source);
  return { run: () => saveZarr(path, u, options) };
}

/** Each run appends 1 MiB to an array that first has so many steps. */
export async function appending(world: Team, path: string, steps: number): Promise<Workload> {
  const u = await world.template([1, 256, 512], ['*', 'block', '*']).array('float64').random({ seed: 1 });
  const run = (): Promise<void> => saveZarr(path, u, { append: 0 });
  for (let step = 0; step < steps; step++) await run();
  return { run };
}
