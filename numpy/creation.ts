// Expressions that read no array. They have no owners until something uses them, unless they are given some.
import { combineIndices, type Index } from '../pgas/graph/indices.js';
import { assignOwners, holds, iota, literalNode } from '../pgas/graph/maps.js';
import { checkDimensions, type Node, scalarNode } from '../pgas/graph/node.js';
import { comparisonNode, whereNode } from '../pgas/graph/operators.js';
import { joinedNode } from '../pgas/graph/primitives.js';
import { levelOf } from '../pgas/graph/promotion.js';
import { broadcastNode, indicesAlongAxis, reshapedNode, viewNode } from '../pgas/graph/views.js';
import type { Distribution } from '../pgas/layout/distribution.js';
import type { Dtype } from '../pgas/layout/dtypes.js';
import { checkShape, MAX_DIMENSIONS, MAX_ELEMENTS } from '../pgas/layout/shape.js';
import { countSpread, layoutOf } from '../pgas/layout/templates.js';
import { layoutLike } from '../pgas/moves/copies.js';
import type { Elementwise, Operand, TypeOf } from '../pgas/operand-types.js';
import { Team } from '../pgas/team.js';
import { type Expression, expressionOf, nodeOf } from '../pgas/tensor.js';
import { callTerm, infix, select } from '../src/compiler/loops/build.js';
import { checkArguments } from '../src/support/arguments.js';
import { checkChoice, checkInteger } from '../src/support/checks.js';
import { ArgumentError, DtypeError } from '../src/support/errors.js';
import { show } from '../src/support/format.js';
import { times } from '../src/support/lists.js';
import {
  convertOperand,
  defineExpression,
  defineFunction,
  flag,
  flattenNode,
  formulaNode,
  nodesOf,
  withLeadingOption,
} from './define.js';

export interface CreationOptions<D extends Dtype = Dtype> {
  dtype?: D;
  /** One distribution an axis. */
  dist?: readonly Distribution[];
  /** By default that of the arrays which it meets, or else the world. */
  team?: Team;
}

/** A number is the shape of a vector. */
export type Shape = number | readonly number[];

export const CREATION_KEYS = ['dtype', 'dist', 'team'];

export const shapeFrom = (call: string, shape: Shape): readonly number[] => [
  ...checkShape(call, typeof shape === 'number' ? [shape] : shape, 0, MAX_DIMENSIONS),
];

export function applyCreationOptions(
  call: string,
  x: Node,
  { dtype, dist, team }: CreationOptions,
  usual = x.dtype,
): Node {
  const node = convertOperand(call, x, dtype ?? usual);
  if (team !== undefined && !(team instanceof Team))
    throw new ArgumentError(`${call}: the option team must be a team, such as the world, not ${show(team)}.`);
  if (!dist) return team ? assignOwners(node, team) : node;
  countSpread(x.shape, dist);
  const kept = structuredClone(dist);
  return assignOwners(node, team, (ranks) => layoutOf(ranks, node.dtype, node.shape, kept), JSON.stringify(dist));
}

function finite(call: string, role: string, value: unknown): number {
  if (Number.isFinite(value)) return value as number;
  throw new ArgumentError(`${call}: the ${role} must be a finite number, not ${show(value)}.`);
}

/** start + i·step */
const ramp = (count: number, start: number, step: number): Node =>
  formulaNode(
    'ramp',
    'float64',
    [iota(count), scalarNode(start, 'float64'), scalarNode(step, 'float64')],
    (i, first, by) => infix(first, '+', infix(i, '*', by)),
  );

/** The same in integers, which no rounding touches. */
function wholeRamp(start: bigint, stop: bigint, step: bigint): Node {
  const [span, stride] = step > 0n ? [stop - start, step] : [start - stop, -step];
  const count = span > 0n ? (span + stride - 1n) / stride : 0n;
  const outside = [start, start + (count - 1n) * step].find((end) => count > 0n && !holds('int64', end));
  if (outside !== undefined) throw new DtypeError(`arange: ${outside} does not fit int64. Pass numbers, for float64.`);
  const numbers = [start, step].map((value) => scalarNode(BigInt.asIntN(64, value), 'int64'));
  return formulaNode('whole ramp', 'int64', [iota(Number(count)), ...numbers], (i, first, by) =>
    infix(first, '+', infix(i, '*', by)),
  );
}

