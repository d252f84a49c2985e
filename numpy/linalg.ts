// np.linalg
import { matmulNode } from '../linalg/matmul-node.js';
import type { MeanType, SumType } from '../pgas/array-types.js';
import { convertNode } from '../pgas/graph/maps.js';
import { allAxesOf, checkDimensions, type Node } from '../pgas/graph/node.js';
import { euclideanNorm } from '../pgas/graph/norms.js';
import { plainNode } from '../pgas/graph/operands.js';
import { both, divideNodes, multiplyNodes, operate, powerNode } from '../pgas/graph/operators.js';
import { reducedNode } from '../pgas/graph/primitives.js';
import { promoteTypes, sumTypeOf } from '../pgas/graph/promotion.js';
import { fillUnselected } from '../pgas/graph/reductions.js';
import { insertAxes, permutedNode } from '../pgas/graph/views.js';
import { type Dtype, realOf } from '../pgas/layout/dtypes.js';
import type { Operand, RealPart, TypeOf } from '../pgas/operand-types.js';
import type { OfAll } from '../pgas/reduction-methods.js';
import type { Expression } from '../pgas/tensor.js';
import { callTerm, infix, not, select } from '../src/compiler/loops/build.js';
import { checkChoice, checkInteger } from '../src/support/checks.js';
import { ArgumentError, ShapeError } from '../src/support/errors.js';
import { formatShape, show } from '../src/support/format.js';
import { times } from '../src/support/lists.js';
import { diagonalOf } from './creation.js';
import {
  axesOf,
  type Axis,
  axisOf,
  convertOperand,
  defineExpression,
  flag,
  formulaNode,
  isNanNode,
  withLeadingOption,
} from './define.js';
import { identityLike, inverseOf, inverseOrInfinite, singularValuesNode } from './factorizations.js';
import { entryAt, stackNodes } from './manipulation.js';
import type { Product } from './products.js';
import { reduction, type Reduction } from './statistics.js';

export {
  cholesky,
  det,
  eigh,
  eigvalsh,
  inv,
  type LeastSquares,
  lstsq,
  matrixRank,
  pinv,
  qr,
  slogdet,
  solve,
  solveTriangular,
  svd,
  svdvals,
  type ToleranceOptions,
} from './factorizations.js';
export { matrixTranspose } from './manipulation.js';
export { matmul, tensordot, vecdot } from './products.js';

export const outer: Product = defineExpression('outer', [2, 0], [], (a: Node, b: Node) => {
  for (const x of [a, b]) checkDimensions('outer', x, 1, 1);
  return operate('multiply', insertAxes(a, [1]), b);
});

/** By default along the last axis. */
export const cross: Product<{ axis?: number }> = defineExpression(
  'cross',
  [2, 0],
  ['axis'],
  (a: Node, b: Node, { axis = -1 }: { axis?: number }) => {
    const [u, v] = [a, b].map((x) => {
      const along = axisOf('cross', x, axis);
      if (x.shape[along] !== 3)
        throw new ShapeError(`cross: axis ${along} of ${formatShape(x.shape)} has no 3 components. Name one that has.`);
      return times(3, (i) => entryAt(x, along, i));
    });
    const term = (i: number, j: number): Node => operate('multiply', u[i % 3], v[j % 3]);
    return stackNodes(
      'cross',
      times(3, (i) => operate('subtract', term(i + 1, i + 2), term(i + 2, i + 1))),
      axis,
    );
  },
);

/** Of the last two axes. */
export const diagonal: <X extends Operand>(x: X, options?: { offset?: number }) => Expression<TypeOf<X>> =
  defineExpression('diagonal', [1, 0], ['offset'], (x: Node, { offset }: { offset?: number }) =>
    diagonalOf('diagonal', x, offset),
  );

/** Its type is that for one matrix. */
export const trace: <X extends Operand, D extends Dtype = SumType<TypeOf<X>>>(
  x: X,
  options?: { offset?: number; dtype?: D },
) => Expression<D, true> = defineExpression(
  'trace',
  [1, 0],
  ['offset', 'dtype'],
  (x: Node, { offset, dtype = sumTypeOf(x.dtype) }: { offset?: number; dtype?: Dtype }) =>
    reducedNode('trace', 'sum', convertOperand('trace', diagonalOf('trace', x, offset), dtype), [x.shape.length - 2]),
);

