// Plans a stage for the processor, which takes a large block a slab at a time.
import { allocate } from '../../../memory/allocator.js';
import { isShared, STREAMING_BYTES, stretchOf } from '../../../memory/memory.js';
import { Cache } from '../../../support/cache.js';
import { product } from '../../../support/lists.js';
import { levelTwoBytes } from '../../../support/machine.js';
import { packedStrides } from '../../../memory/strides.js';
import type { AxisPlan, Transformer } from '../../fft/spec.js';
import { composeStage, stageBytes, type StageSpec } from '../../fft/stage.js';
import { parallel, threadCount, worthThreads, type Task } from '../../threads.js';
import { planAxis, type Addresses } from './axis.js';

/** A slab of this size stays in the caches from one axis to the next. */
const slabBytes = (): number => 4 * levelTwoBytes();
const slabs = new Cache<AxisPlan>(32, 2 ** 28);

/**
 * A slab whose output bypasses the cache stays in a buffer until its last axis. A store that went to the destination
 * sooner would have to fetch its cache line first.
 */
function planSlab(spec: StageSpec): AxisPlan {
  const { lines, streaming } = spec;
  if (!streaming) return planHostStage(spec);
  const head = planHostStage({ ...spec, lines: lines.slice(0, -1), scale: 1, streaming: false });
  const tail = planHostStage({ ...spec, lines: lines.slice(-1), src: spec.dst });
  const buffer = allocate(stageBytes(spec));
  const run: Transformer = (dst, dstAt, src, srcAt) => {
    head.run(buffer, 0, src, srcAt);
    tail.run(dst, dstAt, buffer, 0);
  };
  return { run, description: `${head.description}; ${tail.description}` };
}

/** Whether the slab fits the caches, and its destination is packed rows of whole cache lines. */
function suitsStreaming(slab: StageSpec): boolean {
  const { shape, dst } = slab;
  const bytes = stageBytes(slab);
  const packed = packedStrides(shape, bytes / product(shape));
  const isPacked = shape.every((extent, axis) => extent === 1 || dst[axis] === packed[axis]);
  return bytes <= slabBytes() && isPacked && packed[shape.length - 2] % 64 === 0;
}

export const slabTask: Task<Addresses & { spec: StageSpec; axis: number }> = {
  module: 'src/device/cpu/fft/stage.js',
  name: 'slabTask',
  prepare({ spec, axis, dst, dstAt, src, srcAt }) {
    const { run } = slabs.get(JSON.stringify(spec), () => planSlab(spec));
    return (slab) => run(dst, dstAt + slab * spec.dst[axis], src, srcAt + slab * spec.src[axis]);
  },
};

/** Finishes every axis of the spec in one slab before it starts the next. */
function planSlabs(spec: StageSpec, axis: number): AxisPlan {
  const slab = { ...spec, shape: spec.shape.with(axis, 1) };
  if (!spec.inPlace && stageBytes(spec) >= STREAMING_BYTES && suitsStreaming(slab)) slab.streaming = true;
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
  return { run, description: slabs.get(JSON.stringify(slab), () => planSlab(slab)).description };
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
