// Lists the nodes of a graph, and finds the key of its plan. What that key tells apart, that of src/executor/binding/graph.c must too.
import { SIZE_LIMIT } from '../../src/abi/plans.js';
import type { Communicator } from '../../src/comm/communicator.js';
import { INT64 } from '../../src/compiler/loops/quantities.js';
import { ArgumentError, ShapeError } from '../../src/support/errors.js';
import { Hasher, hashText } from '../../src/support/hash.js';
import { mayOverlap, samePlace } from '../layout/place.js';
import { MAX_DIMENSIONS } from '../layout/shape.js';
import { WHOLE_RANGES } from '../loops/forall/operands.js';
import type { Storage } from '../moves/storage.js';
import type { View } from '../moves/view.js';
import { MAX_NODES, nextVisit, type Node, type NodeOf, sizeOf } from './node.js';
import { grownAxes } from './views.js';

/** A node to evaluate, into a new array or value unless it has a target. */
export interface Root {
  node: Node;
  target: View | undefined;
  /** Whether the result is an array even if it has no axes. */
  isArray: boolean;
}

/** All roots have the same fields, so that V8 keeps the code that reads them. */
export const rootOf = (node: Node, target?: View, isArray = false): Root => ({ node, target, isArray });

export interface Survey {
  /** Each comes after its inputs. Until the next survey, a node's `number` is its place here, or that of an equal array. */
  nodes: Node[];
  /** Every node that reads an array. */
  arrays: NodeOf<'array'>[];
  /** Those that are read or assigned, each once. */
  storages: Storage[];
  /** Of the structure. It is equal on all ranks. */
  keyHigh: number;
  keyLow: number;
  team: Communicator | undefined;
  /** The elements of the largest node. */
  largest: number;
  /** The largest class of size among the passes, or Infinity if one of them or of the arrays needs an exact plan. */
  passClass: number;
}

/** A plan may rest on which of these a node's elements exceed, and on nothing else of its size. */
export const SIZE_CLASS = { small: 0, replicated: 1, cached: 2, shared: 3, huge: 4 };
export const sizeClassOf = (size: number): number =>
  size <= SIZE_LIMIT.small ? 0 : size <= SIZE_LIMIT.replicated ? 1 : size <= 2 ** 19 ? 2 : size <= 2 ** 24 ? 3 : 4;

/** A kernel serves all whole values in one of `WHOLE_RANGES`. This is the place of the first that has it. */
export function wholeRangeOf({ value, mayDiffer }: NodeOf<'scalar'>): number {
  if (mayDiffer) return WHOLE_RANGES.indexOf(INT64);
  const signed = typeof value === 'bigint' ? Number(BigInt.asIntN(64, value)) : Number(value);
  let range = 0;
  while (signed < WHOLE_RANGES[range].low || signed > WHOLE_RANGES[range].high) range++;
  return range;
}

export const APART = 0;
const OVERLAPS = -1;

/** Whether a view is apart from all targets, or overlaps any. If it just is one of them, that root's place from 1. */
export function relationToTargets({ storage, place }: View, roots: readonly Root[]): number {
  let relation = APART;
  for (let root = 0; root < roots.length; root++) {
    const { target } = roots[root];
    if (target === undefined || target.storage.usage !== storage.usage) continue;
    if (target.storage !== storage) return OVERLAPS;
    if (relation === APART && samePlace(target.place, place)) relation = root + 1;
    else if (mayOverlap(target.place, place)) return OVERLAPS;
  }
  return relation;
}

/** A bit for each of the view's axes that is spread, from the lowest up. */
export function spreadAxesOf({ storage, place }: View): number {
  const { spreadAxes } = storage.layout.pieces;
  let bits = 0;
  for (let axis = 0; axis < place.picks.length; axis++)
    if (spreadAxes.includes(place.picks[axis].axis)) bits |= 1 << axis;
  return bits;
}

/** What a plan may know of where a view's elements lie. */
export function spreadTraitsOf(view: View): number {
  const { spreadAxes, blockWidth } = view.storage.layout.pieces;
  return spreadAxes.length === 0 ? 0 : 4 * spreadAxesOf(view) + (blockWidth ? 3 : 1);
}

/** A leaf is compared with so many earlier ones, to find those that are the same. */
const TWINS_TRIED = 24;
const key = new Hasher();
let visits = 0;
let families = 0;

function noteTeam(graph: Survey, team: Communicator): void {
  if ((graph.team ??= team) !== team)
    throw new ArgumentError("An expression's arrays are on different teams. Bring them onto one with gmove.");
}

function addView(graph: Survey, view: View): void {
  const { storage } = view;
  const { usage, layout, team } = storage;
  if (storage.visit !== visits) {
    storage.visit = visits;
    graph.storages.push(storage);
    noteTeam(graph, team);
  }
  if (usage.visit !== visits) {
    usage.visit = visits;
    usage.family = families++;
  }
  if (view.place.source !== layout || !layout.pieces.areBoxes || view.shape.length > MAX_DIMENSIONS)
    graph.passClass = Infinity;
  else if (team.size > 1) key.add(spreadTraitsOf(view));
  key.add(usage.family);
}

