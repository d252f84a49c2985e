// Products of arrays.
import { checkInner, matmulNode, sumOfProducts } from '../linalg/matmul-node.js';
import { SparseMatrix } from '../linalg/sparse/matrix.js';
import type { Node } from '../pgas/graph/node.js';
import { conjugateNode, operate } from '../pgas/graph/operators.js';
import { movedNode, permutedNode, reshapedNode } from '../pgas/graph/views.js';
import type { Dtype } from '../pgas/layout/dtypes.js';
import { checkedAxes } from '../pgas/layout/shape.js';
import type { Common, Operand } from '../pgas/operand-types.js';
import { type ArrayOrValue, type Expression, expressionOf, nodeOf } from '../pgas/tensor.js';
import { checkInteger } from '../src/support/checks.js';
import { ArgumentError } from '../src/support/errors.js';
import { product, times } from '../src/support/lists.js';
import { type Axis, axisOf, defineExpression, defineFunction } from './define.js';
import { mergedLast } from './statistics.js';

/** A product that is usually an array. */
export type Product<Options = never> = <A extends Operand, B extends Operand>(
  a: A,
  b: B,
  ...options: [Options] extends [never] ? [] : [options?: Options]
) => Expression<Common<A, B>>;

/** One that is often a plain value. */
export type InnerProduct<Options = never> = <A extends Operand, B extends Operand>(
  a: A,
  b: B,
  ...options: [Options] extends [never] ? [] : [options?: Options]
) => ArrayOrValue<Common<A, B>>;

type SparseProduct = <D extends Dtype, B extends Operand>(
  a: SparseMatrix<D>,
  b: B,
) => Expression<Common<Expression<D>, B>>;

function contractAxes(call: string, a: Node, b: Node, left: number[], right: number[]): Node {
  checkInner(call, a, b, left, right);
  const rows = mergedLast(a, left);
  const columns = mergedLast(b, right);
  const [first, second] = [rows, columns].map((x) =>
    x.shape.length > 2 ? reshapedNode(x, [product(x.shape.slice(0, -1)), ...x.shape.slice(-1)]) : x,
  );
  return reshapedNode(matmulNode(call, first, permutedNode(second)), [
    ...rows.shape.slice(0, -1),
    ...columns.shape.slice(0, -1),
  ]);
}

/** Stacks of matrices are broadcast. A vector is a row on the left and a column on the right. A sparse matrix may be on the left. */
export const matmul: Product & SparseProduct = defineFunction('matmul', 2, [], (a: unknown, b: unknown) => {
  if (b instanceof SparseMatrix)
    throw new ArgumentError('matmul: a sparse matrix goes on the left. For x·a, multiply a.transposed() by x.');
  const x = nodeOf('matmul', b);
  return expressionOf(a instanceof SparseMatrix ? a.times('matmul', x) : matmulNode('matmul', nodeOf('matmul', a), x));
});

export const dot: InnerProduct = defineExpression('dot', [2, 0], [], (a: Node, b: Node) =>
  a.shape.length && b.shape.length
    ? contractAxes('dot', a, b, [a.shape.length - 1], [Math.max(0, b.shape.length - 2)])
    : operate('multiply', a, b),
);

type Contraction = number | readonly [Axis, Axis];

/** Sums over the last `axes` axes of a and the first of b, by default 2, or over those that a pair names. */
export const tensordot: InnerProduct<{ axes?: Contraction }> = defineExpression(
  'tensordot',
  [2, 0],
  ['axes'],
  (a: Node, b: Node, { axes = 2 }: { axes?: Contraction }) => {
    if (Array.isArray(axes))
      return contractAxes(
        'tensordot',
        a,
        b,
        checkedAxes('tensordot', a.shape.length, axes[0]),
        checkedAxes('tensordot', b.shape.length, axes[1]),
      );
    const count = checkInteger('tensordot: axes', axes, 0, Math.min(a.shape.length, b.shape.length));
    return contractAxes(
      'tensordot',
      a,
      b,
      times(count, (i) => a.shape.length - count + i),
      times(count, (i) => i),
    );
  },
);

/** Σ conj(a)·b along an axis, by default the last. */
export const vecdot: InnerProduct<{ axis?: number }> = defineExpression(
  'vecdot',
  [2, 0],
  ['axis'],
  (a: Node, b: Node, { axis = -1 }: { axis?: number }) => {
    const [left, right] = [a, b].map((x) => axisOf('vecdot', x, axis));
    checkInner('vecdot', a, b, [left], [right]);
    return sumOfProducts(
      'vecdot',
      movedNode(conjugateNode(a), left, a.shape.length - 1),
      movedNode(b, right, b.shape.length - 1),
      -1,
    );
  },
);
