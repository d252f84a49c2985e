// Carries an exchange from or to a GPU, as AccFFT does. What one rank sends another is cut into pieces. Each is packed on
// the GPU, copied to pinned memory of the host, sent, and copied and unpacked at the other end. Several pieces are on
// their way at once, so that the copies of some overlap the sending of others.
import { copyBoxes, updateBox } from '../../device/access.js';
import type { Device, StagingBuffer } from '../../device/device.js';
import { deviceOf } from '../../device/devices.js';
import { allocate } from '../../memory/allocator.js';
import { type Box, itemCount, itemsIn, packedInTurn, patching } from '../../memory/box.js';
import { itemBytesOf } from '../../memory/items.js';
import type { Memory } from '../../memory/memory.js';
import { memoize } from '../../support/cache.js';
import { clamp } from '../../support/integers.js';
import { times } from '../../support/lists.js';
import type { ExchangeRequest, PeerBoxes, Routes } from '../../transport/transport.js';
import type { Runtime } from '../runtime.js';
import { partTag } from '../tags.js';
import type { ExchangeArguments } from './types.js';

/** What a rank's pieces take at most, if it exchanges with all others at once. */
const STAGING_BYTES = 2 ** 27;
/** One is copied, one is sent, and one is packed. */
const PIECES_AT_ONCE = 3;

const pieceBytesOf = ({ size }: Runtime): number =>
  2 ** clamp(Math.floor(Math.log2(STAGING_BYTES / (2 * PIECES_AT_ONCE * size))), 16, 22);

/** Where a piece waits, and its way to each device that it has served. */
interface Staging {
  host: Memory;
  buffers: Map<Device, StagingBuffer>;
}

const idleStagings = memoize((_: Runtime): Staging[] => []);

/** Both ends cut alike, since they have the same boxes. */
function piecesOf(boxes: readonly Box[], mostItems: number): Box[][] {
  const pieces: Box[][] = [];
  let room = 0;
  for (const box of boxes) {
    const { count, patch } = patching(box, mostItems);
    for (const part of times(count, patch)) {
      if (itemCount(part) > room || pieces.length === 0) {
        pieces.push([]);
        room = mostItems;
      }
      pieces[pieces.length - 1].push(part);
      room -= itemCount(part);
    }
  }
  return pieces;
}

class StagedExchange {
  private readonly itemBytes: number;
  private readonly overlaps = process.env.PANARRAY_GPU_OVERLAP !== '0';

  constructor(
    private readonly runtime: Runtime,
    private readonly routes: Routes,
    private readonly args: ExchangeArguments,
  ) {
    this.itemBytes = itemBytesOf(routes.item);
  }

  private bufferFor(memory: Memory, { host, buffers }: Staging): StagingBuffer {
    const device = deviceOf(memory);
    if (!buffers.has(device)) buffers.set(device, device.stagingBuffer(host));
    return buffers.get(device) as StagingBuffer;
  }

  private travel(name: string, peer: number, sending: boolean, { host }: Staging, piece: Box[]): Promise<number> {
    const { runtime, itemBytes } = this;
    const { tag, settings } = this.args;
    const parts = [
      { peer, boxes: [{ src: 0, dst: 0, dims: [{ count: itemsIn(piece), src: itemBytes, dst: itemBytes }] }] },
    ];
    const routes = { item: this.routes.item, sends: sending ? parts : [], receives: sending ? [] : parts };
    const key = partTag(tag, `${sending ? runtime.rank : peer}>${sending ? peer : runtime.rank} ${name}`);
    const { partners, chunkBytes } = settings;
    const options = { key, update: 'replace', partners, chunkBytes, streaming: false, fed: false } as const;
    return runtime.transport.prepare(routes).start(host, host, options).completed;
  }

  private async send(name: string, peer: number, staging: Staging, piece: Box[]): Promise<void> {
    const { itemBytes } = this;
    const { src } = this.args;
    const { packed, download } = this.bufferFor(src, staging);
    copyBoxes(packed, src, packedInTurn(piece, 'dst', itemBytes), itemBytes);
    await download(itemsIn(piece) * itemBytes);
    await this.travel(name, peer, true, staging, piece);
  }

  private async receive(name: string, peer: number, staging: Staging, piece: Box[]): Promise<void> {
    const { itemBytes } = this;
    const { dst, update } = this.args;
    await this.travel(name, peer, false, staging, piece);
    const { packed, upload, idle } = this.bufferFor(dst, staging);
    await upload(itemsIn(piece) * itemBytes);
    const boxes = packedInTurn(piece, 'src', itemBytes);
    if (update === 'replace') copyBoxes(dst, packed, boxes, itemBytes);
    else for (const box of boxes) updateBox(dst, packed, box, this.routes.item, update);
    await idle();
  }

  /** Each staging buffer takes the next piece as soon as it is free. */
  private async carry(way: 'send' | 'receive', { peer, boxes }: PeerBoxes, atOnce: number): Promise<void> {
    const idle = idleStagings(this.runtime);
    const pieceBytes = pieceBytesOf(this.runtime);
    const pieces = piecesOf(boxes, pieceBytes / this.itemBytes);
    let next = 0;
    const work = async (): Promise<void> => {
      const staging = idle.pop() ?? { host: allocate(pieceBytes, { shared: true }), buffers: new Map() };
      for (let piece; (piece = next++) < pieces.length;)
        await this[way](`piece ${piece}`, peer, staging, pieces[piece]);
      idle.push(staging);
    };
    await Promise.all(times(Math.min(atOnce, pieces.length), work));
  }

  async run(): Promise<void> {
    const { sends, receives } = this.routes;
    const atOnce = this.overlaps ? PIECES_AT_ONCE : 1;
    const receiveAll = async (): Promise<unknown> => {
      if (this.args.update === 'replace')
        return Promise.all(receives.map((part) => this.carry('receive', part, atOnce)));
      // Sums are made in a fixed order.
      for (const part of receives) await this.carry('receive', part, 1);
      return undefined;
    };
    await Promise.all([receiveAll(), ...sends.map((part) => this.carry('send', part, atOnce))]);
  }
}

/** Nothing leaves before the ranks have agreed. The source must be whole by then, and all bands come with the last. */
export function stagedRequest(runtime: Runtime, routes: Routes, args: ExchangeArguments): ExchangeRequest {
  const run = (): Promise<number> => new StagedExchange(runtime, routes, args).run().then(() => 0);
  const completed = args.agreed ? args.agreed.then(run, () => 0) : run();
  completed.catch(() => {});
  return { completed, band: () => completed, feed: () => undefined, cancel: () => {} };
}
