// Converts between our element types and all of NumPy's. Fractions are cut off as by NumPy's astype, but a value that an
// integer type cannot hold is refused, where NumPy would silently wrap it.
import { type Data, dataOf, type Dtype, isComplex } from '../../pgas/layout/dtypes.js';
import { DtypeError } from '../../src/support/errors.js';
import { show } from '../../src/support/format.js';
import { roundToEven } from '../../src/support/integers.js';
import { codeOf, DESCRS, type Encoding, encodingOf, itemBytesIn } from './stored-types.js';

export const VIEWS = {
  b1: Uint8Array,
  i1: Int8Array,
  u1: Uint8Array,
  i2: Int16Array,
  u2: Uint16Array,
  i4: Int32Array,
  u4: Uint32Array,
  i8: BigInt64Array,
  u8: BigUint64Array,
  f2: Uint16Array,
  f4: Float32Array,
  f8: Float64Array,
  c8: Float32Array,
  c16: Float64Array,
};
type Code = keyof typeof VIEWS;

const KINDS: Record<string, string> = { i: 'int', u: 'uint', f: 'float', c: 'complex' };

/** Such as `'uint16'` for `'<u2'`. */
export function typeNameOf(descr: string): string {
  const code = codeOf(descr);
  return code === 'b1' ? 'bool' : encodingOf(descr) ? `${KINDS[code[0]]}${8 * Number(code.slice(1))}` : descr;
}

export type StoredType = Dtype | 'float16';

const DESCRS_BY_NAME = new Map(
  Object.keys(VIEWS).map((code) => [typeNameOf(code), `${/^.1$/.test(code) ? '|' : '<'}${code}`]),
);

/** Takes a name such as `'uint16'`, or NumPy's short form. */
export const descrOf = (type: string): string | undefined =>
  DESCRS_BY_NAME.get(type) ?? (typeof type === 'string' && encodingOf(type) ? type : undefined);

function checkCast(call: string, to: string, from: string): void {
  if (codeOf(from)[0] !== 'c' || codeOf(to)[0] === 'c') return;
  throw new DtypeError(
    `${call}: ${typeNameOf(from)} does not fit ${typeNameOf(to)}. Choose a complex type, or take the real part or the magnitude with forall.`,
  );
}

/** How a saver stores elements of `dtype`: little-endian, and by default as they are. */
export function storedDescr(call: string, dtype: Dtype, wanted: string = dtype): string {
  const descr = DESCRS_BY_NAME.get(typeNameOf(descrOf(wanted) ?? ''));
  if (!descr || wanted.startsWith('>'))
    throw new DtypeError(
      `${call}: ${show(wanted)} is not a type to store. Use one of ${[...DESCRS_BY_NAME.keys()].join(', ')}.`,
    );
  checkCast(call, descr, DESCRS[dtype]);
  return descr;
}

/** Rounds to the nearest, and at a tie to the even one. */
function halfBitsOf(value: number): number {
  const size = Math.abs(value);
  const sign = value < 0 || Object.is(value, -0) ? 0x8000 : 0;
  if (!(size < 65520)) return Number.isNaN(size) ? 0x7e00 : sign | 0x7c00;
  const exponent = size < 2 ** -14 ? -14 : 17 - Math.clz32(size * 2 ** 14);
  return sign | ((exponent + 14) * 1024 + roundToEven(size * 2 ** (10 - exponent)));
}

function toIntegers(to: { [i: number]: number | bigint }, code: Code, from: Data): void {
  const bits = 8 * Number(code.slice(1));
  const [low, end] = code[0] === 'u' ? [0, 2 ** bits] : [-(2 ** (bits - 1)), 2 ** (bits - 1)];
  for (let i = 0; i < from.length; i++) {
    const given = from[i];
    const value = typeof given === 'number' ? Math.trunc(given) : given;
    if (!(value >= low && value < end))
      throw new Error(`the value ${given} does not fit ${typeNameOf(code)}. Choose a wider type`);
    to[i] = bits === 64 ? BigInt(value) : Number(value);
  }
}

function cast({ buffer, byteOffset, length }: Uint8Array, code: Code, from: Data, fromComplex: boolean): void {
  const to = new VIEWS[code](buffer as ArrayBuffer, byteOffset, length / VIEWS[code].BYTES_PER_ELEMENT) as Float64Array;
  if (code[0] === 'i' || code[0] === 'u') return toIntegers(to, code, from);
  if (code === 'b1') for (let i = 0; i < from.length; i++) to[i] = Number(Number(from[i]) !== 0);
  else if (code === 'f2') for (let i = 0; i < from.length; i++) to[i] = halfBitsOf(Number(from[i]));
  else if (code[0] === 'c' && !fromComplex)
    for (let i = 0; i < from.length; i++) {
      to[2 * i] = Number(from[i]);
      to[2 * i + 1] = 0;
    }
  else if (typeof from[0] === 'bigint') for (let i = 0; i < from.length; i++) to[i] = Number(from[i]);
  else to.set(from as Float64Array);
}

/** Writes `to` from `from`, which it may change. Absent where the two types have the same bytes. */
export type Conversion = ((to: Uint8Array, from: Uint8Array) => void) | undefined;

export function encoderOf(descr: string, dtype: Dtype): Conversion {
  if (descr === DESCRS[dtype]) return undefined;
  const itemBytes = itemBytesIn(DESCRS[dtype]);
  return (to, from) => cast(to, codeOf(descr) as Code, dataOf(dtype, from.length / itemBytes, from), isComplex(dtype));
}

export function decoderOf(call: string, dtype: Dtype, descr: string): Conversion {
  checkCast(call, DESCRS[dtype], descr);
  const { dtype: natural, itemBytes, swap, widen } = encodingOf(descr) as Encoding;
  const isSame = codeOf(descr) === codeOf(DESCRS[dtype]) && dtype !== 'bool';
  if (isSame && !swap) return undefined;
  return (to, from) => {
    const stored = Buffer.from(from.buffer, from.byteOffset, from.length);
    const count = from.length / itemBytes;
    swap?.(stored);
    if (isSame) return to.set(stored);
    if (natural === dtype && widen) return widen(dataOf(dtype, count, to), stored);
    const isLong = codeOf(descr) === 'u8';
    const values = widen && !isLong ? dataOf(natural, count) : dataOf(natural, count, stored);
    if (!isLong) widen?.(values, stored);
    const numbers = isLong ? new BigUint64Array(from.buffer, from.byteOffset, count) : values;
    cast(to, codeOf(DESCRS[dtype]) as Code, numbers, isComplex(natural));
  };
}
