// The start and the end of a program.
import { Job } from '../src/comm/job.js';
import { Runtime } from '../src/comm/runtime.js';
import { agreeOnTransports } from '../src/comm/sharing.js';
import { writeTimeline } from '../src/comm/timeline.js';
import { checkArguments } from '../src/support/arguments.js';
import { ArgumentError } from '../src/support/errors.js';
import { show } from '../src/support/format.js';
import { times } from '../src/support/lists.js';
import { afterManyTrials } from './graph/trial.js';
import { setJoiner, setWorld } from './moves/current-world.js';
import { beginProfile, endProfile } from './profiling.js';
import { rehearse } from './rehearsal.js';
import { Team } from './team.js';

/** The team of all ranks. */
export type World = Team & {
  /** Waits for every rank, then closes this one's links and threads. */
  close: () => Promise<void>;
};

async function leave(world: Team): Promise<void> {
  const { runtime, job } = world;
  try {
    await job.settle();
    await endProfile(world);
    runtime.endpoint?.leave(runtime.messages.sentCounts);
    const trace = runtime.monitor.tracing;
    await world.enter('the end of spmd (close)', (call) => (trace ? writeTimeline(call, trace) : call.combine()));
  } catch (error) {
    await runtime.abort(error);
    throw error;
  }
  await runtime.close();
}

async function join(): Promise<World> {
  const runtime = new Runtime();
  await runtime.start();
  try {
    await runtime.wait({ text: 'the start of the job' }, agreeOnTransports(runtime));
    await runtime.monitor.start();
  } catch (error) {
    await runtime.abort(error);
    throw error;
  }
  const world = new Team(
    new Job(runtime),
    times(runtime.size, (rank) => rank),
  );
  setWorld(world);
  beginProfile(runtime);
  afterManyTrials(() => void rehearse(world).catch(() => {}));
  let closing: Promise<void> | undefined;
  const close = (): Promise<void> => (closing ??= leave(world));
  runtime.onAbandoned = () => void close();
  return Object.assign(world, {
    async close(): Promise<void> {
      checkArguments('close', arguments, 0);
      await close();
    },
  });
}

/** The job that an evaluation has begun outside `spmd`. It ends with the process. */
let implicit: Promise<World> | undefined;

setJoiner(() => (implicit = join()));

async function implicitWorld(): Promise<World | undefined> {
  const world = await implicit?.catch(() => undefined);
  return world?.runtime.hasClosed ? undefined : world;
}

/** Joins the job that this process was started in. Under plain `node` that is rank 0 of 1. */
export async function init(): Promise<World> {
  checkArguments('init', arguments, 0);
  return (implicit && (await implicitWorld())) ?? join();
}

/** Runs `main` on this rank, and closes the job after it, unless an evaluation had begun that. If it throws on any rank, the whole job ends. */
export async function spmd<T>(main: (world: Team) => T | Promise<T>): Promise<T> {
  checkArguments('spmd', arguments, 1);
  if (typeof main !== 'function') throw new ArgumentError(`spmd needs a function of the world, not ${show(main)}.`);
  const running = implicit && (await implicitWorld());
  const world = running ?? (await join());
  let result: T;
  try {
    result = await main(world);
  } catch (error) {
    await world.runtime.abort(error);
    throw error;
  }
  if (!running) await world.close();
  return result;
}
