// The one executor of data movement between ranks. A receiver grants a sender its bytes with 'ready' once it has a
// place for them, so nothing large is ever buffered: chunks go from the array, or from one small buffer, to the
// socket, and from the socket's buffer to where they belong.
import { type Box, forEachOffset, itemCount, itemsIn, packed, tiling } from '../kernels/box.js';
import { copyTile } from '../kernels/copy.js';
import { bytesOf, type Memory } from '../kernels/memory.js';
import { itemBytesOf, updateBox } from '../kernels/update.js';
import { endSpan } from '../trace.js';
import type { Outgoing, Transfer } from './commands.js';
import type { Mesh } from './mesh.js';
import { checkBox, type FlatBox, flatten, MAX_BOXES_A_FRAME, ProtocolError } from './protocol.js';

/** This much may be sent without a grant, which saves small exchanges a round trip. */
const EAGER_BYTES = 2 ** 15;
/** Runs of this length go to the socket from the array itself. Shorter ones cost more to list than to copy. */
const DIRECT_RUN_BYTES = 2 ** 13;
export const DEFAULT_CHUNK_BYTES = 2 ** 19;

interface Stream {
  peer: number;
  /** Whether it needs a grant. */
  large: boolean;
  granted: boolean;
  writing: boolean;
  unsentBytes: number;
  feeds: { tiles: Iterator<Box>; next?: Box; written: () => void }[];
}

interface Active extends Transfer {
  itemBytes: number;
  streams: Stream[];
  awaited: Map<number, number>;
  packSeconds: number;
  done: (packSeconds: number) => void;
}

/** What came before this rank began the transfer. */
interface Early {
  grants: Set<number>;
  bytes: Map<number, number>;
  chunks: [peer: number, boxes: FlatBox[], payload: Uint8Array][];
}

function* tilesOf(boxes: Box[], maxItems: number): Generator<Box> {
  for (const box of boxes) {
    const { count, tile } = tiling(box, maxItems);
    for (let i = 0; i < count; i++) yield tile(i);
  }
}

export class Transfers {
  private readonly active = new Map<string, Active>();
  private readonly early = new Map<string, Early>();
  private readonly cancelled = new Set<string>();
  private readonly spareBuffers: Uint8Array[] = [];

  constructor(private readonly mesh: Mesh) {
    mesh.handle({
      ready: (peer, [key]) => {
        const transfer = this.active.get(key);
        if (!transfer) return void this.earlyFor(key)?.grants.add(peer);
        const stream = transfer.streams.find((one) => one.peer === peer);
        if (stream) stream.granted = true;
        this.advance(transfer);
      },
      data: (peer, [key, boxes], payload) => {
        const transfer = this.active.get(key);
        if (transfer) return this.place(transfer, peer, boxes, payload);
        const early = this.earlyFor(key);
        const bytes = (early?.bytes.get(peer) ?? 0) + payload.length;
        if (early && bytes > EAGER_BYTES) throw new ProtocolError('data that was not asked for');
        early?.bytes.set(peer, bytes);
        early?.chunks.push([peer, boxes, new Uint8Array(payload)]);
      },
    });
  }

  private earlyFor(key: string): Early | undefined {
    if (!this.early.has(key) && !this.cancelled.has(key))
      this.early.set(key, { grants: new Set(), bytes: new Map(), chunks: [] });
    return this.early.get(key);
  }

  /** `done` runs once everything is written and everything has arrived. */
  start(transfer: Transfer, first: Outgoing[] | undefined, done: Active['done']): void {
    const { key, sends, receives } = transfer;
    const early = this.early.get(key);
    this.early.delete(key);
    const streams = sends.map(({ peer, bytes }) => ({
      peer,
      large: bytes > EAGER_BYTES,
      granted: bytes <= EAGER_BYTES || !!early?.grants.has(peer),
      writing: false,
      unsentBytes: bytes,
      feeds: [],
    }));
    const awaited = new Map(receives.map(({ peer, bytes }) => [peer, bytes]));
    const active = { ...transfer, itemBytes: itemBytesOf(transfer.item), streams, awaited, packSeconds: 0, done };
    this.active.set(key, active);
    for (const { peer, bytes } of receives) if (bytes > EAGER_BYTES) this.mesh.send(peer, ['ready', key]);
    this.feed(key, first ?? [], () => {});
    for (const [peer, boxes, payload] of early?.chunks ?? []) {
      try {
        this.place(active, peer, boxes, payload);
      } catch (error) {
        this.mesh.blame(peer, `broke the protocol with ${(error as Error).message}`);
      }
    }
  }

