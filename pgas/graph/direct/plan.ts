// Plans an evaluation by its structure alone.
import { Cache } from '../../../src/support/cache.js';
import { sum } from '../../../src/support/lists.js';
import { announcedDoubles, readsInPlace } from '../../binding/binder.js';
import { MAX_ELEMENTS } from '../../layout/shape.js';
import { decideWhatIsKept, type Vertex, verticesOf } from '../fusion.js';
import { type Index, loopIndices } from '../indices.js';
import type { NodeOf, Pass } from '../node.js';
import { schedule, type Stage } from '../schedule.js';
import { SlotTable } from '../sizes.js';
import { APART, relationToTargets, SIZE_CLASS, sizeClassOf, type Survey } from '../survey.js';
import { DirectWriter, reachOf, type Writing } from './kernels.js';
import { type Circumstances, type Task, TaskList } from './tasks.js';
import type { DirectPlan, Kernel, Reach, Site, Step, Wait } from './types.js';

/** Each array that ranks read in place adds a number for each rank to their first meeting. */
const MOST_ARRAYS_AMONG_RANKS = 1024;

/** A step, and the sites that it reaches at computed subscripts. */
interface Draft {
  step: Step;
  computed: Site[];
  lower?: () => Kernel;
}

const extentsOf = ({ slots }: Writing, { number, node }: Vertex): number[] =>
  node.shape.map((_, axis) => slots.slot('extent', number, axis).place);

function stepOf(kind: Step['kind'], { tasks, spent }: Stage<Task>, extents: number[]): Step {
  const name = [...new Set(tasks.map(({ vertex, computes }) => (computes ? vertex.node.name : 'copy')))].join(', ');
  return {
    kind,
    name,
    extents,
    runBy: tasks[0].runBy,
    anchor: undefined,
    unsplit: extents.map(() => false),
    reads: [],
    outputs: [],
    kernel: undefined,
    pass: undefined,
    isRedirected: false,
    mayFail: false,
    waitsFor: undefined,
    spent,
  };
}

function draftLoop(writing: Writing, stage: Stage<Task>, isRedirected = false): Draft {
  const writer = new DirectWriter(writing, stage, isRedirected);
  const lower = writer.writeKernel();
  const { reads, outputs, computes, mayFail, computedSites: computed } = writer;
  if (writer.readsWhatItAssigns && !isRedirected) return draftLoop(writing, stage, true);
  const isCopy = !computes && reads.length === 1 && outputs.length === 1 && stage.tasks.length === 1;
  const step = stepOf(isCopy ? 'copy' : 'loop', stage, extentsOf(writing, stage.tasks[0].domain));
  return { step: { ...step, reads, outputs, isRedirected, mayFail }, computed, lower: isCopy ? undefined : lower };
}

/** Its indices are those of the stack, if there is one, and then the row, the column and the inner index. */
function draftProduct(writing: Writing, stage: Stage<Task>): Draft {
  const [{ vertex, location, inputs }] = stage.tasks;
  const { factorAxes = [] } = vertex.node as NodeOf<'pass'>;
  const outer = extentsOf(writing, vertex);
  const depth = extentsOf(writing, vertex.inputs[0])[factorAxes[0][outer.length - 1]];
  const here = loopIndices(outer.length + 1);
  const [row, column, inner] = here.slice(-3);
  const stack = here.slice(0, -3);
  const reads = [
    [...stack, row, inner],
    [...stack, inner, column],
  ].map((indices: Index[], i) =>
    reachOf(
      inputs[i],
      indices.map((_, axis) => indices[factorAxes[i].indexOf(axis)]),
      writing.slots,
    ),
  );
  const output = { ...reachOf(location, here.slice(0, -1), writing.slots), operation: 'sum' as const };
  return { step: { ...stepOf('product', stage, [...outer, depth]), reads, outputs: [output] }, computed: [] };
}

function draftPass(writing: Writing, stage: Stage<Task>, copies: Set<Site>): Draft {
  const [{ vertex, location, inputs }] = stage.tasks;
  const pass = {
    number: vertex.number,
    inputs,
    spent: inputs.map((site) => copies.has(site)),
    known: new Cache<Pass>(64),
  };
  const outputs = [reachOf(location, loopIndices(vertex.node.shape.length), writing.slots)];
  return { step: { ...stepOf('pass', stage, extentsOf(writing, vertex)), pass, outputs }, computed: [] };
}

const followsAxis = ({ access }: Reach, axis: number): boolean =>
  access.some(({ terms }) => terms.some((term) => term.axis === axis));

function chooseRanks(step: Step, { anchor }: Task, writing: Writing): void {
  const { runBy, outputs, reads, extents } = step;
  if (runBy === 'owners')
    step.anchor =
      outputs.find(({ site }) => site === anchor) ??
      reachOf(anchor as Site, loopIndices(extents.length), writing.slots);
  // Ranks add up their own sums afterwards, but take no turns on one that they share.
  const inCommon = outputs.filter(({ operation, site }) => operation && (site.isShared || site.root !== undefined));
  step.unsplit = extents.map((_, axis) => inCommon.some((output) => !followsAxis(output, axis)));
  if (runBy !== 'split') return;
  const axesOf = (reach: Reach): number => extents.filter((_, axis) => followsAxis(reach, axis)).length;
  const maySplit = ({ site, access, wraps }: Reach): boolean =>
    site.isSpread &&
    !wraps &&
    access.every(({ terms }, d) => !(site.spreadAxes & (1 << d)) || !step.unsplit[terms.at(0)?.axis ?? -1]);
  step.anchor = reads
    .filter(maySplit)
    .sort((a, b) => axesOf(b) - axesOf(a))
    .at(0);
}

