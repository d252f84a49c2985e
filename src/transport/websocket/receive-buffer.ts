// A frame whose data belongs in long runs is read from the socket straight into them.
import { addressOf, bytesOf, type Memory } from '../../memory/memory.js';
import { type Addon, addon } from '../../support/addon.js';
import { type Box, forEachOffset } from '../../support/box.js';
import type { ReceiveBuffer } from './frames.js';

/** The system copies shorter runs more slowly than our kernels place them. */
const SHORTEST_RUN_BYTES = 2 ** 11;

/** Nothing, if the boxes have short runs. Once `isWanted` turns false, the rest is read and dropped. */
export function receiveBufferIn(
  dst: Memory,
  boxes: Box[],
  itemBytes: number,
  isWanted: () => boolean,
  done: () => void,
): ReceiveBuffer | undefined {
  const pairs: number[] = [];
  for (const { dims, dst: start } of boxes) {
    const inner = dims.at(-1);
    const length = inner?.dst === itemBytes ? inner.count * itemBytes : 0;
    if (length < SHORTEST_RUN_BYTES) return undefined;
    forEachOffset(dims, dims.length - 1, 0, start, (_, at) => pairs.push(at, length));
  }
  const runs = Float64Array.from(pairs);
  return {
    put(bytes, position) {
      for (let i = 0, at = -position; at < bytes.length && isWanted(); at += runs[i + 1], i += 2) {
        const [low, high] = [Math.max(0, at), Math.min(bytes.length, at + runs[i + 1])];
        if (low < high) bytesOf(dst, runs[i] + low - at, high - low).set(bytes.subarray(low, high));
      }
    },
    read: (fd, position) =>
      isWanted()
        ? (addon() as Addon).receiveRuns(fd, addressOf(dst), addressOf(runs), runs.length / 2, position)
        : position,
    done: () => isWanted() && done(),
  };
}
