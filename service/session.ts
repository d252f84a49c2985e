// An application's dealings with one start of its ranks: the requests, and the arrays that it has handles to.
import type { Dtype } from '../pgas/layout/dtypes.js';
import { whenCollected } from '../src/memory/collected.js';
import { addPressure, collectIfDue } from '../src/memory/pressure.js';
import type { Query } from '../src/monitor/messages.js';
import { bytesOfSnapshot, type Snapshot } from '../src/monitor/snapshots/parts.js';
import { ArgumentError, FreedError } from '../src/support/errors.js';
import type { Envelope, Part } from '../src/transport/envelopes.js';
import type { Backend } from './backend.js';
import { ArrayHandle, type Lease, type Packed } from './handle.js';
import { unwrap } from './payload.js';
import type { Queries } from './queries.js';
import { type ArrayReference, errorOf, type Order, payloadOf, type Reply, type Thrown } from './requests.js';
import type { TurnOptions } from './turns.js';

/** Runs work in its turn among a cluster's calls, on the session of that time. `prepare` runs at once, unless the call is refused. */
export type Scheduler = <T>(
  prepare: () => [work: (session: Session) => Promise<T>, giveUp?: TurnOptions['giveUp']],
  signal?: AbortSignal,
) => Promise<T>;

const MAX_DROPPED = 4096;

/** Made apart from the lease, which it must not keep alive. */
const dropper = (dropped: string[], id: string) => (): void => void dropped.push(id);

/** The same. */
const releaser = (queries: Queries, snapshot: number) => (): void =>
  void queries.ask({ type: 'free', snapshot }).catch(() => {});

export class Session {
  private readonly dropped: string[] = [];

  constructor(
    readonly backend: Backend,
    readonly schedule: Scheduler,
    /** Keeps the application alive until the promise has settled. */
    private readonly staying: <T>(work: Promise<T>) => Promise<T>,
  ) {}

  /** Asks rank 0's monitor, which waits for no call. */
  query<T>(query: Query, parts?: Part[]): Promise<Envelope<T>> {
    return this.staying(this.backend.queries.ask(query, parts)) as Promise<Envelope<T>>;
  }

  checkOwn(leases: Lease[]): void {
    for (const { session } of leases) {
      if (session === this) continue;
      if (session.schedule !== this.schedule)
        throw new ArgumentError('A handle belongs to the cluster that returned it. Copy the data with get().');
      throw new FreedError('The array was lost when the ranks started again. Make it anew in `setup` or `onStart`.');
    }
  }

  async ask(order: Order, { payload: { label, parts }, leases }: Packed): Promise<unknown> {
    this.checkOwn(leases);
    collectIfDue();
    const reply = await this.backend.exchange({
      head: { order, label, dropped: this.dropped.splice(0, MAX_DROPPED), number: 0 },
      parts,
    });
    return reply && this.open(reply, (reference) => this.handleFor(reference));
  }

  /** The arrays in a job's result last as long as that does, whatever becomes of their handles. */
  openResult(reply: Reply): unknown {
    return this.open(reply, (reference) => new ArrayHandle({ session: this, freed: false }, reference));
  }

  private open(reply: Reply, handleFor: (reference: ArrayReference) => ArrayHandle): unknown {
    const value = unwrap(payloadOf(reply), handleFor);
    if (reply.head.threw) throw errorOf(value as Thrown);
    return value;
  }

  /** For a snapshot that the monitor has counted as held by this client. */
  snapshotHandle(snapshot: Snapshot): ArrayHandle {
    const lease: Lease = { session: this, freed: false, snapshot };
    const bytes = bytesOfSnapshot(snapshot);
    lease.stopWatching = whenCollected(lease, releaser(this.backend.queries, snapshot.id));
    addPressure(bytes);
    return new ArrayHandle(lease, {
      id: '',
      dtype: snapshot.dtype as Dtype,
      shape: snapshot.shape,
      slices: [],
      bytes,
      members: [],
    });
  }

  private handleFor(reference: ArrayReference): ArrayHandle {
    const lease: Lease = { session: this, freed: false };
    whenCollected(lease, dropper(this.dropped, reference.id));
    // Only a collection here tells the ranks of a dropped handle, and its few bytes would never cause one.
    addPressure(reference.bytes);
    return new ArrayHandle(lease, reference);
  }
}
