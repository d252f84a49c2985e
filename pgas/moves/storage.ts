// An array's memory on this rank, and its life: ordering its collectives, and letting go of it.
import type { Membership } from '../../src/comm/call.js';
import type { Communicator } from '../../src/comm/communicator.js';
import { profile } from '../../src/comm/profile.js';
import type { Device } from '../../src/device/device.js';
import { deviceOf, HOST } from '../../src/device/devices.js';
import { allocate, expectReuse } from '../../src/memory/allocator.js';
import { arenaOffsetOf } from '../../src/memory/arena.js';
import { whenCollected } from '../../src/memory/collected.js';
import { addressOf, isOnHost, type Memory, overlap, stretchOf } from '../../src/memory/memory.js';
import { checkFree, COLLECT_BYTES, expectGarbage } from '../../src/memory/pressure.js';
import type { Disposal, Segment } from '../../src/memory/segment.js';
import { FIELD, statusBlock } from '../../src/memory/status-block.js';
import { ArgumentError, DeviceError, FreedError, ShapeError } from '../../src/support/errors.js';
import { formatBytes } from '../../src/support/format.js';
import { hashText } from '../../src/support/hash.js';
import { sum } from '../../src/support/lists.js';
import { hashInSlab, nameInSlab, WindowHeader } from '../../src/transport/index.js';
import type { FillMark } from '../../src/transport/transport.js';
import { ITEMS } from '../layout/dtypes.js';
import type { Layout } from '../layout/layout.js';
import type { Place } from '../layout/place.js';
import { Dependencies } from './dependencies.js';
import { lookForDropped, noteCreated, noteFreed, returnSoon } from './dropped.js';
import type { Prologue } from './queue.js';
import { WriteLog } from './writes.js';

/** From this size on, memory has room to spare, so that it can hold the array under another distribution. */
const ROOMY_BYTES = 2 ** 20;
/** The longest typed array of Node 20. */
export const MAX_NUMBERS = 2 ** 32;

/** What an array is laid over: as much as the largest part on every rank, and an eighth more. Untouched pages are free. */
export function capacityBytes(layout: Layout): number {
  const bytes = layout.largestPart * layout.itemBytes;
  return bytes < ROOMY_BYTES ? bytes : 64 * Math.ceil((bytes * 1.125) / 64);
}

function checkAddressable(layout: Layout): void {
  if (layout.largestPart * ITEMS[layout.dtype].parts <= MAX_NUMBERS) return;
  throw new ShapeError(
    `A rank's part of ${layout.text} has over 2^32 numbers, the most that a typed array holds. Spread it over more ranks.`,
  );
}

function liesInSharedBuffer({ buffer, byteOffset, byteLength }: Memory): boolean {
  const whole = [byteOffset, byteLength].every((bytes) => Number.isInteger(bytes) && bytes >= 0);
  return buffer instanceof SharedArrayBuffer && whole && byteOffset + byteLength <= buffer.byteLength;
}

export function checkGiven(layout: Layout, memory: Memory): void {
  if (liesInSharedBuffer(memory) && memory.byteLength >= layout.ownBytes && memory.byteOffset % 8 === 0) return;
  throw new ArgumentError(
    `This rank's part of ${layout.text} needs ${formatBytes(layout.ownBytes)} of a SharedArrayBuffer, at a multiple of 8 bytes. The memory given is not that.`,
  );
}

/** Memory that a team's moves may write. */
export const allocateAmong = ({ size }: Membership, bytes: number, device = HOST, zeroed = true): Segment =>
  device.allocate(bytes, { shared: size > 1, zeroed });

/** The memory of a new array. */
export function allocateFor(team: Communicator, layout: Layout, device: Device, zeroed = true): Segment {
  lookForDropped();
  return allocateInStatement(team, layout, device, zeroed);
}

/** The same for a statement, which has looked for dropped arrays at its start. */
export function allocateInStatement(team: Communicator, layout: Layout, device: Device, zeroed: boolean): Segment {
  const { runtime } = team;
  const { topology, rank } = runtime;
  runtime.check();
  checkAddressable(layout);
  // Every rank asks for the same, so that all refuse alike.
  if (!device.commitsLazily)
    return device.allocate(layout.largestPart * layout.itemBytes, {
      zeroed,
      purpose: `A rank's part of ${layout.text}`,
    });
  if (layout.largestPart * layout.itemBytes * layout.members.length >= COLLECT_BYTES) {
    const here = layout.members.flatMap((member, r) =>
      topology.hostOf(member) === topology.hostOf(rank) ? [layout.part(r).elements] : [],
    );
    checkFree(`This host's share of the array ${layout.text}`, sum(here) * layout.itemBytes);
  }
  noteCreated(capacityBytes(layout), team.size > 1);
  return allocateAmong(team, capacityBytes(layout), device, zeroed);
}

