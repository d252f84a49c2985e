// The ready-made operations that the interpreter applies to blocks of elements. The build prints each as a loop in C, and
// a program names it by its place in this list. Truth values and short integers are kept in doubles.
import { STEP } from '../../../abi/kernels.js';
import { isFloating } from '../../../memory/items.js';
import { LIBRARY_FUNCTIONS } from '../loop-ir.js';

export type LaneType = 'f64' | 'f32' | 'i64' | 'u64';

export interface VectorOperation {
  result: LaneType;
  operands: LaneType[];
  /** In C, of the operands a, b, c and d. */
  formula: string;
  /**
   * Set if the formula holds only for `ordinary` operands. The `general` one then serves the others, one at a time. Such
   * an operation takes the mask of the lanes that matter as one more operand, and cannot work in place.
   */
  partial?: { ordinary: string; general: string; needsFma: boolean };
}

const RING = ['+', '-', '*'];
const COMPARISONS = ['<', '<=', '>', '>=', '==', '!='];
const between = (size: string, low: string, high: string): string => `(${size} > ${low}) & (${size} < ${high})`;
const NORMAL = between('a', '0x1p-1022', '0x1p1022');
const MODERATE = between('ABS(a)', '0x1p-300', '0x1p300');
const sizeBelow = (high: string): string => between('ABS(a)', '0x1p-300', high);

/** Where each of the functions in elementary.h holds. */
const ORDINARY: Record<string, string> = {
  exp: 'ABS(a) < 708',
  expm1: sizeBelow('700'),
  sinh: sizeBelow('700'),
  cosh: 'ABS(a) < 700',
  tanh: MODERATE,
  log: NORMAL,
  log2: NORMAL,
  log10: NORMAL,
  log1p: `(a > -1) & ${MODERATE}`,
  cbrt: MODERATE,
  sin: sizeBelow('0x1p28'),
  cos: 'ABS(a) < 0x1p28',
  tan: sizeBelow('0x1p28'),
  asin: sizeBelow('1'),
  acos: 'ABS(a) < 1',
  atan: MODERATE,
  asinh: between('ABS(a)', '0x1p-40', '0x1p300'),
  acosh: between('a', '1', '0x1p300'),
  atanh: between('ABS(a)', '0x1p-40', '1'),
};
const ORDINARY_PAIRS = {
  atan2: `${MODERATE} & (ABS(b) < 0x1p300)`,
  pow: `${NORMAL} & (ABS(b) * log_bound(a) < 700) & (ABS(b) < 0x1p60)`,
  fmod: `(ABS(a) < 0x1p52 * ABS(b)) & ${between('ABS(b)', '0x1p-900', '0x1p900')}`,
};

/** The C library is further than 1 ulp off in these, unless it computes with long doubles. */
const LOOSE_IN_C = ['sinh', 'cosh', 'cbrt'];

/** The functions that only the interpreter computes a vector at a time. */
export const VECTORISED_FUNCTIONS = [...Object.keys(ORDINARY), 'atan2', 'pow', 'erf'];

