// The calls that are under way on one array. A call that writes it depends on all of them, and one that reads it on the last that writes.
import { deferred, type Deferred } from '../../src/support/deferred.js';

export class PendingCall {
  private end?: Deferred<void>;

  get ended(): Promise<void> {
    return (this.end ??= deferred()).promise;
  }

  finish(): void {
    this.end?.resolve();
  }
}

export class Dependencies {
  private writer?: PendingCall;
  /** Those since the last write. */
  private readers: PendingCall[] = [];

  /** Whether a new call would have to wait. */
  blocks(writes: boolean): boolean {
    return this.writer !== undefined || (writes && this.readers.length > 0);
  }

  /** What a new call must wait for. */
  list(writes: boolean): Promise<void>[] {
    return [this.writer ?? [], writes ? this.readers : []].flat().map(({ ended }) => ended);
  }

  enter(call: PendingCall, writes: boolean): void {
    if (!writes) return void this.readers.push(call);
    this.writer = call;
    if (this.readers.length) this.readers = [];
  }

  leave(call: PendingCall): void {
    if (this.writer === call) this.writer = undefined;
    const at = this.readers.indexOf(call);
    if (at >= 0) this.readers.splice(at, 1);
  }
}
