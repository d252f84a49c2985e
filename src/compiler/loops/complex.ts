// Complex arithmetic on floating atoms. Infinities, NaNs and signs of zero follow Annex G of C99.
import type { Builder } from './builder.js';
import { type Atom, constant } from './loop-ir.js';
import type { Quantity } from './quantities.js';

export type Pair = [re: Atom, im: Atom];

/** Beyond `huge` a sum may overflow, and below `tiny` a product may lose bits, which a factor of `boost` prevents. */
const LIMITS = {
  f32: { huge: 2 ** 125, tiny: 2 ** -100, boost: 2 ** 50, leastSquare: 1e-30, largestExponent: 88 },
  f64: { huge: 2 ** 1021, tiny: 2 ** -968, boost: 2 ** 108, leastSquare: 1e-290, largestExponent: 709 },
};
const rangesOf = ({ type }: Atom): (typeof LIMITS)['f64'] => LIMITS[type === 'f32' ? type : 'f64'];

export const isNan = (code: Builder, x: Atom): Atom => code.apply('!=', x, x);
const isInfinite = (code: Builder, x: Atom): Atom => code.apply('==', code.apply('abs', x), Infinity);
export const isFinite = (code: Builder, x: Atom): Atom => code.apply('<', code.apply('abs', x), Infinity);
const either = (code: Builder, [re, im]: Pair, test: typeof isNan): Atom =>
  code.apply('||', test(code, re), test(code, im));
const both = (code: Builder, [re, im]: Pair, test: typeof isNan): Atom =>
  code.apply('&&', test(code, re), test(code, im));
const scalePair = (code: Builder, [re, im]: Pair, factor: Atom | number): Pair => [
  code.apply('*', re, factor),
  code.apply('*', im, factor),
];

/** The usual result, unless one of the special cases holds. Of those that do, the last one counts. */
export function unless(code: Builder, usual: Pair, ...cases: [test: Atom, result: () => Pair][]): Pair {
  const [re, im] = usual.map((part) => code.define(part));
  for (const [test, result] of cases) code.when(test, () => result().forEach((part, i) => code.set(i ? im : re, part)));
  return [re, im];
}

/** One of three numbers: for a value that is huge, one that is tiny, and any other. */
function bySize(code: Builder, [re, im]: Pair, ...numbers: [number, number, number]): Atom {
  const size = code.apply('+', code.apply('abs', re), code.apply('abs', im));
  const { huge, tiny } = rangesOf(re);
  const [ifHuge, ifTiny, otherwise] = numbers.map((one) => constant(re.type, one));
  return code.select(code.apply('>', size, huge), ifHuge, code.select(code.apply('<', size, tiny), ifTiny, otherwise));
}

export function sumOfSquares(code: Builder, parts: Atom[]): Atom {
  return parts.map((part) => code.apply('*', part, part)).reduce((a, b) => code.apply('+', a, b));
}

/** The plain formula, unless the squares overflow or vanish. */
export function hypot(code: Builder, parts: Atom[]): Atom {
  const squares = sumOfSquares(code, parts);
  const result = code.define(code.apply('sqrt', squares));
  const safe = code.apply('&&', code.apply('>', squares, rangesOf(squares).leastSquare), isFinite(code, squares));
  code.when(code.apply('not', safe), () =>
    code.set(
      result,
      parts.reduce((a, b) => code.apply('hypot', a, b), constant(squares.type, 0)),
    ),
  );
  return result;
}

/** Either factor may be real. */
export function complexProduct(code: Builder, a: Quantity, b: Quantity): Quantity {
  const re = code.apply('*', a.re, b.re);
  const fromLeft = a.im && code.apply('*', a.im, b.re);
  const fromRight = b.im && code.apply('*', a.re, b.im);
  if (!a.im || !b.im) return { re, im: fromLeft ?? fromRight };
  return { re: code.apply('-', re, code.apply('*', a.im, b.im)), im: code.apply('+', fromLeft as Atom, fromRight) };
}

function timesConjugate(code: Builder, [a, b]: Pair, [c, d]: Pair): Pair {
  const { re, im } = complexProduct(code, { re: a, im: b }, { re: c, im: code.apply('negate', d) });
  return [re, im as Atom];
}

/** The divisor is scaled by its larger part (Smith), so that its square cannot overflow. */
function smithQuotient(code: Builder, dividend: Pair, [c, d]: Pair): Pair {
  const flat = code.apply('>=', code.apply('abs', c), code.apply('abs', d));
  const larger = code.select(flat, c, d);
  const smaller = code.select(flat, d, c);
  const ratio = code.apply('/', smaller, larger);
  const one = constant(c.type, 1);
  const [re, im] = timesConjugate(code, dividend, [code.select(flat, one, ratio), code.select(flat, ratio, one)]);
  const length = code.affine(larger, [smaller, ratio]);
  return [code.apply('/', re, length), code.apply('/', im, length)];
}

