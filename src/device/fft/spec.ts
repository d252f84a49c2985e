// What a transform along one axis is. Specs are plain data: they are cache keys, and they travel to compute threads.
import type { Dim } from '../../memory/box.js';
import { ELEMENT_BYTES, type Precision } from '../../memory/items.js';
import type { Memory } from '../../memory/memory.js';
import type { Increments } from '../../support/addon.js';
import { product } from '../../support/lists.js';

export type TrigType = 1 | 2 | 3 | 4;

/** An unnormalised transform of one line. `n` is the length of the real side where there is one. */
export type Line =
  | { kind: 'c2c' | 'real'; n: number; inverse: boolean }
  | { kind: 'dct' | 'dst'; n: number; inverse: false; type: TrigType; ortho: boolean };

/** A loop over lines. `turn` is how much each step adds to the twiddle index. */
export interface BatchDim extends Dim {
  turn: number;
}

export interface AxisSpec {
  precision: Precision;
  line: Line;
  /** Bytes between the points of a line. */
  src: number;
  dst: number;
  batch: BatchDim[];
  scale: number;
  /** Whether each line overwrites itself. Otherwise the two sides are apart. */
  inPlace: boolean;
  /** Multiplies output k by exp(∓2πi·k·c/n), where c is `first` plus the line's turns. `n` is a multiple of the line's. */
  twiddle?: { n: number; first: number };
  /** Whether the output is too large to be worth keeping in the cache. */
  streaming: boolean;
  /** How much of each row a gather of columns takes at once. */
  gatherBytes: number;
  /** Whether either side may be scatter-gather memory. The line must then fit a SIMD batch. */
  scatterGather?: boolean;
}

export const DEFAULT_GATHER_BYTES = 512;

export const NO_STEPS: Increments = [0, 0, 0];

/** What takes the kernel calls of a transform, in their order. A command list is one. */
export interface SweepSink {
  /** `count` runs of a program, with `steps` added to the three operands each time. */
  addSweep: (
    program: { address: number },
    src: number,
    dst: number,
    index: number,
    count?: number,
    steps?: Increments,
  ) => void;
  addCall: (call: () => void) => void;
}

/** Runs a transform, or gives its kernel calls to a sink if its plan takes one. Offsets are in bytes. */
export type Transformer = (dst: Memory, dstAt: number, src: Memory, srcAt: number, sink?: SweepSink) => void;

/** The points of a line on one side, and the real numbers in each. */
export interface End {
  points: number;
  parts: 1 | 2;
  pointBytes: number;
}

export function ends({ line, precision }: Pick<AxisSpec, 'line' | 'precision'>): { src: End; dst: End } {
  const end = (points: number, parts: 1 | 2): End => ({ points, parts, pointBytes: parts * ELEMENT_BYTES[precision] });
  const whole = end(line.n, line.kind === 'c2c' ? 2 : 1);
  const spectrum = line.kind === 'real' ? end(Math.floor(line.n / 2) + 1, 2) : whole;
  return line.inverse ? { src: spectrum, dst: whole } : { src: whole, dst: spectrum };
}

/** One contiguous line, out of place. */
export function contiguousSpec(precision: Precision, line: Line, scale = 1): AxisSpec {
  const { src, dst } = ends({ line, precision });
  return {
    precision,
    line,
    src: src.pointBytes,
    dst: dst.pointBytes,
    batch: [],
    scale,
    inPlace: false,
    streaming: false,
    gatherBytes: DEFAULT_GATHER_BYTES,
  };
}

export interface AxisPlan {
  run: Transformer;
  takesSink?: boolean;
  /** The same run on this thread, with its addresses worked out once. Only a single sweep has it. */
  bind?: (dst: Memory, src: Memory) => () => void;
  description: string;
}

export const lineCount = ({ batch }: AxisSpec): number => product(batch.map(({ count }) => count));
