// The numbers that memory holds. An item is one element of an array: one number, or two for a complex one.

export type Element = 'f64' | 'f32' | 'i32' | 'i64';
export type Precision = 'f64' | 'f32';

export const ELEMENT_BYTES: Record<Element, number> = { f64: 8, f32: 4, i32: 4, i64: 8 };
export const VIEWS = { f64: Float64Array, f32: Float32Array, i32: Int32Array, i64: BigInt64Array };
export const REALS = { f64: Float64Array, f32: Float32Array };

export interface Item {
  element: Element;
  parts: 1 | 2;
}

export const itemBytesOf = ({ element, parts }: Item): number => parts * ELEMENT_BYTES[element];

export type Numbers = Float64Array | Float32Array | Int32Array | BigInt64Array;
