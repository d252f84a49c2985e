// Arithmetic, comparisons and logic, as NumPy has them.
import { callTerm, castTo, type Formula, infix, negationTerm, not, select } from '../../src/compiler/loops/build.js';
import { isBig } from '../../src/memory/items.js';
import { ArgumentError } from '../../src/support/errors.js';
import { times } from '../../src/support/lists.js';
import { bytesPerElement, type Dtype, isComplex, isInteger, isSigned, ITEMS, realOf } from '../layout/dtypes.js';
import { applyFormula, checkedNode, convertNode, holds, mapNode, type Operation } from './maps.js';
import type { Bind, Node } from './node.js';
import { meanTypeOf, resultTypeOf } from './promotion.js';
import { applyBeforeReshaping, isReshape } from './views.js';

export const FUNCTION_COST = 12;

export const toBool = (): Dtype => 'bool';
export const boolAsByte = (dtype: Dtype): Dtype => (dtype === 'bool' ? 'int8' : dtype);
export const both = (a: Formula, b: Formula): Formula => select(a, b, false);
export const either = (a: Formula, b: Formula): Formula => select(a, true, b);
export const copysign = (size: Formula, sign: Formula): Formula => callTerm('#copysign', size, sign);

const product = (a: Formula, b: Formula, dtype: Dtype): Formula =>
  dtype === 'int32' ? callTerm('imul', a, b) : infix(a, '*', b);

/** JavaScript's remainder, and whether it has another sign than the divisor. */
function truncatedRemainder(a: Formula, b: Formula, bind: Bind): [rest: Formula, crosses: Formula] {
  const rest = bind(infix(a, '%', b));
  return [rest, bind(both(infix(rest, '!=', 0), infix(infix(rest, '<', 0), '!=', infix(b, '<', 0))))];
}

function remainder([a, b]: Formula[], dtype: Dtype, bind: Bind): Formula {
  const [rest, crosses] = truncatedRemainder(a, b, bind);
  if (dtype === 'uint64') return rest;
  const usual = select(crosses, infix(rest, '+', b), rest);
  return isInteger(dtype) ? usual : select(infix(rest, '==', 0), copysign(0, b), usual);
}

function floorDivide([a, b]: Formula[], dtype: Dtype, bind: Bind): Formula {
  const isZero = bind(infix(b, '==', 0));
  if (isInteger(dtype) && !isBig(ITEMS[dtype].element)) return select(isZero, 0, callTerm('floor', infix(a, '/', b)));
  const [rest, crosses] = truncatedRemainder(a, b, bind);
  if (isInteger(dtype)) {
    const [x, y] = [a, select(isZero, 1, b)].map((one) => castTo(ITEMS.uint64, callTerm('abs', one)));
    const size = bind(castTo(ITEMS[dtype], callTerm('#quotient', x, y)));
    if (dtype === 'uint64') return select(isZero, 0, size);
    return select(
      isZero,
      0,
      select(infix(infix(a, '<', 0), '!=', infix(b, '<', 0)), infix(negationTerm(size), '-', crosses), size),
    );
  }
  const near = bind(infix(infix(infix(a, '-', rest), '/', b), '-', crosses));
  const whole = bind(callTerm('floor', near));
  const plain = bind(infix(a, '/', b));
  return select(
    isZero,
    plain,
    select(infix(near, '==', 0), copysign(0, plain), infix(whole, '+', infix(infix(near, '-', whole), '>', 0.5))),
  );
}

/** By squaring, so that it wraps as a product does. */
function integerPower([base, exponent]: Formula[], dtype: Dtype, bind: Bind): Formula {
  const step = (a: Formula, b: Formula): Formula => bind(castTo(ITEMS[dtype], product(a, b, dtype)));
  let result = bind(castTo(ITEMS[dtype], 1));
  let square = base;
  for (let bit = 0; bit < 8 * bytesPerElement(dtype); bit++) {
    result = bind(select(infix(infix(exponent, '>>', bit), '&', 1), step(result, square), result));
    square = step(square, square);
  }
  return result;
}

function power(values: Formula[], dtype: Dtype, bind: Bind): Formula {
  const [a, b] = values;
  if (isInteger(dtype)) return integerPower(values, dtype, bind);
  if (isComplex(dtype)) return select(infix(b, '==', 0), 1, infix(a, '**', b));
  // JavaScript makes NaN of these.
  const isOne = either(infix(a, '==', 1), both(infix(a, '==', -1), infix(callTerm('abs', b), '==', Infinity)));
  return select(isOne, 1, infix(a, '**', b));
}

const logical = (formula: (a: Formula, b: Formula) => Formula): Operation => ({
  computes: toBool,
  formula: ([a, b]) => formula(a, b),
});

