// What a transfer has yet to send to one peer, and its cutting into frames.
import { copyBoxes } from '../../device/access.js';
import { isOnHost, type Memory } from '../../memory/memory.js';
import { forEachOffset, itemCount, packed, patching, type Box } from '../../support/box.js';
import { MAX_BOXES_A_FRAME } from '../protocol.js';
import type { ZeroCopySend } from './writer.js';

interface Feed {
  band: number;
  patches: Iterator<Box, undefined>;
  next?: Box;
  written: () => void;
}

/** One frame's boxes. */
export interface Chunk {
  band: number;
  patches: Box[];
  bytes: number;
  /** To be called once it is written: one for each feed that it ends. */
  ends: (() => void)[];
}

function* patchesOf(boxes: Box[], maxItems: number): Generator<Box, undefined> {
  for (const box of boxes) {
    const { count, patch } = patching(box, maxItems);
    for (let i = 0; i < count; i++) yield patch(i);
  }
}

/** Lower bands of the destination go first, so that the peer can start on them. Within a band, boxes keep their order. */
export class Backlog {
  private readonly feeds: Feed[] = [];

  constructor(
    private readonly itemBytes: number,
    private readonly chunkBytes: number,
  ) {}

  get isEmpty(): boolean {
    return this.feeds.length === 0;
  }

  add(boxes: Box[], band: number, written: () => void): void {
    const patches = patchesOf(boxes, this.chunkBytes / this.itemBytes);
    const place = this.feeds.findLastIndex((feed) => feed.band <= band) + 1;
    this.feeds.splice(place, 0, { band, patches, next: patches.next().value, written });
  }

  take(): Chunk {
    const chunk: Chunk = { band: this.feeds[0].band, patches: [], bytes: 0, ends: [] };
    for (let feed; (feed = this.feeds[0])?.band === chunk.band; this.feeds.shift()) {
      for (; feed.next; feed.next = feed.patches.next().value) {
        const bytes = chunk.bytes + itemCount(feed.next) * this.itemBytes;
        if (bytes > this.chunkBytes || chunk.patches.length === MAX_BOXES_A_FRAME) return chunk;
        chunk.patches.push(feed.next);
        chunk.bytes = bytes;
      }
      chunk.ends.push(feed.written);
    }
    return chunk;
  }
}

/** The chunk as runs of the source itself, unless one would be under `shortest` bytes. */
export function runsOf(
  { patches, bytes }: Chunk,
  memory: Memory,
  itemBytes: number,
  shortest: number,
): ZeroCopySend | undefined {
  if (!isOnHost(memory)) return undefined;
  const runs: number[] = [];
  for (const { dims, src } of patches) {
    const inner = dims.at(-1);
    const length = inner?.src === itemBytes ? inner.count * itemBytes : 0;
    if (length < shortest) return undefined;
    forEachOffset(dims, dims.length - 1, src, 0, (at) => runs.push(at, length));
  }
  return { memory, runs, bytes };
}

export function pack({ patches, bytes }: Chunk, src: Memory, itemBytes: number, buffer: Uint8Array): Uint8Array {
  let at = 0;
  for (const patch of patches) {
    copyBoxes(buffer, src, [packed(patch, 'dst', at, itemBytes)], itemBytes);
    at += itemCount(patch) * itemBytes;
  }
  return buffer.subarray(0, bytes);
}
