// The host's allocator. It takes pages from the pool, from the arena or from the system, in that order. Begin with memory.ts
// and segment.ts, which say what it hands out.
import { chargeBytes } from '../support/cache.js';
import { MemoryError } from '../support/errors.js';
import { formatBytes } from '../support/format.js';
import { roundUp } from '../support/integers.js';
import { freeBytes } from '../support/machine.js';
import { openArena, type Arena } from './arena.js';
import { addressOf, type Memory } from './memory.js';
import { Pool, type Block } from './pool.js';
import { COLLECT_BYTES, collectGarbage, collectionHooks, easePressure } from './pressure.js';
import {
  account,
  askForHugePages,
  canReturnPages,
  HEADER_BYTES,
  nextStagger,
  returnPages,
  type Allocation,
  type Disposal,
  type Segment,
} from './segment.js';

const POOL_BYTES = 2 ** 25;
const MAX_EXTRA_BYTES = 2 ** 30;
const REUSE_MILLISECONDS = 10_000;
const LINE_BYTES = 64;
const ZEROS = new Uint8Array(4096);

/** Pages in the pool, or under a segment. */
class Pages implements Block {
  readonly byteLength: number;

  /** `kind` is the arena that they lie in, if any. */
  constructor(
    readonly memory: Memory,
    readonly kind: Arena | undefined,
    readonly holds: Int32Array,
  ) {
    this.byteLength = memory.byteLength;
  }

  isBusy(): boolean {
    return Atomics.load(this.holds, 0) > 0;
  }

  /** Pages that others can still reach stay whole, until a collection finds them unused. */
  destroy(): void {
    if (this.isBusy()) return;
    returnPages(this.memory);
    forget(this.byteLength);
  }
}

let extraBytes = 0;
let shrinking: NodeJS.Timeout | undefined;
const pool = new Pool<Pages>(() => POOL_BYTES + extraBytes);

/** Lets the pool keep so much more for some seconds, since a program that has just needed it is likely to again. */
export function expectReuse(bytes: number): void {
  if (bytes <= POOL_BYTES / 2) return;
  extraBytes = Math.max(extraBytes, Math.min(2 * bytes, MAX_EXTRA_BYTES));
  shrinking = shrinking?.refresh() ?? setTimeout(() => ((extraBytes = 0), pool.clear()), REUSE_MILLISECONDS).unref();
}

collectionHooks.add(() => extraBytes && freeBytes() < MAX_EXTRA_BYTES && pool.clear());

function forget(byteLength: number): void {
  if (canReturnPages()) easePressure(byteLength);
  else if (byteLength >= COLLECT_BYTES) setImmediate(collectGarbage);
}

function privatePages(byteLength: number): Pages {
  account(byteLength);
  const before = HEADER_BYTES + nextStagger(byteLength);
  let buffer: SharedArrayBuffer;
  try {
    buffer = new SharedArrayBuffer(2 * LINE_BYTES + before + byteLength);
  } catch (cause) {
    throw new MemoryError(
      `The system refused ${formatBytes(byteLength)} of memory. Use a smaller size or more hosts.`,
      { cause },
    );
  }
  const start = addressOf({ buffer, byteOffset: 0, byteLength });
  const byteOffset = roundUp(start + 1, LINE_BYTES) + before - start;
  const memory = { buffer, byteOffset, byteLength };
  askForHugePages(memory);
  return new Pages(memory, undefined, new Int32Array(buffer, 0, 1));
}

function pagesIn(arena: Arena | undefined, byteLength: number): Pages {
  const found = arena?.allocate(byteLength);
  return found ? new Pages(found.memory, arena, found.holds) : privatePages(byteLength);
}

class HostSegment implements Segment {
  readonly buffer: ArrayBufferLike;
  readonly byteOffset: number;
  readonly byteLength: number;
  readonly holds: Int32Array;

  constructor(private pages: Pages | undefined) {
    const { memory, holds } = pages as Pages;
    ({ buffer: this.buffer, byteOffset: this.byteOffset, byteLength: this.byteLength } = memory);
    this.holds = holds;
  }

  release(): void {
    if (this.pages) pool.give(this.pages);
    this.pages = undefined;
  }

  releaseHeld(): Disposal {
    if (pool.admits(this.byteLength)) return (this.release(), 'pooled');
    this.pages = undefined;
    forget(this.byteLength);
    return 'discarded';
  }
}

/** Memory that every thread can use, aligned to a cache line. New pages cost nothing until they are written. */
export function allocate(byteLength: number, { shared, zeroed = true }: Allocation = {}): Segment {
  const arena = shared ? openArena() : undefined;
  const pages = pool.take(arena, byteLength);
  if (!pages) return new HostSegment(pagesIn(arena, byteLength));
  const { buffer, byteOffset } = pages.memory;
  chargeBytes(byteLength);
  // A pattern is filled in by memcpy, where a number goes into shared memory byte by byte.
  Buffer.from(buffer, byteOffset - HEADER_BYTES, HEADER_BYTES + (zeroed ? byteLength : 0)).fill(ZEROS);
  return new HostSegment(pages);
}

export const isPooled = (byteLength: number, shared: boolean): boolean =>
  pool.has(shared ? openArena() : undefined, byteLength);

export const emptyPool = (): void => pool.clear();
