// A matrix within a rank, for factorizations: in double precision, real or complex, with contiguous columns.
import { copyMatrix, multiplyAdd } from '../../src/device/access.js';
import { addColumns, addDots, type Columns, type Reals } from '../../src/device/algebra.js';
import { type Matrix, transposeOf } from '../../src/device/matrix.js';
import { allocate } from '../../src/memory/allocator.js';
import type { Segment } from '../../src/memory/segment.js';
import { ELEMENT_BYTES, REALS } from '../../src/memory/items.js';
import { doublesFor } from '../../src/support/lists.js';

/** Below this many numbers, JavaScript's own loops are quicker than any kernel, and threads are of no use. */
const FEW_NUMBERS = 512;
/** A column of this length repays a view of it. */
const LONG_COLUMN = 64;
const SHARED_NUMBERS = 2 ** 12;

export type Parts = 1 | 2;

const segments = new WeakMap<Float64Array, Segment>();

/** Zeros. */
export function newDoubles(count: number): Float64Array {
  if (count < SHARED_NUMBERS) return doublesFor(count).fill(0);
  const segment = allocate(8 * count);
  const doubles = new Float64Array(segment.buffer, segment.byteOffset, count);
  segments.set(doubles, segment);
  return doubles;
}

/** The numbers under a matrix of a floating type. */
export function numbersOf({ memory, item }: Pick<Matrix, 'memory' | 'item'>): Reals {
  const length = Math.min(2 ** 32, Math.floor(memory.byteLength / ELEMENT_BYTES[item.element]));
  return new REALS[item.element as 'f64'](memory.buffer as ArrayBuffer, memory.byteOffset, length);
}

/** The two may differ in precision. */
function convert(to: Matrix, from: Matrix): void {
  const { rows, columns, item } = to;
  if (item.element === from.item.element && rows * columns > FEW_NUMBERS) return copyMatrix(to, from);
  const target = numbersOf(to);
  const source = numbersOf(from);
  const toBytes = target.BYTES_PER_ELEMENT;
  const fromBytes = source.BYTES_PER_ELEMENT;
  for (let j = 0; j < columns; j++)
    for (let i = 0; i < rows; i++) {
      const at = (to.offset + i * to.rowStride + j * to.columnStride) / toBytes;
      const origin = (from.offset + i * from.rowStride + j * from.columnStride) / fromBytes;
      for (let part = 0; part < item.parts; part++) target[at + part] = source[origin + part];
    }
}

export class Dense implements Columns {
  /** `offset` and `stride` count doubles, of which a complex element has two. */
  constructor(
    readonly data: Float64Array,
    readonly rows: number,
    readonly columns: number,
    readonly parts: Parts,
    readonly offset = 0,
    readonly stride = rows * parts,
  ) {}

  static zeros(rows: number, columns: number, parts: Parts): Dense {
    // Columns a power of two apart would share the cache's sets.
    const stride = rows * parts + ((rows * parts) % 256 === 0 && columns > 1 ? 8 : 0);
    return new Dense(newDoubles(stride * columns), rows, columns, parts, 0, stride);
  }

  /** The rows of the identity from `first` on. */
  static identity(rows: number, columns: number, parts: Parts, first = 0): Dense {
    const ones = Dense.zeros(rows, columns, parts);
    for (let i = 0; i < Math.min(rows, columns - first); i++) ones.data[ones.place(i, first + i)] = 1;
    return ones;
  }

  static from(matrix: Matrix): Dense {
    return Dense.zeros(matrix.rows, matrix.columns, matrix.item.parts as Parts).load(matrix);
  }

  /** Lets the next matrix have its pages, and those of its blocks, without waiting for a collection. */
  release(): void {
    segments.get(this.data)?.release();
  }

  /** The doubles of a column. */
  get length(): number {
    return this.rows * this.parts;
  }

  get matrix(): Matrix {
    const { data, rows, columns, parts, offset, stride } = this;
    return {
      memory: data,
      item: { element: 'f64', parts },
      offset: 8 * offset,
      rows,
      columns,
      rowStride: 8 * parts,
      columnStride: 8 * stride,
    };
  }

  place(row: number, column: number): number {
    return this.offset + row * this.parts + column * this.stride;
  }

  /** By default it reaches to the matrix's ends. */
  block(row: number, column: number, rows = this.rows - row, columns = this.columns - column): Dense {
    return new Dense(this.data, rows, columns, this.parts, this.place(row, column), this.stride);
  }

  column(column: number, firstRow = 0): Dense {
    return this.block(firstRow, column, this.rows - firstRow, 1);
  }

  /** Zeros of the same type. */
  like(rows = this.rows, columns = this.columns): Dense {
    return Dense.zeros(rows, columns, this.parts);
  }

  load(matrix: Matrix): this {
    convert(this.matrix, matrix);
    return this;
  }

  store(matrix: Matrix): void {
    convert(matrix, this.matrix);
  }

