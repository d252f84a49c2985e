// Turns what NumPy and SciPy accept into transforms that the solver takes, and begins them.
import { GlobalArray } from '../pgas/global-array.js';
import { complexOf, isComplex, realOf } from '../pgas/layout/dtypes.js';
import { afterAgreeing, reading } from '../pgas/moves/queue.js';
import { operandOf } from '../pgas/moves/view.js';
import type { Call } from '../src/comm/call.js';
import type { TrigType } from '../src/device/fft/spec.js';
import { checkInteger } from '../src/support/checks.js';
import { ShapeError } from '../src/support/errors.js';
import { formatShape, show } from '../src/support/format.js';
import { Chain } from './chain.js';
import { converted, followedBy, partByPart, type Begun } from './conversions.js';
import { packingTerms, withPacking } from './fused-packing.js';
import {
  checkTransform,
  halfAxisAfter,
  listAxes,
  type Axes,
  type Kind,
  type Norm,
  type Transform,
} from './local/transform.js';
import { cachedPlan, heldBytes } from './plan-cache.js';
import { outputOf, type Decomposition } from './problem.js';
import { runChain, solve } from './solve.js';
import { Context, type Timings } from './step.js';
import { conjugate } from './steps.js';
import { withDefaults } from './tuning.js';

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

function transformOf({ call, kind, norm, type, hermitian }: OneShot, x: GlobalArray, lines: AxisLength[]): Transform {
  const checked = checkTransform(call, signalShape(x.shape, lines), {
    kind,
    norm,
    type,
    axes: lines.map(({ axis }) => axis),
  });
  return hermitian ? { ...checked, norm: OPPOSITE[checked.norm] } : checked;
}

function beginPlain(request: OneShot, x: GlobalArray, transform: Transform): Begun {
  const { call, inverse, hermitian, decomposition } = request;
  const { team } = x;
  const key = [x.device, x.dtype, x.ownership, transform, inverse, decomposition, hermitian];
  const { chain, output, tuning } = cachedPlan(team, key, heldBytes(x.layout, transform), () => {
    const input = x.layout.packed();
    const solution = solve({ input, transform, inverse, decomposition });
    const result = outputOf(solution);
    const before = hermitian && inverse && isComplex(x.dtype) ? [conjugate(input)] : [];
    const after = hermitian && !inverse ? [conjugate(result)] : [];
    const settings = withDefaults(team, result);
    const steps = withPacking(
      [...before, ...solution.steps, ...after],
      packingTerms(team, settings, false, x.storage.device),
    );
    return { chain: new Chain(steps), output: result, tuning: settings };
  });
  const y = new GlobalArray(x.storage.beside(output, false));
  y.storage.halfAxis = halfAxisAfter(transform, inverse, x.storage.halfAxis);
  const name = `${call}(${x.dtype} ${formatShape(x.shape)}, ${JSON.stringify({ ...transform, decomposition })})`;
  const run = (step: Call): Promise<Timings> =>
    runChain(new Context(step, tuning), chain, operandOf(y), operandOf(x), false).finally(() => chain.trim());
  return { result: y, done: afterAgreeing(team, name, [reading(x), y], run, chain) };
}

/** With a repeated axis the order matters. NumPy starts at the last axis, and ends there only on the way back to reals. */
function beginInTurn(request: OneShot, x: GlobalArray, lines: AxisLength[]): Begun {
  const [last, rest] = [lines.slice(-1), lines.slice(0, -1)];
  const others: OneShot = { ...request, kind: request.kind === 'r2c' ? 'c2c' : request.kind };
  if (request.kind === 'r2c' && request.inverse)
    return followedBy(begin(others, x, rest), (y) => begin(request, y, last));
  return followedBy(begin(request, x, last), (y) => begin(others, y, rest));
}

/** All of its collectives take their places in the team's order at once. */
export function begin(request: OneShot, x: GlobalArray, lines: AxisLength[]): Begun {
  const { call, kind } = request;
  const isTrig = kind === 'dct' || kind === 'dst';
  if (lines.length === 0 && kind !== 'r2c')
    return converted(call, x, isTrig && !isComplex(x.dtype) ? realOf(x.dtype) : complexOf(x.dtype));
  if (new Set(lines.map(({ axis }) => axis)).size < lines.length) return beginInTurn(request, x, lines);
  const transform = transformOf(request, x, lines);
  const again = (input: GlobalArray): Begun => begin(request, input, lines);
  if (lines.some(({ axis }) => x.shape[axis] === 0)) {
    const zeros = x.team.array(
      x.dtype,
      x.shape.map((n, axis) => n || Number(transform.axes.includes(axis))),
      { device: x.device },
    );
    return followedBy({ result: zeros, done: Promise.resolve() }, again);
  }
  if (x.dtype.startsWith('int')) return followedBy(converted(call, x, 'float64'), again);
  if (isTrig && isComplex(x.dtype)) return partByPart(call, x, again);
  return beginPlain(request, x, transform);
}
