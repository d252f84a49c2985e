// Reductions and running totals.
import type { MeanType, SumType } from '../pgas/array-types.js';
import { convertNode } from '../pgas/graph/maps.js';
import type { Node } from '../pgas/graph/node.js';
import { operate } from '../pgas/graph/operators.js';
import { multipliedNode, placeOfExtreme, reducedNode, scannedNode } from '../pgas/graph/primitives.js';
import { promoteTypes, sumTypeOf } from '../pgas/graph/promotion.js';
import {
  extremeOrWorst,
  extremeOver,
  fillUnselected,
  meanOver,
  type Reduced,
  requireSelection,
  selectedCount,
  sumOver,
  wideMeanOver,
} from '../pgas/graph/reductions.js';
import { insertAxes, permutedNode, reshapedNode } from '../pgas/graph/views.js';
import { type Dtype, isComplex, isInteger, realOf } from '../pgas/layout/dtypes.js';
import type { Scan } from '../pgas/loops/cumulative.js';
import type { Operand, RealOperand, RealPart, TypeOf } from '../pgas/operand-types.js';
import { type ExtremeOptions, type OfAll, REDUCTION_KEYS, type ReductionOptions } from '../pgas/reduction-methods.js';
import { type Expression, nodeOf, reductionNode } from '../pgas/tensor.js';
import { callTerm, type Formula, infix, select } from '../src/compiler/loops/build.js';
import { ArgumentError } from '../src/support/errors.js';
import { show } from '../src/support/format.js';
import { product } from '../src/support/lists.js';
import { convertOperand, defineExpression, flag, formulaNode, fullNode, isNanNode, neededAxis } from './define.js';
import { concatNodes, entryAt } from './manipulation.js';

