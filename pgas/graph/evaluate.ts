// An evaluation is one collective. It finds its plan, binds it, and runs the commands. If nothing has to wait, all of that
// is over before the call returns.
import { KIND } from '../../src/abi/commands.js';
import type { Call, Detail } from '../../src/comm/call.js';
import type { Communicator } from '../../src/comm/communicator.js';
import { advanceAmong, mayMeetNatively, runList } from '../../src/comm/lists.js';
import type { Device } from '../../src/device/device.js';
import { chooseDevice, HOST } from '../../src/device/devices.js';
import { advance } from '../../src/executor/execute.js';
import { giveBack, takeList } from '../../src/executor/list.js';
import { expectReuse } from '../../src/memory/allocator.js';
import { memoize } from '../../src/support/cache.js';
import { resolvedInTurn } from '../../src/support/event-loop.js';
import { Binder } from '../binding/binder.js';
import type { Value } from '../layout/dtypes.js';
import type { Layout } from '../layout/layout.js';
import { FailedCheck } from '../loops/forall/run.js';
import { worldOnceJoined } from '../moves/current-world.js';
import { countFinished, isSettled, onArrays, type Prologue, reading, type Use } from '../moves/queue.js';
import { newResult } from '../moves/slabs.js';
import type { Storage } from '../moves/storage.js';
import { checkOneDevice, type View } from '../moves/view.js';
import { Binding } from './direct/bind.js';
import type { DirectPlan } from './direct/types.js';
import type { Plan } from './exact/plan.js';
import { Run } from './exact/run.js';
import type { Node, NodeOf, Requirement } from './node.js';
import { needsNewArray, type Plans, plansOf } from './plans.js';
import { atSite, staleError, type Staleness, stalenessOf } from './staleness.js';
import { hashOfCall, type Root, survey, type Survey } from './survey.js';

/** For each root: its new array, its plain value, or nothing if it has a target. */
export type Results = (Storage | Value | undefined)[];

/** More work than this is entered as a call before it starts, so that the rank's status shows it. */
const MOST_TRIED_ELEMENTS = 2 ** 18;

const workspacesOf = memoize((_: Communicator) => ({}));

export function deviceFor(name: string, { storages }: Survey): Device {
  if (storages.length === 0) return chooseDevice(name);
  const { device } = storages[0];
  for (let i = 1; i < storages.length; i++)
    if (storages[i].device !== device)
      checkOneDevice(
        name,
        storages.map((storage) => ({ storage })),
      );
  return device;
}

class Evaluation {
  /** The new array of each root that gets one. */
  readonly made: (Storage | undefined)[] = [];
  /** The target or the new array of each root that has one. */
  private readonly outputs: (View | undefined)[] = [];
  private readonly device: Device;
  private readonly staleness: Staleness | undefined;
  private readonly direct: DirectPlan | undefined;
  private readonly slots: number[];
  private exact: Plan | undefined;
  /** What was tried before the call was entered, and where it stopped. */
  private trial: { call: Call | undefined; binding: Binding; stop: number | Promise<unknown> } | undefined;

  /** It reads its operands as they are now, and must follow the graph's survey at once. */
  constructor(
    private readonly name: string,
    private readonly graph: Survey,
    private readonly roots: readonly Root[],
    readonly team: Communicator,
  ) {
    const plans = plansOf(team);
    const device = (this.device = deviceFor(name, graph));
    const mayBeDirect = plans.mayBeDirect(graph, device);
    this.staleness = stalenessOf(graph);
    this.exact = mayBeDirect ? undefined : plans.exactFor(graph, roots, device);
    for (let root = 0; root < roots.length; root++) {
      const made = needsNewArray(roots[root]) ? this.newArrayFor(root, plans) : undefined;
      this.made.push(made);
      this.outputs.push(
        made
          ? { dtype: made.layout.dtype, shape: made.layout.shape, place: made.layout.whole, storage: made }
          : roots[root].target,
      );
    }
    this.direct = mayBeDirect ? plans.directFor(graph, roots, this.outputs) : undefined;
    this.slots = plans.slots;
    if (!this.direct) this.exact ??= plans.exactFor(graph, roots, device);
  }

  private newArrayFor(root: number, plans: Plans): Storage {
    const { graph, roots, exact } = this;
    const layout = exact
      ? (exact.results[root] as { layout: Layout }).layout
      : (plans.layoutsOfResults(graph, roots)[root] as Layout);
    const storage = newResult(this.team, layout, this.device);
    storage.halfAxis = roots[root].node.halfAxis;
    return storage;
  }

  private get detail(): Detail {
    const hash = this.team.size > 1 ? hashOfCall(this.graph, this.roots, this.outputs) : 0;
    return { hash, text: () => `with graph, arrays and values #${hash.toString(36).slice(0, 8)}` };
  }

  private bind(plan: DirectPlan, call: Call | undefined, wrote: boolean): Binding {
    const binder = new Binder(takeList(plan.doubles), this.team, this.name, call, plan.announcedDoubles);
    if (this.staleness) binder.decline(false);
    // A parcel leaves before the ranks agree, and so before a put may have landed.
    if (wrote && binder.sendsParcels) binder.decline();
    const binding = new Binding(binder, plan, this.slots, this.graph.nodes, this.outputs);
    binding.addCommands();
    return binding;
  }

