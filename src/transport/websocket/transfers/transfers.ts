// The one executor of data movement between ranks. A receiver grants a sender its bytes with 'ready' once it has a
// place for them, so nothing large is ever buffered: chunks go from the array, or from one small buffer, to the
// socket, and from the socket to where they belong: straight there if that is in long runs.
import { copyBoxes, updateBox } from '../../../device/access.js';
import { isOnHost, type Memory } from '../../../memory/memory.js';
import { itemsIn, packedInTurn, type Box } from '../../../memory/box.js';
import { itemBytesOf } from '../../../memory/items.js';
import { sum } from '../../../support/lists.js';
import { endSpan } from '../../../support/trace.js';
import { checkBox, flatten, ProtocolError, type Fields, type FlatBox } from '../../protocol.js';
import type { PeerBoxes } from '../../transport.js';
import { Backlog, inGroups, pack } from '../../backlog.js';
import type { Transfer } from '../progress/commands.js';
import { ReceiveBuffer } from '../links/frames.js';
import { frameLimits, oneRun, runsOf } from '../../runs.js';
import type { Mesh } from '../mesh/mesh.js';
import type { Payload } from '../links/carrier.js';

/** This much may be sent without a grant, which saves small exchanges a round trip. */
const EAGER_BYTES = 2 ** 15;

/** A zero-copy send ends with a word from the receiver, which is worth waiting for in a transfer of this size. */
const LENDING_BYTES = 2 ** 21;
export const DEFAULT_CHUNK_BYTES = 2 ** 19;

interface Outflow {
  peer: number;
  /** Whether it needs a grant. */
  large: boolean;
  granted: boolean;
  writing: boolean;
  /** Whether the socket may still read the source. */
  lent: boolean;
  unsentBytes: number;
  backlog: Backlog;
}

interface Active extends Transfer {
  itemBytes: number;
  lends: boolean;
  outflows: Outflow[];
  awaited: Map<number, { bytes: number; lent?: boolean }>;
  awaitedBands: Map<string, { bytes: number; arrived?: () => void }>;
  /** The payloads that are being read into the destination. */
  receiveBuffers: Set<ReceiveBuffer>;
  packSeconds: number;
  done: (packSeconds: number) => void;
}

/** What came before this rank began the transfer. */
interface Early {
  grants: Set<number>;
  bytes: Map<number, number>;
  chunks: [peer: number, fields: Fields['data'], payload: Uint8Array][];
}

const bandName = ({ bands }: Transfer, band: number): string => (bands ? `${bands.name} ${band}` : '');

export class Transfers {
  private readonly active = new Map<string, Active>();
  private readonly early = new Map<string, Early>();
  private readonly cancelled = new Set<string>();
  private readonly spareBuffers: Uint8Array[] = [];

  constructor(private readonly mesh: Mesh) {
    mesh.findReceiveBuffer = (peer, fields, bytes) => this.findReceiveBuffer(peer, fields, bytes);
    mesh.handle({
      ready: (peer, [key]) => {
        const transfer = this.active.get(key);
        if (!transfer) return void this.earlyFor(key)?.grants.add(peer);
        const outflow = transfer.outflows.find((one) => one.peer === peer);
        if (outflow) outflow.granted = true;
        this.advance(transfer);
      },
      placed: (peer, [key]) => {
        const transfer = this.active.get(key);
        const outflow = transfer?.outflows.find((one) => one.peer === peer);
        if (outflow) outflow.lent = false;
        if (transfer) this.advance(transfer);
      },
      data: (peer, fields, payload) => {
        const [key] = fields;
        const transfer = this.active.get(key);
        if (transfer) return this.place(transfer, peer, fields, payload);
        const early = this.earlyFor(key);
        const bytes = (early?.bytes.get(peer) ?? 0) + payload.length;
        if (early && bytes > EAGER_BYTES) throw new ProtocolError('data that was not asked for');
        early?.bytes.set(peer, bytes);
        early?.chunks.push([peer, fields, new Uint8Array(payload)]);
      },
    });
  }

  private earlyFor(key: string): Early | undefined {
    if (!this.early.has(key) && !this.cancelled.has(key))
      this.early.set(key, { grants: new Set(), bytes: new Map(), chunks: [] });
    return this.early.get(key);
  }

