// The vector IR. A kernel is a function that calls the operations below; running it records a list of instructions,
// which each back end prints. There are two types: 64-bit integers, which are also addresses, and vectors.
import { ELEMENT_BYTES, type Precision } from '../memory/items.js';
import { times } from '../support/lists.js';

export interface Int {
  readonly type: 'int';
  readonly id: number;
}
export interface Vec {
  readonly type: 'vec';
  readonly id: number;
}
export type Value = Int | Vec;
export type IntLike = Int | number;

export type Op =
  | 'integer'
  | 'argument'
  | 'register'
  | 'loadInt'
  | 'plus'
  | 'minus'
  | 'scaled'
  | 'shiftRight'
  | 'bitAnd'
  | 'constant'
  | 'realArgument'
  | 'load'
  | 'loadSplat'
  | 'loadHalves'
  | 'store'
  | 'stream'
  | 'fence'
  | 'storeFirst'
  | 'prefetch'
  | 'add'
  | 'sub'
  | 'mul'
  | 'neg'
  | 'fma'
  | 'fnma'
  | 'fms'
  | 'shuffle'
  | 'variable'
  | 'assign'
  | 'loop'
  | 'branch';

export interface Instruction {
  op: Op;
  out?: Value;
  args: Value[];
  /** Constants, argument numbers, byte offsets or lane numbers, by operation. */
  literals: number[];
  blocks: Instruction[][];
}

/** What a kernel may ask about the machine that it is generated for. */
export interface Target {
  element: Precision;
  elementBytes: number;
  vectorBytes: number;
  lanes: number;
  hasFma: boolean;
}

/** Writes a kernel for a target. */
export type Writer = (t: Target) => void;

export interface Kernel {
  target: Target;
  body: Instruction[];
  values: Value[];
}

let kernel: Kernel;
let block: Instruction[];

/** Runs `write` and returns the instructions that it issued. */
export function record(
  element: Precision,
  vectorBytes: number,
  hasFma: boolean,
  write: (target: Target) => void,
): Kernel {
  const elementBytes = ELEMENT_BYTES[element];
  const target = { element, elementBytes, vectorBytes, lanes: vectorBytes / elementBytes, hasFma };
  kernel = { target, body: (block = []), values: [] };
  write(target);
  return kernel;
}

function fresh<T extends Value>(type: T['type']): T {
  const value = { type, id: kernel.values.length } as T;
  kernel.values.push(value);
  return value;
}

function issue(
  op: Op,
  args: (Value | number)[],
  literals: number[] = [],
  out?: Value,
  blocks: Instruction[][] = [],
): void {
  const values = args.map((arg) => (typeof arg === 'number' ? int('integer', [], [arg]) : arg));
  block.push({ op, out, args: values, literals, blocks });
}

function compute<T extends Value>(type: T['type']): (op: Op, args: (Value | number)[], literals?: number[]) => T {
  return (op, args, literals) => {
    const out = fresh<T>(type);
    issue(op, args, literals, out);
    return out;
  };
}
const int = compute<Int>('int');
const vec = compute<Vec>('vec');

function recordBlock(write: () => void): Instruction[] {
  const outer = block;
  const inner: Instruction[] = (block = []);
  write();
  block = outer;
  return inner;
}

/** So many arguments of the call, as integers. */
export const integerArguments = (count: number, first = 0): Int[] =>
  times(count, (i) => int('argument', [], [first + i]));
/** One argument of the call, in every lane. */
export const realArgument = (position: number): Vec => vec('realArgument', [], [position]);
/** The three values that change between runs of one program: two addresses and a twiddle index. */
export const register = (name: 'src' | 'dst' | 'index'): Int =>
  int('register', [], [['src', 'dst', 'index'].indexOf(name)]);

export const plus = (a: IntLike, b: IntLike): Int => int('plus', [a, b]);
export const minus = (a: IntLike, b: IntLike): Int => int('minus', [a, b]);
export const scaled = (a: IntLike, b: IntLike): Int => int('scaled', [a, b]);
export const shiftRight = (a: IntLike, bits: IntLike): Int => int('shiftRight', [a, bits]);
export const bitAnd = (a: IntLike, b: IntLike): Int => int('bitAnd', [a, b]);
/** base + index · stride */
export const at = (base: IntLike, index: IntLike, stride: IntLike): Int => plus(base, scaled(index, stride));
export const loadInt = (address: Int, offset = 0): Int => int('loadInt', [address], [offset]);

export const constant = (value: number): Vec => vec('constant', [], [value]);
export const load = (address: Int, offset = 0): Vec => vec('load', [address], [offset]);
/** One element, in every lane. */
export const loadSplat = (address: Int, offset = 0): Vec => vec('loadSplat', [address], [offset]);
/** A 256-bit vector from two 128-bit places. */
export const loadHalves = (low: Int, high: Int, offset = 0): Vec => vec('loadHalves', [low, high], [offset]);

export const store = (address: Int, value: Vec, offset = 0): void => issue('store', [address, value], [offset]);
/** A store that bypasses the cache. The address must be aligned to the vector. */
export const stream = (address: Int, value: Vec, offset = 0): void => issue('stream', [address, value], [offset]);
/** Stores lane 0 alone. */
export const storeFirst = (address: Int, value: Vec, offset = 0): void =>
  issue('storeFirst', [address, value], [offset]);
export const prefetch = (address: Int, offset = 0): void => issue('prefetch', [address], [offset]);
export type Store = typeof store;

export const add = (a: Vec, b: Vec): Vec => vec('add', [a, b]);
export const sub = (a: Vec, b: Vec): Vec => vec('sub', [a, b]);
export const mul = (a: Vec, b: Vec): Vec => vec('mul', [a, b]);
export const neg = (a: Vec): Vec => vec('neg', [a]);
/** c + a·b */
export const fma = (a: Vec, b: Vec, c: Vec): Vec => vec('fma', [a, b, c]);
/** c − a·b */
export const fnma = (a: Vec, b: Vec, c: Vec): Vec => vec('fnma', [a, b, c]);
/** a·b − c */
export const fms = (a: Vec, b: Vec, c: Vec): Vec => vec('fms', [a, b, c]);

/** Lane i of the result is lane `pick(i)` of a followed by b. */
export const shuffle = (a: Vec, b: Vec, pick: (lane: number) => number): Vec =>
  vec('shuffle', [a, b], times(kernel.target.lanes, pick));

/** A vector that `assign` may change, to carry a value round a loop. */
export const variable = (initial: Vec): Vec => vec('variable', [initial]);
export const assign = (target: Vec, value: Vec): void => issue('assign', [target, value]);

export function loop(count: IntLike, body: (index: Int) => void): void {
  const index = fresh<Int>('int');
  issue('loop', [count], [], index, [recordBlock(() => body(index))]);
}

export function branch(condition: Int, ifNonZero: () => void, ifZero: () => void): void {
  issue('branch', [condition], [], undefined, [recordBlock(ifNonZero), recordBlock(ifZero)]);
}

/** Writes `body` twice, and runs the copy that bypasses the cache when `streaming` is not zero. A fence then orders its stores. */
export function withStores(streaming: Int, body: (put: Store) => void): void {
  branch(
    streaming,
    () => (body(stream), issue('fence', [])),
    () => body(store),
  );
}
