// An exchange on the fabric. The sender cuts its boxes into chunks, and announces each in a message that says where it belongs.
// Either side uses the array itself for a chunk that is contiguous there or has long rows, and a buffer for any other.
import { copyBoxes, updateBox } from '../../device/access.js';
import { type Box, itemCount, itemsIn, packBox, packedInTurn, type Side } from '../../memory/box.js';
import { itemBytesOf } from '../../memory/items.js';
import { isOnHost, type Memory } from '../../memory/memory.js';
import { deferred, type Deferred } from '../../support/deferred.js';
import { sum } from '../../support/lists.js';
import { endSpan } from '../../support/trace.js';
import { Backlog, type Chunk, type ChunkLimits, pack } from '../backlog.js';
import { checkBox, type FlatBox, flatten } from '../protocol.js';
import { piecesOf, runsOf } from '../runs.js';
import {
  bytesIn,
  type ExchangeRequest,
  incompleteMove,
  type PeerBoxes,
  type RequestOptions,
  type Routes,
} from '../transport.js';
import type { Fabric } from './fabric.js';

/** Without a tag, it says that the sender has given up. */
type Announcement = [tag?: number, band?: string, boxes?: FlatBox[], isByRows?: boolean];

/** How many chunks may be on their way to each partner. */
const CHUNKS_A_PARTNER = 4;
/** A run of `fewestBytes` on both sides is a message of its own. A receiver that cannot take such a chunk in place needs a buffer for it. */
const IN_PLACE = { fewestBytes: 2 ** 15, runs: 64, mostBytes: 2 ** 26 };
const ignore = (): void => {};

interface Outflow {
  peer: number;
  backlog: Backlog;
  unsentBytes: number;
  underWay: number;
  ended: Deferred<void>;
}

/** One side of the boxes, if that is a single run of bytes in their order. */
function runOf(memory: Memory, boxes: Box[], side: Side, itemBytes: number): Memory | undefined {
  const start = boxes[0][side];
  let end = start;
  for (const box of boxes) {
    const { dims } = packBox(box, side, end, itemBytes);
    if (box[side] !== end || box.dims.some((dim, i) => dim.count > 1 && dim[side] !== dims[i][side])) return undefined;
    end += itemCount(box) * itemBytes;
  }
  if (isOnHost(memory))
    return { buffer: memory.buffer, byteOffset: memory.byteOffset + start, byteLength: end - start };
}

/** In bytes, of what is contiguous on both sides. */
function shortestRunOf(boxes: Box[], itemBytes: number): number {
  const runOfBox = ({ dims }: Box): number => {
    const inner = dims.at(-1);
    return inner?.src === itemBytes && inner.dst === itemBytes ? inner.count * itemBytes : 0;
  };
  return boxes.reduce((least, box) => Math.min(least, runOfBox(box)), Infinity);
}

/** One side of the boxes as MPI's messages: one for each row, or else one for all. Nothing, if it does not lie so. */
function piecesInPlace(
  memory: Memory,
  boxes: Box[],
  side: Side,
  itemBytes: number,
  isByRows: boolean,
): Memory[] | undefined {
  if (isByRows) {
    const rows = runsOf(memory, boxes, side, itemBytes);
    return rows && piecesOf(rows);
  }
  const whole = runOf(memory, boxes, side, itemBytes);
  return whole && [whole];
}

export class FabricRequest implements ExchangeRequest {
  readonly completed: Promise<number>;
  private readonly itemBytes: number;
  private readonly outflows = new Map<number, Outflow>();
  /** By name, with the bytes that each still lacks. */
  private readonly bands = new Map<string, { bytes: number; arrived: Deferred<void> }>();
  private underWay = 0;
  private hasBegun = false;
  private isCancelled = false;
  private packSeconds = 0;

  constructor(
    private readonly fabric: Fabric,
    private readonly routes: Routes,
    private readonly dst: Memory,
    private readonly src: Memory,
    private readonly options: RequestOptions,
  ) {
    const { item, sends, receives } = routes;
    this.itemBytes = itemBytesOf(item);
    for (const part of sends) {
      const backlog = new Backlog(this.itemBytes, (boxes) => this.limitsFor(boxes));
      const { peer } = part;
      this.outflows.set(peer, { peer, backlog, unsentBytes: bytesIn([part], item), underWay: 0, ended: deferred() });
    }
    const senders = new Set(receives.map(({ peer }) => peer));
    options.bands?.parts.forEach((parts, band) => {
      const bytes = sum(parts.map((part) => (senders.has(part.peer) ? part.bytes : 0)));
      if (bytes) this.bands.set(this.nameOf(band), { bytes, arrived: deferred() });
    });
    if (!options.fed) void this.feed(sends, false);
    // A send cannot be taken back, so none begins before the ranks have agreed on the call.
    this.completed = options.agreed
      ? options.agreed.then(
          () => this.begin(),
          () => 0,
        )
      : this.begin();
    this.completed.catch(ignore);
  }

  /** What is packed or placed should stay in the cache meanwhile. */
  private limitsFor(boxes: Box[]): ChunkLimits {
    const { itemBytes, options } = this;
    const run = isOnHost(this.src) && options.update === 'replace' ? shortestRunOf(boxes, itemBytes) : 0;
    const chunkBytes =
      run < IN_PLACE.fewestBytes ? options.chunkBytes : Math.min(IN_PLACE.runs * run, IN_PLACE.mostBytes);
    return { chunkBytes, boxBytes: chunkBytes };
  }

  private nameOf(band: number): string {
    return `${this.options.bands?.name} ${band}`;
  }

