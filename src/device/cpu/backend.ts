// What runs the processor's ready-made kernels: the addon, or WebAssembly.
import type { Box } from '../../memory/box.js';
import type { Precision } from '../../memory/items.js';
import type { Memory } from '../../memory/memory.js';
import type { SweepSink } from '../fft/spec.js';
import type { Program } from './program.js';

/** Bytes between the points of a line, and between the lines of a unit. */
export interface Strides {
  point: number;
  line: number;
}

/** How the lines of a sweep lie in its source or its destination. */
export interface Lines extends Strides {
  points: number;
  pointBytes: number;
}

/** A pass of a transform over memory, in units of `width` neighbouring lines. */
export interface SweepKernels {
  precision: Precision;
  src: Lines;
  dst: Lines;
  width: number;
  /** What each line adds to the twiddle index. */
  turn: number;
  /** Whether stores may bypass the cache, where a unit's destination starts on a cache line. */
  streaming: boolean;
  /** The program for a unit of `lines` lines at these strides. */
  compile: (lines: number, src: Strides, dst: Strides, streaming: boolean) => Program;
  /** The same in three phases, for scatter-gather memory. */
  phases?: (lines: number) => Phases;
}

/** Gathers and scatters move `count` points of each line, from `first` on. Their address is that of point `first`. */
export interface Phases {
  gather: (first: number, count: number, src: Strides) => Program;
  transform: Program;
  scatter: (first: number, count: number, dst: Strides, streaming: boolean) => Program;
}

/** Transforms `lines` neighbouring lines. Offsets are in bytes, and `index` is the first line's twiddle index. */
export type LineRunner = (dstAt: number, srcAt: number, index: number, lines: number) => void;

export interface CompiledSweep {
  /** Only the native back end takes a sink, or scatter-gather memory, which needs a sweep with phases. */
  bind: (dst: Memory, src: Memory, sink?: SweepSink) => LineRunner;
  /** For a single contiguous line: its whole run, at the least cost a call. */
  bindLine: (dst: Memory, src: Memory) => () => void;
}

/** Contiguous bytes of a memory. */
export interface ByteRange {
  memory: Memory;
  offset: number;
  bytes: number;
}

export interface Backend {
  readonly vectorBytes: number;
  /** Whether a multiply-add is one instruction. */
  readonly hasFma: boolean;
  /** A longer contiguous line is quicker as two sweeps of short ones. */
  readonly longestRowBytes: number;
  /** Copies a box of about a patch's size or less on this thread. The two sides must not overlap. */
  copy: (dst: Memory, src: Memory, patch: Box, itemBytes: number, streaming?: boolean) => void;
  fft: (sweep: SweepKernels) => CompiledSweep;
  /** Where kernels reach the memory in place, if they do. */
  addressIn: (memory: Memory) => number | undefined;
  /** Runs kernels on a few short ranges. `work` gets an address for each, and must write all of `writes`. */
  reach: (writes: ByteRange[], reads: ByteRange[], work: (writes: number[], reads: number[]) => void) => void;
}
