// Plans a stage for the processor, which takes a large block a slab at a time.
import { isShared, stretchOf } from '../../../memory/memory.js';
import { Cache } from '../../../support/cache.js';
import { levelTwoBytes } from '../../../support/machine.js';
import type { AxisPlan, Transformer } from '../../fft/spec.js';
import { composeStage, stageBytes, type StageSpec } from '../../fft/stage.js';
import { parallel, threadCount, worthThreads, type Task } from '../../threads.js';
import { planAxis, type Addresses } from './axis.js';

/** A slab of this size stays in the caches from one axis to the next. */
const slabBytes = (): number => 4 * levelTwoBytes();
const slabs = new Cache<AxisPlan>(32, 2 ** 28);

export const slabTask: Task<Addresses & { spec: StageSpec; axis: number }> = {
  module: 'src/device/cpu/fft/stage.js',
  name: 'slabTask',
  prepare({ spec, axis, dst, dstAt, src, srcAt }) {
    const { run } = slabs.get(JSON.stringify(spec), () => planHostStage(spec));
    return (slab) => run(dst, dstAt + slab * spec.dst[axis], src, srcAt + slab * spec.src[axis]);
  },
};

/** Finishes every axis of the spec in one slab before it starts the next. */
function planSlabs(spec: StageSpec, axis: number): AxisPlan {
  const slab = { ...spec, shape: spec.shape.with(axis, 1) };
  const run: Transformer = (dst, dstAt, src, srcAt) => {
    // Where slabs are too few to go round, the threads share each one in turn.
    const areFew = spec.shape[axis] < 2 * threadCount() && worthThreads(stageBytes(slab));
    const threaded = !areFew && worthThreads(stageBytes(spec)) && isShared(dst) && isShared(src);
    parallel(
      slabTask,
      { spec: slab, axis, dst: stretchOf(dst), dstAt, src: stretchOf(src), srcAt },
      spec.shape[axis],
      threaded,
    );
  };
  return { run, description: slabs.get(JSON.stringify(slab), () => planHostStage(slab)).description };
}

export function planHostStage(spec: StageSpec): AxisPlan {
  const { lines, shape } = spec;
  const outermost = shape.findIndex((extent) => extent > 1);
  const bytes = stageBytes(spec);
  const takesSlabs =
    lines.length > 1 && outermost >= 0 && !spec.twiddle && !lines.some(({ axis }) => axis === outermost);
  if (takesSlabs && bytes > slabBytes() && bytes / shape[outermost] >= 2 ** 14) return planSlabs(spec, outermost);
  return composeStage(spec, planAxis, planHostStage);
}
