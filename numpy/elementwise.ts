// The functions that work element by element.
import type { MeanType } from '../pgas/array-types.js';
import { applyFormula, convertNode, mapNode, type Operation } from '../pgas/graph/maps.js';
import { type Bind, type Node, scalarNode } from '../pgas/graph/node.js';
import { plainNode } from '../pgas/graph/operands.js';
import {
  boolAsByte,
  both,
  comparisonNode,
  type COMPARISONS,
  copysign as withSign,
  either,
  FUNCTION_COST,
  operate,
  OPERATIONS,
  powerNode,
  toBool,
  whereNode,
} from '../pgas/graph/operators.js';
import { floatingOf } from '../pgas/graph/promotion.js';
import {
  bytesPerElement,
  complexOf,
  type Dtype,
  isComplex,
  isInteger,
  isUnsigned,
  ITEMS,
  realOf,
} from '../pgas/layout/dtypes.js';
import type {
  AreScalars,
  Common,
  Counted,
  Elementwise,
  Floating,
  IntegerOperand,
  Operand,
  RealOperand,
  RealPart,
  TypeOf,
} from '../pgas/operand-types.js';
import { type Expression, nodeOf, type Tensor } from '../pgas/tensor.js';
import { callTerm, castTo, type Formula, infix, negationTerm, not, select } from '../src/compiler/loops/build.js';
import { defineExpression, isNanNode, type OfOperands } from './define.js';
import { FLOAT_LIMITS } from './types.js';

/** The type of each kind of result, from that of the operands together. */
interface Results<D extends Dtype> {
  same: D;
  counted: Counted<D>;
  floating: Floating<D>;
  quotient: MeanType<D>;
  real: RealPart<D>;
  angle: RealPart<Floating<D>>;
  complex: Floating<D> extends 'float32' ? 'complex64' : 'complex128';
  bool: 'bool';
}
type Result = keyof Results<Dtype>;

interface Taken<X> {
  any: X;
  reals: RealOperand<X>;
  integers: IntegerOperand<X>;
}
type Takes = keyof Taken<unknown>;

export type Unary<R extends Result, T extends Takes = 'any'> = <X extends Operand>(
  x: X & Taken<X>[T],
) => Elementwise<Results<TypeOf<X>>[R], X>;
export type Binary<R extends Result, T extends Takes = 'any'> = <A extends Operand, B extends Operand>(
  a: A & Taken<A>[T],
  b: B & Taken<B>[T],
) => Elementwise<Results<Common<A, B>>[R], A, B>;

const ofOperation = (name: string, count: number, operation: Operation): OfOperands =>
  defineExpression(name, [count, 0], [], (...args: Node[]) => applyFormula(name, operation, args.slice(0, count)));
const unary = (name: string, operation: Operation): OfOperands => ofOperation(name, 1, operation);
const binary = (name: string, operation: Operation): OfOperands => ofOperation(name, 2, operation);
const operator = (name: keyof typeof OPERATIONS, count = 2): OfOperands => ofOperation(name, count, OPERATIONS[name]);
const comparison = (name: keyof typeof COMPARISONS): OfOperands =>
  defineExpression(name, [2, 0], [], (a: Node, b: Node) => comparisonNode(name, a, b));

const calling = (name: string, takes?: Operation['takes'], cost = FUNCTION_COST): Operation => ({
  takes,
  computes: floatingOf,
  cost,
  formula: (values) => callTerm(name, ...values),
});
const elementary = (name: string): Unary<'floating'> => unary(name, calling(name));
const realPartOf = (dtype: Dtype): Dtype => (isComplex(dtype) ? realOf(dtype) : dtype);

