// Decides which nodes get memory of their own. All others are computed within the loops that read them.
import type { Communicator } from '../../src/comm/communicator.js';
import type { Device } from '../../src/device/device.js';
import { product, sum } from '../../src/support/lists.js';
import { ITEMS } from '../layout/dtypes.js';
import { isWhole } from '../moves/view.js';
import {
  isWrittenOut,
  makeNode,
  type Node,
  type NodeOf,
  type Owners,
  type Pass,
  sizeOf,
  SMALL_ELEMENTS,
} from './node.js';
import { FUNCTION_COST } from './operators.js';
import { ownersOfNode, temporaryLayout } from './owners.js';
import type { Root, Survey } from './survey.js';

/** Costs are counted in additions. Reading a number from a large array takes about as long as this many. */
const LOAD_COST = 4;

/** A fused node has at most this many others within it, which also bounds how deep the compiler recurses. */
const MAX_FUSED = 128;

export interface Vertex {
  /** Its place in the survey. */
  number: number;
  node: Node;
  inputs: Vertex[];
  readers: Vertex[];
  owners: Owners;
  pass?: Pass;
  /** Set for a pass that has taken its reader's place. */
  isAbsorbed?: boolean;
  /** Whether it is computed once, into memory or a value. Arrays and constants are not. */
  isKept: boolean;
  /** What one element costs a reader, and the nodes that the reader's loop gains. */
  cost: number;
  weight: number;
  /** Of a node without axes: whether computing it calls a function. */
  isCostly?: boolean;
  /** The nodes in a loop that computes it. */
  fused: number;
}

const reducedCount = (node: NodeOf<'reduce'>): number => product(node.axes.map((axis) => node.inputs[0].shape[axis]));

/** Whether it is a reduction that needs a loop of its own. */
export const isAccumulated = (node: Node): boolean =>
  node.kind === 'reduce' && !isWrittenOut(node.inputs[0], node.axes);

const loadCost = (node: Node): number => (sizeOf(node) > SMALL_ELEMENTS ? LOAD_COST * ITEMS[node.dtype].parts : 0);

function keep(vertex: Vertex): void {
  Object.assign(vertex, { isKept: true, cost: loadCost(vertex.node), weight: 1 });
}

/** How often one reader needs each of a node's elements. */
function usesBy({ node: reader }: Vertex, node: Node): number {
  if (reader.kind === 'gather' && reader.inputs[0] === node) return 2;
  const broadcasts = reader.kind === 'map' || reader.kind === 'view' || reader.kind === 'gather';
  return broadcasts ? Math.max(1, sizeOf(reader) / sizeOf(node) || 1) : 1;
}

/** `uses` include those through views, which are never kept for their readers' sake. */
function isWorthKeeping({ node, cost }: Vertex, uses: number): boolean {
  if (node.shape.length === 0 || node.kind === 'view' || uses <= 1) return false;
  return (uses - 1) * cost > (uses + 2) * Math.max(1, loadCost(node));
}

/** The graph's vertices, and that of each root. */
export interface Vertices {
  vertices: Vertex[];
  ends: Vertex[];
}

/**
 * It must follow the graph's survey at once. Nodes that do the same with the same inputs become one vertex, but those
 * with slots only `isExact`, where their values are known to stay.
 */
export function verticesOf({ nodes }: Survey, roots: readonly Root[], isExact: boolean): Vertices {
  const vertices: Vertex[] = [];
  const byNumber: Vertex[] = [];
  const known = new Map<string, Vertex>();
  for (const [number, node] of nodes.entries()) {
    const inputs = node.inputs.map((input) => byNumber[input.number]);
    const isLeaf = node.kind === 'array' || node.kind === 'constant' || node.kind === 'scalar';
    const key =
      isLeaf || (node.numbers && !isExact)
        ? `${number}`
        : [node.hash, inputs.map((input) => input.number), node.numbers, node.numbers && node.shape].join(' ');
    if (!known.has(key)) {
      const vertex = {
        number,
        node,
        inputs,
        readers: [],
        owners: undefined,
        isKept: false,
        cost: 0,
        weight: 1,
        fused: 1,
      };
      known.set(key, vertex);
      vertices.push(vertex);
      for (const input of new Set(inputs)) input.readers.push(vertex);
    }
    byNumber.push(known.get(key) as Vertex);
  }
  return { vertices, ends: roots.map(({ node }) => byNumber[node.number]) };
}

