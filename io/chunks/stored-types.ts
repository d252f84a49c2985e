// NumPy's element types, and how each becomes one of ours.
import type { Data, Dtype } from '../../pgas/layout/dtypes.js';

export const DESCRS: Record<Dtype, string> = {
  float64: '<f8',
  float32: '<f4',
  complex128: '<c16',
  complex64: '<c8',
  int32: '<i4',
  int64: '<i8',
  bool: '|b1',
  int8: '|i1',
  int16: '<i2',
  uint8: '|u1',
  uint16: '<u2',
  uint32: '<u4',
  uint64: '<u8',
};

export interface Encoding {
  dtype: Dtype;
  /** In the file. */
  itemBytes: number;
  /** Reverses the bytes of each number, for a big-endian file. */
  swap?: (bytes: Buffer) => void;
  /** Absent if the file's numbers are ours already. */
  widen?: (to: Data, bytes: Buffer) => void;
}

type Widen = NonNullable<Encoding['widen']>;
type View =
  | Int8ArrayConstructor
  | Uint8ArrayConstructor
  | Int16ArrayConstructor
  | Uint16ArrayConstructor
  | Uint32ArrayConstructor;
const viewOf = (View: View, { buffer, byteOffset, length }: Buffer): ArrayLike<number> =>
  new View(buffer as ArrayBuffer, byteOffset, length / View.BYTES_PER_ELEMENT);
const through =
  (View: View): Widen =>
  (to, bytes) =>
    (to as Int32Array).set(viewOf(View, bytes));

const booleans: Widen = (to, bytes) => {
  for (let i = 0; i < bytes.length; i++) to[i] = bytes[i] && 1;
};

const unsignedWords: Widen = (to, bytes) => {
  const words = new Uint32Array(to.buffer, to.byteOffset, 2 * to.length).fill(0);
  const from = viewOf(Uint32Array, bytes);
  for (let i = 0; i < from.length; i++) words[2 * i] = from[i];
};

const unsignedLongs: Widen = (to, bytes) => {
  for (let at = 0; at < bytes.length; at += 8) {
    if (bytes[at + 7] > 127)
      throw new Error(
        `its uint64 value ${bytes.readBigUInt64LE(at)} does not fit int64. Load it with { dtype: 'uint64' }`,
      );
  }
  new Uint8Array(to.buffer, to.byteOffset, bytes.length).set(bytes);
};

let halves: Float32Array | undefined;
const halfFloats: Widen = (to, bytes) => {
  halves ??= new Float32Array(2 ** 16).map((_, bits) => {
    const exponent = (bits >> 10) & 31;
    const fraction = bits & 1023;
    return (
      (bits >> 15 ? -1 : 1) *
      (exponent === 31
        ? fraction
          ? NaN
          : Infinity
        : (exponent ? 1024 + fraction : 2 * fraction) * 2 ** (exponent - 25))
    );
  });
  const from = viewOf(Uint16Array, bytes);
  for (let i = 0; i < from.length; i++) to[i] = halves[from[i]];
};

/** The file does not say what a long double is. As NumPy does, we take this machine's: x87's 80 bits, or else IEEE's 128. */
const longDoubles =
  (width: number): Widen =>
  (to, bytes) => {
    const extended = width === 12 || process.arch === 'x64';
    for (let i = 0, at = 0; at < bytes.length; i++, at += width) {
      const top = bytes.readUInt16LE(at + (extended ? 8 : 14));
      const low = extended ? at : at + 6;
      const bits = bytes.readUInt32LE(low + 4) / 2 ** 32 + bytes.readUInt32LE(low) / 2 ** 64;
      const significand = extended ? 2 * bits : 1 + bits;
      const exponent = (top & 0x7fff) - 16383;
      const size =
        exponent === 16384
          ? significand === 1
            ? Infinity
            : NaN
          : significand * 2 ** (exponent >> 1) * 2 ** (exponent - (exponent >> 1));
      to[i] = top >> 15 ? -size : size;
    }
  };

const TYPES = new Map<string, [Dtype, Widen?]>(
  Object.entries<[Dtype, Widen?]>({
    b1: ['bool', booleans],
    i1: ['int32', through(Int8Array)],
    u1: ['int32', through(Uint8Array)],
    i2: ['int32', through(Int16Array)],
    u2: ['int32', through(Uint16Array)],
    i4: ['int32'],
    u4: ['int64', unsignedWords],
    i8: ['int64'],
    u8: ['int64', unsignedLongs],
    f2: ['float32', halfFloats],
    f4: ['float32'],
    f8: ['float64'],
    f12: ['float64', longDoubles(12)],
    f16: ['float64', longDoubles(16)],
    c8: ['complex64'],
    c16: ['complex128'],
    c24: ['complex128', longDoubles(12)],
    c32: ['complex128', longDoubles(16)],
  }),
);

function swapper(width: number): Encoding['swap'] {
  if (width <= 8) return width > 1 ? (bytes) => void bytes[`swap${(8 * width) as 16 | 32 | 64}`]() : undefined;
  return (bytes) => {
    for (let at = 0; at < bytes.length; at += width) bytes.subarray(at, at + width).reverse();
  };
}

/** Without the byte order, such as `'u2'`. */
export const codeOf = (descr: string): string => descr.replace(/^[<>|=]/, '');

/** One of b, i, u, f and c, for a type of numbers. */
export const kindOf = (descr: string): string => codeOf(descr)[0];

export function encodingOf(descr: string): Encoding | undefined {
  const name = codeOf(descr);
  const [dtype, widen] = TYPES.get(name) ?? [];
  const itemBytes = Number(name.slice(1));
  return (
    dtype && {
      dtype,
      itemBytes,
      widen,
      swap: descr[0] === '>' ? swapper(name[0] === 'c' ? itemBytes / 2 : itemBytes) : undefined,
    }
  );
}

/** Of a type that has an encoding. */
export const itemBytesIn = (descr: string): number => (encodingOf(descr) as Encoding).itemBytes;
