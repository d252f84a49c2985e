// A plan of a loop: all that can be worked out from the layouts of its operands. It holds none of their memory.
import type { Exchange } from '../../../src/comm/exchange/types.js';
import type { Accumulated, Group, LogPart, LoopElement, Signature } from '../../../src/compiler/loops/element.js';
import type { Inspector } from '../../../src/compiler/loops/inspector.js';
import type { Device, LoopProgram } from '../../../src/device/device.js';
import type { Results } from '../../../src/device/loop-results.js';
import type { Tiles } from '../../../src/device/tiles.js';
import type { Element } from '../../../src/memory/items.js';
import type { Layout } from '../../layout/layout.js';
import type { Geometry } from '../../layout/sections.js';
import type { Extent } from './hulls.js';

/** An array's own memory, or else a buffer of `length` numbers. */
export interface MemorySpec {
  element: Element;
  array?: number;
  length: number;
  /** Whether other ranks write to it. */
  shared?: boolean;
  /** Whether each of several threads needs a copy. */
  inCopies?: boolean;
  /** What it holds in every run. */
  content?: number[];
}

/** Memories are named by their places in the plan's list. */
export interface Transfer {
  exchange: Exchange;
  dst: number;
  src: number;
}

/** An operand where this rank can address its part: in place, or in a copy. */
export interface Settled extends Geometry {
  layout: Layout;
  memory: number;
}

/** How contributions reach an array or a table. */
export interface Collection extends Accumulated {
  slot: number;
  target: Settled;
  /** What this rank's kernel adds to, if it does so directly. */
  partial?: number;
  /** For a spread target: `sources` layers, each like this rank's part, which are folded in order. */
  layers?: { memory: number; sources: number; layout: Layout; gathering?: Transfer };
  /** Returns a copy to the target. */
  back?: Transfer;
}

/** The memories through which batches reach one spread array. */
export interface Log {
  slot: number;
  parts: Partial<Record<LogPart, number>>;
  /** Where its two counts lie among the batch's counters. */
  counts: number;
  source?: Settled;
}

/** What moves a group's copy, or for what is accumulated, gathers it into so many layers. */
export interface Connection {
  transfer: Transfer;
  sources: number;
}

/** A group whose needs along one axis come from data. */
export interface Marking {
  group: Group;
  marks: number;
  /** The indices that one mark stands for, and all of the axis. */
  granule: number;
  extent: number;
  /** Whether a rank may copy these ranges. */
  fits: (rank: number, ranges: Extent[]) => boolean;
  connect: (rangesOf: (rank: number) => Extent[]) => Connection;
}

/** What `explain` says of an access. */
export interface Note {
  travels: boolean;
  text: string;
}

export interface LoopPlan {
  element: LoopElement;
  signature: Signature;
  device: Device;
  program: LoopProgram;
  shapes: number[][];
  /** The slots that it assigns or accumulates into. */
  written: number[];
  tiles: Tiles;
  /** Whether this rank's contributions count, which those of a replica do not. */
  counts: boolean;
  /** The loop's owners, if several ranks compute the same elements of an array that each of them holds. */
  replicas?: Layout;
  memories: MemorySpec[];
  /** The memory of each array and each table, by slot. */
  homes: number[];
  settings: number;
  /** The settings that no call changes. */
  fixedSettings: number[];
  /** One element of each operand that is read past its ends. */
  beyond: { slot: number; axis: number; memory: number }[];
  results: Results;
  /** The progress of a batch, and then the counts of each log. */
  counters: number;
  logs: Log[];
  halt?: number;
  markings: Marking[];
  /** Absent if there are no markings, or if they take all granules. */
  inspector?: Omit<Inspector, 'element'> & { program: LoopProgram };
  /** The bytes of work in this rank's share, for deciding on threads. */
  workBytes: number;
  /** How each access is served, by its place in the body. */
  notes: [at: number, note: () => Note][];
  /** These must have arrived before anything is written, and `meanwhile` before the late units. */
  before: Transfer[];
  meanwhile: Transfer[];
  after: Transfer[];
  collections: Collection[];
}