function rangeNode(start: number | bigint, stop: number | bigint, step: number | bigint, dtype?: Dtype): Node {
  const all = [start, stop, step];
  const hasBigints = all.some((value) => typeof value === 'bigint');
  const areWhole = all.every((value) => typeof value === 'bigint' || Number.isInteger(value));
  if (Number(step) === 0) throw new ArgumentError('arange: the step is 0. Give another.');
  if (areWhole && (hasBigints || dtype === 'int64')) return wholeRamp(BigInt(start), BigInt(stop), BigInt(step));
  if (hasBigints) throw new ArgumentError(`arange: ${show(all)} mixes bigints and fractions. Pass numbers.`);
  const span = finite('arange', 'stop', stop) - finite('arange', 'start', start);
  return ramp(Math.max(0, Math.ceil(span / finite('arange', 'step', step))), start as number, step as number);
}

/** A function whose later numbers may be left out before its options. */
const ofNumbers =
  <Options extends object>(
    name: string,
    most: number,
    known: readonly string[],
    make: (numbers: (number | undefined)[], options: Options) => Node,
  ) =>
  <E>(...args: (number | bigint | Options | undefined)[]): E => {
    const count = args.findIndex((arg) => typeof arg === 'object' && arg !== null);
    if (count > 0 && count < most) args.splice(count, 0, ...times(most - count, () => undefined));
    checkArguments(name, args, most, { known });
    return expressionOf(make(args.slice(0, most) as number[], (args[most] ?? {}) as Options));
  };

type OrOptions<Options> = [options?: Options] | [second: number, options?: Options];

type RangeArguments<N, D extends Dtype> = [
  start: N,
  ...(
    | [options?: CreationOptions<D>]
    | [stop: N, options?: CreationOptions<D>]
    | [stop: N, step: N, options?: CreationOptions<D>]
  ),
];

export interface Arange {
  <D extends Dtype = 'float64'>(...args: RangeArguments<number, D>): Expression<D>;
  <D extends Dtype = 'int64'>(...args: RangeArguments<number | bigint, D>): Expression<D>;
}

/** From 0 with one number. By default float64, or int64 if any is a bigint. */
export const arange: Arange = ofNumbers(
  'arange',
  3,
  CREATION_KEYS,
  ([first, second, step = 1], options: CreationOptions) => {
    const [start, stop] = second === undefined ? [0, first as number] : [first as number, second];
    return applyCreationOptions('arange', rangeNode(start, stop, step, options.dtype), options);
  },
);

export const linspace: <D extends Dtype = 'float64'>(
  start: number,
  stop: number,
  num: number,
  options?: CreationOptions<D> & { endpoint?: boolean },
) => Expression<D> = defineExpression(
  'linspace',
  [0, 3],
  [...CREATION_KEYS, 'endpoint'],
  (start: number, stop: number, num: number, options: CreationOptions & { endpoint?: boolean }) => {
    const steps =
      checkInteger('linspace: the number of points', num, 0) -
      Number(flag('linspace', 'endpoint', options.endpoint ?? true));
    const points = ramp(
      num,
      finite('linspace', 'start', start),
      (finite('linspace', 'stop', stop) - start) / Math.max(1, steps),
    );
    const exact = formulaNode(
      'linspace',
      'float64',
      [points, iota(num), scalarNode(steps || 1, 'float64'), scalarNode(stop, 'float64')],
      (point, i, last, end) => select(infix(i, '==', last), end, point),
    );
    return applyCreationOptions(
      'linspace',
      levelOf(options.dtype ?? 'float64') === 1
        ? formulaNode('floor', 'float64', [exact], (x) => callTerm('floor', x))
        : exact,
      options,
    );
  },
);

