// The numbers that memory holds. An item is one element of an array: one number, or two for a complex one.

/** `b8` is a byte that is 0 or 1. */
export const VIEWS = {
  f64: Float64Array,
  f32: Float32Array,
  i32: Int32Array,
  i64: BigInt64Array,
  i8: Int8Array,
  u8: Uint8Array,
  i16: Int16Array,
  u16: Uint16Array,
  u32: Uint32Array,
  u64: BigUint64Array,
  b8: Uint8Array,
};
export const REALS = { f64: Float64Array, f32: Float32Array };

export type Element = keyof typeof VIEWS;
export type Precision = keyof typeof REALS;
export type Numbers =
  | Float64Array
  | Float32Array
  | Int32Array
  | BigInt64Array
  | Int8Array
  | Uint8Array
  | Int16Array
  | Uint16Array
  | Uint32Array
  | BigUint64Array;

export const ELEMENTS = Object.keys(VIEWS) as Element[];
export const ELEMENT_BYTES = Object.fromEntries(
  ELEMENTS.map((element) => [element, VIEWS[element].BYTES_PER_ELEMENT]),
) as Record<Element, number>;

export interface Item {
  element: Element;
  parts: 1 | 2;
}

export const itemBytesOf = ({ element, parts }: Item): number => parts * ELEMENT_BYTES[element];
export const isFloating = (element: string): element is Precision => element === 'f64' || element === 'f32';
const SIGNED_INTEGERS: readonly Element[] = ['i8', 'i16', 'i32', 'i64'];
const UNSIGNED_INTEGERS: readonly Element[] = ['u8', 'u16', 'u32', 'u64'];
export const isSignedInteger = (element: Element): boolean => SIGNED_INTEGERS.includes(element);
export const isUnsignedInteger = (element: Element): boolean => UNSIGNED_INTEGERS.includes(element);
export const isBig = (element: Element): boolean => element === 'i64' || element === 'u64';

/** Loops hold unsigned 64-bit integers as signed ones, with the same bits. */
export const signedItem = (item: Item): Item => (item.element === 'u64' ? { element: 'i64', parts: 1 } : item);

/** The least and the greatest value of an integer type. Those of 64 bits are rounded. */
export function limitsOf(element: Element): [low: number, high: number] {
  const size = element === 'b8' ? 2 : 2 ** (8 * ELEMENT_BYTES[element]);
  return isSignedInteger(element) ? [-size / 2, size / 2 - 1] : [0, size - 1];
}

/** Items of any type, as the bits that they are moved as. */
export type Words = Int32Array | Uint16Array | Uint8Array;

/** Of the widest words, up to 32 bits, that this many bytes are made of. */
export const wordBytesIn = (bytes: number): 1 | 2 | 4 => (bytes % 4 === 0 ? 4 : bytes % 2 === 0 ? 2 : 1);
export const WORDS = { 1: Uint8Array, 2: Uint16Array, 4: Int32Array };
export const wordsAnItem = (itemBytes: number): number => itemBytes / wordBytesIn(itemBytes);

export function wordsOf(
  { buffer, byteOffset, byteLength }: { buffer: ArrayBufferLike; byteOffset: number; byteLength: number },
  itemBytes: number,
): Words {
  const bytes = wordBytesIn(itemBytes);
  return new WORDS[bytes](buffer as ArrayBuffer, byteOffset, Math.floor(byteLength / bytes));
}

/** A number as a typed array of this element takes it. A bigint passes under the type of numbers. */
export function asElement(element: Element, value: number): number {
  if (isBig(element)) return BigInt(Number.isFinite(value) ? Math.trunc(value) : 0) as unknown as number;
  return element === 'b8' ? Number(value !== 0) : value;
}

export const DOUBLE: Item = { element: 'f64', parts: 1 };
