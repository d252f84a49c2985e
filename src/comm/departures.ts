// Fails the waits for messages from ranks whose programs have ended.

import type { Mailbox } from '../transport/mailbox.js';
import { isWorldTag } from './tags.js';

/** A message can no longer come. The call that awaited it turns this into an error that names the call. */
export class LeftError extends Error {
  constructor(readonly peer: number) {
    super();
  }
}

export class Departures {
  private readonly watched = new Set<number>();
  private readonly left = new Set<number>();

  /** `watch` asks a rank to say when it leaves, and `poll` delivers what has already arrived. */
  constructor(
    private readonly rank: number,
    private readonly mailbox: Mailbox,
    private readonly watch: (peer: number) => void,
    private readonly poll: () => void,
  ) {}

  /** Runs while messages are being delivered, so it looks at the awaited ones later. */
  note(peer: number): void {
    this.left.add(peer);
    queueMicrotask(() => this.check());
  }

  hasLeft(peer: number): boolean {
    return this.left.has(peer);
  }

  check(): void {
    this.poll();
    for (const [peer, tag] of this.mailbox.awaited()) {
      // Leaving is itself a collective of the world, so the others notice it unaided.
      if (peer === this.rank || isWorldTag(tag)) continue;
      if (this.left.has(peer)) this.mailbox.reject(peer, tag, new LeftError(peer));
      else if (!this.watched.has(peer)) this.watch(peer);
      this.watched.add(peer);
    }
  }
}
