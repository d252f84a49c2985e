// The operators of the language, and its conversions.
import { isBig, limitsOf, type Element } from '../../memory/items.js';
import type { Builder } from './builder.js';
import { complexProduct, complexQuotient } from './complex.js';
import { constant, isConstant, isFloat, truth, type Atom, type ScalarType } from './loop-ir.js';
import {
  boundsOf,
  DOUBLE,
  exactnessOf,
  holdsZero,
  INT32,
  INT64,
  literal,
  magnitudeOf,
  partsOf,
  quantityOf,
  subscriptOf,
  typeOf,
  UINT64,
  wholeConstant,
  wholeType,
  wider,
  type Bounds,
  type Quantity,
  type QuantityType,
  type Subscript,
} from './quantities.js';
import type { BinaryOperator, BitOperator, ORDERINGS } from './syntax.js';

type Ring = '+' | '-' | '*';
type Comparison = (typeof ORDERINGS)[number] | '==';

const MAX_MULTIPLIED_POWER = 16;

/** The IR's integers have no −0, so a number that may be one is kept in a double. */
const mayBeMinusZero = (value: Quantity): boolean =>
  isConstant(value.re) ? Object.is(value.re.value, -0) : isFloat(value.re) && holdsZero(boundsOf(value) as Bounds);

/** For operands that have bounds. */
function ringType(operator: Ring, left: Quantity, right: Quantity): QuantityType {
  const [a, b] = [left, right].map(boundsOf) as Bounds[];
  const ends =
    operator === '*'
      ? [a.low * b.low, a.low * b.high, a.high * b.low, a.high * b.high]
      : operator === '+'
        ? [a.low + b.low, a.high + b.high]
        : [a.low - b.high, a.high - b.low];
  const bounds = { low: Math.min(...ends) + 0, high: Math.max(...ends) + 0, exact: exactnessOf(a, b) };
  const minusZero = {
    '+': mayBeMinusZero(left) && mayBeMinusZero(right),
    '-': mayBeMinusZero(left) && holdsZero(b),
    '*': mayBeMinusZero(left) || mayBeMinusZero(right) || (holdsZero(a) && b.low < 0) || (holdsZero(b) && a.low < 0),
  }[operator];
  const isWide = Math.max(magnitudeOf(a), magnitudeOf(b)) > Number.MAX_SAFE_INTEGER;
  const scalars: ScalarType[] = [left, right].some(({ re }) => re.type === 'u64') ? ['u64'] : [];
  if (minusZero || isWide) scalars.push('f64');
  const type = wholeType(bounds, scalars, !!(left.isNan ?? right.isNan));
  return isWide && type.scalar === 'i53' ? { ...type, scalar: 'i64' } : type;
}

export class Arithmetic {
  /** Whether a single-precision value has come where its rounding would matter. */
  needsDouble = false;

  constructor(readonly code: Builder) {}

  /** Notes that the value must have been computed in double precision. */
  precise(value: Quantity): Quantity {
    this.needsDouble ||= value.re.type === 'f32';
    return value;
  }

  widen(value: Quantity, { scalar, complex, bounds, mayBeNan }: QuantityType): Quantity {
    const { code } = this;
    const re = code.convert(value.re, scalar);
    if (bounds) return { re, bounds, isNan: mayBeNan ? (value.isNan ?? truth(false)) : undefined };
    return {
      re: value.isNan ? code.select(value.isNan, constant(scalar, NaN), re) : re,
      im: complex ? code.convert(value.im ?? constant(scalar, 0), scalar) : undefined,
    };
  }

  /** The values in one floating type. Real ones stay real. */
  floats(...values: Quantity[]): Quantity[] {
    const { scalar } = wider(DOUBLE, ...values.map(typeOf));
    return values.map((value) => this.widen(value, { scalar, complex: value.im !== undefined }));
  }

  /** Real values in one type, which is not that of truth values. */
  alike(...values: Quantity[]): Quantity[] {
    const type = wider(...values.map(typeOf));
    return values.map((value) => this.widen(value, type.scalar === 'bool' ? { ...type, scalar: 'i53' } : type));
  }

