// This rank's arrays as other ranks see them: when a one-sided call may run, and when an array's memory can go.
import { deviceOf } from '../../device/devices.js';
import type { Update } from '../../device/updates.js';
import { isOnHost } from '../../memory/memory.js';
import { COLLECT_BYTES, collectGarbage } from '../../memory/pressure.js';
import { canReturnPages, type Disposal } from '../../memory/segment.js';
import { hashText } from '../../support/hash.js';
import { ProtocolError } from '../protocol.js';
import { hasName, hasReached, windowInSlab } from '../shared/window-header.js';
import type { Target, Window } from '../transport.js';
import { CallQueue, type QueuedCall } from './call-queue.js';
import type { DeadlockDetector } from './deadlock.js';
import { FillWait } from './fills.js';
import type { Peers } from './peers.js';

const FILL_POLL_MILLISECONDS = 5;

interface Entry {
  window?: Window;
  /** The collectives on the array that this rank has finished. */
  version: number;
  /** Each caller's calls. */
  queues: Map<number, CallQueue>;
  /** Requests that came before this rank had created the array. */
  early: ((window: Window) => void)[];
  fate: Disposal;
  /** Of a slab: the arrays in it that have been asked for. */
  carved?: string[];
  /** On the team's first rank: who has let go of the array. */
  dropped: Set<number>;
}

export class Windows {
  private readonly entries = new Map<string, Entry>();
  /** Shared with the main thread: how many arrays have been asked for that this rank is not known to have created. */
  unknown: Int32Array = new Int32Array(1);
  private uncollectedBytes = 0;
  private readonly awaitingFills = new Set<CallQueue>();

  constructor(
    private readonly peers: Peers,

    private readonly deadlocks: DeadlockDetector,
    private readonly onClosed: (name: string) => void,
  ) {
    peers.handle({
      locate: (peer, [request, name]) =>
        this.whenOpen(name, ({ arenaOffset }) =>
          peers.send(peer, ['reply', request, ''], new Uint8Array(Float64Array.of(arenaOffset).buffer)),
        ),
      drop: (peer, [name]) =>
        this.whenOpen(name, ({ members }) => {
          if (this.entry(name).dropped.add(peer).size === members.length)
            for (const member of members) peers.send(member, ['unregister', name]);
        }),
      unregister: (peer, [name]) => this.unregister(peer, name),
    });
  }

  /** The window of an earlier array, if this one has taken it over. */
  private takenOver(name: string): Window | undefined {
    const hash = hashText(name);
    for (const [earlier, { window }] of this.entries) {
      if (!window || !hasName(window.versioned, hash)) continue;
      this.entries.delete(earlier);
      return window;
    }
    return undefined;
  }

  private inSlab(name: string): Window | undefined {
    for (const [slabName, slab] of this.entries) {
      const window = slab.window?.isSlab && windowInSlab(slab.window, slabName, name);
      if (!window) continue;
      (slab.carved ??= []).push(name);
      return window;
    }
    return undefined;
  }

  private remove(name: string): void {
    for (const carved of this.entries.get(name)?.carved ?? []) this.entries.delete(carved);
    this.entries.delete(name);
  }

  private entry(name: string, registered?: Window): Entry {
    let entry = this.entries.get(name);
    if (!entry) {
      this.entries.set(
        name,
        (entry = { version: 0, queues: new Map(), early: [], fate: 'dropped', dropped: new Set() }),
      );
      // It is counted before the search, so that the main thread either is found to have named it or sees the count.
      Atomics.add(this.unknown, 0, 1);
    }
    if (entry.window || !(entry.window = registered ?? this.inSlab(name) ?? this.takenOver(name))) return entry;
    Atomics.sub(this.unknown, 0, 1);
    for (const serve of entry.early.splice(0)) serve(entry.window);
    return entry;
  }

  find(name: string): Window | undefined {
    return this.entries.get(name)?.window;
  }

