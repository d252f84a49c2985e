// The nodes of an expression graph. A node has a shape and a type, and no memory. Its hash is of its structure: all that a
// plan depends on, apart from its inputs. Offsets, extents, shifts and the values of numbers are no part of that.
// Begin here. survey.ts lists a graph, and evaluate.ts runs it.
import { SIZE_LIMIT } from '../../src/abi/plans.js';
import type { Call } from '../../src/comm/call.js';
import type { Communicator } from '../../src/comm/communicator.js';
import type { Formula } from '../../src/compiler/loops/build.js';
import type { Accumulation } from '../../src/compiler/loops/loop-ir.js';
import type { Device } from '../../src/device/device.js';
import { ShapeError } from '../../src/support/errors.js';
import { turnCount } from '../../src/support/event-loop.js';
import { formatShape } from '../../src/support/format.js';
import { Hasher, hashText } from '../../src/support/hash.js';
import { wordsOfBigint } from '../../src/support/integers.js';
import { asSmallInteger, product, times } from '../../src/support/lists.js';
import { type Complex, type Data, type Dtype, DTYPE_NUMBERS, isInteger } from '../layout/dtypes.js';
import type { Layout } from '../layout/layout.js';
import { checkShape, MAX_DIMENSIONS, MAX_ELEMENTS } from '../layout/shape.js';
import type { Band } from '../loops/forall/run.js';
import { lookForDropped } from '../moves/dropped.js';
import { halfAxisOf, type Operand, type View } from '../moves/view.js';
import type { Index } from './indices.js';
import type { NodeSizes } from './sizes.js';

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
  holds: (value: Formula, sizes: NodeSizes) => Formula;
  errorOf: (value: number) => Error;
  site: Site;
}

export type Kind =
  /** `writes` is how many the array's log had when the node was built. */
  | { kind: 'array'; view: View; writes: number; site: Site }
  /** Data that is equal on all ranks. */
  | { kind: 'constant'; data: Data }
  /** A number of JavaScript's is `weak`: it takes the type of what it meets. Ranks compare it, unless it `mayDiffer`. */
  | { kind: 'scalar'; value: ScalarValue; weak: boolean; mayDiffer: boolean; isWhole: boolean }
  /** Inputs are broadcast. Only a node without inputs looks at `indices`. */
  | {
      kind: 'map';
      formula: (inputs: Formula[], bind: Bind, indices: Index[], sizes: NodeSizes) => Formula;
      cost: number;
      team?: Communicator;
      owners?: (team: Communicator) => Layout;
      requirement?: Requirement;
    }
  | {
      kind: 'view';
      indices: (outer: Index[], sizes: NodeSizes) => Index[];
      owners: (inner: Layout) => Owners;
      permutation?: readonly number[];
      /** Set if it runs axes of its input together: whether that is an array which has no gaps along them. */
      mergesInPlace?: boolean;
    }
  /** The first input at the indices that the others hold. `split` gives where to read each of those, and then the first. */
  | { kind: 'gather'; split: (outer: Index[]) => [Index[][], (found: Index[]) => Index[]] }
  | { kind: 'reduce'; operation: Accumulation; axes: readonly number[] }
  /** The inputs tile it. Its numbers are the corner at which each starts. */
  | { kind: 'join' }
  | ({ kind: 'pass'; plan: Planner } & PassTraits);

export interface PassTraits {
  /** Whether a rank that has all of the inputs can run it alone. */
  runsAlone?: boolean;
  /** Set for a product of matrices, or of stacks of them: the order of each input's axes. */
  factorAxes?: readonly (readonly number[])[];
  /** For each input, whether it is an array's memory on one rank, without gaps. */
  packedInputs?: readonly boolean[];
}

export type Node = Kind & {
  /** What `explain` calls it. */
  readonly name: string;
  readonly dtype: Dtype;
  readonly shape: readonly number[];
  readonly inputs: readonly Node[];
  readonly size: number;
  readonly hash: number;
  readonly depth: number;
  /** What its formulas take as slots, beside its extents. */
  readonly numbers: readonly number[] | undefined;
  /** As an array's. */
  halfAxis: number | undefined;
  /** The last survey or recording that has met it, and its place in the last of each. */
  visit: number;
  number: number;
  place: number;
};

export type NodeOf<K extends Node['kind']> = Extract<Node, { kind: K }>;

let visits = 0;
/** A mark for the nodes and the arrays that one walk has met. */
export const nextVisit = (): number => ++visits;

const hasher = new Hasher();
const hashesOfNames = new Map<string, number>();

/** What tells a node from others of its name and type. A number is whole, from 0 to below 2^44. */
export type Details = string | number | readonly number[];

function codeOfDetails(details: Exclude<Details, number>): number {
  if (typeof details === 'string') return hashText(details) % 2 ** 44;
  hasher.reset().addAll(details);
  return hasher.value % 2 ** 44;
}