  /** Whether any of the values with bounds is really NaN. Nothing if none can be. */
  anyNan(...values: Quantity[]): Atom | undefined {
    const flags = values.flatMap(({ isNan }) => isNan ?? []);
    return flags.length ? flags.reduce((a, b) => this.code.apply('||', a, b)) : undefined;
  }

  /** What a typed array would hold after storing a real value. */
  stored(value: Quantity, element: Element): Atom {
    const { code } = this;
    if (element === 'f32' || element === 'f64') return this.widen(value, { scalar: element, complex: false }).re;
    if (element === 'b8') return code.convert(this.isNonzero(value), 'i53');
    const { re, isNan } = this.precise(value);
    const given = code.convert(re, isFloat(re) ? 'f64' : re.type === 'bool' ? 'i53' : re.type);
    const kept = isNan ? code.select(isNan, constant(given.type, 0), given) : given;
    const bounds = boundsOf(value);
    if (!isBig(element)) {
      const [low, high] = limitsOf(element);
      if (kept.type === 'i53' && bounds && bounds.low >= low && bounds.high <= high) return kept;
      if (element === 'i32') return code.apply('toInt32', kept);
      const word = kept.type === 'i53' && bounds && magnitudeOf(bounds) < 2 ** 52 ? kept : code.apply('toInt32', kept);
      return code.apply('+', code.apply('lowBits', code.apply('+', word, -low), high - low + 1), low);
    }
    return isFloat(kept) ? code.apply('toInt64', kept) : code.convert(kept, 'i64');
  }

  private unlessNan(test: Atom, ...values: Quantity[]): Atom {
    const isNan = this.anyNan(...values);
    return isNan ? this.code.apply('&&', test, this.code.apply('not', isNan)) : test;
  }

  /** Unlike truth in JavaScript, this holds of NaN. */
  isNonzero(value: Quantity): Atom {
    const { code } = this;
    const tests = partsOf(value).map((part) => (part.type === 'bool' ? part : code.apply('!=', part, 0)));
    return [...tests, ...(value.isNan ? [value.isNan] : [])].reduce((a, b) => code.apply('||', a, b));
  }

  truthOf(value: Quantity): Atom {
    const { code } = this;
    const ofPart = (part: Atom): Atom =>
      part.type === 'bool'
        ? part
        : isFloat(part)
          ? code.apply('>', code.apply('abs', part), 0)
          : code.apply('!=', part, 0);
    const tests = partsOf(value).map(ofPart);
    return this.unlessNan(
      tests.reduce((a, b) => code.apply('||', a, b)),
      value,
    );
  }

  negate(value: Quantity): Quantity {
    if (boundsOf(value)) return this.ring('*', value, literal(-1));
    return quantityOf(partsOf(value).map((part) => this.code.apply('negate', part)));
  }

  private ring(operator: Ring, left: Quantity, right: Quantity): Quantity {
    const { code } = this;
    const type = boundsOf(left) && boundsOf(right) ? ringType(operator, left, right) : DOUBLE;
    if (type.bounds) {
      const [a, b] = [left, right].map((value) => this.widen(value, type).re);
      const shifted = operator === '*' ? undefined : shiftedBy(operator, left, right);
      return { re: code.apply(operator, a, b), bounds: type.bounds, isNan: this.anyNan(left, right), shifted };
    }
    const [a, b] = this.floats(left, right);
    if (operator === '*') return complexProduct(code, a, b);
    const theirs = b.im && operator === '-' && !a.im ? code.apply('negate', b.im) : b.im;
    return {
      re: code.apply(operator, a.re, b.re),
      im: a.im && b.im ? code.apply(operator, a.im, b.im) : (a.im ?? theirs),
    };
  }

  private divide(left: Quantity, right: Quantity): Quantity {
    const { code } = this;
    const [a, b] = this.floats(left, right);
    if (b.im) return quantityOf(complexQuotient(code, [a.re, a.im ?? constant(a.re.type, 0)], [b.re, b.im]));
    return quantityOf(partsOf(a).map((part) => code.apply('/', part, b.re)));
  }

