// NumPy's reductions along axes, of all elements or of those that a mask selects.
import { callTerm, infix } from '../../src/compiler/loops/build.js';
import { DtypeError, ShapeError } from '../../src/support/errors.js';
import { product } from '../../src/support/lists.js';
import { bytesPerElement, type Dtype, isInteger, isUnsigned } from '../layout/dtypes.js';
import { checkedAxes } from '../layout/shape.js';
import { checkedNode, checkTakes, convertNode, literalNode, mapNode } from './maps.js';
import { allAxesOf, type Node, scalarNode } from './node.js';
import { whereNode } from './operators.js';
import { averageNode, reducedNode } from './primitives.js';
import { meanTypeOf, sumTypeOf } from './promotion.js';
import { broadcastNode } from './views.js';

export interface Reduced {
  axes: readonly number[];
  /** Of bool, with the operand's shape. Only elements where it holds count. */
  mask?: Node;
}

/** `axis` is by default all. */
export function reducedOver(call: string, x: Node, axis: unknown, where?: Node): Reduced {
  const axes = axis === undefined || axis === null ? allAxesOf(x) : checkedAxes(call, x.shape.length, axis);
  if (!where) return { axes };
  if (where.dtype !== 'bool')
    throw new DtypeError(`${call}: the option where holds ${where.dtype}. Give a mask, such as x.gt(0).`);
  return { axes, mask: broadcastNode(`${call}: where`, convertNode(call, where, 'bool'), x.shape) };
}

/** With `value` in the place of each element that does not count. */
export const fillUnselected = (x: Node, { mask }: Reduced, value: number): Node =>
  mask ? whereNode(mask, x, literalNode(value, x.dtype)) : x;

/** How many elements count, as a double. */
export function selectedCount(x: Node, { axes, mask }: Reduced): Node {
  if (mask) return reducedNode('count', 'sum', convertNode('count', mask, 'float64'), axes);
  return scalarNode(product(axes.map((axis) => x.shape[axis])), 'float64');
}

export function sumOver(call: string, x: Node, over: Reduced, dtype = sumTypeOf(x.dtype)): Node {
  const terms = convertNode(call, x, dtype);
  return reducedNode(call, 'sum', over.mask ? fillUnselected(terms, over, 0) : terms, over.axes);
}

/** In double precision. */
export const wideMeanOver = (call: string, x: Node, over: Reduced): Node =>
  averageNode(call, fillUnselected(x, over, 0), over.axes, selectedCount(x, over));

export const meanOver = (call: string, x: Node, over: Reduced): Node =>
  convertNode(call, wideMeanOver(call, x, over), meanTypeOf(x.dtype));

/** The value that loses against every other. */
function worstOf(operation: 'min' | 'max', dtype: Dtype): Node {
  if (!isInteger(dtype)) return literalNode(operation === 'min' ? Infinity : -Infinity, dtype);
  if (dtype === 'bool') return literalNode(operation === 'min', dtype);
  const bits = BigInt(8 * bytesPerElement(dtype));
  const least = isUnsigned(dtype) ? 0n : -(2n ** (bits - 1n));
  return scalarNode(operation === 'max' ? least : least + 2n ** bits - 1n, dtype);
}

/** Where the mask selects nothing, it gives the worst value of the type. */
export function extremeOrWorst(call: string, operation: 'min' | 'max', x: Node, { axes, mask }: Reduced): Node {
  checkTakes(call, x.dtype, 'reals');
  return reducedNode(call, operation, mask ? whereNode(mask, x, worstOf(operation, x.dtype)) : x, axes);
}

/** The result, whose evaluation fails where the mask has selected nothing. */
export function requireSelection(call: string, result: Node, over: Reduced, advice: string): Node {
  if (!over.mask) return result;
  const errorOf = (): Error =>
    new ShapeError(`${call}: the option where selects no element, so there is no result. ${advice}.`);
  const count = checkedNode('check count', selectedCount(over.mask, over), { holds: (n) => infix(n, '>', 0), errorOf });
  return mapNode('if selected', result.dtype, [result, count], ([value]) => value, 0);
}

/** `initial` takes part as one more element. */
export function extremeOver(call: string, operation: 'min' | 'max', x: Node, over: Reduced, initial?: Node): Node {
  if (!initial)
    return requireSelection(call, extremeOrWorst(call, operation, x, over), over, 'Give { initial } for that case');
  const start = convertNode(call, initial, x.dtype);
  const shape = x.shape.filter((_, axis) => !over.axes.includes(axis));
  if (x.size === 0) return broadcastNode(call, start, shape);
  const inputs = [extremeOrWorst(call, operation, x, over), broadcastNode(call, start, shape)];
  return mapNode(`${operation} with initial`, x.dtype, inputs, (values) => callTerm(operation, ...values));
}
