// Transforms whose result replaces the input under the same distribution, with little more memory than the array: a
// sixteenth at a time goes to a work array where the axis is whole, and comes back transformed.
import type { Layout } from '../../pgas/layout/layout.js';
import { wholeOf } from '../../pgas/layout/place.js';
import { slicePlace } from '../../pgas/layout/slicing.js';
import { blockLayout } from '../../pgas/layout/templates.js';
import { transposeWithin } from '../../pgas/moves/in-place.js';
import { allocateAmong } from '../../pgas/moves/storage.js';
import { operand } from '../../pgas/moves/view.js';
import { deviceOf } from '../../src/device/devices.js';
import { MAX_COLUMN } from '../../src/device/fft/lengths.js';
import { formatShape } from '../../src/support/format.js';
import { clamp, divisors, roundUp } from '../../src/support/integers.js';
import { axisOrder, lineOf, scaleOf } from '../local/transform.js';
import type { Problem } from './problem.js';
import type { LineWork, Step } from '../steps/step.js';
import { transformStep } from '../steps/transform-step.js';

const PIECES = 16;
/** A part of up to this size is not worth cutting up. */
const WINDOW_BYTES = 2 ** 24;

const inPlace = (step: Step): Step => ({ ...step, inPlace: 'must', tiles: undefined });

/** `transformAt(first)` is the transform of the piece that starts at that index of the axis `across`. */
function piecewise(layout: Layout, across: number, transformAt: (first: number) => LineWork): Step {
  const { ranks, members, dtype, shape } = layout;
  const pieces = clamp(Math.ceil(layout.meanBytes / WINDOW_BYTES), 1, PIECES);
  const width = roundUp(Math.ceil(shape[across] / pieces), members.length);
  const parts = Array.from({ length: Math.ceil(shape[across] / (width || 1)) }, (_, i) => {
    const first = i * width;
    const count = Math.min(width, shape[across] - i * width);
    const work = blockLayout(ranks, dtype, shape.with(across, count), across);
    const place = slicePlace(
      wholeOf(layout),
      shape.map((_, axis) => (axis === across ? [first, first + count] : null)),
    );
    return { work, place, step: transformStep(work, work, transformAt(first)) };
  });
  const run: Step['run'] = async (context, memory) => {
    const window = allocateAmong(
      context.call.team,
      Math.max(0, ...parts.map(({ work }) => work.ownBytes)),
      deviceOf(memory),
    );
    for (const { work, place, step } of parts) {
      await context.move(operand(work, window), operand(layout, memory, place));
      await step.run(context, window, window);
      await context.move(operand(layout, memory, place), operand(work, window));
    }
    window.release();
  };
  return {
    from: layout,
    to: layout,
    inPlace: 'must',
    run,
    describe: () => `transform ${layout.toString()} in ${parts.length} pieces, each exchanged there and back`,
  };
}

/** The six-step within the vector's own memory. It needs whole rows on each rank, both before and after the transpose. */
function vectorInPlace({ input, transform, inverse }: Problem): Step[] | undefined {
  const { ranks, members, dtype } = input;
  const [n] = transform.shape;
  const n1 =
    divisors(n).findLast(
      (d) =>
        d * d <= n &&
        d <= Math.max(MAX_COLUMN, members.length) &&
        d % members.length === 0 &&
        (n / d) % members.length === 0,
    ) ?? 1;
  if (
    transform.kind !== 'c2c' ||
    n1 < PIECES ||
    (n * input.itemBytes) / members.length <= WINDOW_BYTES ||
    !input.sameAs(blockLayout(ranks, dtype, [n]))
  )
    return undefined;
  const matrix = blockLayout(ranks, dtype, [n1, n / n1]);
  const columns = (first: number): LineWork => ({
    lines: [{ axis: 0, line: { kind: 'c2c', n: n1, inverse } }],
    twiddle: { n, axis: 1, first },
  });
  return [
    members.length > 1 ? piecewise(matrix, 1, columns) : inPlace(transformStep(matrix, matrix, columns(0))),
    inPlace(
      transformStep(matrix, matrix, {
        lines: [{ axis: 1, line: { kind: 'c2c', n: n / n1, inverse } }],
        scale: scaleOf(transform, inverse),
      }),
    ),
    {
      from: matrix,
      to: input,
      inPlace: 'must',
      run: ({ call }, memory) => transposeWithin(call, matrix, memory),
      describe: () => `transpose ${formatShape(matrix.shape)} in place`,
    },
  ];
}

/** Nothing, if the ordinary steps do as well. */
export function solveInPlace(problem: Problem): Step[] | undefined {
  const { input, transform, inverse } = problem;
  if (input.shape.length === 1) return vectorInPlace(problem);
  const spread = transform.axes.filter((axis) => input.ranksAlong(axis) > 1);
  const whole = axisOrder(
    transform,
    transform.axes.filter((axis) => !spread.includes(axis)),
    inverse,
  );
  const linesOf = (axes: number[]): LineWork['lines'] =>
    axes.map((axis) => ({ axis, line: lineOf(transform, axis, inverse) }));
  if (spread.length === 0) return undefined;
  return [
    ...(transform.trig ? whole.map((axis) => [axis]) : whole.length ? [whole] : []).map((axes) =>
      inPlace(transformStep(input, input, { lines: linesOf(axes) })),
    ),
    ...spread.map((axis, i) => {
      const across = input.shape.indexOf(Math.max(...input.shape.filter((_, other) => other !== axis)));
      const other = across === axis ? input.shape.indexOf(input.shape[axis], axis + 1) : across;
      return piecewise(input, other, () => ({ lines: linesOf([axis]), scale: i ? 1 : scaleOf(transform, inverse) }));
    }),
  ];
}
