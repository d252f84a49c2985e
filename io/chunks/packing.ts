// The CF conventions for packed and missing values, as xarray applies them.
import { dataOf, type Dtype, isComplex, ITEMS } from '../../pgas/layout/dtypes.js';
import { show } from '../../src/support/format.js';
import { roundToEven } from '../../src/support/integers.js';
import { type Conversion, decoderOf, encoderOf, typeNameOf } from './casts.js';
import { kindOf, DESCRS, type Encoding, encodingOf } from './stored-types.js';

export const PACKING_ATTRIBUTES = ['scale_factor', 'add_offset', '_FillValue', 'missing_value', '_Unsigned'];
export const FILL_ATTRIBUTES = ['_FillValue', 'missing_value'];

type Scalar = number | bigint;

export interface Packing {
  scale?: number;
  offset?: number;
  /** Whether the two are in single precision. */
  single: boolean;
  /** The stored values that mean that there is none. Those of a complex type are pairs. */
  fills: Scalar[];
  unsigned?: boolean;
}

export const isInteger = (descr: string): boolean => 'iu'.includes(kindOf(descr));
export const isScaled = ({ scale, offset }: Packing): boolean => scale !== undefined || offset !== undefined;

/** The attributes that describe the stored numbers, and so must go when other numbers are stored. */
export const staleAttributes = (names: string[]): string[] => [
  ...PACKING_ATTRIBUTES,
  ...(names.includes('scale_factor') || names.includes('add_offset') ? ['valid_range', 'valid_min', 'valid_max'] : []),
];

function numbersIn(name: string, value: unknown): Scalar[] {
  const entries: unknown[] = ArrayBuffer.isView(value) ? Array.from(value as Float64Array) : [value ?? []].flat(2);
  if (entries.every((entry) => typeof entry === 'number' || typeof entry === 'bigint')) return entries;
  throw new Error(`its attribute ${name} is ${show(value)}, not a number. Mend it, or load with { decode: false }`);
}

/** Nothing, if the attributes change no value. Those in single precision come as Float32Arrays. */
export function packingOf(descr: string, attributes: Record<string, unknown>): Packing | undefined {
  if (kindOf(descr) === 'b') return undefined;
  const factors = ['scale_factor', 'add_offset'];
  const [scale, offset] = factors.map((name) => {
    const [first, ...more] = numbersIn(name, attributes[name]).map(Number) as (number | undefined)[];
    if (more.length) throw new Error(`its attribute ${name} is a list. Mend it, or load with { decode: false }`);
    return first;
  });
  const flag = String(attributes._Unsigned).toLowerCase();
  const packing: Packing = {
    scale,
    offset,
    single:
      scale !== undefined && factors.every((name) => (attributes[name] ?? new Float32Array(0)) instanceof Float32Array),
    fills: FILL_ATTRIBUTES.flatMap((name) => numbersIn(name, attributes[name])),
    unsigned: flag === { i: 'true', u: 'false' }[kindOf(descr)] ? flag === 'true' : undefined,
  };
  if (kindOf(descr) !== 'c' || packing.fills.every(Number.isNaN))
    packing.fills = packing.fills.filter((fill) => !Number.isNaN(fill));
  return isScaled(packing) || packing.fills.length || packing.unsigned !== undefined ? packing : undefined;
}

/** The type that the stored bits are to be read as. */
function meantDescr(descr: string, { unsigned }: Packing): string {
  return unsigned === undefined ? descr : descr.replace(/[iu]/, unsigned ? 'u' : 'i');
}

/** The type of the values that the stored ones stand for. */
export function unpackedType(descr: string, packing: Packing): Dtype {
  const { dtype, itemBytes } = encodingOf(meantDescr(descr, packing)) as Encoding;
  if (isComplex(dtype)) return dtype;
  if (isScaled(packing))
    return packing.single && !(isInteger(descr) && itemBytes === 4 && packing.offset !== undefined)
      ? 'float32'
      : 'float64';
  return !isInteger(descr) || packing.fills.length === 0 ? dtype : itemBytes <= 2 ? 'float32' : 'float64';
}

/** The fills as they are read: in the stored precision, and with the sign that is meant. */
function fillsIn(descr: string, packing: Packing): Scalar[] {
  const { dtype, itemBytes } = encodingOf(descr) as Encoding;
  if (!isInteger(descr))
    return packing.fills.map((fill) => (ITEMS[dtype].element === 'f32' ? Math.fround(Number(fill)) : Number(fill)));
  return packing.fills
    .filter((fill) => Number.isInteger(Number(fill)))
    .map((fill) =>
      packing.unsigned === undefined
        ? BigInt(fill)
        : BigInt[packing.unsigned ? 'asUintN' : 'asIntN'](8 * itemBytes, BigInt(fill)),
    )
    .map((fill) => (itemBytes === 8 ? fill : Number(fill)));
}

