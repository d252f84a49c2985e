// Turns what NumPy and SciPy accept into nodes whose transforms the solver takes.
import { convertNode } from '../../pgas/graph/maps.js';
import type { Node } from '../../pgas/graph/node.js';
import { conjugateNode } from '../../pgas/graph/operators.js';
import { reducedNode } from '../../pgas/graph/primitives.js';
import { isWeak, promoteTypes } from '../../pgas/graph/promotion.js';
import { broadcastNode } from '../../pgas/graph/views.js';
import { complexOf, isComplex, isInteger, realOf } from '../../pgas/layout/dtypes.js';
import type { TrigType } from '../../src/device/fft/spec.js';
import { checkInteger } from '../../src/support/checks.js';
import { ShapeError } from '../../src/support/errors.js';
import { formatShape, show } from '../../src/support/format.js';
import type { Decomposition } from '../algorithms/problem.js';
import {
  type Axes,
  checkTransform,
  isTrig,
  type Kind,
  listAxes,
  type Norm,
  type Transform,
} from '../local/transform.js';
import { transformNode } from './transform-node.js';

/** One call of a one-shot function. */
export interface OneShot {
  call: string;
  kind: Kind;
  inverse: boolean;
  /** The Hermitian pair is the real one with the roles of signal and spectrum exchanged. */
  hermitian: boolean;
  norm?: Norm;
  type?: TrigType;
  decomposition: Decomposition;
}

/** An axis to transform, and the length of the signal along it. */
export interface AxisLength {
  axis: number;
  n: number;
}

export type Lengths = number | readonly (number | null)[] | null;

const OPPOSITE = { backward: 'forward', ortho: 'ortho', forward: 'backward' } as const;

/** A length of −1 is the input's, as is a missing one, unless the axis is a half spectrum's. */
export function linesOf(
  { call, kind, inverse }: OneShot,
  shape: readonly number[],
  givenAxes?: Axes,
  givenLengths?: Lengths,
): AxisLength[] {
  let lengths = givenLengths === undefined || givenLengths === null ? undefined : [givenLengths].flat();
  const lastAxes = lengths?.map((_, i, all) => i - all.length);
  if (lengths && lengths.length > shape.length && (givenAxes ?? undefined) === undefined)
    throw new ShapeError(`${call}: the shape ${show(lengths)} has more axes than ${formatShape(shape)}. Shorten it.`);
  const axes = listAxes(call, shape.length, givenAxes ?? lastAxes);
  if (lengths && lengths.length !== axes.length) {
    const whole = lengths;
    if (whole.length !== shape.length || shape.some((n, axis) => !axes.includes(axis) && whole[axis] !== n))
      throw new ShapeError(
        `${call}: the shape ${show(lengths)} needs one length for each of the ${axes.length} transformed axes.`,
      );
    lengths = axes.map((axis) => whole[axis]);
  }
  return axes.map((axis, i) => {
    const given = lengths?.[i] ?? undefined;
    if (given !== undefined && given !== -1)
      return { axis, n: checkInteger(`${call}: the length of axis ${axis}`, given, 1) };
    const halved = kind === 'r2c' && inverse && i === axes.length - 1 && given === undefined;
    if (halved && shape[axis] === 1)
      throw new ShapeError(`${call}: a half spectrum of one bin does not tell the signal's length. Give n or shape.`);
    return { axis, n: halved ? Math.max(0, 2 * (shape[axis] - 1)) : shape[axis] };
  });
}

const signalShape = (shape: readonly number[], lines: AxisLength[]): number[] =>
  shape.map((n, axis) => lines.findLast((line) => line.axis === axis)?.n ?? n);

function transformOf({ call, kind, norm, type, hermitian }: OneShot, x: Node, lines: AxisLength[]): Transform {
  const checked = checkTransform(call, signalShape(x.shape, lines), {
    kind,
    norm,
    type,
    axes: lines.map(({ axis }) => axis),
  });
  if (isTrig(kind) && isComplex(x.dtype)) {
    const trig = Object.fromEntries(checked.axes.map((axis) => [axis, { kind, type: checked.type }]));
    return { ...checked, kind: 'c2c', trig };
  }
  return hermitian ? { ...checked, norm: OPPOSITE[checked.norm] } : checked;
}

/** With a repeated axis the order matters. NumPy starts at the last axis, and ends there only on the way back to reals. */
function inTurn(request: OneShot, x: Node, lines: AxisLength[]): Node {
  const last = lines.slice(-1);
  const rest = lines.slice(0, -1);
  const others: OneShot = { ...request, kind: request.kind === 'r2c' ? 'c2c' : request.kind };
  if (request.kind === 'r2c' && request.inverse) return transformLines(request, transformLines(others, x, rest), last);
  return transformLines(others, transformLines(request, x, last), rest);
}

export function transformLines(request: OneShot, x: Node, lines: AxisLength[]): Node {
  const { call, kind, inverse, hermitian, decomposition } = request;

  const again = (input: Node): Node => transformLines(request, input, lines);
  if (lines.length === 0 && kind !== 'r2c')
    return convertNode(call, x, isTrig(kind) && !isComplex(x.dtype) ? realOf(x.dtype) : complexOf(x.dtype));
  if (new Set(lines.map(({ axis }) => axis)).size < lines.length) return inTurn(request, x, lines);
  const transform = transformOf(request, x, lines);
  if (isInteger(x.dtype) || isWeak(x)) return again(convertNode(call, x, promoteTypes(x.dtype, 'float64')));
  if (lines.some(({ axis }) => x.shape[axis] === 0)) {
    const shape = x.shape.map((n, axis) => n || Number(transform.axes.includes(axis)));
    return again(broadcastNode(call, reducedNode(call, 'sum', x, [...shape.keys()]), shape));
  }
  const y = transformNode(call, hermitian && inverse ? conjugateNode(x) : x, { transform, inverse, decomposition });
  return hermitian && !inverse ? conjugateNode(y) : y;
}
