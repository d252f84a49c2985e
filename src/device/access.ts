// Copies and updates of any memory, on the device that holds it.
import { allocate } from '../memory/allocator.js';
import { isOnHost, STREAMING_BYTES, type Memory } from '../memory/memory.js';
import { itemsIn, runOfBytes, type Box } from '../memory/box.js';
import { itemBytesOf, type Item } from '../memory/items.js';
import type { Device } from './device.js';
import { deviceOf } from './devices.js';
import { boxBetween, type Matrix } from './matrix.js';
import type { Update } from './updates.js';

const copierOf = (dst: Memory, src: Memory): Device => deviceOf(isOnHost(dst) ? src : dst);

/** The two sides must not overlap. */
export function copyBoxes(
  dst: Memory,
  src: Memory,
  boxes: readonly Box[],
  itemBytes: number,
  streaming = itemsIn(boxes) * itemBytes >= STREAMING_BYTES,
): void {
  const device = copierOf(dst, src);
  for (const box of boxes) device.copy(dst, src, box, itemBytes, streaming);
}

export function copyBytes(dst: Memory, dstAt: number, src: Memory, srcAt: number, bytes: number): void {
  const [box, wordBytes] = runOfBytes(dst.byteOffset + dstAt, src.byteOffset + srcAt, bytes);
  copyBoxes(dst, src, [{ ...box, dst: dstAt, src: srcAt }], wordBytes);
}

export function updateBox(dst: Memory, src: Memory, box: Box, item: Item, update: Update): void {
  deviceOf(dst).update(dst, src, box, item, update);
}

export const updateAt: Device['updateListed'] = (memory, item, update, offsets, values, old, alone) =>
  deviceOf(memory).updateListed(memory, item, update, offsets, values, old, alone);

/** Some bytes of a memory where the host can read them. */
export function readable(memory: Memory, offset: number, byteLength: number): Memory {
  if (isOnHost(memory)) return { buffer: memory.buffer, byteOffset: memory.byteOffset + offset, byteLength };
  const copy = new Uint8Array(byteLength);
  copyBytes(copy, 0, memory, offset, byteLength);
  return copy;
}

/** Runs `work` on the first `bytes` of a memory, or on a copy that then goes back to its device. */
export function onHost(memory: Memory, bytes: number, work: (memory: Memory) => void): void {
  if (isOnHost(memory)) return work(memory);
  const copy = allocate(bytes, { zeroed: false });
  copyBytes(copy, 0, memory, 0, bytes);
  work(copy);
  copyBytes(memory, 0, copy, 0, bytes);
  copy.release();
}

export function copyMatrix(to: Matrix, from: Matrix): void {
  copyBoxes(to.memory, from.memory, [boxBetween(to, from)], itemBytesOf(to.item), false);
}

/** c += alpha·a·b */
export function multiplyAdd(c: Matrix, a: Matrix, b: Matrix, alpha: readonly number[]): void {
  if (c.rows * c.columns * a.columns > 0) deviceOf(c.memory).multiplyAdd(c, a, b, alpha);
}
