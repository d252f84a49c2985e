// Weighted means, and how variables vary together.
import { matmulNode } from '../linalg/matmul-node.js';
import type { MeanType } from '../pgas/array-types.js';
import { checkedNode, convertNode } from '../pgas/graph/maps.js';
import { checkDimensions, type Node, scalarNode } from '../pgas/graph/node.js';
import { conjugateNode, divideNodes, multiplyNodes, subtractNodes } from '../pgas/graph/operators.js';
import { type Promoted, promoteTypes } from '../pgas/graph/promotion.js';
import { meanOver, type Reduced, sumOver } from '../pgas/graph/reductions.js';
import { broadcastNode, insertAxes, permutedNode, reshapedNode } from '../pgas/graph/views.js';
import { isComplex, isInteger } from '../pgas/layout/dtypes.js';
import type { Operand, TypeOf } from '../pgas/operand-types.js';
import { type OfAll, REDUCTION_KEYS, type ReductionOptions } from '../pgas/reduction-methods.js';
import { type ArrayOrValue, type Expression, nodeOf, reductionNode } from '../pgas/tensor.js';
import { callTerm, type Formula, infix } from '../src/compiler/loops/build.js';
import { ArgumentError, ShapeError } from '../src/support/errors.js';
import { formatShape, show } from '../src/support/format.js';
import { sameList } from '../src/support/lists.js';
import { diagonalOf } from './creation.js';
import { defineExpression, flag, formulaNode, withLeadingOption } from './define.js';
import { concatNodes } from './manipulation.js';

export interface AverageOptions extends ReductionOptions {
  /** Of the operand's shape, or of that of the axes. */
  weights?: Operand;
}

function weightsFor(x: Node, given: Node, axes: readonly number[]): Node {
  if (sameList(given.shape, x.shape)) return given;
  if (
    !sameList(
      given.shape,
      axes.map((axis) => x.shape[axis]),
    )
  )
    throw new ShapeError(
      `average: the weights are ${formatShape(given.shape)}, and the array is ${formatShape(x.shape)}. Give them its shape, or name their axes in { axis }.`,
    );
  const rising = [...axes.keys()].sort((a, b) => axes[a] - axes[b]);
  return broadcastNode(
    'average',
    insertAxes(
      permutedNode(given, rising),
      [...x.shape.keys()].filter((axis) => !axes.includes(axis)),
    ),
    x.shape,
  );
}

function weightedMean(x: Node, over: Reduced, given: Node): Node {
  const dtype = isInteger(x.dtype) ? promoteTypes(given.dtype, 'float64') : promoteTypes(x.dtype, given.dtype);
  const weights = weightsFor(x, convertNode('average', given, promoteTypes(given.dtype, 'float64')), over.axes);
  const total = sumOver('average', weights, over);
  const errorOf = (): Error =>
    new ArgumentError('average: the weights add up to 0. Give others, or test their sum first.');
  const size = checkedNode(
    'check weights',
    formulaNode('size', 'float64', [total], (z) => callTerm('abs', z)),
    { holds: (n) => infix(n, '!=', 0), errorOf },
  );
  return formulaNode('average', dtype, [sumOver('average', multiplyNodes(x, weights), over), total, size], (all, by) =>
    infix(all, '/', by),
  );
}

export interface Average {
  <X extends Operand>(x: X, options?: OfAll & { weights?: Operand }): Expression<MeanType<TypeOf<X>>, true>;
  <X extends Operand>(x: X, options: AverageOptions): Expression<MeanType<TypeOf<X>>>;
}

/** Σ weights·x / Σ weights */
export const average: Average = defineExpression(
  'average',
  [1, 0],
  [...REDUCTION_KEYS, 'weights'],
  (given: Node, options: AverageOptions) =>
    reductionNode('average', given, options, (x, over) =>
      options.weights === undefined
        ? meanOver('average', x, over)
        : weightedMean(x, over, nodeOf('average', options.weights)),
    ),
);

export interface CovarianceOptions {
  /** More variables, with as many observations. */
  y?: Operand;
  /** Whether each variable is a row, as by default, or a column. */
  rowvar?: boolean;
  /** What the count is lessened by. By default 1, or with `bias` 0. `ddof` is NumPy's name for it. */
  correction?: number;
  ddof?: number;
  bias?: boolean;
}

/** A matrix, with a row for each variable. */
function covarianceOf(call: string, first: Node, options: CovarianceOptions): Node {
  const { y, rowvar = true, bias, ddof = flag(call, 'bias', bias) ? 0 : 1, correction = ddof } = options;
  if (!Number.isFinite(correction))
    throw new ArgumentError(`${call}: the correction must be a number, not ${show(correction)}.`);
  const sets = (y === undefined ? [first] : [first, nodeOf(call, y)]).map((x) => {
    checkDimensions(call, x, 1, x.shape.length === 1 ? 1 : 2);
    if (x.shape.length === 1) return insertAxes(x, [0]);
    return flag(call, 'rowvar', rowvar) ? x : permutedNode(x);
  });
  const joined = sets.length > 1 ? concatNodes(call, sets, 0) : sets[0];
  const x = convertNode(call, joined, promoteTypes(joined.dtype, 'float64'));
  const centred = subtractNodes(x, insertAxes(meanOver(call, x, { axes: [1] }), [1]));
  const products = matmulNode(call, centred, permutedNode(conjugateNode(centred)));
  return divideNodes(products, scalarNode(Math.max(0, x.shape[1] - correction), 'float64'));
}

/** Rounding may leave a part beyond ±1. */
function correlationOf(covariance: Node): Node {
  const spreads = formulaNode('spread', 'float64', [diagonalOf('corrcoef', covariance)], (z) =>
    callTerm('sqrt', callTerm('re', z)),
  );
  const clipped = (part: Formula): Formula => callTerm('max', -1, callTerm('min', part, 1));
  const ratios = divideNodes(divideNodes(covariance, insertAxes(spreads, [1])), spreads);
  return formulaNode('clip', ratios.dtype, [ratios], (z) =>
    isComplex(ratios.dtype) ? callTerm('complex', clipped(callTerm('re', z)), clipped(callTerm('im', z))) : clipped(z),
  );
}

type Covariance = <X extends Operand>(
  x: X,
  ...rest: [options?: CovarianceOptions] | [y: Operand, options?: CovarianceOptions]
) => ArrayOrValue<Promoted<TypeOf<X>, 'float64'>>;

/** As in NumPy, one variable gives a plain value. */
const ofCovariance = (name: string, finish: (covariance: Node) => Node): Covariance =>
  withLeadingOption(
    'y',
    defineExpression(
      name,
      [1, 0],
      ['y', 'rowvar', 'correction', 'ddof', 'bias'],
      (x: Node, options: CovarianceOptions) => {
        const matrix = finish(covarianceOf(name, x, options));
        return matrix.size === 1 ? reshapedNode(matrix, []) : matrix;
      },
    ),
  );

export const cov = ofCovariance('cov', (covariance) => covariance);
export const corrcoef = ofCovariance('corrcoef', correlationOf);
