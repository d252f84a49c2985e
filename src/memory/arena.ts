// Memory that the job's other ranks on this host can reach. A rank keeps all of it in one sparse file in memory, which
// each of them maps once, so a segment is known by its offset and costs no descriptor. The file has no path, and goes
// when the last process that maps it does, however that ends.
import { randomBytes } from 'node:crypto';
import { addon, type Mapping } from '../support/addon.js';
import { roundUp } from '../support/integers.js';
import { whenCollected } from './collected.js';
import { FreeList } from './free-list.js';
import { addressOf, memoryAt, stretchOf, type Memory } from './memory.js';
import { collectGarbage, collectionHooks } from './pressure.js';
import { account, HEADER_BYTES, HUGE_PAGE_BYTES, nextStagger, returnPages } from './segment.js';

/** Each segment takes a few of a process's 65,530 mappings. Further ones are private. */
const MAX_SEGMENTS = 12_000;
/** A full arena collects garbage again after this many requests. */
const REQUESTS_A_COLLECTION = 1000;
/** How long it waits for other ranks to let go of one more of the segments that this rank has. */
const RELEASE_MILLISECONDS = 100;
const MAX_GROWABLE_BYTES = 2 ** 32;

const calls = (): Mapping => addon()?.mapping as Mapping;

/**
 * A buffer whose own pages are replaced by mapped ones. V8 gives a growable buffer pages of its own, and unmaps them in
 * the end, where an ordinary one could go back to malloc's heap. None of over 4 GiB does that.
 */
export function bufferOver(address: number, byteLength: number, alignment = calls().pageBytes): Memory | undefined {
  const bytes = byteLength + alignment;
  const Growable = SharedArrayBuffer as new (bytes: number, options?: object) => SharedArrayBuffer;
  let buffer: SharedArrayBuffer;
  try {
    buffer = new Growable(bytes, bytes < MAX_GROWABLE_BYTES ? { maxByteLength: bytes } : undefined);
  } catch {
    return undefined;
  }
  const start = addressOf({ buffer, byteOffset: 0, byteLength });
  const byteOffset = roundUp(start, alignment) - start;
  return calls().alias(address, start + byteOffset, byteLength) < 0 ? undefined : { buffer, byteOffset, byteLength };
}

/** A segment's place in the arena. It returns once neither its buffer nor another rank can reach it. */
interface Slot {
  arena: Arena;
  offset: number;
  bytes: number;
  /** Where it starts in its buffer. */
  byteOffset: number;
  /** Its place among the arena's `holds`. */
  number: number;
  /** How much of it has been given its pages. */
  readyBytes: number;
}

const slots = new WeakMap<ArrayBufferLike, Slot>();
/** The arena of each table of holds. */
const holders = new WeakMap<ArrayBufferLike, Arena>();
let current: Arena | undefined;
collectionHooks.add(() => current?.reclaim());

/** Made apart from the buffer, which it must not keep alive. */
const retirer = (slot: Slot) => (): void => slot.arena.retire(slot);

export class Arena {
  private readonly free: FreeList;
  /** For each segment, the windows through which other ranks may still reach it. The progress thread counts them down. */
  readonly holds = new Int32Array(new SharedArrayBuffer(4 * MAX_SEGMENTS));
  private readonly freeNumbers = Array.from(this.holds.keys());
  /** Segments whose buffers are gone, and that other ranks may still reach. */
  private readonly retired = new Map<number, Slot>();
  private requests = 0;
  private hasWarned = false;
  private closed = false;

  private constructor(
    readonly name: string,
    readonly fd: number,
    readonly address: number,
    readonly bytes: number,
  ) {
    this.free = new FreeList(bytes);
    holders.set(this.holds.buffer, this);
  }

  /** Nothing, where the system has no such memory. The caller closes `fd`. */
  static create(bytes: number): Arena | undefined {
    const name = `panarray-${randomBytes(16).toString('hex')}`;
    const fd = addon()?.mapping?.createFile(bytes, name) ?? -1;
    if (fd < 0) return undefined;
    const address = calls().mapFile(fd, bytes);
    return address < 0 ? void addon()?.mapping?.closeFile(fd) : new Arena(name, fd, address, bytes);
  }

