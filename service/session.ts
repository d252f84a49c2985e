// An application's dealings with one start of its ranks: the requests, and the arrays that it has handles to.
import { whenCollected } from '../src/memory/collected.js';
import { addPressure } from '../src/memory/pressure.js';
import { ArgumentError, FreedError } from '../src/support/errors.js';
import type { Backend } from './backend.js';
import { ArrayHandle, type Lease, type Packed } from './handle.js';
import { unwrap } from './payload.js';
import { type ArrayReference, errorOf, type Order, payloadOf, type Thrown } from './requests.js';
import type { TurnOptions } from './turns.js';

/** Runs work in its turn among a cluster's calls, on the session of that time. `prepare` runs at once, unless the call is refused. */
export type Scheduler = <T>(
  prepare: () => [work: (session: Session) => Promise<T>, giveUp?: TurnOptions['giveUp']],
  signal?: AbortSignal,
) => Promise<T>;

const MAX_DROPPED = 4096;

/** Made apart from the lease, which it must not keep alive. */
const dropper = (dropped: string[], id: string) => (): void => void dropped.push(id);

export class Session {
  private readonly dropped: string[] = [];

  constructor(
    readonly backend: Backend,
    readonly schedule: Scheduler,
  ) {}

  checkOwn(leases: Lease[]): void {
    for (const { session } of leases) {
      if (session === this) continue;
      if (session.schedule !== this.schedule)
        throw new ArgumentError('A handle belongs to the cluster that returned it. Copy the data with get().');
      throw new FreedError('The array was lost when the ranks started again. Make it anew in `setup`.');
    }
  }

  async ask(order: Order, { payload: { label, parts }, leases }: Packed): Promise<unknown> {
    this.checkOwn(leases);
    addPressure(0);
    const reply = await this.backend.exchange({
      head: { order, label, dropped: this.dropped.splice(0, MAX_DROPPED), number: 0 },
      parts,
    });
    if (!reply) return undefined;
    const value = unwrap(payloadOf(reply), (reference) => this.handleFor(reference));
    if (reply.head.threw) throw errorOf(value as Thrown);
    return value;
  }

  private handleFor(reference: ArrayReference): ArrayHandle {
    const lease: Lease = { session: this, freed: false };
    whenCollected(lease, dropper(this.dropped, reference.id));
    // Only a collection here tells the ranks of a dropped handle, and its few bytes would never cause one.
    addPressure(reference.bytes);
    return new ArrayHandle(lease, reference);
  }
}
