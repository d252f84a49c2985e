// The names that a formula knows: the functions of np, NumPy's other spellings of them, and constants.
import { ITEMS } from '../../pgas/layout/dtypes.js';
import { checkedAxis } from '../../pgas/layout/shape.js';
import type { Operand } from '../../pgas/operand-types.js';
import { nodeOf, type Tensor } from '../../pgas/tensor.js';
import { nearestName } from '../../src/support/arguments.js';
import { ArgumentError } from '../../src/support/errors.js';
import { show } from '../../src/support/format.js';
import { times } from '../../src/support/lists.js';
import { isOptions } from '../define.js';
import { camelCase } from './signatures.js';
import { Sequence } from './values.js';

import * as np from '../functions.js';

export interface Callable {
  /** Its own, with its module. */
  name: string;
  call: (...args: unknown[]) => unknown;
}

export const MODULES = ['fft', 'linalg', 'random'] as const;

const CONSTANTS = new Map<string, unknown>([
  ['None', null],
  ['newaxis', null],
  ['True', true],
  ['False', false],
  ['true', true],
  ['false', false],
  ['pi', Math.PI],
  ['e', Math.E],
  ['inf', Infinity],
  ['nan', NaN],
  ['float', 'float64'],
  ['int', 'int64'],
  ['complex', 'complex128'],
  ...Object.keys(ITEMS).map((dtype) => [dtype, dtype] as const),
]);

/** These start a collective, or give no expression. */
const AWAITED = new Set([
  ...['evaluate', 'assign', 'explain', 'addAt', 'nonzero', 'extract', 'bincount', 'histogram'],
  ...['unique', 'uniqueAll', 'uniqueCounts', 'uniqueInverse', 'uniqueValues'],
  ...['linalg.qr', 'linalg.svd', 'linalg.eigh', 'linalg.slogdet', 'linalg.lstsq'],
]);

/** NumPy's other names for ours. */
const ALIASES = new Map(
  Object.entries({
    absolute: 'abs',
    fabs: 'abs',
    power: 'pow',
    mod: 'remainder',
    trueDivide: 'divide',
    arcsin: 'asin',
    arccos: 'acos',
    arctan: 'atan',
    arctan2: 'atan2',
    arcsinh: 'asinh',
    arccosh: 'acosh',
    arctanh: 'atanh',
    conjugate: 'conj',
    rint: 'round',
    invert: 'bitwiseInvert',
    bitwiseNot: 'bitwiseInvert',
    leftShift: 'bitwiseLeftShift',
    rightShift: 'bitwiseRightShift',
    amin: 'min',
    amax: 'max',
    concatenate: 'concat',
    copy: 'asarray',
    identity: 'eye',
    flatten: 'ravel',
    trapz: 'trapezoid',
    outer: 'linalg.outer',
    cross: 'linalg.cross',
    trace: 'linalg.trace',
    diagonal: 'linalg.diagonal',
  }),
);

type Along = { axis?: number };

const shapeOf = (x: Operand): readonly number[] => nodeOf('a formula', x).shape;
const ravel = (x: Operand): Tensor => np.reshape(x, -1);
const withAxes = (x: Operand, fewest: number): Operand =>
  np.expandDims(
    x,
    times(Math.max(0, fewest - shapeOf(x).length), (axis) => axis),
  );

const flattening =
  (scan: (x: Operand, options: Along) => Tensor) =>
  (x: Operand, options: Along = {}): Tensor =>
    scan(options.axis === undefined ? ravel(x) : x, options);

function swapaxes(x: Operand, ...given: number[]): Tensor {
  const { length } = shapeOf(x);
  const [a, b] = times(2, (i) => checkedAxis('swapaxes', length, given[i]));
  return np.permuteDims(
    x,
    times(length, (axis) => (axis === a ? b : axis === b ? a : axis)),
  );
}

