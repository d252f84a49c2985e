// JavaScript values as bytes, by the structured clone algorithm. Unlike msgpack it keeps every value exact: −0, big
// integers, maps, sets and typed arrays. It carries no functions.
import { DefaultDeserializer, serialize } from 'node:v8';
import { type ComplexValue, isComplexValue, markComplex } from './complex.js';
import { ArgumentError, messageOf } from './errors.js';
import { formatBytes } from './format.js';

export const MAX_VALUE_BYTES = 2 ** 30;
const readView = (DefaultDeserializer.prototype as unknown as { _readHostObject: () => Uint8Array })._readHostObject;

/** Gives each typed array a buffer of its own, where Node would leave it a view of the message. */
class Reader extends DefaultDeserializer {
  _readHostObject(): ArrayBufferView {
    const view = readView.call(this);
    const buffer = view.buffer.slice(view.byteOffset, view.byteOffset + view.byteLength);
    return Buffer.isBuffer(view)
      ? Buffer.from(buffer)
      : new (view.constructor as new (buffer: ArrayBufferLike) => ArrayBufferView)(buffer);
  }
}

const CLONED_KINDS =
  /^\[object (Object|Array|Map|Set|Date|RegExp|Error|ArrayBuffer|SharedArrayBuffer|Boolean|Number|String|BigInt|Module)\]$/;

/** Throws if a clone would be an empty object: that of a URL, or of a class with only private fields. */
export function checkTravels(object: object): void {
  const prototype = Object.getPrototypeOf(object) as object | null;
  if (prototype === Object.prototype || prototype === null || Array.isArray(object) || ArrayBuffer.isView(object))
    return;
  const kind = Object.prototype.toString.call(object);
  if (
    CLONED_KINDS.test(kind) &&
    (kind !== '[object Object]' || Object.keys(object).length > 0 || !Object.getPrototypeOf(prototype))
  )
    return;
  throw new ArgumentError(
    `A value cannot be sent (a ${object.constructor?.name ?? 'object'} would arrive empty). Send plain data, such as a URL's href.`,
  );
}

/** Gives the complex values within it, whose marks a clone would lose. */
function checkAllTravel(value: unknown): ComplexValue[] {
  const objects = new Set<unknown>([value]);
  for (const object of objects) {
    if (typeof object !== 'object' || object === null || ArrayBuffer.isView(object)) continue;
    checkTravels(object);
    const inner = object instanceof Map ? [...object].flat() : object instanceof Set ? object : Object.values(object);
    for (const item of inner) if (typeof item === 'object') objects.add(item);
  }
  return [...objects].filter(isComplexValue);
}

const WITH_PAIRS = '\0complex values';

export function encode(value: unknown): Uint8Array {
  let bytes: Uint8Array;
  const pairs = checkAllTravel(value);
  try {
    // A clone keeps which objects are the same, so the list leads to the pairs within the value.
    bytes = serialize(pairs.length ? { [WITH_PAIRS]: pairs, value } : value);
  } catch (cause) {
    const reason =
      cause instanceof RangeError
        ? 'it is nested too deeply or too large'
        : messageOf(cause).split('\n')[0].slice(0, 100);
    throw new ArgumentError(
      `A value cannot be sent (${reason}). Send plain data: numbers, strings, arrays, objects, maps and typed arrays.`,
      { cause },
    );
  }
  checkValueBytes(bytes.length);
  return bytes;
}

export function checkValueBytes(bytes: number): void {
  if (bytes <= MAX_VALUE_BYTES) return;
  throw new ArgumentError(
    `A value of ${formatBytes(bytes)} is over the limit of ${formatBytes(MAX_VALUE_BYTES)} a message. Put it in a global array.`,
  );
}

export function decode<T>(bytes: Uint8Array): T {
  const reader = new Reader(bytes);
  reader.readHeader();
  const read = reader.readValue() as { [WITH_PAIRS]?: number[][]; value: T } | null | undefined;
  const pairs = read?.[WITH_PAIRS];
  if (!pairs) return read as T;
  for (const pair of pairs) markComplex(pair);
  return read.value;
}

export const TYPED_ARRAYS = [
  Float64Array,
  Float32Array,
  Int32Array,
  BigInt64Array,
  Uint8Array,
  Uint32Array,
  BigUint64Array,
  Int16Array,
  Uint16Array,
  Int8Array,
] as unknown as readonly TypedArrayClass[];

/** All typed arrays pass under this type, since the same code serves them. */
type TypedArrayClass = new (buffer: ArrayBufferLike, byteOffset?: number, length?: number) => Float64Array;

/** The place of the value's class among TYPED_ARRAYS, or −1. */
export const typedArrayKind = (value: unknown): number =>
  ArrayBuffer.isView(value) ? TYPED_ARRAYS.indexOf(value.constructor as TypedArrayClass) : -1;

/** The value as another rank would receive it. */
export function snapshot<T>(value: T): T {
  if (typeof value !== 'object' && typeof value !== 'function' && typeof value !== 'symbol') return value;
  if (typedArrayKind(value) < 0) return decode(encode(value));
  checkValueBytes((value as Float64Array).byteLength);
  return (value as Float64Array).slice() as T;
}