export const add: Binary<'same'> = operator('add');
export const subtract: Binary<'same'> = operator('subtract');
export const multiply: Binary<'same'> = operator('multiply');
export const divide: Binary<'quotient'> = operator('divide');
export const floorDivide: Binary<'counted', 'reals'> = operator('floorDivide');
/** It has the sign of the divisor. */
export const remainder: Binary<'counted', 'reals'> = operator('remainder');
export const pow: Binary<'counted'> = defineExpression('pow', [2, 0], [], powerNode);
export const negative: Unary<'same'> = operator('negative', 1);
export const positive: Unary<'same'> = unary('positive', { takes: 'numbers', cost: 0, formula: ([x]) => x });
export const square: Unary<'counted'> = defineExpression('square', [1, 0], [], (x: Node) =>
  powerNode(convertNode('square', x, boolAsByte(x.dtype)), plainNode('square', 2)),
);
export const reciprocal: Unary<'quotient'> = defineExpression('reciprocal', [1, 0], [], (x: Node) =>
  operate('divide', plainNode('reciprocal', 1), x),
);

export const equal: Binary<'bool'> = comparison('equal');
export const notEqual: Binary<'bool'> = comparison('notEqual');
export const less: Binary<'bool', 'reals'> = comparison('less');
export const lessEqual: Binary<'bool', 'reals'> = comparison('lessEqual');
export const greater: Binary<'bool', 'reals'> = comparison('greater');
export const greaterEqual: Binary<'bool', 'reals'> = comparison('greaterEqual');
export const logicalAnd: Binary<'bool'> = operator('logicalAnd');
export const logicalOr: Binary<'bool'> = operator('logicalOr');
export const logicalXor: Binary<'bool'> = operator('logicalXor');
export const logicalNot: Unary<'bool'> = operator('logicalNot', 1);

export const acos = elementary('acos');
export const acosh = elementary('acosh');
export const asin = elementary('asin');
export const asinh = elementary('asinh');
export const atan = elementary('atan');
export const atanh = elementary('atanh');
export const cos = elementary('cos');
export const cosh = elementary('cosh');
export const exp = elementary('exp');
export const expm1 = elementary('expm1');
export const log = elementary('log');
export const log1p = elementary('log1p');
export const log2 = elementary('log2');
export const log10 = elementary('log10');
export const sin = elementary('sin');
export const sinh = elementary('sinh');
export const tan = elementary('tan');
export const tanh = elementary('tanh');
export const sqrt: Unary<'floating'> = unary('sqrt', calling('sqrt', 'any', 4));
export const erf: Unary<'floating', 'reals'> = unary('erf', calling('erf', 'reals'));
export const atan2: Binary<'floating', 'reals'> = binary('atan2', calling('atan2', 'reals'));
export const hypot: Binary<'floating', 'reals'> = binary('hypot', calling('hypot', 'reals'));
export const copysign: Binary<'floating', 'reals'> = binary('copysign', calling('#copysign', 'reals', 1));
export const logaddexp: Binary<'floating', 'reals'> = binary('logaddexp', {
  ...calling('', 'reals', 2 * FUNCTION_COST),
  formula: ([a, b]) =>
    select(
      infix(a, '==', b),
      infix(a, '+', Math.LN2),
      infix(
        callTerm('max', a, b),
        '+',
        callTerm('log1p', callTerm('exp', negationTerm(callTerm('abs', infix(a, '-', b))))),
      ),
    ),
});

/** By Rump, Zimmermann, Boldo and Melquiond's predecessor and successor in rounding to nearest. */
function neighbour([x, towards]: Formula[], dtype: Dtype, bind: Bind): Formula {
  const { eps, max, smallestNormal } = FLOAT_LIMITS[dtype === 'float32' ? dtype : 'float64'];
  const unit = eps / 2;
  const size = bind(callTerm('abs', x));
  const sign = bind(select(infix(towards, '>', x), 1, -1));
  const stepped = (value: Formula): Formula =>
    castTo(ITEMS[dtype], infix(value, '+', infix(infix(callTerm('abs', value), '*', unit * (1 + eps)), '*', sign)));
  const tiny = withSign(infix(x, '+', infix(sign, '*', smallestNormal * eps)), select(infix(x, '==', 0), sign, x));
  const small = select(
    infix(size, '<', 2 * smallestNormal),
    tiny,
    infix(stepped(bind(infix(x, '/', unit))), '*', unit),
  );
  const next = select(
    infix(size, '==', Infinity),
    withSign(max, x),
    select(infix(size, '<', smallestNormal / unit), small, stepped(x)),
  );
  return select(either(infix(x, '==', towards), callTerm('isNaN', towards)), towards, next);
}
export const nextafter: Binary<'floating', 'reals'> = binary('nextafter', {
  ...calling('', 'reals'),
  formula: neighbour,
});

