// What a job does while it is watched.
import type { Team } from 'panarray';
import type { Workload } from './workload.js';

export function publishing(world: Team, length: number, isPublished: boolean): Workload {
  const [u, copy] = [1, 2].map((value) => world.array('float64', [length]).fill(value));
  return { run: () => (isPublished ? world.publish('u', u) : copy.assign(u)) };
}

/** A step of diffusion, of about 1 ms on 2 ranks. Every hundredth is published. */
export function diffusing(world: Team): Workload {
  const [u, v] = [1, 2].map((value) => world.array('float64', [1280, 1280]).fill(value));
  let steps = 0;
  async function run(): Promise<void> {
    await v.slice([1, -1]).assign(
      u
        .slice([2, null])
        .plus(u.slice([0, -2]))
        .times(0.5),
    );
    await u.slice([1, -1]).assign(
      v
        .slice([2, null])
        .plus(v.slice([0, -2]))
        .times(0.5),
    );
    if (++steps % 100 === 0) await world.publish('u', u);
  }
  return { run };
}