  allocate(byteLength: number): { memory: Memory; holds: Int32Array } | undefined {
    const alignment = byteLength >= HUGE_PAGE_BYTES ? HUGE_PAGE_BYTES : calls().pageBytes;
    const before = HEADER_BYTES + nextStagger(byteLength);
    const bytes = roundUp(before + byteLength, alignment);
    const offset = this.findRoom(bytes, alignment);
    if (offset === undefined) return undefined;
    account(byteLength);
    const mapped = bufferOver(this.address + offset, bytes, alignment);
    if (!mapped) return void this.free.give(offset, bytes);
    const { buffer } = mapped;
    const slot = {
      arena: this,
      offset,
      bytes,
      byteOffset: mapped.byteOffset,
      number: this.freeNumbers.pop() as number,
      readyBytes: 0,
    };
    slots.set(buffer, slot);
    whenCollected(buffer, retirer(slot));
    const memory = { buffer, byteOffset: mapped.byteOffset + before, byteLength };
    return { memory, holds: this.holds.subarray(slot.number, slot.number + 1) };
  }

  private findRoom(bytes: number, alignment: number): number | undefined {
    const take = (): number | undefined => (this.freeNumbers.length ? this.free.take(bytes, alignment) : undefined);
    let offset = take();
    if (++this.requests < REQUESTS_A_COLLECTION || offset !== undefined) return offset ?? (this.reclaim(), take());
    this.requests = 0;
    collectGarbage();
    const deadline = performance.now() + RELEASE_MILLISECONDS;
    while ((offset = take()) === undefined && this.retired.size > 0 && performance.now() < deadline) {
      Atomics.wait(this.holds, 0, this.holds[0], 1);
      this.reclaim();
    }
    if (offset === undefined && !this.hasWarned) {
      this.hasWarned = true;
      console.error(
        `panarray: warning: this rank's shared memory is full, at ${MAX_SEGMENTS - this.freeNumbers.length} arrays. Until some are freed on all ranks, new ones travel by socket, which is slower.`,
      );
    }
    return offset;
  }

  retire(slot: Slot): void {
    this.retired.set(slot.number, slot);
    this.reclaim([slot.number]);
  }

  /** Frees those of the retired segments that no other rank can reach. */
  reclaim(numbers: Iterable<number> = this.retired.keys()): void {
    for (const number of numbers) {
      const slot = this.retired.get(number);
      if (!slot || Atomics.load(this.holds, number) > 0) continue;
      this.retired.delete(number);
      returnPages(memoryAt(this.address + slot.offset, slot.bytes));
      this.free.give(slot.offset, slot.bytes);
      this.freeNumbers.push(number);
      this.unmapIfUnused();
    }
  }

  /** Makes this the arena that shared memory is allocated in. */
  open(): void {
    current = this as Arena;
  }

  /** Its segments stay whole for as long as this process holds them. */
  close(): void {
    if (current === this) current = undefined;
    this.closed = true;
    this.unmapIfUnused();
  }

  private unmapIfUnused(): void {
    if (this.closed && this.freeNumbers.length === MAX_SEGMENTS) calls().unmap(this.address, this.bytes);
  }
}

export const openArena = (): Arena | undefined => current;

function slotOf({ buffer }: Memory): Slot | undefined {
  const slot = slots.get(buffer);
  return slot?.arena === current ? slot : undefined;
}

/** Where other ranks find the memory in this rank's arena, or −1 if they do not. */
export function arenaOffsetOf(memory: Memory): number {
  const slot = slotOf(memory);
  if (!slot) return -1;
  const start = memory.byteOffset - slot.byteOffset;
  return start >= 0 && start + memory.byteLength <= slot.bytes ? slot.offset + start : -1;
}

/** Says that a hold has been counted down. */
export function releaseHold(hold?: Int32Array): void {
  if (hold) holders.get(hold.buffer)?.reclaim([hold.byteOffset / hold.BYTES_PER_ELEMENT]);
}

/** Says that the first `bytes` are about to be written or swept. Until then, a segment's pages cost nothing. */
export function expectUse(memory: Memory, bytes: number): void {
  const slot = slotOf(memory);
  if (!slot) return;
  const isHuge = slot.bytes > HUGE_PAGE_BYTES;
  const grain = isHuge ? HUGE_PAGE_BYTES : calls().pageBytes;
  const end = Math.min(slot.bytes, grain * Math.round((memory.byteOffset - slot.byteOffset + bytes) / grain));
  if (end <= slot.readyBytes) return;
  const address = addressOf({ ...stretchOf(memory), byteOffset: slot.byteOffset + slot.readyBytes });
  if (!isHuge || calls().collapse(address, end - slot.readyBytes) < 0) calls().populate(address, end - slot.readyBytes);
  slot.readyBytes = end;
}