export function structureOf(name: string, dtype: Dtype, details: Details = 0): number {
  let hash = hashesOfNames.get(name);
  if (hash === undefined) hashesOfNames.set(name, (hash = hashText(name)));
  return hash + DTYPE_NUMBERS[dtype] + 16 * (typeof details === 'number' ? details : codeOfDetails(details));
}

export function depthAbove(name: string, inputs: readonly Node[]): number {
  let depth = 0;
  for (let i = 0; i < inputs.length; i++) if (inputs[i].depth >= depth) depth = inputs[i].depth + 1;
  if (depth <= MAX_DEPTH) return depth;
  throw new ShapeError(
    `${name}: the expression is nested over ${MAX_DEPTH} deep. Await it now and then, as at the end of each time step.`,
  );
}

/** Of a shape that is no input's. */
export function checkedSize(name: string, shape: readonly number[]): number {
  let size = 1;
  let areWhole = true;
  for (let axis = 0; axis < shape.length; axis++) {
    const extent = shape[axis];
    size *= extent;
    areWhole &&= extent % 1 === 0;
  }
  const isPlain = areWhole && size > 0 && size <= MAX_ELEMENTS && shape.length <= MAX_DIMENSIONS;
  if (!isPlain) checkShape(name, shape, 0, MAX_DIMENSIONS);
  return size;
}

function plainShapeOf(shape: readonly number[]): readonly number[] {
  const extents: number[] = [];
  for (let axis = 0; axis < shape.length; axis++) extents.push(asSmallInteger(shape[axis]));
  return extents;
}

/**
 * Arrays, scalars and plain maps are most of all nodes, and have literals of their own. All others are of this one class,
 * since V8 slows down where it meets more than four. It passes on what is particular to their kinds.
 */
class OtherNode {
  // Fields that are only declared are written once, where others are first set to undefined.
  declare readonly name: string;
  declare readonly dtype: Dtype;
  declare readonly inputs: readonly Node[];
  declare readonly hash: number;
  declare readonly numbers: readonly number[] | undefined;
  declare readonly particulars: Kind;
  declare readonly kind: Kind['kind'];
  declare readonly shape: readonly number[];
  declare readonly size: number;
  declare readonly depth: number;
  declare halfAxis: number | undefined;
  declare visit: number;
  declare number: number;
  declare place: number;

  constructor(
    name: string,
    dtype: Dtype,
    shape: readonly number[],
    inputs: readonly Node[],
    hash: number,
    numbers: readonly number[] | undefined,
    particulars: Kind,
  ) {
    this.name = name;
    this.dtype = dtype;
    this.inputs = inputs;
    this.hash = hash;
    this.numbers = numbers;
    this.particulars = particulars;
    this.kind = particulars.kind;
    const isOfInput = inputs.length > 0 && shape === inputs[0].shape;
    this.shape = isOfInput ? shape : shape.length === 0 ? NO_AXES : plainShapeOf(shape);
    this.size = shape.length === 0 ? 1 : isOfInput ? inputs[0].size : checkedSize(name, this.shape);
    this.depth = depthAbove(name, inputs);
    this.halfAxis = undefined;
    this.visit = this.number = this.place = 0;
  }
}

type KeysOfAny<T> = T extends unknown ? keyof T : never;
type Particular = Exclude<KeysOfAny<Exclude<Kind, { kind: 'array' | 'scalar' }>>, 'kind'>;

const PARTICULARS: Record<Particular, true> = {
  data: true,
  formula: true,
  cost: true,
  team: true,
  owners: true,
  requirement: true,
  indices: true,
  permutation: true,
  mergesInPlace: true,
  split: true,
  operation: true,
  axes: true,
  plan: true,
  runsAlone: true,
  factorAxes: true,
  packedInputs: true,
};
for (const key of Object.keys(PARTICULARS))
  Object.defineProperty(OtherNode.prototype, key, {
    get(this: OtherNode): unknown {
      return (this.particulars as Record<string, unknown>)[key];
    },
  });

/** Nothing in `kind` may depend on an extent or a number, unless that is among the `details`, or is asked for as a slot. */
export function makeNode(
  name: string,
  dtype: Dtype,
  shape: readonly number[],
  inputs: readonly Node[],
  kind: Exclude<Kind, { kind: 'array' | 'scalar' }>,
  details?: Details,
  numbers?: readonly number[],
): Node {
  lookForDropped();
  const node = new OtherNode(name, dtype, shape, inputs, structureOf(name, dtype, details), numbers, kind);
  if (kind.kind === 'map') node.halfAxis = halfAxisAmong(inputs, shape);
  return node as unknown as Node;
}

export function halfAxisAmong(inputs: readonly Node[], shape: readonly number[]): number | undefined {
  for (let i = 0; i < inputs.length; i++) {
    const { halfAxis } = inputs[i];
    if (halfAxis !== undefined) return halfAxis + shape.length - inputs[i].shape.length;
  }
  return undefined;
}

