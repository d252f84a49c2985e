// What collectives and `send` put in a message: a fixed header, and then a value. Numbers, short lists of them and typed
// arrays travel as their bytes, and any other value as a structured clone.
import { isComplexValue } from '../support/complex.js';
import { checkValueBytes, decode, encode, TYPED_ARRAYS, typedArrayKind } from '../support/values.js';
import type { RecordSpace } from '../transport/records.js';

/** What a range of ranks has to say in one step of a collective. */
export interface Packet<T = unknown> {
  /** Of the call that they made. */
  hash: number;
  /** A set of the bits below. */
  status: number;
  /** The hash of the arrays that they have all freed since the last call, or 0. */
  freed?: number;
  /** With TROUBLE, what went wrong. */
  value: T | undefined;
}

export const HAS_VALUE = 1;
export const DISAGREED = 2;
export const TROUBLE = 4;
export const FLAGGED = 8;
/** With TROUBLE: the application has aborted its call. */
export const ABORTED = 16;

const HEADER_BYTES = 16;
export const PACKET_HEADER_BYTES = HEADER_BYTES;
export const NUMBER_PACKET_BYTES = HEADER_BYTES + 8;
const STATUS = 8;
const KIND = 9;
const UNDEFINED = 0;
const FALSE = 1;
const TRUE = 2;
const NUMBER = 3;
const NUMBERS = 4;
const CLONE = 5;
const FIRST_TYPED = 6;
const MAX_NUMBERS = 16;

const doubles = new Float64Array(2 + MAX_NUMBERS);
const shorts = new Uint16Array(doubles.buffer);
const words = new Uint32Array(doubles.buffer);
const small = new Uint8Array(doubles.buffer);
/** The header and so many numbers. */
const starts = Array.from({ length: MAX_NUMBERS + 1 }, (_, count) => small.subarray(0, HEADER_BYTES + 8 * count));

function isShortList(value: unknown): value is number[] {
  if (!Array.isArray(value) || value.length > MAX_NUMBERS || isComplexValue(value)) return false;
  for (const item of value) if (typeof item !== 'number') return false;
  // A list may have other properties too, which a clone keeps.
  return Object.values(value).length === value.length;
}

function withHeader(kind: number, numbers = 0): Uint8Array {
  small[KIND] = kind;
  return starts[numbers];
}

/** A short result is valid only until the next call. */
export function pack(hash: number, status: number, value: unknown, freed = 0): Uint8Array {
  shorts[5] = freed / 2 ** 32;
  words[3] = freed;
  doubles[0] = hash;
  small[STATUS] = status;
  if (value === undefined) return withHeader(UNDEFINED);
  if (typeof value === 'boolean') return withHeader(value ? TRUE : FALSE);
  if (typeof value === 'number') {
    doubles[2] = value;
    return withHeader(NUMBER, 1);
  }
  if (isShortList(value)) {
    for (let i = 0; i < value.length; i++) doubles[2 + i] = value[i];
    return withHeader(NUMBERS, value.length);
  }
  const kind = typedArrayKind(value);
  const header = withHeader(kind < 0 ? CLONE : FIRST_TYPED + kind).slice();
  const { buffer, byteOffset, byteLength } = kind < 0 ? encode(value) : (value as ArrayBufferView);
  checkValueBytes(byteLength);
  return Buffer.concat([header, new Uint8Array(buffer, byteOffset, byteLength)]);
}

const KINDS_OF_CONTENT = {
  nothing: UNDEFINED,
  number: NUMBER,
  doubles: FIRST_TYPED + typedArrayKind(new Float64Array(0)),
  integers: FIRST_TYPED + typedArrayKind(new BigInt64Array(0)),
};

/** The status and the kind of a packet with such a value. */
export const contentWordOf = (content: keyof typeof KINDS_OF_CONTENT): number =>
  (content === 'nothing' ? 0 : HAS_VALUE) | (KINDS_OF_CONTENT[content] << 8);

/** What `pack` would put before such a value, at a multiple of 8 bytes. */
export function writePacketHeader(
  space: RecordSpace,
  at: number,
  hash: number,
  freed: number,
  content: keyof typeof KINDS_OF_CONTENT,
): void {
  space.doubles[at >> 3] = hash;
  space.words[(at + STATUS) >> 2] = contentWordOf(content) | ((freed / 2 ** 32) << 16);
  space.words[((at + STATUS) >> 2) + 1] = freed;
}

function valueIn(bytes: Uint8Array): unknown {
  const kind = bytes[KIND];
  if (kind <= NUMBER) return kind === NUMBER ? doubles[2] : kind === UNDEFINED ? undefined : kind === TRUE;
  if (kind === CLONE) return decode(bytes.subarray(HEADER_BYTES));
  if (kind !== NUMBERS)
    return new TYPED_ARRAYS[kind - FIRST_TYPED](new Uint8Array(bytes.subarray(HEADER_BYTES)).buffer);
  const numbers: number[] = [];
  for (let i = 2; i < bytes.length / 8; i++) numbers.push(doubles[i]);
  return numbers;
}

export function unpack<T>(bytes: Uint8Array): Packet<T> {
  const copied = bytes[KIND] <= NUMBERS ? bytes.length : HEADER_BYTES;
  for (let i = 0; i < copied; i++) small[i] = bytes[i];
  return { hash: doubles[0], status: bytes[STATUS], freed: shorts[5] * 2 ** 32 + words[3], value: valueIn(bytes) as T };
}

/** A value alone, in bytes that last. */
export function packValue(value: unknown): Uint8Array {
  const bytes = pack(0, HAS_VALUE, value);
  if (bytes[KIND] > NUMBERS) return bytes;
  const copy = new Uint8Array(bytes.length);
  for (let i = 0; i < bytes.length; i++) copy[i] = bytes[i];
  return copy;
}

export const unpackValue = <T>(bytes: Uint8Array): T => unpack<T>(bytes).value as T;