export interface SpreadOptions {
  /** What the count is lessened by: 1 for a sample's variance. By default 0. */
  correction?: number;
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

export type Options = ReductionOptions & SpreadOptions & ExtremeOptions & { dtype?: Dtype; ord?: number };

export const reduction = (
  name: string,
  more: string[],
  reduce: (x: Node, over: Reduced, options: Options) => Node,
): (<E>(x: Operand, options?: Options) => E) =>
  defineExpression(name, [1, 0], [...REDUCTION_KEYS, ...more], (given: Node, options: Options) =>
    reductionNode(name, given, options, reduce),
  );

/** The axes as one, which comes last. */
export function mergedLast(x: Node, axes: readonly number[]): Node {
  const kept = [...x.shape.keys()].filter((axis) => !axes.includes(axis));
  return reshapedNode(permutedNode(x, [...kept, ...axes]), [...kept.map((axis) => x.shape[axis]), countAlong(x, axes)]);
}

const countAlong = ({ shape }: Node, axes: readonly number[]): number => product(axes.map((axis) => shape[axis]));
/** The same without the elements that are NaN. */
export function skippingNan(x: Node, over: Reduced): Reduced {
  if (isInteger(x.dtype)) return over;
  const isValid = operate('logicalNot', isNanNode(x));
  return { axes: over.axes, mask: over.mask ? operate('logicalAnd', over.mask, isValid) : isValid };
}

const inTypeOfTotal = (call: string, x: Node, { dtype = sumTypeOf(x.dtype) }: Options): Node =>
  convertOperand(call, x, dtype);

const total = (name: string, select?: (x: Node, over: Reduced) => Reduced): Total =>
  reduction(name, ['dtype'], (x, over, { dtype }) =>
    sumOver(name, dtype === undefined ? x : convertOperand(name, x, dtype), select ? select(x, over) : over, dtype),
  );

export const sum = total('sum');
export const nansum = total('nansum', skippingNan);

/** One pass takes all factors, since it alone keeps a partial product from overflowing. */
function productAlong(call: string, x: Node, axes: readonly number[]): Node {
  const [factors, axis] = axes.length === 1 ? [x, axes[0]] : [mergedLast(x, axes), x.shape.length - axes.length];
  if (factors.shape[axis] === 0) return fullNode(factors.shape.toSpliced(axis, 1), 1, x.dtype);
  return entryAt(multipliedNode(call, factors, axis), axis, 0);
}

export const prod: Total = reduction('prod', ['dtype'], (x, over, options) =>
  productAlong('prod', fillUnselected(inTypeOfTotal('prod', x, options), over, 1), over.axes),
);

export const mean: Reduction<'mean'> = reduction('mean', [], (x, over) => meanOver('mean', x, over));
export const nanmean: Reduction<'mean'> = reduction('nanmean', [], (x, over) =>
  meanOver('nanmean', x, skippingNan(x, over)),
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
  reduction(name, ['correction'], (given, all, { correction = 0 }: Options) => {
    if (!Number.isFinite(correction))
      throw new ArgumentError(`${name}: the correction must be a number, not ${show(correction)}.`);
    const over = skipsNan ? skippingNan(given, all) : all;
    const x = convertNode(name, given, promoteTypes(given.dtype, 'float64'));
    const squares = squaredSize(operate('subtract', x, insertAxes(wideMeanOver(name, given, over), over.axes)));
    return formulaNode(
      name,
      realOf(given.dtype),
      [sumOver(name, squares, over), selectedCount(x, over)],
      (squared, n) => {
        const variance = select(infix(n, '>', correction), infix(squared, '/', infix(n, '-', correction)), NaN);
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

type Extreme = Reduction<'same', ExtremeOptions, true>;

const initialOf = (call: string, { initial }: Options): Node | undefined =>
  initial === undefined ? undefined : nodeOf(call, initial);

const extreme = (name: 'min' | 'max'): Extreme =>
  reduction(name, ['initial'], (x, over, options) => extremeOver(name, name, x, over, initialOf(name, options)));

/** NaN wins, here and in `min`. */
export const max = extreme('max');
export const min = extreme('min');

const nanExtreme = (name: string, operation: 'min' | 'max'): Extreme =>
  reduction(name, ['initial'], (x, all, options) => {
    const over = skippingNan(x, all);
    const initial = initialOf(name, options);
    if (initial || isInteger(x.dtype)) return extremeOver(name, operation, x, over, initial);
    return formulaNode(
      name,
      x.dtype,
      [extremeOrWorst(name, operation, x, over), selectedCount(x, over)],
      (value, count) => select(infix(count, '>', 0), value, NaN),
    );
  });

export const nanmax = nanExtreme('nanmax', 'max');
export const nanmin = nanExtreme('nanmin', 'min');

const place = (name: string, operation: 'min' | 'max'): Reduction<'index', { axis?: number | null }, true> =>
  reduction(name, [], (x, over, { axis }: Options) => {
    if (Array.isArray(axis))
      throw new ArgumentError(
        `${name}: the axis is ${show(axis)}. Give one axis, or none for the index in row-major order.`,
      );
    const found = placeOfExtreme(name, x, extremeOrWorst(name, operation, x, over), over.axes, over.mask);
    return requireSelection(name, found, over, 'Test the mask with np.any first');
  });

/** Of equal elements the first, here and in `argmin`. Without an axis it is the index in row-major order. */
export const argmax = place('argmax', 'max');
export const argmin = place('argmin', 'min');

export const countNonzero: Reduction<'index'> = reduction('countNonzero', [], (x, over) =>
  sumOver('countNonzero', convertNode('countNonzero', x, 'bool'), over, 'int64'),
);

/** The greatest of truth values, since a loop over those can end at the first that holds. */
function anyOf(call: string, x: Node, over: Reduced): Node {
  const truths = convertNode(call, fillUnselected(convertNode(call, x, 'bool'), over, 0), 'int64');
  return convertNode(call, reducedNode(call, x.size === 0 ? 'sum' : 'max', truths, over.axes), 'bool');
}

export const any: Reduction<'bool'> = reduction('any', [], (x, over) => anyOf('any', x, over));
export const all: Reduction<'bool'> = reduction('all', [], (x, over) =>
  operate('logicalNot', anyOf('all', operate('logicalNot', x), over)),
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
