// What the processor offers ranks that transform straight from or into each other's memory.
import type { AxisSpec, Line } from '../../fft/spec.js';
import { currentBackend } from '../current-backend.js';
import { planSweep, type SweepPlan } from './axis.js';
import { workingLength } from './simd-line.js';
import { MAX_SIMD_BATCH_POINTS, passSpecs, splitLength } from './passes.js';

export const sharedSweeps = {
  /** Ranks can share a sweep only if this is equal on all of them. */
  unitWidth: (): number => currentBackend().vectorBytes,

  /** Whether a stage of this one line can take scatter-gather memory. */
  takes: (line: Line): boolean => workingLength(line) <= MAX_SIMD_BATCH_POINTS,

  /**
   * For a long complex line that can be split: what plans one of `shares` equal shares of each of its sweeps. The first
   * sweep reads the source, and the others work on the destination.
   */
  sweepsOf(spec: AxisSpec, share: number, shares: number): ((gatherBytes: number) => SweepPlan[]) | undefined {
    const lengths = splitLength(spec.line.n);
    return (
      lengths &&
      ((gatherBytes) =>
        passSpecs({ ...spec, gatherBytes, scatterGather: true }, lengths).map((pass) => planSweep(pass, share, shares)))
    );
  },
};
