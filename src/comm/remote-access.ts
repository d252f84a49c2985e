// This rank's one-sided calls. Calls on single elements are gathered into one message a target.
import { CALL_HEADER_BYTES, type BoxAccess, type Endpoint } from '../transport/index.js';
import type { Update } from '../device/updates.js';
import { itemsIn } from '../memory/box.js';
import { deferred, type Deferred } from '../support/deferred.js';
import { itemBytesOf, WORDS, wordsOf, type Item, type Words } from '../memory/items.js';
import type { Target } from '../transport/transport.js';
import type { Runtime } from './runtime.js';

export const BATCH_ELEMENTS = 8192;
const SPARE_ROOMS = 16;

/** Where a batch is gathered. An element has up to two values of 16 bytes. */
class BatchBuffer {
  readonly offsets = new Float64Array(BATCH_ELEMENTS);
  readonly bytes = new Uint8Array(32 * BATCH_ELEMENTS);
  readonly words = { 1: this.bytes, 2: new WORDS[2](this.bytes.buffer), 4: new WORDS[4](this.bytes.buffer) };
}

interface Batch {
  target: Target;
  update: Update;
  fetch: boolean;
  count: number;
  /** The values as bytes, whatever their type. */
  valueBytes: number;
  room: BatchBuffer;
  done: Deferred<Uint8Array | undefined>;
  /** One promise serves every call of the batch that fetches nothing. */
  applied?: Promise<void>;
}

export class RemoteAccess {
  private readonly batches = new Map<number, Batch>();
  private readonly spareRooms: BatchBuffer[] = [];
  private readonly pending = new Set<Promise<unknown>>();
  /** How many of those are with each rank. */
  private readonly unanswered = new Map<number, number>();

  constructor(private readonly runtime: Runtime) {}

  /** Keeps count of a request until it is answered. */
  private track<T>(text: string, peer: number, bytes: number, ask: (endpoint: Endpoint) => Promise<T>): Promise<T> {
    const { runtime } = this;
    if (peer !== runtime.rank) runtime.count(bytes);
    const answer = runtime.wait({ text: `${text} on rank ${peer}`, peer }, ask(runtime.endpoint as Endpoint));
    const change = (by: number): unknown => this.unanswered.set(peer, (this.unanswered.get(peer) ?? 0) + by);
    const forget = (): boolean => (change(-1), this.pending.delete(answer));
    change(1);
    this.pending.add(answer);
    answer.then(forget, forget);
    return answer;
  }

  /** Counts a call that has yet to start among those that `complete` waits for. */
  include<T>(call: Promise<T>): Promise<T> {
    const forget = (): boolean => this.pending.delete(call);
    this.pending.add(call);
    call.then(forget, forget);
    return call;
  }

  private flush(peer: number): void {
    const batch = this.batches.get(peer);
    if (!batch) return;
    this.batches.delete(peer);
    const { target, update, fetch, count, valueBytes, room, done } = batch;
    const valuesAt = CALL_HEADER_BYTES + 8 * count;
    const bytes = Buffer.allocUnsafe(valuesAt + valueBytes);
    new Float64Array(bytes.buffer, bytes.byteOffset + CALL_HEADER_BYTES, count).set(room.offsets.subarray(0, count));
    bytes.set(room.bytes.subarray(0, valueBytes), valuesAt);
    if (this.spareRooms.length < SPARE_ROOMS) this.spareRooms.push(room);
    const updates = { target, update, count, fetch, bytes };
    const answer = this.track('a one-sided call', peer, bytes.length - CALL_HEADER_BYTES, (endpoint) =>
      endpoint.updateElements(updates),
    );
    answer.then(done.resolve, done.reject);
  }

  private add(target: Target, update: Update, fetch: boolean, offsets: ArrayLike<number>, words: Words): Batch {
    const { peer } = target;
    let batch = this.batches.get(peer);
    const fits =
      batch?.target.window === target.window &&
      batch.target.version === target.version &&
      batch.target.fill === target.fill &&
      batch.update === update &&
      batch.fetch === fetch;
    if (!batch || !fits || batch.count + offsets.length > BATCH_ELEMENTS) {
      this.flush(peer);
      this.batches.set(
        peer,
        (batch = {
          target,
          update,
          fetch,
          count: 0,
          valueBytes: 0,
          room: this.spareRooms.pop() ?? new BatchBuffer(),
          done: deferred(),
        }),
      );
      queueMicrotask(() => this.flush(peer));
    }
    const wordBytes = words.BYTES_PER_ELEMENT as 1 | 2 | 4;
    batch.room.offsets.set(offsets, batch.count);
    batch.room.words[wordBytes].set(words, batch.valueBytes / wordBytes);
    batch.count += offsets.length;
    batch.valueBytes += words.byteLength;
    return batch;
  }

  /** Updates at most BATCH_ELEMENTS elements, at byte offsets. */
  update(target: Target, update: Update, offsets: ArrayLike<number>, words: Words): Promise<void> {
    const batch = this.add(target, update, false, offsets, words);
    return (batch.applied ??= batch.done.promise.then(() => {}));
  }

  /** The same, and resolves with the words that the elements held before. */
  async fetch(target: Target, item: Item, update: Update, offsets: ArrayLike<number>, words: Words): Promise<Words> {
    const batch = this.add(target, update, true, offsets, words);
    const first = batch.count - offsets.length;
    const itemBytes = itemBytesOf(item);
    const old = (await batch.done.promise) as Uint8Array;
    return wordsOf(old.subarray(first * itemBytes, (first + offsets.length) * itemBytes), itemBytes);
  }

  /** Moves boxes between shared memory and the target's array. */
  async move(direction: 'put' | 'get', access: BoxAccess): Promise<void> {
    const { peer } = access.target;
    const bytes = direction === 'put' ? itemsIn(access.boxes) * itemBytesOf(access.item) : 0;
    this.flush(peer);
    await this.track(direction, peer, bytes, (endpoint) => endpoint.accessBoxes(direction, access));
  }

  /** Where the target's array lies in its arena, or −1. */
  locate(target: Target): Promise<number> {
    return (this.runtime.endpoint as Endpoint).locate(target);
  }

  isBusyWith(peer: number): boolean {
    return this.batches.has(peer) || !!this.unanswered.get(peer);
  }

  /** Whether any call made so far is unfinished. */
  get busy(): boolean {
    return this.batches.size + this.pending.size > 0;
  }

  /** Resolves once every call made so far is complete at its target. */
  async complete(): Promise<void> {
    for (const peer of [...this.batches.keys()]) this.flush(peer);
    await Promise.all(this.pending);
  }
}
