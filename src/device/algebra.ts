// The loops of linear algebra that are no matrix products, on the host: those of cpu/algebra.c, or the same in JavaScript.
import {
  ALGEBRA,
  ELEMENT,
  MOST_SMALL_PRODUCT,
  MOST_STACKED,
  PRODUCT,
  PRODUCT_SIDE,
  ROTATIONS,
  ROW_PICK,
  SPARSE_PRODUCT,
  STACK,
  STACK_ROUTINE,
  VECTOR_PRODUCT,
} from '../abi/kernels.js';
import { pickByIndex } from '../memory/index-lists.js';
import type { Item } from '../memory/items.js';
import { addressOf, isShared } from '../memory/memory.js';
import { addon } from '../support/addon.js';
import { roundUp } from '../support/integers.js';
import type { Matrix } from './matrix.js';
import { parallel, type Task, threadCount, worthThreads } from './threads.js';

const request = new Float64Array(1 + Math.max(PRODUCT.length, STACK.length) + 4 * PRODUCT_SIDE.length);
/** A call of the addon costs as much as this many multiplications in JavaScript. */
const FEW_PRODUCTS = 200;

export function ranNatively(loop: number, fields: number[]): boolean {
  const native = addon();
  request[0] = loop;
  request.set(fields, 1);
  native?.algebra(addressOf(request));
  return !!native;
}

export const floatingTypeOf = ({ element, parts }: Item): number =>
  parts === 1 ? ELEMENT[element] : element === 'f64' ? ELEMENT.c128 : ELEMENT.c64;
export const startOf = ({ memory, offset }: Matrix): number => addressOf(memory) + offset;

export const isSmallProduct = (rows: number, columns: number, depth: number, { parts }: Item): boolean =>
  rows * columns * depth * parts * parts <= MOST_SMALL_PRODUCT;

/** c += alpha·a·b, for so many layers, which lie `layerStrides` apart in each. Gives false if there is no addon. */
export function multipliedSmall(
  c: Matrix,
  a: Matrix,
  b: Matrix,
  alpha: readonly number[],
  layers = 1,
  layerStrides = [0, 0, 0],
): boolean {
  const { rows, columns, item } = c;
  const head = PRODUCT.pack({
    type: floatingTypeOf(item),
    layers,
    rows,
    columns,
    depth: a.columns,
    alphaReal: alpha[0],
    alphaImaginary: alpha[1] ?? 0,
  });
  return ranNatively(ALGEBRA.product, head.concat(packSides([c, a, b], layerStrides)));
}

const packSides = (sides: Matrix[], layerStrides: number[]): number[] =>
  sides.flatMap((one, i) =>
    PRODUCT_SIDE.pack({
      at: startOf(one),
      layerStride: layerStrides[i],
      rowStride: one.rowStride,
      columnStride: one.columnStride,
    }),
  );

export type StackRoutine = keyof typeof STACK_ROUTINE;

/**
 * Runs a routine on the layers of a stack from `first` to `end`, for as long as they suit its kernel. It gives the first layer that
 * it has not done. `inputs` and `outputs` are those of layer 0, and `layerStrides` has one entry for each.
 */
export function factorStack(
  routine: StackRoutine,
  inputs: Matrix[],
  outputs: Matrix[],
  layerStrides: number[],
  first: number,
  end: number,
): number {
  const [{ item, rows }] = inputs;
  const most = routine === 'eigh' || routine === 'svd' ? MOST_STACKED.rotated : MOST_STACKED.rows;
  if (item.parts === 2 || rows > most) return first;
  const { columns } = inputs[inputs.length - 1];
  const head = STACK.pack({
    type: floatingTypeOf(item),
    routine: STACK_ROUTINE[routine],
    first,
    end,
    rows,
    columns,
    outputs: outputs.length,
  });
  ranNatively(ALGEBRA.stack, head.concat(packSides([...inputs, ...outputs], layerStrides)));
  return request[1 + STACK.at.first];
}