  /** The magnitude of a whole value, in a type of integers that holds it. */
  private magnitude(value: Quantity, scalar: 'i53' | 'u64'): Atom {
    const { code } = this;
    const whole = code.convert(value.re, scalar === 'i53' ? scalar : value.re.type === 'u64' ? 'u64' : 'i64');
    if ((boundsOf(value) as Bounds).low >= 0) return code.convert(whole, scalar);
    return code.convert(code.select(code.apply('<', whole, 0), code.apply('negate', whole), whole), scalar);
  }

  /** That of whole values is found from their magnitudes, and has the sign of the dividend. */
  private remainder(left: Quantity, right: Quantity): Quantity {
    const { code } = this;
    const [a, b] = [left, right].map(boundsOf);
    const fits = !!a && !!b && Math.max(magnitudeOf(a), magnitudeOf(b)) <= Number.MAX_SAFE_INTEGER;
    if (a?.exact && isConstant(right.re) && Math.abs(Number(right.re.value)) > magnitudeOf(a) && !b) return left;
    if (!a || !b || !(fits || a.exact || b.exact)) {
      const [x, y] = this.floats(this.precise(left), this.precise(right));
      return { re: code.apply('%', x.re, y.re) };
    }
    const [x, y] = [left, right].map((value) => this.magnitude(value, fits ? 'i53' : 'u64'));
    const byZero = holdsZero(b) ? code.apply('==', y, 0) : undefined;
    const rest = code.apply('%', x, byZero ? code.select(byZero, constant(y.type, 1), y) : y);
    const most = Math.min(magnitudeOf(a), Math.max(0, magnitudeOf(b) - 1));
    const bounds = { low: a.low < 0 ? -most : 0, high: a.high > 0 ? most : 0, exact: exactnessOf(a, b) };
    const isSigned = a.low < 0 || (!bounds.exact && mayBeMinusZero(left));
    const scalars: ScalarType[] = isSigned ? ['f64'] : most > 2 ** 63 ? ['u64'] : [];
    const type = wholeType(bounds, scalars);
    const size = code.convert(rest, type.scalar);
    const signed = (): Atom =>
      isFloat(size)
        ? code.apply('copysign', size, code.convert(left.re, 'f64'))
        : code.select(code.apply('<', left.re, 0), code.apply('negate', size), size);
    const isNan = this.anyNan(left, right, { re: rest, isNan: byZero });
    return { re: isSigned ? signed() : size, bounds: type.bounds, isNan };
  }

  /** A small whole power, by squaring. Nothing for any other. It is an integer only where it cannot wrap. */
  wholePower(base: Quantity, exponent: Quantity): Quantity | undefined {
    const n = wholeConstant(exponent);
    const bounds = boundsOf(base);
    if (n === undefined) return undefined;
    const limit = bounds?.exact ? 2 ** 63 : isConstant(base.re) ? 2 ** 1023 : 2 ** 53;
    const staysWhole = !!bounds && n > 0 && magnitudeOf(bounds) ** n < limit;
    const isPowerOfTwo = staysWhole && wholeConstant(base) === 2;
    if (Math.abs(n) > MAX_MULTIPLIED_POWER && !isPowerOfTwo && !(staysWhole && magnitudeOf(bounds) ** n < 2 ** 53))
      return undefined;
    const [x] = staysWhole ? this.alike(base) : this.floats(base);
    const power = (k: number): Quantity => {
      if (k === 1) return x;
      const half = power(Math.floor(k / 2));
      const square = this.ring('*', half, half);
      return k % 2 ? this.ring('*', square, x) : square;
    };
    if (n === 0) return this.widen(literal(1), { scalar: x.re.type, complex: x.im !== undefined });
    return n > 0 ? power(n) : this.divide(literal(1), power(-n));
  }