/** Of sizes, so that the greatest of none is 0. */
const extremeAlong = (call: string, sizes: Node, axes: readonly number[], order: number): Node =>
  reducedNode(call, order < 0 ? 'min' : axes.some((axis) => sizes.shape[axis] === 0) ? 'sum' : 'max', sizes, axes);

/** The sizes are divided by the one that counts most, so that no power overflows. */
function scaledNorm(call: string, sizes: Node, axes: readonly number[], order: number): Node {
  const raised = (y: Node, exponent: number): Node => powerNode(y, plainNode(call, exponent));
  const isEmpty = axes.some((axis) => sizes.shape[axis] === 0);
  const unit = formulaNode('unit', 'float64', [extremeAlong(call, sizes, axes, isEmpty ? 1 : order)], (size) =>
    select(both(infix(size, '>', 0), infix(size, '<', Infinity)), size, 1),
  );
  const powers = raised(operate('divide', sizes, insertAxes(unit, axes)), order);
  return operate('multiply', raised(reducedNode(call, 'sum', powers, axes), 1 / order), unit);
}

function wideNorm(call: string, given: Node, axes: readonly number[], order: number): Node {
  const x = convertNode(call, given, promoteTypes(given.dtype, 'float64'));
  const sizes = formulaNode('size', 'float64', [x], (z) => callTerm('abs', z));
  const sumOf = (terms: Node): Node => reducedNode(call, 'sum', convertNode(call, terms, 'float64'), axes);
  if (!Number.isFinite(order)) return extremeAlong(call, sizes, axes, order);
  if (order === 0) return sumOf(convertNode(call, x, 'bool'));
  if (order === 1) return sumOf(sizes);
  return order === 2 ? euclideanNorm(call, given, axes) : scaledNorm(call, sizes, axes, order);
}

function normAlong(call: string, x: Node, axes: readonly number[], order: number): Node {
  if (typeof order !== 'number' || Number.isNaN(order))
    throw new ArgumentError(`${call}: ord is ${show(order)}. Give a number, such as 1, 2 or Infinity.`);
  return convertNode(call, wideNorm(call, x, axes, order), realOf(x.dtype));
}

/** By default the Euclidean one. */
export const vectorNorm: Reduction<'spread', { ord?: number }> = reduction(
  'vectorNorm',
  ['ord'],
  (x, over, { ord = 2 }: { ord?: number }) =>
    normAlong('vectorNorm', fillUnselected(x, over, ord < 0 ? Infinity : 0), over.axes, ord),
);

function matrixNormOf(call: string, x: Node, ord: NonNullable<MatrixNormOptions['ord']>): Node {
  checkDimensions(call, x, 2);
  const rows = x.shape.length - 2;
  checkChoice(`${call}: ord`, ord, ['fro', 'nuc', 1, -1, 2, -2, Infinity, -Infinity]);
  if (ord === 'fro') return normAlong(call, x, [rows, rows + 1], 2);
  if (ord === 'nuc') return normAlong(call, singularValuesNode(call, x), [rows], 1);
  const sizes =
    Math.abs(ord) === 2 ? singularValuesNode(call, x) : normAlong(call, x, [Number.isFinite(ord) ? rows : rows + 1], 1);
  return extremeAlong(call, sizes, [rows], ord);
}

export interface MatrixNormOptions {
  /** By default `'fro'`. */
  ord?: 'fro' | 'nuc' | number;
  keepdims?: boolean;
}

/** Its type is that for one matrix. */
export const matrixNorm: <X extends Operand>(
  x: X,
  options?: MatrixNormOptions,
) => Expression<RealPart<MeanType<TypeOf<X>>>, true> = defineExpression(
  'matrixNorm',
  [1, 0],
  ['ord', 'keepdims'],
  (x: Node, { ord = 'fro', keepdims }: MatrixNormOptions) => {
    const result = matrixNormOf('matrixNorm', x, ord);
    return flag('matrixNorm', 'keepdims', keepdims) ? insertAxes(result, allAxesOf(x).slice(-2)) : result;
  },
);

