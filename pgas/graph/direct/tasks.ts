// The tasks of a direct plan: where each kept node lies, and which ranks compute it.
import type { Communicator } from '../../../src/comm/communicator.js';
import { signedItem } from '../../../src/memory/items.js';
import { readsInPlace } from '../../binding/binder.js';
import { type Dtype, ITEMS } from '../../layout/dtypes.js';
import type { View } from '../../moves/view.js';
import { isAccumulated, type Vertex, type Vertices } from '../fusion.js';
import type { Node, NodeOf } from '../node.js';
import { type Root, SIZE_CLASS, sizeClassOf, spreadAxesOf } from '../survey.js';
import { readsOf, storeIntoTargets, type Task as AnyTask, type TaskMaker } from '../tasks.js';
import { isReshape } from '../views.js';
import type { Site, Step } from './types.js';

export interface Task extends AnyTask<Site> {
  /** Of a join, the input that it stores. */
  part?: { join: Vertex; input: number };
  runBy: Step['runBy'];
  /** The node whose shape its loop has. */
  domain: Vertex;
  /** For `owners`, the array. */
  anchor?: Site;
}

/** What a plan may know of a call, beside its graph. */
export interface Circumstances {
  team: Communicator;
  roots: readonly Root[];
  /** The target or the new array of each root that has one. */
  outputs: readonly (View | undefined)[];
  /** For each root, the first whose array has the same owners. */
  ownerClasses: number[];
}

export function siteOf(kind: Site['kind'], id: number, number: number, dtype: Dtype, view?: View, root?: number): Site {
  const isSpread = !!view && view.storage.layout.pieces.spreadAxes.length > 0;
  return {
    kind,
    family: view && kind !== 'new' ? view.storage.usage.family : undefined,
    id,
    number,
    root,
    dtype,
    item: signedItem(ITEMS[dtype]),
    isSpread,
    spreadAxes: isSpread ? spreadAxesOf(view) : 0,
    isReshaped: false,
    isShared: false,
    place: 0,
  };
}

/** Every rank makes a small sum for itself, unless many ranks would all have to send each other its terms. */
const isWorthSplitting = ({ size }: Node, team: Communicator): boolean =>
  sizeClassOf(size) > SIZE_CLASS.small || (team.size > 2 && !readsInPlace(team));

export class TaskList implements TaskMaker<Site, Task> {
  readonly tasks: Task[] = [];
  readonly sites: Site[] = [];
  readonly locations = new Map<Vertex, Site>();
  /** Of each root. */
  readonly results: Site[] = [];
  private readonly isAlone: boolean;
  /** The inputs of passes that are copies of their own. */
  readonly copies = new Set<Site>();

  constructor(
    private readonly circumstances: Circumstances,
    { vertices, ends }: Vertices,
    staged: ReadonlySet<number>,
  ) {
    const { team, roots, outputs } = circumstances;
    this.isAlone = team.size === 1;
    for (const vertex of vertices) {
      const { node } = vertex;
      if (node.kind === 'array' || node.kind === 'constant') this.give(vertex, staged.has(vertex.number));
      else if (vertex.isKept) this.keep(vertex, ends);
    }
    const pending: { target: Site; vertex: Vertex }[] = [];
    for (const [root, vertex] of ends.entries()) {
      if (this.results[root]) continue;
      const kept = outputs[root] ? undefined : this.locations.get(vertex);
      const site = (this.results[root] =
        kept && kept.kind !== 'given' ? kept : outputs[root] ? this.outputOf(vertex, root) : this.temporary(vertex));
      if (roots[root].target) pending.push({ target: site, vertex });
      else if (site !== kept) this.store(vertex, site);
    }
    storeIntoTargets<Site, Task>(
      this,
      pending,
      pending.map(({ target }) => target.family),
    );
    this.followReaders();
  }

  private addSite(kind: Site['kind'], { number, node }: Vertex, view?: View, root?: number): Site {
    const site = siteOf(kind, this.sites.length, number, node.dtype, view, root);
    this.sites.push(site);
    return site;
  }

  private outputOf(vertex: Vertex, root: number): Site {
    const { roots, outputs } = this.circumstances;
    return this.addSite(roots[root].target ? 'target' : 'new', vertex, outputs[root], root);
  }

  private temporary(vertex: Vertex, mostForEach = SIZE_CLASS.replicated): Site {
    const site = this.addSite(isAccumulated(vertex.node) && vertex.node.shape.length === 0 ? 'total' : 'new', vertex);
    site.isShared = !this.isAlone && sizeClassOf(vertex.node.size) > mostForEach;
    return site;
  }

  temporaryFor({ vertex }: Pick<Task, 'vertex'>): Site {
    return Object.assign(this.temporary(vertex), { kind: 'new' });
  }

  private give(vertex: Vertex, isStaged: boolean): void {
    const { node } = vertex;
    const given = isStaged ? { ...vertex } : vertex;
    this.locations.set(given, this.addSite('given', vertex, node.kind === 'array' ? node.view : undefined));
    if (isStaged) this.locations.set(vertex, this.store(given, this.temporary(vertex)).location);
  }

