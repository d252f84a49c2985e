import {
  isBig,
  isFloating,
  isSignedInteger,
  isUnsignedInteger,
  type Item,
  itemBytesOf,
  limitsOf,
  VIEWS,
} from '../../src/memory/items.js';
import type { Memory } from '../../src/memory/memory.js';
import { checkArguments } from '../../src/support/arguments.js';
import { type ComplexValue, complexValue } from '../../src/support/complex.js';
import { DtypeError, ShapeError } from '../../src/support/errors.js';
import { show } from '../../src/support/format.js';

export type Complex = [re: number, im: number];

export interface Types {
  float64: [Float64Array, number, number];
  float32: [Float32Array, number, number];
  complex128: [Float64Array, ComplexValue, Readonly<Complex> | number];
  complex64: [Float32Array, ComplexValue, Readonly<Complex> | number];
  int32: [Int32Array, number, number];
  int64: [BigInt64Array, bigint, bigint | number];
  bool: [Uint8Array, boolean, boolean | number];
  int8: [Int8Array, number, number];
  int16: [Int16Array, number, number];
  uint8: [Uint8Array, number, number];
  uint16: [Uint16Array, number, number];
  uint32: [Uint32Array, number, number];
  uint64: [BigUint64Array, bigint, bigint | number];
}

export type Dtype = keyof Types;
/** The typed array that holds elements of this type. Complex data is interleaved. */
export type Data<D extends Dtype = Dtype> = Types[D][0];
/** One element, as it is read. */
export type Value<D extends Dtype = Dtype> = Types[D][1];
/** One element, as it may be given. */
export type Scalar<D extends Dtype = Dtype> = Types[D][2];

/** @internal */
export const ITEMS: Record<Dtype, Item> = {
  float64: { element: 'f64', parts: 1 },
  float32: { element: 'f32', parts: 1 },
  complex128: { element: 'f64', parts: 2 },
  complex64: { element: 'f32', parts: 2 },
  int32: { element: 'i32', parts: 1 },
  int64: { element: 'i64', parts: 1 },
  bool: { element: 'b8', parts: 1 },
  int8: { element: 'i8', parts: 1 },
  int16: { element: 'i16', parts: 1 },
  uint8: { element: 'u8', parts: 1 },
  uint16: { element: 'u16', parts: 1 },
  uint32: { element: 'u32', parts: 1 },
  uint64: { element: 'u64', parts: 1 },
};

/** @internal */
export const DTYPE_NUMBERS = Object.fromEntries(Object.keys(ITEMS).map((dtype, number) => [dtype, number])) as Record<
  Dtype,
  number
>;

export function bytesPerElement(dtype: Dtype): number {
  checkArguments('bytesPerElement', arguments, 1);
  checkDtype('bytesPerElement', dtype);
  return itemBytesOf(ITEMS[dtype]);
}

export const complexOf = (dtype: Dtype): Dtype =>
  dtype === 'float32' || dtype === 'complex64' ? 'complex64' : 'complex128';
export const realOf = (dtype: Dtype): Dtype => (complexOf(dtype) === 'complex64' ? 'float32' : 'float64');
export const isComplex = (dtype: Dtype): boolean => ITEMS[dtype].parts === 2;
export const isSigned = (dtype: Dtype): boolean => isSignedInteger(ITEMS[dtype].element);
export const isUnsigned = (dtype: Dtype): boolean => isUnsignedInteger(ITEMS[dtype].element);

/** Truth values count as integers here. */
export const isInteger = (dtype: Dtype): boolean => !isFloating(ITEMS[dtype].element);

export function checkDtype(call: string, dtype: Dtype): void {
  if (typeof dtype !== 'string' || !Object.hasOwn(ITEMS, dtype))
    throw new DtypeError(
      `${call}: ${show(dtype)} is not an element type. Use one of ${Object.keys(ITEMS).join(', ')}.`,
    );
}

/** `count` elements: new ones, or those at the start of `memory`. */
export function dataOf<D extends Dtype>(dtype: D, count: number, memory?: Memory): Data<D> {
  const { element, parts } = ITEMS[dtype];
  return (
    memory
      ? new VIEWS[element](memory.buffer as ArrayBuffer, memory.byteOffset, count * parts)
      : new VIEWS[element](count * parts)
  ) as Data<D>;
}

