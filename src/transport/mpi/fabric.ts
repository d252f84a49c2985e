// A cluster's own network, through its MPI library. Begin here: this file carries messages and single transfers, requests.ts
// makes exchanges of those, and fabric.c calls MPI. WebSockets still carry the start, heartbeats and one-sided calls.
import { Socket } from 'node:net';
import { addressOf, type Memory } from '../../memory/memory.js';
import { addon } from '../../support/addon.js';
import { PanarrayError } from '../../support/errors.js';
import type { MessageTag } from '../protocol.js';
import { padToWords, recordBytes, spaceOf } from '../records.js';
import { RECEIVED, type Route, SENT } from '../route.js';
import type { RankSide } from '../shared/transport.js';
import type { PreparedRoutes, Routes, Transport } from '../transport.js';
import type { MpiLibrary } from './library.js';
import { FabricRequest } from './requests.js';

/** Those of transfers. Records have the lower ones, and not every library has higher ones. */
const TAGS = { first: 2, last: 32767 };
const SPACE_BYTES = 2 ** 19;
/** A payload up to this size is copied behind its head, which is quicker than finding its address. */
const COPIED_BYTES = 2 ** 12;
const MOST_SPARE_BYTES = 2 ** 26;
const NOTHING = new Uint8Array(0);

let hasBeenOpened = false;

export class Fabric implements Transport {
  readonly title: string;
  private readonly outgoing = spaceOf(SPACE_BYTES);
  /** Listeners may poll again, so each record that is being delivered has a space of its own. */
  private readonly spareSpaces = [spaceOf(SPACE_BYTES)];
  private readonly bell: Socket;
  private readonly lastTags: number[] = [];
  /** They are kept from the garbage collector while MPI uses them. */
  private readonly transfers = new Map<number, { pieces: Memory[]; left: number }>();
  private lastTransfer = 0;
  /** Reused, so that MPI can keep them registered. */
  private readonly spareBuffers: Uint8Array[] = [];
  private spareBytes = 0;

  /** Collective. `counts` are those of what was sent and received, by which deadlocks are found. */
  constructor(
    private readonly library: MpiLibrary,
    readonly side: RankSide,
    size: number,
    private readonly counts: Int32Array,
  ) {
    if (hasBeenOpened)
      throw new PanarrayError('MPI starts only once in a process. Do all of the work within one spmd or init.');
    hasBeenOpened = true;
    this.title = library.title;
    const bell = addon()?.mapping?.createPipe() as number;
    const place = new Int32Array(new ArrayBuffer(8));
    if (!library.call('open', addressOf(place), bell))
      throw new PanarrayError(`${this.title} allows no second thread. Use a build that has MPI_THREAD_SERIALIZED.`);
    if (place[0] !== side.rank || place[1] !== size)
      throw new PanarrayError(
        `${this.title} takes rank ${side.rank} of ${size} for rank ${place[0]} of ${place[1]}. Start the job with that library's own mpirun, or with srun --mpi=pmix or pmi2. PANARRAY_MPICC chooses the library.`,
      );
    this.bell = new Socket({ fd: bell, readable: true, writable: false });
    this.bell.on('data', () => (this.poll(), side.woken())).unref();
  }

  reaches(): boolean {
    return true;
  }

  trySend(to: number, number: number, tag: MessageTag, bytes: Uint8Array): boolean {
    const { outgoing } = this;
    const start = outgoing.writeHead(0, number, tag, bytes.length);
    const head = addressOf(outgoing.bytes);
    this.counts[SENT]++;
    if (bytes.length > COPIED_BYTES) this.library.call('send', to, head, start, addressOf(bytes), bytes.length);
    else {
      outgoing.writePayload(start, bytes);
      this.library.call('send', to, head, recordBytes(tag, bytes.length), 0, 0);
    }
    return true;
  }

  openRoute(_: number, route: Route): void {
    route.useFabric(this.library.addresses, this.counts);
  }

  /** Delivers the peer's oldest record, and returns whether there was one. */
  pollPeer(from: number): boolean {
    const usual = this.spareSpaces.pop() ?? spaceOf(SPACE_BYTES);
    let space = usual;
    let bytes;
    while ((bytes = this.library.call('read', from, addressOf(space.bytes), space.byteLength)) > space.byteLength)
      space = spaceOf(padToWords(bytes));
    if (bytes) this.counts[RECEIVED]++;
    if (bytes) space.read(0, from, this.side.record);
    this.spareSpaces.push(usual);
    return bytes > 0;
  }

  /** Delivers what has come, and returns whether anything had. */
  poll(wantsMore: () => boolean = () => true): boolean {
    const { library, transfers, side } = this;
    let found = false;
    for (let peer; wantsMore() && (peer = library.call('sender')) >= 0;) found = this.pollPeer(peer);
    for (let transfer; transfers.size > 0 && (transfer = library.call('completed')) >= 0; found = true) {
      if (--(transfers.get(transfer) as { left: number }).left > 0) continue;
      transfers.delete(transfer);
      this.counts[RECEIVED]++;
      side.send(side.rank, `\0transfer ${transfer}`, NOTHING);
    }
    return found;
  }

  /** Asks to be woken by the next message. */
  sleep(): void {
    this.library.call('sleep');
  }

  /** The tag for the next transfer to the peer. */
  nextTag(peer: number): number {
    const last = this.lastTags[peer] ?? TAGS.last;
    return (this.lastTags[peer] = last === TAGS.last ? TAGS.first : last + 1);
  }

  /** Both sides cut it into the same pieces. Its end is a message from this rank to itself, so it is polled for, and fails, as any message does. */
  transfer(direction: 'send' | 'receive', peer: number, tag: number, pieces: Memory[]): Promise<unknown> {
    const transfer = (this.lastTransfer = (this.lastTransfer + 1) % 2 ** 31);
    this.transfers.set(transfer, { pieces, left: pieces.length });
    this.counts[SENT]++;
    for (const piece of pieces)
      this.library.call('start', Number(direction === 'send'), peer, tag, addressOf(piece), piece.byteLength, transfer);
    return this.side.receive(this.side.rank, `\0transfer ${transfer}`);
  }

  takeBuffer(bytes: number): Uint8Array {
    const place = this.spareBuffers.findLastIndex(({ length }) => length >= bytes);
    if (place < 0) return new Uint8Array(new ArrayBuffer(Math.max(bytes, SPACE_BYTES)));
    const [buffer] = this.spareBuffers.splice(place, 1);
    this.spareBytes -= buffer.length;
    return buffer;
  }

  giveBack(buffer: Uint8Array): void {
    if (this.spareBytes + buffer.length > MOST_SPARE_BYTES) return;
    this.spareBytes += buffer.length;
    this.spareBuffers.push(buffer);
  }

  prepare(routes: Routes): PreparedRoutes {
    return { start: (dst, src, options) => new FabricRequest(this, routes, dst, src, options) };
  }

  /** After a failure MPI is not finalized, which also makes its launcher end the other ranks. */
  close(isWhole: boolean, patienceSeconds: number): void {
    this.library.call('close', Number(isWhole), Math.ceil(patienceSeconds));
    this.bell.destroy();
  }
}
