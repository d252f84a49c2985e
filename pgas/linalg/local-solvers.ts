// Triangular solves and the factorisation of a panel, within a rank. Both halve their problem until it is tiny, so that
// nearly all of the work is matrix products.
import { multiplyAdd } from '../../src/device/access.js';
import { HOST } from '../../src/device/devices.js';
import { applyToRun } from '../../src/device/elementwise.js';
import { blockOf, transposed, type Matrix } from '../../src/device/matrix.js';
import { ELEMENT_BYTES, itemBytesOf, REALS } from '../../src/support/items.js';
import type { Complex } from '../layout/dtypes.js';

export const MINUS_ONE = [-1, 0];
/** Up to this many columns or rows are done one at a time. */
export const LEAF_WIDTH = 4;
/** A contiguous row of this length repays a call of a kernel. */
const LONG_ROW = 512;

function quotient([x, y]: Complex, [u, v]: Complex): Complex {
  if (v === 0) return [x / u, y / u];
  const size = Math.max(Math.abs(u), Math.abs(v));
  const [c, s] = [u / size, v / size];
  const norm = size * (c * c + s * s);
  return [(x * c + y * s) / norm, (y * c - x * s) / norm];
}

/** A matrix's rows, for JavaScript's own loops. */
class Rows {
  private readonly data: Float64Array;
  private readonly complex: boolean;
  private readonly bytes: number;
  private readonly step: number;

  constructor(readonly matrix: Matrix) {
    const { memory, item, columnStride } = matrix;
    this.bytes = ELEMENT_BYTES[item.element];
    const length = Math.min(2 ** 32, Math.floor(memory.byteLength / this.bytes));
    this.data = new REALS[item.element as 'f64'](memory.buffer as ArrayBuffer, memory.byteOffset, length);
    this.complex = item.parts === 2;
    this.step = columnStride / this.bytes;
  }

  private place(row: number, column: number): number {
    const { offset, rowStride, columnStride } = this.matrix;
    return (offset + row * rowStride + column * columnStride) / this.bytes;
  }

  at(row: number, column: number): Complex {
    const place = this.place(row, column);
    return [this.data[place], this.complex ? this.data[place + 1] : 0];
  }

  /** From the column `first` on, row = the kernel of itself, `other` and the factor. False if the row is not worth it. */
  private byKernel(kernel: 'scale' | 'axpy', row: number, other: number, first: number, [re, im]: Complex): boolean {
    const { memory, item, columns, columnStride } = this.matrix;
    if (columns - first < LONG_ROW || columnStride !== itemBytesOf(item)) return false;
    const operands = (kernel === 'scale' ? [row, row] : [row, row, other]).map((one): [Matrix['memory'], number] => [
      memory,
      this.place(one, first) * this.bytes,
    ]);
    applyToRun(HOST, kernel, item, columns - first, operands, [re, im]);
    return true;
  }

  /** row −= factor · other, from the column `first` on. */
  subtract(row: number, [re, im]: Complex, other: number, first = 0): void {
    if (this.byKernel('axpy', row, other, first, [-re, -im])) return;
    const { data, step, complex } = this;
    for (
      let left = this.matrix.columns - first, to = this.place(row, first), from = this.place(other, first);
      left > 0;
      left--, to += step, from += step
    ) {
      data[to] -= complex ? re * data[from] - im * data[from + 1] : re * data[from];
      if (complex) data[to + 1] -= re * data[from + 1] + im * data[from];
    }
  }

  divide(row: number, divisor: Complex, first = 0): void {
    const inverse = quotient([1, 0], divisor);
    const size = Math.hypot(...inverse);
    if (size > 1e-30 && size < 1e30 && this.byKernel('scale', row, row, first, inverse)) return;
    const { data, step } = this;
    for (let left = this.matrix.columns - first, to = this.place(row, first); left > 0; left--, to += step) {
      if (this.complex) data.set(quotient([data[to], data[to + 1]], divisor), to);
      else data[to] /= divisor[0];
    }
  }