  private compare(operator: Comparison, left: Quantity, right: Quantity): Atom {
    const { code } = this;
    const values = [left, right];
    const signed = values.findIndex((value) => (boundsOf(value)?.low ?? 0) < 0);
    if (signed >= 0 && values[1 - signed].re.type === 'u64') {
      const [a, b] = values.map(({ re }) => code.convert(isFloat(re) ? code.convert(re, 'i64') : re, 'u64'));
      const ifNegative = truth(operator.startsWith(signed === 0 ? '<' : '>'));
      const test = code.select(code.apply('<', values[signed].re, 0), ifNegative, code.apply(operator, a, b));
      return this.unlessNan(test, left, right);
    }
    const [a, b] = this.alike(left, right);
    const test = code.apply(operator, a.re, b.re);
    return a.im && b.im ? code.apply('&&', test, code.apply('==', a.im, b.im)) : this.unlessNan(test, a, b);
  }

  /** As in JavaScript on 32 bits, unless an operand is a 64-bit integer. A shift is as wide as its left operand. */
  private bitwise(operator: BitOperator, left: Quantity, right: Quantity): Quantity {
    const { code } = this;
    const isShift = operator.length > 1;
    const exact = exactnessOf(boundsOf(left), isShift ? undefined : boundsOf(right));
    const isLong = exact === 64;
    const isUnsigned = operator === '>>>' || [left, isShift ? left : right].some(({ re }) => re.type === 'u64');
    const bitsOf = (value: Quantity): Atom =>
      isLong ? code.convert(this.stored(value, 'i64'), isUnsigned ? 'u64' : 'i64') : this.stored(value, 'i32');
    const a = bitsOf(left);
    const b = isShift ? code.apply('&', bitsOf(right), isLong ? 63 : 31) : bitsOf(right);
    const whole = isLong ? (isUnsigned ? UINT64 : INT64) : INT32;
    const mask = operator === '&' ? leastMask(left, right) : Infinity;
    let re = code.apply(
      operator === '>>>' ? '>>' : operator,
      operator === '>>>' && !isLong ? code.apply('&', a, 2 ** 32 - 1) : a,
      b,
    );
    if (operator === '<<' && !isLong) re = code.apply('toInt32', re);
    if (mask < Math.min(whole.high, 2 ** 53))
      return { re: code.convert(re, 'i53'), bounds: { low: 0, high: mask, exact } };
    return { re, bounds: operator === '>>>' && !isLong ? { low: 0, high: 2 ** 32 - 1, exact } : { ...whole, exact } };
  }

  /** Orderings, remainders and bit operators take only real values. */
  binary(operator: Exclude<BinaryOperator, '**'>, left: Quantity, right: Quantity): Quantity {
    switch (operator) {
      case '+':
      case '-':
      case '*':
        return this.ring(operator, left, right);
      case '/':
        return this.divide(left, right);
      case '%':
        return this.remainder(left, right);
      case '&':
      case '|':
      case '^':
      case '<<':
      case '>>':
      case '>>>':
        return this.bitwise(operator, left, right);
      case '==':
      case '===':
        return { re: this.compare('==', left, right) };
      case '!=':
      case '!==':
        return { re: this.code.apply('not', this.compare('==', left, right)) };
      default:
        return { re: this.compare(operator, left, right) };
    }
  }
}

/** The most that `a & b` can be, if either is never negative. */
function leastMask(...values: Quantity[]): number {
  return Math.min(...values.map(boundsOf).map((bounds) => (bounds && bounds.low >= 0 ? bounds.high : Infinity)));
}

function shiftedBy(operator: '+' | '-', left: Quantity, right: Quantity): Subscript | undefined {
  const a = subscriptOf(left);
  const b = subscriptOf(right);
  if (!a || !b || (b.axis !== undefined && (operator === '-' || a.axis !== undefined))) return undefined;
  const offset = operator === '+' ? a.offset + b.offset : a.offset - b.offset;
  return Math.abs(offset) <= 2 ** 48 ? { axis: a.axis ?? b.axis, offset } : undefined;
}
