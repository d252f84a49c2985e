// Derivatives, integrals and interpolation of sampled functions.
import type { MeanType } from '../pgas/array-types.js';
import { convertNode } from '../pgas/graph/maps.js';
import { type Node, scalarNode } from '../pgas/graph/node.js';
import { plainNode } from '../pgas/graph/operands.js';
import { addNodes, divideNodes, multiplyNodes, operate, subtractNodes } from '../pgas/graph/operators.js';
import { reducedNode, searchedNode, sortedNode } from '../pgas/graph/primitives.js';
import { meanTypeOf, type Promoted, promoteTypes } from '../pgas/graph/promotion.js';
import { insertAxes, stretch } from '../pgas/graph/views.js';
import { realOf } from '../pgas/layout/dtypes.js';
import type { Elementwise, Operand, RealOperand, TypeOf } from '../pgas/operand-types.js';
import { type ArrayOrValue, type Expression, expressionOf, nodeOf } from '../pgas/tensor.js';
import { callTerm, infix, negationTerm, select } from '../src/compiler/loops/build.js';
import { checkOptions } from '../src/support/arguments.js';
import { checkChoice } from '../src/support/checks.js';
import { ArgumentError, ShapeError } from '../src/support/errors.js';
import { formatShape, show } from '../src/support/format.js';
import { sameList, times } from '../src/support/lists.js';
import { axesOf, type Axis, axisOf, defineExpression, formulaNode, isOptions, withLeadingOption } from './define.js';
import { concatNodes, entryAt } from './manipulation.js';
import { takeNode } from './ordering.js';

const floatingNode = (call: string, x: Node): Node => convertNode(call, x, meanTypeOf(x.dtype));

/** From `start` to `stop`, of which a negative one counts from the end. */
const part = (x: Node, axis: number, start: number, stop = x.shape[axis]): Node => stretch(x, axis, start, stop);

const stepsAlong = (x: Node, axis: number): Node => subtractNodes(part(x, axis, 1), part(x, axis, 0, -1));

/** A vector, ready to be broadcast along an axis of `like`. */
const alongAxis = (vector: Node, like: Node, axis: number): Node =>
  insertAxes(
    vector,
    times(like.shape.length - axis - 1, (i) => i + 1),
  );

function coordinatesFor(call: string, given: Node, y: Node, axis: number): Node {
  if (sameList(given.shape, [y.shape[axis]])) return alongAxis(floatingNode(call, given), y, axis);
  throw new ShapeError(
    `${call}: the coordinates are ${formatShape(given.shape)}, but axis ${axis} has ${y.shape[axis]} samples. Give one for each.`,
  );
}

/** The slope at the middle of three samples, or with `at` 0 or 2 at an end, of the parabola through them. */
function parabolaSlope(y: Node, axis: number, steps: Node, at: 0 | 1 | 2): Node {
  const ends = (x: Node, along: number, count: number): Node =>
    at === 1 ? x : at === 0 ? part(x, along, 0, count) : part(x, along, -count);
  const rises = stepsAlong(ends(y, axis, 3), axis);
  const runs = steps.shape.length ? [part(ends(steps, 0, 2), 0, 0, -1), part(ends(steps, 0, 2), 0, 1)] : [steps, steps];
  return formulaNode(
    'slope',
    y.dtype,
    [part(rises, axis, 0, -1), part(rises, axis, 1), ...runs],
    (rise, nextRise, run, nextRun) => {
      const first = infix(rise, '/', run);
      const bend = infix(infix(infix(nextRise, '/', nextRun), '-', first), '/', infix(run, '+', nextRun));
      const lever = [negationTerm(run), run, infix(run, '+', infix(2, '*', nextRun))][at];
      return infix(first, '+', infix(bend, '*', lever));
    },
    at,
  );
}

