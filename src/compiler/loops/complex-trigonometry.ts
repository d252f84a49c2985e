// The circular and hyperbolic functions of complex numbers, and their inverses, by Kahan's formulas. Branch cuts are C99's.
import type { Builder } from './builder.js';
import { complexLog, complexSqrt, isFinite, isNan, unless, type Pair } from './complex.js';
import { constant, type Atom } from './loop-ir.js';

export type ComplexFunction = (code: Builder, z: Pair) => Pair;

/** A product in which an exact zero wins over an infinity or NaN. */
const timesUnlessZero = (code: Builder, factor: Atom, mayBeZero: Atom): Atom =>
  code.select(
    code.apply('&&', code.apply('==', mayBeZero, 0), code.apply('not', isFinite(code, factor))),
    code.select(code.apply('<', factor, 0), code.apply('negate', mayBeZero), mayBeZero),
    code.apply('*', factor, mayBeZero),
  );

/** cos y, or 1 where an infinite x makes the result infinite although y gives it no direction. */
const cosineFor = (code: Builder, [x, y]: Pair): Atom =>
  code.select(
    code.apply('&&', code.apply('==', code.apply('abs', x), Infinity), code.apply('not', isFinite(code, y))),
    constant(y.type, 1),
    code.apply('cos', y),
  );

/** On the imaginary axis the real part is known even if y is NaN. */
const onImaginaryAxis = (code: Builder, [x]: Pair, [re, im]: Pair, known = x): Pair => [
  code.select(code.apply('==', x, 0), known, re),
  im,
];

const sinh: ComplexFunction = (code, [x, y]) => [
  timesUnlessZero(code, cosineFor(code, [x, y]), code.apply('sinh', x)),
  timesUnlessZero(code, code.apply('cosh', x), code.apply('sin', y)),
];

function cosh(code: Builder, [x, y]: Pair): Pair {
  const stretch = code.apply('sinh', x);
  const turn = code.apply('sin', y);
  const im = code.select(
    code.apply('==', x, 0),
    timesUnlessZero(code, turn, stretch),
    timesUnlessZero(code, stretch, turn),
  );
  return [code.apply('*', code.apply('cosh', x), cosineFor(code, [x, y])), im];
}

function tanh(code: Builder, [x, y]: Pair): Pair {
  const one = constant(x.type, 1);
  const t = code.apply('tan', y);
  const s = code.apply('sinh', x);
  const beta = code.affine(one, [t, t]);
  const divisor = code.affine(one, [beta, code.apply('*', s, s)]);
  const usual: Pair = [
    code.apply('/', code.apply('*', code.apply('*', beta, code.apply('cosh', x)), s), divisor),
    code.apply('/', t, divisor),
  ];
  const farOut = (): Pair => {
    const fading = code.apply('*', code.apply('exp', code.apply('*', code.apply('abs', x), -2)), 4);
    return [code.apply('copysign', one, x), timesUnlessZero(code, code.apply('/', t, beta), fading)];
  };
  return unless(
    code,
    onImaginaryAxis(code, [x, y], usual),
    [code.apply('>', code.apply('abs', x), 20), farOut],
    [code.apply('==', y, 0), () => [code.apply('tanh', x), y]],
  );
}

/** a·b + sign·c·d */
const cross = (code: Builder, a: Atom, b: Atom, sign: '+' | '-', c: Atom, d: Atom): Atom =>
  code.apply(sign, code.apply('*', a, b), code.apply('*', c, d));

/** The roots of 1 − z and 1 + z. */
const rootsOf = (code: Builder, [x, y]: Pair): Pair[] => [
  complexSqrt(code, [code.apply('-', constant(x.type, 1), x), code.apply('negate', y)]),
  complexSqrt(code, [code.apply('+', x, 1), y]),
];

/** For a z with an infinite part, these are the limits along its direction. */
function atInfinity(code: Builder, [x, y]: Pair, usual: Pair, angle: () => Atom, sign: number): Pair {
  const isInfinite = code.apply(
    '||',
    code.apply('==', code.apply('abs', x), Infinity),
    code.apply('==', code.apply('abs', y), Infinity),
  );
  return unless(code, usual, [
    isInfinite,
    () => [angle(), code.apply('*', code.apply('copysign', constant(y.type, Infinity), y), sign)],
  ]);
}

