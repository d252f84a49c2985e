// An evaluation is one collective: the ranks agree once, and then run all steps of its plan.
import type { Call } from '../../src/comm/call.js';
import type { Communicator } from '../../src/comm/communicator.js';
import type { Device } from '../../src/device/device.js';
import { chooseDevice } from '../../src/device/devices.js';
import { expectReuse } from '../../src/memory/allocator.js';
import { Cache, memoize } from '../../src/support/cache.js';
import { StaleError } from '../../src/support/errors.js';
import { mixHashes } from '../../src/support/hash.js';
import type { Value } from '../layout/dtypes.js';
import { worldOnceJoined } from '../moves/current-world.js';
import { identityOfViews, onArrays, type Prologue, reading, type Use } from '../moves/queue.js';
import { allocateFor, Storage } from '../moves/storage.js';
import { checkOneDevice, textOf, viewOf } from '../moves/view.js';
import { type Node, type NodeOf, versionOf } from './node.js';
import { type Plan, planOf } from './plan.js';
import { atSite, Run } from './run.js';
import { type Root, survey, type Survey } from './survey.js';

const MAX_PLANS = 256;

const plans = new WeakMap<Communicator, { epoch: number; cache: Cache<Plan, number> }>();

const workspacesOf = memoize((_: Communicator) => ({}));

function planFor(graph: Survey, roots: readonly Root[], team: Communicator, device: Device): Plan {
  const { epoch } = team.job;
  if (plans.get(team)?.epoch !== epoch) plans.set(team, { epoch, cache: new Cache(MAX_PLANS) });
  const make = (): Plan => (team.runtime.stats.plansBuilt++, planOf(graph, roots, team, device));
  return plans.get(team)?.cache.get(mixHashes(graph.key, Number(device.isHost)), make) as Plan;
}

export function usesOf({ arrays }: Survey, roots: readonly Root[]): Use[] {
  const uses: Use[] = arrays.map(({ view }) => reading(view));
  for (const { target } of roots) if (target) uses.push(target);
  return uses;
}

export function deviceFor(name: string, uses: Use[]): Device {
  checkOneDevice(name, uses);
  return uses.at(0)?.storage.device ?? chooseDevice(name);
}

const isStale = ({ view, version }: NodeOf<'array'>): boolean => view.storage.isFreed || versionOf(view) !== version;

/** One rank alone may have made a put or a fill, so all learn of it here. */
async function staleError(call: Call, { arrays }: Survey, own: number): Promise<StaleError> {
  const { view, site } = arrays[(await call.combine<number>({ value: own < 0 ? undefined : [own] })) as number];
  const what = view.storage.isFreed ? 'freed' : 'written';
  return atSite(
    new StaleError(
      `An expression reads an array (${textOf(view)}) that was ${what} after the expression was built. Await the expression earlier.`,
    ),
    site,
  );
}

/** An evaluation whose operands have been read as they are now. */
interface Evaluation extends Prologue {
  /** The new array of each root that gets one. */
  made: (Storage | undefined)[];
  run: (call: Call) => Promise<(Value | undefined)[]>;
}

function prepare(name: string, graph: Survey, roots: readonly Root[], team: Communicator): Evaluation {
  const uses = usesOf(graph, roots);
  const device = deviceFor(name, uses);
  const plan = planFor(graph, roots, team, device);
  if (device.isHost) expectReuse(plan.peakBytes + plan.resultBytes);
  const stale = graph.arrays.findIndex(isStale);
  const made = plan.results.map((location) =>
    location?.kind === 'new' && location.root !== undefined
      ? Storage.create(team, location.layout, allocateFor(team, location.layout, device, false))
      : undefined,
  );
  const outputs = roots.map(({ target }, root) => target ?? (made[root] && viewOf(made[root])));
  const all = uses.filter(({ storage }) => !storage.isFreed);
  for (const [root, storage] of made.entries()) {
    if (!storage) continue;
    storage.halfAxis = roots[root].node.halfAxis;
    all.push(viewOf(storage));
  }
  const hash = mixHashes(mixHashes(graph.key, graph.contents), identityOfViews(uses).hash);
  const detail = { hash, text: () => `with graph, arrays and values #${hash.toString(36).slice(0, 8)}` };
  async function run(call: Call): Promise<(Value | undefined)[]> {
    await call.combine({ flag: stale >= 0 });
    if (call.flagged) throw await staleError(call, graph, stale);
    return new Run(call, team, device, graph.nodes, outputs).all(plan);
  }
  // Passes keep workspaces, so a team's evaluations that have any run one at a time.
  return { team, uses: all, detail, made, run, exclusive: plan.hasPasses ? [workspacesOf(team)] : [] };
}

async function start(
  name: string,
  graph: Survey,
  roots: readonly Root[],
  team: Communicator,
): Promise<(Storage | Value | undefined)[]> {
  const { uses, detail, made, run, exclusive } = prepare(name, graph, roots, team);
  try {
    const values = await onArrays(team, name, uses, run, detail, exclusive);
    return values.map((value, root) => made[root] ?? value);
  } catch (error) {
    for (const storage of made) storage?.free();
    throw error;
  }
}

/**
 * Runs `use` at once, on arrays that stand for the nodes. The first collective that it begins on any of them computes them
 * all before its own work. So the call keeps its place among the others, and writes nothing if a node fails.
 */
export async function withArraysFor<T>(
  name: string,
  nodes: readonly Node[],
  use: (arrays: Storage[]) => Promise<T>,
): Promise<T> {
  if (nodes.length === 0) return use([]);
  const roots = nodes.map((node) => ({ node, isArray: true }));
  const graph = survey(roots);
  const team = graph.team ?? worldOnceJoined();
  const evaluation = prepare(name, graph, roots, team instanceof Promise ? await team : team);
  const arrays = evaluation.made as Storage[];
  for (const storage of arrays) storage.prologue = evaluation;
  try {
    return await use(arrays);
  } finally {
    for (const storage of arrays) storage.free();
  }
}

/** Resolves with a new array's storage or a plain value for each root, and with nothing for one that has a target. */
export async function evaluate(name: string, roots: readonly Root[]): Promise<(Storage | Value | undefined)[]> {
  const graph = survey(roots);
  const team = graph.team ?? worldOnceJoined();
  return start(name, graph, roots, team instanceof Promise ? await team : team);
}