  /** Hands over boxes whose source is now ready. `written` runs once they are all with the system. */
  feed(key: string, sends: Outgoing[], written: () => void): void {
    const transfer = this.active.get(key);
    let left = sends.length;
    if (!transfer || left === 0) written();
    if (!transfer) return;
    const streams = new Map(transfer.streams.map((stream) => [stream.peer, stream]));
    for (const { peer, boxes } of sends) {
      const tiles = tilesOf(boxes, transfer.chunkBytes / transfer.itemBytes);
      streams.get(peer)?.feeds.push({ tiles, next: tiles.next().value as Box, written: () => --left || written() });
    }
    this.advance(transfer);
  }

  /** Abandons a transfer whose collective the ranks did not agree on. */
  cancel(key: string): void {
    const transfer = this.active.get(key);
    this.cancelled.add(key);
    this.early.delete(key);
    this.active.delete(key);
    transfer?.done(0);
  }

  private advance(transfer: Active): void {
    if (!this.active.has(transfer.key)) return;
    transfer.streams = transfer.streams.filter((stream) => stream.unsentBytes > 0);
    if (transfer.streams.length === 0 && transfer.awaited.size === 0) {
      this.active.delete(transfer.key);
      return transfer.done(transfer.packSeconds);
    }
    let partners = transfer.partners;
    for (const stream of transfer.streams) {
      if (!stream.writing && stream.granted && stream.feeds.length) this.writeChunk(transfer, stream);
      if (stream.writing && --partners === 0) break;
    }
  }

  private writeChunk(transfer: Active, stream: Stream): void {
    const { itemBytes, chunkBytes } = transfer;
    const src = transfer.src as Memory;
    const started = performance.now();
    const [feed] = stream.feeds;
    const tiles: Box[] = [];
    let bytes = 0;
    while (feed.next && tiles.length < MAX_BOXES_A_FRAME && bytes + itemCount(feed.next) * itemBytes <= chunkBytes) {
      tiles.push(feed.next);
      bytes += itemCount(feed.next) * itemBytes;
      feed.next = feed.tiles.next().value as Box | undefined;
    }
    const payload: Uint8Array[] = [];
    const runBytes = ({ dims }: Box): number =>
      dims.at(-1)?.src === itemBytes ? dims[dims.length - 1].count * itemBytes : 0;
    let buffer: Uint8Array | undefined;
    if (tiles.every((tile) => runBytes(tile) >= DIRECT_RUN_BYTES)) {
      for (const tile of tiles)
        forEachOffset(tile.dims, tile.dims.length - 1, tile.src, 0, (at) =>
          payload.push(bytesOf(src, at, runBytes(tile))),
        );
    } else {
      buffer = this.spareBuffers.pop();
      if (!buffer || buffer.length < bytes) buffer = new Uint8Array(Math.max(bytes, EAGER_BYTES));
      let at = 0;
      for (const tile of tiles) {
        copyTile(buffer, src, packed(tile, 'dst', at, itemBytes), itemBytes);
        at += itemCount(tile) * itemBytes;
      }
      payload.push(buffer.subarray(0, bytes));
      transfer.packSeconds += endSpan('pack', started);
    }
    stream.writing = true;
    const sending = performance.now();
    this.mesh[stream.large ? 'sendUnordered' : 'send'](
      stream.peer,
      ['data', transfer.key, tiles.map(flatten)],
      payload,
      () => {
        if (buffer && this.spareBuffers.length < 8) this.spareBuffers.push(buffer);
        stream.writing = false;
        stream.unsentBytes -= bytes;
        if (!feed.next) stream.feeds.shift()?.written();
        // Going round the event loop lets incoming chunks be placed while they are still in the cache.
        if (stream.feeds.length) setImmediate(() => this.advance(transfer));
        else this.advance(transfer);
      },
    );
    endSpan('send', sending);
  }

  private place(transfer: Active, peer: number, flat: FlatBox[], payload: Uint8Array): void {
    const { dst, item, itemBytes, update, streaming, awaited } = transfer;
    const started = performance.now();
    const left = (awaited.get(peer) ?? -1) - payload.length;
    if (!dst || left < 0) throw new ProtocolError('more data than was asked for');
    const boxes = flat.map((box) => checkBox(box, 'dst', itemBytes, dst.byteLength));
    if (itemsIn(boxes) * itemBytes !== payload.length) throw new ProtocolError('data that does not fill its boxes');
    let at = 0;
    for (const box of boxes) {
      if (update === 'replace') copyTile(dst, payload, packed(box, 'src', at, itemBytes), itemBytes, streaming);
      else updateBox(dst, payload, packed(box, 'src', at, itemBytes), item, update);
      at += itemCount(box) * itemBytes;
    }
    transfer.packSeconds += endSpan('unpack', started);
    if (left > 0) return void awaited.set(peer, left);
    awaited.delete(peer);
    this.advance(transfer);
  }
}