function asin(code: Builder, z: Pair): Pair {
  const [[a, b], [c, d]] = rootsOf(code, z);
  const usual: Pair = [
    code.apply('atan2', z[0], cross(code, a, c, '-', b, d)),
    code.apply('asinh', cross(code, a, d, '-', b, c)),
  ];
  return atInfinity(
    code,
    z,
    onImaginaryAxis(code, z, usual),
    () => code.apply('atan2', z[0], code.apply('abs', z[1])),
    1,
  );
}

function acos(code: Builder, z: Pair): Pair {
  const [[a, b], [c, d]] = rootsOf(code, z);
  const usual: Pair = [
    code.apply('*', code.apply('atan2', a, c), 2),
    code.apply('asinh', cross(code, c, b, '-', d, a)),
  ];
  return atInfinity(
    code,
    z,
    onImaginaryAxis(code, z, usual, constant(z[0].type, Math.PI / 2)),
    () => code.apply('atan2', code.apply('abs', z[1]), z[0]),
    -1,
  );
}

function acosh(code: Builder, z: Pair): Pair {
  const [angle, length] = acos(code, z);
  return [code.apply('abs', length), code.apply('copysign', angle, z[1])];
}

function atanh(code: Builder, [signed, y]: Pair): Pair {
  const x = code.apply('abs', signed);
  const rest = code.apply('-', constant(x.type, 1), x);
  const ratio = code.apply('/', code.apply('*', x, 4), cross(code, rest, rest, '+', y, y));
  const angle = code.apply('atan2', code.apply('*', y, 2), cross(code, rest, code.apply('+', x, 1), '-', y, y));
  const length = code.apply('hypot', x, y);
  const farOut = (): Pair => [
    code.select(isFinite(code, length), code.apply('/', code.apply('/', x, length), length), constant(x.type, 0)),
    code.select(isNan(code, y), y, code.apply('copysign', constant(y.type, Math.PI / 2), y)),
  ];
  const [re, im] = unless(
    code,
    [code.apply('*', code.apply('log1p', ratio), 0.25), code.apply('*', angle, 0.5)],
    [code.apply('>', length, 1e17), farOut],
  );
  return onImaginaryAxis(code, [signed, y], [code.apply('copysign', re, signed), im]);
}

/** z ↦ −i·f(i·z) */
const turned =
  (f: ComplexFunction): ComplexFunction =>
  (code, [x, y]) => {
    const [re, im] = f(code, [code.apply('negate', y), x]);
    return [im, code.apply('negate', re)];
  };

function expm1(code: Builder, [x, y]: Pair): Pair {
  const half = code.apply('sin', code.apply('*', y, 0.5));
  const re = cross(code, code.apply('expm1', x), code.apply('cos', y), '-', half, code.apply('*', half, 2));
  return [re, timesUnlessZero(code, code.apply('exp', x), code.apply('sin', y))];
}

function log1p(code: Builder, [x, y]: Pair): Pair {
  const usual = complexLog(code, [code.apply('+', x, 1), y]);
  const nearZero = (): Pair => [
    code.apply('*', code.apply('log1p', cross(code, x, code.apply('+', x, 2), '+', y, y)), 0.5),
    usual[1],
  ];
  return unless(code, usual, [
    code.apply('<', code.apply('+', code.apply('abs', x), code.apply('abs', y)), 0.5),
    nearZero,
  ]);
}

const logTimes =
  (factor: number): ComplexFunction =>
  (code, z) =>
    complexLog(code, z).map((part) => code.apply('*', part, factor)) as Pair;

export const COMPLEX_FUNCTIONS = {
  sinh,
  cosh,
  tanh,
  asin,
  acos,
  acosh,
  atanh,
  expm1,
  log1p,
  sin: turned(sinh),
  cos: (code, [x, y]) => cosh(code, [code.apply('negate', y), x]),
  tan: turned(tanh),
  asinh: turned(asin),
  atan: turned(atanh),
  log2: logTimes(Math.LOG2E),
  log10: logTimes(Math.LOG10E),
} satisfies Record<string, ComplexFunction>;
