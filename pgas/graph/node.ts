// The nodes of an expression graph. A node has a shape and a type, and no memory. Its `hash` is of all that a plan
// depends on, apart from its inputs, so the values of numbers are no part of it.
import type { Call } from '../../src/comm/call.js';
import type { Communicator } from '../../src/comm/communicator.js';
import type { Formula } from '../../src/compiler/loops/build.js';
import type { Accumulation } from '../../src/compiler/loops/loop-ir.js';
import type { Device } from '../../src/device/device.js';
import { ShapeError } from '../../src/support/errors.js';
import { formatShape } from '../../src/support/format.js';
import { hashText, mixHashes } from '../../src/support/hash.js';
import { product } from '../../src/support/lists.js';
import type { Complex, Data, Dtype } from '../layout/dtypes.js';
import type { Layout } from '../layout/layout.js';
import { placeHash } from '../layout/place.js';
import { checkShape, MAX_DIMENSIONS } from '../layout/shape.js';
import type { Band } from '../loops/forall/run.js';
import { halfAxisOf, type Operand, type View } from '../moves/view.js';
import type { Index } from './indices.js';

export const MAX_DEPTH = 10_000;
export const MAX_NODES = 100_000;

export type ScalarValue = number | bigint | boolean | Complex;

/** Names a value, so that a formula can use it several times. */
export type Bind = (value: Formula) => Formula;

/** Owners are a layout whose type means nothing, or nothing where no array has decided them yet. */
export type Owners = Layout | undefined;

/** A primitive that is no loop, for one team and one device. */
export interface Pass {
  /** The layouts that it needs its inputs in, without shadows. */
  inputs: Layout[];
  output: Layout;
  /** Set if it has left its result as that was `Wanted`. */
  isPermuted?: boolean;
  /** On which sides it can go band by band, and the fewest rows that a band should have. */
  bands?: { before: boolean; after: boolean; fewestRows: number };
  /** What it does, and what travels. */
  describe: () => string[];
  /** It may overwrite the inputs that are `spent`. */
  run: (call: Call, output: Operand, inputs: Operand[], spent: boolean[], beside: Beside) => Promise<unknown> | void;
}

/** The loops that a pass runs itself, on each band of `rows` rows: that which writes its input, and that which reads its output. */
export interface Beside {
  rows: number;
  before?: Band;
  after?: Band;
}

/** How a pass's only reader would like its result. The pass may ignore this. */
export interface Wanted {
  permutation?: readonly number[];
  layout?: Layout;
}

/**
 * Cached plans hold what it makes, and so all that its scope holds. It must therefore come from a function that was given
 * no node, since a node holds its arrays.
 */
export type Planner = (inputs: Layout[], team: Communicator, device: Device, wanted: Wanted) => Pass;

/** Where the user's program built a node. */
export interface Site {
  stack?: string;
}

/** What each element of a node's first input must satisfy. */
export interface Requirement {
  holds: (value: Formula) => Formula;
  errorOf: (value: number) => Error;
  site: Site;
}

export type Kind =
  | { kind: 'array'; view: View; version: number; site: Site }
  /** Data that is equal on all ranks. */
  | { kind: 'constant'; data: Data }
  /** A number of JavaScript's is `weak`: it takes the type of what it meets. Ranks compare it, unless it `mayDiffer`. */
  | { kind: 'scalar'; value: ScalarValue; weak: boolean; mayDiffer?: boolean }
  /** Inputs are broadcast. Only a node without inputs looks at `indices`. */
  | {
      kind: 'map';
      formula: (inputs: Formula[], bind: Bind, indices: Index[]) => Formula;
      cost: number;
      team?: Communicator;
      owners?: (team: Communicator) => Layout;
      requirement?: Requirement;
    }
  | {
      kind: 'view';
      indices: (outer: Index[]) => Index[];
      owners: (inner: Layout) => Owners;
      permutation?: readonly number[];
    }
  /** The first input at the indices that the second holds. `split` gives the indices of the second, and then of the first. */
  | { kind: 'gather'; split: (outer: Index[]) => [Index[], (found: Index) => Index[]]; axis: number }
  | { kind: 'reduce'; operation: Accumulation; axes: readonly number[] }
  /** The inputs tile it. Each starts at its corner. */
  | { kind: 'join'; corners: readonly number[][] }
  | { kind: 'pass'; plan: Planner };

