// An evaluation is one collective. It finds its plan, binds it, and runs the commands. If nothing has to wait, all of that
// is over before the call returns.
import type { Call, Detail } from '../../src/comm/call.js';
import type { Communicator } from '../../src/comm/communicator.js';
import { profile } from '../../src/comm/profile.js';
import type { Device } from '../../src/device/device.js';
import { chooseDevice, HOST } from '../../src/device/devices.js';
import { expectReuse } from '../../src/memory/allocator.js';
import { memoize } from '../../src/support/cache.js';
import { resolvedInTurn } from '../../src/support/event-loop.js';
import { formatShape, show } from '../../src/support/format.js';
import { readsInPlace } from '../binding/binder.js';
import type { Layout } from '../layout/layout.js';
import { FailedCheck } from '../loops/forall/run.js';
import { worldOnceJoined } from '../moves/current-world.js';
import { onArrays, type Prologue, reading, type Use } from '../moves/queue.js';
import type { Storage } from '../moves/storage.js';
import { checkOneDevice, type View } from '../moves/view.js';
import type { StoppedList } from './direct/native.js';
import { DirectRun } from './direct/run.js';
import type { Plan } from './exact/plan.js';
import { Run } from './exact/run.js';
import type { Node, NodeOf, Requirement } from './node.js';
import { needsNewArray, plansOf } from './plans.js';
import { hashOfRecording, record } from './recording.js';
import { atSite, staleError, type Staleness, stalenessOf } from './staleness.js';
import { type Root, rootOf, survey, type Survey } from './survey.js';
import { type Begun, type Made, newArraysFor, outputsOf, recordNewArrays, type Results, tryAtOnce } from './trial.js';

/** Beyond these, a move is worth planning for its extents. */
const SMALL_MOVE_BYTES = { inPlace: 2 ** 20, sent: 2 ** 15 };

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

/** Of an evaluation's results and of its numbers, where ranks disagree. */
const MOST_SHOWN = 6;

class GraphDetail implements Detail {
  constructor(
    readonly hash: number,
    private readonly roots: readonly Root[],
    private readonly nodes: readonly Node[],
  ) {}

  text(): string {
    const results = this.roots.slice(0, MOST_SHOWN).map(({ node }) => `${node.dtype} ${formatShape(node.shape)}`);
    const numbers = this.nodes.flatMap((node) => (node.kind === 'scalar' && !node.mayDiffer ? show(node.value) : []));
    const given =
      numbers.length && numbers.length <= MOST_SHOWN
        ? `of the ${numbers.length > 1 ? 'numbers' : 'number'} ${numbers.join(', ')}, `
        : '';
    return `for ${results.join(', ')}, ${given}with graph, arrays and values #${this.hash.toString(36).slice(0, 8)}`;
  }
}

class Evaluation {
  /** The new array of each root that gets one. */
  readonly made: Made;
  /** The target or the new array of each root that has one. */
  private readonly outputs: (View | undefined)[];
  private readonly device: Device;
  private readonly staleness: Staleness | undefined;
  private readonly direct: DirectRun | undefined;
  private exact: Plan | undefined;

  private readonly detail: Detail;

  /** It reads its operands as they are now, and must follow the graph's survey at once. */
  constructor(
    private readonly name: string,
    private readonly graph: Survey,
    private readonly roots: readonly Root[],
    readonly team: Communicator,
    { made, stopped }: Begun = {},
  ) {
    const plans = plansOf(team);
    const device = (this.device = deviceFor(name, graph));
    const mayBeDirect = plans.mayBeDirect(graph, device);
    this.staleness = stalenessOf(graph);
    const exact = (this.exact = mayBeDirect ? undefined : plans.exactFor(graph, roots, device));
    const layoutsOf = (): (Layout | undefined)[] =>
      exact?.results.map((result) => (result as { layout?: Layout } | undefined)?.layout) ??
      plans.layoutsOfResults(graph, roots);
    this.made = made ?? (roots.some(needsNewArray) ? newArraysFor(team, roots, layoutsOf(), device) : []);
    this.outputs = outputsOf(roots, this.made);
    const plan = mayBeDirect ? plans.directFor(graph, roots, this.outputs) : undefined;
    this.direct = plan && new DirectRun(name, team, plan, plans.slots, graph.nodes, this.outputs, stopped);
    if (!this.direct) this.exact ??= plans.exactFor(graph, roots, device);
    if (team.size > 1) recordNewArrays(record(roots), this.made);
    this.detail = new GraphDetail(team.size > 1 ? hashOfRecording() : 0, roots, graph.nodes);
  }

