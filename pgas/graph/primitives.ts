// Reductions, scans, sorts, gathers and joins as nodes.
import { castTo, infix, select } from '../../src/compiler/loops/build.js';
import type { Accumulation } from '../../src/compiler/loops/loop-ir.js';
import { expectReuse } from '../../src/memory/allocator.js';
import { DtypeError, ShapeError } from '../../src/support/errors.js';
import { formatShape } from '../../src/support/format.js';
import { isBig } from '../../src/support/items.js';
import { product } from '../../src/support/lists.js';
import { isComplex, isInteger, ITEMS, type Dtype } from '../layout/dtypes.js';
import { blockLayout } from '../layout/templates.js';
import { scanLines, type Scan } from '../loops/cumulative.js';
import { sortLines } from '../loops/sorting.js';
import { placeAmong } from '../moves/view.js';
import { checkTakes, converted, mapNode } from './maps.js';
import { makeNode, siteHere, withHalfAxis, type Node, type NodeOf } from './node.js';
import { both } from './operators.js';
import { withWholeAxis } from './owners.js';
import { meanTypeOf, promoted } from './promotion.js';
import { reshapedNode, stretch } from './views.js';

/** Loops accumulate in three types only. */
function wideTypeOf(operation: Accumulation, dtype: Dtype): Dtype {
  if (isComplex(dtype)) return 'complex128';
  return isBig(ITEMS[dtype].element) || (isInteger(dtype) && operation === 'sum') ? 'int64' : 'float64';
}

/** Keeps the order of unsigned integers among signed ones, and undoes that. */
const signFlipped = (x: Node, dtype: Dtype): Node =>
  mapNode('flip sign', dtype, [x], ([a]) => infix(castTo(ITEMS.int64, a), '^', -(2n ** 63n)));

/** The result has the type of `x`, and lacks the axes. */
export function reducedNode(call: string, operation: Accumulation, x: Node, axes: readonly number[]): Node {
  if (operation !== 'sum') checkTakes(call, x.dtype, 'reals');
  if (operation !== 'sum' && axes.some((axis) => x.shape[axis] === 0))
    throw new ShapeError(
      `${call}: ${formatShape(x.shape)} has no elements along ${axes.length > 1 ? 'axes' : 'axis'} ${axes.join(', ')}, so there is no result.`,
    );
  if (axes.length === 0) return converted(call, x, x.dtype);
  if (x.dtype === 'uint64' && operation !== 'sum')
    return signFlipped(reducedNode(call, operation, signFlipped(x, 'int64'), axes), 'uint64');
  const wide = wideTypeOf(operation, x.dtype);
  const shape = x.shape.filter((_, axis) => !axes.includes(axis));
  const sorted = axes.toSorted((a, b) => a - b);
  const node = makeNode(
    operation,
    wide,
    shape,
    [converted(call, x, wide)],
    { kind: 'reduce', operation, axes: sorted },
    sorted.join(),
  );
  return converted(
    call,
    withHalfAxis(
      node,
      placeAmong(
        [...x.shape.keys()].filter((axis) => !axes.includes(axis)),
        x.halfAxis,
      ),
    ),
    x.dtype,
  );
}

/** Integers are summed in 64 bits, and floating numbers in double precision. */
export function meanNode(call: string, x: Node, axes: readonly number[]): Node {
  const wide = promoted(x.dtype, 'float64');
  const count = product(axes.map((axis) => x.shape[axis]));
  const total = reducedNode(call, 'sum', converted(call, x, wide), axes);
  return mapNode('mean', meanTypeOf(x.dtype), [total], ([sum]) => infix(sum, '/', count), 4, count);
}

