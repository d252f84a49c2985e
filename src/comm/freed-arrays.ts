// Ranks usually free the same arrays between the same two collectives. The second carries a hash of them, and if that is
// equal on all ranks, their memory can be used again with no message of its own. Otherwise each is given up by messages.
import { addHashes, hashText } from '../support/hash.js';
import type { Registrations } from '../transport/index.js';

/** So many arrays, and so many bytes, wait for a collective at most. */
const MAX_WAITING = { arrays: 64, bytes: 2 ** 27 };
/** As much as a packet's header has room for. */
const HASH_RANGE = 2 ** 48;

export class FreedArrays {
  /** Never 0, which stands for none, or for a difference. */
  hash = 0;
  private names: string[] = [];
  private bytes = 0;

  constructor(private readonly windows: Registrations) {}

  add(name: string): void {
    if (this.names.length === MAX_WAITING.arrays || this.bytes >= MAX_WAITING.bytes) this.settle(false);
    this.bytes += this.windows.find(name)?.memory.byteLength ?? 0;
    this.names.push(name);
    this.hash = addHashes(this.hash, hashText(name)) % HASH_RANGE || 1;
  }

  settle(areFreedEverywhere: boolean): void {
    for (const name of this.names.splice(0))
      if (areFreedEverywhere) this.windows.park(name);
      else this.windows.leave(name, 'pooled');
    this.hash = this.bytes = 0;
  }
}
