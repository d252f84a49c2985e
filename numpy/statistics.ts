// Reductions and running totals.
import type { MeanType, SumType } from '../pgas/array-types.js';
import { convertNode, literalNode } from '../pgas/graph/maps.js';
import { type Node, scalarNode } from '../pgas/graph/node.js';
import { operate, whereNode } from '../pgas/graph/operators.js';
import { averageNode, meanNode, placeOfExtreme, reducedNode, scannedNode } from '../pgas/graph/primitives.js';
import { meanTypeOf, promoteTypes, sumTypeOf } from '../pgas/graph/promotion.js';
import { insertAxes, permutedNode, reshapedNode } from '../pgas/graph/views.js';
import { type Dtype, isComplex, isInteger, realOf } from '../pgas/layout/dtypes.js';
import type { Scan } from '../pgas/loops/cumulative.js';
import type { Operand, RealOperand, RealPart, TypeOf } from '../pgas/operand-types.js';
import type { Expression } from '../pgas/tensor.js';
import { callTerm, type Formula, infix, select } from '../src/compiler/loops/build.js';
import { ArgumentError } from '../src/support/errors.js';
import { show } from '../src/support/format.js';
import { product } from '../src/support/lists.js';
import {
  axesOf,
  type Axis,
  convertOperand,
  defineExpression,
  flag,
  formulaNode,
  fullNode,
  isNanNode,
  neededAxis,
} from './define.js';
import { concatNodes, entryAt } from './manipulation.js';

export interface ReductionOptions {
  /** By default all. */
  axis?: Axis | null;
  /** Whether the axes stay, with extent 1. */
  keepdims?: boolean;
}

export interface SpreadOptions {
  /** What the count is lessened by: 1 for a sample's variance. By default 0. */
  correction?: number;
}

/** The options with which a reduction gives one value. */
export interface OfAll {
  axis?: null;
  keepdims?: false;
}

interface Results<D extends Dtype> {
  same: D;
  sum: SumType<D>;
  mean: MeanType<D>;
  spread: RealPart<MeanType<D>>;
  index: 'int64';
  bool: 'bool';
}

export interface Reduction<R extends keyof Results<Dtype>, More = object, IsOrdered = false> {
  <X extends Operand>(
    x: IsOrdered extends true ? RealOperand<X> : X,
    options?: OfAll & More,
  ): Expression<Results<TypeOf<X>>[R], true>;
  <X extends Operand>(
    x: IsOrdered extends true ? RealOperand<X> : X,
    options: ReductionOptions & More,
  ): Expression<Results<TypeOf<X>>[R]>;
}

export interface Total extends Reduction<'sum'> {
  <D extends Dtype>(x: Operand, options: OfAll & { dtype: D }): Expression<D, true>;
  <D extends Dtype>(x: Operand, options: ReductionOptions & { dtype: D }): Expression<D>;
}

export type Options = ReductionOptions & SpreadOptions & { dtype?: Dtype; ord?: number };

export const reduction = (
  name: string,
  more: string[],
  reduce: (x: Node, axes: readonly number[], options: Options) => Node,
): (<E>(x: Operand, options?: Options) => E) =>
  defineExpression(name, [1, 0], ['axis', 'keepdims', ...more], (x: Node, options: Options) => {
    const axes = axesOf(name, x, options.axis);
    const result = reduce(convertOperand(name, x), axes, options);
    return flag(name, 'keepdims', options.keepdims) ? insertAxes(result, axes) : result;
  });

/** The axes as one, which comes last. */
export function mergedLast(x: Node, axes: readonly number[]): Node {
  const kept = [...x.shape.keys()].filter((axis) => !axes.includes(axis));
  return reshapedNode(permutedNode(x, [...kept, ...axes]), [...kept.map((axis) => x.shape[axis]), countAlong(x, axes)]);
}

const countAlong = ({ shape }: Node, axes: readonly number[]): number => product(axes.map((axis) => shape[axis]));
const withoutNan = (x: Node, value: number): Node =>
  isInteger(x.dtype)
    ? x
    : formulaNode('without NaN', x.dtype, [x], (a) => select(callTerm('isNaN', a), value, a), value);
const wide = (call: string, x: Node): Node => convertNode(call, x, promoteTypes(x.dtype, 'float64'));

/** How many are not NaN, as a double. */
export const validCount = (x: Node, axes: readonly number[]): Node =>
  reducedNode(
    'count',
    'sum',
    formulaNode('valid', 'float64', [isNanNode(x)], (isNan) => select(isNan, 0, 1)),
    axes,
  );

const sumNode = (call: string, x: Node, axes: readonly number[], dtype = sumTypeOf(x.dtype)): Node =>
  reducedNode(call, 'sum', convertOperand(call, x, dtype), axes);

export const sum: Total = reduction('sum', ['dtype'], (x, axes, { dtype }: Options) => sumNode('sum', x, axes, dtype));
export const nansum: Total = reduction('nansum', ['dtype'], (x, axes, { dtype }: Options) =>
  sumNode('nansum', withoutNan(x, 0), axes, dtype),
);

/** One scan takes all factors, since it alone keeps a partial product from overflowing. */
function productAlong(call: string, x: Node, axes: readonly number[]): Node {
  const [factors, axis] = axes.length === 1 ? [x, axes[0]] : [mergedLast(x, axes), x.shape.length - axes.length];
  if (factors.shape[axis] === 0) return fullNode(factors.shape.toSpliced(axis, 1), 1, x.dtype);
  return entryAt(scannedNode(call, 'product', factors, axis), axis, -1);
}

export const prod: Total = reduction('prod', ['dtype'], (x, axes, { dtype = sumTypeOf(x.dtype) }: Options) =>
  productAlong('prod', convertOperand('prod', x, dtype), axes),
);

