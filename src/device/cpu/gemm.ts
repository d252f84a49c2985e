// The matrix product within a rank: blocked for the caches, and divided among the threads. Each element is summed in
// the same order however it is divided.
import { registerTile } from '../../compiler/matrix-shape.js';
import { ELEMENT_BYTES, itemBytesOf } from '../../memory/items.js';
import { bytesOf, isShared, stretchOf } from '../../memory/memory.js';
import { divisors, roundUp } from '../../support/integers.js';
import { levelTwoBytes } from '../../support/machine.js';
import { isSmallProduct, multipliedSmall } from '../algebra.js';
import { blockOf, boxBetween, type Matrix, rowMajor, transposeOf } from '../matrix.js';
import { parallel, type Task, threadCount, worthThreads } from '../threads.js';
import { copyBox } from './copy.js';
import { currentBackend } from './current-backend.js';
import { type Block, scratch } from './engine.js';
import { invoke } from './program.js';

const copyHostMatrix = (to: Matrix, from: Matrix): void =>
  copyBox(to.memory, from.memory, boxBetween(to, from), itemBytesOf(to.item), false);

/** A left panel and a right one of this depth share the level-1 cache. */
const DEPTH_BYTES = 2 ** 11;
/** The packed left factor stays in the level-3 cache. */
const LEFT_BYTES = 2 ** 22;
/** For deciding on threads, this many multiply-adds cost as much as copying a byte. */
const PRODUCTS_A_BYTE = 2;

interface Product {
  c: Matrix;
  a: Matrix;
  b: Matrix;
  alpha: readonly number[];
}

/** A matrix where the kernels can address it. */
interface Reached extends Matrix {
  address: number;
}

/** WebAssembly gets a copy in its own memory. */
function reach(matrix: Matrix, purpose: string): Reached {
  const address = currentBackend().addressIn(matrix.memory);
  if (address !== undefined) return { ...matrix, address: address + matrix.offset };
  const block = scratch(purpose, matrix.rows * matrix.columns * itemBytesOf(matrix.item));
  const staged = rowMajor(block, matrix.item, matrix.rows, matrix.columns);
  copyHostMatrix(staged, matrix);
  return { ...staged, address: block.address };
}

/** The even cut of `length` into the fewest pieces of at most about `most`, each a multiple of `grain`. */
const pieceOf = (length: number, most: number, grain: number): number =>
  roundUp(Math.ceil(length / Math.ceil(length / Math.max(grain, most))), grain);

/** Multiplies on this thread. Depths and widths count real numbers, of which a complex element has two. */
class Multiplier {
  private readonly tileRows: number;
  private readonly tileWidth: number;
  private readonly bytes: number;
  private readonly parts: number;
  private readonly suffix: string;

  constructor(private readonly product: Product) {
    const { element, parts } = product.c.item;
    const { rows, vectors } = registerTile(currentBackend().vectorBytes);
    this.bytes = ELEMENT_BYTES[element];
    this.parts = parts;
    this.suffix = `_${element}`;
    this.tileRows = rows;
    this.tileWidth = (vectors * currentBackend().vectorBytes) / this.bytes;
  }

  private call(kernel: string, ...args: number[]): void {
    invoke(kernel + this.suffix, args);
  }

  private packLeft(block: Matrix): Block {
    const { tileRows, bytes, parts } = this;
    const panelBytes = tileRows * block.columns * parts * bytes;
    const whole = Math.floor(block.rows / tileRows);
    const packed = scratch('left panels', (whole + 1) * panelBytes);
    const { address, rows, columns, rowStride, columnStride } = reach(block, 'staged factor');
    this.call(`packLeft${parts}`, whole, columns, packed.address, address, rowStride, columnStride);
    if (whole * tileRows === rows) return packed;
    bytesOf(packed, whole * panelBytes, panelBytes).fill(0);
    for (let part = 0; part < parts; part++) {
      const to = [packed.address + whole * panelBytes + part * tileRows * bytes, bytes, parts * tileRows * bytes];
      this.call(
        'scaleElements',
        rows - whole * tileRows,
        columns,
        ...to,
        address + whole * tileRows * rowStride + part * bytes,
        rowStride,
        columnStride,
        1,
      );
    }
    return packed;
  }

  private packRight(block: Matrix): Block {
    const { tileWidth, bytes, parts } = this;
    const across = tileWidth / parts;
    const panelBytes = block.rows * parts * tileWidth * bytes;
    const packed = scratch('right panels', Math.ceil(block.columns / across) * panelBytes);
    const { address, rows, columns, rowStride, columnStride } = reach(block, 'staged factor');
    const { alpha } = this.product;
    const inVectors = parts === 1 && columnStride === bytes ? Math.floor(columns / across) : 0;
    if (inVectors) this.call('packRight', inVectors, rows, packed.address, address, rowStride, alpha[0]);
    for (let panel = inVectors; panel * across < columns; panel++) {
      const count = Math.min(across, columns - panel * across);
      if (count < across) bytesOf(packed, panel * panelBytes, panelBytes).fill(0);
      const to = [packed.address + panel * panelBytes, parts * tileWidth * bytes, parts * bytes];
      this.call(
        parts === 1 ? 'scaleElements' : 'expandElements',
        rows,
        count,
        ...to,
        address + panel * across * columnStride,
        rowStride,
        columnStride,
        ...alpha,
      );
    }
    return packed;
  }