/** Whether the ranks meet at the end of a step anyway, to add up what they have found. */
export const mergesOutput = ({ runBy }: Step, { operation, site }: Step['outputs'][0]): boolean =>
  runBy === 'split' && operation !== undefined && !site.isShared;

/** Says before which steps the ranks must meet, and gives that for the end. */
function placeMeetings(drafts: Draft[], writing: Writing): Wait {
  const isAssigned = ({ kind, number }: Site): boolean => {
    const node = writing.nodes[number];
    return kind === 'given' && node.kind === 'array' && relationToTargets(node.view, writing.roots) !== APART;
  };
  const NOTHING = { shared: false, arrays: false, targets: false };
  // What other ranks may still be using.
  let open = NOTHING;
  for (const { step, computed } of drafts) {
    const read = [...step.reads.map(({ site }) => site), ...computed];
    const usesShared = [...read, ...step.outputs.map(({ site }) => site)].some(({ isShared }) => isShared);
    const assigns = !step.isRedirected && step.outputs.some(({ site }) => site.kind === 'target');
    // A pass may throw, which must find no rank still reading.
    if (open.shared && (usesShared || step.pass)) step.waitsFor = 'all';
    else if ((assigns && open.targets) || (step.pass && open.arrays)) step.waitsFor = 'readers';
    if (step.waitsFor) open = { ...NOTHING, shared: open.shared && step.waitsFor !== 'all' };
    const spread = read.filter(({ isSpread }) => isSpread);
    open = {
      shared: open.shared || usesShared,
      arrays: open.arrays || spread.length > 0,
      targets: open.targets || spread.some(isAssigned),
    };
    if (step.mayFail || step.outputs.some((output) => mergesOutput(step, output))) open = NOTHING;
    else if (step.isRedirected) open = { ...NOTHING, shared: open.shared };
  }
  return open.shared ? 'all' : open.arrays ? 'readers' : undefined;
}

/** It must follow the graph's survey at once. Nothing, if the graph needs temporaries that the ranks cannot share. */
export function directPlanOf(
  graph: Survey,
  circumstances: Circumstances,
  staged = new Set<number>(),
): DirectPlan | undefined {
  const { team, roots, outputs } = circumstances;
  const { nodes } = graph;
  if (team.size > 1 && graph.storages.length > MOST_ARRAYS_AMONG_RANKS) return undefined;
  const all = verticesOf(graph, roots, false);
  decideWhatIsKept(all, staged);
  const { tasks, sites, locations, results, copies } = new TaskList(circumstances, all, staged);
  const stages = schedule(tasks, results);
  const slots = new SlotTable();
  const indexBound = sizeClassOf(graph.largest) < SIZE_CLASS.huge ? 2 ** 24 : MAX_ELEMENTS;
  const writing: Writing = { ...circumstances, nodes, slots, locations, staged, indexBound };
  const stagedBefore = staged.size;
  const drafts = stages.map((stage) => {
    const [{ role, vertex }] = stage.tasks;
    if (role !== 'pass') return draftLoop(writing, stage);
    return (vertex.node as NodeOf<'pass'>).factorAxes
      ? draftProduct(writing, stage)
      : draftPass(writing, stage, copies);
  });
  if (staged.size > stagedBefore) return directPlanOf(graph, circumstances, staged);
  const shared = new Set(
    drafts.flatMap(({ step }) => step.outputs.map(({ site }) => site).filter(({ isShared }) => isShared)),
  );
  for (const { number } of shared)
    if (!readsInPlace(team) || sizeClassOf(nodes[number].size) > SIZE_CLASS.shared) return undefined;

  const guards: [number, number][] = [];
  for (const [i, { step, lower }] of drafts.entries()) {
    const [first, ...others] = stages[i].tasks;
    step.kernel = lower?.();
    chooseRanks(step, first, writing);
    for (const { domain } of others)
      for (const [axis, extent] of extentsOf(writing, domain).entries())
        if (extent !== step.extents[axis]) guards.push([extent, step.extents[axis]]);
  }
  const steps = drafts.map(({ step }) => step);
  const values = results.map((site, root) => (outputs[root] ? undefined : site));
  const announced = team.size > 1 ? announcedDoubles(team, graph.arrays.length, shared.size) : 0;
  const doublesOf = ({ kernel }: Step): number =>
    kernel ? kernel.settings.length + kernel.args.length + kernel.computed.length * team.size + 2 : 0;
  return {
    slots,
    guards,
    sites,
    steps,
    endsAfter: team.size > 1 ? placeMeetings(drafts, writing) : undefined,
    values,
    hasPasses: steps.some(({ pass }) => pass),
    needsAllRanks:
      steps.some(
        ({ runBy, pass, outputs }) =>
          runBy === 'split' || pass || outputs.some(({ site }) => site.root !== undefined && !site.isSpread),
      ) || values.some(Boolean),
    announcedDoubles: announced,
    doubles:
      announced + sum(steps.map(doublesOf)) + 2 * sites.filter(({ number }) => nodes[number].shape.length === 0).length,
  };
}
