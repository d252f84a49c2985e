// Reading the variables of a NetCDF-3 file.
import { FileError } from '../../src/support/errors.js';
import { show } from '../../src/support/format.js';
import { product } from '../../src/support/lists.js';
import { typeNameOf } from '../chunks/casts.js';
import { packingOf } from '../chunks/packing.js';
import { type ChunkReader, type FileDescription, USUAL_CHUNK_BYTES } from '../chunks/store.js';
import { chooseAmong, type OpenFile, readAt } from '../disk.js';
import { contiguousReader, positionOf } from '../npy/contiguous.js';
import { plainAttribute } from './attributes.js';
import { type ClassicAttributes, classicHeaderOf, stretchBytesOf } from './classic-header.js';

export function classicReader(file: OpenFile, path: string, name: string): ChunkReader {
  const { variables, recordBytes } = classicHeaderOf(file);
  const names = variables.map((one) => one.name);
  const variable = variables[names.indexOf(chooseAmong(path, names, name))];
  const { descr, shape, offset, hasRecords, attributes } = variable;
  if (descr === 'text') throw new FileError(`${path}: the variable ${show(name)} holds text, not numbers.`);
  const ownBytes = stretchBytesOf(variable);
  if (product(shape) > 0 && offset + (hasRecords ? (shape[0] - 1) * recordBytes : 0) + ownBytes > file.size)
    throw new FileError(`${path} is truncated: its variable ${show(name)} runs past its end. Copy it again.`);
  const plain = contiguousReader(file, { descr, shape, fortranOrder: false }, offset);
  const readRecords: ChunkReader['read'] = async (chunk, bytes) => {
    const first = chunk.start[0];
    const count = chunk.shape[0];
    const within = positionOf(plain, chunk) - first * ownBytes;
    const length = bytes.length / count;
    // Short records are read many at a time, with the other variables between them.
    const atOnce = Math.min(count, Math.ceil(USUAL_CHUNK_BYTES / 4 / recordBytes));
    const span = new Uint8Array((atOnce - 1) * recordBytes + length);
    for (let done = 0; done < count; done += atOnce) {
      const some = Math.min(atOnce, count - done);
      await readAt(
        file.handle,
        span.subarray(0, (some - 1) * recordBytes + length),
        offset + (first + done) * recordBytes + within,
      );
      for (let i = 0; i < some; i++)
        bytes.set(span.subarray(i * recordBytes, i * recordBytes + length), (done + i) * length);
    }
  };
  return { ...plain, packing: () => packingOf(descr, attributes), ...(hasRecords && { read: readRecords }) };
}

export function describeClassic(file: OpenFile): FileDescription {
  const { attributes, variables } = classicHeaderOf(file);
  const plain = (all: ClassicAttributes): Record<string, unknown> =>
    Object.fromEntries(Object.entries(all).map(([name, value]) => [name, plainAttribute(value, true)]));
  return {
    arrays: variables.map(({ name, shape, descr, dimensionNames, attributes: own }) => ({
      name,
      shape,
      type: typeNameOf(descr),
      codecs: [],
      dimensionNames,
      attributes: plain(own),
    })),
    groups: [{ name: '', attributes: plain(attributes) }],
  };
}