const byParts =
  (ofReal: (x: Formula, bind: Bind) => Formula): Operation['formula'] =>
  ([x], dtype, bind) =>
    isInteger(dtype)
      ? x
      : isComplex(dtype)
        ? callTerm('complex', ...['re', 'im'].map((part) => ofReal(bind(callTerm(part, x)), bind)))
        : ofReal(x, bind);
const rounding = (name: string): Unary<'same', 'reals'> =>
  unary(name, { takes: 'reals', formula: byParts((x) => callTerm(name, x)) });

function nearestEven(x: Formula, bind: Bind): Formula {
  const up = bind(callTerm('round', x));
  return withSign(
    select(infix(infix(up, '-', x), '==', 0.5), infix(2, '*', callTerm('floor', infix(up, '*', 0.5))), up),
    x,
  );
}

export const ceil = rounding('ceil');
export const floor = rounding('floor');
export const trunc = rounding('trunc');
/** Halves go to the even number. */
export const round: Unary<'same'> = unary('round', { cost: 4, formula: byParts(nearestEven) });
export const abs: Unary<'real'> = unary('abs', { gives: realPartOf, cost: 2, formula: ([x]) => callTerm('abs', x) });
export const sign: Unary<'same'> = unary('sign', {
  takes: 'numbers',
  formula: ([x], dtype) =>
    select(infix(x, '==', 0), 0, isComplex(dtype) ? infix(x, '/', callTerm('abs', x)) : callTerm('sign', x)),
});
export const signbit: Unary<'bool', 'reals'> = unary('signbit', {
  takes: 'reals',
  computes: floatingOf,
  gives: toBool,
  formula: ([x]) => infix(withSign(1, x), '<', 0),
});

export const real: Unary<'real'> = unary('real', { gives: realPartOf, cost: 0, formula: ([z]) => callTerm('re', z) });
export const imag: Unary<'real'> = unary('imag', { gives: realPartOf, cost: 0, formula: ([z]) => callTerm('im', z) });
export const conj: Unary<'same'> = unary('conj', { formula: ([z]) => callTerm('conj', z) });
export const angle: Unary<'angle'> = unary('angle', { ...calling('arg'), gives: realPartOf });

/** Of two numbers it is like a number: it takes the precision of what it meets. */
export const complex: Binary<'complex', 'reals'> = defineExpression('complex', [2, 0], [], (re: Node, im: Node) =>
  re.kind === 'scalar' && im.kind === 'scalar' && re.weak && im.weak && !isComplex(re.dtype) && !isComplex(im.dtype)
    ? scalarNode([Number(re.value), Number(im.value)], 'complex128', true)
    : applyFormula('complex', { ...calling('complex', 'reals', 0), gives: complexOf }, [re, im]),
);

const isInfinite = (x: Formula): Formula => infix(callTerm('abs', x), '==', Infinity);

export const isnan: Unary<'bool'> = defineExpression('isnan', [1, 0], [], isNanNode);
export const isfinite: Unary<'bool'> = unary('isfinite', {
  gives: toBool,
  formula: ([x], dtype) => isInteger(dtype) || callTerm('isFinite', x),
});
export const isinf: Unary<'bool'> = unary('isinf', {
  gives: toBool,
  formula: ([x], dtype) =>
    !isInteger(dtype) &&
    (isComplex(dtype) ? either(isInfinite(callTerm('re', x)), isInfinite(callTerm('im', x))) : isInfinite(x)),
});

const extreme = (name: string): Operation => ({ takes: 'reals', formula: (values) => callTerm(name, ...values) });