  private whenOpen(name: string, serve: (window: Window) => void): void {
    const { window, early } = this.entry(name);
    if (window) serve(window);
    else early.push(serve);
  }

  private queueOf(peer: number, name: string): CallQueue {
    const entry = this.entry(name);
    const reached = (version: number): Window | undefined => {
      const { window } = entry;
      return window && (version <= entry.version || hasReached(window.versioned, version)) ? window : undefined;
    };
    if (!entry.queues.has(peer))
      entry.queues.set(peer, new CallQueue(reached, new FillWait(this.deadlocks, this.peers.config.rank, peer)));
    return entry.queues.get(peer) as CallQueue;
  }

  /** Returns whether the call has been served at once. */
  enqueue(
    peer: number,
    name: string,
    { version, fill }: Pick<Target, 'version' | 'fill'>,
    update: Update,
    serve: QueuedCall['serve'],
  ): boolean {
    const queue = this.queueOf(peer, name);
    const guarded: QueuedCall['serve'] = (window, done) => {
      try {
        serve(window, () => (done(), this.pollIfNeeded(queue)));
      } catch (error) {
        if (!(error instanceof ProtocolError)) throw error;
        this.peers.blame(peer, `broke the protocol with ${error.message}`);
      }
    };
    const served = queue.add({ version, fill, writes: update !== 'keep', serve: guarded });
    this.pollIfNeeded(queue);
    return served;
  }

  private pollIfNeeded(queue: CallQueue): void {
    if (!queue.awaitsFill || this.awaitingFills.has(queue)) return;
    this.deadlocks.heldForFills = this.awaitingFills.add(queue).size;
    setTimeout(() => {
      this.awaitingFills.delete(queue);
      this.deadlocks.heldForFills = this.awaitingFills.size;
      queue.advance();
      this.pollIfNeeded(queue);
    }, FILL_POLL_MILLISECONDS);
  }

  register(window: Window): void {
    deviceOf(window.memory).borrow(window);
    this.entry(window.name, window);
    this.advance(window.name, 0);
    // A later array may already have taken it over, and have been asked for.
    for (const [name, entry] of Atomics.load(this.unknown, 0) ? [...this.entries] : [])
      if (!entry.window) this.advance(name, 0);
  }

  /** Notes that a collective or a fill of an array has finished. */
  advance(name: string, version: number): void {
    const entry = this.entries.get(name);
    if (!entry) return;
    entry.version = Math.max(this.entry(name).version, version);
    for (const queue of entry.queues.values()) {
      queue.advance();
      this.pollIfNeeded(queue);
    }
  }

  /** This rank will not use the array again. Others may still reach its part until they say the same. */
  release(name: string, fate: Disposal): void {
    const entry = this.entry(name);
    if (!entry.window) return;
    entry.fate = fate;
    this.peers.send(entry.window.members[0], ['drop', name]);
  }

  private unregister(peer: number, name: string): void {
    if (this.entries.get(name)?.window?.members[0] !== peer)
      throw new ProtocolError('the end of an array that is not its own');
    this.forget(name);
  }

  /** Drops a parked window, by the name that it was registered under. */
  retire(id: string): void {
    for (const [name, { window }] of this.entries) if (window?.name === id) this.remove(name);
  }

  forget(name: string): void {
    const entry = this.entry(name);
    this.remove(name);
    if (!entry.window) return void Atomics.sub(this.unknown, 0, 1);
    const { memory, hold } = entry.window;
    deviceOf(memory).giveBack(memory, entry.fate === 'discarded');
    if (hold) Atomics.sub(hold, 0, 1);
    this.onClosed(name);
    if (!isOnHost(memory) || (entry.fate !== 'dropped' && canReturnPages())) return;
    // The array was dropped, not freed, so its memory returns only once this thread has let go of it too.
    this.uncollectedBytes += memory.byteLength;
    if (this.uncollectedBytes < COLLECT_BYTES / 2) return;
    this.uncollectedBytes = 0;
    setImmediate(collectGarbage);
  }
}
