import type { MessageTag } from './protocol.js';

/** Turns a message into what its reader wants. The bytes are valid only during the call. */
export type Opener<T> = (bytes: Uint8Array) => T;

export const copyOf: Opener<Uint8Array> = (bytes) => new Uint8Array(bytes);

/** V8 keeps a copy of up to this size on its heap, which is cheap. */
const TINY_BYTES = 64;
const SPARE_BYTES = 2 ** 18;

interface Reader {
  /** Without it the reader gets bytes that it may keep. */
  open?: Opener<unknown>;
  resolve: (value: never) => void;
  reject: (error: unknown) => void;
}

type Discards = (peer: number, tag: MessageTag, bytes: Uint8Array) => boolean;

/** A linked list, since `shift` takes time in proportion to a long array's length. */
interface Link<T> {
  item: T;
  next?: Link<T>;
}

function* itemsFrom<T>(first: Link<T>): Generator<T> {
  for (let link: Link<T> | undefined = first; link; link = link.next) yield link.item;
}

/** A queue for each sender and tag. */
class Queues<T> {
  size = 0;
  private byPeer: Map<MessageTag, { first: Link<T>; last: Link<T> }>[] = [];

  push(peer: number, tag: MessageTag, item: T): void {
    const queues = (this.byPeer[peer] ??= new Map());
    const queue = queues.get(tag);
    const link: Link<T> = { item, next: undefined };
    if (queue) queue.last = queue.last.next = link;
    else queues.set(tag, { first: link, last: link });
    this.size++;
  }

  shift(peer: number, tag: MessageTag): T | undefined {
    const queue = this.size ? this.byPeer[peer]?.get(tag) : undefined;
    if (!queue) return undefined;
    const { item, next } = queue.first;
    if (next) queue.first = next;
    else this.byPeer[peer].delete(tag);
    this.size--;
    return item;
  }

  has(peer: number, tag: MessageTag): boolean {
    return !!this.byPeer[peer]?.has(tag);
  }

  entries(): [peer: number, tag: MessageTag, items: Iterable<T>][] {
    return this.byPeer.flatMap((queues, peer) =>
      [...queues].map(([tag, { first }]): [number, MessageTag, Iterable<T>] => [peer, tag, itemsFrom(first)]),
    );
  }
}

/** Pairs messages with the calls that await them, in order for each sender and tag. */
export class Mailbox {
  private unread = new Queues<Uint8Array>();
  private readers = new Queues<Reader>();
  private discards?: Discards;
  private readonly spare = new ArrayBuffer(SPARE_BYTES);
  /** The unread message that lies in the spare buffer. */
  private kept?: Uint8Array;

  /** Bytes that are only `lent` are copied, if they have to be kept. */
  deliver(peer: number, tag: MessageTag, bytes: Uint8Array, lent = false): void {
    if (this.discards?.(peer, tag, bytes)) return;
    const reader = this.readers.shift(peer, tag);
    if (!reader) return this.unread.push(peer, tag, lent ? this.keep(bytes) : bytes);
    try {
      reader.resolve((reader.open ? reader.open(bytes) : lent ? copyOf(bytes) : bytes) as never);
    } catch (error) {
      reader.reject(error);
    }
  }

  /** An eager message often comes just before its reader does, and a new buffer would cost more than the copy. */
  private keep(bytes: Uint8Array): Uint8Array {
    if (bytes.length <= TINY_BYTES || bytes.length > SPARE_BYTES || this.kept) return copyOf(bytes);
    this.kept = new Uint8Array(this.spare, 0, bytes.length);
    this.kept.set(bytes);
    return this.kept;
  }

  /** The next such message, opened, if it has come. */
  take<T extends object | true>(peer: number, tag: MessageTag, open: Opener<T>): T | undefined {
    const bytes = this.unread.shift(peer, tag);
    if (bytes && bytes === this.kept) this.kept = undefined;
    return bytes && open(bytes);
  }

  receive<T = Uint8Array>(peer: number, tag: MessageTag, open?: Opener<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      const bytes = this.unread.shift(peer, tag);
      if (!bytes) return this.readers.push(peer, tag, { open, resolve, reject });
      const inSpare = bytes === this.kept;
      if (inSpare) this.kept = undefined;
      resolve(open ? open(bytes) : ((inSpare ? copyOf(bytes) : bytes) as T));
    });
  }

  get hasUnread(): boolean {
    return this.unread.size > 0;
  }

  holds(peer: number, tag: MessageTag): boolean {
    return this.unread.has(peer, tag);
  }

  get hasReaders(): boolean {
    return this.readers.size > 0;
  }

  /** Forgets all readers. From now on, the messages that `discards` takes are dropped, unread ones too. */
  restart(discards: Discards): void {
    const unread = this.unread.entries();
    this.unread = new Queues();
    this.readers = new Queues();
    this.discards = discards;
    for (const [peer, tag, queue] of unread)
      for (const bytes of queue) this.deliver(peer, tag, bytes === this.kept ? copyOf(bytes) : bytes);
    this.kept = undefined;
  }

  /** The sender and tag of each awaited message. */
  awaited(): [peer: number, tag: MessageTag][] {
    return this.readers.entries().map(([peer, tag]) => [peer, tag]);
  }

  reject(peer: number, tag: MessageTag, error: Error): void {
    for (let reader; (reader = this.readers.shift(peer, tag));) reader.reject(error);
  }
}