export type Node = Kind & {
  /** What `explain` calls it. */
  readonly name: string;
  readonly dtype: Dtype;
  readonly shape: readonly number[];
  readonly inputs: readonly Node[];
  readonly hash: number;
  readonly depth: number;
  /** As an array's. */
  halfAxis?: number;
};

export type NodeOf<K extends Node['kind']> = Extract<Node, { kind: K }>;

const hashes = new Map<string, number>();

function hashOfName(name: string): number {
  return hashes.get(name) ?? (hashes.set(name, hashText(name)).get(name) as number);
}

/** `details` are what tells it from other nodes of its name, type and shape. */
export function makeNode(
  name: string,
  dtype: Dtype,
  shape: readonly number[],
  inputs: readonly Node[],
  kind: Kind,
  details?: string | number,
): Node {
  let hash = mixHashes(hashOfName(name), hashOfName(dtype));
  let depth = 0;
  if (details !== undefined) hash = mixHashes(hash, typeof details === 'number' ? details : hashText(details));
  if (shape !== inputs[0]?.shape && kind.kind !== 'array' && shape.length) checkShape(name, shape, 0, MAX_DIMENSIONS);
  for (let axis = 0; axis < shape.length; axis++) hash = mixHashes(hash, shape[axis]);
  for (const input of inputs) depth = Math.max(depth, input.depth + 1);
  if (depth > MAX_DEPTH)
    throw new ShapeError(
      `${name}: the expression is nested over ${MAX_DEPTH} deep. Await it now and then, as at the end of each time step.`,
    );
  let halfAxis = kind.kind === 'array' ? halfAxisOf(kind.view) : undefined;
  if (kind.kind === 'map')
    for (const input of inputs)
      if (input.halfAxis !== undefined) halfAxis ??= input.halfAxis + shape.length - input.shape.length;
  // Object.assign and spreading take longer than all of the above.
  const node = kind as Kind & { -readonly [Key in Exclude<keyof Node, 'kind'>]?: Node[Key] };
  node.name = name;
  node.dtype = dtype;
  node.shape = shape;
  node.inputs = inputs;
  node.hash = hash;
  node.depth = depth;
  node.halfAxis = halfAxis;
  return node as Node;
}

const SITE_FRAMES = 12;

export function siteHere(): Site {
  const site = {};
  const { stackTraceLimit } = Error;
  Error.stackTraceLimit = SITE_FRAMES;
  Error.captureStackTrace(site, siteHere);
  Error.stackTraceLimit = stackTraceLimit;
  return site;
}

/** Taking a stack costs more than all the work on a small array, so that is done only for its first so many uses. */
const SMALL = { elements: 2 ** 12, sites: 2 ** 10 };
const NO_SITE: Site = {};

const siteFor = ({ storage }: View): Site =>
  storage.expressions++ < SMALL.sites || product(storage.layout.shape) > SMALL.elements ? siteHere() : NO_SITE;

/** It changes whenever this rank begins a write to the array. */
export const versionOf = ({ storage: { usage } }: View): number => usage.version + usage.writes;

export function arrayNode(view: View, version = versionOf(view)): Node {
  view.storage.check('an expression');
  return makeNode(
    'array',
    view.dtype,
    view.shape,
    [],
    { kind: 'array', view, version, site: siteFor(view) },
    placeHash(view.place),
  );
}

export const scalarNode = (value: ScalarValue, dtype: Dtype, weak = false): Node =>
  makeNode('scalar', dtype, NO_AXES, [], { kind: 'scalar', value, weak });

/** Marks which axis of a new node is the half of a real transform's spectrum. */
export const withHalfAxis = (node: Node, halfAxis?: number): Node => Object.assign(node, { halfAxis });

export const NO_AXES: readonly number[] = Object.freeze([]);
export const sizeOf = ({ shape }: Node): number => product(shape);

export function checkDimensions(call: string, { shape }: Node, fewest: number, most = Infinity): void {
  if (shape.length >= fewest && shape.length <= most) return;
  throw new ShapeError(
    `${call}: an operand is ${formatShape(shape)}, but it needs ${most === fewest ? '' : 'at least '}${fewest} ${fewest === 1 ? 'axis' : 'axes'}. Reshape it.`,
  );
}
