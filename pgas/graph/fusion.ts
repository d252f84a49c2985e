// Decides which nodes get memory of their own. All others are computed within the loops that read them.
import type { Communicator } from '../../src/comm/communicator.js';
import type { Device } from '../../src/device/device.js';
import { product, sum } from '../../src/support/lists.js';
import { ITEMS } from '../layout/dtypes.js';
import { isWhole } from '../moves/view.js';
import { sizeOf, type Node, type NodeOf, type Owners, type Pass } from './node.js';
import { ownersOfNode, temporaryLayout } from './owners.js';
import type { Root, Survey } from './survey.js';

/** Costs are counted in additions. Reading a number from a large array takes about as long as this many. */
const LOAD_COST = 4;
/** So few elements stay in the cache. */
const SMALL_ELEMENTS = 2 ** 12;
/** A fused node has at most this many others within it, which also bounds how deep the compiler recurses. */
const MAX_FUSED = 128;
/** A reduction of so few elements is written out, and fuses like a sum of slices. */
const MAX_WRITTEN_OUT = 16;

export interface Vertex {
  /** Its place in the survey. */
  number: number;
  node: Node;
  inputs: Vertex[];
  readers: Vertex[];
  owners: Owners;
  pass?: Pass;
  /** Whether it is computed once, into memory or a value. Arrays and constants are not. */
  isKept: boolean;
  /** What one element costs a reader, and the nodes that the reader's loop gains. */
  cost: number;
  weight: number;
  /** The nodes in a loop that computes it. */
  fused: number;
}

const reducedCount = (node: NodeOf<'reduce'>): number => product(node.axes.map((axis) => node.inputs[0].shape[axis]));

export const isWrittenOut = (node: Node): boolean =>
  node.kind === 'reduce' &&
  reducedCount(node) > 0 &&
  reducedCount(node) <= MAX_WRITTEN_OUT &&
  sizeOf(node) >= MAX_WRITTEN_OUT;

const loadCost = (node: Node): number => (sizeOf(node) > SMALL_ELEMENTS ? LOAD_COST * ITEMS[node.dtype].parts : 0);

function keep(vertex: Vertex): void {
  Object.assign(vertex, { isKept: true, cost: loadCost(vertex.node), weight: 1 });
}

/** How often one reader needs each of a node's elements. */
function usesBy({ node: reader }: Vertex, node: Node): number {
  if (reader.kind === 'map' || reader.kind === 'view') return Math.max(1, sizeOf(reader) / sizeOf(node) || 1);
  return reader.kind === 'gather' && reader.inputs[0] === node ? 2 : 1;
}

/** `uses` include those through views, which are never kept for their readers' sake. */
function isWorthKeeping({ node, cost }: Vertex, uses: number): boolean {
  if (node.shape.length === 0 || node.kind === 'view' || uses <= 1) return false;
  return (uses - 1) * cost > (uses + 2) * Math.max(1, loadCost(node));
}

/** Finds the owners of each node. A pass that stores its result as its reader permutes it takes that reader's place. */
function placedVertices(
  { nodes, numbers }: Survey,
  roots: readonly Root[],
  team: Communicator,
  device: Device,
): Vertex[] {
  const vertices: Vertex[] = [];
  for (const [number, node] of nodes.entries()) {
    const inputs = node.inputs.map((input) => vertices[numbers.get(input) as number]);
    vertices.push({
      number,
      node,
      inputs,
      readers: [],
      owners: undefined,
      isKept: false,
      cost: 0,
      weight: 1,
      fused: 1,
    });
    for (const input of new Set(inputs)) input.readers.push(vertices[number]);
  }
  const rootsOf = ({ number }: Vertex): Root[] => roots.filter(({ node }) => numbers.get(node) === number);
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
    maker.node = { ...node, shape: maker.node.shape };
    for (const input of inputs) input.readers = input.readers.map((reader) => (reader === vertex ? maker : reader));
    Object.assign(vertex, { inputs: [], readers: [] });
  }
  return vertices;
}

export function verticesOf(graph: Survey, roots: readonly Root[], team: Communicator, device: Device): Vertex[] {
  const vertices = placedVertices(graph, roots, team, device);
  const { numbers } = graph;
  const uses = vertices.map(() => 0);
  for (const { node } of roots) uses[numbers.get(node) as number]++;
  for (const vertex of vertices.toReversed())
    for (const reader of vertex.readers)
      uses[vertex.number] += usesBy(reader, vertex.node) * (reader.node.kind === 'view' ? uses[reader.number] : 1);

  for (const vertex of vertices) {
    const { node } = vertex;
    const inputs = [...new Set(vertex.inputs)];
    if (node.kind === 'array' || node.kind === 'constant') vertex.cost = loadCost(node);
    else if (node.kind === 'pass' && !vertex.pass) continue;
    else if (node.kind === 'pass' || node.kind === 'join' || (node.kind === 'reduce' && !isWrittenOut(node)))
      keep(vertex);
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
      if (vertex.weight > MAX_FUSED || isWorthKeeping(vertex, uses[vertex.number])) keep(vertex);
    }
  }
  return vertices;
}
