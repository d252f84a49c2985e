// Memory on the GPU.
import { whenCollected } from '../../memory/collected.js';
import { addressOf, type DriverMemory, type Memory } from '../../memory/memory.js';
import { Pool, type Block } from '../../memory/pool.js';
import { collectGarbage, easePressure } from '../../memory/pressure.js';
import { account, type Allocation, type Disposal, type Segment } from '../../memory/segment.js';
import { MemoryError } from '../../support/errors.js';
import { formatBytes } from '../../support/format.js';
import { roundUp } from '../../support/integers.js';
import { titleOf } from './choice.js';
import { command, gpu, handleOf, lost, transfer } from './context.js';
import { call, create, DriverError, statusOf } from './driver.js';

const READ_WRITE = 1;
const USE_HOST_POINTER = 8;
const MAP_BOTH_WAYS = 3;
const ZEROS = new Int32Array(4);
/** The pool takes at most this much of a rank's share of the GPU. */
const POOLED_SHARE = 1 / 8;

const shareBytes = (): number => Math.floor(gpu().facts.bytes / gpu().sharers);
const pool = new Pool<DriverBuffer>(() => POOLED_SHARE * shareBytes());
let heldBytes = 0;

/** Made apart from the buffer, which it must not keep alive. The driver keeps it for as long as a kernel or another thread needs it. */
const releaser = (handle: number, bytes: number) => (): void => {
  heldBytes -= bytes;
  statusOf('clReleaseMemObject', handle);
};

class DriverBuffer implements Block {
  readonly kind = 'gpu';
  private readonly stopWatching: () => void;

  constructor(
    readonly handle: number,
    readonly byteLength: number,
  ) {
    heldBytes += byteLength;
    this.stopWatching = whenCollected(this, releaser(handle, byteLength));
  }

  destroy(): void {
    this.stopWatching();
    releaser(this.handle, this.byteLength)();
    easePressure(this.byteLength);
  }
}

const availableBytes = (): number => Math.max(0, shareBytes() - heldBytes);

function refusal(purpose: string, bytes: number, limit: string): MemoryError {
  const available = availableBytes();
  return new MemoryError(
    `${purpose} needs ${formatBytes(bytes)} (${bytes} bytes) on ${titleOf(gpu().facts)}, but ${formatBytes(available)} (${available} bytes) is available ${limit}. Use a smaller size, or more GPUs.`,
  );
}

/** NVIDIA's drivers are reported to hang on a fill of 2 GiB or more. */
const FILL_BYTES = 2 ** 30;

function clear(handle: number, bytes: number): void {
  for (let at = 0; at < bytes; at += FILL_BYTES) {
    const count = Math.min(FILL_BYTES, bytes - at);
    call('clEnqueueFillBuffer', gpu().queues.kernels, handle, ZEROS, ZEROS.byteLength, at, count, 0, 0, 0);
  }
}

/** Drivers allocate when a buffer is first used, so it is cleared at once. Only they know how large one may be. */
function newBuffer(purpose: string, bytes: number): DriverBuffer {
  account(bytes);
  if (bytes > availableBytes()) {
    pool.clear();
    collectGarbage();
  }
  if (bytes > availableBytes()) throw refusal(purpose, bytes, 'to this rank');
  let handle = 0;
  try {
    handle = create('clCreateBuffer', gpu().context, READ_WRITE, bytes, 0);
    clear(handle, bytes);
    return new DriverBuffer(handle, bytes);
  } catch (error) {
    if (handle) statusOf('clReleaseMemObject', handle);
    if (!(error instanceof DriverError && error.isOutOfMemory)) lost(error);
    throw refusal(
      purpose,
      bytes,
      'at most, and the driver refused: it may limit one buffer, or other programs may hold some',
    );
  }
}

class GpuSegment implements Segment, DriverMemory {
  readonly buffer = new SharedArrayBuffer(0);
  readonly byteOffset = 0;
  handle: number;

  constructor(
    private readonly held: DriverBuffer,
    readonly byteLength: number,
  ) {
    this.handle = held.handle;
  }

  /** Whoever gets it next runs after the kernels so far. */
  release(): void {
    if (this.handle) pool.give(this.held);
    this.handle = 0;
  }

  releaseHeld(): Disposal {
    if (this.handle) this.held.destroy();
    this.handle = 0;
    return 'discarded';
  }
}

export function allocateOnGpu(
  byteLength: number,
  { zeroed = true, purpose = 'A workspace' }: Allocation = {},
): Segment & DriverMemory {
  const bytes = roundUp(byteLength || 1, ZEROS.byteLength);
  const kept = pool.take('gpu', bytes);
  try {
    if (kept && zeroed) clear(kept.handle, bytes);
  } catch (error) {
    lost(error);
  }
  return new GpuSegment(kept ?? newBuffer(purpose, bytes), byteLength);
}

/** Lends memory of any content to the kernels that `use` starts. */
export function withScratch<T>(bytes: number, use: (scratch: DriverMemory) => T): T {
  const scratch = allocateOnGpu(roundUp(bytes || 1, 2 ** 16), { zeroed: false });
  try {
    return use(scratch);
  } finally {
    scratch.release();
  }
}

/** A table on the GPU. */
export function upload(values: Memory): DriverMemory {
  const segment = allocateOnGpu(values.byteLength, { zeroed: false });
  transfer('up', segment, 0, values);
  return segment;
}

/** Gives another thread a hold on the memory, which it ends with `releaseHold`. */
export function holdOn(memory: DriverMemory): DriverMemory {
  const { buffer, byteOffset, byteLength } = memory;
  command('clRetainMemObject', handleOf(memory));
  return { buffer, byteOffset, byteLength, handle: memory.handle };
}

export function releaseHold(memory: DriverMemory): void {
  statusOf('clReleaseMemObject', handleOf(memory));
  memory.handle = 0;
}

const pinned: Memory[] = [];

/** Registers host memory with the driver for good, which pins it, so that the GPU can reach it by itself. */
export function pin(memory: Memory): void {
  const { context, queues } = gpu();
  pinned.push(memory);
  const handle = create('clCreateBuffer', context, READ_WRITE | USE_HOST_POINTER, memory.byteLength, addressOf(memory));
  create('clEnqueueMapBuffer', queues.down, handle, 1, MAP_BOTH_WAYS, 0, memory.byteLength, 0, 0, 0);
}
