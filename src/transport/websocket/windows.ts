// Serves one-sided calls on this rank's arrays, and decides when an array's memory can go.
import { STREAMING_BYTES } from '../../device/copy.js';
import { adoptCard } from '../../device/gpu/card.js';
import { releaseHold } from '../../device/gpu/memory.js';
import { suits, type Update, updateAt, updateBox, valuesOf } from '../../device/update.js';
import { isOnCard, type Memory } from '../../memory/memory.js';
import { COLLECT_BYTES, collectGarbage } from '../../memory/pressure.js';
import { canReturnPages, returnPages } from '../../memory/segment.js';
import { itemsIn } from '../../support/box.js';
import { type Item, itemBytesOf } from '../../support/items.js';
import { hasReached } from '../shared/window-header.js';
import type { Target, Volume, Window } from '../transport.js';
import { CallQueue, type QueuedCall } from './call-queue.js';
import type { Request, Transfer } from './commands.js';
import { FillWait } from './fills.js';
import type { Mesh } from './mesh.js';
import { checkBox, flatten, ProtocolError, stageOf, unpackStage } from './protocol.js';
import type { Answer, Replies } from './replies.js';
import type { Stalls } from './stalls.js';
import { DEFAULT_CHUNK_BYTES, type Transfers } from './transfers.js';

const FILL_POLL_MILLISECONDS = 5;

interface Entry {
  window?: Window;
  /** The collectives on the array that this rank has finished. */
  version: number;
  /** Each caller's calls. */
  queues: Map<number, CallQueue>;
  /** Requests that came before this rank had created the array. */
  early: ((window: Window) => void)[];
  discard: boolean;
  /** On the team's first rank: who has let go of the array. */
  dropped: Set<number>;
}

function transferOf(
  key: string,
  item: Item,
  update: Update,
  side: 'src' | 'dst',
  memory: Memory,
  volume: Volume,
): Transfer {
  const [sends, receives] = side === 'src' ? [[volume], []] : [[], [volume]];
  return {
    key,
    item,
    update,
    [side]: memory,
    sends,
    receives,
    partners: 1,
    chunkBytes: DEFAULT_CHUNK_BYTES,
    streaming: volume.bytes >= STREAMING_BYTES,
  };
}

export class Windows {
  private readonly entries = new Map<string, Entry>();
  private uncollectedBytes = 0;
  private readonly awaitingFills = new Set<CallQueue>();

  constructor(
    private readonly mesh: Mesh,
    private readonly transfers: Transfers,
    private readonly replies: Replies,
    private readonly stalls: Stalls,
    private readonly onClosed: (name: string) => void,
  ) {
    mesh.handle({
      update: (peer, [request, name, stage, update, count, fetch], payload) => {
        let kept = payload;
        const served = this.enqueue(peer, name, unpackStage(stage), update, (window, done) => {
          mesh.send(peer, ['reply', request, ''], applyUpdate(window, update, count, fetch, kept));
          done();
        });
        if (!served) kept = new Uint8Array(payload);
      },
      put: (peer, [request, name, stage, update, bytes]) =>
        this.enqueue(peer, name, unpackStage(stage), update, ({ item, memory }, done) => {
          if (!suits(update, item)) throw new ProtocolError(`'${update}' on ${item.element}`);
          transfers.start(
            transferOf(`put ${peer} ${request}`, item, update, 'dst', memory, { peer, bytes }),
            undefined,
            () => {
              mesh.send(peer, ['reply', request, '']);
              done();
            },
          );
        }),
      get: (peer, [request, name, stage, flat]) =>
        this.enqueue(peer, name, unpackStage(stage), 'keep', ({ item, memory }, done) => {
          const boxes = flat.map((box) => checkBox(box, 'src', itemBytesOf(item), memory.byteLength));
          if (boxes.length === 0) throw new ProtocolError('a get of nothing');
          const volume = { peer, bytes: itemsIn(boxes) * itemBytesOf(item) };
          transfers.start(
            transferOf(`get ${peer} ${request}`, item, 'replace', 'src', memory, volume),
            [{ peer, boxes }],
            done,
          );
        }),
      locate: (peer, [request, name]) =>
        this.whenOpen(name, ({ arenaOffset }) =>
          mesh.send(peer, ['reply', request, ''], [new Uint8Array(Float64Array.of(arenaOffset).buffer)]),
        ),
      drop: (peer, [name]) =>
        this.whenOpen(name, ({ members }) => {
          if (this.entry(name).dropped.add(peer).size === members.length)
            for (const member of members) mesh.send(member, ['unregister', name]);
        }),
      unregister: (peer, [name]) => this.unregister(peer, name),
    });
  }

  private entry(name: string): Entry {
    let entry = this.entries.get(name);
    if (!entry)
      this.entries.set(
        name,
        (entry = { version: 0, queues: new Map(), early: [], discard: false, dropped: new Set() }),
      );
    return entry;
  }

  private whenOpen(name: string, serve: (window: Window) => void): void {
    const { window, early } = this.entry(name);
    if (window) serve(window);
    else early.push(serve);
  }

  private queueOf(peer: number, name: string): CallQueue {
    const entry = this.entry(name);
    const reached = (version: number): Window | undefined => {
      const { window } = entry;
      return window && (version <= entry.version || hasReached(window.versioned, version)) ? window : undefined;
    };
    if (!entry.queues.has(peer))
      entry.queues.set(peer, new CallQueue(reached, new FillWait(this.stalls, this.mesh.config.rank, peer)));
    return entry.queues.get(peer) as CallQueue;
  }