  /** Adds the product of packed panels to a block of c. What fills no whole tile goes through a buffer. */
  private update(block: Matrix, left: Block, right: Block, depth: number): void {
    const { tileRows, tileWidth, bytes, parts } = this;
    const c = reach(block, 'staged result');
    const width = c.columns * parts;
    const wholeRows = Math.floor(c.rows / tileRows) * tileRows;
    const wholeWidth = c.columnStride === parts * bytes ? Math.floor(width / tileWidth) * tileWidth : 0;
    this.call(
      'multiplyPanels',
      wholeRows / tileRows,
      wholeWidth / tileWidth,
      depth,
      left.address,
      right.address,
      c.address,
      c.rowStride,
    );
    const edge = (row: number, rows: number, first: number, count: number): void => {
      if (rows === 0 || count === 0) return;
      const down = Math.ceil(rows / tileRows);
      const across = Math.ceil(count / tileWidth);
      const rowBytes = across * tileWidth * bytes;
      const buffer = scratch('edge of a product', down * tileRows * rowBytes);
      bytesOf(buffer, 0, down * tileRows * rowBytes).fill(0);
      this.call(
        'multiplyPanels',
        down,
        across,
        depth,
        left.address + row * depth * bytes,
        right.address + first * depth * bytes,
        buffer.address,
        rowBytes,
      );
      const corner = c.address + row * c.rowStride + (first / parts) * c.columnStride;
      for (let part = 0; part < parts; part++)
        this.call(
          'addElements',
          rows,
          count / parts,
          corner + part * bytes,
          c.rowStride,
          c.columnStride,
          buffer.address + part * bytes,
          rowBytes,
          parts * bytes,
        );
    };
    edge(0, wholeRows, wholeWidth, width - wholeWidth);
    edge(wholeRows, c.rows - wholeRows, 0, width);
    if (c.memory !== block.memory) copyHostMatrix(block, c);
  }

  multiply(): void {
    const { tileRows, tileWidth, bytes, parts } = this;
    const { c, a, b } = this.product;
    const deep = pieceOf(a.columns, DEPTH_BYTES / (parts * bytes), 1);
    const high = pieceOf(c.rows, Math.min(2 ** 12, LEFT_BYTES / (deep * parts * bytes)), tileRows);
    // The right panels take half of the level-2 cache.
    const wide = pieceOf(
      c.columns,
      Math.min(2 ** 10, levelTwoBytes() / 2 / (deep * parts * parts * bytes)),
      tileWidth / parts,
    );
    for (let k = 0; k < a.columns; k += deep) {
      const depth = Math.min(deep, a.columns - k);
      for (let row = 0; row < c.rows; row += high) {
        const rows = Math.min(high, c.rows - row);
        const left = this.packLeft(blockOf(a, row, k, rows, depth));
        for (let column = 0; column < c.columns; column += wide) {
          const columns = Math.min(wide, c.columns - column);
          this.update(
            blockOf(c, row, column, rows, columns),
            left,
            this.packRight(blockOf(b, k, column, depth, columns)),
            depth * parts,
          );
        }
      }
    }
  }
}

/** A unit is one block of c, `down` rows by `across` columns. */
export const gemmTask: Task<Product & { down: number; across: number }> = {
  module: 'src/device/cpu/gemm.js',
  name: 'gemmTask',
  prepare:
    ({ c, a, b, alpha, down, across }) =>
    (unit) => {
      const blocksAcross = Math.ceil(c.columns / across);
      const row = Math.floor(unit / blocksAcross) * down;
      const column = (unit % blocksAcross) * across;
      const rows = Math.min(down, c.rows - row);
      const columns = Math.min(across, c.columns - column);
      new Multiplier({
        c: blockOf(c, row, column, rows, columns),
        a: blockOf(a, row, 0, rows),
        b: blockOf(b, 0, column, b.rows, columns),
        alpha,
      }).multiply();
    },
};

const portable = (matrix: Matrix): Matrix => ({ ...matrix, memory: stretchOf(matrix.memory) });

/** c += alpha·a·b, where c shares no element with a or b. `alpha` is a pair. */
export function multiplyAddOnHost(c: Matrix, a: Matrix, b: Matrix, alpha: readonly number[]): void {
  const products = c.rows * c.columns * a.columns;

  if (isSmallProduct(c.rows, c.columns, a.columns, c.item) && multipliedSmall(c, a, b, alpha)) return;
  // The kernel runs along the rows of c.
  const isUpright =
    c.rows > 1 && c.columns > 1
      ? Math.abs(c.columnStride) <= Math.abs(c.rowStride)
      : c.rows === 1 || Math.abs(a.columnStride) <= Math.abs(a.rowStride);
  if (!isUpright) return multiplyAddOnHost(transposeOf(c), transposeOf(b), transposeOf(a), alpha);
  if (!worthThreads(products / PRODUCTS_A_BYTE) || ![c, a, b].every(({ memory }) => isShared(memory)))
    return new Multiplier({ c, a, b, alpha }).multiply();
  // Square blocks pack the least.
  const threads = threadCount();
  const ideal = Math.sqrt((threads * c.rows) / c.columns);
  const [blocksDown] = divisors(threads).sort((x, y) => Math.abs(Math.log(x / ideal)) - Math.abs(Math.log(y / ideal)));
  const down = roundUp(Math.ceil(c.rows / blocksDown), 24);
  const across = roundUp(Math.ceil(c.columns / (threads / blocksDown)), 48);
  const params = { c: portable(c), a: portable(a), b: portable(b), alpha, down, across };
  parallel(gemmTask, params, Math.ceil(c.rows / down) * Math.ceil(c.columns / across), true);
}