/** Ends this rank's use of an array that other ranks can reach. */
function leave(team: Communicator, window: string, fate: Disposal): void {
  const { remote, runtime } = team.job;
  const tell = (): void => runtime.endpoint?.windows.leave(window, fate);
  if (remote.busy) remote.complete().then(tell, () => {});
  else if (fate === 'pooled') team.noteFreed(window);
  else tell();
}

/** What the arrays over one buffer have in common. */
interface Usage {
  /** The one-sided writes that this rank has made to any rank's part. */
  writes: number;
  /** The calls of any kind that this rank has begun which write it. */
  log: WriteLog;
  /** The last survey of an expression that has met it, and its number there. */
  visit: number;
  family: number;
  /** The arrays that were given this memory, and are not freed. */
  borrowers: number;
  /** Whether the user has been given the memory, and so may hold it beyond the array's end. */
  shown: boolean;
}

const usages = new WeakMap<ArrayBufferLike, Usage>();

/** For each slab, the arrays in it whose memory the user has been given. */
const shownInSlabs = new WeakMap<ArrayBufferLike, [Memory, Usage][]>();

const newUsage = (): Usage => ({ writes: 0, log: new WriteLog(), visit: 0, family: 0, borrowers: 0, shown: false });

function usageOf(memory: Memory): Usage {
  const { buffer } = memory;
  const inSlab = shownInSlabs.get(buffer)?.find(([shown]) => overlap(shown, memory));
  if (inSlab) return inSlab[1];
  if (!usages.has(buffer)) usages.set(buffer, newUsage());
  return usages.get(buffer) as Usage;
}

export interface NeighbourPart {
  memory: Memory;
  /** How many collectives on the array its rank is known to have finished. */
  version: number;
  /** The last of this rank's fills that its rank is known to have made too. */
  fill?: FillMark;
}

/** The arrays that the rank's status counts for one segment. */
class Tally {
  arrays = 0;
  private bytes = 0;

  add(arrays: number, bytes: number): void {
    this.arrays += arrays;
    this.bytes += bytes;
    statusBlock.numbers[FIELD.arrays] += arrays;
    statusBlock.numbers[FIELD.arrayBytes] += bytes;
  }

  clear(): void {
    this.add(-this.arrays, -this.bytes);
  }
}

/** Made apart from the array, which it must not keep alive. */
const cleanerOf =
  (tally: Tally, team: Communicator, window: string | undefined, segment: Segment, usage: Usage) => (): void => {
    tally.clear();
    returnSoon(segment.byteLength, () => {
      const isUnused = isOnHost(segment) && usage.borrowers === 0 && !usage.shown && !team.job.remote.busy;
      if (isUnused) expectReuse(2 * segment.byteLength);
      if (window) leave(team, window, isUnused ? segment.releaseHeld() : 'dropped');
      else if (isUnused) segment.release();
    });
  };

export class Storage {
  /** How many of the writes were made before the array's last collective. */
  writesMet = 0;
  /** Set on the spectrum of a real transform: the axis that has no negative wavenumbers. */
  halfAxis?: number;
  /** The last survey of an expression that has met it, and its number there. */
  visit = 0;
  number = 0;
  /** How many collectives on the array this rank has finished. */
  version = 0;
  /** Where other ranks of this host keep their parts. Null while that is being asked, and where it is out of reach. */
  neighbours?: { epoch: number; parts: Map<number, NeighbourPart | null> };
  readonly calls = new Dependencies();
  /** The burst of code in which a collective on it last ended before it returned. */
  endedIn = 0;
  /** The array in whose queue the calls on this one wait: itself, unless it is a second array over that one's memory. */
  queued: Storage = this;
  /** How many bodies of the user's own collectives on the array are running. */
  openBodies = 0;
  /** The last update of this rank's own part that its progress thread has yet to make. */
  ownUpdates?: Promise<void>;
  lastFill?: FillMark;
  /** What computes the array, if that is left to the first collective on it. */
  prologue?: Prologue;
  nameHash = 0;
  /** Whether other ranks can reach the memory. */
  exposed = false;
  /** Where the memory starts on the host, and for the other ranks of this host, which cannot reach it at −1. */
  address = 0;
  arenaOffset = -1;
  /** Its layout as the executor reads it, and whether it has been given its pages. */
  packedLayout?: { hash: number; elements: number; isBindable: boolean; address: number };
  hasPages = false;
  private knownName?: string;
  private held?: Memory;
  private header?: WindowHeader;
  private gone?: string;
  private tally?: Tally;
  private stopWatching?: () => void;
  /** An array has a segment or lies in a slab, unless it lies over memory that its maker owns. */
  private own?: Segment;
  private slab?: Storage;
  /** Set on a slab that gets no more arrays. */
  private isClosed = false;

