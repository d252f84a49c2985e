// Plans the transform along one axis: one sweep where a line fits the cache, and otherwise a composition.
import { type Side, simplifyDims } from '../../../memory/box.js';
import { isScatterGather, isShared, type Memory, stretchOf } from '../../../memory/memory.js';
import { addon } from '../../../support/addon.js';
import { Cache } from '../../../support/cache.js';
import { isSmooth } from '../../fft/lengths.js';
import { type AxisPlan, type AxisSpec, contiguousSpec, ends, lineCount, type Transformer } from '../../fft/spec.js';
import { claimBytes, parallel, type Task, worthThreads } from '../../threads.js';
import { lanesOf } from '../current-backend.js';
import { byLanes } from './by-lanes.js';
import { byRows, suitsRows } from './by-rows.js';
import { lineByLine } from './line-by-line.js';
import { longLine } from './long-lines.js';
import { MAX_SIMD_BATCH_POINTS, passSpecs, splitLength } from './passes.js';
import { recipeFor, workingLength } from './simd-line.js';
import { sweep, type Sweep } from './sweep.js';

export interface SweepPlan extends AxisPlan {
  /** How much it reads or writes on one side, outside a range of bytes. */
  bytesOutside: (side: Side, range: [low: number, high: number]) => number;
}

const sweeps = new Cache<Sweep>(128);

export function spectrumOf(values: Float64Array): Float64Array {
  const spectrum = new Float64Array(values.length);
  planAxis(contiguousSpec('f64', { kind: 'c2c', n: values.length / 2, inverse: false })).run(spectrum, 0, values, 0);
  return spectrum;
}

const sweepFor = (spec: AxisSpec): Sweep =>
  sweeps.get(JSON.stringify(spec), () =>
    sweep(
      spec,
      suitsRows(spec) ? byRows(spec) : byLanes(spec, recipeFor({ precision: spec.precision, spectrumOf }, spec.line)),
    ),
  );

export interface Addresses {
  dst: Memory;
  dstAt: number;
  src: Memory;
  srcAt: number;
}

/** The units from `first` to `end`, in groups of `grain`. */
export const sweepTask: Task<Addresses & { spec: AxisSpec; grain: number; first: number; end: number }> = {
  module: 'src/device/cpu/fft/axis.js',
  name: 'sweepTask',
  prepare({ spec, grain, first, end, dst, dstAt, src, srcAt }) {
    const run = sweepFor(spec).bind(dst, dstAt, src, srcAt);
    return (group) => run(first + group * grain, Math.min(end, first + (group + 1) * grain));
  },
};

const tidy = (spec: AxisSpec): AxisSpec => ({
  ...spec,
  batch: simplifyDims(spec.batch, 'src', (outer, inner) => !spec.twiddle || outer.turn === inner.turn * inner.count),
});

const portable = (memory: Memory): Memory => (isScatterGather(memory) ? memory : stretchOf(memory));

/** With `shares`, the plan does only its own one of that many equal shares of the sweep. */
export function planSweep(untidy: AxisSpec, share = 0, shares = 1): SweepPlan {
  const spec = tidy(untidy);
  const { units, bind, bindAll, bytesOutside, description } = sweepFor(spec);
  const [first, end] = [share, share + 1].map((i) => Math.floor((i * units) / shares));
  const bytes = lineCount(spec) * spec.line.n * ends(spec).src.pointBytes;
  const run: Transformer = (dst, dstAt, src, srcAt, sink) => {
    if (sink || !worthThreads(bytes / shares) || !isShared(dst) || !isShared(src))
      return bind(dst, dstAt, src, srcAt, sink)(first, end);
    const grain = Math.ceil((claimBytes(bytes / shares) * units) / bytes);
    const params = { spec, grain, first, end, dst: portable(dst), dstAt, src: portable(src), srcAt };
    parallel(sweepTask, params, Math.ceil((end - first) / grain), true);
  };
  return {
    run,
    takesSink: addon() !== null,
    bind: bindAll,
    description,
    bytesOutside: (side, range) => bytesOutside(first, end, side, range),
  };
}

function planPasses(spec: AxisSpec, lengths: number[]): AxisPlan {
  const [first, ...rest] = passSpecs(spec, lengths).map((pass) => planSweep(pass));
  const run: Transformer = (dst, dstAt, src, srcAt, sink) => {
    first.run(dst, dstAt, src, srcAt, sink);
    for (const pass of rest) pass.run(dst, dstAt, dst, dstAt, sink);
  };
  return {
    run,
    takesSink: first.takesSink,
    description: `${spec.line.n} points by the ${lengths.length === 2 ? 'six' : 'nine'}-step, as ${lengths.join('×')}`,
  };
}

export function planAxis(untidy: AxisSpec): AxisPlan {
  const spec = tidy(untidy);
  const { precision, line, scale } = spec;
  const lines = lineCount(spec);
  if (lines === 0) return { run: () => {}, description: 'no lines here' };
  const fillsLanes = 2 * lines > lanesOf(precision);
  if (spec.scatterGather || suitsRows(spec) || workingLength(line) <= (fillsLanes ? MAX_SIMD_BATCH_POINTS : 64))
    return planSweep(spec);

  // A single line splits well only if both factors give a vector's worth of lines.
  const lengths = line.kind === 'c2c' ? splitLength(line.n) : undefined;
  const splits = lengths && (isSmooth(line.n) || Math.min(...lengths) >= 4);
  if (splits && !spec.inPlace) return planPasses(spec, lengths);
  const one = { ...contiguousSpec(precision, line, scale), gatherBytes: spec.gatherBytes };
  const { run, description } = splits
    ? planAxis(one)
    : longLine({ precision, scale, spectrumOf, plan: (part) => planAxis(part).run }, line);
  return { run: lineByLine(spec, run), description: splits ? description : `${line.n} points ${description}` };
}
