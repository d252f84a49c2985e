// The WebSocket transport, as the rest of a rank sees it. It can carry everything, and alone makes the job: the
// handshake, heartbeats, faults, locks, and one-sided calls that a peer's progress thread serves.
import { stretchOf } from '../../memory/memory.js';
import { sum, times } from '../../support/lists.js';

import { copyOf } from '../mailbox.js';
import { MAX_BOXES_A_FRAME, type MessageTag } from '../protocol.js';
import {
  bytesIn,
  type ExchangeRequest,
  type PeerBoxes,
  type PreparedRoutes,
  type Routes,
  type Target,
  type Transport,
  type Volume,
} from '../transport.js';
import type { BoxAccess, Contact, ElementUpdates, RelayedTransfer, Request, Transfer } from './progress/commands.js';
import { ProgressPort } from './progress/progress-port.js';

const ignore = (): void => {};

export class Endpoint extends ProgressPort implements Transport {
  /** Says where rank 0 listens. */
  meet(contact: Contact): void {
    this.post({ type: 'meet', contact });
  }

  /** It never declines. With `confirm`, it resolves once the message is with the system. */
  send(peer: number, number: number, tag: MessageTag, given: Uint8Array, confirm: boolean): Promise<void> | void {
    // Posting a view would copy all of its buffer.
    const bytes = given.length === given.buffer.byteLength ? given : copyOf(given);
    const command = { type: 'send', peer, number, tag, bytes } as const;
    return confirm ? this.request(command).then(ignore) : this.post(command);
  }

  prepare({ item, sends, receives }: Routes): PreparedRoutes {
    const volumeOf = (part: PeerBoxes): Volume => ({ peer: part.peer, bytes: bytesIn([part], item) });
    const volumes = { item, sends: sends.map(volumeOf), receives: receives.map(volumeOf) };
    const senders = new Set(receives.map(({ peer }) => peer));
    return {
      start: (dst, src, { fed, agreed: _, bands: cuts, ...options }) => {
        const bytesOf = (parts: Volume[]): number =>
          sum(parts.map(({ peer, bytes }) => (senders.has(peer) ? bytes : 0)));
        const bands = cuts && { name: cuts.name, bytes: cuts.parts.map(bytesOf) };
        const transfer = { ...options, bands, ...volumes, dst: stretchOf(dst), src: stretchOf(src) };
        return this.begin(transfer, fed ? undefined : sends);
      },
    };
  }

  private begin(transfer: Transfer, first?: PeerBoxes[]): ExchangeRequest {
    const { key } = transfer;
    // A fault rejects all of these at once, and the caller awaits only one of them.
    const ask = (request: Request): Promise<unknown> => {
      const answer = this.request(request).then(({ result }) => result);
      answer.catch(ignore);
      return answer;
    };
    return {
      completed: ask({ type: 'transfer', transfer, first }) as Promise<number>,
      feed: (sends, confirm) =>
        confirm ? ask({ type: 'feed', key, sends }) : void this.post({ type: 'feed', key, sends }),
      band: (band) => ask({ type: 'band', key, band }),
      cancel: () => this.post({ type: 'cancel', key }),
    };
  }

  /** Gives the bytes that this rank passed on for others. */
  async relay(transfer: RelayedTransfer): Promise<number> {
    const { result } = await this.request({
      type: 'relay',
      ...transfer,
      dst: stretchOf(transfer.dst),
      src: stretchOf(transfer.src),
    });
    return result as number;
  }

  /** Where the array lies in its owner's arena, or −1. */
  async locate(target: Target): Promise<number> {
    const { result } = await this.request({ type: 'locate', target });
    return new Float64Array((result as Uint8Array).buffer)[0];
  }

  /** Says that other processes reach this rank's arrays, and where they count their messages to it. */
  share(bell: Int32Array): void {
    this.post({ type: 'share', bell });
  }

  updateElements(updates: ElementUpdates): Promise<Uint8Array | undefined> {
    if (this.failure) return Promise.reject(this.failure);
    const byLink = async (): Promise<Uint8Array | undefined> =>
      (await this.request({ type: 'update', ...updates })).result as Uint8Array | undefined;
    return this.calls.call(updates.target.peer, byLink, updates);
  }

  async accessBoxes(direction: 'put' | 'get', access: BoxAccess): Promise<void> {
    const memory = stretchOf(access.memory);
    const requests = times(Math.ceil(access.boxes.length / MAX_BOXES_A_FRAME), (i) => {
      const boxes = access.boxes.slice(i * MAX_BOXES_A_FRAME, (i + 1) * MAX_BOXES_A_FRAME);
      const byLink = (): Promise<undefined> =>
        this.request({ type: direction, ...access, memory, boxes }).then(() => undefined);
      return this.calls.call(access.target.peer, byLink);
    });
    await Promise.all(requests);
  }

  async lock(home: number, name: string): Promise<void> {
    await this.request({ type: 'lock', peer: home, name });
  }

  unlock(home: number, name: string): void {
    this.post({ type: 'unlock', peer: home, name });
  }

  /** Lets other ranks ask how far a counter in shared memory has come. */
  shareCounter(name: string, counter: Float64Array): void {
    this.post({ type: 'counter', name, counter });
  }

  async hasCounted(peer: number, counter: string, count: number): Promise<boolean> {
    return !(await this.request({ type: 'arrived', peer, counter, count })).refusal;
  }

  /** Asks the peer to say when its program ends. */
  watch(peer: number): void {
    this.post({ type: 'watch', peer });
  }

  /** Says that this rank's program has ended. */
  leave(sent: Map<number, number>): void {
    this.post({ type: 'leave', sent });
  }

  /** Says that this rank has nothing to run until one of these calls resolves. */
  reportIdle(waitingIn: string, bell: number, senders: number[]): void {
    this.post({
      type: 'idle',
      eventsSeen: this.eventsSeen,
      bell,
      connectionMessages: this.connections.counts[1],
      waitingIn,
      senders,
    });
  }

  /** Ends the job, and blames this rank. */
  abort(what: string): void {
    this.post({ type: 'abort', peer: this.config.rank, what });
  }
}