export const OPERATIONS = {
  add: { mixes: true, formula: ([a, b]) => infix(a, '+', b) },
  subtract: { takes: 'numbers', mixes: true, formula: ([a, b]) => infix(a, '-', b) },
  multiply: { mixes: true, formula: ([a, b], dtype) => product(a, b, dtype) },
  divide: {
    computes: meanTypeOf,
    mixes: true,
    cost: 4,
    formula: ([a, b]) => infix(a, '/', b),
  },
  remainder: { takes: 'reals', computes: boolAsByte, cost: FUNCTION_COST, formula: remainder },
  floorDivide: { takes: 'reals', computes: boolAsByte, cost: FUNCTION_COST, formula: floorDivide },
  negative: { takes: 'numbers', formula: ([a]) => negationTerm(a) },
  logicalAnd: logical(both),
  logicalOr: logical(either),
  logicalXor: logical((a, b) => infix(a, '!=', b)),
  logicalNot: logical(not),
} satisfies Record<string, Operation>;

function arithmetic(name: keyof typeof OPERATIONS): (a: Node, b: Node) => Node {
  const operation = OPERATIONS[name];
  const apply = (operands: Node[]): Node => applyFormula(name, operation, operands);
  return (a, b) =>
    isReshape(a) || isReshape(b) ? applyBeforeReshaping([a, b], apply) : applyFormula(name, operation, [a, b]);
}

export const addNodes = arithmetic('add');
export const subtractNodes = arithmetic('subtract');
export const multiplyNodes = arithmetic('multiply');
export const divideNodes = arithmetic('divide');

export const operate = (name: keyof typeof OPERATIONS, ...operands: Node[]): Node =>
  applyFormula(name, OPERATIONS[name], operands);

const POWER: Operation = { computes: boolAsByte, cost: 3 * FUNCTION_COST, formula: power };

/** The exponents that are part of a plan, since products are far quicker than `pow`. */
const MULTIPLIED_POWERS = [-2, -1, 0.5, 1, 2, 3, 4, 5, 6, 7, 8];

export function powerNode(base: Node, exponent: Node): Node {
  const known =
    exponent.kind === 'scalar' && exponent.weak && !isComplex(exponent.dtype) ? Number(exponent.value) : NaN;
  const dtype = boolAsByte(resultTypeOf([base, exponent]));
  const errorOf = (negative: number): Error =>
    new ArgumentError(
      `pow: ${dtype} has no negative powers, such as ${negative}. Convert the base with np.astype first.`,
    );
  if (isInteger(dtype) && known < 0) throw errorOf(known);
  if (!MULTIPLIED_POWERS.includes(known)) {
    const mayBeNegative = isInteger(dtype) && Number.isNaN(known) && isSigned(exponent.dtype);
    const usable = mayBeNegative
      ? checkedNode('check exponent', exponent, { holds: (n) => infix(n, '>=', 0), errorOf })
      : exponent;
    return applyFormula('pow', POWER, [base, usable]);
  }
  const formula = ([x]: Formula[]): Formula =>
    known === 0.5
      ? callTerm('sqrt', x)
      : isInteger(dtype)
        ? times(known, () => x).reduce((a, b) => product(a, b, dtype))
        : infix(x, '**', known);
  return mapNode('pow', dtype, [convertNode('pow', base, dtype)], formula, known < 1 ? 4 : 2, `${known}`);
}

export const COMPARISONS = {
  less: '<',
  lessEqual: '<=',
  greater: '>',
  greaterEqual: '>=',
  equal: '==',
  notEqual: '!=',
} as const;

const comparisons: Partial<Record<keyof typeof COMPARISONS, Operation>> = {};
const comparisonOf = (name: keyof typeof COMPARISONS): Operation =>
  (comparisons[name] ??= {
    takes: name === 'equal' || name === 'notEqual' ? 'any' : 'reals',
    gives: toBool,
    formula: ([x, y]) => infix(x, COMPARISONS[name], y),
  });

/** Integers of any two types are compared exactly. */
export function comparisonNode(name: keyof typeof COMPARISONS, a: Node, b: Node): Node {
  if (!isInteger(a.dtype) || !isInteger(b.dtype)) return applyFormula(name, comparisonOf(name), [a, b]);
  const formula = ([x, y]: Formula[]): Formula => infix(x, COMPARISONS[name], y);
  const typed = (x: Node): Node =>
    x.kind === 'scalar' && x.weak ? convertNode(name, x, holds('int64', x.value as number) ? 'int64' : 'uint64') : x;
  return mapNode(name, 'bool', [a, b].map(typed), formula);
}

export function whereNode(test: Node, yes: Node, no: Node): Node {
  const dtype = resultTypeOf([yes, no]);
  const inputs = [
    convertNode('where', test, 'bool'),
    convertNode('where', yes, dtype),
    convertNode('where', no, dtype),
  ];
  return mapNode('where', dtype, inputs, ([holding, a, b]) => select(holding, a, b));
}

export const conjugateNode = (x: Node): Node =>
  isComplex(x.dtype) ? mapNode('conj', x.dtype, [x], ([z]) => callTerm('conj', z)) : x;

/** Of complex numbers. */
export const realAndImaginary = (x: Node): Node[] =>
  ['re', 'im'].map((part) => mapNode(part, realOf(x.dtype), [x], ([z]) => callTerm(part, z)));