const wideNanmean = (call: string, x: Node, axes: readonly number[]): Node =>
  averageNode(call, withoutNan(x, 0), axes, validCount(x, axes));

export const mean: Reduction<'mean'> = reduction('mean', [], (x, axes) => meanNode('mean', x, axes));
export const nanmean: Reduction<'mean'> = reduction('nanmean', [], (x, axes) =>
  convertNode('nanmean', wideNanmean('nanmean', x, axes), meanTypeOf(x.dtype)),
);

/** |x|², without a root. */
export const squaredSize = (x: Node): Node =>
  formulaNode('squared size', realOf(x.dtype), [x], (z) =>
    (isComplex(x.dtype) ? ['re', 'im'] : ['re'])
      .map((part): Formula => infix(callTerm(part, z), '*', callTerm(part, z)))
      .reduce((a, b) => infix(a, '+', b)),
  );

/** In two passes, so that a large mean costs no digits. */
const spread = (name: string, skipsNan: boolean, takesRoot: boolean): Reduction<'spread', SpreadOptions> =>
  reduction(name, ['correction'], (given, axes, { correction = 0 }: Options) => {
    if (!Number.isFinite(correction))
      throw new ArgumentError(`${name}: the correction must be a number, not ${show(correction)}.`);
    const x = wide(name, given);
    const squares = squaredSize(
      operate(
        'subtract',
        x,
        insertAxes(
          skipsNan
            ? wideNanmean(name, given, axes)
            : averageNode(name, given, axes, scalarNode(countAlong(x, axes), 'float64')),
          axes,
        ),
      ),
    );
    const total = sumNode(
      name,
      skipsNan ? whereNode(isNanNode(given), literalNode(0, 'float64'), squares) : squares,
      axes,
    );
    const count = skipsNan ? validCount(given, axes) : scalarNode(countAlong(x, axes), 'float64');
    return formulaNode(
      name,
      realOf(given.dtype),
      [total, count],
      (all, n) => {
        const variance = select(infix(n, '>', correction), infix(all, '/', infix(n, '-', correction)), NaN);
        return takesRoot ? callTerm('sqrt', variance) : variance;
      },
      correction,
    );
  });

const variance = spread('var', false, false);
export { variance as var };
export const std = spread('std', false, true);
export const nanvar = spread('nanvar', true, false);
export const nanstd = spread('nanstd', true, true);

/** NaN wins, here and in `min`. */
export const max: Reduction<'same', object, true> = reduction('max', [], (x, axes) =>
  reducedNode('max', 'max', x, axes),
);
export const min: Reduction<'same', object, true> = reduction('min', [], (x, axes) =>
  reducedNode('min', 'min', x, axes),
);

const nanExtreme = (name: string, operation: 'min' | 'max'): Reduction<'same', object, true> =>
  reduction(name, [], (x, axes) => {
    const best = reducedNode(name, operation, withoutNan(x, operation === 'max' ? -Infinity : Infinity), axes);
    return isInteger(x.dtype)
      ? best
      : formulaNode(name, x.dtype, [best, validCount(x, axes)], (value, count) =>
          select(infix(count, '>', 0), value, NaN),
        );
  });
export const nanmax = nanExtreme('nanmax', 'max');
export const nanmin = nanExtreme('nanmin', 'min');

const place = (name: string, operation: 'min' | 'max'): Reduction<'index', { axis?: number | null }, true> =>
  reduction(name, [], (x, axes, { axis }: Options) => {
    if (Array.isArray(axis))
      throw new ArgumentError(
        `${name}: the axis is ${show(axis)}. Give one axis, or none for the index in row-major order.`,
      );
    return placeOfExtreme(name, x, reducedNode(name, operation, x, axes), axes);
  });

/** Of equal elements the first, here and in `argmin`. Without an axis it is the index in row-major order. */
export const argmax = place('argmax', 'max');
export const argmin = place('argmin', 'min');

const countOf = (call: string, x: Node, axes: readonly number[]): Node =>
  sumNode(call, convertNode(call, x, 'bool'), axes, 'float64');

export const countNonzero: Reduction<'index'> = reduction('countNonzero', [], (x, axes) =>
  convertNode('countNonzero', countOf('countNonzero', x, axes), 'int64'),
);
export const any: Reduction<'bool'> = reduction('any', [], (x, axes) =>
  convertNode('any', countOf('any', x, axes), 'bool'),
);
export const all: Reduction<'bool'> = reduction('all', [], (x, axes) =>
  operate('logicalNot', countOf('all', operate('logicalNot', x), axes)),
);

export interface CumulativeOptions<D extends Dtype = Dtype> {
  /** A vector need not name it. */
  axis?: number;
  dtype?: D;
  /** Whether the result starts with the total of no elements. */
  includeInitial?: boolean;
}

const cumulative = (
  name: string,
  operation: Scan,
): (<X extends Operand, D extends Dtype = SumType<TypeOf<X>>>(x: X, options?: CumulativeOptions<D>) => Expression<D>) =>
  defineExpression(
    name,
    [1, 0],
    ['axis', 'dtype', 'includeInitial'],
    (x: Node, { axis: given, dtype = sumTypeOf(x.dtype), includeInitial }: CumulativeOptions) => {
      const axis = neededAxis(name, x, given);
      const totals = scannedNode(name, operation, convertOperand(name, x, dtype), axis);
      return flag(name, 'includeInitial', includeInitial)
        ? concatNodes(name, [fullNode(x.shape.with(axis, 1), operation === 'sum' ? 0 : 1, dtype), totals], axis)
        : totals;
    },
  );
export const cumulativeSum = cumulative('cumulativeSum', 'sum');
export const cumulativeProd = cumulative('cumulativeProd', 'product');