const bytesOf = ({ buffer, byteOffset, byteLength }: ArrayBufferView): Uint8Array =>
  new Uint8Array(buffer, byteOffset, byteLength);

/** Integers of up to 16 bits have so few values that all are unpacked once, and then looked up. */
function throughTable(dtype: 'float32' | 'float64', itemBytes: number, unpack: NonNullable<Conversion>): Conversion {
  const Codes = itemBytes === 1 ? Uint8Array : Uint16Array;
  const codes = new Codes(256 ** itemBytes).map((_, code) => code);
  const table = dataOf(dtype, codes.length);
  unpack(bytesOf(table), bytesOf(codes));
  return (to, { buffer, byteOffset, length }) => {
    const from = new Codes(buffer as ArrayBuffer, byteOffset, length / itemBytes);
    const values = dataOf(dtype, from.length, to);
    for (let i = 0; i < from.length; i++) values[i] = table[from[i]];
  };
}

/** The same as `decoderOf`, to the values that the stored ones stand for. */
export function unpackerOf(call: string, dtype: Dtype, stored: string, packing: Packing): Conversion {
  const descr = meantDescr(stored, packing);
  if (!isScaled(packing) && packing.fills.length === 0) return decoderOf(call, dtype, descr);
  const { itemBytes } = encodingOf(descr) as Encoding;
  const unpacked = unpackedType(stored, packing);
  const widen = decoderOf(call, unpacked, descr);
  const narrow = decoderOf(call, dtype, DESCRS[unpacked]);
  const fills = fillsIn(descr, packing);
  const { scale, offset } = packing;
  const parts = isComplex(unpacked) ? 2 : 1;
  const Longs =
    isInteger(descr) && itemBytes === 8 ? (kindOf(descr) === 'u' ? BigUint64Array : BigInt64Array) : undefined;
  const unpack: Conversion = (to, from) => {
    const count = from.length / itemBytes;
    const values = dataOf(unpacked, count, narrow ? undefined : to) as Float64Array;
    if (widen) widen(bytesOf(values), from);
    else bytesOf(values).set(from);
    // Doubles cannot tell a long fill from its neighbours.
    const raw = Longs ? new Longs(from.buffer as ArrayBuffer, from.byteOffset, count) : values;
    for (let first = 0; first < fills.length; first += parts) {
      const re = fills[first];
      const im = fills[first + parts - 1];
      for (let i = 0; i < raw.length; i += parts)
        if (raw[i] === re && raw[i + parts - 1] === im) values[i] = values[i + parts - 1] = NaN;
    }
    if (scale !== undefined) for (let i = 0; i < values.length; i++) values[i] *= scale;
    if (offset !== undefined) for (let i = 0; i < values.length; i += parts) values[i] += offset;
    narrow?.(to, bytesOf(values));
  };
  return itemBytes <= 2 && (dtype === 'float32' || dtype === 'float64')
    ? throughTable(dtype, itemBytes, unpack)
    : unpack;
}

/** The same as `encoderOf`, to an integer type. A value that would load as missing or as another is refused. */
export function packerOf(stored: string, dtype: Dtype, packing: Packing): Conversion {
  const descr = meantDescr(stored, packing);
  const encode = encoderOf(descr, 'float64') as NonNullable<Conversion>;
  const fills = fillsIn(descr, packing);
  const { scale = 1, offset = 0 } = packing;
  const { itemBytes } = encodingOf(descr) as Encoding;
  const scaled = isScaled(packing);
  const taken = fills.map(Number);
  return (to, from) => {
    const values = dataOf(dtype, to.length / itemBytes, from);
    const packed = new Float64Array(values.length);
    const missing: number[] = [];
    for (let i = 0; i < values.length; i++) {
      const value = Number(values[i]);
      if (Number.isNaN(value) && fills.length) {
        missing.push(i);
        continue;
      }
      packed[i] = scaled ? roundToEven((value - offset) / scale) : value;
      if (taken.includes(packed[i]) || !Number.isSafeInteger(packed[i]))
        throw new Error(`the value ${values[i]} cannot be packed into its ${typeNameOf(descr)}. Choose another name`);
    }
    encode(to, bytesOf(packed));
    const fill = bytesOf(BigInt64Array.of(BigInt(fills[0] ?? 0))).subarray(0, itemBytes);
    for (const i of missing) to.set(fill, i * itemBytes);
  };
}
