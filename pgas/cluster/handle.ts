/// <reference lib="esnext.disposable" preserve="true" />
import { askForHugePages } from '../../src/memory/segment.js';
import { checkArguments } from '../../src/support/arguments.js';
import { FreedError, RankFailedError } from '../../src/support/errors.js';
import { formatShape } from '../../src/support/format.js';
import { itemBytesOf } from '../../src/support/items.js';
import { product } from '../../src/support/lists.js';
import { checkData, dataOf, ITEMS, type Data, type Dtype } from '../layout/dtypes.js';
import { packedOn, shapeOf } from '../layout/place.js';
import { sliced, type SliceEntry } from '../layout/slicing.js';
import type { SharedBuffers } from './shared-buffer.js';
import type { ArrayReference, Order } from './line.js';

/** @internal What a handle and its slices share. The ranks keep the array while this lives. */
export interface Lease {
  submit: (order: Order, values: unknown[]) => Promise<unknown>;
  sharedBuffers: SharedBuffers;
  freed: boolean;
}

/** An application's hold on a global array, or a section of one, that stays on the ranks. Its calls queue with the cluster's. */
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

  /** @internal */
  check(call: string): void {
    if (this.lease.freed) throw new FreedError(`${call}: the array was freed. Call free() only after its last use.`);
  }

  /** As a section's `slice`. */
  slice(...entries: SliceEntry[]): ArrayHandle<D> {
    this.check('slice');
    const shape = shapeOf(sliced(packedOn(0, this.shape, 1), entries));
    return new ArrayHandle(this.lease, {
      ...this.reference,
      shape,
      slices: [...this.reference.slices, structuredClone(entries)],
    });
  }

  /** The elements, packed in row-major order. */
  async get(): Promise<Data<D>> {
    checkArguments('get', arguments, 0);
    const sharedBuffer = this.lease.sharedBuffers.take(this.size * itemBytesOf(ITEMS[this.dtype]));
    if (!sharedBuffer) return (await this.lease.submit({ type: 'get' }, [this])) as Data<D>;
    try {
      await this.lease.submit({ type: 'get', sharedBuffer: sharedBuffer.offer }, [this]);
      const data = dataOf(this.dtype, this.size);
      askForHugePages(data);
      sharedBuffer.read(data);
      return data;
    } finally {
      this.lease.sharedBuffers.giveBack(sharedBuffer);
    }
  }

  async put(data: Data<D>): Promise<void> {
    checkArguments('put', arguments, 1);
    checkData('put', this.dtype, this.size, data);
    const sharedBuffer = this.lease.sharedBuffers.take(data.byteLength);
    if (!sharedBuffer) return void (await this.lease.submit({ type: 'put' }, [this, data]));
    sharedBuffer.write(data);
    await this.lease
      .submit({ type: 'put', sharedBuffer: sharedBuffer.offer }, [this])
      .finally(() => this.lease.sharedBuffers.giveBack(sharedBuffer));
  }

  /** Frees the whole array on every rank. An array whose handles are dropped goes too, but later. */
  async free(): Promise<void> {
    checkArguments('free', arguments, 0);
    if (this.lease.freed) return;
    const freeing = this.lease.submit({ type: 'free' }, [this]);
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
