// The operators of `reduce` and `allreduce`.
import { checkChoice } from '../support/checks.js';
import { type ComplexValue, complexValue, isComplexValue } from '../support/complex.js';
import { ArgumentError } from '../support/errors.js';
import { show } from '../support/format.js';
import { snapshot } from '../support/values.js';

export type ReduceName = 'sum' | 'product' | 'min' | 'max' | 'and' | 'or' | 'xor';
/** A named operator works on numbers, bigints and booleans, and on arrays of them element by element. A function must be associative. */
export type ReduceOp<T> = ReduceName | ((lower: T, higher: T) => T);

/** JavaScript cuts numbers to 32 bits for these operators, so longer ones go through bigints. */
const bitwise =
  (operator: (a: number, b: number) => number) =>
  (a: number, b: number): number => {
    if (typeof a === 'boolean') return Boolean(operator(a, b)) as unknown as number;
    if (typeof a === 'bigint' || ((a | 0) === a && (b | 0) === b)) return operator(a, b);
    return Number(operator(BigInt(a) as unknown as number, BigInt(b) as unknown as number));
  };

// JavaScript's operators serve numbers, bigints and booleans alike, so all three pass under the type of numbers.
export const OPERATORS: Record<ReduceName, (a: number, b: number) => number> = {
  sum: (a, b) => a + b,
  product: (a, b) => a * b,
  min: (a, b) => (b < a || b !== b || (a === 0 && Object.is(b, -0)) ? b : a),
  max: (a, b) => (b > a || b !== b || (a === 0 && b === 0 && Object.is(a, -0)) ? b : a),
  and: bitwise((a, b) => a & b),
  or: bitwise((a, b) => a | b),
  xor: bitwise((a, b) => a ^ b),
};

const NAMES = Object.keys(OPERATORS) as ReduceName[];

const isList = (value: unknown): value is number[] =>
  Array.isArray(value) || (ArrayBuffer.isView(value) && 'length' in value);
const isScalar = (value: unknown): boolean =>
  typeof value === 'number' || typeof value === 'bigint' || typeof value === 'boolean';

/** A value as the operator would return it, so that one rank, which merges nothing, gets what several do. */
function operandFor(call: string, op: ReduceName, value: unknown): unknown {
  if (op === 'sum' || op === 'product') return typeof value === 'boolean' ? Number(value) : value;
  if (op === 'min' || op === 'max' || typeof value !== 'number' || Number.isSafeInteger(value)) return value;
  throw new ArgumentError(`${call}: '${op}' needs whole numbers below 2^53, not ${show(value)}. Use bigints.`);
}

function complexReducer(call: string, op: ReduceName, value: ComplexValue): unknown {
  if (op !== 'sum' && op !== 'product')
    throw new ArgumentError(`${call}: complex numbers take only 'sum' and 'product', not '${op}'. Reduce their parts.`);
  const merge = ([a, b]: ComplexValue, [c, d]: ComplexValue): ComplexValue =>
    op === 'sum' ? complexValue(a + c, b + d) : complexValue(a * c - b * d, a * d + b * c);
  return { merge, own: complexValue(value[0], value[1]), text: `a complex number, '${op}'` };
}

/** The operator as a function, a copy of the value, and how the call reads: ranks must agree on the operator and the kind of value. */
export function reducer<T>(
  call: string,
  op: ReduceOp<T>,
  value: T,
): { merge: (lower: T, higher: T) => T; own: T; text: string; name?: ReduceName } {
  if (typeof op === 'function') return { merge: op, own: snapshot(value), text: 'a value, a function' };
  const operator = OPERATORS[NAMES.includes(op) ? op : checkChoice(`${call}: the operator`, op, NAMES)];
  if (isScalar(value))
    return {
      merge: operator as unknown as (a: T, b: T) => T,
      own: operandFor(call, op, value) as T,
      text: `a ${typeof value}, '${op}'`,
    };
  if (!isList(value) || (Array.isArray(value) && !value.every(isScalar))) {
    throw new ArgumentError(
      `${call}: '${op}' needs a number, a bigint, a boolean or an array of them, not ${show(value)}. Pass a function for other values.`,
    );
  }
  if (isComplexValue(value)) return complexReducer(call, op, value) as ReturnType<typeof reducer<T>>;
  const merge = (a: T, b: T): T => (a as number[]).map((x, i) => operator(x, (b as number[])[i])) as T;
  const isBitwise = op === 'and' || op === 'or' || op === 'xor';
  const own = snapshot(
    Array.isArray(value) || isBitwise ? value.map((one) => operandFor(call, op, one) as number) : value,
  ) as T;
  return { merge, own, name: op, text: `${value.constructor.name}(${value.length}), '${op}'` };
}

const IDENTITIES: Record<ReduceName, number> = {
  sum: 0,
  product: 1,
  min: Infinity,
  max: -Infinity,
  and: -1,
  or: 0,
  xor: 0,
};

/** What a named operator gives for no values at all, in the form of `like`. Integers have no least or greatest. */
export function emptyReduction<T>(op: ReduceName, like: T): T | undefined {
  const ordered = op === 'min' || op === 'max';
  if (isComplexValue(like)) return complexValue(IDENTITIES[op], 0) as T;
  if (isList(like)) {
    const holdsInfinity =
      Array.isArray(like) || (like as unknown) instanceof Float64Array || (like as unknown) instanceof Float32Array;
    return ordered && !holdsInfinity ? undefined : (like.map((one) => emptyReduction(op, one) as number) as T);
  }
  if (typeof like === 'boolean') return (op === 'and' || op === 'min') as T;
  return (typeof like === 'bigint' ? (ordered ? undefined : BigInt(IDENTITIES[op])) : IDENTITIES[op]) as T | undefined;
}
