// The copy of a patch as planes, and of a plane as calls of vector kernels.
import type { Memory } from '../../memory/memory.js';
import { type Box, type Dim, tightest } from '../../memory/box.js';
import { type Block, scratch } from './engine.js';
import type { Program } from './program.js';

export const ONCE: Dim = { count: 1, src: 0, dst: 0 };

const label = (kernel: string, itemBytes: number): string => `${kernel}${itemBytes}_${itemBytes === 4 ? 'f32' : 'f64'}`;

/** A place in an array, which moves with each run of a program, or with a mask of 0 in a block. `lead` is its address mod 64. */
export interface Anchor {
  mask: -1 | 0;
  offset: number;
  lead: number;
}
export const inBlock = ({ address }: Block): Anchor => ({ mask: 0, offset: address, lead: 0 });

/** Vector kernels take the whole cache lines of the destination, and `copyItems` the edges round them. */
export function emitPlane(
  program: Program,
  dst: Anchor,
  src: Anchor,
  rows: Dim,
  columns: Dim,
  itemBytes: number,
  streaming: boolean,
): void {
  const at = (row: number, column: number): number[] => [
    src.mask,
    src.offset + row * rows.src + column * columns.src,
    dst.mask,
    dst.offset + row * rows.dst + column * columns.dst,
  ];
  const items = (row: number, rowCount: number, column: number, columnCount: number): void => {
    if (rowCount > 0 && columnCount > 0)
      program.add(label('copyItems', itemBytes), [
        ...at(row, column),
        rowCount,
        rows.src,
        rows.dst,
        columnCount,
        columns.src,
        columns.dst,
      ]);
  };
  const side = 64 / itemBytes;
  const contiguous = columns.src === itemBytes && columns.dst === itemBytes;
  const transposing = !contiguous && rows.src === itemBytes && columns.dst === itemBytes && rows.count >= side;
  if (columns.count < side || !(contiguous || transposing)) return items(0, rows.count, 0, columns.count);
  const aligned = streaming && dst.lead % itemBytes === 0 && rows.dst % 64 === 0;
  const head = aligned ? ((64 - dst.lead) % 64) / itemBytes : 0;
  const lines = Math.floor((columns.count - head) / side);
  const done = head + lines * side;
  const rowsDone = contiguous ? rows.count : rows.count - (rows.count % side);
  if (contiguous)
    program.add('copyRows_f64', [
      ...at(0, head),
      rows.count,
      rows.src,
      rows.dst,
      lines,
      Number(aligned),
      lines > 64 ? 1024 : 2 * rows.src,
    ]);
  else
    program.add(label('transpose', itemBytes), [
      ...at(0, head),
      lines,
      columns.src,
      rowsDone / side,
      rows.dst,
      Number(aligned),
    ]);
  items(0, rowsDone, 0, head);
  items(0, rowsDone, done, columns.count - done);
  items(rowsDone, rows.count - rowsDone, 0, columns.count);
}

/** The two innermost loops of a copy, and the loops round them. */
export function planesOf(
  dims: readonly Dim[],
  itemBytes: number,
): { outer: Dim[]; rows: Dim; columns: Dim; transposing: boolean } {
  const outer = dims.slice();
  const take = (side: 'src' | 'dst'): Dim => (outer.length ? outer.splice(tightest(outer, side), 1)[0] : ONCE);
  let columns = take('dst');
  let rows = take('src');
  if (columns.count < 4 && rows.count > columns.count) [rows, columns] = [columns, rows];
  const transposing = rows.src === itemBytes && columns.dst === itemBytes && Math.min(rows.count, columns.count) >= 16;
  return { outer, rows, columns, transposing };
}

/** A transpose reads its source in whole rows, into a block. One extra cache line a row keeps the columns out of one cache set. */
export function stageOf(rows: Dim, columns: Dim, itemBytes: number): { block: Block; loops: [Dim, Dim]; staged: Dim } {
  const rowBytes = rows.count * itemBytes + 64;
  return {
    block: scratch('transpose in', rowBytes * columns.count),
    loops: [
      { ...columns, dst: rowBytes },
      { ...rows, dst: itemBytes },
    ],
    staged: { ...columns, src: rowBytes },
  };
}

export type PatchCopy = (dst: Memory, dstAt: number, src: Memory, srcAt: number) => void;

/** Equal for patches that one compiled copy serves. */
export function shapeKey({ dims }: Box, itemBytes: number): string {
  let key = `${itemBytes}`;
  for (const dim of dims) key += ` ${dim.count} ${dim.src} ${dim.dst}`;
  return key;
}
