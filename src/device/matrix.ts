// A strided matrix in this rank's memory.
import type { Memory } from '../memory/memory.js';
import { simplifyDims, type Box } from '../memory/box.js';
import { itemBytesOf, type Item } from '../memory/items.js';

/** The offset and the strides are in bytes. */
export interface Matrix {
  memory: Memory;
  item: Item;
  offset: number;
  rows: number;
  columns: number;
  rowStride: number;
  columnStride: number;
}

export function rowMajor(memory: Memory, item: Item, rows: number, columns: number): Matrix {
  const itemBytes = itemBytesOf(item);
  return { memory, item, offset: 0, rows, columns, rowStride: columns * itemBytes, columnStride: itemBytes };
}

export function transposeOf({ memory, item, offset, rows, columns, rowStride, columnStride }: Matrix): Matrix {
  return { memory, item, offset, rows: columns, columns: rows, rowStride: columnStride, columnStride: rowStride };
}

/** By default a block reaches to the matrix's ends. */
export function blockOf(
  matrix: Matrix,
  row: number,
  column: number,
  rows = matrix.rows - row,
  columns = matrix.columns - column,
): Matrix {
  const { memory, item, offset, rowStride, columnStride } = matrix;
  return {
    memory,
    item,
    offset: offset + row * rowStride + column * columnStride,
    rows,
    columns,
    rowStride,
    columnStride,
  };
}

export function boxBetween(to: Matrix, from: Matrix): Box {
  const dims = simplifyDims([
    { count: to.rows, src: from.rowStride, dst: to.rowStride },
    { count: to.columns, src: from.columnStride, dst: to.columnStride },
  ]);
  return { src: from.offset, dst: to.offset, dims };
}
