// The tasks of an exact plan, whose locations and loops have layouts.
import type { Communicator } from '../../../src/comm/communicator.js';
import { type Dtype, isInteger } from '../../layout/dtypes.js';
import type { Layout } from '../../layout/layout.js';
import { type Place, wholeOf } from '../../layout/place.js';
import { haveSameStretches } from '../../layout/reshaping.js';
import { ownersOf } from '../../layout/sections.js';
import { slicePlace } from '../../layout/slicing.js';
import { blockLayout, replicatedLayout } from '../../layout/templates.js';
import { isWhole, type View } from '../../moves/view.js';
import { isAccumulated, type Vertex, type Vertices } from '../fusion.js';
import { type NodeOf, sizeOf } from '../node.js';
import { defaultLayout, temporaryLayout } from '../owners.js';
import type { Root } from '../survey.js';
import { readsOf, storeIntoTargets, type Task as AnyTask, type TaskMaker } from '../tasks.js';
import { isReshape } from '../views.js';

/** Where values are found at run time. */
export type Location =
  /** An array or a constant of the graph, by its number in the survey. */
  | { kind: 'given'; number: number; layout: Layout; family?: object }
  /** The target of a root. */
  | { kind: 'target'; root: number; layout: Layout; place: Place; family: object }
  /** A temporary, or the new array of a root. */
  | { kind: 'new'; layout: Layout; root?: number }
  /** A floating reduction of all elements, which every rank gets as a number. */
  | { kind: 'total'; dtype: Dtype };

export interface Task extends AnyTask<Location> {
  part?: Place;
  /** The owners of its loop's indices. */
  domain: Layout;
}

export interface Tasks {
  /** In an order that they can run in, with those that write targets last. */
  tasks: Task[];
  /** Of the vertices that are given or kept. */
  locations: Map<Vertex, Location>;
  /** Of each root. */
  results: Location[];
}

class TaskList implements Tasks, TaskMaker<Location, Task> {
  readonly tasks: Task[] = [];
  readonly locations = new Map<Vertex, Location>();
  readonly results: Location[] = [];
  /** What passes read, by its vertex and its layout. */
  private readonly copies = new Map<string, Location>();

  constructor(private readonly team: Communicator) {}

  layoutOf(vertex: Vertex, isResult = false): Layout {
    const { owners, node } = vertex;
    return owners?.with(node.dtype) ?? (isResult ? defaultLayout : temporaryLayout)(this.team, node);
  }

  temporaryFor({ domain, vertex }: Task): Location {
    return { kind: 'new', layout: domain.with(vertex.node.dtype) };
  }

  store(vertex: Vertex, given: Location, part?: Place, computes = !this.locations.has(vertex)): Task {
    const location = given as Exclude<Location, { kind: 'total' }>;
    const place = part ?? (location.kind === 'target' ? location.place : wholeOf(location.layout));
    const domain = ownersOf(location.layout, place) ?? blockLayout(this.team, vertex.node.dtype, vertex.node.shape);
    const task: Task = {
      role: 'store',
      vertex,
      location,
      part,
      domain,
      domainKey: domain.ownership,
      reads: readsOf(vertex, computes, this.locations),
      inputs: [],
      computes,
      weight: computes ? vertex.fused : 1,
    };
    this.tasks.push(task);
    return task;
  }

  /** The layout in which a reshape's input has the bytes that the reshape has in this one, if storing that is no more work. */
  private layoutBeforeReshape({ node, inputs: [input], isKept }: Vertex, layout: Layout): Layout | undefined {
    if (isKept || !isReshape(node)) return undefined;
    // A reshape that only splits axes fuses with the work before it. One that merges them divides each index.
    if ((node as NodeOf<'view'>).mergesInPlace === undefined && !this.locations.has(input)) return undefined;
    const before = this.layoutOf(input);
    return haveSameStretches(before, layout) ? before : undefined;
  }

  /** The vertex in memory of this layout, or with the same bytes: where it is, if that will do. */
  private inLayout(vertex: Vertex, layout: Layout): Location {
    const before = this.layoutBeforeReshape(vertex, layout);
    if (before) return this.inLayout(vertex.inputs[0], before);
    const location = this.locations.get(vertex);
    const { node } = vertex;
    if (
      location &&
      location.kind !== 'total' &&
      location.layout.key === layout.key &&
      (node.kind !== 'array' || isWhole(node.view))
    )
      return location;
    const key = `${vertex.number} ${layout.key}`;
    if (!this.copies.has(key)) this.copies.set(key, this.store(vertex, { kind: 'new', layout }).location);
    return this.copies.get(key) as Location;
  }

