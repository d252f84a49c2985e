// Point-to-point values, under credit: a sender waits once a receiver has this much unread.

import { type Packet, unpack } from './packets.js';
import type { Runtime } from './runtime.js';

const WINDOW_BYTES = 2 ** 26;
const CREDIT_BYTES = WINDOW_BYTES / 4;
const CREDIT_TAG = 'credit';
/** What keeping a message costs, so that many small ones fill the window too. */
const charge = (bytes: number): number => bytes + 512;

export class Outbox {
  private readonly unread = [] as number[];
  private readonly read = [] as number[];
  private readonly blocked = new Map<number, Promise<void>>();

  constructor(private readonly runtime: Runtime) {}

  /** Messages to one rank leave in the order of the calls. */
  send(peer: number, tag: string, bytes: Uint8Array): Promise<void> | void {
    const full = (): boolean => this.unread[peer] >= WINDOW_BYTES && peer !== this.runtime.rank;
    const go = (): Promise<void> | void => {
      this.debit(peer, bytes.length);
      return this.runtime.sendAndConfirm(peer, tag, bytes);
    };
    const earlier = this.blocked.get(peer);
    if (!earlier && !full()) return go();
    const turn = (async (): Promise<void> => {
      await earlier;
      while (full()) {
        await this.runtime.receive(peer, CREDIT_TAG);
        this.unread[peer] -= CREDIT_BYTES;
      }
    })();
    const sent = turn.then(go);
    const gate: Promise<void> = turn.then(() => void (this.blocked.get(peer) === gate && this.blocked.delete(peer)));
    gate.catch(() => {});
    this.blocked.set(peer, gate);
    return sent;
  }

  mayGo(peer: number): boolean {
    return this.blocked.size === 0 && !(this.unread[peer] >= WINDOW_BYTES);
  }

  /** Counts a message as unread. */
  debit(peer: number, bytes: number): void {
    this.unread[peer] = (this.unread[peer] ?? 0) + charge(bytes);
  }

  /** The next value with this tag. */
  async receive<T>(peer: number, tag: string): Promise<T> {
    const { runtime } = this;
    const open = (bytes: Uint8Array): Packet<T> => (this.credit(peer, bytes.length), unpack(bytes));
    return (runtime.take(peer, tag, open) ?? (await runtime.receive(peer, tag, open))).value as T;
  }

  /** Counts a message as read. */
  credit(peer: number, bytes: number): void {
    let read = (this.read[peer] ?? 0) + charge(bytes);
    for (; read >= CREDIT_BYTES && peer !== this.runtime.rank; read -= CREDIT_BYTES)
      this.runtime.send(peer, CREDIT_TAG, new Uint8Array(0));
    this.read[peer] = read;
  }
}
