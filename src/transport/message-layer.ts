// A rank's messages. The calling thread sends and receives them itself where it can: through a ring within a host, and
// on a direct connection or the fabric between hosts. One that is declined is carried by the progress thread. So all are numbered,
// and are delivered in that order.
import { addon } from '../support/addon.js';
import { isTracing } from '../support/trace.js';
import { copyOf, Mailbox, type Opener } from './mailbox.js';
import type { Fabric } from './mpi/fabric.js';
import type { MessageTag } from './protocol.js';
import { RECEIVED, Route, SENT } from './route.js';
import type { Signals } from './shared/signals.js';
import type { Endpoint } from './websocket/endpoint.js';

/** A caller waits this long for a message before it lets other code run. */
const BLOCK_MILLISECONDS = 0.05;
/** Polling then goes on for this long, with a turn of the event loop after each short spin. */
const POLL_MILLISECONDS = 2;
const SPIN_MILLISECONDS = 0.01;

/** Reading the clock costs more than polling a ring. */
const POLLS_A_CLOCK = 8;

/**
 * A `confirmed` message that is not yet with the system gives a promise of that. If `more follows` to the same rank at
 * once, the two may travel together.
 */
export type DeliveryMode = 'confirmed' | 'more follows';

/** A way on which the calling thread itself sends and receives. */
interface QuickWay {
  reaches: (peer: number) => boolean;
  trySend: (to: number, number: number, tag: MessageTag, bytes: Uint8Array, moreFollows: boolean) => boolean;
  openRoute: (peer: number, route: Route) => void;
  pollPeer: (from: number, wantsMore: () => boolean) => void;
}

interface Peer {
  route: Route;
  /** Whether the route has been given its ring or its connection. */
  isOpen?: boolean;
  /** Messages that overtook an earlier one, by their numbers. */
  early: Map<number, [tag: MessageTag, bytes: Uint8Array]>;
  /** Once its program has ended, how many messages it had sent. */
  sentBeforeLeaving?: number;
}

export class MessageLayer {
  readonly mailbox = new Mailbox();
  /** Whether a core is free for polling. */
  polls = false;
  signals?: Signals;
  fabric?: Fabric;
  private readonly peers: Peer[] = [];
  /** Counts the messages that are early, and the peers whose last ones are still to come. */
  private irregular = 0;
  /** The message that `take` is polling for, and then what it gave. */
  private wantedPeer = -1;
  private wantedTag: MessageTag = 0;
  private wantedBy?: Opener<unknown>;
  private taken?: { value: unknown } | { error: unknown };
  /** When polling ends, while it is under way. */
  private pollUntil?: number;

  /** `onLeft` runs once a rank's program has ended, and all that it sent has been delivered. */
  constructor(
    private readonly sockets: () => Endpoint,
    private readonly onLeft: (peer: number) => void,
  ) {}

  private peer(rank: number): Peer {
    return (this.peers[rank] ??= { route: new Route(rank), early: new Map() });
  }

  private wayTo(peer: number): QuickWay {
    return this.signals?.reaches(peer) ? this.signals : (this.fabric ?? this.sockets().connections);
  }

  /** Delivers what the event loop would not, and returns whether anything had come. */
  poll(wantsMore?: () => boolean): boolean {
    const isInRings = this.signals?.poll(wantsMore) ?? false;
    return (this.fabric?.poll(wantsMore) ?? false) || isInRings;
  }

  /** Asks to be woken by the next message. */
  sleep(): void {
    this.signals?.sleep();
    this.fabric?.sleep();
  }

  /** The bytes may be reused at once. */
  send(to: number, tag: MessageTag, bytes: Uint8Array, mode?: DeliveryMode): Promise<void> | void {
    const number = this.peer(to).route.numbers[SENT]++;
    if (this.wayTo(to).trySend(to, number, tag, bytes, mode === 'more follows')) return;
    return this.sockets().send(to, number, tag, bytes, mode === 'confirmed');
  }

  /** It follows the direct connections as they come and go. */
  routeTo(rank: number): Route {
    const peer = this.peer(rank);
    const { route } = peer;
    if (peer.isOpen) return route;
    peer.isOpen = true;
    this.wayTo(rank).openRoute(rank, route);
    return route;
  }

  /** Whether native code may take messages: none is waiting to be delivered, and no call is waiting for one. */
  get isClear(): boolean {
    return this.polls && this.irregular === 0 && !this.mailbox.hasReaders && !isTracing();
  }

  /** These two follow a command list that stopped at a direct connection. */
  noteBacklog(peer: number): void {
    this.sockets().connections.routeOwner(peer)?.noteBacklog();
  }

  takeOther(peer: number, other: Uint8Array | number): void {
    this.sockets().connections.routeOwner(peer)?.takeOther(other);
  }

