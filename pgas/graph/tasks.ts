// What an evaluation must do: a task for each node that is kept, and for each result. A direct plan and an exact one each
// say more of where values lie, and of who runs a task.
import { sameList, sum } from '../../src/support/lists.js';
import type { Vertex } from './fusion.js';

/**
 * Where values are found at run time: in an array or a constant that is `given`, in the `target` of a root, in a `new`
 * temporary or result, or in the `total` of a reduction of all elements.
 */
export interface Location {
  kind: 'given' | 'target' | 'new' | 'total';
  /** Equal for arrays that share memory. */
  family?: unknown;
}

export interface Task<L extends Location = Location> {
  /** Stores a vertex's values, reduces those of its input, or runs its pass. */
  role: 'store' | 'reduce' | 'pass';
  vertex: Vertex;
  location: L;
  /** Set if it stores into only a part of its location. */
  part?: object;
  /** Equal for tasks whose loops have the same indices, run by the same ranks. */
  domainKey: string;
  /** What it reads, and whether only at the loop's own index. A pass lists its inputs in order. */
  reads: Map<L, boolean>;
  inputs: L[];
  /** Whether it computes its vertex, rather than copy it from where another task has. */
  computes: boolean;
  /** The nodes in its loop. */
  weight: number;
}

export const MAX_LOOP_WEIGHT = 512;

export function readsOf<L>(start: Vertex, computes: boolean, locations: Map<Vertex, L>): Map<L, boolean> {
  const reads = new Map<L, boolean>();
  const seen = [new Set<Vertex>(), new Set<Vertex>()];
  const visit = (vertex: Vertex, inPlace: boolean, isComputed = false): void => {
    const location = isComputed ? undefined : locations.get(vertex);
    if (location) return void reads.set(location, inPlace && (reads.get(location) ?? true));
    if (seen[Number(inPlace)].has(vertex)) return;
    seen[Number(inPlace)].add(vertex);
    for (const input of vertex.inputs)
      visit(input, inPlace && vertex.node.kind === 'map' && sameList(input.node.shape, vertex.node.shape));
  };
  visit(start, true, computes);
  return reads;
}

/** How a kind of plan makes its tasks. */
export interface TaskMaker<L extends Location, T extends Task<L>> {
  tasks: T[];
  locations: Map<Vertex, L>;
  /** Adds a task that stores a vertex. */
  store: (vertex: Vertex, location: L) => T;
  /** For the values of a task. */
  temporaryFor: (task: T) => L;
}

/**
 * One loop computes all of its right sides before it stores any. Where the targets need several loops, a right side that
 * reads one of them goes through a temporary. `written` are the families of all targets.
 */
export function storeIntoTargets<L extends Location, T extends Task<L>>(
  maker: TaskMaker<L, T>,
  pending: { target: L; vertex: Vertex }[],
  written: unknown[],
): void {
  const stores = pending.map(({ target, vertex }) => maker.store(vertex, target));
  const isOneLoop =
    stores.every(({ domainKey }) => domainKey === stores[0].domainKey) &&
    new Set(written).size === written.length &&
    sum(stores.map(({ weight }) => weight)) <= MAX_LOOP_WEIGHT;
  if (stores.length <= 1 || isOneLoop) return;
  maker.tasks.splice(-stores.length);
  const sources = stores.map((task) => {
    if (![...task.reads.keys()].some(({ family }) => written.includes(family))) return task.vertex;
    const copy = { ...task.vertex };
    maker.locations.set(copy, maker.store(task.vertex, maker.temporaryFor(task)).location);
    return copy;
  });
  for (const [i, { target }] of pending.entries()) maker.store(sources[i], target);
}

/** What `explain` says of a plan: some lines for each step, and a rank's memory. */
export interface Description {
  steps: string[][];
  peakBytes: number;
  resultBytes: number;
}