  /** `done` runs once everything is written and everything has arrived. */
  start(transfer: Transfer, first: PeerBoxes[] | undefined, done: Active['done']): void {
    const { key, sends, receives } = transfer;
    const early = this.early.get(key);
    this.early.delete(key);
    const itemBytes = itemBytesOf(transfer.item);
    const isFromHost = !!transfer.src && isOnHost(transfer.src);
    const outflows = sends.map(({ peer, bytes }) => ({
      peer,
      large: bytes > EAGER_BYTES,
      granted: bytes <= EAGER_BYTES || !!early?.grants.has(peer),
      writing: false,
      lent: false,
      unsentBytes: bytes,
      backlog: new Backlog(itemBytes, (boxes) => frameLimits(boxes, itemBytes, transfer.chunkBytes, isFromHost)),
    }));
    const awaited = new Map(receives.map(({ peer, bytes }) => [peer, { bytes }]));
    const awaitedBands = new Map(transfer.bands?.bytes.map((bytes, band) => [bandName(transfer, band), { bytes }]));
    const lends = sum(sends.map(({ bytes }) => bytes)) >= LENDING_BYTES && this.mesh.config.lends;
    const active: Active = {
      ...transfer,
      itemBytes,
      lends,
      outflows,
      awaited,
      awaitedBands,
      receiveBuffers: new Set(),
      packSeconds: 0,
      done,
    };
    this.active.set(key, active);
    for (const { peer, bytes } of receives) if (bytes > EAGER_BYTES) this.mesh.send(peer, ['ready', key]);
    this.feed(key, first ?? [], () => {});
    for (const [peer, fields, payload] of early?.chunks ?? []) {
      try {
        this.place(active, peer, fields, payload);
      } catch (error) {
        this.mesh.blame(peer, `broke the protocol with ${(error as Error).message}`);
      }
    }
  }

  /** Hands over boxes whose source is now ready. `written` runs once they are all with the system. */
  feed(key: string, sends: PeerBoxes[], written: () => void): void {
    const transfer = this.active.get(key);
    let left = sends.length;
    if (!transfer || left === 0) written();
    if (!transfer) return;
    const outflows = new Map(transfer.outflows.map((outflow) => [outflow.peer, outflow]));
    for (const { peer, boxes, band = 0 } of sends)
      outflows.get(peer)?.backlog.add(boxes, band, () => --left || written());
    this.advance(transfer);
  }

  /** `arrived` runs once the band is in place. */
  awaitBand(key: string, band: number, arrived: () => void): void {
    const transfer = this.active.get(key);
    const awaited = transfer?.awaitedBands.get(bandName(transfer, band));
    if (awaited?.bytes) awaited.arrived = arrived;
    else arrived();
  }

  /** Abandons a transfer whose collective the ranks did not agree on, or whose source could not be computed. */
  cancel(key: string): void {
    const transfer = this.active.get(key);
    this.cancelled.add(key);
    this.early.delete(key);
    this.active.delete(key);
    for (const receiveBuffer of transfer?.receiveBuffers ?? []) receiveBuffer.abandon();
    transfer?.done(0);
  }

  private advance(transfer: Active): void {
    if (!this.active.has(transfer.key)) return;
    transfer.outflows = transfer.outflows.filter((outflow) => outflow.unsentBytes > 0 || outflow.lent);
    if (transfer.outflows.length === 0 && transfer.awaited.size === 0) {
      this.active.delete(transfer.key);
      return transfer.done(transfer.packSeconds);
    }
    let partners = transfer.partners;
    for (const outflow of transfer.outflows) {
      if (!outflow.writing && outflow.granted && !outflow.backlog.isEmpty) this.writeChunk(transfer, outflow);
      if (outflow.writing && --partners === 0) break;
    }
  }

  private takeBuffer(bytes: number): Uint8Array {
    const buffer = this.spareBuffers.pop();
    return buffer && buffer.length >= bytes ? buffer : new Uint8Array(Math.max(bytes, EAGER_BYTES));
  }

  private spare(buffer: Uint8Array): void {
    if (this.spareBuffers.length < 8) this.spareBuffers.push(buffer);
  }

  private writeChunk(transfer: Active, outflow: Outflow): void {
    const { itemBytes, key } = transfer;
    const src = transfer.src as Memory;
    const started = performance.now();
    const chunk = outflow.backlog.take();
    const runs = runsOf(src, chunk.patches, 'src', itemBytes);
    const lent = !!runs && transfer.lends && outflow.large;
    let payload: Payload | undefined = runs && { ...runs, lent };
    let buffer: Uint8Array | undefined;
    if (!payload) {
      buffer = this.takeBuffer(chunk.bytes);
      payload = pack(chunk, src, itemBytes, buffer);
      transfer.packSeconds += endSpan('pack', started, chunk.bytes);
    }
    outflow.writing = true;
    outflow.lent ||= lent;
    const sending = performance.now();
    this.mesh[outflow.large ? 'sendUnordered' : 'send'](
      outflow.peer,
      ['data', key, chunk.patches.map(flatten), bandName(transfer, chunk.band), lent],
      payload,
      () => {
        if (buffer) this.spare(buffer);
        outflow.writing = false;
        outflow.unsentBytes -= chunk.bytes;
        for (const written of chunk.ends) written();
        // Going round the event loop lets incoming chunks be placed while they are still in the cache.
        if (outflow.backlog.isEmpty || !buffer) this.advance(transfer);
        else setImmediate(() => this.advance(transfer));
      },
    );
    endSpan('send', sending, chunk.bytes);
  }

