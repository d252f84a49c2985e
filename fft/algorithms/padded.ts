// A real transform in place. As in FFTW, each row of the array is padded to the length of its half spectrum.
import { complexOf } from '../../pgas/layout/dtypes.js';
import type { Layout } from '../../pgas/layout/layout.js';
import { allocateAmong } from '../../pgas/moves/storage.js';
import { copyBytes } from '../../src/device/access.js';
import { deviceOf } from '../../src/device/devices.js';
import { DEFAULT_GATHER_BYTES, type AxisPlan } from '../../src/device/fft/spec.js';
import { Cache } from '../../src/support/cache.js';
import { checkInteger } from '../../src/support/checks.js';
import { ShapeError } from '../../src/support/errors.js';
import { formatShape } from '../../src/support/format.js';
import { product } from '../../src/support/lists.js';
import { endSpan } from '../../src/support/trace.js';
import { solveInPlace } from './in-place.js';
import { axisOrder, lineOf, realAxis, scaleOf, spectrumShape, type Transform } from '../local/transform.js';
import type { Problem, Solution } from './problem.js';
import type { Step } from '../steps/step.js';
import { precisionOf, transformStep } from '../steps/transform-step.js';

/** The rows that are copied aside at a time, for all of a rank's threads. */
const BAND_BYTES = 2 ** 21;

/** The signal's shape, for an array whose rows hold `n` values and their padding. */
export function unpaddedShape(shape: readonly number[], n: number): number[] {
  const padded = 2 * (Math.floor(checkInteger('planFft: padded', n, 1) / 2) + 1);
  if (shape.at(-1) === padded) return shape.with(-1, n);
  throw new ShapeError(
    `planFft: rows of ${n} values are padded to ${padded}, but the array is ${formatShape(shape)}. Give its last axis that length.`,
  );
}

function realStep(signal: Layout, spectrum: Layout, transform: Transform, inverse: boolean): Step {
  const axis = signal.shape.length - 1;
  const [from, to] = inverse ? [spectrum, signal] : [signal, spectrum];
  const rows = product(signal.own.shape.slice(0, -1));
  const rowBytes = signal.shape[axis] * signal.itemBytes;
  const atOnce = Math.min(rows, Math.ceil(BAND_BYTES / rowBytes));
  const spec = {
    precision: precisionOf(spectrum),
    src: [rowBytes, from.itemBytes],
    dst: [rowBytes, to.itemBytes],
    lines: [{ axis: 1, line: lineOf(transform, axis, inverse) }],
    scale: scaleOf({ ...transform, axes: [axis] }, inverse),
    inPlace: false,
    gatherBytes: DEFAULT_GATHER_BYTES,
  };
  const points = (inverse ? transform.shape : spectrum.shape)[axis];
  const plans = new Cache<AxisPlan>(4);
  const run: Step['run'] = ({ call, timings }, memory) => {
    const started = performance.now();
    const device = deviceOf(memory);
    const band = allocateAmong(call.team, atOnce * rowBytes, device, false);
    for (let first = 0; first < rows; first += atOnce) {
      const count = Math.min(atOnce, rows - first);
      copyBytes(band, 0, memory, first * rowBytes, count * rowBytes);
      const plan = plans.get(`${device.name} ${count}`, () => device.planStage({ ...spec, shape: [count, points] }));
      plan.run(memory, first * rowBytes, band, 0);
    }
    device.wait();
    band.release();
    timings.fft += endSpan('FFT', started);
  };
  return { from, to, inPlace: 'must', run, describe: () => `transform the rows of ${from.toString()} in place` };
}

export function solvePadded(problem: Problem): Solution {
  const { input, transform } = problem;
  const last = input.shape.length - 1;
  if (realAxis(transform) !== last || transform.trig || input.ranksAlong(last) > 1 || input.hasShadows)
    throw new ShapeError(
      "planFft: a padded plan is a real transform whose last axis is the array's. Leave that axis whole, with '*', and the array without shadows.",
    );
  const output = input.with(complexOf(input.dtype), spectrumShape(transform));
  const rest: Transform = { ...transform, kind: 'c2c', axes: transform.axes.slice(0, -1), shape: output.shape };
  function complexSteps(inverse: boolean): Step[] {
    if (rest.axes.length === 0) return [];
    const lines = axisOrder(rest, rest.axes, inverse).map((axis) => ({ axis, line: lineOf(rest, axis, inverse) }));
    return (
      solveInPlace({ ...problem, input: output, transform: rest, inverse }) ?? [
        { ...transformStep(output, output, { lines, scale: scaleOf(rest, inverse) }), inPlace: 'must' },
      ]
    );
  }
  return {
    name: 'padded, in place',
    steps: [realStep(input, output, transform, false), ...complexSteps(false)],
    back: () => [...complexSteps(true), realStep(input, output, transform, true)],
    output,
  };
}
