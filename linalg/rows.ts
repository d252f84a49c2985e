// Operations on the rows of a matrix within a rank, in its own precision.
import { HOST } from '../src/device/devices.js';
import { applyToRun } from '../src/device/elementwise.js';
import type { Matrix } from '../src/device/matrix.js';
import { ELEMENT_BYTES, itemBytesOf } from '../src/memory/items.js';
import type { Complex } from '../pgas/layout/dtypes.js';
import { numbersOf } from './dense/dense.js';
import { addColumns, type Reals } from '../src/device/algebra.js';

/** A contiguous row of this length repays a call of a kernel. */
const LONG_ROW = 512;

function quotient([x, y]: Complex, [u, v]: Complex): Complex {
  if (v === 0) return [x / u, y / u];
  const size = Math.max(Math.abs(u), Math.abs(v));
  const c = u / size;
  const s = v / size;
  const norm = size * (c * c + s * s);
  return [(x * c + y * s) / norm, (y * c - x * s) / norm];
}

/** A matrix's rows, for JavaScript's own loops. */
export class Rows {
  private readonly data: Reals;
  private readonly complex: boolean;
  private readonly bytes: number;
  private readonly step: number;

  constructor(readonly matrix: Matrix) {
    const { item, columnStride } = matrix;
    this.bytes = ELEMENT_BYTES[item.element];
    this.data = numbersOf(matrix);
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
  private subtract(row: number, [re, im]: Complex, other: number, first = 0): void {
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
    let best = first;
    let most = 0;
    for (let column = first, at = this.place(row, first); column < columns; column++, at += step) {
      const size = complex ? Math.abs(data[at]) + Math.abs(data[at + 1]) : Math.abs(data[at]);
      if (size <= most) continue;
      if (size !== size) return column;
      most = size;
      best = column;
    }
    return best;
  }

  set(row: number, column: number, [re, im]: Complex): void {
    const place = this.place(row, column);
    this.data[place] = re;
    if (this.complex) this.data[place + 1] = im;
  }

  /** Copies a row to a list of numbers, and back. */
  read(row: number, list: Float64Array, at: number): void {
    const { data, step, complex } = this;
    for (let left = this.matrix.columns, from = this.place(row, 0); left > 0; left--, from += step) {
      list[at++] = data[from];
      if (complex) list[at++] = data[from + 1];
    }
  }

  write(row: number, list: Float64Array, at: number): void {
    const { data, step, complex } = this;
    for (let left = this.matrix.columns, to = this.place(row, 0); left > 0; left--, to += step) {
      data[to] = list[at++];
      if (complex) data[to + 1] = list[at++];
    }
  }

  /** Subtracts the rows from `low` to `high`, each times the element of that column in a row of `factors`. */
  subtractAll(row: number, factors: Rows, factorRow: number, [low, high]: number[], first = 0): void {
    const { data, matrix } = this;
    if (this.complex || this.step !== 1 || !(data instanceof Float64Array)) {
      for (let other = low; other < high; other++) this.subtract(row, factors.at(factorRow, other), other, first);
      return;
    }
    const others = {
      data,
      offset: this.place(low, first),
      length: matrix.columns - first,
      columns: high - low,
      stride: matrix.rowStride / 8,
    };
    const x = { data: factors.data as Float64Array, offset: factors.place(factorRow, low) };
    addColumns({ data, offset: this.place(row, first) }, others, x, factors.step, -1);
  }
}