/** NaN wins, here and in `minimum`. */
export const maximum: Binary<'same', 'reals'> = binary('maximum', extreme('max'));
export const minimum: Binary<'same', 'reals'> = binary('minimum', extreme('min'));

/** A missing bound is none. */
export const clip: <X extends Operand, Low extends Operand = false, High extends Operand = false>(
  x: RealOperand<X>,
  min?: Low | null,
  max?: High | null,
) => Expression<Common<Tensor<Common<X, Low>>, High>, AreScalars<X, Low | High>> = defineExpression(
  'clip',
  [1, 2],
  [],
  (x: Node, ...bounds: unknown[]) =>
    ['max', 'min'].reduce(
      (y, name, i) =>
        bounds[i] === undefined || bounds[i] === null
          ? y
          : applyFormula(`clip by ${name}`, extreme(name), [y, nodeOf('clip', bounds[i])]),
      x,
    ),
);

export const where: <C extends Operand, A extends Operand, B extends Operand>(
  condition: C,
  yes: A,
  no: B,
) => Expression<Common<A, B>, AreScalars<C, Elementwise<Dtype, A, B>>> = defineExpression(
  'where',
  [3, 0],
  [],
  whereNode,
);

export interface NanToNumOptions {
  /** By default 0. */
  nan?: number;
  /** By default the largest finite number of the type, and the least. */
  posinf?: number;
  neginf?: number;
}

export const nanToNum: <X extends Operand>(x: X, options?: NanToNumOptions) => Elementwise<TypeOf<X>, X> =
  defineExpression('nanToNum', [1, 0], ['nan', 'posinf', 'neginf'], (x: Node, options: NanToNumOptions) => {
    if (isInteger(x.dtype)) return x;
    const dtype = realOf(x.dtype) as 'float32' | 'float64';
    const { nan = 0, posinf = FLOAT_LIMITS[dtype].max, neginf = -FLOAT_LIMITS[dtype].max } = options;
    const inputs = [
      x,
      ...[nan, posinf, neginf].map((value) => convertNode('nanToNum', plainNode('nanToNum', value), dtype)),
    ];
    return mapNode(
      'nanToNum',
      x.dtype,
      inputs,
      ([z, gap, high, low], bind) =>
        byParts((a) =>
          select(
            callTerm('isNaN', a),
            gap,
            select(infix(a, '==', Infinity), high, select(infix(a, '==', -Infinity), low, a)),
          ),
        )([z], x.dtype, bind),
      4,
    );
  });

const bitwise = (name: string, sign: '&' | '|' | '^'): Binary<'same', 'integers'> =>
  binary(name, { takes: 'integers', formula: ([a, b]) => infix(a, sign, b) });

/** As in NumPy, all bits are shifted out by a count that is negative or too large. */
const shift = (name: string, sign: '<<' | '>>'): Binary<'counted', 'integers'> =>
  binary(name, {
    takes: 'integers',
    computes: boolAsByte,
    formula: ([a, b], dtype) =>
      select(
        both(infix(b, '>=', 0), infix(b, '<', 8 * bytesPerElement(dtype))),
        castTo(ITEMS[dtype], infix(a, sign === '>>' && isUnsigned(dtype) ? '>>>' : sign, b)),
        castTo(ITEMS[dtype], sign === '>>' && select(infix(a, '<', 0), -1, 0)),
      ),
  });

export const bitwiseAnd = bitwise('bitwiseAnd', '&');
export const bitwiseOr = bitwise('bitwiseOr', '|');
export const bitwiseXor = bitwise('bitwiseXor', '^');
export const bitwiseLeftShift = shift('bitwiseLeftShift', '<<');
export const bitwiseRightShift = shift('bitwiseRightShift', '>>');
export const bitwiseInvert: Unary<'same', 'integers'> = unary('bitwiseInvert', {
  takes: 'integers',
  formula: ([x], dtype) => (dtype === 'bool' ? not(x) : infix(x, '^', castTo(ITEMS[dtype], -1))),
});
