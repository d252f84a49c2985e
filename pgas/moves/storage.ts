// An array's memory on this rank, and its life: ordering its collectives, and letting go of it.
import type { Membership } from '../../src/comm/call.js';
import type { Communicator } from '../../src/comm/communicator.js';
import type { Job } from '../../src/comm/job.js';
import type { Device } from '../../src/device/device.js';
import { deviceOf, HOST } from '../../src/device/devices.js';
import { allocate } from '../../src/memory/allocator.js';
import { arenaOffsetOf } from '../../src/memory/arena.js';
import { whenCollected } from '../../src/memory/collected.js';
import { isOnHost, type Memory, stretchOf } from '../../src/memory/memory.js';
import { checkFree, COLLECT_BYTES, expectGarbage } from '../../src/memory/pressure.js';
import type { Disposal, Segment } from '../../src/memory/segment.js';
import { statusBlock, FIELD } from '../../src/memory/status-block.js';
import { ArgumentError, DeviceError, FreedError, ShapeError } from '../../src/support/errors.js';
import { formatBytes } from '../../src/support/format.js';
import { hashText } from '../../src/support/hash.js';
import { sum } from '../../src/support/lists.js';
import { publishFill, publishVersion } from '../../src/transport/index.js';
import type { FillMark } from '../../src/transport/transport.js';
import { ITEMS } from '../layout/dtypes.js';
import type { Layout } from '../layout/layout.js';
import { Dependencies } from './dependencies.js';
import type { Prologue } from './queue.js';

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

export function allocateFor(team: Communicator, layout: Layout, device: Device, zeroed = true): Segment {
  const { runtime } = team;
  const { topology, rank } = runtime;
  runtime.check();
  checkAddressable(layout);
  // Every rank asks for the same, so that all refuse alike.
  if (!device.isHost)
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
  return allocateAmong(team, capacityBytes(layout), device, zeroed);
}

function leaveWindow(job: Job, window: string, fate: Disposal): void {
  const leave = (): void => job.runtime.endpoint?.windows.leave(window, fate);
  if (job.remote.busy) job.remote.complete().then(leave, () => {});
  else leave();
}

/** Made apart from the array, which it must not keep alive. */
const leaver = (job: Job, window: string) => (): void => leaveWindow(job, window, 'dropped');

/** What the arrays over one buffer have in common. */
interface Usage {
  /** The one-sided writes that this rank has made to any rank's part. */
  writes: number;
  /** The collectives and fills that this rank has begun which write it. */
  version: number;
  /** The arrays that were given this memory, and are not freed. */
  borrowers: number;
  /** Whether the user has been given the memory, and so may hold it beyond the array's end. */
  shown: boolean;
}

const usages = new WeakMap<ArrayBufferLike, Usage>();

function usageOf({ buffer }: Memory): Usage {
  if (!usages.has(buffer)) usages.set(buffer, { writes: 0, version: 0, borrowers: 0, shown: false });
  return usages.get(buffer) as Usage;
}

export interface NeighbourPart {
  memory: Memory;
  /** How many collectives on the array its rank is known to have finished. */
  version: number;
  /** The last of this rank's fills that its rank is known to have made too. */
  fill?: FillMark;
}

/** Counts an array in the rank's status, until the result is called. */
function countBytes(bytes: number): () => void {
  const change = (sign: number): void => {
    statusBlock.numbers[FIELD.arrays] += sign;
    statusBlock.numbers[FIELD.arrayBytes] += sign * bytes;
  };
  change(1);
  return () => change(-1);
}

/** Made apart from the array, which it must not keep alive. */
const both = (first: () => void, second?: () => void) => (): void => (first(), second?.());

export class Storage {
  readonly usage: Usage;
  /** How many of the writes were made before the array's last collective. */
  writesMet = 0;
  /** Set on the spectrum of a real transform: the axis that has no negative wavenumbers. */
  halfAxis?: number;
  /** How many expressions have been built on it. */
  expressions = 0;
  /** How many collectives on the array this rank has finished. */
  version = 0;
  /** Where other ranks of this host keep their parts. Null while that is being asked, and where it is out of reach. */
  neighbours?: { epoch: number; parts: Map<number, NeighbourPart | null> };
  readonly calls = new Dependencies();
  /** The array in whose queue the calls on this one wait: itself, unless it is a second array over that one's memory. */
  queued: Storage = this;
  /** How many bodies of the user's own collectives on the array are running. */
  openBodies = 0;
  /** The last update of this rank's own part that its progress thread has yet to make. */
  ownUpdates?: Promise<void>;
  lastFill?: FillMark;
  /** What computes the array, if that is left to the first collective on it. */
  prologue?: Prologue;
  readonly nameHash: number;
  /** Whether other ranks can reach the memory. */
  readonly exposed: boolean;
  readonly device: Device;
  private held?: Memory;
  /** What the version header stands before. */
  private versioned?: Memory;
  private gone?: string;
  private readonly stopWatching?: () => void;