/** Finds the owners of each node. A pass that stores its result as its reader permutes it takes that reader's place. */
export function findOwners(
  { vertices, ends }: Vertices,
  roots: readonly Root[],
  team: Communicator,
  device: Device,
): void {
  const rootsOf = (vertex: Vertex): Root[] => roots.filter((_, root) => ends[root] === vertex);
  for (const vertex of vertices) {
    const { node, inputs, readers } = vertex;
    if (vertex.pass) continue;
    if (node.kind !== 'pass') {
      vertex.owners = ownersOfNode(
        node,
        inputs.map(({ owners }) => owners),
        team,
      );
      continue;
    }
    const only = readers.length === 1 && rootsOf(vertex).length === 0 ? readers[0] : undefined;
    const permutation = only?.node.kind === 'view' ? only.node.permutation : undefined;
    const last = permutation && only ? only : vertex;
    const target = last.readers.length ? undefined : rootsOf(last).at(0)?.target;
    const layout = target && isWhole(target) && !target.storage.layout.hasShadows ? target.storage.layout : undefined;
    const pass = node.plan(
      inputs.map((input) => input.owners?.with(input.node.dtype) ?? temporaryLayout(team, input.node)),
      team,
      device,
      { permutation, layout },
    );
    const maker = pass.isPermuted ? last : vertex;
    Object.assign(maker, { pass, owners: pass.output, inputs });
    if (maker === vertex) continue;
    maker.node = makeNode(node.name, node.dtype, maker.node.shape, node.inputs, { kind: 'pass', plan: node.plan });
    for (const input of inputs) input.readers = input.readers.map((reader) => (reader === vertex ? maker : reader));
    Object.assign(vertex, { inputs: [], readers: [], isAbsorbed: true });
  }
}

/** `staged` are the numbers of nodes that must be kept. */
export function decideWhatIsKept({ vertices, ends }: Vertices, staged?: ReadonlySet<number>): void {
  const uses = new Array<number>((vertices.at(-1)?.number ?? 0) + 1).fill(0);
  for (const { number } of ends) uses[number]++;
  for (const vertex of vertices.toReversed())
    for (const reader of vertex.readers)
      uses[vertex.number] += usesBy(reader, vertex.node) * (reader.node.kind === 'view' ? uses[reader.number] : 1);

  for (const vertex of vertices) {
    const { node } = vertex;
    const inputs = [...new Set(vertex.inputs)];
    if (node.kind === 'array' || node.kind === 'constant') vertex.cost = loadCost(node);
    else if (vertex.isAbsorbed) continue;
    else if (node.kind === 'pass' || node.kind === 'join' || isAccumulated(node)) keep(vertex);
    else {
      const copies = node.kind === 'reduce' ? reducedCount(node) : 1;
      // What is the same for all elements is computed once.
      vertex.cost = node.shape.length
        ? copies *
          sum([
            node.kind === 'map' ? node.cost : node.kind === 'view' ? 0 : node.kind === 'gather' ? 4 * LOAD_COST : 1,
            ...inputs.map(({ cost }) => cost),
          ])
        : 0;
      vertex.fused = vertex.weight = 1 + copies * sum(inputs.map(({ weight }) => weight));
      // A loop repeats for each element what has branches, as most functions of complex numbers do.
      vertex.isCostly =
        node.shape.length === 0 &&
        ((node.kind === 'map' && node.cost >= FUNCTION_COST) ||
          inputs.some((input) => input.isCostly && !input.isKept));
      const isHoisted = vertex.isCostly && vertex.readers.some((reader) => reader.node.shape.length > 0);
      if (
        isHoisted ||
        vertex.weight > MAX_FUSED ||
        staged?.has(vertex.number) ||
        isWorthKeeping(vertex, uses[vertex.number])
      )
        keep(vertex);
    }
  }
}