  /** Takes a message whose bytes are valid only during the call. */
  readonly record = (from: number, number: number, tag: MessageTag, bytes: Uint8Array, lent = true): void => {
    const peer = this.peer(from);
    const { numbers } = peer.route;
    if (number !== numbers[RECEIVED]) {
      this.irregular++;
      return void peer.early.set(number, [tag, lent ? copyOf(bytes) : bytes]);
    }
    this.deliver(from, peer, tag, bytes, lent);
    for (let next; peer.early.size && (next = peer.early.get(numbers[RECEIVED]));) {
      peer.early.delete(numbers[RECEIVED]);
      this.irregular--;
      this.deliver(from, peer, ...next, false);
    }
    if (numbers[RECEIVED] !== peer.sentBeforeLeaving) return;
    this.irregular--;
    this.onLeft(from);
  };

  /** Takes a message from the progress thread. */
  arrived(from: number, number: number, tag: MessageTag, bytes: Uint8Array): void {
    this.poll();
    this.record(from, number, tag, bytes, false);
  }

  private deliver(from: number, peer: Peer, tag: MessageTag, bytes: Uint8Array, lent: boolean): void {
    peer.route.numbers[RECEIVED]++;
    if (from !== this.wantedPeer || tag !== this.wantedTag) return this.mailbox.deliver(from, tag, bytes, lent);
    this.wantedPeer = -1;
    try {
      this.taken = { value: this.wantedBy?.(bytes) };
    } catch (error) {
      this.taken = { error };
    }
  }

  /** How many messages each rank has been sent. */
  get sentCounts(): Map<number, number> {
    return new Map(this.peers.flatMap(({ route }, rank) => [[rank, route.numbers[SENT]] as const]));
  }

  left(from: number, sent: number): void {
    this.poll();
    const peer = this.peer(from);
    if (((peer.route.numbers[RECEIVED] - sent) | 0) >= 0) return this.onLeft(from);
    peer.sentBeforeLeaving = sent;
    this.irregular++;
  }

  /** Whether this thread can read the peer's messages itself. */
  isQuick(peer: number): boolean {
    return !!this.fabric || this.signals?.reaches(peer) || (this.polls && this.sockets().connections.reaches(peer));
  }

  /** What is read beyond these would be lost to the executor, which takes only what is still in its ring. */
  private readonly isUntaken = (): boolean => !this.taken;
  private readonly isAwaited = (): boolean => this.mailbox.hasReaders;

  /** The opened message if it comes within a moment, and otherwise nothing. */
  take<T extends object | true>(from: number, tag: MessageTag, open: Opener<T>): T | undefined {
    const { mailbox } = this;
    const unread = mailbox.take(from, tag, open);
    if (unread) return unread;
    const quick = this.wayTo(from);
    // If other calls wait too, the message may depend on one of them.
    if (!this.polls || mailbox.hasReaders || !quick.reaches(from)) return undefined;
    this.wantedPeer = from;
    this.wantedTag = tag;
    this.wantedBy = open;
    for (let polls = 1, end = Infinity; ; polls++) {
      quick.pollPeer(from, this.isUntaken);
      if (this.taken) break;
      if (polls % POLLS_A_CLOCK) continue;
      const now = performance.now();
      if (now > end) break;
      end = Math.min(end, now + BLOCK_MILLISECONDS);
    }
    const { taken } = this;
    this.wantedPeer = -1;
    this.taken = this.wantedBy = undefined;
    if (taken && 'error' in taken) throw taken.error;
    return taken?.value as T | undefined;
  }

  /** Sees to it that awaited messages are delivered. The caller may have more to do first, so it does not wait here. */
  readonly expect = (): void => {
    this.poll();
    if (!this.mailbox.hasReaders) return;
    if (!this.polls) return this.sleep();
    if (this.pollUntil === undefined) setImmediate(this.spin);
    this.pollUntil = performance.now() + POLL_MILLISECONDS;
  };

  /** The event loop polls the direct connections at each of its turns. */
  private readonly spin = (): void => {
    const { mailbox } = this;
    const { connections } = this.sockets();
    let now = performance.now();
    let end = this.signals || this.fabric || connections.isCalled ? now + SPIN_MILLISECONDS : now;
    const latest = now + POLL_MILLISECONDS / 4;
    while (mailbox.hasReaders && !this.poll(this.isAwaited) && now < end) {
      now = performance.now();
      if (!connections.answerCalls()) continue;
      // The next call often follows at once.
      end = Math.min(latest, now + BLOCK_MILLISECONDS);
      this.pollUntil = now + POLL_MILLISECONDS;
    }
    if (mailbox.hasReaders && now < (this.pollUntil as number)) {
      // The sender, or one of V8's helpers, may be waiting for this very core.
      if (now >= end) addon()?.mapping?.yieldCore();
      return void setImmediate(this.spin);
    }
    this.pollUntil = undefined;
    if (mailbox.hasReaders) this.sleep();
  };

  close(): void {
    this.polls = false;
    this.signals = this.fabric = undefined;
  }
}