function catalogue(): Map<string, VectorOperation> {
  const all = new Map<string, VectorOperation>();
  const define = (
    name: string,
    result: LaneType,
    operands: LaneType[],
    formula: string,
    partial?: VectorOperation['partial'],
  ): void => void all.set(`${name} ${operands.at(-1)}`, { result, operands, formula, partial });

  for (const t of ['f64', 'f32', 'i64', 'u64'] as const) {
    const isReal = isFloating(t);
    const builtin = (name: string): string => `__builtin_${name}${t === 'f32' ? 'f' : ''}`;
    for (const operator of RING) define(operator, t, [t, t], `a ${operator} b`);
    for (const operator of COMPARISONS) define(operator, 'f64', [t, t], `a ${operator} b ? 1.0 : 0.0`);
    for (const to of ['f64', 'f32', 'i64', 'u64'] as const) define(`to ${to}`, to, [t], 'a');
    for (const [name, order] of Object.entries({ min: '<', max: '>' })) {
      const ties = isReal ? ` | (b != b) | ((b == a) & (${builtin('copysign')}(1, b) ${order} 0))` : '';
      define(name, t, [t, t], `(b ${order} a)${ties} ? b : a`);
    }
    define('negate', t, [t], '-a');
    define('select', t, ['f64', t, t], 'a != 0 ? b : c');
    if (isReal) {
      define('/', t, [t, t], 'a / b');
      define('copysign', t, [t, t], `${builtin('copysign')}(a, b)`);
      for (const name of ['abs', 'sqrt', 'floor', 'ceil', 'trunc'])
        define(name, t, [t], `${builtin(name === 'abs' ? 'fabs' : name)}(a)`);
      // Two or three operations in one pass, each rounded as it would be alone.
      for (const first of RING) {
        for (const second of [...RING, '/']) define(`(${first})${second}`, t, [t, t, t], `(a ${first} b) ${second} c`);
        for (const second of ['-', '/']) define(`${second}(${first})`, t, [t, t, t], `c ${second} (a ${first} b)`);
      }
      for (const middle of ['+', '-']) define(`(*)${middle}(*)`, t, [t, t, t, t], `a * b ${middle} c * d`);
      define('((+)+)+', t, [t, t, t, t], 'a + b + c + d');
    } else {
      for (const operator of ['&', '|', '^']) define(operator, t, [t, t], `a ${operator} b`);
      for (const operator of ['<<', '>>']) define(operator, t, [t, t], `a ${operator} (b & 63)`);
      define('toInt32', 'f64', [t], '(int32_t)a');
    }
  }

  const [one, two]: LaneType[][] = [['f64'], ['f64', 'f64']];
  define('quotient', 'u64', ['u64', 'u64'], 'a / (b ? b : 1)');
  define('%', 'u64', ['u64', 'u64'], 'a % (b ? b : 1)');
  define('%', 'f64', two, 'a - __builtin_trunc(a / b) * b');
  define('floorDivide', 'f64', two, '__builtin_floor(a / b)');
  define('lowBits', 'f64', two, 'a - __builtin_floor(a / b) * b');
  define('not', 'f64', one, '1 - a');
  define('||', 'f64', two, 'a > b ? a : b');
  define('and not', 'f64', two, 'a - a * b');
  define('imul', 'f64', two, '(int32_t)((uint32_t)(int32_t)a * (uint32_t)(int32_t)b)');
  define('clz32', 'f64', one, '(int32_t)a ? __builtin_clz((int32_t)a) : 32');
  const otherwise = (ordinary: string, general: string, needsFma = true): VectorOperation['partial'] => ({
    ordinary,
    general,
    needsFma,
  });
  define('toInt32', 'f64', one, '(int32_t)a', otherwise('ABS(a) < 0x1p31', '(int32_t)to_int64(a)', false));
  define('toInt64', 'i64', one, 'a', otherwise('ABS(a) < 0x1p63', 'to_int64(a)', false));
  define('erf', 'f64', one, 'vector_erf(a)', otherwise(MODERATE, 'erf(a)'));
  define('exp', 'f32', ['f32'], 'vector_expf(a)');
  define('hypot', 'f64', two, '0', otherwise('(a == 0) & (b == 0)', 'hypot(a, b)', false));
  for (const name of LIBRARY_FUNCTIONS.filter((one) => !all.has(`${one} f64`)))
    define(
      name,
      'f64',
      one,
      name in ORDINARY ? `vector_${name}(a)` : '0',
      otherwise(ORDINARY[name] ?? '0', `${name}${LOOSE_IN_C.includes(name) ? 'l' : ''}(a)`),
    );
  for (const [name, ordinary] of Object.entries(ORDINARY_PAIRS))
    define(name, 'f64', two, `vector_${name}(a, b)`, otherwise(ordinary, `${name === 'pow' ? 'power' : name}(a, b)`));
  return all;
}

let known: Map<string, VectorOperation & { code: number }> | undefined;

/** Each is named by what it does, and then by the type of its last operand. */
export const vectorOperations = (): Map<string, VectorOperation & { code: number }> =>
  (known ??= new Map(
    [...catalogue()].map(([name, operation], i) => [name, { ...operation, code: STEP.firstOperation + i }]),
  ));
