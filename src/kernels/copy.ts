// Copies boxes within one process, on the vector kernels.
import { type Box, type Dim, forEachOffset, itemCount, itemsIn, tightest, tiling } from './box.js';
import { engine, scratch } from './engine.js';
import { addressOf, isShared, type Memory, stretchOf } from './memory.js';
import { invoke } from './program.js';
import { copyPlaneInScript } from './staging.js';
import { parallel, type Task, worthThreads } from './threads.js';

export const ONCE: Dim = { count: 1, src: 0, dst: 0 };
/** A tile and its copy fit in the level-2 cache together. */
export const TILE_BYTES = 2 ** 17;
/** Results larger than this would only push other data out of the cache, so they bypass it. */
export const STREAMING_BYTES = 2 ** 23;

const label = (kernel: string, itemBytes: number): string => `${kernel}${itemBytes}_${itemBytes === 4 ? 'f32' : 'f64'}`;

function copyItems(
  dst: number,
  src: number,
  rows: Dim,
  rowCount: number,
  columns: Dim,
  columnCount: number,
  itemBytes: number,
): void {
  if (rowCount > 0 && columnCount > 0)
    invoke(label('copyItems', itemBytes), src, dst, [
      rowCount,
      rows.src,
      rows.dst,
      columnCount,
      columns.src,
      columns.dst,
    ]);
}

/** Vector kernels take the whole cache lines of the destination, and `copyItems` the edges round them. */
function copyPlane(dst: number, src: number, rows: Dim, columns: Dim, itemBytes: number, streaming: boolean): void {
  const side = 64 / itemBytes;
  const contiguous = columns.src === itemBytes && columns.dst === itemBytes;
  const transposing = !contiguous && rows.src === itemBytes && columns.dst === itemBytes && rows.count >= side;
  if (columns.count < side || !(contiguous || transposing))
    return copyItems(dst, src, rows, rows.count, columns, columns.count, itemBytes);
  const aligned = streaming && dst % itemBytes === 0 && rows.dst % 64 === 0;
  const head = aligned ? ((64 - (dst % 64)) % 64) / itemBytes : 0;
  const lines = Math.floor((columns.count - head) / side);
  const done = head + lines * side;
  const rowsDone = contiguous ? rows.count : rows.count - (rows.count % side);
  const [from, to] = [src + head * columns.src, dst + head * itemBytes];
  if (contiguous)
    invoke('copyRows_f64', from, to, [
      rows.count,
      rows.src,
      rows.dst,
      lines,
      Number(aligned),
      lines > 64 ? 1024 : 2 * rows.src,
    ]);
  else
    invoke(label('transpose', itemBytes), from, to, [lines, columns.src, rowsDone / side, rows.dst, Number(aligned)]);
  copyItems(dst, src, rows, rowsDone, columns, head, itemBytes);
  copyItems(dst + done * itemBytes, src + done * columns.src, rows, rowsDone, columns, columns.count - done, itemBytes);
  copyItems(
    dst + rowsDone * rows.dst,
    src + rowsDone * rows.src,
    rows,
    rows.count - rowsDone,
    columns,
    columns.count,
    itemBytes,
  );
}

/** Transposes through this thread's blocks: the source is read and the destination written in whole rows. */
function transposeStaged(
  dst: Memory,
  dstAt: number,
  src: Memory,
  srcAt: number,
  rows: Dim,
  columns: Dim,
  itemBytes: number,
  streaming: boolean,
): void {
  // One extra cache line a row keeps the columns out of one cache set.
  const [inRow, outRow] = [rows.count * itemBytes + 64, columns.count * itemBytes];
  const input = scratch('transpose in', inRow * columns.count);
  const [inRows, inColumns] = [
    { ...columns, dst: inRow },
    { ...rows, dst: itemBytes },
  ];
  if (engine().direct) {
    copyPlane(input.address, addressOf(src) + srcAt, inRows, inColumns, itemBytes, false);
    return copyPlane(addressOf(dst) + dstAt, input.address, rows, { ...columns, src: inRow }, itemBytes, streaming);
  }
  const output = scratch('transpose out', outRow * rows.count);
  copyPlaneInScript(input, 0, src, srcAt, inRows, inColumns, itemBytes);
  copyPlane(output.address, input.address, { ...rows, dst: outRow }, { ...columns, src: inRow }, itemBytes, false);
  copyPlaneInScript(dst, dstAt, output, 0, { ...rows, src: outRow }, { ...columns, src: itemBytes }, itemBytes);
}

/** Copies a box of about a tile's size or less on this thread. The two sides must not overlap. */
export function copyTile(dst: Memory, src: Memory, box: Box, itemBytes: number, streaming = false): void {
  const outer = box.dims.slice();
  const take = (side: 'src' | 'dst'): Dim => (outer.length ? outer.splice(tightest(outer, side), 1)[0] : ONCE);
  let columns = take('dst');
  let rows = take('src');
  if (columns.count < 4 && rows.count > columns.count) [rows, columns] = [columns, rows];
  const { direct } = engine();
  const transposing = rows.src === itemBytes && columns.dst === itemBytes && Math.min(rows.count, columns.count) >= 16;
  const staged = transposing && (!direct || Math.abs(columns.src) > 4096);
  const [to, from] = direct ? [addressOf(dst), addressOf(src)] : [0, 0];
  forEachOffset(outer, outer.length, box.src, box.dst, (srcAt, dstAt) => {
    if (staged) transposeStaged(dst, dstAt, src, srcAt, rows, columns, itemBytes, streaming);
    else if (direct) copyPlane(to + dstAt, from + srcAt, rows, columns, itemBytes, streaming);
    else copyPlaneInScript(dst, dstAt, src, srcAt, rows, columns, itemBytes);
  });
}

interface CopyParams {
  dst: Memory;
  src: Memory;
  box: Box;
  itemBytes: number;
  streaming: boolean;
}

export const copyTask: Task<CopyParams> = {
  module: 'src/kernels/copy.js',
  name: 'copyTask',
  prepare({ dst, src, box, itemBytes, streaming }) {
    const { tile } = tiling(box, TILE_BYTES / itemBytes);
    return (unit) => copyTile(dst, src, tile(unit), itemBytes, streaming);
  },
};

/** Copies boxes of any size, tile by tile, on all compute threads. The two sides must not overlap. */
export function copyBoxes(
  dst: Memory,
  src: Memory,
  boxes: readonly Box[],
  itemBytes: number,
  streaming = itemsIn(boxes) * itemBytes >= STREAMING_BYTES,
): void {
  for (const box of boxes) {
    const bytes = itemCount(box) * itemBytes;
    if (bytes === 0) continue;
    if (bytes <= TILE_BYTES) copyTile(dst, src, box, itemBytes, streaming);
    else {
      const params = { dst: stretchOf(dst), src: stretchOf(src), box, itemBytes, streaming };
      parallel(
        copyTask,
        params,
        tiling(box, TILE_BYTES / itemBytes).count,
        worthThreads(bytes) && isShared(dst) && isShared(src),
      );
    }
  }
}

/** Copies contiguous bytes, a multiple of four. */
export function copyBytes(dst: Memory, dstAt: number, src: Memory, srcAt: number, bytes: number): void {
  copyBoxes(dst, src, [{ src: srcAt, dst: dstAt, dims: [{ count: bytes / 4, src: 4, dst: 4 }] }], 4);
}
