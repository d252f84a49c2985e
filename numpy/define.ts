// What the library's functions share: the check of their arguments, and short names for the nodes that they are made of.
import { convertNode, literalNode, mapNode } from '../pgas/graph/maps.js';
import { allAxesOf, type Node, sizeOf } from '../pgas/graph/node.js';
import { broadcastNode, reshapedNode } from '../pgas/graph/views.js';
import { checkDtype, type Dtype, isInteger } from '../pgas/layout/dtypes.js';
import { checkedAxes, checkedAxis } from '../pgas/layout/shape.js';
import type { Operand } from '../pgas/operand-types.js';
import { expressionOf, nodeOf } from '../pgas/tensor.js';
import { callTerm, type Formula } from '../src/compiler/loops/build.js';
import { checkArguments } from '../src/support/arguments.js';
import { ArgumentError } from '../src/support/errors.js';
import { formatShape, show } from '../src/support/format.js';

export type Axis = number | readonly number[];

/** What a user may pass where a definition takes these. An operand stands for a node, and options may be left out. */
export type Given<Args extends unknown[]> = { [K in keyof Args]?: Args[K] extends Node ? Operand : Args[K] };

/** A function of operands alone, whose declaration says which types it takes and gives. */
export type OfOperands = <E>(...operands: Operand[]) => E;

const NO_OPTIONS = {};

/** Checks that there are at most `count` values and then these options, and puts `{}` for options that are left out. */
export function completeArguments(name: string, args: unknown[], count: number, known: readonly string[]): void {
  if (args.length > count) checkArguments(name, args, count, known.length ? { known } : undefined);
  if (typeof args[count] !== 'object') args[count] = NO_OPTIONS;
}

/** A function of `count` values, and then these options. Its declaration may narrow the result's element types. */
export const defineFunction =
  <Args extends unknown[], Result>(
    name: string,
    count: number,
    known: readonly string[],
    make: (...args: Args) => Result,
  ) =>
  <Typed extends Result>(...args: Partial<Args>): Typed => {
    completeArguments(name, args, count, known);
    return make(...(args as Args)) as Typed;
  };

/** The same for a function that gives an expression, and whose first `operands` values are operands. */
export const defineExpression =
  <Args extends unknown[]>(
    name: string,
    [operands, others]: [operands: number, others: number],
    known: readonly string[],
    make: (...args: Args) => Node,
  ) =>
  <E>(...given: Given<Args>): E => {
    const args: unknown[] = given;
    completeArguments(name, args, operands + others, known);
    for (let i = 0; i < operands; i++) args[i] = nodeOf(name, args[i]);
    return expressionOf(make(...(args as Args)));
  };

export const isOptions = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null && Object.getPrototypeOf(value) === Object.prototype;

/** Lets the option that NumPy takes right after the operand stand there too, before any others. */
export const withLeadingOption =
  <X, Result>(name: string, call: (x: X, options?: object) => Result) =>
  <Typed extends Result>(x: X, ...rest: unknown[]): Typed => {
    const [first, others] = rest;
    if (first === undefined || isOptions(first)) return call(x, ...(rest as [object])) as Typed;
    if (others !== undefined && !isOptions(others))
      throw new ArgumentError(`After ${name}, further options go by name in an object, not as ${show(others)}.`);
    return call(x, { ...others, [name]: first }) as Typed;
  };

export function nodesOf(call: string, list: readonly Operand[]): Node[] {
  if (!Array.isArray(list) || list.length === 0)
    throw new ArgumentError(`${call} needs a list of at least one array, as in ${call}([a, b]), not ${show(list)}.`);
  return list.map((x) => nodeOf(call, x));
}

/** By default all. */
export const axesOf = (call: string, x: Node, axis?: Axis | null): readonly number[] =>
  axis === undefined || axis === null ? allAxesOf(x) : checkedAxes(call, x.shape.length, axis);

export const axisOf = (call: string, { shape }: Node, axis: unknown): number => checkedAxis(call, shape.length, axis);

/** Only a vector need not name its axis. */
export function neededAxis(call: string, x: Node, axis?: number | null): number {
  if ((axis === undefined || axis === null) && x.shape.length !== 1)
    throw new ArgumentError(`${call}: the array is ${formatShape(x.shape)}. Say along which axis, as in { axis: 0 }.`);
  return axisOf(call, x, axis ?? 0);
}

export function flag(call: string, name: string, value: unknown = false): boolean {
  if (typeof value === 'boolean') return value;
  throw new ArgumentError(`${call}: ${name} must be true or false, not ${show(value)}.`);
}

/** As `convertNode`, for a type that the user has named. */
export function convertOperand(call: string, x: Node, dtype: Dtype = x.dtype): Node {
  if (dtype === x.dtype && x.kind !== 'scalar') return x;
  checkDtype(call, dtype);
  return convertNode(call, x, dtype);
}

/** An elementwise node that is particular to one function. The numbers in its formula are its `details`. */
export const formulaNode = (
  name: string,
  dtype: Dtype,
  inputs: Node[],
  formula: (...values: Formula[]) => Formula,
  ...details: (number | string)[]
): Node => mapNode(name, dtype, inputs, (values) => formula(...values), 1, details.join());

export const flattenNode = (x: Node): Node => reshapedNode(x, [sizeOf(x)]);

export const fullNode = (shape: readonly number[], value: number | boolean, dtype: Dtype): Node =>
  broadcastNode('full', literalNode(value, dtype), shape);

export const isNanNode = (x: Node): Node =>
  isInteger(x.dtype)
    ? formulaNode('false', 'bool', [x], () => false)
    : formulaNode('isnan', 'bool', [x], (a) => callTerm('isNaN', a));