/** How far right of the diagonal each element of a matrix is. */
function rightOfDiagonal(call: string, shape: readonly number[], k = 0): Node {
  const [row, column] = [2, 1].map((back) => indicesAlongAxis(shape, shape.length - back));
  const offset = scalarNode(checkInteger(`${call}: k`, k, -MAX_ELEMENTS), 'int64');
  return formulaNode('diagonal', 'int64', [row, column, offset], (i, j, by) => infix(infix(j, '-', i), '-', by));
}

export const eye: <D extends Dtype = 'float64'>(
  rows: number,
  ...rest: OrOptions<CreationOptions<D> & { k?: number }>
) => Expression<D> = ofNumbers(
  'eye',
  2,
  [...CREATION_KEYS, 'k'],
  ([rows, columns = rows], options: CreationOptions & { k?: number }) =>
    applyCreationOptions(
      'eye',
      comparisonNode(
        'equal',
        rightOfDiagonal('eye', shapeFrom('eye', [rows, columns] as number[]), options.k),
        literalNode(0, 'int64'),
      ),
      options,
      'float64',
    ),
);

const triangle = (
  name: string,
  test: 'lessEqual' | 'greaterEqual',
): (<X extends Operand>(x: X, options?: { k?: number }) => Expression<TypeOf<X>>) =>
  defineExpression(name, [1, 0], ['k'], (x: Node, { k }: { k?: number }) => {
    checkDimensions(name, x, 2);
    return whereNode(
      comparisonNode(test, rightOfDiagonal(name, x.shape, k), literalNode(0, 'int64')),
      x,
      literalNode(0, x.dtype),
    );
  });
export const tril = triangle('tril', 'lessEqual');
export const triu = triangle('triu', 'greaterEqual');

export function diagonalOf(call: string, x: Node, offset = 0): Node {
  checkDimensions(call, x, 2);
  const row = Math.max(0, -checkInteger(`${call}: the offset`, offset, -MAX_ELEMENTS));
  const column = Math.max(0, offset);
  const last = x.shape.length - 2;
  const shape = [...x.shape.slice(0, last), Math.max(0, Math.min(x.shape[last] - row, x.shape[last + 1] - column))];
  const indices = (outer: Index[]): Index[] => [
    ...outer.slice(0, last),
    ...[row, column].map((start) => combineIndices(start, [outer[last], 1])),
  ];
  return viewNode('diagonal', x, shape, [...shape.keys()], indices, `${offset}`);
}

function diagonalMatrixOf(vector: Node, k: number): Node {
  const margin = Math.abs(checkInteger('diag: k', k, -MAX_ELEMENTS));
  const side = vector.size + margin;
  const zeros = broadcastNode('diag', literalNode(0, vector.dtype), [margin]);
  // Column j holds one element of the vector.
  const byColumn =
    margin === 0 ? vector : joinedNode('diag', [side], [vector, zeros], k > 0 ? [[margin], [0]] : [[0], [vector.size]]);
  const isOnDiagonal = comparisonNode('equal', rightOfDiagonal('diag', [side, side], k), literalNode(0, 'int64'));
  return whereNode(isOnDiagonal, byColumn, literalNode(0, vector.dtype));
}

/** The diagonal of a matrix, or the matrix with a vector on its diagonal. That lies `k` right of the main one. */
export const diag: <X extends Operand>(x: X, options?: number | { k?: number }) => Expression<TypeOf<X>> =
  withLeadingOption(
    'k',
    defineExpression('diag', [1, 0], ['k'], (x: Node, { k = 0 }: { k?: number }) => {
      if (x.shape.length === 1) return diagonalMatrixOf(x, k);
      checkDimensions('diag', x, 2, 2);
      return diagonalOf('diag', x, k);
    }),
  );

/** A number fills with float64, whole or not. */
type FillType<X> = X extends number ? 'float64' : TypeOf<X>;
const usualTypeOf = (x: Node): Dtype =>
  x.kind === 'scalar' && x.weak && typeof x.value === 'number' ? 'float64' : x.dtype;

