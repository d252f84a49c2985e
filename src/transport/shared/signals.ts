// Messages between ranks of one host. They go through rings, and a pipe wakes a receiver that has stopped polling.
import { closeSync, writeSync } from 'node:fs';
import { Socket } from 'node:net';
import { bufferOver } from '../../memory/arena.js';
import { addressOf } from '../../memory/memory.js';
import { openOffered } from '../../memory/offers.js';
import { HEADER_BYTES } from '../../memory/segment.js';
import { addon } from '../../support/addon.js';
import { roundUp } from '../../support/integers.js';
import type { MessageTag } from '../protocol.js';
import type { RecordListener } from '../records.js';
import type { Route } from '../route.js';
import type { Neighbour } from './neighbours.js';
import { Rings, ringsBytes } from './rings.js';

const CHIME = new Uint8Array(1);

export interface SignalsListener {
  record: RecordListener;
  /** A sender found this rank asleep. */
  woken: () => void;
}

interface Peer {
  neighbour: Neighbour;
  seat: number;
  /** These two are opened on first use. Null if that failed. */
  rings?: Rings | null;
  bell?: number | null;
}

export class Signals {
  /** The count of this rank's records when it last read them all. */
  bellHeard = 0;
  private readonly peers = new Map<number, Peer>();
  private readonly seat: number;
  private readonly bellSocket: Socket;

  /** `seats` are the world ranks on this host, in the order of their rings. */
  constructor(
    rank: number,
    private readonly seats: readonly number[],
    neighbours: Map<number, Neighbour>,
    readonly own: Rings,
    bellFd: number,
    private readonly listener: SignalsListener,
  ) {
    this.seat = seats.indexOf(rank);
    for (const [peer, neighbour] of neighbours) this.peers.set(peer, { neighbour, seat: seats.indexOf(peer) });
    this.bellSocket = new Socket({ fd: bellFd, readable: true, writable: false });
    this.bellSocket.on('data', listener.woken).unref();
  }

  private open(peer: Peer): void {
    const { offer, address } = peer.neighbour;
    const bytes = roundUp(HEADER_BYTES + ringsBytes(this.seats.length), addon()?.mapping?.pageBytes ?? 1);
    peer.bell = openOffered(offer.pid, offer.bell) ?? null;
    const mapped = peer.bell === null ? undefined : bufferOver(address + offer.rings - HEADER_BYTES, bytes);
    peer.rings = mapped
      ? new Rings({ ...mapped, byteOffset: mapped.byteOffset + HEADER_BYTES }, this.seats.length)
      : null;
  }

  reaches(peer: number): boolean {
    return this.peers.has(peer);
  }

  trySend(to: number, number: number, tag: MessageTag, bytes: Uint8Array): boolean {
    const peer = this.peers.get(to);
    if (!peer) return false;
    if (peer.rings === undefined) this.open(peer);
    if (!peer.rings?.write(this.seat, number, tag, bytes)) return false;
    try {
      if (peer.rings.setAsleep(false)) writeSync(peer.bell as number, CHIME);
    } catch {
      // The pipe is full, which will wake its reader just as well.
    }
    return true;
  }

  openRoute(rank: number, route: Route): void {
    const peer = this.peers.get(rank) as Peer;
    if (peer.rings === undefined) this.open(peer);
    const { rings, seat, bell } = peer;
    const { own } = this;
    if (rings)
      route.useRings(
        addressOf(rings.words),
        rings.placeOfRing(this.seat),
        own.placeOfRing(seat),
        own.ringBytes,
        bell as number,
      );
  }

  /** Delivers what one rank has written. */
  pollPeer(from: number, wantsMore: () => boolean): void {
    this.own.read((this.peers.get(from) as Peer).seat, from, this.listener.record, wantsMore);
  }

  /** Delivers what is in the rings, and returns whether anything had been written to them. */
  poll(wantsMore?: () => boolean): boolean {
    const { bell } = this.own;
    if (bell === this.bellHeard) return false;
    let areEmpty = true;
    for (let seat = 0; seat < this.seats.length; seat++)
      areEmpty = this.own.read(seat, this.seats[seat], this.listener.record, wantsMore) && areEmpty;
    if (areEmpty) this.bellHeard = bell;
    return true;
  }

  /** Asks to be woken by the next message. */
  sleep(): void {
    this.own.setAsleep(true);
    // A sender may have written just before it could see that.
    this.poll();
  }

  close(): void {
    this.bellSocket.destroy();
    for (const { bell } of this.peers.values()) if (typeof bell === 'number') closeSync(bell);
    this.peers.clear();
  }
}