  private resultsOf(direct: DirectRun): Results {
    const results = this.roots.map((_, root) => (direct.plan.values[root] ? direct.valueOf(root) : this.made[root]));
    direct.release();
    return results;
  }

  private async run(call: Call, wrote: boolean): Promise<Results> {
    const { direct } = this;
    try {
      if (direct && (await direct.finish(call, wrote, !!this.staleness))) return this.resultsOf(direct);
      return await this.runExact(call);
    } catch (error) {
      if (!(error instanceof FailedCheck)) throw error;
      const { errorOf, site } = (this.graph.nodes[error.check.at] as NodeOf<'map'>).requirement as Requirement;
      throw atSite(errorOf(error.value), site);
    }
  }

  private async runExact(call: Call): Promise<Results> {
    const { team, graph, device, staleness, made } = this;
    await call.combine({ flag: !!staleness });
    if (call.flagged) throw await staleError(call, graph, staleness);
    const plan = this.exact ?? plansOf(team).exactFor(graph, this.roots, device);
    if (device === HOST) expectReuse(plan.peakBytes + plan.resultBytes);
    const values = await new Run(call, team, device, graph.nodes, this.outputs).all(plan);
    return values.map((value, root) => made[root] ?? value);
  }

  /** The evaluation as the body of a collective. */
  get asPrologue(): Prologue & { run: (call: Call, wrote: boolean) => Promise<Results> } {
    const { team, graph, outputs, direct, exact, detail } = this;
    const uses: Use[] = [
      ...graph.arrays.map(({ view }) => reading(view)),
      ...outputs.filter((view) => view !== undefined),
    ];
    const run = (call: Call, wrote: boolean): Promise<Results> => this.run(call, wrote);
    // Passes keep workspaces, so a team's evaluations that have any run one at a time.
    const exclusive = (direct?.plan ?? exact)?.hasPasses ? [workspacesOf(team)] : [];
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

function enter(name: string, roots: readonly Root[], begun?: Begun): Promise<Results> {
  const graph = survey(roots);
  const team = graph.team ?? worldOnceJoined();
  if (team instanceof Promise) return team.then(() => startEvaluation(name, roots));
  return new Evaluation(name, graph, roots, team, begun).enter();
}

/** The results, or a promise of them if there is anything to wait for. It goes on with a list that has `stopped`, and may throw at once. */
export function startEvaluation(
  name: string,
  roots: readonly Root[],
  stopped?: StoppedList,
): Results | Promise<Results> {
  const outcome = stopped ? { stopped } : tryAtOnce(name, roots);
  return Array.isArray(outcome) ? outcome : enter(name, roots, outcome);
}

/** The same for an assignment that has a quicker way for large or unusual arrays. Nothing, if it should take that. */
export function assignIfSmall(
  name: string,
  target: View,
  source: Node,
  { storage }: View,
): Results | Promise<Results> | undefined {
  const { team, device, layout } = target.storage;
  const roots = [rootOf(source, target)];
  const mostBytes = readsInPlace(team)
    ? SMALL_MOVE_BYTES.inPlace
    : Math.min(SMALL_MOVE_BYTES.sent, team.runtime.topology.eagerBytes);
  if (source.size * layout.itemBytes > mostBytes || storage.device !== device) return undefined;
  const outcome = tryAtOnce(name, roots);
  if (Array.isArray(outcome)) return outcome;
  return outcome.stopped || plansOf(team).mayBeDirect(survey(roots), device) ? enter(name, roots, outcome) : undefined;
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
  profile?.begin();
  const roots = nodes.map((node) => rootOf(node, undefined, true));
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
