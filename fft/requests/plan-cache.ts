// The plans of the one-shot functions. A plan's first run may exchange its tables, so all ranks must keep the same plans.
import type { Layout } from '../../pgas/layout/layout.js';
import type { Team } from '../../pgas/team.js';
import { isSmooth } from '../../src/device/fft/lengths.js';
import { Cache } from '../../src/support/cache.js';
import { sum } from '../../src/support/lists.js';
import { isTrig, type Transform } from '../local/transform.js';

const MAX_PLANS = 32;
const MAX_BYTES = 2 ** 28;

const caches = new WeakMap<Team, { epoch: number; cache: Cache<unknown> }>();

/** A bound on the tables and buffers that a plan keeps on a rank between runs. It is the same on all ranks. */
export function heldBytes({ members }: Layout, { kind, shape, axes }: Transform): number {
  const lineBytes = (n: number): number => 16 * n * (!isSmooth(n) || isTrig(kind) ? 8 : kind === 'r2c' ? 1 : 0.25);
  return sum(axes.map((axis) => lineBytes(shape[axis]))) / (shape.length === 1 ? members.length : 1);
}

/** Plans by the text of their problem. */
export function cachedPlan<T>(team: Team, key: string, bytes: number, make: () => T): T {
  const { epoch } = team.job;
  if (caches.get(team)?.epoch !== epoch) caches.set(team, { epoch, cache: new Cache(MAX_PLANS, MAX_BYTES) });
  return caches.get(team)?.cache.get(key, make, () => bytes) as T;
}
