// HDF5 lets a number's bits lie anywhere in its bytes. This judges a type by its datatype message, and converts the unusual
// layouts that instruments and accelerators write: integers with fewer bits than their bytes, and bfloat16.
import { CLASSES } from './library.js';

/** For each size: the precision, the place and size of the exponent and of the mantissa, the bias, the sign's place, and whether the leading bit is implied. */
const USUAL_FLOATS: Record<number, string> = {
  2: '16 10 5 0 10 15 15 true',
  4: '32 23 8 0 23 127 31 true',
  8: '64 52 11 0 52 1023 63 true',
  12: '80 64 15 0 64 16383 79 false',
  16: process.arch === 'x64' ? '80 64 15 0 64 16383 79 false' : '128 112 15 0 112 16383 127 true',
};
const BFLOAT16 = '16 7 8 0 7 127 15 true';

export interface BitLayout {
  /** In words. Absent if the type is as NumPy's of its size. */
  unusual?: string;
  /** Set if it can be converted all the same: the type that it becomes, and how. Bytes are little-endian. */
  conversion?: { descr?: string; convert: (to: Uint8Array, from: Uint8Array) => void };
}

function integerLayout(message: Buffer): BitLayout {
  const size = message.readUInt32LE(4);
  const offset = message.readUInt16LE(8);
  const precision = message.readUInt16LE(10);
  if (precision === 8 * size) return {};
  const signed = !!(message[1] & 8);
  const convert = (to: Uint8Array, from: Uint8Array): void => {
    const [source, target] = [from, to].map(({ buffer, byteOffset, length }) =>
      Buffer.from(buffer, byteOffset, length),
    );
    for (let at = 0; at < from.length; at += size) {
      if (size === 8) {
        const value = BigInt[signed ? 'asIntN' : 'asUintN'](precision, source.readBigUInt64LE(at) >> BigInt(offset));
        target.writeBigInt64LE(value, at);
      } else {
        const top = source.readUIntLE(at, size) << (32 - precision - offset);
        target.writeIntLE(signed ? top >> (32 - precision) : top >>> (32 - precision), at, size);
      }
    }
  };
  return { unusual: `integers of ${precision} bits`, conversion: { convert } };
}

function fromBfloat16(to: Uint8Array, from: Uint8Array): void {
  for (let at = 0; at < from.length; at += 2) {
    to[2 * at] = to[2 * at + 1] = 0;
    to[2 * at + 2] = from[at];
    to[2 * at + 3] = from[at + 1];
  }
}

function floatLayout(message: Buffer): BitLayout {
  const size = message.readUInt32LE(4);
  const offset = message.readUInt16LE(8);
  const precision = message.readUInt16LE(10);
  const isVax = !!(message[1] & 64);
  const isImplied = ((message[1] >> 4) & 3) === 2;
  // The precision may count the padding of a long double.
  const used = Math.min(precision, message[2] + 1);
  const fields = [used, ...message.subarray(12, 16), message.readUInt32LE(16), message[2], isImplied].join(' ');
  const isPlaced = offset === 0 && !isVax;
  if (isPlaced && fields === USUAL_FLOATS[size]) return {};
  if (isPlaced && size === 2 && fields === BFLOAT16)
    return { unusual: 'bfloat16', conversion: { descr: '<f4', convert: fromBfloat16 } };
  return {
    unusual: `floats with ${message[13]} bits of exponent and ${message[15]} of mantissa, in a layout of their own`,
  };
}

/** Of a pair of floats. */
function compoundLayout(message: Buffer): BitLayout {
  const version = message[0] >> 4;
  for (let member = 0, at = 8; member < 2; member++, at += 20) {
    const nameBytes = message.indexOf(0, at) + 1 - at;
    at += version < 3 ? 8 * Math.ceil(nameBytes / 8) + (version === 1 ? 32 : 4) : nameBytes + 1;
    const { unusual } = floatLayout(message.subarray(at));
    if (unusual) return { unusual: `pairs of ${unusual}` };
  }
  return {};
}

/** Of a type that the library takes for a number. */
export function bitLayoutOf(message: Buffer): BitLayout {
  const kind = message[0] & 15;
  if (kind === CLASSES.enumeration) return bitLayoutOf(message.subarray(8));
  return kind === CLASSES.integer
    ? integerLayout(message)
    : kind === CLASSES.float
      ? floatLayout(message)
      : compoundLayout(message);
}