  /** The frame's boxes, once they are known to be due and to lie in the destination. */
  private boxesOf({ dst, itemBytes, awaited }: Active, peer: number, flat: FlatBox[], bytes: number): Box[] {
    if (!dst || (awaited.get(peer)?.bytes ?? -1) < bytes) throw new ProtocolError('more data than was asked for');
    const boxes = flat.map((box) => checkBox(box, 'dst', itemBytes, dst.byteLength));
    if (itemsIn(boxes) * itemBytes !== bytes) throw new ProtocolError('data that does not fill its boxes');
    return boxes;
  }

  /** Long runs are read straight into their place. Otherwise each few boxes are read into one buffer, and placed from there. */
  private findReceiveBuffer(peer: number, fields: Fields['data'], bytes: number): ReceiveBuffer | undefined {
    const transfer = this.active.get(fields[0]);
    if (!transfer) return undefined;
    const { itemBytes, receiveBuffers } = transfer;
    const boxes = this.boxesOf(transfer, peer, fields[1], bytes);
    const runs = transfer.update === 'replace' && runsOf(transfer.dst as Memory, boxes, 'dst', itemBytes);
    const done = (): void => {
      receiveBuffers.delete(receiveBuffer);
      this.mesh.counts.received++;
      this.placed(transfer, peer, fields, bytes);
    };
    const receiveBuffer = runs ? new ReceiveBuffer(runs, done) : this.staged(transfer, boxes, done);
    receiveBuffers.add(receiveBuffer);
    return receiveBuffer;
  }

  private staged(transfer: Active, boxes: Box[], done: () => void): ReceiveBuffer {
    const groups = inGroups(boxes, transfer.itemBytes, transfer.chunkBytes);
    const buffer = this.takeBuffer(Math.max(...groups.map(({ bytes }) => bytes)));
    let next: ReceiveBuffer | undefined;
    for (const group of groups.reverse()) {
      const part = buffer.subarray(0, group.bytes);
      const isLast = !next;
      const place = (): void => {
        this.unpack(transfer, group.boxes, part);
        if (!isLast) return;
        this.spare(buffer);
        done();
      };
      next = new ReceiveBuffer(oneRun(part), place, next);
    }
    return next as ReceiveBuffer;
  }

  private unpack(transfer: Active, boxes: Box[], bytes: Uint8Array): void {
    const { item, itemBytes, update, streaming } = transfer;
    const started = performance.now();
    const dst = transfer.dst as Memory;
    const unpacked = packedInTurn(boxes, 'src', itemBytes);
    if (update === 'replace') copyBoxes(dst, bytes, unpacked, itemBytes, streaming);
    else for (const box of unpacked) updateBox(dst, bytes, box, item, update);
    transfer.packSeconds += endSpan('unpack', started);
  }

  private place(transfer: Active, peer: number, fields: Fields['data'], payload: Uint8Array): void {
    this.unpack(transfer, this.boxesOf(transfer, peer, fields[1], payload.length), payload);
    this.placed(transfer, peer, fields, payload.length);
  }

  private placed(transfer: Active, peer: number, [key, , band, lent]: Fields['data'], bytes: number): void {
    const { awaited, awaitedBands } = transfer;
    const due = awaited.get(peer);
    if (!due || due.bytes < bytes) throw new ProtocolError('more data than was asked for');
    const ofBand = awaitedBands.get(band);
    if (ofBand && (ofBand.bytes -= bytes) === 0) ofBand.arrived?.();
    due.lent ||= lent;
    if ((due.bytes -= bytes) > 0) return;
    if (due.lent) this.mesh.send(peer, ['placed', key]);
    awaited.delete(peer);
    // A sender that cut other bands has not been counted in these.
    for (const late of awaited.size ? [] : awaitedBands.values()) {
      if (late.bytes > 0) late.arrived?.();
      late.bytes = 0;
    }
    this.advance(transfer);
  }
}
