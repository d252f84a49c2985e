// The element that stands for all of a missing chunk.
import { encoderOf, storedDescr } from './casts.js';
import { kindOf, type Encoding, encodingOf } from './stored-types.js';

/** One number, little-endian. A float may be given by its bits. */
function bytesOfNumber(given: unknown, kind: string, width: number): Buffer {
  const value = given ?? 0;
  const bytes = Buffer.alloc(Math.max(8, width));
  if (kind !== 'f' || (typeof value === 'string' && value.startsWith('0x')))
    bytes.writeBigUInt64LE(BigInt.asUintN(64, BigInt(value as string)));
  else {
    const double = new Uint8Array(Float64Array.of(Number(value)).buffer);
    const encode = encoderOf(storedDescr('the fill value', 'float64', `f${width}`), 'float64');
    if (encode) encode(bytes.subarray(0, width), double);
    else bytes.set(double);
  }
  return bytes.subarray(0, width);
}

/** As the file would store it. */
export function fillBytesOf(descr: string, fill: unknown): Buffer {
  const { itemBytes, swap } = encodingOf(descr) as Encoding;
  const kind = kindOf(descr);
  const bytes =
    kind === 'c'
      ? Buffer.concat([0, 1].map((part) => bytesOfNumber([fill].flat()[part], 'f', itemBytes / 2)))
      : bytesOfNumber(fill, kind, itemBytes);
  swap?.(bytes);
  return bytes;
}