const SITE_FRAMES = 12;
/** Taking a stack costs more than a small statement. So only this many are taken in a turn of the event loop, beside those of large arrays. */
const SITES = { aTurn: 2, saved: 256, largeElements: 2 ** 22 };
const NO_SITE: Site = {};
let sitesLeft = SITES.saved;
let turnOfSites = 0;

/** Where the program is, if that is worth finding out for so many elements. */
export function siteHere(elements: number): Site {
  const turn = turnCount();
  if (sitesLeft === 0 && turn === turnOfSites && elements < SITES.largeElements) return NO_SITE;
  sitesLeft = Math.min(SITES.saved, sitesLeft + SITES.aTurn * (turn - turnOfSites));
  turnOfSites = turn;
  if (elements < SITES.largeElements) sitesLeft--;
  const site = {};
  const { stackTraceLimit } = Error;
  Error.stackTraceLimit = SITE_FRAMES;
  Error.captureStackTrace(site, siteHere);
  Error.stackTraceLimit = stackTraceLimit;
  return site;
}

const NO_INPUTS: readonly Node[] = [];

/** For a call that evaluates it at once, so that it cannot become stale. */
export const nodeReadAtOnce = (view: View): Node => arrayNode(view, undefined, NO_SITE);

export function arrayNode(view: View, writes = view.storage.usage.log.noteRead(), site?: Site): Node {
  const { storage, dtype, shape } = view;
  storage.check('an expression');
  lookForDropped();
  let size = 1;
  for (let axis = 0; axis < shape.length; axis++) size *= shape[axis];
  return {
    kind: 'array',
    name: 'array',
    dtype,
    shape,
    inputs: NO_INPUTS,
    size,
    hash: DTYPE_NUMBERS[dtype],
    depth: 0,
    numbers: undefined,
    halfAxis: storage.halfAxis === undefined ? undefined : halfAxisOf(view),
    visit: 0,
    number: 0,
    place: 0,
    view,
    writes,
    site: site ?? siteHere(size),
  };
}

/** Arrays and scalars have small hashes. */
const FIRST_SCALAR_HASH = 16;

export const scalarNode = (value: ScalarValue, dtype: Dtype, weak = false, mayDiffer = false): Node => ({
  kind: 'scalar',
  name: 'scalar',
  dtype,
  shape: NO_AXES,
  inputs: NO_INPUTS,
  size: 1,
  hash: FIRST_SCALAR_HASH + DTYPE_NUMBERS[dtype],
  depth: 0,
  numbers: undefined,
  halfAxis: undefined,
  visit: 0,
  number: 0,
  place: 0,
  value,
  weak,
  mayDiffer,
  isWhole: dtype !== 'float64' && dtype !== 'bool' && isInteger(dtype),
});

/** A kernel takes a scalar as two numbers: its real and its imaginary part, or the high and the low 32 bits of an integer. */
export function partOfScalar({ value, isWhole }: NodeOf<'scalar'>, part: 0 | 1): number {
  if (typeof value === 'object') return value[part] === value[part] ? value[part] : NaN;
  if (!isWhole) return part === 0 ? Number(value) : 0;
  if (typeof value === 'bigint' || !Number.isSafeInteger(value)) return wordsOfBigint(BigInt(value))[part];
  const high = Math.floor((value as number) / 2 ** 32);
  return part === 0 ? high : (value as number) - high * 2 ** 32;
}

/** Marks which axis of a new node is the half of a real transform's spectrum. */
export function withHalfAxis(node: Node, halfAxis?: number): Node {
  node.halfAxis = halfAxis;
  return node;
}

export const NO_AXES: readonly number[] = [];
/** A reduction of so few elements is written out, if it has many results, and then fuses like a sum of slices. */
export const MAX_WRITTEN_OUT = 16;
/** So few elements stay in the cache. */
export const SMALL_ELEMENTS = SIZE_LIMIT.small;

export function isWrittenOut({ shape, size }: Node, axes: readonly number[]): boolean {
  if (size <= SMALL_ELEMENTS) return false;
  const count = product(axes.map((axis) => shape[axis]));
  return count <= MAX_WRITTEN_OUT;
}

const ALL_AXES: readonly (readonly number[])[] = times(MAX_DIMENSIONS + 1, (count) => times(count, (axis) => axis));
export const allAxesOf = ({ shape }: Node): readonly number[] => ALL_AXES[shape.length] ?? [...shape.keys()];

export const sizeOf = ({ size }: Node): number => size;

export function checkDimensions(call: string, { shape }: Node, fewest: number, most = Infinity): void {
  if (shape.length >= fewest && shape.length <= most) return;
  throw new ShapeError(
    `${call}: an operand is ${formatShape(shape)}, but it needs ${most === fewest ? '' : 'at least '}${fewest} ${fewest === 1 ? 'axis' : 'axes'}. Reshape it.`,
  );
}
