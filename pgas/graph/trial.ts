// Tries an evaluation before its collective is entered. A small one whose plan is known takes only this way.
import type { Communicator } from '../../src/comm/communicator.js';
import { profile } from '../../src/comm/profile.js';
import type { Device } from '../../src/device/device.js';
import { chooseDevice, HOST } from '../../src/device/devices.js';
import type { Value } from '../layout/dtypes.js';
import type { Layout } from '../layout/layout.js';
import { wholeOf } from '../layout/place.js';
import { worldOnceJoined } from '../moves/current-world.js';
import { countFinished } from '../moves/queue.js';
import { newResult } from '../moves/slabs.js';
import type { Storage } from '../moves/storage.js';
import type { View } from '../moves/view.js';
import { compileKernels } from './direct/loops.js';
import type { NativePlans, Outcome, StoppedList } from './direct/native.js';
import { needsNewArray, type Plans, plansOf } from './plans.js';
import { record, type Recording, recordOutput } from './recording.js';
import { type Root, survey } from './survey.js';

/** For each root: its new array, its plain value, or nothing if it has a target. */
export type Results = (Storage | Value | undefined)[];
/** The new array of each root that gets one. */
export type Made = (Storage | undefined)[];

/** What a trial leaves for the collective. */
export interface Begun {
  made?: Made;
  stopped?: StoppedList;
}

const NOTHING_BEGUN: Begun = {};
const NOTHING_MADE: Made = [];
const wholeViewOf = (storage: Storage): View => ({
  dtype: storage.layout.dtype,
  shape: storage.layout.shape,
  place: wholeOf(storage.layout),
  storage,
});

export function newArraysFor(
  team: Communicator,
  roots: readonly Root[],
  layouts: (Layout | undefined)[],
  device: Device,
): Made {
  const made: Made = [];
  for (let root = 0; root < roots.length; root++) {
    const storage = needsNewArray(roots[root]) ? newResult(team, layouts[root] as Layout, device) : undefined;
    if (storage) storage.halfAxis = roots[root].node.halfAxis;
    made.push(storage);
  }
  return made;
}

/** The target or the new array of each root that has one. */
export const outputsOf = (roots: readonly Root[], made: Made): (View | undefined)[] =>
  roots.map(({ target }, root) => (made[root] ? wholeViewOf(made[root]) : target));

export function recordNewArrays(recording: Recording, made: Made): void {
  for (let root = 0; root < made.length; root++) {
    const storage = made[root];
    if (storage) recordOutput(recording, root, wholeViewOf(storage));
  }
}

/** Gives the executor the plan of the graph that was last recorded, with the kernels for its sizes. */
function teach(plans: Plans, native: NativePlans, roots: readonly Root[], made: Made): void {
  const graph = survey(roots);
  const plan = plans.directFor(graph, roots, outputsOf(roots, made));
  if (plan) compileKernels(plan, plans.slots, plans.team.size);
  native.learn(plans.variants, graph.nodes);
}

/** So many are too few for V8 to compile anything. */
const MANY_TRIALS = 200;
let trialsLeft = 0;
let onManyTrials = (): void => {};

export function afterManyTrials(act: () => void): void {
  trialsLeft = MANY_TRIALS;
  onManyTrials = act;
}

/** Counts a collective that has ended before it was entered. */
export function noteEnded(name: string, team: Communicator, { storages }: Recording, roots: readonly Root[]): void {
  if (trialsLeft > 0 && --trialsLeft === 0) queueMicrotask(onManyTrials);
  countFinished(storages, team);
  for (let root = 0; root < roots.length; root++) {
    const { target } = roots[root];
    target?.storage.noteWrite(name, target.place);
  }
}

/** Tries an assignment that was recorded without its graph. */
export function tryRecorded(name: string, { team, isReady }: Recording): Outcome {
  profile?.begin();
  return (isReady && team?.isReadyForTrial ? plansOf(team).native?.run(name, 0) : undefined) ?? 'declined';
}

/** Gives the results if the evaluation has run to its end without waiting. Otherwise it must be entered at once. */
export function tryAtOnce(name: string, roots: readonly Root[]): Results | Begun {
  profile?.begin();
  const recording = record(roots);
  const team = recording.team ?? worldOnceJoined();
  if (!recording.isReady || team instanceof Promise || !team.isReadyForTrial) return NOTHING_BEGUN;
  if (recording.storages.length === 0 && chooseDevice(name) !== HOST) return NOTHING_BEGUN;
  const plans = plansOf(team);
  const { native } = plans;
  if (!native) return NOTHING_BEGUN;

  let made = NOTHING_MADE;
  if (roots.some(needsNewArray)) {
    const layouts = plans.layoutsOfRecorded(roots);
    if (!layouts) return NOTHING_BEGUN;
    recordNewArrays(recording, (made = newArraysFor(team, roots, layouts, HOST)));
    if (!recording.isReady) return { made };
  }
  let outcome = native.run(name, 0);
  if (outcome === 'missing') {
    teach(plans, native, roots, made);
    outcome = native.run(name, 0);
  }
  if (outcome !== 'ended') return { made, stopped: typeof outcome === 'object' ? outcome : undefined };

  noteEnded(name, team, recording, roots);
  const results: Results = [];
  for (let root = 0; root < roots.length; root++)
    results.push(
      roots[root].target ? undefined : made === NOTHING_MADE || !made[root] ? native.valueOf(root) : made[root],
    );
  return results;
}