/** Running sums or products, of the type of `x`. */
export function scannedNode(call: string, operation: Scan, x: Node, axis: number): Node {
  const input = converted(call, x, isInteger(x.dtype) ? 'int64' : x.dtype);
  const plan: NodeOf<'pass'>['plan'] = ([owners]) => {
    const layout = owners.ranksAlong(axis) === 1 ? owners : blockLayout(owners.ranks, owners.dtype, owners.shape, axis);
    return {
      inputs: [layout],
      output: layout,
      run: (step, output, [source]) => scanLines(step, operation, layout, output.memory, source.memory, axis),
      describe: () => [
        `along axis ${axis}${layout.ranksAlong(axis) > 1 ? ", with each line's totals so far passed on between the ranks" : ''}`,
      ],
    };
  };
  return converted(
    call,
    withHalfAxis(passNode(`running ${operation}`, input.dtype, x.shape, [input], plan, `${axis}`), x.halfAxis),
    x.dtype,
  );
}

/** Sorts along the last axis, or gives the indices that do. Equal elements keep their order, and NaN comes last. */
export function sortedNode(name: 'sort' | 'argsort', x: Node): Node {
  checkTakes(name, x.dtype, 'reals');
  const keys =
    x.dtype === 'uint64'
      ? signFlipped(x, 'int64')
      : converted(name, x, isInteger(x.dtype) ? promoted(x.dtype, 'int32') : x.dtype);
  const [axis, dtype] = [x.shape.length - 1, name === 'sort' ? keys.dtype : 'int64'];
  const plan: NodeOf<'pass'>['plan'] = ([owners], team) => {
    const areFew = Math.max(1, ...x.shape.slice(0, -1)) < team.size && owners.ranksAlong(axis) > 1;
    const layout = areFew ? blockLayout(team, keys.dtype, x.shape, axis) : withWholeAxis(owners, axis);
    return {
      inputs: [layout],
      output: layout.with(dtype),
      run(call, output, [source]) {
        if (areFew) expectReuse(4 * output.layout.ownBytes);
        return sortLines(call, output, source, name === 'argsort');
      },
      describe: () => [areFew ? 'a sample sort, in which all elements travel' : 'each line where it lies'],
    };
  };
  const sorted = passNode(name, dtype, x.shape, [keys], plan, '');
  return name === 'argsort'
    ? sorted
    : x.dtype === 'uint64'
      ? signFlipped(sorted, 'uint64')
      : converted(name, sorted, x.dtype);
}

/** Negative indices count from the end. One that is still below 0 then is left as it was, for the error. */
export function gatheredNode(
  call: string,
  x: Node,
  indices: Node,
  axis: number,
  shape: readonly number[],
  split: NodeOf<'gather'>['split'],
): Node {
  checkTakes(call, indices.dtype, 'reals');
  if (indices.dtype === 'bool')
    throw new DtypeError(`${call}: the indices hold bool. For a mask, use np.extract or np.where.`);
  const extent = x.shape[axis];
  const dtype =
    isInteger(indices.dtype) && indices.dtype !== 'uint64'
      ? promoted(indices.dtype, extent < 2 ** 31 ? 'int32' : 'int64')
      : 'float64';
  const wrapped = mapNode(
    'index',
    dtype,
    [converted(call, indices, dtype)],
    ([i]) => select(both(infix(i, '<', 0), infix(i, '>=', -extent)), infix(i, '+', extent), i),
    1,
    extent,
  );
  return makeNode(call, x.dtype, shape, [x, wrapped], { kind: 'gather', split, axis, site: siteHere() }, `${axis}`);
}

/** The parts have one type, and tile the shape. */
export const joinedNode = (
  name: string,
  shape: readonly number[],
  parts: readonly Node[],
  corners: readonly number[][],
): Node =>
  shape.includes(0)
    ? reshapedNode(stretch(parts[0], shape.indexOf(0), 0, 0), shape)
    : makeNode(name, parts[0].dtype, shape, parts, { kind: 'join', corners }, corners.join(' '));

export const passNode = (
  name: string,
  dtype: Dtype,
  shape: readonly number[],
  inputs: readonly Node[],
  plan: NodeOf<'pass'>['plan'],
  details: string,
): Node => makeNode(name, dtype, shape, inputs, { kind: 'pass', plan }, details);