  private constructor(
    readonly team: Communicator,
    readonly layout: Layout,
    memory: Memory,
    readonly device: Device,
    readonly usage: Usage,
  ) {
    this.held = memory;
  }

  private static on(team: Communicator, layout: Layout, memory: Memory, usage = usageOf(memory)): Storage {
    const storage = new Storage(team, layout, stretchOf(memory), deviceOf(memory), usage);
    if (!isOnHost(memory)) return storage;
    storage.address = addressOf(memory);
    storage.arenaOffset = arenaOffsetOf(memory);
    return storage;
  }

  private static named(team: Communicator, layout: Layout, segment: Segment, name: string, isSlab: boolean): Storage {
    const storage = Storage.on(team, layout, segment);
    // The memory's earlier arrays are gone, and their log would keep their layouts.
    if (storage.usage.borrowers === 0) storage.usage.log = new WriteLog();
    storage.own = segment;
    storage.knownName = name;
    storage.nameHash = hashText(name);
    storage.exposed = team.size > 1;
    storage.tally = new Tally();
    if (!isSlab) storage.tally.add(1, segment.byteLength);
    storage.stopWatching = whenCollected(
      storage,
      cleanerOf(storage.tally, team, storage.exposed ? name : undefined, segment, storage.usage),
    );
    if (!storage.exposed) return storage;
    const versioned = isOnHost(segment) ? storage.memory : allocate(0);
    // The memory may come from another array.
    storage.header = WindowHeader.before(versioned);
    storage.header.reset();
    team.runtime.endpoint?.windows.register({
      name,
      memory: segment,
      versioned,
      item: ITEMS[layout.dtype],
      members: layout.members,
      team: team.id,
      arenaOffset: storage.arenaOffset,
      hold: segment.holds,
      isSlab,
    });
    team.job.newWindows?.set(name, layout.members);
    return storage;
  }

  /** A new array, which every rank of the team creates. Within a collective it needs a name of the call's. */
  static create(team: Communicator, layout: Layout, where: Device | Segment, name?: string): Storage {
    const segment = 'allocate' in where ? allocateFor(team, layout, where) : where;
    const place = isOnHost(segment) ? '' : ' on a GPU';
    checkAddressable(layout);
    return Storage.named(
      team,
      layout,
      segment,
      name ?? team.nameArray(layout.text + place, layout.hash + place.length),
      false,
    );
  }

  /** An array of bytes, from which small ones are carved. It lasts as long as any of those. */
  static createSlab(team: Communicator, layout: Layout): Storage {
    return Storage.named(
      team,
      layout,
      allocateInStatement(team, layout, HOST, true),
      team.nameArray('a result', layout.hash),
      true,
    );
  }

  /** A new array in a slab, behind room for its header. */
  carve(layout: Layout, offset: number, byteLength: number): Storage {
    const { buffer, byteOffset } = this.memory;
    const storage = new Storage(
      this.team,
      layout,
      { buffer, byteOffset: byteOffset + offset, byteLength },
      HOST,
      newUsage(),
    );
    storage.slab = this;
    storage.address = this.address + offset;
    this.tally?.add(1, byteLength);
    if (!this.header) return storage;
    storage.exposed = true;
    storage.arenaOffset = this.arenaOffset < 0 ? -1 : this.arenaOffset + offset;
    storage.nameHash = hashInSlab(this.nameHash, offset);
    storage.header = this.header.carve(offset, byteLength, ITEMS[layout.dtype]);
    return storage;
  }

  /** The slab ends with the last of its arrays. */
  closeSlab(): void {
    this.isClosed = true;
    if (this.tally?.arrays === 0) this.free();
  }

  /** Equal on all ranks. An array over given memory has none. */
  get name(): string | undefined {
    const { slab } = this;
    return (this.knownName ??= slab && nameInSlab(slab.name as string, this.address - slab.address));
  }

  get isBorrowed(): boolean {
    return !this.own && !this.slab;
  }

  /** Which elements of arrays that share their memory are the same is not worked out. */
  noteWrite(call: string, place?: Place): void {
    this.usage.log.note(call, this.usage.borrowers ? undefined : place);
  }

  /** A new array of the same team, on the same device. Without `zeroed`, its maker must write every element. */
  beside(layout: Layout, zeroed = true): Storage {
    return Storage.create(this.team, layout, allocateFor(this.team, layout, this.device, zeroed));
  }

