/// <reference lib="esnext.disposable" preserve="true" />
import { checkData, type Data, dataOf, type Dtype, ITEMS } from '../pgas/layout/dtypes.js';
import { packedOn, shapeOf } from '../pgas/layout/place.js';
import { type SliceEntry, slicePlace } from '../pgas/layout/slicing.js';
import { itemBytesOf } from '../src/memory/items.js';
import { askForHugePages } from '../src/memory/segment.js';
import type { Snapshot } from '../src/monitor/snapshots/parts.js';
import { checkArguments } from '../src/support/arguments.js';
import { ArgumentError, FreedError, RankFailedError } from '../src/support/errors.js';
import { formatShape } from '../src/support/format.js';
import { product } from '../src/support/lists.js';
import { type Payload, wrap } from './payload.js';
import type { ArrayReference, Order } from './requests.js';
import type { Session } from './session.js';
import { readSnapshot } from './snapshots.js';

/** @internal What a handle and its slices share. The ranks keep the array while this lives. */
export interface Lease {
  session: Session;
  freed: boolean;
  /** Set if the array is one that was published. */
  snapshot?: Snapshot;
  stopWatching?: () => void;
}

const plainEnd = (end: number | bigint | null): number | null => (typeof end === 'bigint' ? Number(end) : end);

/** A copy that JSON can carry. */
const plainEntry = (entry: SliceEntry = null): SliceEntry =>
  typeof entry === 'object' && entry ? entry.map(plainEnd) : plainEnd(entry);

/** An application's hold on a global array, or a section of one, that stays on the ranks. Its calls queue with the cluster's, unless the array was published. */
export class ArrayHandle<D extends Dtype = Dtype> {
  readonly dtype: D;
  readonly shape: readonly number[];

  /** @internal */
  constructor(
    /** @internal */
    readonly lease: Lease,
    /** @internal */
    readonly reference: ArrayReference,
  ) {
    this.dtype = reference.dtype as D;
    this.shape = Object.freeze([...reference.shape]);
  }

  get size(): number {
    return product(this.shape);
  }

  /** Of an array that was published. */
  get version(): number | undefined {
    return this.lease.snapshot?.version;
  }

  /** @internal */
  check(call: string): void {
    if (this.lease.freed) throw new FreedError(`${call}: the array was freed. Call free() only after its last use.`);
  }

  /** As a section's `slice`. */
  slice(...entries: SliceEntry[]): ArrayHandle<D> {
    this.check('slice');
    const shape = shapeOf(slicePlace(packedOn(0, this.shape, 1), entries));
    return new ArrayHandle(this.lease, {
      ...this.reference,
      shape,
      slices: [...this.reference.slices, entries.map(plainEntry)],
    });
  }

  private submit(order: Order, ...values: unknown[]): Promise<unknown> {
    return this.lease.session.schedule(() => {
      const packed = pack(order.type, [this, ...values]);
      return [(session) => session.ask(order, packed)];
    });
  }

  private get isBulk(): boolean {
    return this.lease.session.backend.movesBulk(this.size * itemBytesOf(ITEMS[this.dtype]));
  }

  /** The elements, packed in row-major order. */
  async get(): Promise<Data<D>> {
    checkArguments('get', arguments, 0);
    const { snapshot } = this.lease;
    if (snapshot) {
      this.check('get');
      const data = dataOf(this.dtype, this.size);
      askForHugePages(data);
      await readSnapshot(this.lease.session, snapshot, this.reference.slices, data);
      return data;
    }
    if (!this.isBulk) return (await this.submit({ type: 'get' })) as Data<D>;
    const packed = pack('get', [this]);
    const read = async (session: Session): Promise<Data<D>> => {
      session.checkOwn(packed.leases);
      const data = dataOf(this.dtype, this.size);
      askForHugePages(data);
      await session.backend.get(this.reference, data, (order) => session.ask(order, packed));
      return data;
    };
    return this.lease.session.schedule(() => [read]);
  }

  async put(data: Data<D>): Promise<void> {
    checkArguments('put', arguments, 1);
    checkData('put', this.dtype, this.size, data);
    if (!this.isBulk) return void (await this.submit({ type: 'put' }, data));
    const packed = pack('put', [this]);
    const { backend, schedule } = this.lease.session;
    await schedule(() => {
      const finish = backend.preparePut(this.reference, data);
      return [(session) => finish((order) => session.ask(order, packed)), () => void finish()];
    });
  }

  /** Frees the whole array on every rank, unless it has a name. An array whose handles are dropped goes too, but later. */
  async free(): Promise<void> {
    checkArguments('free', arguments, 0);
    if (this.lease.freed) return;
    const { session, snapshot, stopWatching } = this.lease;
    stopWatching?.();
    // Ranks that have ended hold no snapshot.
    const freeing = snapshot
      ? session.query({ type: 'free', snapshot: snapshot.id }).catch(() => {})
      : this.submit({ type: 'free' });
    this.lease.freed = true;
    await freeing;
  }

  /** For `await using`. The ranks have let go of their arrays if the cluster has ended. */
  async [Symbol.asyncDispose](): Promise<void> {
    await this.free().catch((error: unknown) => {
      if (!(error instanceof FreedError || error instanceof RankFailedError)) throw error;
    });
  }

  /** For `using`, which does not wait for the ranks. */
  [Symbol.dispose](): void {
    this.free().catch(() => {});
  }

  toString(): string {
    return `ArrayHandle ${this.dtype} ${formatShape(this.shape)}`;
  }

  /** @internal */
  [Symbol.for('nodejs.util.inspect.custom')](): string {
    return this.toString();
  }
}

/** @internal Arguments, as they were when the call was made. */
export interface Packed {
  payload: Payload<ArrayReference>;
  /** Holding these keeps their arrays on the ranks until the call has run. */
  leases: Lease[];
}

/** @internal */
export function pack(call: string, values: unknown[]): Packed {
  const leases: Lease[] = [];
  const payload = wrap(values, (object) => {
    if (!(object instanceof ArrayHandle)) return undefined;
    object.check(call);
    if (object.lease.snapshot)
      throw new ArgumentError(
        `${call}: a published array can only be read, with get(). On the ranks, world.find gives a copy of the newest version.`,
      );
    leases.push(object.lease);
    return object.reference;
  });
  return { payload, leases };
}