  /** Returns whether the call has been served at once. */
  private enqueue(
    peer: number,
    name: string,
    { version, fill }: Pick<Target, 'version' | 'fill'>,
    update: Update,
    serve: QueuedCall['serve'],
  ): boolean {
    const queue = this.queueOf(peer, name);
    const guarded: QueuedCall['serve'] = (window, done) => {
      try {
        serve(window, () => (done(), this.pollIfNeeded(queue)));
      } catch (error) {
        if (!(error instanceof ProtocolError)) throw error;
        this.mesh.blame(peer, `broke the protocol with ${error.message}`);
      }
    };
    const served = queue.add({ version, fill, writes: update !== 'keep', serve: guarded });
    this.pollIfNeeded(queue);
    return served;
  }

  private pollIfNeeded(queue: CallQueue): void {
    if (!queue.awaitsFill || this.awaitingFills.has(queue)) return;
    this.stalls.timedWaits = this.awaitingFills.add(queue).size;
    setTimeout(() => {
      this.awaitingFills.delete(queue);
      this.stalls.timedWaits = this.awaitingFills.size;
      queue.advance();
      this.pollIfNeeded(queue);
    }, FILL_POLL_MILLISECONDS);
  }

  /** Registers an array, or notes that a collective or a fill of it has finished. */
  advance(name: string, change: { window: Window } | { version: number }): void {
    const { window, early, queues } = Object.assign(this.entry(name), change);
    if (window?.card) adoptCard(window.card);
    for (const serve of early.splice(0)) this.whenOpen(name, serve);
    for (const queue of queues.values()) {
      queue.advance();
      this.pollIfNeeded(queue);
    }
  }

  /** This rank will not use the array again. Others may still reach its part until they say the same. */
  release(name: string, discardPages: boolean): void {
    const entry = this.entries.get(name);
    if (!entry?.window) return;
    entry.discard = discardPages;
    this.mesh.send(entry.window.members[0], ['drop', name]);
  }

  private unregister(peer: number, name: string): void {
    if (this.entries.get(name)?.window?.members[0] !== peer)
      throw new ProtocolError('the end of an array that is not its own');
    this.forget(name);
  }

  forget(name: string): void {
    const entry = this.entries.get(name);
    this.entries.delete(name);
    if (!entry?.window) return;
    if (isOnCard(entry.window.memory)) return releaseHold(entry.window.memory);
    const returned = entry.discard && canReturnPages();
    if (returned) returnPages(entry.window.memory);
    if (entry.window.hold) {
      Atomics.sub(entry.window.hold, 0, 1);
      this.onClosed(name);
    }
    if (returned) return;
    // The array was dropped, not freed, so its memory returns only once this thread has let go of it too.
    this.uncollectedBytes += entry.window.memory.byteLength;
    if (this.uncollectedBytes < COLLECT_BYTES / 2) return;
    this.uncollectedBytes = 0;
    setImmediate(collectGarbage);
  }

  /** Starts this rank's put or get of boxes. `memory` is the packed data, on the side that is not the array. */
  request(
    id: number,
    { type, target, update, item, memory, boxes }: Extract<Request, { type: 'put' | 'get' }>,
    answer: Answer,
  ): void {
    const { peer, window } = target;
    const { rank } = this.mesh.config;
    const volume = { peer, bytes: itemsIn(boxes) * itemBytesOf(item) };
    if (type === 'get') {
      this.mesh.send(peer, ['get', id, window, stageOf(target), boxes.map(flatten)]);
      return this.transfers.start(
        transferOf(`get ${rank} ${id}`, item, 'replace', 'dst', memory, volume),
        undefined,
        () => answer(),
      );
    }
    if (peer === rank) {
      return void this.enqueue(peer, window, target, update, (own, done) => {
        for (const box of boxes) updateBox(own.memory, memory, box, item, update);
        answer();
        done();
      });
    }
    this.replies.expect(id, peer, answer);
    this.mesh.send(peer, ['put', id, window, stageOf(target), update, volume.bytes]);
    this.transfers.start(
      transferOf(`put ${rank} ${id}`, item, update, 'src', memory, volume),
      [{ peer, boxes }],
      () => {},
    );
  }
}

/** The payload is `count` byte offsets, then the values. Returns the reply's payload. */
function applyUpdate(
  { item, memory }: Window,
  update: Update,
  count: number,
  fetch: boolean,
  payload: Uint8Array,
): Uint8Array[] {
  const itemBytes = itemBytesOf(item);
  if (!suits(update, item) || payload.length !== count * (8 + valuesOf(update) * itemBytes))
    throw new ProtocolError(`a malformed '${update}'`);
  const offsets = new Float64Array(payload.buffer, payload.byteOffset, count);
  for (const offset of offsets) {
    if (!(offset >= 0 && offset + itemBytes <= memory.byteLength && offset % itemBytes === 0))
      throw new ProtocolError(`offset ${offset} in an array of ${memory.byteLength} bytes`);
  }
  const old = fetch ? new Uint8Array(count * itemBytes) : undefined;
  updateAt(memory, item, update, offsets, payload.subarray(8 * count), old);
  return old ? [old] : [];
}
