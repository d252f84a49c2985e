// The values within a formula. Beside operands there are Python's own: floats that are whole, tuples and lists.
import { type Node, scalarNode } from '../../pgas/graph/node.js';
import { plainNode } from '../../pgas/graph/operands.js';
import { expressionOf, Tensor } from '../../pgas/tensor.js';
import { isComplexValue } from '../../src/support/complex.js';
import { ArgumentError } from '../../src/support/errors.js';
import { show } from '../../src/support/format.js';
import { ELLIPSIS, Slice, type Subscript } from '../indexing.js';
import { stackNodes } from '../manipulation.js';

/** A float such as `2.0`. A whole number of JavaScript's counts as an integer. */
export class WholeFloat {
  constructor(readonly value: number) {}
}

export const floatOf = (value: number): number | WholeFloat =>
  Number.isInteger(value) ? new WholeFloat(value) : value;

/** A tuple or a list that the formula itself has. */
export class Sequence {
  constructor(
    readonly items: readonly unknown[],
    readonly isTuple: boolean,
  ) {}
}

/** As an option or a shape. */
export function plainOf(value: unknown): unknown {
  if (value instanceof WholeFloat) return value.value;
  return value instanceof Sequence ? value.items.map(plainOf) : value;
}

const holdsOnlyIntegers = (value: unknown): boolean =>
  value instanceof Sequence
    ? value.items.every(holdsOnlyIntegers)
    : Number.isSafeInteger(value) || typeof value === 'bigint' || typeof value === 'boolean';

const withBigints = (value: unknown): unknown =>
  value instanceof Sequence ? value.items.map(withBigints) : typeof value === 'number' ? BigInt(value) : value;

const holdsTensor = (value: unknown): boolean =>
  value instanceof Sequence ? value.items.some(holdsTensor) : value instanceof Tensor;

/** As in NumPy, a list of integers holds int64, and a list of arrays is their stack. */
export function nodeOfValue(call: string, value: unknown): Node {
  if (value instanceof Tensor) return value.toNode();
  if (value instanceof WholeFloat) return scalarNode(value.value, 'float64', true);
  if (!(value instanceof Sequence)) return plainNode(call, value);
  if (holdsTensor(value))
    return stackNodes(
      call,
      value.items.map((item) => nodeOfValue(call, item)),
      0,
    );
  return plainNode(call, holdsOnlyIntegers(value) ? withBigints(value) : plainOf(value));
}

export const tensorOf = (call: string, value: unknown): Tensor =>
  value instanceof Tensor ? (value as Tensor) : expressionOf(nodeOfValue(call, value));

/** As an argument that may be an array. */
export const operandOfValue = (call: string, value: unknown): unknown =>
  value instanceof WholeFloat || value instanceof Sequence ? tensorOf(call, value) : value;

/** The items of a tuple or a list. */
export function itemsOf(value: unknown): readonly unknown[] | undefined {
  if (value instanceof Sequence) return value.items;
  return Array.isArray(value) && !isComplexValue(value) ? value : undefined;
}

const wholeOf = (value: unknown): number | undefined =>
  typeof value === 'bigint' ? Number(value) : Number.isInteger(value) ? (value as number) : undefined;

export function sliceEndOf(value: unknown): number | null {
  if (value === null) return null;
  const whole = wholeOf(value);
  if (whole !== undefined) return whole;
  const advice = value instanceof Tensor ? 'Await its item() first' : 'Divide with //';
  throw new ArgumentError(
    `The ends and the step of a slice must be integers or None, not ${show(plainOf(value))}. ${advice}.`,
  );
}

export function subscriptOf(value: unknown): Subscript {
  if (value === null || value === ELLIPSIS || value instanceof Slice) return value;
  const whole = wholeOf(value);
  if (whole !== undefined) return whole;
  if (typeof value === 'object' && !(value instanceof WholeFloat)) return nodeOfValue('A subscript', value);
  throw new ArgumentError(
    `A subscript must be an integer, a slice, None, "..." or an array, not ${value instanceof WholeFloat ? `${value.value}.0` : show(value)}. For a whole quotient, divide with //.`,
  );
}
