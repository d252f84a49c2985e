// Exchanges between ranks of one host. A receiver says where its destination lies, the sender copies its boxes straight
// there, and says when it has. A destination that is private gets its boxes by the network.
import { copyBoxes } from '../../device/access.js';
import { arenaOffsetOf } from '../../memory/arena.js';
import type { Memory } from '../../memory/memory.js';
import { itemsIn, type Box } from '../../memory/box.js';
import { deferred, type Deferred } from '../../support/deferred.js';
import { itemBytesOf } from '../../memory/items.js';
import { endSpan } from '../../support/trace.js';
import {
  incompleteMove,
  type ExchangeRequest,
  type RequestOptions,
  type PeerBoxes,
  type Routes,
  type Transport,
} from '../transport.js';

/** What a request needs of the rank. */
export interface RequestContext {
  rank: number;
  send: (peer: number, tag: string, bytes: Uint8Array) => void;
  receive: (peer: number, tag: string) => Promise<Uint8Array>;
  /** The part of a neighbour's arena from this offset on. */
  memoryOf: (peer: number, offset: number) => Memory;
  /** What reaches any rank: the sockets, or the fabric. */
  network: Transport;
}

const COPIED = new Uint8Array(0);
const GIVEN_UP = new Uint8Array(1);
const ignore = (): void => {};

/** What goes to one receiver. */
interface Delivery {
  part: PeerBoxes;
  /** Boxes whose source is ready, but which have nowhere to go yet. */
  waiting: Box[];
  unsentItems: number;
  /** Set once the receiver is ready. */
  put?: (boxes: Box[]) => void;
  allPut: Deferred<void>;
}

export class SharedRequest implements ExchangeRequest {
  readonly completed: Promise<number>;
  private readonly deliveries = new Map<number, Delivery>();
  private readonly byNetwork: ExchangeRequest[] = [];
  private cancelled = false;
  private copySeconds = 0;

  constructor(
    private readonly around: RequestContext,
    private readonly routes: Routes,
    private readonly dst: Memory,
    private readonly src: Memory,
    private readonly options: RequestOptions,
  ) {
    for (const part of routes.sends) {
      const waiting = options.fed ? [] : part.boxes;
      this.deliveries.set(part.peer, { part, waiting, unsentItems: itemsIn(part.boxes), allPut: deferred() });
    }
    // Nothing may be written to a rank before the ranks have agreed on the call.
    this.completed = options.agreed
      ? options.agreed.then(
          () => this.begin(),
          () => 0,
        )
      : this.begin();
    this.completed.catch(ignore);
  }

  private async begin(): Promise<number> {
    const offset = arenaOffsetOf(this.dst);
    const outcomes = await Promise.allSettled([
      ...this.routes.receives.map((part) => this.receive(part, offset)),
      ...[...this.deliveries.values()].map((delivery) => this.deliver(delivery)),
    ]);
    for (const outcome of outcomes) if (outcome.status === 'rejected') throw outcome.reason;
    return this.copySeconds;
  }

  private startOnNetwork(from: number, to: number, part: PeerBoxes): ExchangeRequest {
    const { around, options } = this;
    const sending = from === around.rank;
    const routes = { item: this.routes.item, sends: sending ? [part] : [], receives: sending ? [] : [part] };
    const own = { ...options, key: `${options.key} ${from}>${to}`, fed: sending, bands: undefined };
    const request = around.network.prepare(routes).start(this.dst, this.src, own);
    this.byNetwork.push(request);
    if (this.cancelled) request.cancel();
    return request;
  }

  private async receive(part: PeerBoxes, offset: number): Promise<void> {
    const { around, options } = this;
    const { peer } = part;
    const streaming = Number(options.streaming);
    around.send(peer, `${options.key} ready`, new Uint8Array(Float64Array.of(offset, streaming).buffer));
    if (offset < 0) return void (await this.startOnNetwork(peer, around.rank, part).completed);
    const word = await around.receive(peer, `${options.key} done`);
    if (word.length === GIVEN_UP.length && !this.cancelled) throw incompleteMove(peer);
  }

  private async deliver(delivery: Delivery): Promise<void> {
    const { around, options } = this;
    const { peer } = delivery.part;
    const [offset, streaming] = new Float64Array(
      new Uint8Array(await around.receive(peer, `${options.key} ready`)).buffer,
    );
    if (offset < 0) {
      const request = this.startOnNetwork(around.rank, peer, delivery.part);
      this.open(delivery, (boxes) => void request.feed([{ peer, boxes }], false));
      return void (await request.completed);
    }
    const dst = around.memoryOf(peer, offset);
    this.open(delivery, (boxes) => {
      const started = performance.now();
      copyBoxes(dst, this.src, boxes, itemBytesOf(this.routes.item), streaming === 1);
      this.copySeconds += endSpan('copy to a rank', started, itemsIn(boxes) * itemBytesOf(this.routes.item));
    });
    await delivery.allPut.promise;
    around.send(peer, `${options.key} done`, delivery.unsentItems ? GIVEN_UP : COPIED);
  }

  private open(delivery: Delivery, put: (boxes: Box[]) => void): void {
    delivery.put = put;
    this.pass(delivery, delivery.waiting);
  }

  private pass(delivery: Delivery, boxes: Box[]): void {
    if (this.cancelled || boxes.length === 0) return;
    if (!delivery.put) return void (delivery.waiting = delivery.waiting.concat(boxes));
    delivery.put(boxes);
    delivery.unsentItems -= itemsIn(boxes);
    if (delivery.unsentItems === 0) delivery.allPut.resolve();
  }

  feed(sends: PeerBoxes[]): undefined {
    for (const { peer, boxes } of sends) this.pass(this.deliveries.get(peer) as Delivery, boxes);
  }

  /** Copying takes the processor, so there is no wait for bands to hide: all come with the last. */
  band(): Promise<unknown> {
    return this.completed;
  }

  cancel(): void {
    this.cancelled = true;
    for (const request of this.byNetwork) request.cancel();
    for (const { allPut } of this.deliveries.values()) allPut.resolve();
  }
}