  /** An array has a name and a segment, unless it lies over memory that its maker owns. */
  private constructor(
    readonly team: Communicator,
    readonly layout: Layout,
    memory: Memory,
    private own?: Segment,
    readonly name?: string,
  ) {
    this.held = stretchOf(memory);
    this.device = deviceOf(memory);
    this.usage = usageOf(memory);
    if (own) this.usage.version++;
    this.nameHash = hashText(name ?? '');
    this.exposed = name !== undefined && team.size > 1;
    if (name === undefined) return;
    const uncount = countBytes(memory.byteLength);
    const leave = this.exposed ? leaver(team.job, name) : undefined;
    const stop = whenCollected(this, both(uncount, leave));
    this.stopWatching = both(uncount, stop);
    if (!this.exposed) return;
    // The memory may come from another array.
    const versioned = (this.versioned = isOnHost(memory) ? this.held : allocate(0));
    publishVersion(versioned, 0);
    publishFill(versioned, { collectives: 0, count: 0 });
    const arenaOffset = arenaOffsetOf(memory);
    const window = {
      name,
      memory,
      versioned,
      item: ITEMS[layout.dtype],
      members: layout.members,
      team: team.id,
      arenaOffset,
      hold: own?.holds,
    };
    team.runtime.endpoint?.windows.register(window);
    team.job.newWindows?.set(name, layout.members);
  }

  /** A new array, which every rank of the team creates. Within a collective it needs a name of the call's. */
  static create(team: Communicator, layout: Layout, where: Device | Segment, name?: string): Storage {
    const segment = 'allocate' in where ? allocateFor(team, layout, where) : where;
    const place = isOnHost(segment) ? '' : ' on a GPU';
    checkAddressable(layout);
    return new Storage(team, layout, segment, segment, name ?? team.nameArray(layout.text + place, layout.key + place));
  }

  /** A new array of the same team, on the same device. Without `zeroed`, its maker must write every element. */
  beside(layout: Layout, zeroed = true): Storage {
    return Storage.create(this.team, layout, allocateFor(this.team, layout, this.device, zeroed));
  }

  /** An array over given memory. It concerns no other rank. */
  static over(team: Communicator, layout: Layout, given: Memory): Storage {
    const memory = stretchOf(given);
    team.runtime.check();
    checkAddressable(layout);
    if (isOnHost(memory)) checkGiven(layout, memory);
    usageOf(memory).borrowers++;
    return new Storage(team, layout, memory);
  }

  /** The same memory as an array of another layout. The calls on both keep one order. */
  twin(layout: Layout): Storage {
    const twin = Storage.over(this.team, layout, this.memory);
    twin.queued = this.queued;
    return twin;
  }

  /** Memory that one collective keeps to itself, as an array. */
  static temporary(team: Communicator, layout: Layout, memory: Memory): Storage {
    return new Storage(team, layout, memory);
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
    if (this.device.isHost) return;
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
    this.usage.shown = true;
    return this.memory;
  }

  get segment(): Segment | undefined {
    return this.own;
  }

  finished(writesMet: number): void {
    this.writesMet = Math.max(this.writesMet, writesMet);
    this.version++;
    if (!this.versioned) return;
    if (publishVersion(this.versioned, this.version))
      this.team.runtime.endpoint?.windows.advance(this.name as string, this.version);
  }

  /** Runs a `fill` or a `map` of this rank's part, and tells the one-sided calls that wait for it. */
  fill(write: () => void): void {
    const { team, lastFill, versioned } = this;
    this.usage.version++;
    if (!versioned) return write();
    const collectives = team.collectivesEntered;
    const count = lastFill?.collectives === collectives ? lastFill.count + 1 : 1;
    this.lastFill = { collectives, count, ordinal: team.whileFilling(write) };
    if (publishFill(versioned, this.lastFill))
      team.runtime.endpoint?.windows.advance(this.name as string, this.version);
  }

  /** With `heir`, the memory lives on in another array. */
  free(heir?: string): void {
    if (this.gone) return;
    this.gone = heir
      ? `gave its memory to the result of ${heir}. Use that result.`
      : 'was freed. Call free() only after its last use.';
    this.stopWatching?.();
    const { calls } = this.queued;
    if (calls.blocks(true)) void Promise.all(calls.list(true)).then(() => this.letGo(!heir));
    else this.letGo(!heir);
  }

  private leave(fate: Disposal): void {
    const { team, name } = this;
    if (fate === 'pooled' && !team.job.remote.busy) team.noteFreed(name as string);
    else leaveWindow(team.job, name as string, fate);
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
    if (!this.own) this.usage.borrowers--;
    const discard = unused && this.usage.borrowers === 0 && !this.usage.shown;
    if (unused && !discard && this.own) expectGarbage(this.own.byteLength);
    if (this.exposed) this.leave(discard && this.own ? this.own.releaseHeld() : 'dropped');
    else if (discard) this.releaseAlone();
    this.held = this.versioned = undefined;
    this.own = undefined;
  }
}