/** NumPy's functions that are one of ours with other arguments. */
const RESPELLED = {
  ravel,
  swapaxes,
  len: (x: Operand): number => shapeOf(x)[checkedAxis('len', shapeOf(x).length, 0)],
  transpose: (x: Operand, axes?: number[]): Tensor => np.permuteDims(x, axes ?? [...shapeOf(x).keys()].reverse()),
  cumsum: flattening(np.cumulativeSum),
  cumprod: flattening(np.cumulativeProd),
  hstack: (arrays: Operand[]): Tensor =>
    np.concat(
      arrays.map((x) => withAxes(x, 1)),
      { axis: shapeOf(arrays[0]).length > 1 ? 1 : 0 },
    ),
  vstack: (arrays: Operand[]): Tensor => np.concat(arrays.map((x) => withAxes(x, 2))),
  take: (x: Operand, indices: Operand, options: Along = {}): Tensor =>
    np.take(options.axis === undefined ? ravel(x) : x, indices, options),
  linspace: (start: number, stop: number, num = 50, options?: object): Tensor => np.linspace(start, stop, num, options),
  meshgrid: (...args: Operand[]): Tensor[] => {
    const last: unknown = args.at(-1);
    return isOptions(last) ? np.meshgrid(args.slice(0, -1), last) : np.meshgrid(args);
  },
  repeat: (x: Operand, repeats: number, options?: Along): Tensor => {
    if (typeof repeats === 'number') return np.repeat(x, repeats, options);
    throw new ArgumentError(
      'With a count for each element, repeat has no known shape. Await np.repeat before the formula.',
    );
  },
};

const functionsIn = (module: object, prefix = ''): [string, Callable['call']][] =>
  Object.entries(module).flatMap(([name, value]) =>
    typeof value === 'function' ? [[prefix + name, value as Callable['call']]] : [],
  );

const FUNCTIONS = new Map([
  ...functionsIn(np),
  ...MODULES.flatMap((module) => functionsIn(np[module], `${module}.`)),
  ...functionsIn(RESPELLED),
]);

function unknownName(name: string, known: string[], advice: string): ArgumentError {
  const meant = nearestName(name, known);
  return new ArgumentError(`The name ${show(name)} is not known. ${meant ? `Did you mean ${meant}? ` : ''}${advice}`);
}

export function functionNamed(given: string): Callable {
  const spelled = camelCase(given);
  const name = ALIASES.get(spelled) ?? spelled;
  if (AWAITED.has(name))
    throw new ArgumentError(
      `${given} gives no expression. Await np.${name} before the formula, and pass its result as \${}.`,
    );
  const call = FUNCTIONS.get(name);
  if (call) return { name, call };
  throw unknownName(
    given,
    [...FUNCTIONS.keys(), ...ALIASES.keys()],
    "A formula calls np's functions. Call your own within ${}.",
  );
}

export function constantNamed(name: string): unknown {
  if (CONSTANTS.has(name)) return CONSTANTS.get(name);
  if (FUNCTIONS.has(camelCase(name))) throw new ArgumentError(`${name} is a function. Call it, as in ${name}(x).`);
  throw unknownName(name, [], `A variable of the program enters as \${${name}}.`);
}

const ATTRIBUTES = new Map<string, (x: Tensor) => unknown>([
  ['T', (x) => x.T],
  ['mT', np.matrixTranspose],
  ['real', np.real],
  ['imag', np.imag],
  ['shape', (x) => new Sequence(x.shape, true)],
  ['size', (x) => x.size],
  ['ndim', (x) => x.shape.length],
  ['dtype', (x) => x.dtype],
]);

export function attributeNamed(name: string): (x: Tensor) => unknown {
  const attribute = ATTRIBUTES.get(name);
  if (attribute) return attribute;
  throw unknownName(
    name,
    [],
    `An array has the attributes ${[...ATTRIBUTES.keys()].join(', ')}, and its functions as methods.`,
  );
}