  keep(vertex: Vertex, location: Exclude<Location, { kind: 'total' | 'given' }>): void {
    const { node, inputs, pass } = vertex;
    let kept: Location = location;
    if (pass) {
      const locations = inputs.map((input, i) => this.inLayout(input, pass.inputs[i]));
      this.tasks.push({
        role: 'pass',
        vertex,
        location,
        domain: pass.output,
        domainKey: '',
        reads: new Map(locations.map((one) => [one, false])),
        inputs: locations,
        computes: true,
        weight: 0,
      });
    } else if (node.kind === 'join') {
      for (const [i, input] of inputs.entries()) {
        const entries = (node.numbers as number[])
          .slice(i * node.shape.length, (i + 1) * node.shape.length)
          .map((start, axis) => [start, start + input.node.shape[axis]]);
        if (sizeOf(input.node) > 0) this.store(input, location, slicePlace(wholeOf(location.layout), entries));
      }
    } else if (isAccumulated(node)) {
      const [input] = inputs;
      if (node.shape.length === 0 && !isInteger(node.dtype)) kept = { kind: 'total', dtype: node.dtype };
      // Where no array decides, the ranks share the work.
      const domain = input.owners ?? this.layoutOf(input);
      this.tasks.push({
        role: 'reduce',
        vertex,
        location: kept,
        domain,
        domainKey: domain.ownership,
        reads: readsOf(input, false, this.locations),
        inputs: [],
        computes: true,
        weight: input.weight,
      });
    } else this.store(vertex, location);
    this.locations.set(vertex, kept);
  }
}

const targetOf = ({ storage, place }: View, root: number): Extract<Location, { kind: 'target' }> => ({
  kind: 'target',
  root,
  layout: storage.layout,
  place,
  family: storage.usage,
});

export const familyOf = (location: Location): object | undefined =>
  'family' in location ? location.family : undefined;

export function tasksOf({ vertices, ends }: Vertices, roots: readonly Root[], team: Communicator): Tasks {
  const list = new TaskList(team);
  const targets = roots.map(({ target }, root) => target && targetOf(target, root));
  const read = new Set(vertices.flatMap(({ node }) => (node.kind === 'array' ? node.view.storage.usage : [])));
  const written = targets.flatMap((target) => target?.family ?? []);

  /** A pass may write a whole target at once, if nothing else uses that. */
  const isDirect = (vertex: Vertex, root: number): boolean => {
    const { target } = roots[root];
    const isAlone =
      !!target &&
      !read.has(target.storage.usage) &&
      written.filter((family) => family === target.storage.usage).length === 1;
    return isAlone && isWhole(target) && vertex.pass?.output.key === target.storage.layout.key;
  };

  for (const vertex of vertices) {
    const { node, number } = vertex;
    if (node.kind === 'array')
      list.locations.set(vertex, {
        kind: 'given',
        number,
        layout: node.view.storage.layout,
        family: node.view.storage.usage,
      });
    if (node.kind === 'constant')
      list.locations.set(vertex, { kind: 'given', number, layout: replicatedLayout(team, node.dtype, node.shape) });
    if (!vertex.isKept) continue;
    const root = ends.findIndex(
      (end, i) => end === vertex && (targets[i] ? isDirect(vertex, i) : node.shape.length > 0),
    );
    list.keep(
      vertex,
      targets[root] ?? { kind: 'new', layout: list.layoutOf(vertex, root >= 0), root: root < 0 ? undefined : root },
    );
    if (root >= 0) list.results[root] = list.locations.get(vertex) as Location;
  }

  for (const [root, vertex] of ends.entries()) {
    if (targets[root] || list.results[root]) continue;
    const location = list.locations.get(vertex);
    const { dtype, shape } = vertex.node;
    const isArray = shape.length > 0 || roots[root].isArray;
    const made: Location = isArray
      ? { kind: 'new', layout: list.layoutOf(vertex, true), root }
      : { kind: 'new', layout: replicatedLayout(team, dtype, shape) };
    list.results[root] = location?.kind === 'total' && !isArray ? location : list.store(vertex, made).location;
  }

  const pending = targets.flatMap((target, root) =>
    target && !list.results[root] ? [{ target, vertex: ends[root] }] : [],
  );
  storeIntoTargets<Location, Task>(list, pending, written);
  return list;
}
