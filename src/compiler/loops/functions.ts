// The constants and functions of the language: those of `Math`, and a few for complex numbers.
import type { Arithmetic } from './arithmetic.js';
import type { Builder } from './builder.js';
import { COMPLEX_FUNCTIONS, type ComplexFunction } from './complex-trigonometry.js';
import { complexExp, complexLog, complexSqrt, hypot, isFinite, isNan, type Pair } from './complex.js';
import { INTRINSICS } from './intrinsics.js';
import { constant, isFloat, LIBRARY_FUNCTIONS, type Atom, type Operation } from './loop-ir.js';
import {
  boundsOf,
  exactnessOf,
  INT32,
  INT64,
  literal,
  magnitudeOf,
  numberBetween,
  partsOf,
  quantityOf,
  type Quantity,
} from './quantities.js';

const MATH_CONSTANTS = ['E', 'LN10', 'LN2', 'LOG10E', 'LOG2E', 'PI', 'SQRT1_2', 'SQRT2'] as const;

export const CONSTANTS = new Map<string, Quantity>([
  ...MATH_CONSTANTS.map((name) => [name, literal(Math[name])] as const),
  ['Infinity', literal(Infinity)],
  ['NaN', literal(NaN)],
  ['I', { re: constant('f64', 0), im: constant('f64', 1) }],
]);

export interface LoopFunction {
  /** The fewest and the most arguments. */
  takes: [number, number];
  /** Whether they may be complex. */
  complex?: boolean;
  lower: (on: Arithmetic, ...operands: Quantity[]) => Quantity;
}

const floats = (on: Arithmetic, ...values: Quantity[]): Atom[] => on.floats(...values).map(({ re }) => re);

function pairOf(on: Arithmetic, value: Quantity): Pair {
  const [{ re, im }] = on.floats(value);
  return [re, im ?? constant(re.type, 0)];
}

export function power(on: Arithmetic, base: Quantity, exponent: Quantity): Quantity {
  const { code } = on;
  const whole = on.wholePower(base, exponent);
  if (whole) return whole;
  const [a, b] = on.floats(base, exponent);
  if (!a.im && !b.im) return { re: code.apply('pow', a.re, b.re) };
  const [re, im] = complexExp(code, pairOf(on, on.binary('*', b, quantityOf(complexLog(code, pairOf(on, a))))));
  const isZero = on.binary('===', a, literal(0)).re;
  const ofZero = code.apply('pow', constant(re.type, 0), b.re);
  return { re: code.select(isZero, ofZero, re), im: code.select(isZero, constant(re.type, 0), im) };
}

function abs(on: Arithmetic, value: Quantity): Quantity {
  const { code } = on;
  const [{ re, im, isNan }] = on.alike(value);
  if (im) return { re: hypot(code, [re, im]) };
  const size = isFloat(re) ? code.apply('abs', re) : code.select(code.apply('<', re, 0), code.apply('negate', re), re);
  const bounds = boundsOf(value);
  // The least 64-bit integer is its own negative, so its magnitude keeps the bounds of all.
  const wraps = bounds?.low === INT64.low;
  return { re: size, isNan, bounds: bounds && !wraps ? { ...bounds, low: 0, high: magnitudeOf(bounds) } : bounds };
}

function sign(on: Arithmetic, value: Quantity): Quantity {
  const { code } = on;
  const [{ re, isNan, bounds }] = on.alike(value);
  const type = isFloat(re) ? re.type : 'i53';
  const otherwise = code.select(code.apply('<', re, 0), constant(type, -1), isFloat(re) ? re : constant(type, 0));
  const result = code.select(code.apply('>', re, 0), constant(type, 1), otherwise);
  return { re: result, isNan, bounds: bounds && { ...bounds, low: -1, high: 1 } };
}

/** Halves go up, as in JavaScript. */
function round(code: Builder, x: Atom): Atom {
  const above = code.apply('ceil', x);
  return code.select(code.apply('>', code.apply('-', above, 0.5), x), code.apply('-', above, 1), above);
}

