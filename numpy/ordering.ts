// Sorting, and the functions that pick elements by their indices.
import type { MeanType } from '../pgas/array-types.js';
import { broadcastShape, checkedNode, checkTakes, convertNode } from '../pgas/graph/maps.js';
import { checkDimensions, type Node, type NodeOf, scalarNode } from '../pgas/graph/node.js';
import { plainNode } from '../pgas/graph/operands.js';
import { comparisonNode, operate, subtractNodes, whereNode } from '../pgas/graph/operators.js';
import { gatheredNode, searchedNode, sortedNode } from '../pgas/graph/primitives.js';
import { meanTypeOf, resultTypeOf } from '../pgas/graph/promotion.js';
import { fillUnselected, type Reduced, selectedCount, sumOver } from '../pgas/graph/reductions.js';
import { broadcastIndices, insertAxes, movedNode, reshapedNode, stretch } from '../pgas/graph/views.js';
import type { Elementwise, Operand, RealOperand, TypeOf } from '../pgas/operand-types.js';
import { type OfAll, REDUCTION_KEYS, type ReductionOptions } from '../pgas/reduction-methods.js';
import { type Expression, nodeOf, reductionNode } from '../pgas/tensor.js';
import { callTerm, infix, select } from '../src/compiler/loops/build.js';
import { checkChoice } from '../src/support/checks.js';
import { ArgumentError, ShapeError } from '../src/support/errors.js';
import { formatShape, show } from '../src/support/format.js';
import { axesOf, axisOf, defineExpression, flag, formulaNode, fullNode, neededAxis } from './define.js';
import { entryAt, flippedNode } from './manipulation.js';
import { mergedLast, reduction, type Reduction, skippingNan } from './statistics.js';

export function takeNode(call: string, x: Node, indices: Node, axis: number): Node {
  const end = axis + indices.shape.length;
  const shape = x.shape.toSpliced(axis, 1, ...indices.shape);
  return gatheredNode(call, x, [indices], [axis], shape, (outer) => [
    [outer.slice(axis, end)],
    ([found]) => outer.toSpliced(axis, end - axis, found),
  ]);
}

function takeAlongNode(call: string, x: Node, indices: Node, axis: number): Node {
  if (indices.shape.length !== x.shape.length)
    throw new ShapeError(
      `${call}: the array is ${formatShape(x.shape)}, and the indices are ${formatShape(indices.shape)}. Give both the same number of axes.`,
    );
  const shape = broadcastShape(call, [x.shape.with(axis, 1), indices.shape]);
  const split: NodeOf<'gather'>['split'] = (outer) => [
    [broadcastIndices(outer, shape, indices.shape)],
    ([found]) => broadcastIndices(outer, shape, x.shape).with(axis, found),
  ];
  return gatheredNode(`${call} along`, x, [indices], [axis], shape, split);
}

type Taking = <X extends Operand, I extends Operand>(
  x: X,
  indices: RealOperand<I>,
  options?: { axis?: number },
) => Expression<TypeOf<X>>;

/** Negative indices count from the end. A vector need not name its axis. */
export const take: Taking = defineExpression(
  'take',
  [2, 0],
  ['axis'],
  (x: Node, indices: Node, { axis }: { axis?: number }) => takeNode('take', x, indices, neededAxis('take', x, axis)),
);
/** By default along the last axis. */
export const takeAlongAxis: Taking = defineExpression(
  'takeAlongAxis',
  [2, 0],
  ['axis'],
  (x: Node, indices: Node, { axis = -1 }: { axis?: number }) =>
    takeAlongNode('takeAlongAxis', x, indices, axisOf('takeAlongAxis', x, axis)),
);

export interface SortOptions {
  /** By default the last. */
  axis?: number;
  descending?: boolean;
  /** Equal elements keep their order, whatever this says. */
  stable?: boolean;
}

const sorting = (name: 'sort' | 'argsort'): (<E>(x: Operand, options?: SortOptions) => E) =>
  defineExpression(
    name,
    [1, 0],
    ['axis', 'descending', 'stable'],
    (x: Node, { axis: given = -1, descending }: SortOptions) => {
      const axis = axisOf(name, x, given);
      const last = x.shape.length - 1;
      const reversed = flag(name, 'descending', descending) ? [last] : [];
      const sorted = flippedNode(sortedNode(name, flippedNode(movedNode(x, axis, last), reversed)), reversed);
      return movedNode(
        name === 'argsort' && descending ? operate('subtract', scalarNode(x.shape[axis] - 1, 'int64'), sorted) : sorted,
        last,
        axis,
      );
    },
  );

/** NaN is the greatest. */
export const sort: <X extends Operand>(x: RealOperand<X>, options?: SortOptions) => Expression<TypeOf<X>> =
  sorting('sort');
export const argsort: <X extends Operand>(x: RealOperand<X>, options?: SortOptions) => Expression<'int64'> =
  sorting('argsort');

export interface SearchOptions {
  /** On which side of equal elements. By default `'left'`. */
  side?: 'left' | 'right';
  /** The indices that sort the vector. */
  sorter?: Operand;
}

export const searchsorted: <A extends Operand, B extends Operand>(
  sorted: RealOperand<A>,
  values: RealOperand<B>,
  options?: SearchOptions,
) => Elementwise<'int64', B> = defineExpression(
  'searchsorted',
  [2, 0],
  ['side', 'sorter'],
  (x: Node, values: Node, { side = 'left', sorter }: SearchOptions) => {
    checkDimensions('searchsorted', x, 1, 1);
    checkTakes('searchsorted', resultTypeOf([x, values]), 'reals');
    return searchedNode(
      'searchsorted',
      sorter === undefined ? x : takeNode('searchsorted', x, nodeOf('searchsorted', sorter), 0),
      values,
      checkChoice('searchsorted: the side', side, ['left', 'right'] as const),
    );
  },
);

