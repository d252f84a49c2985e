// The step that transforms along axes which each rank holds whole.
import { complexOf, isComplex } from '../../pgas/layout/dtypes.js';
import type { Layout } from '../../pgas/layout/layout.js';
import type { Consumer, Producer } from '../../pgas/moves/overlap.js';
import type { Device } from '../../src/device/device.js';
import { deviceOf, HOST } from '../../src/device/devices.js';
import type { AxisPlan } from '../../src/device/fft/spec.js';
import { threadCount } from '../../src/device/threads.js';
import { isOnHost, type Memory } from '../../src/memory/memory.js';
import { clamp, roundUp } from '../../src/support/integers.js';
import { ELEMENT_BYTES, type Precision } from '../../src/memory/items.js';
import { product, sameList, times } from '../../src/support/lists.js';
import { endSpan } from '../../src/support/trace.js';
import { inBands, loopsBeside } from './banding.js';
import type { Context, LineWork, Neighbours, Step } from './step.js';
import type { FullTuning } from '../tuner/tuning.js';

const MAX_TILES = 62;
/** The last band is computed with nothing to hide behind, so it is narrow. Each band cuts messages into shorter runs. */
const BANDS = { most: 8, last: 0.4, shortestRunBytes: 2 ** 13 };

export const precisionOf = ({ dtype }: Layout): Precision => (complexOf(dtype) === 'complex128' ? 'f64' : 'f32');

/** A DCT or DST of complex numbers is one of their real parts and one of their imaginary parts. It is alone in its step. */
export const takesParts = ({ dtype }: Layout, { lines }: LineWork): boolean =>
  isComplex(dtype) && 'type' in lines[0].line;

export function transformStep(from: Layout, to: Layout, work: LineWork): Step {
  const { lines, scale = 1, twiddle } = work;
  const precision = precisionOf(to);
  const dstShape = to.own.shape;
  const src = from.ownStrides;
  const dst = to.ownStrides;
  const tileAxis = dstShape.findIndex((count, axis) => count > 1 && !lines.some((line) => line.axis === axis));
  const bothParts = takesParts(to, work) ? [ELEMENT_BYTES[precision]] : [];
  const plans = new Map<string, AxisPlan>();

  /** The plan for `count` indices of an axis from `first`, or for everything. */
  const planFor = (
    { gatherBytes }: FullTuning,
    device: Device,
    inPlace: boolean,
    [first, count] = [0, dstShape[tileAxis]],
    axis = tileAxis,
  ): AxisPlan => {
    const turning = twiddle && {
      n: twiddle.n,
      axis: twiddle.axis,
      turn: 1,
      first: (twiddle.first ?? 0) + to.ownIndex(twiddle.axis) + (tileAxis === twiddle.axis ? first : 0),
    };
    const key = `${device.name} ${gatherBytes} ${inPlace} ${axis} ${count} ${turning?.first}`;

    const shape = axis < 0 ? [...dstShape] : dstShape.with(axis, count);
    if (!plans.has(key))
      plans.set(
        key,
        device.planStage({
          precision,
          shape: [...shape, ...bothParts.map(() => 2)],
          src: [...src, ...bothParts],
          dst: [...dst, ...bothParts],
          lines,
          scale,
          inPlace,
          twiddle: turning,
          gatherBytes,
        }),
      );
    return plans.get(key) as AxisPlan;
  };

  const run = ({ tuning, timings }: Context, output: Memory, input: Memory, range?: [number, number]): void => {
    const started = performance.now();
    const [dstAt, srcAt] = range ? [range[0] * dst[tileAxis], range[0] * src[tileAxis]] : [0, 0];
    planFor(tuning, deviceOf(output), output === input, range).run(output, dstAt, input, srcAt);
    deviceOf(output).wait();
    timings.fft += endSpan('FFT', started);
  };

  function runInBands({ tuning }: Context, output: Memory, input: Memory, beside: Neighbours): void {
    const [axis] = to.order;
    const inPlace = output === input;
    inBands(to, beside, inPlace, (count, dstRow, srcRow) =>
      planFor(tuning, HOST, inPlace, [0, count], axis).run(output, dstRow * dst[axis], input, srcRow * src[axis]),
    );
  }

  const tiles = (context: Context, output: Memory, input: Memory): Producer | undefined => {
    const { tileBytes, gatherBytes } = context.tuning;
    const wanted = clamp(Math.round(to.ownBytes / tileBytes / threadCount()), 1, MAX_TILES);
    if (tileAxis < 0 || wanted < 2 || to.members.length === 1 || !isOnHost(output)) return undefined;
    const extent = dstShape[tileAxis];
    const grain = dst[tileAxis] <= 2 * ELEMENT_BYTES[precision] ? Math.ceil(gatherBytes / to.itemBytes) : 1;
    const width = roundUp(Math.ceil(extent / wanted), grain);
    // Nothing travels until the first tile is done, so that one is cut up further.
    const early = [1, 2].map((quarters) => roundUp(Math.ceil((width * quarters) / 4), grain));
    const starts = [
      ...new Set([0, ...early, ...times(Math.ceil(extent / width), (tile) => (tile + 1) * width)]),
    ].filter((first) => first < extent);
    const ranges = starts.map((first, tile): [number, number] => [first, (starts[tile + 1] ?? extent) - first]);
    return {
      axis: tileAxis,
      ranges: ranges.map(([first, count]) => [
        to.ownIndex(tileAxis, first),
        to.ownIndex(tileAxis, first + count - 1) + 1,
      ]),
      produce: (tile) => run(context, output, input, ranges[tile]),
    };
  };

  /** All ranks must find the same width, so it rests on the global shape. */
  const bands = (context: Context, output: Memory, input: Memory): Consumer | undefined => {
    const stored = from.order.indexOf(tileAxis);
    if (tileAxis < 0 || from.axes[tileAxis].over?.distribution.width || !isOnHost(output)) return undefined;
    const largest = from.blockShape;
    const runBytes = product(from.order.slice(stored).map((axis) => largest[axis])) * from.itemBytes;
    const fromOneRank = (product(largest) * from.itemBytes) / to.members.length;
    const count = Math.floor(
      Math.min(BANDS.most, runBytes / BANDS.shortestRunBytes, fromOneRank / context.tuning.tileBytes),
    );
    if (count < 2) return undefined;
    return {
      axis: tileAxis,
      width: roundUp(Math.ceil(largest[tileAxis] / (count - 1 + BANDS.last)), stored === largest.length - 1 ? 64 : 1),
      consume: (start, stop) => run(context, output, input, [start - to.ownIndex(tileAxis), stop - start]),
    };
  };

  const inPlace = lines[0].line.kind === 'real' || !sameList(from.order, to.order) ? 'never' : 'may';
  return {
    from,
    to,
    inPlace,
    run: (context, output, input, neighbours) =>
      neighbours?.before || neighbours?.after
        ? runInBands(context, output, input, neighbours)
        : run(context, output, input),
    hostPlan: (tuning, isInPlace) => planFor(tuning, HOST, isInPlace),
    takesLoops: loopsBeside(from, to, work),
    tiles,
    bands,
    work,
    lineAxes: lines.map(({ axis }) => axis),
    reordered: (source, result) => transformStep(source, result, work),
    describe: (tuning, device = HOST) =>
      `transform ${from.toString()}${twiddle ? ', with twiddles' : ''}: ${planFor(tuning, device, false).description}`,
  };
}