const unary = (lower: LoopFunction['lower'], complex = false): LoopFunction => ({ takes: [1, 1], complex, lower });
const binary = (lower: LoopFunction['lower'], complex = false): LoopFunction => ({ takes: [2, 2], complex, lower });
const rounding = (ofFloat: (code: Builder, x: Atom) => Atom): LoopFunction =>
  unary((on, x) => (boundsOf(x) ? x : { re: ofFloat(on.code, on.precise(x).re) }));
const elementary = (name: Operation, ofComplex: ComplexFunction): LoopFunction =>
  unary(
    (on, z) => (z.im ? quantityOf(ofComplex(on.code, [z.re, z.im])) : { re: on.code.apply(name, floats(on, z)[0]) }),
    true,
  );
const extreme = (name: 'min' | 'max'): LoopFunction => ({
  takes: [1, 64],
  lower: (on, ...given) => {
    const values = on.alike(...given);
    const re = values.map((value) => value.re).reduce((a, b) => on.code.apply(name, a, b));
    return { re, bounds: values[0].bounds, isNan: on.anyNan(...values) };
  },
});
const ofParts = (test: (code: Builder, part: Atom) => Atom, join: '&&' | '||'): LoopFunction =>
  unary(
    (on, z) => ({
      re: partsOf(on.floats(z)[0])
        .map((part) => test(on.code, part))
        .reduce((a, b) => on.code.apply(join, a, b)),
    }),
    true,
  );
const int32 = (on: Arithmetic, value: Quantity): Quantity => ({ re: on.stored(value, 'i32'), bounds: INT32 });

function imul(on: Arithmetic, a: Quantity, b: Quantity): Quantity {
  const exact = exactnessOf(boundsOf(a), boundsOf(b)) && 32;
  return { re: on.code.apply('imul', int32(on, a).re, int32(on, b).re), bounds: { ...INT32, exact } };
}

export const FUNCTIONS = new Map<string, LoopFunction>([
  ...INTRINSICS,
  ...LIBRARY_FUNCTIONS.map(
    (name) => [name, unary((on, x) => ({ re: on.code.apply(name, floats(on, x)[0]) }))] as const,
  ),
  ...(['floor', 'ceil', 'trunc'] as const).map((name) => [name, rounding((code, x) => code.apply(name, x))] as const),
  ...Object.entries<ComplexFunction>(COMPLEX_FUNCTIONS).map(
    ([name, ofComplex]) => [name, elementary(name as Operation, ofComplex)] as const,
  ),
  ...Object.entries<LoopFunction>({
    isNaN: ofParts(isNan, '||'),
    isFinite: ofParts(isFinite, '&&'),
    erf: unary((on, x) => ({ re: on.code.apply('erf', floats(on, x)[0]) })),
    round: rounding(round),
    sign: unary(sign),
    min: extreme('min'),
    max: extreme('max'),
    hypot: { takes: [1, 64], lower: (on, ...values) => ({ re: hypot(on.code, floats(on, ...values)) }) },
    atan2: binary((on, y, x) => ({ re: on.code.apply('atan2', ...(floats(on, y, x) as Pair)) })),
    fround: unary((on, x) => ({ re: on.code.convert(on.stored(x, 'f32'), x.re.type === 'f32' ? 'f32' : 'f64') })),
    imul: binary(imul),
    clz32: unary((on, x) => ({ re: on.code.apply('clz32', int32(on, x).re), bounds: numberBetween(0, 32) })),
    pow: binary(power, true),
    abs: unary(abs, true),
    exp: elementary('exp', complexExp),
    log: elementary('log', complexLog),
    sqrt: elementary('sqrt', complexSqrt),
    complex: binary((on, re, im) => quantityOf(floats(on, re, im))),
    re: unary((_, z) => (z.im ? { re: z.re } : z), true),
    im: unary((_, z) => (z.im ? { re: z.im } : literal(0)), true),
    conj: unary((on, z) => (z.im ? { re: z.re, im: on.code.apply('negate', z.im) } : z), true),
    arg: unary((on, z) => ({ re: on.code.apply('atan2', ...(pairOf(on, z).reverse() as Pair)) }), true),
  }),
]);

export const PUBLIC_FUNCTIONS = [...FUNCTIONS.keys()].filter((name) => !INTRINSICS.has(name));

export const isBuiltIn = (name: string): boolean => CONSTANTS.has(name) || FUNCTIONS.has(name);
