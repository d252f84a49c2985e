// The header of NumPy's .npy format, versions 1 to 3: a magic string, a length, and a Python dictionary.
import { FileError } from '../../src/support/errors.js';
import { formatBytes, formatShape, show } from '../../src/support/format.js';
import { roundUp } from '../../src/support/integers.js';
import { product } from '../../src/support/lists.js';
import { MAX_DIMENSIONS } from '../../pgas/layout/shape.js';
import { type Encoding, encodingOf } from '../chunks/stored-types.js';

export interface NpyHeader {
  descr: string;
  shape: number[];
  fortranOrder: boolean;
  dataOffset: number;
}

const MAGIC = Buffer.from('\x93NUMPY', 'latin1');
/** A plain array's header is under 256 bytes. */
export const MAX_HEADER_BYTES = 2 ** 16;

export function formatHeader(descr: string, shape: readonly number[]): Buffer {
  const text = `{'descr': '${descr}', 'fortran_order': False, 'shape': (${shape.join(', ')}${shape.length === 1 ? ',' : ''}), }`;
  const length = roundUp(10 + text.length + 1, 64) - 10;
  return Buffer.concat([
    MAGIC,
    Buffer.of(1, 0, length & 255, length >> 8),
    Buffer.from(`${text.padEnd(length - 1)}\n`),
  ]);
}

/** `start` is the beginning of a file of `fileBytes`. */
export function parseHeader(start: Buffer, fileBytes: number, path: string): NpyHeader {
  const refuse = (why: string): never => {
    throw new FileError(`${path} ${why}.`);
  };
  if (fileBytes === 0 || !MAGIC.subarray(0, start.length).equals(start.subarray(0, 6)))
    refuse('is not a .npy file. Write it with numpy.save or saveNpy');
  if (start.length < 12) refuse('is truncated within its header. Write it again');
  if (start[6] < 1 || start[6] > 3)
    refuse(`has .npy format version ${start[6]}.${start[7]}, and versions 1 to 3 can be read`);
  const [textOffset, length] = start[6] === 1 ? [10, start.readUInt16LE(8)] : [12, start.readUInt32LE(8)];
  const dataOffset = textOffset + length;
  const text = start.toString('latin1', textOffset, dataOffset).replace(/\s+/g, '').replaceAll('"', "'");
  if (/'descr':[[({]/.test(text)) refuse('holds a structured type. Save each of its fields as an array of numbers');
  if (dataOffset > fileBytes)
    refuse(`is truncated: its header claims ${dataOffset} bytes, but the file holds ${fileBytes}. Write it again`);
  if (length > MAX_HEADER_BYTES)
    refuse(`has a header of ${formatBytes(length)}, over the limit of ${formatBytes(MAX_HEADER_BYTES)}`);
  const [descr, order, extents] = [
    /'descr':'([^']*)'[,}]/,
    /'fortran_order':(True|False)[,}]/,
    /'shape':\(((?:\d+L?,)*(?:\d+L?)?)\)[,}]/,
  ].map((field) => field.exec(text)?.[1] ?? refuse(`has a damaged header, ${show(text)}. Write it again`));
  const shape = extents
    .split(',')
    .filter(Boolean)
    .map((extent) => parseInt(extent));
  const encoding: Encoding =
    encodingOf(descr) ??
    refuse(`holds ${kindOf(descr)} (${show(descr)}), not numbers. Convert it with astype before saving`);
  if (shape.length > MAX_DIMENSIONS)
    refuse(`has ${shape.length} dimensions, over the limit of ${MAX_DIMENSIONS}. Reshape it before saving`);
  const needed = product(shape) * encoding.itemBytes;
  if (!(dataOffset + needed <= fileBytes))
    refuse(
      `is truncated: its header claims ${formatShape(shape)} of ${descr}, which is ${needed} bytes, but the file holds ${fileBytes - dataOffset}. Write it again`,
    );
  return { descr, shape, fortranOrder: order === 'True', dataOffset };
}

function kindOf(descr: string): string {
  const kinds: Record<string, string> = {
    O: 'Python objects',
    S: 'byte strings',
    U: 'text',
    V: 'a structured or raw type',
    M: 'dates',
    m: 'time spans',
  };
  return kinds[/^[<>|=]?(.)/.exec(descr)?.[1] ?? ''] ?? 'an unknown type';
}
