// NumPy's matmul as a node: a call of the product's kernel where that gains, and otherwise a sum of products.
import { broadcastShape, convertNode } from '../pgas/graph/maps.js';
import { checkDimensions, type Node } from '../pgas/graph/node.js';
import { multiplyNodes } from '../pgas/graph/operators.js';
import { reducedNode } from '../pgas/graph/primitives.js';
import { resultTypeOf } from '../pgas/graph/promotion.js';
import { broadcastNode, insertAxes, reshapedNode } from '../pgas/graph/views.js';
import { isInteger } from '../pgas/layout/dtypes.js';
import { ShapeError } from '../src/support/errors.js';
import { formatShape } from '../src/support/format.js';
import { product } from '../src/support/lists.js';
import { matrixProductNode, stackProductNode } from './product-node.js';

/** The product's kernel gains nothing on fewer multiplications for each element that it packs or stores. */
const THINNEST = 4;
const FEWEST_MULTIPLICATIONS = 2 ** 12;

export const sumOfProducts = (call: string, a: Node, b: Node, axis: number): Node => {
  const terms = multiplyNodes(a, b);
  return reducedNode(call, 'sum', terms, [axis + terms.shape.length]);
};

export function checkInner(call: string, a: Node, b: Node, left: readonly number[], right: readonly number[]): void {
  let areEqual = left.length === right.length;
  for (let i = 0; areEqual && i < left.length; i++) areEqual = a.shape[left[i]] === b.shape[right[i]];
  if (areEqual) return;
  throw new ShapeError(
    `${call}: a is ${formatShape(a.shape)} and b is ${formatShape(b.shape)}. Axis ${left.join(', ')} of a must have the extent of axis ${right.join(', ')} of b.`,
  );
}

export function matmulNode(call: string, left: Node, right: Node): Node {
  checkDimensions(call, left, 1);
  checkDimensions(call, right, 1);
  checkInner(call, left, right, [left.shape.length - 1], [Math.max(0, right.shape.length - 2)]);
  if (right.shape.length === 1) return sumOfProducts(call, left, right, -1);
  if (left.shape.length === 1) return sumOfProducts(call, insertAxes(left, [1]), right, -2);
  const dtype = resultTypeOf([left, right]);
  const [a, b] = [left, right].map((x) => convertNode(call, x, dtype));
  const [[m, k], [, n]] = [a, b].map(({ shape }) => shape.slice(-2));
  const batch = broadcastShape(
    call,
    [a, b].map(({ shape }) => shape.slice(0, -2)),
  );
  const count = product(batch);
  const suitsKernel = (rows: number): boolean =>
    !isInteger(dtype) && Math.min(rows, k, n) >= THINNEST && rows * k * n >= FEWEST_MULTIPLICATIONS;
  if (b.shape.length === 2 && suitsKernel(count * m))
    return reshapedNode(matrixProductNode(reshapedNode(a, [count * m, k]), b), [...batch, m, n]);
  const [first, second] = [a, b].map((x) =>
    batch.length
      ? reshapedNode(broadcastNode(call, x, [...batch, ...x.shape.slice(-2)]), [count, ...x.shape.slice(-2)])
      : x,
  );
  const stack = suitsKernel(m)
    ? stackProductNode(first, second)
    : sumOfProducts(call, insertAxes(first, [first.shape.length]), insertAxes(second, [second.shape.length - 2]), -2);
  return reshapedNode(stack, [...batch, m, n]);
}