export function complexQuotient(code: Builder, dividend: Pair, divisor: Pair): Pair {
  const { type } = divisor[0];
  const { boost } = rangesOf(divisor[0]);
  const [top, bottom] = [dividend, divisor].map((pair) => bySize(code, pair, 1 / 8, boost, 1));
  const quotient = smithQuotient(code, scalePair(code, dividend, top), scalePair(code, divisor, bottom));
  const usual = scalePair(code, quotient, code.apply('*', bottom, bySize(code, dividend, 8, 1 / boost, 1)));
  const direction = (pair: Pair): Pair =>
    pair.map((part) => code.apply('copysign', code.convert(isInfinite(code, part), type), part)) as Pair;
  const infiniteAndFinite = (a: Pair, b: Pair): Atom =>
    code.apply('&&', either(code, a, isInfinite), both(code, b, isFinite));
  const recovered = (): Pair =>
    unless(
      code,
      usual,
      [
        infiniteAndFinite(dividend, divisor),
        () => scalePair(code, timesConjugate(code, direction(dividend), divisor), Infinity),
      ],
      [
        infiniteAndFinite(divisor, dividend),
        () => scalePair(code, timesConjugate(code, scalePair(code, dividend, top), direction(divisor)), 0),
      ],
      [
        both(code, divisor, (_, part) => code.apply('==', part, 0)),
        () => scalePair(code, dividend, code.apply('copysign', constant(type, Infinity), divisor[0])),
      ],
    );
  return unless(code, usual, [both(code, usual, isNan), recovered]);
}

export function complexExp(code: Builder, [x, y]: Pair): Pair {
  const turn: Pair = [code.apply('cos', y), code.apply('sin', y)];
  const length = code.apply('exp', x);
  const inFourSteps = (): Pair => {
    const quarter = code.apply('exp', code.apply('*', x, 0.25));
    return [1, 2, 3, 4].reduce((pair) => scalePair(code, pair, quarter), turn);
  };
  const hasNoAngle = code.apply('&&', isInfinite(code, x), code.apply('not', isFinite(code, y)));
  const withoutAngle = (): Pair => [length, code.apply('*', length, code.apply('copysign', constant(y.type, 0), y))];
  return unless(
    code,
    scalePair(code, turn, length),
    [code.apply('>', x, rangesOf(x).largestExponent), inFourSteps],
    [hasNoAngle, withoutAngle],
    [code.apply('==', y, 0), () => [length, y]],
  );
}

export function complexLog(code: Builder, pair: Pair): Pair {
  const [x, y] = pair;
  const { boost } = rangesOf(x);
  const length = hypot(code, scalePair(code, pair, bySize(code, pair, 1 / 8, boost, 1)));
  const re = code.apply('+', code.apply('log', length), bySize(code, pair, Math.log(8), -Math.log(boost), 0));
  const angle = code.apply('atan2', y, x);
  // Near the unit circle the logarithm is small, and the length's rounding would be all of it.
  const nearOne = (): Pair => {
    const [a, b] = pair.map((part) => code.apply('abs', part));
    const larger = code.select(code.apply('>', a, b), a, b);
    const smaller = code.select(code.apply('>', a, b), b, a);
    const excess = code.apply('*', code.apply('-', larger, 1), code.apply('+', larger, 1));
    return [code.apply('*', code.apply('log1p', code.affine(excess, [smaller, smaller])), 0.5), angle];
  };
  return unless(code, [re, angle], [code.apply('<', code.apply('abs', re), 0.25), nearOne]);
}

/** The larger part of the root comes from a sum, which cancels nothing, and the smaller one from a quotient. */
export function complexSqrt(code: Builder, pair: Pair): Pair {
  const [x, y] = pair;
  const { boost } = rangesOf(x);
  const moderate = scalePair(code, pair, bySize(code, pair, 1 / 16, boost, 1));
  const mean = code.apply('*', code.apply('+', hypot(code, moderate), code.apply('abs', moderate[0])), 0.5);
  const larger = code.apply('*', code.apply('sqrt', mean), bySize(code, pair, 4, boost ** -0.5, 1));
  const smaller = code.select(code.apply('==', larger, 0), y, code.apply('/', y, code.apply('*', larger, 2)));
  const right = code.apply('>=', x, 0);
  const usual: Pair = [
    code.select(right, larger, code.apply('abs', smaller)),
    code.select(right, smaller, code.apply('copysign', larger, y)),
  ];
  return unless(code, usual, [isInfinite(code, y), () => [constant(y.type, Infinity), y]]);
}