/** Doubles from `offset` on. */
export interface Doubles {
  data: Float64Array;
  offset: number;
}

/** A real matrix whose columns are contiguous. */
export interface Columns extends Doubles {
  length: number;
  columns: number;
  stride: number;
}

const placeOf = ({ data, offset }: Doubles): number => addressOf(data) + 8 * offset;

function multipliedNatively(loop: number, y: Doubles, a: Columns, x: Doubles, step: number, alpha: number): boolean {
  const { length, columns, stride } = a;
  return (
    length * columns > FEW_PRODUCTS &&
    ranNatively(
      loop,
      VECTOR_PRODUCT.pack({ a: placeOf(a), stride, length, columns, x: placeOf(x), y: placeOf(y), step, alpha }),
    )
  );
}

/** y += alpha·a·x, where x has every `step`-th double. */
export function addColumns(y: Doubles, a: Columns, x: Doubles, step: number, alpha: number): void {
  const { data, offset, length, columns, stride } = a;
  if (multipliedNatively(ALGEBRA.combine, y, a, x, step, alpha)) return;
  for (let j = 0; j < columns; j++) {
    const factor = alpha * x.data[x.offset + j * step];
    for (let i = 0, from = offset + j * stride; i < length; i++) y.data[y.offset + i] += factor * data[from + i];
  }
}

/** y += alpha·aᵀ·x, where y has every `step`-th double. */
export function addDots(y: Doubles, a: Columns, x: Doubles, step: number, alpha: number): void {
  const { data, offset, length, columns, stride } = a;
  if (multipliedNatively(ALGEBRA.dots, y, a, x, step, alpha)) return;
  for (let j = 0; j < columns; j++) {
    let sum = 0;
    for (let i = 0, from = offset + j * stride; i < length; i++) sum += data[from + i] * x.data[x.offset + i];
    y.data[y.offset + j * step] += alpha * sum;
  }
}

/** y += a·x, for a symmetric matrix of which it reads the lower triangle. */
export function addSymmetricProduct(y: Doubles, a: Columns, x: Doubles): void {
  const { data, offset, columns: side, stride } = a;
  if (multipliedNatively(ALGEBRA.symmetric, y, a, x, 1, 1)) return;
  for (let j = 0; j < side; j++) {
    const from = offset + j * stride;
    const factor = x.data[x.offset + j];
    let sum = data[from + j] * factor;
    for (let i = j + 1; i < side; i++) {
      sum += data[from + i] * x.data[x.offset + i];
      y.data[y.offset + i] += data[from + i] * factor;
    }
    y.data[y.offset + j] += sum;
  }
}

interface Rotating {
  a: Columns;
  rotations: Float64Array;
  /** The rows of a unit. */
  height: number;
}

export const rotateTask: Task<Rotating> = {
  module: 'src/device/algebra.js',
  name: 'rotateTask',
  prepare:
    ({ a, rotations, height }) =>
    (unit) => {
      const { data, stride, columns } = a;
      const offset = a.offset + unit * height;
      const length = Math.min(height, a.length - unit * height);
      const isLarge = length * rotations.length > 4 * FEW_PRODUCTS;
      if (
        isLarge &&
        ranNatively(
          ALGEBRA.rotate,
          ROTATIONS.pack({
            a: placeOf({ data, offset }),
            stride,
            length,
            columns,
            rotations: addressOf(rotations),
            count: rotations.length / 4,
          }),
        )
      )
        return;
      for (let k = 0; k < rotations.length; k += 4) {
        const first = offset + rotations[k] * stride;
        const second = offset + rotations[k + 1] * stride;
        const c = rotations[k + 2];
        const s = rotations[k + 3];
        for (let i = 0; i < length; i++) {
          const x = data[first + i];
          data[first + i] = c * x + s * data[second + i];
          data[second + i] = c * data[second + i] - s * x;
        }
      }
    },
};

