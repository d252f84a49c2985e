// Plans an evaluation by its structure alone.
import { Cache } from '../../../src/support/cache.js';
import { readsInPlace } from '../../binding/binder.js';
import { MAX_ELEMENTS } from '../../layout/shape.js';
import { decideWhatIsKept, type Vertex, verticesOf } from '../fusion.js';
import { type Index, loopIndices } from '../indices.js';
import type { NodeOf, Pass } from '../node.js';
import { schedule, type Stage } from '../schedule.js';
import { SlotTable } from '../sizes.js';
import { APART, relationToTargets, SIZE_CLASS, sizeClassOf, type Survey } from '../survey.js';
import { DirectWriter, reachOf, type Writing } from './kernels.js';
import { emptyStep, planOfSteps } from './steps.js';
import { type Circumstances, type Task, TaskList } from './tasks.js';
import type { DirectPlan, Kernel, Reach, Site, Step } from './types.js';

/** Each array that ranks read in place adds a number for each rank to their first meeting. */
const MOST_ARRAYS_AMONG_RANKS = 1024;

interface Draft {
  step: Step;
  lower?: () => Kernel;
}

const extentsOf = ({ slots }: Writing, { number, node }: Vertex): number[] =>
  node.shape.map((_, axis) => slots.slot('extent', number, axis).place);

function stepOf(kind: Step['kind'], { tasks, spent }: Stage<Task>, extents: number[]): Step {
  const name = [...new Set(tasks.map(({ vertex, computes }) => (computes ? vertex.node.name : 'copy')))].join(', ');
  return { ...emptyStep(kind, name, extents, tasks[0].runBy), spent };
}

function draftLoop(writing: Writing, stage: Stage<Task>, isRedirected = false): Draft {
  const writer = new DirectWriter(writing, stage, isRedirected);
  const lower = writer.writeKernel();
  const { reads, outputs, computes, mayFail } = writer;
  if (writer.readsWhatItAssigns && !isRedirected) return draftLoop(writing, stage, true);
  const isCopy = !computes && reads.length === 1 && outputs.length === 1 && stage.tasks.length === 1;
  const step = stepOf(isCopy ? 'copy' : 'loop', stage, extentsOf(writing, stage.tasks[0].domain));
  return { step: { ...step, reads, outputs, isRedirected, mayFail }, lower: isCopy ? undefined : lower };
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
  return { step: { ...stepOf('product', stage, [...outer, depth]), reads, outputs: [output] } };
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
  return { step: { ...stepOf('pass', stage, extentsOf(writing, vertex)), pass, outputs } };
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
  function isAssigned({ kind, number }: Site): boolean {
    const node = nodes[number];
    return kind === 'given' && node.kind === 'array' && relationToTargets(node.view, roots) !== APART;
  }
  const values = results.map((site, root) => (outputs[root] ? undefined : site));
  return planOfSteps(
    drafts.map(({ step }) => step),
    { sites, slots, guards, values },
    { team, nodes, isAssigned },
  );
}
