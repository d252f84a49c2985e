// A distributed transform is a chain of steps. Each takes the data from one layout to the next.
import type { Beside, Pass } from '../../pgas/graph/node.js';
import type { Layout } from '../../pgas/layout/layout.js';
import type { Assignment } from '../../pgas/layout/planner.js';
import { move, type MoveOptions } from '../../pgas/moves/move.js';
import type { Consumer, Producer } from '../../pgas/moves/overlap.js';
import type { Operand } from '../../pgas/moves/view.js';
import type { Call } from '../../src/comm/call.js';
import type { Device } from '../../src/device/device.js';
import type { AxisPlan, SweepSink } from '../../src/device/fft/spec.js';
import type { StageSpec } from '../../src/device/fft/stage.js';
import type { Side } from '../../src/memory/box.js';
import type { Memory, ScatterGather } from '../../src/memory/memory.js';
import type { FullTuning } from '../tuner/tuning.js';

/** Seconds on this rank. */
export interface Timings {
  fft: number;
  /** Copying data within the rank, into frames and out of them. */
  pack: number;
  /** Waiting for exchanges, beyond the packing. */
  wait: number;
  total: number;
}

/** The steps before and after an exchange, or the loops before and after a transform, where they run during it. */
export type Neighbours = Pick<MoveOptions, 'producer' | 'consumer'> & Partial<Beside>;

export interface LineWork {
  lines: StageSpec['lines'];
  scale?: number;
  /** Multiplies point k of the last line by exp(∓2πi·k·j/n), where j is `first` plus the global index on `axis`. */
  twiddle?: { n: number; axis: number; first?: number };
}

/** One run of a transform. */
export class Context {
  readonly timings: Timings = { fft: 0, pack: 0, wait: 0, total: 0 };

  constructor(
    readonly call: Call,
    readonly tuning: FullTuning,
  ) {}

  async move(dst: Operand, src: Operand, { producer, consumer }: Neighbours = {}): Promise<void> {
    const { schedule, partners, chunkBytes, window } = this.tuning;
    const { packSeconds, waitSeconds } = await move(this.call, dst, src, {
      schedule,
      partners,
      chunkBytes,
      window,
      producer,
      consumer,
    });
    this.timings.pack += packSeconds;
    this.timings.wait += waitSeconds;
  }
}

/** The sweeps of a shared step, on given memory. The ranks meet after each. */
export interface Sweeps {
  runs: ((beside: Neighbours, sink?: SweepSink) => void)[];
  /** What they read and write of other ranks' memory. */
  remoteBytes: number;
}

/** How ranks that share memory do some steps as one. */
export interface Sharing {
  /** The sides on which they reach each other's memory. */
  reached: Side[];
  /** The steps that it stands for, which run if some rank's memory is private. */
  steps: Step[];
  /** `parts` has every rank's memory on each reached side, and `gatherBytes` is the first rank's. */
  prepare: (tuning: FullTuning, parts: Memory[][], own: Record<Side, ScatterGather>, gatherBytes: number) => Sweeps;
}

export interface Step {
  /** Consecutive steps may read one memory under different layouts. */
  from: Layout;
  to: Layout;
  /** Whether the result may, must not or must overwrite the source. */
  inPlace: 'may' | 'never' | 'must';
  /** Whether it must also spare the source of the step before, so that the two can run together. */
  apart?: boolean;
  /** For a transform, the axes that it runs along. */
  lineAxes?: readonly number[];
  work?: LineWork;
  /** Set on the first of `steps` steps that make up a complex transform of a vector. */
  opens?: { steps: number; n: number; inverse: boolean; scale: number };
  /** The same step between layouts that differ only in their memory order. */
  reordered?: (from: Layout, to: Layout) => Step;
  /** On which sides `run` takes a loop, and the fewest rows that a band should have. */
  takesLoops?: Pass['bands'];
  /** Whether `run` takes a producer of its source. */
  consumesTiles?: boolean;
  /** Whether `run` takes a consumer of its result. */
  yieldsBands?: boolean;
  run: (context: Context, dst: Memory, src: Memory, neighbours?: Neighbours) => Promise<void> | void;
  sharing?: Sharing;
  /** For an exchange that is one assignment and nothing else. */
  assignment?: Assignment;
  /** For a transform within the rank, its plan on the host. */
  hostPlan?: (tuning: FullTuning, inPlace: boolean) => AxisPlan;
  /** The same work as tiles, if it can be cut up. */
  tiles?: (context: Context, dst: Memory, src: Memory) => Producer | undefined;
  /** The same work as bands of its source, if it can be cut up. */
  bands?: (context: Context, dst: Memory, src: Memory) => Consumer | undefined;
  describe: (tuning: FullTuning, device?: Device) => string;
}
