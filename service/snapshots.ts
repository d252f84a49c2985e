// Reads a published snapshot through a handle, straight from the ranks' monitors.
import { packedOn, pickAlong } from '../pgas/layout/place.js';
import { type SliceEntry, slicePlace } from '../pgas/layout/slicing.js';
import { itemBytesOf } from '../src/memory/items.js';
import { bytesOf, type Memory } from '../src/memory/memory.js';
import { blocksWithin, rangesOver } from '../src/monitor/snapshots/blocks.js';
import { MAX_READ_BYTES } from '../src/monitor/snapshots/catalogue.js';
import type { Range, Snapshot } from '../src/monitor/snapshots/parts.js';
import { product, times } from '../src/support/lists.js';
import type { Session } from './session.js';

/** So many reads are asked for at once, so that the next is on its way while one is placed. */
const READS_AHEAD = 2;

function rangesOf(snapshot: Snapshot, slices: SliceEntry[][]): Range[] {
  if (snapshot.shape.length === 0) return rangesOver(snapshot);
  const place = slices.reduce((outer, entries) => slicePlace(outer, entries), packedOn(0, snapshot.shape, 1));
  return snapshot.shape.map((_, axis) => {
    const { start, step, count } = pickAlong(place, axis);
    return { start, step, count };
  });
}

export async function readSnapshot(
  session: Session,
  snapshot: Snapshot,
  slices: SliceEntry[][],
  data: Memory,
): Promise<void> {
  const itemBytes = itemBytesOf(snapshot.item);
  let end = 0;
  const blocks = blocksWithin(rangesOf(snapshot, slices), MAX_READ_BYTES / itemBytes).map((ranges) => {
    const start = end;
    end += product(ranges.map(({ count }) => count)) * itemBytes;
    return { ranges, start };
  });
  const left = blocks.values();

  async function readSome(): Promise<void> {
    for (const { ranges, start } of left) {
      let at = start;
      for (const part of (await session.query({ type: 'read', snapshot: snapshot.id, ranges })).parts) {
        bytesOf(data, at, part.byteLength).set(bytesOf(part));
        at += part.byteLength;
      }
    }
  }

  await Promise.all(times(READS_AHEAD, readSome));
}
