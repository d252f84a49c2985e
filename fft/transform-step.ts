// The step that transforms along axes which each rank holds whole.
import type { GlobalArray, Producer } from '../pgas/index.js';
import { ELEMENT_BYTES } from '../src/kernels/program.js';
import { endSpan } from '../src/trace.js';
import { clamp, packedStrides, roundUp, times } from '../src/util.js';
import type { Context, Step } from './chain.js';
import { complexOf, type Form } from './form.js';
import type { AxisPlan } from './local/axis.js';
import { planStage, type StageSpec } from './local/stage.js';
import type { FullTuning } from './tuning.js';

const MAX_TILES = 64;

export interface TransformStep {
  lines: StageSpec['lines'];
  scale?: number;
  /** Multiplies point k of the last line by exp(∓2πi·k·j/n), where j is `first` plus the global index on `axis`. */
  twiddle?: { n: number; axis: number; first?: number };
}

export function transformStep(from: Form, to: Form, { lines, scale = 1, twiddle }: TransformStep): Step {
  const precision = complexOf(to.dtype) === 'complex128' ? 'f64' : 'f32';
  const [srcShape, dstShape] = [from.localShape, to.localShape];
  const [src, dst] = [packedStrides(srcShape, from.itemBytes), packedStrides(dstShape, to.itemBytes)];
  const tileAxis = dstShape.findIndex((count, axis) => count > 1 && !lines.some((line) => line.axis === axis));
  const plans = new Map<string, AxisPlan>();

  /** The plan for `count` indices of the tile axis from `first`, or for everything. */
  const planFor = (
    { gatherBytes }: FullTuning,
    inPlace: boolean,
    [first, count] = [0, dstShape[tileAxis]],
  ): AxisPlan => {
    const turning = twiddle && {
      n: twiddle.n,
      axis: twiddle.axis,
      turn: 1,
      first: (twiddle.first ?? 0) + to.firstIndex(twiddle.axis) + (tileAxis === twiddle.axis ? first : 0),
    };
    const key = `${gatherBytes} ${inPlace} ${count} ${turning?.first}`;
    const shape = tileAxis < 0 ? [...dstShape] : dstShape.with(tileAxis, count);
    if (!plans.has(key))
      plans.set(key, planStage({ precision, shape, src, dst, lines, scale, inPlace, twiddle: turning, gatherBytes }));
    return plans.get(key) as AxisPlan;
  };

  const run = (
    { tuning, timings }: Context,
    output: GlobalArray,
    input: GlobalArray,
    range?: [number, number],
  ): void => {
    const started = performance.now();
    const [dstAt, srcAt] = range ? [range[0] * dst[tileAxis], range[0] * src[tileAxis]] : [0, 0];
    planFor(tuning, output.memory === input.memory, range).run(output.memory, dstAt, input.memory, srcAt);
    timings.fft += endSpan('FFT', started);
  };

  const tiles = (context: Context, output: GlobalArray, input: GlobalArray): Producer | undefined => {
    const { tileBytes, gatherBytes } = context.tuning;
    const wanted = clamp(Math.round(to.bytes / tileBytes), 1, MAX_TILES);
    if (tileAxis < 0 || wanted < 2 || to.team.size === 1) return undefined;
    const extent = dstShape[tileAxis];
    const width = roundUp(
      Math.ceil(extent / wanted),
      dst[tileAxis] <= 2 * ELEMENT_BYTES[precision] ? Math.ceil(gatherBytes / to.itemBytes) : 1,
    );
    const ranges = times(Math.ceil(extent / width), (tile): [number, number] => [
      tile * width,
      Math.min(width, extent - tile * width),
    ]);
    const globalIndex = (local: number): number =>
      output.globalIndex(dstShape.map((_, axis) => (axis === tileAxis ? local : 0)))[tileAxis];
    return {
      axis: tileAxis,
      ranges: ranges.map(([first, count]) => [globalIndex(first), globalIndex(first + count - 1) + 1]),
      produce: (tile) => run(context, output, input, ranges[tile]),
    };
  };

  const inPlace = lines[0].line.kind === 'real' ? 'never' : 'may';
  return {
    from,
    to,
    inPlace,
    run: (context, output, input) => run(context, output, input),
    tiles,
    describe: (tuning) =>
      `transform ${from.toString()}${twiddle ? ', with twiddles' : ''}: ${planFor(tuning, false).description}`,
  };
}
