// The main thread's side of windows. Telling the progress thread of one costs more than a small transform, so the window
// of a freed array stays registered, and the next array in that memory takes it over by writing its name in the header.
import { deviceOf } from '../../device/devices.js';
import { releaseHold } from '../../memory/arena.js';
import { stretchOf } from '../../memory/memory.js';
import type { Disposal } from '../../memory/segment.js';
import { hashText } from '../../support/hash.js';
import { publishName } from '../shared/window-header.js';
import type { Window } from '../transport.js';

const MAX_PARKED = 64;

export type WindowNotice =
  | { type: 'register'; window: Window }
  | { type: 'version'; window: string; version: number }
  | { type: 'release'; window: string; fate: Disposal }
  | { type: 'forget' | 'retire'; window: string }
  | { type: 'unknownWindows'; count: Int32Array };

interface Registration {
  /** The name that it was registered under. */
  id: string;
  window: Window;
}

export class Registrations {
  private readonly open = new Map<string, Registration>();
  /** The oldest first. */
  private readonly parked = new Map<ArrayBufferLike, Registration>();
  /** The windows that this rank has left and others may not have, with their holds on the arena. */
  private readonly closing = new Map<string, Int32Array | undefined>();
  /** How many arrays the progress thread has been asked for and cannot find. */
  private readonly unknown = new Int32Array(new SharedArrayBuffer(4));

  constructor(private readonly post: (notice: WindowNotice) => void) {
    post({ type: 'unknownWindows', count: this.unknown });
  }

  /** Lets other ranks reach an array's memory. */
  register(window: Window): void {
    const { name, memory, versioned, hold, item, team } = window;
    if (hold) Atomics.add(hold, 0, 1);
    const old = this.parked.get(memory.buffer);
    if (old && old.window.item === item && old.window.team === team && !old.window.isSlab && !window.isSlab) {
      this.parked.delete(memory.buffer);
      this.open.set(name, { id: old.id, window });
      publishName(versioned, hashText(name));
      if (Atomics.load(this.unknown, 0) > 0) this.advance(name, 0);
      return;
    }
    if (old) this.retire(old);
    this.open.set(name, { id: name, window });
    this.post({
      type: 'register',
      window: { ...window, ...deviceOf(memory).lend(memory), versioned: stretchOf(versioned) },
    });
  }

  /** Says how many collectives on the array this rank has finished. */
  advance(window: string, version: number): void {
    this.post({ type: 'version', window, version });
  }

  find(name: string): Window | undefined {
    return this.open.get(name)?.window;
  }

  private take(name: string): Registration | undefined {
    const registration = this.open.get(name);
    this.open.delete(name);
    return registration;
  }

  /** Ends this rank's use of an array. Its memory meets its fate once every rank has done so. */
  leave(name: string, fate: Disposal): void {
    if (this.end(name)) this.post({ type: 'release', window: name, fate });
  }

  /** Ends an array that some of its ranks never created. */
  forget(name: string): void {
    this.end(name);
    this.post({ type: 'forget', window: name });
  }

  private end(name: string): boolean {
    const window = this.take(name)?.window;
    if (window) this.closing.set(name, window.arenaOffset >= 0 ? window.hold : undefined);
    return !!window;
  }

  /** Ends an array in pooled memory that every rank is known to have freed. */
  park(name: string): void {
    const registration = this.take(name);
    if (!registration) return;
    const { memory, versioned, hold } = registration.window;
    publishName(versioned, 0);
    Atomics.sub(hold as Int32Array, 0, 1);
    this.parked.set(memory.buffer, registration);
    if (this.parked.size > MAX_PARKED) this.retire(this.parked.values().next().value as Registration);
  }

  private retire({ id, window }: Registration): void {
    this.parked.delete(window.memory.buffer);
    this.post({ type: 'retire', window: id });
  }

  /** Every rank has left it. */
  closed(name: string): void {
    releaseHold(this.closing.get(name));
    this.closing.delete(name);
  }

  /** The job has ended. */
  clear(): void {
    for (const name of [...this.open.keys()]) this.end(name);
    for (const hold of this.closing.values()) releaseHold(hold?.fill(0));
    this.closing.clear();
    this.parked.clear();
  }
}
