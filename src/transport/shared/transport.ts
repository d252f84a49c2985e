// The transport of a rank that shares memory with others on its host. What it cannot carry, it hands to the network.
import { emptyPool } from '../../memory/allocator.js';
import { arenaOffsetOf, type Arena } from '../../memory/arena.js';
import { memoryAt, type Memory } from '../../memory/memory.js';
import { linkOf } from '../../memory/offers.js';
import { addon } from '../../support/addon.js';
import { sum } from '../../support/lists.js';
import type { ExchangeRequest, PeerBoxes, PreparedRoutes, Routes, Transport } from '../transport.js';
import { SharedRequest, type RequestContext } from './requests.js';
import { createArena, unmapNeighbour, type Neighbour, type Offer } from './neighbours.js';
import { ringBytesFor, Rings, ringsBytes } from './rings.js';
import { Signals, type SignalsListener } from './signals.js';

/** What the transport needs of the rank. */
export interface RankSide extends SignalsListener {
  rank: number;
  /** What reaches any rank: the sockets, or the fabric. */
  network: Transport;
  send: (peer: number, tag: string, bytes: Uint8Array) => void;
  receive: (peer: number, tag: string) => Promise<Uint8Array>;
}

/** This rank's side, before it knows which others can reach it. */
export interface Offering {
  offer: Offer;
  arena: Arena;
  rings: Rings;
}

export function makeOffering(ranksOnHost: number): Offering | undefined {
  const arena = createArena(ranksOnHost);
  if (!arena) return undefined;
  arena.open();
  const memory = arena.allocate(ringsBytes(ranksOnHost))?.memory;
  const bell = addon()?.mapping?.createPipe() ?? -1;
  if (!memory || bell < 0) return void withdraw(arena, bell);
  const offer = {
    pid: process.pid,
    arena: { fd: arena.fd, link: linkOf(arena.fd), bytes: arena.bytes },
    bell: { fd: bell, link: linkOf(bell) },
    rings: arenaOffsetOf(memory),
  };
  return { offer, arena, rings: new Rings(memory, ranksOnHost) };
}

export function withdraw(arena: Arena, bell: number): void {
  addon()?.mapping?.closeFile(arena.fd);
  arena.close();
  if (bell >= 0) addon()?.mapping?.closeFile(bell);
}

/** One flight made of two. `isNear` says which peers the first has. */
function together(near: ExchangeRequest, far: ExchangeRequest, isNear: (part: PeerBoxes) => boolean): ExchangeRequest {
  const both = async <T>(a: Promise<T>, b: Promise<T>): Promise<T[]> =>
    Promise.allSettled([a, b]).then(() => Promise.all([a, b]));
  const quiet = <T>(promise: Promise<T>): Promise<T> => (promise.catch(() => {}), promise);
  return {
    feed(sends, confirm) {
      const written = far.feed(
        sends.filter((part) => !isNear(part)),
        confirm,
      );
      void near.feed(sends.filter(isNear), false);
      return written;
    },
    band: (band) => quiet(both(near.band(band), far.band(band))),
    cancel: () => [near, far].forEach((request) => request.cancel()),
    completed: quiet(both(near.completed, far.completed).then(sum)),
  };
}

export class SharedTransport implements Transport {
  readonly signals: Signals;
  private readonly arena: Arena;
  private readonly around: RequestContext;

  constructor(
    private readonly side: RankSide,
    { offer, arena, rings }: Offering,
    seats: readonly number[],
    private readonly neighbours: Map<number, Neighbour>,
  ) {
    this.arena = arena;
    this.signals = new Signals(side.rank, seats, neighbours, rings, offer.bell.fd, side);
    this.around = {
      ...side,
      memoryOf: (peer, offset) => this.memoryOf(peer, offset),
    };
  }

  /** Up to this size, copying into a ring and out of it costs less than asking where the data belongs. */
  get eagerBytes(): number {
    return Math.min(2 ** 14, ringBytesFor(this.signals.own.senders) / 8);
  }

  reaches(peer: number): boolean {
    return this.neighbours.has(peer);
  }

  /** The address of a neighbour's arena here. */
  arenaOf(peer: number): number {
    return (this.neighbours.get(peer) as Neighbour).address;
  }

  memoryOf(peer: number, offset: number): Memory {
    const { address, offer } = this.neighbours.get(peer) as Neighbour;
    return memoryAt(address + offset, offer.arena.bytes - offset);
  }

  prepare(routes: Routes): PreparedRoutes {
    const { network } = this.side;
    const isNear = ({ peer }: PeerBoxes): boolean => this.reaches(peer);
    const [near, far] = [true, false].map((wanted) => ({
      item: routes.item,
      sends: routes.sends.filter((part) => isNear(part) === wanted),
      receives: routes.receives.filter((part) => isNear(part) === wanted),
    }));
    const isEmpty = ({ sends, receives }: Routes): boolean => sends.length + receives.length === 0;
    const distant = isEmpty(far) ? undefined : network.prepare(far);
    return {
      start: (dst, src, options) => {
        // Sums are made in the order of their arrival, by the receiver's one progress thread.
        if (options.update !== 'replace' || isEmpty(near)) return network.prepare(routes).start(dst, src, options);
        const farRequest = distant?.start(dst, src, options);
        const nearRequest = new SharedRequest(this.around, near, dst, src, options);
        return farRequest ? together(nearRequest, farRequest, isNear) : nearRequest;
      },
    };
  }

  close(): void {
    this.signals.close();
    for (const neighbour of this.neighbours.values()) unmapNeighbour(neighbour);
    this.neighbours.clear();
    emptyPool();
    this.arena.close();
  }
}
