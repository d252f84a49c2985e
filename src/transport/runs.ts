// Stretches of memory that a socket or MPI writes from or reads into, with no copy between.
import { doublesFor } from '../support/lists.js';
import { bytesOf, isOnHost, type Memory } from '../memory/memory.js';
import { forEachOffset, itemsIn, type Box, type Side } from '../memory/box.js';
import type { ChunkLimits } from './backlog.js';
import { MAX_PAYLOAD_BYTES } from './protocol.js';

/** The system moves shorter runs more slowly than our kernels pack and place them. */
const SHORTEST_RUN_BYTES = 2 ** 11;

export interface Runs {
  memory: Memory;
  /** Four numbers each: an offset, the bytes of a run, a count of runs, and their stride. */
  spans: Float64Array;
  bytes: number;
  /** Whether the socket may refer to the pages, which must then stay unchanged until the peer has read them. */
  lent?: boolean;
}

function copyToPool(numbers: number[]): Float64Array {
  const doubles = doublesFor(numbers.length);
  doubles.set(numbers);
  return doubles;
}

export const oneRun = (memory: Memory): Runs => ({
  memory,
  spans: copyToPool([0, memory.byteLength, 1, 0]),
  bytes: memory.byteLength,
});

function hasLongRuns({ dims }: Box, side: Side, itemBytes: number): boolean {
  const inner = dims.at(-1);
  return inner?.[side] === itemBytes && inner.count * itemBytes >= SHORTEST_RUN_BYTES;
}

/** One side of the boxes, unless it has short runs. */
export function runsOf(memory: Memory, boxes: Box[], side: Side, itemBytes: number): Runs | undefined {
  if (!isOnHost(memory) || !boxes.every((box) => hasLongRuns(box, side, itemBytes))) return undefined;
  const spans: number[] = [];
  for (const { dims, src, dst } of boxes) {
    const length = dims[dims.length - 1].count * itemBytes;
    const rows = dims.at(-2);
    forEachOffset(dims, dims.length - 2, src, dst, (from, to) =>
      spans.push(side === 'src' ? from : to, length, rows?.count ?? 1, rows?.[side] ?? 0),
    );
  }
  return { memory, spans: copyToPool(spans), bytes: itemsIn(boxes) * itemBytes };
}

/** Views of the bytes from `start` to `stop`. */
export function piecesOf({ memory, spans, bytes }: Runs, start = 0, stop = bytes): Uint8Array[] {
  const pieces: Uint8Array[] = [];
  for (let i = 0, first = 0; first < stop; first += spans[i + 1] * spans[i + 2], i += 4) {
    const [offset, length, count, stride] = spans.subarray(i, i + 4);
    for (let run = Math.max(0, Math.floor((start - first) / length)); run < count; run++) {
      const at = first + run * length;
      if (at >= stop) break;
      const low = Math.max(0, start - at);
      const high = Math.min(length, stop - at);
      pieces.push(bytesOf(memory, offset + run * stride + low, high - low));
    }
  }
  return pieces;
}

/** What a kernel packs or places stays within `cachedBytes`: the whole frame in the one case, and each box in the other. */
export function frameLimits(boxes: Box[], itemBytes: number, cachedBytes: number, isFromHost: boolean): ChunkLimits {
  const areLong = (side: Side): boolean => isFromHost && boxes.every((box) => hasLongRuns(box, side, itemBytes));
  const chunkBytes = areLong('src') ? MAX_PAYLOAD_BYTES : cachedBytes;
  return { chunkBytes, boxBytes: areLong('dst') ? chunkBytes : cachedBytes };
}
