// Turns the profile on for a job, and prints it at the end.
import { followLines, profile, Profile } from '../src/comm/profile.js';
import type { Runtime } from '../src/comm/runtime.js';
import { integerSetting } from '../src/launch/settings.js';
import { type LineTotals, mergeLines, tableOfLines } from '../src/monitor/lines.js';
import type { Team } from './team.js';
import { Expression } from './tensor.js';

const isWanted = (): boolean => integerSetting(process.env, 'PANARRAY_PROFILE', 0, 1) === 1;

/** `await` reads `then` on the program's own stack, but calls it later. */
function noteWhoAwaits(): void {
  const { value: then } = Object.getOwnPropertyDescriptor(Expression.prototype, 'then') as { value?: unknown };
  if (then) Object.defineProperty(Expression.prototype, 'then', { get: () => (profile?.noteAwaiting(), then) });
}

/** A timeline names lines too. */
export function beginProfile({ stats, monitor, rank }: Runtime): void {
  const send =
    rank === 0 && monitor.hasDashboard ? (lines: LineTotals[]) => monitor.post({ type: 'lines', lines }) : undefined;
  followLines(isWanted() || monitor.tracing ? new Profile(stats, send) : undefined);
  if (profile) noteWhoAwaits();
}

/** Collective, so all ranks must have been asked for it. */
export async function endProfile(world: Team): Promise<void> {
  profile?.end();
  const own = profile?.totals;
  followLines(undefined);
  if (!own || !isWanted()) return;
  const all = await world.enter('the end of the profile', (call) => call.allgather(own));
  if (world.rank === 0) console.error(tableOfLines(mergeLines(all), world.size));
}