  /** An array over given memory. It concerns no other rank. */
  static over(team: Communicator, layout: Layout, given: Memory, usage = usageOf(given)): Storage {
    const memory = stretchOf(given);
    team.runtime.check();
    checkAddressable(layout);
    if (isOnHost(memory)) checkGiven(layout, memory);
    usage.borrowers++;
    return Storage.on(team, layout, memory, usage);
  }

  /** The same memory as an array of another layout. The calls on both keep one order. */
  twin(layout: Layout): Storage {
    const twin = Storage.over(this.team, layout, this.memory, this.usage);
    twin.queued = this.queued;
    return twin;
  }

  /** Memory that one collective keeps to itself, as an array. */
  static temporary(team: Communicator, layout: Layout, memory: Memory): Storage {
    return Storage.on(team, layout, memory);
  }

  get isFreed(): boolean {
    return this.gone !== undefined;
  }

  /** Throws if the array may not be used any more. */
  check(call: string): void {
    if (this.gone) throw new FreedError(`${call}: the array ${this.gone}`);
  }

  checkOnHost(call: string): void {
    this.check(call);
    if (isOnHost(this.memory)) return;
    throw new DeviceError(
      `${call}: the array is on a GPU. Compute on it with forall, read it with get(), or gmove it to an array that was made with { device: 'cpu' }.`,
    );
  }

  /** Calls that began before `free()` may still use this. */
  get memory(): Memory {
    if (!this.held) this.check('memory');
    return this.held as Memory;
  }

  /** The memory, for the user. */
  show(): Memory {
    const { memory, usage, slab } = this;
    if (slab && !usage.shown) {
      slab.usage.shown = true;
      shownInSlabs.set(memory.buffer, [...(shownInSlabs.get(memory.buffer) ?? []), [memory, usage]]);
    }
    usage.shown = true;
    return memory;
  }

  get segment(): Segment | undefined {
    return this.own;
  }

  finished(writesMet: number): void {
    this.writesMet = Math.max(this.writesMet, writesMet);
    this.version++;
    if (this.header?.publishVersion(this.version))
      this.team.runtime.endpoint?.windows.advance(this.name as string, this.version);
  }

  /** Runs a `fill` or a `map` of this rank's part, and tells the one-sided calls that wait for it. */
  fill(write: () => void): void {
    const { team, lastFill, header } = this;
    this.noteWrite('fill');
    profile?.enter();
    const collectives = team.collectivesEntered;
    const count = lastFill?.collectives === collectives ? lastFill.count + 1 : 1;
    if (header) this.lastFill = { collectives, count, ordinal: team.whileFilling(write) };
    else write();
    profile?.end();
    if (this.lastFill && header?.publishFill(this.lastFill))
      team.runtime.endpoint?.windows.advance(this.name as string, this.version);
  }

  /** With `heir`, the memory lives on in another array. */
  free(heir?: string): void {
    if (this.gone) return;
    this.gone = heir
      ? `gave its memory to the result of ${heir}. Use that result.`
      : 'was freed. Call free() only after its last use.';
    this.stopWatching?.();
    if (this.own) noteFreed(this.own.byteLength);
    this.tally?.clear();
    const { calls } = this.queued;
    if (calls.blocks(true)) void Promise.all(calls.list(true)).then(() => this.letGo(!heir));
    else this.letGo(!heir);
  }

  /** Where one-sided calls are under way, the progress thread may still be writing the memory. */
  private releaseAlone(): void {
    const {
      own,
      team: { job },
    } = this;
    if (own && job.remote.busy)
      job.remote.complete().then(
        () => own.release(),
        () => {},
      );
    else own?.release();
  }

  /** Memory that is still lent, or that the user may still hold, stays whole, until a collection finds it unused. */
  private letGo(unused: boolean): void {
    if (this.slab) return this.leaveSlab(this.slab);
    if (!this.own) this.usage.borrowers--;
    const discard = unused && this.usage.borrowers === 0 && !this.usage.shown;
    if (unused && !discard && this.own) expectGarbage(this.own.byteLength);
    if (this.exposed) leave(this.team, this.name as string, discard && this.own ? this.own.releaseHeld() : 'dropped');
    else if (discard) this.releaseAlone();
    this.held = this.header = this.own = undefined;
  }

  private leaveSlab(slab: Storage): void {
    // Whatever has borrowed the memory goes on using it.
    slab.usage.shown ||= this.usage.borrowers > 0;
    slab.tally?.add(-1, -this.memory.byteLength);
    if (slab.isClosed) slab.closeSlab();
    this.held = this.header = this.slab = undefined;
  }
}
