// How the ranks leave an application's call together, wherever each has got to in it.
import type { Call } from '../src/comm/call.js';
import { MismatchError } from '../src/support/errors.js';
import type { Team } from '../pgas/team.js';
import type { Thrown } from './requests.js';

/** What a rank has to say of a call: its error, and on rank 0 the arrays in its result. */
export interface Outcome {
  thrown?: Thrown;
  ids: string[];
}

async function gatherOutcomes(call: Call, own: Outcome, inStep: boolean): Promise<(readonly [Outcome, boolean])[]> {
  await call.combine({ flag: !inStep || !!own.thrown || own.ids.length > 0 });
  return call.flagged ? call.allgather([own, inStep] as const) : [[{ ids: [] }, true]];
}

/** Clears away what a call that ended at different points on different ranks has left. */
async function startClean(world: Team): Promise<void> {
  const { job, runtime } = world;
  const entered = Math.max(...[...job.teams.values()].map((team) => team.collectivesEntered));
  const own = { entered, windows: job.newWindows as Map<string, readonly number[]> };
  const all = await world.enter('the end of a failed call', (call) => call.allgather(own));
  job.restart(1 + Math.max(...all.map((one) => one.entered)));
  for (const [name, members] of all.flatMap(({ windows }) => [...windows]))
    if (members.some((member) => !all[member].windows.has(name))) runtime.endpoint?.windows.forget(name);
}

/**
 * A rank that threw meets the others in whatever collective they wait in, which fails. It repeats this collective until
 * every other rank has left the call.
 */
export async function endCall(world: Team, own: Outcome): Promise<Outcome> {
  for (let inStep = true; ; inStep = false) {
    let all: (readonly [Outcome, boolean])[];
    try {
      await world.job.settle();
      all = await world.enter('the end of the call', (call) => gatherOutcomes(call, own, inStep));
    } catch (error) {
      world.runtime.check();
      if (error instanceof MismatchError) continue;
      throw error;
    }
    const errors = all.flatMap(([{ thrown }]) => thrown ?? []);
    if (errors.length > 0 || all.some(([, wasInStep]) => !wasInStep)) await startClean(world);
    const thrown = errors.find(({ error }) => error.name !== 'MismatchError') ?? errors.at(0);
    return { thrown, ids: thrown ? [] : all[0][0].ids };
  }
}