  private add(task: Omit<Task, 'runBy' | 'domainKey'>, isLarge = false): Task {
    const { location, domain } = task;
    const runBy = location.isSpread
      ? 'owners'
      : location.isShared || (isLarge && location.root === undefined)
        ? 'split'
        : 'all';
    const owners = location.isSpread ? this.circumstances.ownerClasses[location.root as number] : '';
    const whole: Task = {
      ...task,
      runBy,
      domainKey: `${runBy}${owners} ${domain.node.shape.join()}`,
      anchor: location.isSpread ? location : undefined,
    };
    this.tasks.push(whole);
    return whole;
  }

  store(vertex: Vertex, location: Site, part?: Task['part'], computes = !this.locations.has(vertex)): Task {
    const reads = readsOf(vertex, computes, this.locations);
    return this.add({
      role: 'store',
      vertex,
      domain: vertex,
      location,
      part,
      reads,
      inputs: [],
      computes,
      weight: computes ? vertex.fused : 1,
    });
  }

  /** A pass that a rank runs alone needs each input in one piece of its own memory. */
  private inputOf({ node }: Vertex, input: Vertex, place: number): Site {
    const site = this.locations.get(input);
    const { factorAxes, packedInputs } = node as NodeOf<'pass'>;
    if (
      site &&
      (factorAxes || (input.node.kind === 'array' && site.kind === 'given' ? packedInputs?.[place] : !site.isShared))
    )
      return site;
    const copy = this.store(input, this.temporaryFor({ vertex: input })).location;
    this.copies.add(copy);
    return copy;
  }

  /** On one rank, such a node is the same memory. */
  private isReshapeOf({ node, inputs, isKept }: Vertex, input: Vertex): boolean {
    return this.isAlone && isReshape(node) && !isKept && inputs[0] === input;
  }

  private keep(vertex: Vertex, ends: Vertex[]): void {
    const { node, inputs, readers } = vertex;
    const { team, roots, outputs } = this.circumstances;
    const isProduct = node.kind === 'pass' && !!node.factorAxes;
    const isSummed = isProduct || isAccumulated(node);
    const isSmall = sizeClassOf(node.size) === SIZE_CLASS.small;
    // Ranks merge their shares of a small result as doubles. Only products are summed in single precision.
    const maySplit = isSummed && !(isSmall && ITEMS[node.dtype].element === 'f32');
    const isLarge = !this.isAlone && maySplit && inputs.some((input) => isWorthSplitting(input.node, team));
    // Among ranks, a new array is written at once only by its owners, and only if nothing else reads it.
    const mayBeResult =
      this.isAlone ||
      (readers.length === 0 &&
        ends.indexOf(vertex) === ends.lastIndexOf(vertex) &&
        (isSummed ? !(isSmall && isLarge) : node.kind !== 'pass'));
    const root =
      mayBeResult && node.shape.length > 0
        ? ends.findIndex(
            (end, i) => (end === vertex || this.isReshapeOf(end, vertex)) && outputs[i] && !roots[i].target,
          )
        : -1;
    const location =
      root < 0
        ? this.temporary(vertex, isLarge ? SIZE_CLASS.small : SIZE_CLASS.replicated)
        : this.outputOf(vertex, root);
    if (root >= 0) this.results[root] = location;
    location.isReshaped = root >= 0 && ends[root] !== vertex;
    if (node.kind === 'pass') {
      const sites = inputs.map((input, place) => this.inputOf(vertex, input, place));
      const reads = new Map(sites.map((site) => [site, false]));
      this.add(
        { role: 'pass', vertex, domain: vertex, location, reads, inputs: sites, computes: true, weight: 0 },
        isLarge,
      );
    } else if (node.kind === 'join')
      for (const [input, part] of inputs.entries()) this.store(part, location, { join: vertex, input });
    else if (isSummed) {
      const [domain] = inputs;
      const reads = readsOf(domain, false, this.locations);
      this.add(
        { role: 'reduce', vertex, domain, location, reads, inputs: [], computes: true, weight: domain.weight },
        isLarge,
      );
    } else this.store(vertex, location);
    this.locations.set(vertex, location);
  }

  /** A temporary that only the owners of one array read, and only at their own indices, is computed by those. */
  private followReaders(): void {
    if (this.isAlone) return;
    for (const task of this.tasks.toReversed()) {
      const { role, part, location } = task;
      if (role !== 'store' || part || location.root !== undefined || this.results.includes(location)) continue;
      const readers = this.tasks.filter(({ reads }) => reads.has(location));
      const [first] = readers;
      const areAlike = readers.every(
        (one) => one.role === 'store' && !one.part && one.reads.get(location) && one.domainKey === first.domainKey,
      );
      if (first?.runBy === 'owners' && areAlike)
        Object.assign(task, { runBy: 'owners', domainKey: first.domainKey, anchor: first.anchor });
    }
  }
}
