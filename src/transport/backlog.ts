// What a transfer has yet to send to one peer, and its cutting into frames.
import { copyBoxes } from '../device/access.js';
import { type Memory } from '../memory/memory.js';
import { itemCount, packBox, patching, type Box } from '../memory/box.js';
import { MAX_BOXES_A_FRAME } from './protocol.js';

interface Feed {
  band: number;
  /** The most bytes of a frame. */
  limit: number;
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

/** The most bytes of a chunk, and of each box in it. */
export interface ChunkLimits {
  chunkBytes: number;
  boxBytes: number;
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
    private readonly limitsFor: (boxes: Box[]) => ChunkLimits,
  ) {}

  get isEmpty(): boolean {
    return this.feeds.length === 0;
  }

  add(boxes: Box[], band: number, written: () => void): void {
    const { chunkBytes: limit, boxBytes } = this.limitsFor(boxes);
    const patches = patchesOf(boxes, boxBytes / this.itemBytes);
    const place = this.feeds.findLastIndex((feed) => feed.band <= band) + 1;
    this.feeds.splice(place, 0, { band, limit, patches, next: patches.next().value, written });
  }

  take(): Chunk {
    const chunk: Chunk = { band: this.feeds[0].band, patches: [], bytes: 0, ends: [] };
    const { limit } = this.feeds[0];
    for (let feed; (feed = this.feeds[0])?.band === chunk.band && feed.limit === limit; this.feeds.shift()) {
      for (; feed.next; feed.next = feed.patches.next().value) {
        const bytes = chunk.bytes + itemCount(feed.next) * this.itemBytes;
        if (bytes > limit || chunk.patches.length === MAX_BOXES_A_FRAME) return chunk;
        chunk.patches.push(feed.next);
        chunk.bytes = bytes;
      }
      chunk.ends.push(feed.written);
    }
    return chunk;
  }
}

export function pack({ patches, bytes }: Chunk, src: Memory, itemBytes: number, buffer: Uint8Array): Uint8Array {
  let at = 0;
  for (const patch of patches) {
    copyBoxes(buffer, src, [packBox(patch, 'dst', at, itemBytes)], itemBytes);
    at += itemCount(patch) * itemBytes;
  }
  return buffer.subarray(0, bytes);
}

/** The boxes in order, so many at a time as fit in `limit` bytes, and at least one. */
export function inGroups(boxes: Box[], itemBytes: number, limit: number): { boxes: Box[]; bytes: number }[] {
  const groups: { boxes: Box[]; bytes: number }[] = [];
  for (const box of boxes) {
    const bytes = itemCount(box) * itemBytes;
    const last = groups.at(-1);
    if (!last || last.bytes + bytes > limit) groups.push({ boxes: [], bytes: 0 });
    groups[groups.length - 1].boxes.push(box);
    groups[groups.length - 1].bytes += bytes;
  }
  return groups;
}
