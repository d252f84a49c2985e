// np.linalg
import { matmulNode } from '../linalg/matmul-node.js';
import type { MeanType, SumType } from '../pgas/array-types.js';
import { combineIndices } from '../pgas/graph/indices.js';
import { convertNode } from '../pgas/graph/maps.js';
import { checkDimensions, type Node } from '../pgas/graph/node.js';
import { euclideanNorm } from '../pgas/graph/norms.js';
import { plainNode } from '../pgas/graph/operands.js';
import { both, operate, powerNode } from '../pgas/graph/operators.js';
import { reducedNode } from '../pgas/graph/primitives.js';
import { promoteTypes, sumTypeOf } from '../pgas/graph/promotion.js';
import { insertAxes, viewNode } from '../pgas/graph/views.js';
import { type Dtype, realOf } from '../pgas/layout/dtypes.js';
import { MAX_ELEMENTS } from '../pgas/layout/shape.js';
import type { Operand, RealPart, TypeOf } from '../pgas/operand-types.js';
import type { Expression } from '../pgas/tensor.js';
import { callTerm, infix, select } from '../src/compiler/loops/build.js';
import { checkChoice, checkInteger } from '../src/support/checks.js';
import { ArgumentError, ShapeError } from '../src/support/errors.js';
import { formatShape, show } from '../src/support/format.js';
import { times } from '../src/support/lists.js';
import { axisOf, convertOperand, defineExpression, flag, formulaNode } from './define.js';
import { identityLike, inverseOf, singularValuesNode } from './factorizations.js';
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

function diagonalOf(call: string, x: Node, offset = 0): Node {
  checkDimensions(call, x, 2);
  const row = Math.max(0, -checkInteger(`${call}: the offset`, offset, -MAX_ELEMENTS));
  const column = Math.max(0, offset);
  const last = x.shape.length - 2;
  const shape = [...x.shape.slice(0, last), Math.max(0, Math.min(x.shape[last] - row, x.shape[last + 1] - column))];
  return viewNode(
    'diagonal',
    x,
    shape,
    [...shape.keys()],
    (indices) => [
      ...indices.slice(0, last),
      ...[row, column].map((start) => combineIndices(start, [indices[last], 1])),
    ],
    `${offset}`,
  );
}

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
  (x, axes, { ord = 2 }: { ord?: number }) => normAlong('vectorNorm', x, axes, ord),
);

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
    checkDimensions('matrixNorm', x, 2);
    const axes = [x.shape.length - 2, x.shape.length - 1];
    checkChoice('matrixNorm: ord', ord, ['fro', 'nuc', 1, -1, 2, -2, Infinity, -Infinity]);
    const sizes = (): Node =>
      ord === 'nuc' || ord === 2 || ord === -2
        ? singularValuesNode('matrixNorm', x)
        : normAlong('matrixNorm', x, [axes[Number(!Number.isFinite(ord))]], 1);
    const norm =
      typeof ord === 'number'
        ? extremeAlong('matrixNorm', sizes(), [axes[0]], ord)
        : ord === 'nuc'
          ? normAlong('matrixNorm', sizes(), [axes[0]], 1)
          : normAlong('matrixNorm', x, axes, 2);
    return flag('matrixNorm', 'keepdims', keepdims) ? insertAxes(norm, axes) : norm;
  },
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