  /** The column of the row's largest element from `first` on, measured by |re| + |im|. NaN wins. */
  largest(row: number, first: number): number {
    const { data, step, complex } = this;
    const { columns } = this.matrix;
    let [best, most] = [first, 0];
    for (let column = first, at = this.place(row, first); column < columns; column++, at += step) {
      const size = complex ? Math.abs(data[at]) + Math.abs(data[at + 1]) : Math.abs(data[at]);
      if (size <= most) continue;
      if (size !== size) return column;
      most = size;
      best = column;
    }
    return best;
  }

  swapColumns(a: number, b: number): void {
    const { data } = this;
    for (let row = 0; row < this.matrix.rows; row++) {
      const [x, y] = [this.place(row, a), this.place(row, b)];
      for (let part = 0; part <= Number(this.complex); part++)
        [data[x + part], data[y + part]] = [data[y + part], data[x + part]];
    }
  }
}

/** Where to halve a width: at a multiple of the tiles' heights if it is wide enough. */
function halfOf(width: number): number {
  const grain = width >= 36 ? 24 : width >= 10 ? 6 : 1;
  return grain * Math.round(width / 2 / grain);
}

/** x ← L⁻¹·x, where L is the square's lower triangle with ones on its diagonal. */
export function solveLower(square: Matrix, x: Matrix): void {
  if (x.columns === 0) return;
  if (square.rows <= 2 * LEAF_WIDTH) {
    const [factors, rows] = [new Rows(square), new Rows(x)];
    for (let i = 1; i < x.rows; i++) for (let j = 0; j < i; j++) rows.subtract(i, factors.at(i, j), j);
    return;
  }
  const half = halfOf(square.rows);
  const [top, bottom] = [blockOf(x, 0, 0, half), blockOf(x, half, 0)];
  solveLower(blockOf(square, 0, 0, half, half), top);
  multiplyAdd(bottom, blockOf(square, half, 0, bottom.rows, half), top, MINUS_ONE);
  solveLower(blockOf(square, half, half), bottom);
}

/** x ← U⁻¹·x, where U is the square's upper triangle. */
export function solveUpper(square: Matrix, x: Matrix): void {
  if (x.columns === 0) return;
  if (square.rows <= 2 * LEAF_WIDTH) {
    const [factors, rows] = [new Rows(square), new Rows(x)];
    for (let i = x.rows - 1; i >= 0; i--) {
      for (let j = i + 1; j < x.rows; j++) rows.subtract(i, factors.at(i, j), j);
      rows.divide(i, factors.at(i, i));
    }
    return;
  }
  const half = halfOf(square.rows);
  const [top, bottom] = [blockOf(x, 0, 0, half), blockOf(x, half, 0)];
  solveUpper(blockOf(square, half, half), bottom);
  multiplyAdd(top, blockOf(square, 0, half, half), bottom, MINUS_ONE);
  solveUpper(blockOf(square, 0, 0, half, half), top);
}

/** A pivot that stands for a column of zeros. */
export const NO_PIVOT = -1;

/**
 * Factors a tall panel in place, with partial pivoting. Returns, for each column, the row that was swapped with its own.
 * It is quickest with its columns contiguous.
 */
export function factorPanel(panel: Matrix): number[] {
  const columns = new Rows(transposed(panel));
  const pivots: number[] = [];

  function eliminate(first: number, end: number): void {
    for (let j = first; j < end; j++) {
      const row = columns.largest(j, j);
      const pivot = columns.at(j, row);
      pivots[j] = pivot[0] === 0 && pivot[1] === 0 ? NO_PIVOT : row;
      columns.swapColumns(j, row);
      if (pivots[j] !== NO_PIVOT) columns.divide(j, pivot, j + 1);
      for (let later = j + 1; later < end; later++) columns.subtract(later, columns.at(later, j), j, j + 1);
    }
  }

  function factor(first: number, end: number): void {
    if (end - first <= LEAF_WIDTH) return eliminate(first, end);
    const middle = first + halfOf(end - first);
    const [left, right, below] = [middle - first, end - middle, panel.rows - middle];
    const upper = blockOf(panel, first, middle, left, right);
    factor(first, middle);
    solveLower(blockOf(panel, first, first, left, left), upper);
    multiplyAdd(
      blockOf(panel, middle, middle, below, right),
      blockOf(panel, middle, first, below, left),
      upper,
      MINUS_ONE,
    );
    factor(middle, end);
  }

  factor(0, panel.columns);
  return pivots;
}