  private resultsOf({ list, operands }: Binding): Results {
    const { made } = this;
    const { values } = this.direct as DirectPlan;
    const results: Results = [];
    for (let root = 0; root < made.length; root++) {
      const site = values[root];
      results.push(site ? operands.valueOf(site) : made[root]);
    }
    giveBack(list);
    return results;
  }

  private get isReady(): boolean {
    const { team, graph, roots, direct } = this;
    if (
      !direct ||
      direct.hasPasses ||
      this.staleness ||
      graph.largest > MOST_TRIED_ELEMENTS ||
      !team.isIdle ||
      team.job.remote.busy
    )
      return false;
    for (let i = 0; i < graph.storages.length; i++) if (!isSettled(graph.storages[i], false)) return false;
    for (let root = 0; root < roots.length; root++) {
      const { target } = roots[root];
      if (target && !isSettled(target.storage, true)) return false;
    }
    return true;
  }

  /** Gives the results if the evaluation has run to its end without waiting. Otherwise it must be entered at once. */
  tryAtOnce(): Results | undefined {
    if (!this.isReady) return undefined;
    const { team, name, roots } = this;
    const call = team.size > 1 ? team.trialCall(name, this.detail) : undefined;
    const binding = this.bind(this.direct as DirectPlan, call, false);
    const { list } = binding;
    const stop = call ? advanceAmong(list, team.runtime, mayMeetNatively(list, call)) : advance(list);
    if (stop !== KIND.end) return void (this.trial = { call, binding, stop });
    team.countDone();
    for (let root = 0; root < roots.length; root++) {
      const { target } = roots[root];
      target?.storage.noteWrite(name, target.place);
    }
    if (call) countFinished(this.graph.storages, this.made);
    return this.resultsOf(binding);
  }

  private errorOf({ at, value }: FailedCheck): Error {
    const { errorOf, site } = (this.graph.nodes[at] as NodeOf<'map'>).requirement as Requirement;
    return atSite(errorOf(value), site);
  }

  /** Nothing, if a rank has declined. */
  private async runDirect(plan: DirectPlan, call: Call, wrote: boolean): Promise<Results | undefined> {
    const { trial, team } = this;
    if (trial?.call) call.continueFrom(trial.call);
    if (team.size === 1) await call.combine();
    if (team.size === 1 && this.staleness) return undefined;
    const binding = trial?.binding ?? this.bind(plan, team.size > 1 ? call : undefined, wrote);
    if (await runList(binding.list, call, binding.binder.entry, trial?.stop)) return this.resultsOf(binding);
    const { failure } = binding;
    giveBack(binding.list);
    if (failure) throw this.errorOf(failure);
    return undefined;
  }

  private async runExact(call: Call): Promise<Results> {
    const { team, graph, device, staleness, made } = this;
    await call.combine({ flag: !!staleness });
    if (call.flagged) throw await staleError(call, graph, staleness);
    const plan = this.exact ?? plansOf(team).exactFor(graph, this.roots, device);
    if (device === HOST) expectReuse(plan.peakBytes + plan.resultBytes);
    try {
      const values = await new Run(call, team, device, graph.nodes, this.outputs).all(plan);
      return values.map((value, root) => made[root] ?? value);
    } catch (error) {
      throw error instanceof FailedCheck ? this.errorOf(error) : error;
    }
  }

  /** The evaluation as the body of a collective. */
  get asPrologue(): Prologue & { run: (call: Call, wrote: boolean) => Promise<Results> } {
    const { team, graph, outputs, direct, exact, detail } = this;
    const uses: Use[] = [
      ...graph.arrays.map(({ view }) => reading(view)),
      ...outputs.filter((view) => view !== undefined),
    ];
    const run = async (call: Call, wrote: boolean): Promise<Results> =>
      (direct && (await this.runDirect(direct, call, wrote))) ?? this.runExact(call);
    // Passes keep workspaces, so a team's evaluations that have any run one at a time.
    const exclusive = (direct ?? exact)?.hasPasses ? [workspacesOf(team)] : [];
    return { team, uses: uses.filter(({ storage }) => !storage.isFreed), detail, run, exclusive };
  }

  async enter(): Promise<Results> {
    const { team, uses, detail, run, exclusive } = this.asPrologue;
    try {
      return await onArrays(team, this.name, uses, run, detail, exclusive);
    } catch (error) {
      for (const storage of this.made) storage?.free();
      throw error;
    }
  }
}

/** The results, or a promise of them if there is anything to wait for. It may throw at once. */
export function startEvaluation(name: string, roots: readonly Root[]): Results | Promise<Results> {
  const graph = survey(roots);
  const team = graph.team ?? worldOnceJoined();
  if (team instanceof Promise) return team.then(() => startEvaluation(name, roots));
  const evaluation = new Evaluation(name, graph, roots, team);
  return evaluation.tryAtOnce() ?? evaluation.enter();
}

export async function evaluate(name: string, roots: readonly Root[]): Promise<Results> {
  const results = startEvaluation(name, roots);
  return results instanceof Promise ? results : resolvedInTurn(results);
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
  if (team instanceof Promise) return team.then(() => withArraysFor(name, nodes, use));
  const evaluation = new Evaluation(name, graph, roots, team);
  const arrays = evaluation.made as Storage[];
  const prologue = evaluation.asPrologue;
  for (const storage of arrays) storage.prologue = prologue;
  try {
    return await use(arrays);
  } finally {
    for (const storage of arrays) storage.free();
  }
}