export interface NormOptions extends MatrixNormOptions {
  /** One axis for vectors, or two for matrices. By default all. */
  axis?: Axis | null;
}

function normOf(x: Node, { ord, axis, keepdims }: NormOptions): Node {
  const axes = axesOf('norm', x, axis);
  const others = allAxesOf(x).filter((other) => !axes.includes(other));
  if (ord !== undefined && axes.length !== 1 && axes.length !== 2)
    throw new ShapeError(`norm: ord needs one axis or two, but there are ${axes.length}. Name them in { axis }.`);
  const result =
    ord !== undefined && axes.length === 2
      ? matrixNormOf('norm', permutedNode(x, [...others, ...axes]), ord)
      : normAlong('norm', x, axes, (ord ?? 2) as number);
  return flag('norm', 'keepdims', keepdims) ? insertAxes(result, axes) : result;
}

export interface Norm {
  <X extends Operand>(
    x: X,
    options?: NormOptions['ord'] | (NormOptions & OfAll),
  ): Expression<RealPart<MeanType<TypeOf<X>>>, true>;
  <X extends Operand>(
    x: X,
    ...rest: [options: NormOptions] | [ord: NormOptions['ord'], options: NormOptions]
  ): Expression<RealPart<MeanType<TypeOf<X>>>>;
}

/** That of vectors along one axis, and of matrices along two. By default it is the Euclidean one of all elements. */
export const norm: Norm = withLeadingOption(
  'ord',
  defineExpression('norm', [1, 0], ['ord', 'axis', 'keepdims'], normOf),
);

function conditionOf(x: Node, { p = 2 }: { p?: MatrixNormOptions['ord'] }): Node {
  checkDimensions('cond', x, 2);
  if (x.shape.slice(-2).includes(0)) throw new ShapeError(`cond: ${formatShape(x.shape)} has no elements.`);
  const size = matrixNormOf('cond', x, p);
  const ratio =
    p === 2 || p === -2
      ? ratioOfSingularValues(x, p)
      : multiplyNodes(size, matrixNormOf('cond', inverseOrInfinite('cond', x), p));
  const hasNan = reducedNode('cond', 'sum', isNanNode(x), allAxesOf(x).slice(-2));
  return formulaNode('cond', ratio.dtype, [ratio, hasNan], (value, isGivenNan) =>
    select(both(callTerm('isNaN', value), not(isGivenNan)), Infinity, value),
  );
}

function ratioOfSingularValues(x: Node, p: 2 | -2): Node {
  const values = singularValuesNode('cond', x);
  const [greatest, least] = [0, -1].map((index) => entryAt(values, values.shape.length - 1, index));
  return p > 0 ? divideNodes(greatest, least) : divideNodes(least, greatest);
}

/** ‖x‖·‖x⁻¹‖ in the norm `p`, by default 2. It is infinite for a singular matrix. Its type is that for one matrix. */
export const cond: <X extends Operand>(
  x: X,
  options?: MatrixNormOptions['ord'] | { p?: MatrixNormOptions['ord'] },
) => Expression<RealPart<MeanType<TypeOf<X>>>, true> = withLeadingOption(
  'p',
  defineExpression('cond', [1, 0], ['p'], conditionOf),
);

export const matrixPower: <X extends Operand>(x: X, n: number) => Expression<TypeOf<X>> = defineExpression(
  'matrixPower',
  [1, 1],
  [],
  (x: Node, n: number) => {
    checkDimensions('matrixPower', x, 2);
    const last = x.shape.length - 1;
    if (x.shape[last] !== x.shape[last - 1])
      throw new ShapeError(`matrixPower: ${formatShape(x.shape)} is not square.`);
    if (checkInteger('matrixPower: the power', n, -Number.MAX_SAFE_INTEGER) === 0)
      return identityLike('matrixPower', x);
    const base = n < 0 ? inverseOf('matrixPower', x) : x;
    return [...Math.abs(n).toString(2).slice(1)].reduce((power, bit) => {
      const squared = matmulNode('matrixPower', power, power);
      return bit === '1' ? matmulNode('matrixPower', squared, base) : squared;
    }, base);
  },
);