function twinOf({ arrays }: Survey, { storage, place }: View): Node | undefined {
  if (storage.visit !== visits) return undefined;
  for (let i = arrays.length - 1; i >= 0 && i >= arrays.length - TWINS_TRIED; i--)
    if (arrays[i].view.storage === storage && samePlace(arrays[i].view.place, place)) return arrays[i];
  return undefined;
}

function addNode(graph: Survey, node: Node, roots: readonly Root[]): void {
  const { inputs, shape, size } = node;
  node.visit = visits;
  if (node.kind === 'array') {
    const twin = twinOf(graph, node.view);
    graph.arrays.push(node);
    if (twin) return void (node.number = twin.number);
    addView(graph, node.view);
    key.add(relationToTargets(node.view, roots));
  } else if (node.kind === 'scalar') {
    if (node.isWhole) key.add(wholeRangeOf(node));
  } else {
    for (let i = 0; i < inputs.length; i++) {
      const input = inputs[i];
      key.add(input.number);
      if (input.shape !== shape && (node.kind === 'map' || node.kind === 'gather'))
        key.add(grownAxes(input.shape, shape));
    }
    if (node.kind === 'map') {
      if (node.team) noteTeam(graph, node.team);
    } else if (node.kind === 'pass' && !node.factorAxes) {
      const sizeClass = node.runsAlone ? sizeClassOf(Math.max(size, ...inputs.map(sizeOf))) : Infinity;
      graph.passClass = Math.max(graph.passClass, sizeClass);
    }
  }
  key.addNumber(node.hash);
  key.add(8 * shape.length + sizeClassOf(size));
  if (size > graph.largest) graph.largest = size;
  node.number = graph.nodes.length;
  if (graph.nodes.push(node) > MAX_NODES)
    throw new ShapeError(`The expression has over ${MAX_NODES} operations. Await parts of it first.`);
}

/** Nodes may be nested deeper than calls can be. Those that are get the inputs far below them added first. */
const DEEPEST_CALLS = 512;

function addWithInputs(graph: Survey, node: Node, roots: readonly Root[]): void {
  const { inputs } = node;
  for (let i = 0; i < inputs.length; i++) if (inputs[i].visit !== visits) addWithInputs(graph, inputs[i], roots);
  addNode(graph, node, roots);
}

function addDeep(graph: Survey, root: Node, roots: readonly Root[]): void {
  for (const path = [{ node: root, next: 0 }]; path.length;) {
    const top = path[path.length - 1];
    const input = top.node.inputs.at(top.next++);
    if (input && input.depth >= DEEPEST_CALLS && input.visit !== visits) path.push({ node: input, next: 0 });
    else if (input && input.visit !== visits) addWithInputs(graph, input, roots);
    if (input) continue;
    addNode(graph, top.node, roots);
    path.pop();
  }
}

export function survey(roots: readonly Root[]): Survey {
  const graph: Survey = {
    nodes: [],
    arrays: [],
    storages: [],
    keyHigh: 0,
    keyLow: 0,
    team: undefined,
    largest: 0,
    passClass: 0,
  };
  visits = nextVisit();
  families = 0;
  key.reset();
  for (let root = 0; root < roots.length; root++) {
    const { node, target, isArray } = roots[root];
    if (node.visit !== visits) (node.depth < DEEPEST_CALLS ? addWithInputs : addDeep)(graph, node, roots);
    key.add(4 * node.number + (target ? 2 : isArray ? 1 : 0));
    if (target) addView(graph, target);
  }
  graph.keyHigh = key.high;
  graph.keyLow = key.low;
  return graph;
}

function addPlace(hasher: Hasher, { storage, place }: View, withOffsets: boolean): void {
  const { layout } = storage;
  const { picks, fixed } = place;
  hasher.addNumber(layout.hash);
  if (place.source !== layout) hasher.addNumber(hashText(place.source.key));
  for (let i = 0; i < picks.length + fixed.length; i++) {
    const { axis, start, step, count } = i < picks.length ? picks[i] : fixed[i - picks.length];
    hasher.add(axis);
    hasher.addNumber(count);
    if (!withOffsets && layout.ranksAlong(axis) === 1) continue;
    hasher.addNumber(start);
    hasher.addNumber(step);
  }
}

/** Of the structure and all extents. Without `withOffsets`, it has only those offsets that can decide who owns a result. */
export function hashOfExtents(graph: Survey, roots: readonly Root[], withOffsets: boolean): Hasher {
  const { nodes } = graph;
  key.reset(graph.keyHigh, graph.keyLow);
  for (let i = 0; i < nodes.length; i++) {
    const node = nodes[i];
    if (node.kind === 'array') addPlace(key, node.view, withOffsets);
    else if (node.numbers || node.kind === 'constant') key.addAll(node.shape);
    if (node.numbers && (withOffsets || graph.team?.size !== 1)) key.addAll(node.numbers);
  }
  for (let root = 0; root < roots.length; root++) {
    const { target } = roots[root];
    if (target) addPlace(key, target, withOffsets);
  }
  return key;
}