  set(from: Dense): this {
    if (from.length * from.columns > 64 * FEW_NUMBERS) return this.load(from.matrix);
    const { data, length } = this;
    for (let j = 0; j < this.columns; j++)
      if (length >= LONG_COLUMN)
        data.set(from.data.subarray(from.place(0, j), from.place(from.rows, j)), this.place(0, j));
      else
        for (let i = 0, to = this.place(0, j), at = from.place(0, j); i < length; i++) data[to + i] = from.data[at + i];
    return this;
  }

  copy(): Dense {
    return this.like().set(this);
  }

  adjoint(): Dense {
    return Dense.from(transposeOf(this.matrix)).conjugate();
  }

  clear(): this {
    for (let j = 0; j < this.columns; j++) this.data.fill(0, this.place(0, j), this.place(this.rows, j));
    return this;
  }

  conjugate(): this {
    const { data } = this;
    for (let j = 0; j < this.columns && this.parts === 2; j++)
      for (let at = this.place(0, j) + 1, end = at + this.length; at < end; at += 2) data[at] = -data[at];
    return this;
  }

  scale(re: number, im = 0): this {
    const { data } = this;
    for (let j = 0; j < this.columns; j++) {
      const start = this.place(0, j);
      const end = this.place(this.rows, j);
      for (let at = start; at < end && im === 0; at++) data[at] *= re;
      for (let at = start; at < end && im !== 0; at += 2) {
        const x = data[at];
        data[at] = re * x - im * data[at + 1];
        data[at + 1] = re * data[at + 1] + im * x;
      }
    }
    return this;
  }

  /** The greatest size of any of its numbers, or NaN. */
  get largest(): number {
    let most = 0;
    const { data, length } = this;
    for (let j = 0; j < this.columns; j++)
      for (let at = this.place(0, j), end = at + length; at < end; at++) {
        const size = Math.abs(data[at]);
        if (!(size <= most) && most === most) most = size;
      }
    return most;
  }

  /** Scales it exactly, so that its greatest number is near 1. It gives the factor that undoes that. */
  normalise(): number {
    const { largest } = this;
    const factor = largest > 0 ? 2 ** Math.max(-1022, Math.min(1023, Math.floor(Math.log2(largest)))) : 1;
    this.scale(1 / factor);
    return factor;
  }

  /** this += alpha·a·b */
  addProduct(a: Dense, b: Dense, alpha = 1): this {
    if (this.columns === 1 || this.length * this.columns * a.columns <= FEW_NUMBERS)
      for (let j = 0; j < this.columns; j++) this.column(j).addCombination(a, b.column(j), alpha);
    else multiplyAdd(this.matrix, a.matrix, b.matrix, [alpha, 0]);
    return this;
  }

  private addCombination(a: Dense, x: Dense, alpha: number): void {
    addColumns(this, a, x, this.parts, alpha);
    if (this.parts === 1) return;
    const turned = this.like();
    addColumns(turned, a, { data: x.data, offset: x.offset + 1 }, 2, alpha);
    addColumns(this, turned.scale(0, 1), ONE, 1, 1);
  }

  /** this += alpha·aᴴ·b */
  addAdjointProduct(a: Dense, b: Dense, alpha = 1): this {
    if (this.columns === 1 || this.length * this.columns * a.rows <= FEW_NUMBERS) {
      for (let j = 0; j < this.columns; j++) {
        const y = this.column(j);
        const x = b.column(j);
        addDots(y, a, x, this.parts, alpha);
        if (this.parts === 2) addDots({ data: y.data, offset: y.offset + 1 }, a, x.copy().scale(0, -1), 2, alpha);
      }
    } else multiplyAdd(this.matrix, transposeOf(a.conjugated().matrix), b.matrix, [alpha, 0]);
    return this;
  }

  /** this += alpha·a·bᴴ */
  addProductWithAdjoint(a: Dense, b: Dense, alpha = 1): this {
    if (this.columns === 1 || this.length * this.columns * a.columns <= FEW_NUMBERS)
      return this.addProduct(a, b.adjoint(), alpha);
    multiplyAdd(this.matrix, a.matrix, transposeOf(b.conjugated().matrix), [alpha, 0]);
    return this;
  }

  private conjugated(): Dense {
    return this.parts === 1 ? this : this.copy().conjugate();
  }

  times(b: Dense): Dense {
    return this.like(this.rows, b.columns).addProduct(this, b);
  }

  adjointTimes(b: Dense): Dense {
    return this.like(this.columns, b.columns).addAdjointProduct(this, b);
  }

  /** A new matrix of these of its columns. */
  pick(columns: readonly number[]): Dense {
    const picked = this.like(this.rows, columns.length);
    columns.forEach((from, to) => picked.column(to).set(this.column(from)));
    return picked;
  }
}

const ONE = { data: Float64Array.of(1), offset: 0 };

export const vectorOf = (values: Float64Array): Dense => new Dense(values, values.length, 1, 1);