/** Each rotation is four numbers: two columns, c and s. It makes them c·first + s·second and c·second − s·first. */
export function rotateColumns(a: Columns, rotations: Float64Array): void {
  const threaded = worthThreads(a.length * rotations.length) && isShared(a.data) && isShared(rotations);
  const height = roundUp(Math.ceil(a.length / (threaded ? threadCount() : 1)), 32);
  if (a.length > 0) parallel(rotateTask, { a, rotations, height }, Math.ceil(a.length / height), threaded);
}

export type Reals = Float64Array | Float32Array;

/** The kernel reads so far past the last entry's column. */
export const SPARE_COLUMNS = 48;

/** Compressed rows, in any order. */
export interface CompressedRows {
  rows: Int32Array;
  starts: Int32Array;
  columns: Int32Array;
  /** Whether a product is added to what the rows hold. */
  adds: boolean;
  /** Whether the elements of x that it reads are far enough apart to be worth asking for early. */
  isScattered: boolean;
}

export interface SparseProduct extends CompressedRows {
  values: Reals;
  isComplex: boolean;
  /** These two have `width` numbers for each row. */
  x: Reals;
  y: Reals;
  width: number;
}

export const ROWS_A_UNIT = 2 ** 12;

function multiplyRows(
  { starts, columns, rows, adds, values, isComplex, x, y, width }: SparseProduct,
  first: number,
  end: number,
): void {
  for (let i = first; i < end; i++) {
    for (let j = 0, to = width * rows[i]; j < width; j++, to++) {
      // The other part of a complex number lies beside this one.
      const [other, sign] = j % 2 ? [j - 1, 1] : [j + 1, -1];
      let sum = adds ? y[to] : 0;
      for (let k = starts[i]; k < starts[i + 1]; k++) {
        const from = width * columns[k];
        sum += isComplex
          ? values[2 * k] * x[from + j] + sign * values[2 * k + 1] * x[from + other]
          : values[k] * x[from + j];
      }
      y[to] = sum;
    }
  }
}

export const sparseTask: Task<SparseProduct & { rowsAUnit: number }> = {
  module: 'src/device/algebra.js',
  name: 'sparseTask',
  prepare(product) {
    const { starts, columns, rows, adds, isScattered, values, isComplex, x, y, width, rowsAUnit } = product;
    const loop = values instanceof Float64Array ? ALGEBRA.sparse64 : ALGEBRA.sparse32;
    const fields = {
      starts: addressOf(starts),
      columns: addressOf(columns),
      rows: addressOf(rows),
      values: addressOf(values),
      x: addressOf(x),
      y: addressOf(y),
      width,
      isComplex: Number(isComplex),
      adds: Number(adds),
      isScattered: Number(isScattered),
    };
    return (unit) => {
      const first = unit * rowsAUnit;
      const end = Math.min(starts.length - 1, first + rowsAUnit);
      if (!ranNatively(loop, SPARSE_PRODUCT.pack({ ...fields, first, end }))) multiplyRows(product, first, end);
    };
  },
};

/** y = matrix·x */
export function multiplySparse(product: SparseProduct): void {
  const { starts, values, x, y, width } = product;
  const threaded = worthThreads(values.byteLength * width) && [values, x, y].every(isShared);
  const rowsAUnit = threaded ? ROWS_A_UNIT : starts.length;
  parallel(sparseTask, { ...product, rowsAUnit }, Math.ceil((starts.length - 1) / rowsAUnit), threaded);
}

/** Copies these rows of x, of `width` numbers each, one after another. */
export function pickRows(to: Reals, x: Reals, rows: Int32Array, width: number): void {
  const isLarge = rows.length * width > FEW_PRODUCTS;
  const rowBytes = width * x.BYTES_PER_ELEMENT;
  if (
    isLarge &&
    ranNatively(
      ALGEBRA.pick,
      ROW_PICK.pack({ to: addressOf(to), from: addressOf(x), rows: addressOf(rows), count: rows.length, rowBytes }),
    )
  )
    return;
  pickByIndex(x, rows, width, to);
}
