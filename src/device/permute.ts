// Rearranging memory in place, with a few percent of extra room.
import { allocate } from '../memory/allocator.js';
import { bytesOf, type Memory } from '../memory/memory.js';
import { copyBoxes, copyBytes } from './access.js';

/** A matrix is transposed in this many slabs, and needs room for two more. */
const SLABS = 32;
const slabRows = (rows: number): number => Math.ceil(rows / SLABS);

/** The items of room that `transposeLocally` needs for up to `rows` rows. */
export const transposeRoom = (rows: number, columns: number): number => (rows + slabRows(rows) - 1) * columns;

function moveBytes(memory: Memory, to: number, from: number, bytes: number): void {
  const low = Math.min(to, from);
  if (Math.abs(to - from) >= bytes) bytesOf(memory, to, bytes).set(bytesOf(memory, from, bytes));
  else bytesOf(memory, low, bytes + Math.abs(to - from)).copyWithin(to - low, from - low, from - low + bytes);
}

/** Changes the distance between rows of `rowBytes` from one pitch to another. */
export function respace(memory: Memory, rows: number, rowBytes: number, fromPitch: number, toPitch: number): void {
  for (let i = 1; i < rows && fromPitch !== toPitch && rowBytes > 0; i++) {
    const row = toPitch > fromPitch ? rows - i : i;
    moveBytes(memory, row * toPitch, row * fromPitch, rowBytes);
  }
}

/** Transposes a blocks×rows matrix of long items, by following the cycles of the permutation. */
export function interleave(memory: Memory, blocks: number, rows: number, itemBytes: number): void {
  if (blocks < 2 || rows < 2) return;
  const placed = new Uint8Array(Math.ceil((blocks * rows) / 8));
  const held = new Uint8Array(itemBytes);
  for (let start = 1; start < blocks * rows - 1; start++) {
    if (placed[Math.floor(start / 8)] & (1 << (start % 8))) continue;
    held.set(bytesOf(memory, start * itemBytes, itemBytes));
    for (let to = start; ;) {
      placed[Math.floor(to / 8)] |= 1 << (to % 8);
      const from = (to % blocks) * rows + Math.floor(to / blocks);
      bytesOf(memory, to * itemBytes, itemBytes).set(
        from === start ? held : bytesOf(memory, from * itemBytes, itemBytes),
      );
      if (from === start) break;
      to = from;
    }
  }
}

/** Each slab of rows is transposed through a buffer, and the slabs are then interleaved. */
export function transposeLocally(memory: Memory, rows: number, columns: number, itemBytes: number): void {
  if (rows < 2 || columns < 2) return;
  const height = slabRows(rows);
  const slabs = Math.ceil(rows / height);
  const slabBytes = height * columns * itemBytes;
  const buffer = allocate(height > 1 ? slabBytes : 0);
  for (let slab = 0; slab < slabs && height > 1; slab++) {
    const count = Math.min(height, rows - slab * height);
    copyBytes(buffer, 0, memory, slab * slabBytes, count * columns * itemBytes);
    const dims = [
      { count, src: columns * itemBytes, dst: itemBytes },
      { count: columns, src: itemBytes, dst: height * itemBytes },
    ];
    copyBoxes(memory, buffer, [{ src: 0, dst: slab * slabBytes, dims }], itemBytes);
  }
  buffer.release();
  interleave(memory, slabs, columns, height * itemBytes);
  respace(memory, columns, rows * itemBytes, slabs * height * itemBytes, rows * itemBytes);
}
