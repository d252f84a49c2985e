// What an evaluation must do: a task for each node that is kept, and for each result.
import type { Communicator } from '../../src/comm/communicator.js';
import { sameList, sum } from '../../src/support/lists.js';
import { isInteger, type Dtype } from '../layout/dtypes.js';
import type { Layout } from '../layout/layout.js';
import { wholeOf, type Place } from '../layout/place.js';
import { ownersOf } from '../layout/sections.js';
import { slicePlace } from '../layout/slicing.js';
import { blockLayout, replicatedLayout } from '../layout/templates.js';
import type { Storage } from '../moves/storage.js';
import { isWhole, type View } from '../moves/view.js';
import { isWrittenOut, type Vertex } from './fusion.js';
import { sizeOf } from './node.js';
import { defaultLayout, temporaryLayout } from './owners.js';
import type { Root } from './survey.js';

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

export interface Task {
  /** Stores a vertex's values, reduces those of its input, or runs its pass. */
  role: 'store' | 'reduce' | 'pass';
  vertex: Vertex;
  location: Location;
  /** Set if it stores into only this part of its location. */
  part?: Place;
  /** The owners of its loop's indices. */
  domain: Layout;
  /** What it reads, and whether only at the loop's own index. A pass lists its inputs in order. */
  reads: Map<Location, boolean>;
  inputs: Location[];
  /** Whether it computes its vertex, rather than copy it from where another task has. */
  computes: boolean;
  /** The nodes in its loop. */
  weight: number;
}

export interface Tasks {
  /** In an order that they can run in, with those that write targets last. */
  tasks: Task[];
  /** Of the vertices that are given or kept. */
  locations: Map<Vertex, Location>;
  /** Of each root. */
  results: Location[];
}

class TaskList implements Tasks {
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

  private readsOf(start: Vertex, computes: boolean): Task['reads'] {
    const reads: Task['reads'] = new Map();
    const seen = [new Set<Vertex>(), new Set<Vertex>()];
    const visit = (vertex: Vertex, inPlace: boolean, isComputed = false): void => {
      const location = isComputed ? undefined : this.locations.get(vertex);
      if (location) return void reads.set(location, inPlace && (reads.get(location) ?? true));
      if (seen[Number(inPlace)].has(vertex)) return;
      seen[Number(inPlace)].add(vertex);
      for (const input of vertex.inputs)
        visit(input, inPlace && vertex.node.kind === 'map' && sameList(input.node.shape, vertex.node.shape));
    };
    visit(start, true, computes);
    return reads;
  }

  store(
    vertex: Vertex,
    location: Exclude<Location, { kind: 'total' }>,
    part?: Place,
    computes = !this.locations.has(vertex),
  ): Task {
    const place = part ?? (location.kind === 'target' ? location.place : wholeOf(location.layout));
    const domain = ownersOf(location.layout, place) ?? blockLayout(this.team, vertex.node.dtype, vertex.node.shape);
    const task: Task = {
      role: 'store',
      vertex,
      location,
      part,
      domain,
      reads: this.readsOf(vertex, computes),
      inputs: [],
      computes,
      weight: computes ? vertex.fused : 1,
    };
    this.tasks.push(task);
    return task;
  }

  /** The vertex in memory of this layout: where it is, if that will do. */
  private inLayout(vertex: Vertex, layout: Layout): Location {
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
        reads: new Map(locations.map((one) => [one, false])),
        inputs: locations,
        computes: true,
        weight: 0,
      });
    } else if (node.kind === 'join') {
      for (const [i, input] of inputs.entries()) {
        const entries = node.corners[i].map((start, axis) => [start, start + input.node.shape[axis]]);
        if (sizeOf(input.node) > 0) this.store(input, location, slicePlace(wholeOf(location.layout), entries));
      }
    } else if (node.kind === 'reduce' && !isWrittenOut(node)) {
      const [input] = inputs;
      if (node.shape.length === 0 && !isInteger(node.dtype)) kept = { kind: 'total', dtype: node.dtype };
      // Where no array decides, the ranks share the work.
      const domain = input.owners ?? this.layoutOf(input);
      this.tasks.push({
        role: 'reduce',
        vertex,
        location: kept,
        domain,
        reads: this.readsOf(input, false),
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

export function tasksOf(vertices: Vertex[], roots: readonly Root[], ends: Vertex[], team: Communicator): Tasks {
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

  // One loop computes all of its right sides before it stores any. Where the targets need several loops, a right side that
  // reads one of them goes through a temporary.
  const pending = targets.flatMap((target, root) =>
    target && !list.results[root] ? [{ target, vertex: ends[root] }] : [],
  );
  const stores = pending.map(({ target, vertex }) => list.store(vertex, target));
  const isOneLoop =
    stores.every(({ domain }) => domain.ownership === stores[0].domain.ownership) &&
    new Set(written).size === written.length &&
    sum(stores.map(({ weight }) => weight)) <= MAX_LOOP_WEIGHT;
  if (stores.length > 1 && !isOneLoop) {
    list.tasks.splice(-stores.length);
    const sources = stores.map(({ vertex, domain, reads }) => {
      if (![...reads.keys()].some((location) => written.includes(familyOf(location) as Storage['usage'])))
        return vertex;
      const copy = { ...vertex };
      list.locations.set(copy, list.store(vertex, { kind: 'new', layout: domain.with(vertex.node.dtype) }).location);
      return copy;
    });
    for (const [i, { target }] of pending.entries()) list.store(sources[i], target);
  }
  return list;
}

export const MAX_LOOP_WEIGHT = 512;