  private async begin(): Promise<number> {
    this.hasBegun = true;
    this.advance();
    const outcomes = await Promise.allSettled([
      ...this.routes.receives.map((part) => this.receiveAll(part)),
      ...[...this.outflows.values()].map(({ ended }) => ended.promise),
    ]);
    for (const outcome of outcomes) if (outcome.status === 'rejected') throw outcome.reason;
    return this.packSeconds;
  }

  private announce(peer: number, announcement: Announcement): void {
    this.fabric.side.send(peer, `${this.options.key} chunk`, Buffer.from(JSON.stringify(announcement)));
  }

  private advance(): void {
    const most = CHUNKS_A_PARTNER * this.options.partners;
    for (const outflow of this.hasBegun ? this.outflows.values() : []) {
      const { backlog } = outflow;
      if (this.isCancelled && outflow.unsentBytes > 0) {
        outflow.unsentBytes = 0;
        this.announce(outflow.peer, []);
      }
      while (outflow.unsentBytes > 0 && !backlog.isEmpty && outflow.underWay < CHUNKS_A_PARTNER && this.underWay < most)
        this.send(outflow, backlog.take()).catch(outflow.ended.reject);
      if (outflow.unsentBytes + outflow.underWay === 0) outflow.ended.resolve();
    }
  }

  private async send(outflow: Outflow, chunk: Chunk): Promise<void> {
    const { fabric, src, itemBytes } = this;
    const { peer } = outflow;
    const started = performance.now();
    const isByRows = isOnHost(src) && shortestRunOf(chunk.patches, itemBytes) >= IN_PLACE.fewestBytes;
    const inPlace = piecesInPlace(src, chunk.patches, 'src', itemBytes, isByRows);
    const buffer = inPlace ? undefined : fabric.takeBuffer(chunk.bytes);
    const payload = inPlace ?? [pack(chunk, src, itemBytes, buffer as Uint8Array)];
    if (buffer) this.packSeconds += endSpan('pack', started, chunk.bytes);
    const tag = fabric.nextTag(peer);
    outflow.unsentBytes -= chunk.bytes;
    outflow.underWay++;
    this.underWay++;
    this.announce(peer, [tag, this.nameOf(chunk.band), chunk.patches.map(flatten), isByRows]);
    await fabric.transfer('send', peer, tag, payload);
    if (buffer) fabric.giveBack(buffer);
    outflow.underWay--;
    this.underWay--;
    for (const written of chunk.ends) written();
    this.advance();
  }

  /** It goes on after a cancel, since the peer's sends end only once they are received. */
  private async receiveAll(part: PeerBoxes): Promise<void> {
    const { fabric, dst, itemBytes } = this;
    const chunks: Promise<void>[] = [];
    let left = itemsIn(part.boxes);
    while (left > 0) {
      const message = await fabric.side.receive(part.peer, `${this.options.key} chunk`);
      const [tag, band = '', flat = [], isByRows = false] = JSON.parse(
        new TextDecoder().decode(message),
      ) as Announcement;
      if (!tag) break;
      const boxes = flat.map((box) => checkBox(box, 'dst', itemBytes, dst.byteLength));
      left -= itemsIn(boxes);
      chunks.push(this.receive(part.peer, tag, band, boxes, isByRows));
      chunks[chunks.length - 1].catch(ignore);
    }
    await Promise.all(chunks);
    if (left > 0 && !this.isCancelled) throw incompleteMove(part.peer);
  }

  private async receive(peer: number, tag: number, bandName: string, boxes: Box[], isByRows: boolean): Promise<void> {
    const { fabric, itemBytes } = this;
    const bytes = itemsIn(boxes) * itemBytes;
    const mayBeInPlace = this.options.update === 'replace' && !this.isCancelled;
    const inPlace = mayBeInPlace && piecesInPlace(this.dst, boxes, 'dst', itemBytes, isByRows);
    if (inPlace) await fabric.transfer('receive', peer, tag, inPlace);
    else {
      const buffer = fabric.takeBuffer(bytes);
      const pieces = piecesInPlace(buffer, packedInTurn(boxes, 'src', itemBytes), 'src', itemBytes, isByRows);
      await fabric.transfer('receive', peer, tag, pieces as Memory[]);
      if (!this.isCancelled) this.unpack(boxes, buffer);
      fabric.giveBack(buffer);
    }
    const band = this.bands.get(bandName);
    if (band && (band.bytes -= bytes) === 0) band.arrived.resolve();
  }

  private unpack(boxes: Box[], buffer: Uint8Array): void {
    const { dst, itemBytes } = this;
    const { update, streaming } = this.options;
    const started = performance.now();
    const unpacked = packedInTurn(boxes, 'src', itemBytes);
    if (update === 'replace') copyBoxes(dst, buffer, unpacked, itemBytes, streaming);
    else for (const box of unpacked) updateBox(dst, buffer, box, this.routes.item, update);
    this.packSeconds += endSpan('unpack', started);
  }

  feed(sends: PeerBoxes[], confirm: boolean): Promise<unknown> | undefined {
    const written = sends.map(
      ({ peer, boxes, band = 0 }) =>
        new Promise<void>((resolve) => this.outflows.get(peer)?.backlog.add(boxes, band, resolve)),
    );
    this.advance();
    return confirm ? this.orCompleted(Promise.all(written)) : undefined;
  }

  /** A sender that cut other bands is not counted in these, which then come with the end. */
  band(band: number): Promise<unknown> {
    return this.orCompleted(this.bands.get(this.nameOf(band))?.arrived.promise);
  }

  /** A fault rejects all of these at once, and the caller awaits only one of them. */
  private orCompleted(event?: Promise<unknown>): Promise<unknown> {
    const first = Promise.race([event, this.completed]);
    first.catch(ignore);
    return first;
  }

  cancel(): void {
    this.isCancelled = true;
    this.advance();
  }
}