function fullNode(call: string, shape: Shape, value: Operand, options: CreationOptions): Node {
  const x = nodeOf(call, value);
  return applyCreationOptions(
    call,
    broadcastNode(call, convertOperand(call, x, options.dtype ?? usualTypeOf(x)), shapeFrom(call, shape)),
    options,
  );
}

export const full: <X extends Operand, D extends Dtype = FillType<X>>(
  shape: Shape,
  value: X,
  options?: CreationOptions<D>,
) => Expression<D> = defineExpression(
  'full',
  [0, 2],
  CREATION_KEYS,
  (shape: Shape, value: Operand, options: CreationOptions) => fullNode('full', shape, value, options),
);

const uniformly = (
  name: string,
  value: number,
): (<D extends Dtype = 'float64'>(shape: Shape, options?: CreationOptions<D>) => Expression<D>) =>
  defineExpression(name, [0, 1], CREATION_KEYS, (shape: Shape, options: CreationOptions) =>
    fullNode(name, shape, value, options),
  );
export const zeros = uniformly('zeros', 0);
export const ones = uniformly('ones', 1);
/** It holds zeros. */
export const empty = uniformly('empty', 0);

/** It has the owners of `x` if that is an array or a section, whose values it does not depend on. */
function likeNode(call: string, like: Operand, value: Operand, options: CreationOptions): Node {
  const x = nodeOf(call, like);
  const node = fullNode(call, x.shape, value, { ...options, dtype: options.dtype ?? usualTypeOf(x) });
  if (x.kind !== 'array' || options.dist || options.team) return node;
  const owners = layoutLike(x.view);
  return assignOwners(node, x.view.storage.team, () => owners, owners.ownership);
}

const uniformlyLike = (
  name: string,
  value: number,
): (<X extends Operand, D extends Dtype = FillType<X>>(x: X, options?: CreationOptions<D>) => Elementwise<D, X>) =>
  defineExpression(name, [0, 1], CREATION_KEYS, (x: Operand, options: CreationOptions) =>
    likeNode(name, x, value, options),
  );
export const zerosLike = uniformlyLike('zerosLike', 0);
export const onesLike = uniformlyLike('onesLike', 1);
export const emptyLike = uniformlyLike('emptyLike', 0);
export const fullLike: <X extends Operand, D extends Dtype = FillType<X>>(
  x: X,
  value: Operand,
  options?: CreationOptions<D>,
) => Elementwise<D, X> = defineExpression(
  'fullLike',
  [0, 2],
  CREATION_KEYS,
  (x: Operand, value: Operand, options: CreationOptions) => likeNode('fullLike', x, value, options),
);

const copying = (
  name: string,
): (<X extends Operand, D extends Dtype = FillType<X>>(
  x: X,
  options?: CreationOptions<D> & { copy?: boolean },
) => Elementwise<D, X>) =>
  defineExpression(name, [1, 0], [...CREATION_KEYS, 'copy'], (x: Node, options: CreationOptions) =>
    applyCreationOptions(name, x, options, usualTypeOf(x)),
  );
/** Awaited, it is always a new array. */
export const asarray = copying('asarray');
export const array = copying('array');

/** By default the first two axes are swapped, as for a plot. */
export const meshgrid: <X extends Operand>(
  vectors: readonly X[],
  options?: { indexing?: 'xy' | 'ij' },
) => Expression<TypeOf<X>>[] = defineFunction(
  'meshgrid',
  1,
  ['indexing'],
  (vectors: readonly Operand[], { indexing = 'xy' }: { indexing?: string }) => {
    const lines = nodesOf('meshgrid', vectors).map(flattenNode);
    const swaps = checkChoice('meshgrid: the indexing', indexing, ['xy', 'ij']) === 'xy' && lines.length > 1;
    const axisFor = (i: number): number => (swaps && i < 2 ? 1 - i : i);
    const shape = lines.map((_, axis) => lines[axisFor(axis)].shape[0]);
    return lines.map((line, i) =>
      expressionOf<Expression>(
        broadcastNode(
          'meshgrid',
          reshapedNode(
            line,
            shape.map((extent, axis) => (axis === axisFor(i) ? extent : 1)),
          ),
          shape,
        ),
      ),
    );
  },
);