function checkDataType(call: string, dtype: Dtype, data: unknown): asserts data is Data {
  const View = VIEWS[ITEMS[dtype].element];
  if (ArrayBuffer.isView(data) && (data as Data)[Symbol.toStringTag] === View.name) return;
  throw new DtypeError(
    `${call}: ${dtype} data must be a ${View.name}, not ${(data as object | undefined)?.constructor?.name ?? show(data)}. Convert it with ${View.name}.from(…).`,
  );
}

/** Returns the function that stores element number `at`, and refuses values that the type cannot hold. */
export function writer(call: string, dtype: Dtype, data: Data): (at: number, value: unknown) => void {
  const refuse = (value: unknown, wanted: string): never => {
    throw new DtypeError(`${call}: an element of ${dtype} must be ${wanted}, not ${show(value)}.`);
  };
  if (dtype === 'bool')
    return (at, value) =>
      void (data[at] =
        typeof value === 'boolean' || typeof value === 'number'
          ? Number(value !== 0 && value !== false)
          : refuse(value, 'a boolean or a number'));
  if (isBig(ITEMS[dtype].element)) {
    return (at, value) =>
      void (data[at] =
        typeof value === 'bigint'
          ? value
          : Number.isInteger(value)
            ? BigInt(value as number)
            : refuse(value, 'a bigint or an integer'));
  }
  if (ITEMS[dtype].parts === 1)
    return (at, value) => void (data[at] = typeof value === 'number' ? value : refuse(value, 'a number'));
  return (at, value) => {
    const pair = (typeof value === 'number' ? [value, 0] : value) as Complex | undefined;
    if (pair?.length !== 2 || typeof pair[0] !== 'number' || typeof pair[1] !== 'number')
      return refuse(value, 'a pair [re, im] or a number');
    data[2 * at] = pair[0];
    data[2 * at + 1] = pair[1];
  };
}

export const valueAt = <D extends Dtype>(dtype: D, data: Data, at: number): Value<D> =>
  (ITEMS[dtype].parts === 2
    ? complexValue(data[2 * at] as number, data[2 * at + 1] as number)
    : dtype === 'bool'
      ? data[at] !== 0
      : data[at]) as Value<D>;

/** Stores a whole number from 0 to 2^53 as element `at` of 64-bit integers, which spares it a bigint. */
export function storeWhole(words: Uint32Array, at: number, value: number): void {
  words[2 * at] = value;
  words[2 * at + 1] = value / 2 ** 32;
}

/** One element's worth of data. An integer type takes only whole numbers. */
export function scalarData<D extends Dtype>(call: string, dtype: D, value: unknown): Data<D> {
  const data = dataOf(dtype, 1);
  writer(call, dtype, data)(0, value);
  if (isInteger(dtype) && dtype !== 'bool' && typeof data[0] === 'number' && data[0] !== value)
    throw new DtypeError(
      `${call}: ${show(value)} is not ${isSigned(dtype) ? 'an' : 'a'} ${dtype}. Use a whole number from ${limitsOf(ITEMS[dtype].element).join(' to ')}.`,
    );
  return data;
}

export function checkData(call: string, dtype: Dtype, count: number, data: unknown): asserts data is Data {
  checkDataType(call, dtype, data);
  const { parts } = ITEMS[dtype];
  if (data.length === count * parts) return;
  throw new ShapeError(
    `${call}: ${count} elements of ${dtype} need ${count * parts} numbers, but the data has ${data.length}. Pass exactly that many.`,
  );
}

/** @internal */
export const dtypeOf = ({ element, parts }: Item): Dtype =>
  (Object.keys(ITEMS) as Dtype[]).find(
    (dtype) => ITEMS[dtype].element === element && ITEMS[dtype].parts === parts,
  ) as Dtype;

/** Any typed array. */
export type Table =
  | Float64Array
  | Float32Array
  | Int32Array
  | Uint32Array
  | Int16Array
  | Uint16Array
  | Int8Array
  | Uint8Array
  | Uint8ClampedArray
  | BigInt64Array
  | BigUint64Array;

export function checkOrdered(call: string, { dtype }: { dtype: Dtype }): void {
  if (isComplex(dtype))
    throw new DtypeError(`${call}: complex numbers have no order. Use norm(), or a real array of their magnitudes.`);
}
