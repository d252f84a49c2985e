// Python's arithmetic on plain numbers. What it gives is again a number, and so takes the precision of the array that it meets.
import { holds } from '../../pgas/graph/maps.js';
import type { Complex } from '../../pgas/layout/dtypes.js';
import { complexValue, isComplexValue, markComplex } from '../../src/support/complex.js';
import { ArgumentError } from '../../src/support/errors.js';
import { floatOf, WholeFloat } from './values.js';

/** `1`, `2.0`, `1j` or `0xff`. */
export function numberOf(text: string): unknown {
  const digits = text.replaceAll('_', '');
  if (/^0[xbo]|^\d+$/i.test(digits)) return integerOf(BigInt(digits));
  return /j$/i.test(digits) ? complexValue(0, Number(digits.slice(0, -1))) : floatOf(Number(digits));
}

/** One that no array can hold is a float. */
function integerOf(value: bigint): number | bigint | WholeFloat {
  if (Number.isSafeInteger(Number(value))) return Number(value);
  return holds('int64', value) || holds('uint64', value) ? value : floatOf(Number(value));
}

const isWhole = (value: unknown): value is number | bigint | boolean =>
  typeof value === 'number' ? Number.isSafeInteger(value) : typeof value === 'bigint' || typeof value === 'boolean';

function realOf(value: unknown): number | undefined {
  if (value instanceof WholeFloat) return value.value;
  return typeof value === 'number' || isWhole(value) ? Number(value) : undefined;
}

function pairOf(value: unknown): Readonly<Complex> | undefined {
  const real = realOf(value);
  return real !== undefined ? [real, 0] : isComplexValue(value) ? value : undefined;
}

function remainderOf(a: number, b: number): number {
  const rest = a % b;
  if (rest === 0) return b < 0 ? -0 : 0;
  return rest < 0 !== b < 0 ? rest + b : rest;
}

function checkedDivisor(b: bigint): bigint {
  if (b === 0n) throw new ArgumentError('An integer is divided by zero. Test the divisor first.');
  return b;
}

const wholeRemainderOf = (a: bigint, b: bigint): bigint => ((a % checkedDivisor(b)) + b) % b;

/** Beyond this exponent or shift, no integer but −1, 0 and 1 gives a result that a double holds. */
const MOST_BITS = 1100n;

/** How an operator works on each kind of number. Where it has no way, or that gives nothing, the next kind takes over. */
export interface Arithmetic {
  integers?: (a: bigint, b: bigint) => bigint | boolean | undefined;
  reals?: (a: number, b: number) => number | boolean;
  complex?: (a: Readonly<Complex>, b: Readonly<Complex>) => Complex;
}

function complexQuotient([a, b]: Readonly<Complex>, [c, d]: Readonly<Complex>): Complex {
  const size = Math.hypot(c, d);
  const re = c / size;
  const im = d / size;
  return [(a * re + b * im) / size, (b * re - a * im) / size];
}

const comparing = (test: (a: number | bigint, b: number | bigint) => boolean): Arithmetic => ({
  integers: test,
  reals: test,
});

export const ARITHMETIC: Readonly<Record<string, Arithmetic>> = {
  '+': { integers: (a, b) => a + b, reals: (a, b) => a + b, complex: ([a, b], [c, d]) => [a + c, b + d] },
  '-': { integers: (a, b) => a - b, reals: (a, b) => a - b, complex: ([a, b], [c, d]) => [a - c, b - d] },
  '*': {
    integers: (a, b) => a * b,
    reals: (a, b) => a * b,
    complex: ([a, b], [c, d]) => [a * c - b * d, a * d + b * c],
  },
  '/': { reals: (a, b) => a / b, complex: complexQuotient },
  '//': {
    integers: (a, b) => (a - wholeRemainderOf(a, b)) / b,
    reals: (a, b) => (b === 0 ? a / b : Math.round((a - remainderOf(a, b)) / b)),
  },
  '%': { integers: wholeRemainderOf, reals: remainderOf },
  '**': {
    integers: (a, b) => (b >= 0n && b < MOST_BITS ? a ** b : undefined),
    reals: (a, b) => (a === 1 ? 1 : a ** b),
  },
  '&': { integers: (a, b) => a & b },
  '|': { integers: (a, b) => a | b },
  '^': { integers: (a, b) => a ^ b },
  '<<': { integers: (a, b) => (b >= 0n && b < MOST_BITS ? a << b : undefined) },
  '>>': { integers: (a, b) => (b >= 0n ? a >> b : undefined) },
  '<': comparing((a, b) => a < b),
  '<=': comparing((a, b) => a <= b),
  '>': comparing((a, b) => a > b),
  '>=': comparing((a, b) => a >= b),
  '==': comparing((a, b) => a === b),
  '!=': comparing((a, b) => a !== b),
  '@': {},
};

function ofIntegers(
  { integers, reals }: Arithmetic,
  a: number | bigint | boolean,
  b: number | bigint | boolean,
): unknown {
  if (!integers) return undefined;
  // Subscripts such as i + 1 need no bigints.
  const near = reals && typeof a === 'number' && typeof b === 'number' ? reals(a, b) : undefined;
  if (Number.isSafeInteger(near) && Math.abs(a as number) < 2 ** 31 && (b as number) > 0) return (near as number) + 0;
  const exact = integers(BigInt(a), BigInt(b));
  if (typeof exact !== 'bigint') return exact;
  return !reals && typeof a === 'boolean' && typeof b === 'boolean' ? exact !== 0n : integerOf(exact);
}

/** Nothing, unless both are plain numbers that the operator takes. */
export function calculate(arithmetic: Arithmetic, a: unknown, b: unknown): unknown {
  const whole = isWhole(a) && isWhole(b) ? ofIntegers(arithmetic, a, b) : undefined;
  if (whole !== undefined) return whole;
  const x = pairOf(a);
  const y = pairOf(b);
  if (!x || !y) return undefined;
  if (isComplexValue(a) || isComplexValue(b)) return arithmetic.complex && markComplex(arithmetic.complex(x, y));
  const real = arithmetic.reals?.(x[0], y[0]);
  return typeof real === 'number' ? floatOf(real) : real;
}

/** The same for `-`, `+` and `~` before a number. */
export function calculateUnary(operator: string, value: unknown): unknown {
  if (operator === '~')
    return typeof value === 'boolean' ? !value : isWhole(value) ? integerOf(~BigInt(value)) : undefined;
  const sign = operator === '-' ? -1 : 1;
  if (isWhole(value)) return typeof value === 'number' ? sign * value + 0 : integerOf(BigInt(sign) * BigInt(value));
  if (isComplexValue(value)) return complexValue(sign * value[0], sign * value[1]);
  const real = realOf(value);
  return real === undefined ? undefined : floatOf(sign * real);
}
