// A stage transforms along several axes of one strided block of memory.

import { STREAMING_BYTES } from '../../memory/memory.js';
import type { Precision } from '../../memory/items.js';
import { product } from '../../support/lists.js';
import { ends, type AxisPlan, type AxisSpec, type Line, type Transformer } from './spec.js';

export interface StageSpec {
  precision: Precision;
  /** The extent of each axis. Entries for the axes in `lines` are those of the destination. */
  shape: number[];
  /** Strides in bytes. */
  src: number[];
  dst: number[];
  /** In the order that they run. The first reads the source, and only it may be a real transform. */
  lines: { axis: number; line: Line }[];
  scale: number;
  inPlace: boolean;
  /** A twiddle on the last line, whose index runs along `axis`. */
  twiddle?: { n: number; first: number; axis: number; turn: number };
  gatherBytes: number;
  /** Whether the output bypasses the cache. By default if it is large, and not in place. */
  streaming?: boolean;
  /** Whether either side may be scatter-gather memory. There must then be one line. */
  scatterGather?: boolean;
}

type AxisPlanner = (spec: AxisSpec) => AxisPlan;

export const stageBytes = ({ shape, precision, lines }: StageSpec): number =>
  product(shape) * ends({ precision, line: lines[0].line }).dst.pointBytes;

function planLine(spec: StageSpec, planAxis: AxisPlanner): AxisPlan {
  const {
    precision,
    shape,
    scale,
    inPlace,
    twiddle,
    gatherBytes,
    lines: [{ axis, line }],
  } = spec;
  const batch = shape
    .map((count, d) => ({ count, src: spec.src[d], dst: spec.dst[d], turn: d === twiddle?.axis ? twiddle.turn : 0 }))
    .filter((_, d) => d !== axis);
  const streaming = spec.streaming ?? (!inPlace && stageBytes(spec) >= STREAMING_BYTES);
  const plan = planAxis({
    precision,
    line,
    src: spec.src[axis],
    dst: spec.dst[axis],
    batch,
    scale,
    inPlace,
    twiddle,
    streaming,
    gatherBytes,
    scatterGather: spec.scatterGather,
  });
  return { ...plan, description: `axis ${axis}: ${plan.description}` };
}

/** One line is one axis plan. Several are cut in two stages, before the outermost axis if that is among them. */
export function composeStage(
  spec: StageSpec,
  planAxis: AxisPlanner,
  planPart = (part: StageSpec): AxisPlan => composeStage(part, planAxis),
): AxisPlan {
  const { lines, shape } = spec;
  if (lines.length === 1) return planLine(spec, planAxis);
  const outermost = shape.findIndex((extent) => extent > 1);
  const cut = Math.max(
    1,
    lines.findIndex(({ axis }) => axis === outermost),
  );
  const head = planPart({ ...spec, lines: lines.slice(0, cut), scale: 1, twiddle: undefined });
  const tail = planPart({ ...spec, lines: lines.slice(cut), src: spec.dst, inPlace: true });
  const run: Transformer = (dst, dstAt, src, srcAt, sink) => {
    head.run(dst, dstAt, src, srcAt, sink);
    tail.run(dst, dstAt, dst, dstAt, sink);
  };
  return { run, takesSink: head.takesSink && tail.takesSink, description: `${head.description}; ${tail.description}` };
}
