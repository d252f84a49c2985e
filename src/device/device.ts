// What the rest of the library knows of a device. `cpu/` and `opencl/` implement it, and `devices.ts` chooses. Begin here.
import { TUNING } from '../abi/plans.js';
import type { LogPart, LoopElement } from '../compiler/loops/element.js';
import type { Box } from '../memory/box.js';
import type { Item } from '../memory/items.js';
import type { DeviceName, Memory } from '../memory/memory.js';
import type { Allocation, Segment } from '../memory/segment.js';
import type { AxisPlan } from './fft/spec.js';
import type { StageSpec } from './fft/stage.js';
import type { LoopMemories, LoopMemory } from './loop-memories.js';
import type { Results } from './loop-results.js';
import type { Matrix } from './matrix.js';
import type { TileTable } from './tiles.js';
import type { Update } from './updates.js';

/** Less work than this would have to be repeated thousands of times to repay a compilation. */
export const LEAST_COMPILED_ELEMENTS = TUNING.leastCompiled;

/** How a loop is to be run. */
export interface LoopMode {
  /** A rank's share of its elements. Ranks give the same number, so that they choose the same renderer. */
  elements: number;
  /** What its scratch vectors take for one element. */
  scratchBytes?: number;
  /** Whether a C compiler may be started for it. */
  mayCompile: boolean;
  /** The axis to take several elements of at once. If it is absent, that and the order of sums may differ between tiles. */
  axis?: number;
  /** Whether its operands are too large for the cache. */
  streaming: boolean;
  /** Whether an argument that is only written may be the memory of one that is read. */
  overwrites?: boolean;
}

/** One run of a loop. Memories are named by their places in `memories`. */
export interface Launch {
  tiles: TileTable;
  memories: LoopMemories;
  settings: number;
  results: Results;
  /** If above 0, the units are divided into this many series. Each is run in order, on its own copy of scattered sums
   * and scratch vectors. */
  copies: number;
  /** Whether other threads may help. All memories must then be shared ones. */
  threaded: boolean;
  /** Set for a loop that runs in batches. */
  batch?: { counters: number; logs: Partial<Record<LogPart, number>>[] };
}

export interface LoopProgram {
  /** How many elements of one series of units may run at the same time. */
  readonly seats: number;
  /** Set if the executor can run it by itself. It lasts as long as this object does. */
  readonly native?: { kind: 'function' | 'program'; address: number };
  /** Runs all units of a table on the host's memories. Only the processor has it. */
  readonly onHost?: (table: TileTable, memories: LoopMemory[], threaded: boolean) => void;
  /** Each unit combines its fault and its totals into its row of the results. */
  run: (launch: Launch, firstUnit: number, endUnit: number) => void;
}

/** Host memory that an exchange's piece passes through, and memory of the device that the piece is packed in. */
export interface StagingBuffer {
  readonly packed: Memory;
  /** These copy the first `bytes` while kernels go on. `download` first waits for the kernels so far. */
  download: (bytes: number) => Promise<void>;
  upload: (bytes: number) => Promise<void>;
  /** Resolves once the kernels so far have finished with the buffer. */
  idle: () => Promise<void>;
}

/** A device's memory as another thread is given it. It survives a structured clone. */
export interface Lent {
  memory: Memory;
  context?: object;
}

/** Calls take effect in order. On the processor they have done so when they return, and elsewhere after `wait`. */
export interface Device {
  readonly name: DeviceName;
  /** Whether its memory is the host's. Only this folder asks. */
  readonly isHost: boolean;
  /** Whether its work is cut into units, bands and tiles, for this rank's threads and their caches. Otherwise it takes each loop or pass whole. */
  readonly worksInUnits: boolean;
  /** Whether memory costs nothing until it is written, and then comes from the machine's own. */
  readonly commitsLazily: boolean;
  /** What does its work, for reports. */
  title: () => string;
  allocate: (bytes: number, allocation?: Allocation) => Segment;
  /** One side at least is this device's, and the other may be the host's. The two must not overlap. */
  copy: (dst: Memory, src: Memory, box: Box, itemBytes: number, streaming?: boolean) => void;
  /** Combines a box into this device's memory. The source may be the host's. */
  update: (dst: Memory, src: Memory, box: Box, item: Item, update: Update) => void;
  /**
   * Updates the elements at byte `offsets` from the host's packed `values`, in order, and leaves what they held before in
   * `old`. With `alone`, no other thread updates the memory.
   */
  updateListed: (
    memory: Memory,
    item: Item,
    update: Update,
    offsets: Float64Array,
    values: Memory,
    old?: Memory,
    alone?: boolean,
  ) => void;
  compile: (element: LoopElement, mode: LoopMode) => LoopProgram;
  /** c += alpha·a·b */
  multiplyAdd: (c: Matrix, a: Matrix, b: Matrix, alpha: readonly number[]) => void;
  planStage: (spec: StageSpec) => AxisPlan;
  wait: () => void;
  stagingBuffer: (host: Memory) => StagingBuffer;
  /** Keeps memory for another thread. That thread calls `borrow` before it uses the memory, and `giveBack` afterwards. */
  lend: (memory: Memory) => Lent;
  borrow: (lent: Lent) => void;
  giveBack: (memory: Memory, discard: boolean) => void;
}

/** As much of a device as loops need. */
export type LoopDevice = Pick<Device, 'isHost' | 'worksInUnits' | 'allocate' | 'copy' | 'compile'>;
