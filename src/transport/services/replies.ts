import { ProtocolError } from '../protocol.js';
import type { Peers } from './peers.js';

export type Answer = (result?: Uint8Array, refusal?: string) => void;

/** The requests that this rank has made of other progress threads, until each is answered. */
export class Replies {
  private readonly awaited = new Map<number, { peer: number; answer: Answer }>();

  constructor(peers: Peers) {
    peers.handle({
      reply: (peer, [request, refusal], payload) => {
        const entry = this.awaited.get(request);
        if (entry?.peer !== peer) throw new ProtocolError('a reply to no request');
        this.awaited.delete(request);
        entry.answer(payload.length ? new Uint8Array(payload) : undefined, refusal || undefined);
      },
    });
  }

  expect(request: number, peer: number, answer: Answer): void {
    this.awaited.set(request, { peer, answer });
  }
}