function gradientAlong(y: Node, axis: number, spacing: Node, edgeOrder: number): Node {
  if (y.shape[axis] <= edgeOrder)
    throw new ShapeError(
      `gradient: axis ${axis} of ${formatShape(y.shape)} is too short. It needs ${edgeOrder + 1} samples.`,
    );
  const isEven = spacing.shape.length === 0;
  const steps = isEven
    ? convertNode('gradient', spacing, realOf(y.dtype))
    : stepsAlong(coordinatesFor('gradient', spacing, y, axis), 0);
  const chord = (start: number, stop?: number): Node =>
    divideNodes(
      stepsAlong(part(y, axis, start, stop), axis),
      isEven ? steps : start ? part(steps, 0, -1) : part(steps, 0, 0, 1),
    );
  const inner = isEven
    ? divideNodes(subtractNodes(part(y, axis, 2), part(y, axis, 0, -2)), addNodes(steps, steps))
    : parabolaSlope(y, axis, steps, 1);
  const [first, last] =
    edgeOrder === 1 ? [chord(0, 2), chord(-2)] : [parabolaSlope(y, axis, steps, 0), parabolaSlope(y, axis, steps, 2)];
  return concatNodes(
    'gradient',
    [first, inner, last].map((x) => convertNode('gradient', x, y.dtype)),
    axis,
  );
}

export interface GradientOptions {
  /** By default all. */
  axis?: Axis | null;
  /** Of the differences at the ends: 1, the default, or 2. */
  edgeOrder?: 1 | 2;
}

type Slope<X> = Expression<MeanType<TypeOf<X>>>;

/**
 * Central differences. The spacing is one for all axes or one for each: a number, or a vector of coordinates. It gives one
 * expression for one axis, and otherwise a list.
 */
export function gradient<X extends Operand>(
  f: X,
  ...rest: [...spacings: Operand[], options: GradientOptions & { axis: number }]
): Slope<X>;
export function gradient<X extends Operand>(
  f: X,
  ...rest: Operand[] | [...spacings: Operand[], options: GradientOptions]
): Slope<X> & Slope<X>[];
export function gradient(f: Operand, ...rest: unknown[]): unknown {
  const options: GradientOptions = isOptions(rest.at(-1)) ? (rest.pop() as object) : {};
  checkOptions('gradient', options, { known: ['axis', 'edgeOrder'] });
  const edgeOrder = checkChoice('gradient: edgeOrder', options.edgeOrder ?? 1, [1, 2]);
  const y = floatingNode('gradient', nodeOf('gradient', f));
  const axes = axesOf('gradient', y, options.axis);
  const spacings = (rest.length ? rest : [1]).map((spacing) => nodeOf('gradient', spacing));
  if (spacings.length !== axes.length && (spacings.length > 1 || spacings[0].shape.length > 0))
    throw new ArgumentError(
      `gradient: there are ${spacings.length} spacings for ${axes.length} axes. Give one number, or a spacing for each.`,
    );
  const slopes = axes.map((axis, i) => expressionOf(gradientAlong(y, axis, spacings[i % spacings.length], edgeOrder)));
  return slopes.length === 1 ? slopes[0] : slopes;
}

export interface TrapezoidOptions {
  /** The coordinates: a vector, or of the shape of the samples. */
  x?: Operand;
  /** The spacing, without coordinates. By default 1. */
  dx?: Operand;
  /** By default the last. */
  axis?: number;
}

function integralOf(given: Node, { x, dx = 1, axis: asked = -1 }: TrapezoidOptions): Node {
  const axis = axisOf('trapezoid', given, asked);
  const y = floatingNode('trapezoid', given);
  if (y.shape[axis] === 0) return reducedNode('trapezoid', 'sum', y, [axis]);
  let widths = nodeOf('trapezoid', dx);
  if (x !== undefined) {
    const at = floatingNode('trapezoid', nodeOf('trapezoid', x));
    widths =
      at.shape.length === y.shape.length
        ? stepsAlong(at, axis)
        : stepsAlong(coordinatesFor('trapezoid', at, y, axis), 0);
  }
  const doubled = multiplyNodes(widths, addNodes(part(y, axis, 1), part(y, axis, 0, -1)));
  return divideNodes(reducedNode('trapezoid', 'sum', doubled, [axis]), plainNode('trapezoid', 2));
}