/** The edges in rising order, and whether they fall. Evaluating them fails unless they do one or the other. */
function risingEdges(bins: Node): [edges: Node, falls: Node] {
  const falls = comparisonNode('greater', entryAt(bins, 0, 0), entryAt(bins, 0, -1));
  const edges = whereNode(falls, flippedNode(bins, [0]), bins);
  const steps = comparisonNode('greater', stretch(edges, 0, 0, -1), stretch(edges, 0, 1, bins.size));
  const errorOf = (): Error => new ArgumentError('digitize: the bins neither rise nor fall throughout. Sort them.');
  const wrong = checkedNode('check order', sumOver('digitize', steps, { axes: [0] }), {
    holds: (n) => infix(n, '==', 0),
    errorOf,
  });
  return [edges, formulaNode('if in order', 'bool', [falls, wrong], (value) => value)];
}

/** The bin of each element, between edges that rise or fall. With `right` a bin holds its upper edge, and otherwise its lower one. */
export const digitize: <X extends Operand>(
  x: RealOperand<X>,
  bins: Operand,
  options?: { right?: boolean },
) => Elementwise<'int64', X> = defineExpression(
  'digitize',
  [2, 0],
  ['right'],
  (x: Node, bins: Node, { right }: { right?: boolean }) => {
    checkDimensions('digitize', bins, 1, 1);
    const side = flag('digitize', 'right', right) ? 'left' : 'right';
    if (bins.size < 2) return searchedNode('digitize', bins, x, side);
    const [edges, falls] = risingEdges(bins);
    const places = searchedNode('digitize', edges, x, side);
    return whereNode(falls, subtractNodes(scalarNode(bins.size, 'int64'), places), places);
  },
);

/** NumPy's linear interpolation. The axis of the fractions, if they have one, comes first. */
function quantiles(call: string, x: Node, over: Reduced, fractions: number | readonly number[] | Float64Array): Node {
  const list = ArrayBuffer.isView(fractions) ? Array.from(fractions) : [fractions].flat();
  if (!list.every((q) => typeof q === 'number' && q >= 0 && q <= 1))
    throw new ArgumentError(`${call}: ${show(fractions)} must be a fraction from 0 to 1, or a list of such.`);
  checkTakes(call, x.dtype, 'reals');
  const dtype = meanTypeOf(x.dtype);
  // What does not count becomes NaN, and so comes last.
  const sorted = sortedNode('sort', mergedLast(fillUnselected(convertNode(call, x, dtype), over, NaN), over.axes));
  const last = sorted.shape.length - 1;
  const length = sorted.shape[last];
  let result = fullNode(sorted.shape.with(last, list.length), NaN, dtype);
  if (length > 0) {
    const count = over.mask ? insertAxes(selectedCount(x, over), [last]) : selectedCount(x, over);
    const shares = reshapedNode(
      plainNode(call, list),
      sorted.shape.map((_, axis) => (axis === last ? list.length : 1)),
    );
    const position = formulaNode('position', 'float64', [shares, count], (q, n) =>
      infix(q, '*', callTerm('max', infix(n, '-', 1), 0)),
    );
    const [low, high] = ['floor', 'ceil'].map((name) =>
      takeAlongNode(
        call,
        sorted,
        formulaNode(name, 'float64', [position], (at) => callTerm(name, at)),
        last,
      ),
    );
    const largest = over.mask
      ? takeAlongNode(
          call,
          sorted,
          formulaNode('last', 'float64', [count], (n) => infix(n, '-', 1)),
          last,
        )
      : stretch(sorted, last, length - 1, length);
    result = formulaNode('interpolate', dtype, [low, high, position, largest], (a, b, at, top) => {
      const share = infix(at, '-', callTerm('floor', at));
      const gap = infix(b, '-', a);
      const between = select(
        infix(share, '<', 0.5),
        infix(a, '+', infix(gap, '*', share)),
        infix(b, '-', infix(gap, '*', infix(1, '-', share))),
      );
      // The gap to an infinity, or one that overflows, is of no use.
      const weighted = infix(infix(a, '*', infix(1, '-', share)), '+', infix(b, '*', share));
      const value = select(callTerm('isFinite', gap), between, weighted);
      return select(callTerm('isNaN', top), NaN, select(infix(a, '==', b), a, value));
    });
  }
  return typeof fractions === 'number' ? entryAt(result, last, 0) : movedNode(result, last, 0);
}

export interface Quantile {
  <X extends Operand>(x: RealOperand<X>, q: number, options?: OfAll): Expression<MeanType<TypeOf<X>>, true>;
  <X extends Operand>(
    x: RealOperand<X>,
    q: number | readonly number[] | Float64Array,
    options?: ReductionOptions,
  ): Expression<MeanType<TypeOf<X>>>;
}

const quantileOf = (name: string, skipsNan: boolean): Quantile =>
  defineExpression(
    name,
    [1, 1],
    REDUCTION_KEYS,
    (x: Node, q: number | readonly number[] | Float64Array, { keepdims, ...options }: ReductionOptions) => {
      const axes = axesOf(name, x, options.axis);
      const result = reductionNode(name, x, options, (values, over) =>
        quantiles(name, values, skipsNan ? skippingNan(values, over) : over, q),
      );
      return flag(name, 'keepdims', keepdims)
        ? insertAxes(
            result,
            axes.map((one) => one + Number(typeof q !== 'number')),
          )
        : result;
    },
  );

export const quantile = quantileOf('quantile', false);
export const nanquantile = quantileOf('nanquantile', true);
export const median: Reduction<'mean', object, true> = reduction('median', [], (x, over) =>
  quantiles('median', x, over, 0.5),
);