/** The integral along an axis, by the trapezoidal rule. */
export const trapezoid: <Y extends Operand>(
  y: Y,
  ...rest: [options?: TrapezoidOptions] | [x: Operand, options?: TrapezoidOptions]
) => ArrayOrValue<MeanType<TypeOf<Y>>> = withLeadingOption(
  'x',
  defineExpression('trapezoid', [1, 0], ['x', 'dx', 'axis'], integralOf),
);

export interface InterpOptions {
  /** The values before the first point and after the last. By default those of the ends. */
  left?: Operand;
  right?: Operand;
  /** Makes the coordinates angles of this period. The points then need no order. */
  period?: number;
}

function interpolate(x: Node, points: Node, values: Node, left: Node, right: Node): Node {
  const [count] = points.shape;
  const after = searchedNode('interp', points, x, 'right');
  const clamped = (back: number): Node =>
    formulaNode(
      'clamp',
      'float64',
      [after, scalarNode(count - 1, 'float64')],
      (i, last) => callTerm('max', 0, callTerm('min', infix(i, '-', back), last)),
      back,
    );
  const [[x0, y0], [x1, y1]] = [clamped(1), clamped(0)].map((at) =>
    [points, values].map((table) => takeNode('interp', table, at, 0)),
  );
  return formulaNode('interp', values.dtype, [x, x0, y0, x1, y1, left, right], (at, a, ya, b, yb, before, beyond) => {
    const slope = infix(infix(yb, '-', ya), '/', infix(b, '-', a));
    const [fromLeft, fromRight] = [
      [a, ya],
      [b, yb],
    ].map(([from, y]) => infix(infix(slope, '*', infix(at, '-', from)), '+', y));
    // Beside an infinite value, one of the two has no NaN.
    const between = select(callTerm('isNaN', fromLeft), select(infix(ya, '==', yb), ya, fromRight), fromLeft);
    const inside = select(callTerm('isNaN', at), NaN, select(infix(at, '==', a), ya, between));
    return select(infix(at, '<', a), before, select(infix(at, '>', b), beyond, inside));
  });
}

function interpolateAround(x: Node, points: Node, values: Node, period: number): Node {
  if (!Number.isFinite(period) || period === 0)
    throw new ArgumentError(`interp: the period must be a number other than 0, not ${show(period)}.`);
  const turn = scalarNode(Math.abs(period), 'float64');
  const [at, angles] = [x, points].map((one) => operate('remainder', one, turn));
  const order = sortedNode('argsort', angles);
  const [rising, arranged] = [angles, values].map((table) => takeNode('interp', table, order, 0));
  const xs = concatNodes(
    'interp',
    [subtractNodes(part(rising, 0, -1), turn), rising, addNodes(part(rising, 0, 0, 1), turn)],
    0,
  );
  const ys = concatNodes('interp', [part(arranged, 0, -1), arranged, part(arranged, 0, 0, 1)], 0);
  return interpolate(at, xs, ys, entryAt(ys, 0, 0), entryAt(ys, 0, -1));
}

/** The piecewise linear function through the points `xp`, which rise, and the values `fp`. */
export const interp: <X extends Operand, F extends Operand>(
  x: RealOperand<X>,
  xp: Operand,
  fp: F,
  options?: InterpOptions,
) => Elementwise<Promoted<TypeOf<F>, 'float64'>, X> = defineExpression(
  'interp',
  [3, 0],
  ['left', 'right', 'period'],
  (given: Node, xp: Node, fp: Node, { left, right, period }: InterpOptions) => {
    if (xp.shape.length !== 1 || xp.size === 0 || !sameList(xp.shape, fp.shape))
      throw new ShapeError(
        `interp: xp is ${formatShape(xp.shape)} and fp is ${formatShape(fp.shape)}. Give two vectors of one length, with at least one point.`,
      );
    const [x, points] = [given, xp].map((one) => convertNode('interp', one, 'float64'));
    const values = convertNode('interp', fp, promoteTypes(fp.dtype, 'float64'));
    if (period !== undefined) return interpolateAround(x, points, values, period);
    const outside = (value: Operand | undefined, end: number): Node =>
      value === undefined ? entryAt(values, 0, end) : convertNode('interp', nodeOf('interp', value), values.dtype);
    return interpolate(x, points, values, outside(left, 0), outside(right, -1));
  },
);
