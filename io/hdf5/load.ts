// Reading HDF5 and NetCDF-4 datasets.
import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import type { Dataset, File } from 'hdf5/node';
import { FileError } from '../../src/support/errors.js';
import { show } from '../../src/support/format.js';
import { product } from '../../src/support/lists.js';
import { fillBytesOf } from '../chunks/fill-value.js';
import { type Packing, PACKING_ATTRIBUTES, packingOf } from '../chunks/packing.js';
import { paste } from '../chunks/paste.js';
import { type Chunk, type ChunkReader, rowMajorOrder, slabsOf, USUAL_CHUNK_BYTES } from '../chunks/store.js';
import { encodingOf } from '../chunks/stored-types.js';
import { chooseAmong, readAt, withOpenFile } from '../disk.js';
import { bitLayoutOf } from './bit-layout.js';
import { CLASSES, library, type Library, plainly, selectionOf, withHeap } from './library.js';
import { externalPlaceOf } from './links.js';
import { attributesOf, descrOfDataset, entryOf, fillValueOf, isVariable, shapeOf, variablesIn } from './netcdf.js';
import { objectHeaderOf, SIGNATURE } from './object-header.js';

/** @internal By their numbers. Those from 307 on are plugins. */
export const FILTERS: Record<number, string | undefined> = {
  1: 'gzip',
  2: 'shuffle',
  3: 'fletcher32',
  4: 'szip',
  5: 'nbit',
  6: 'scaleoffset',
  307: 'bzip2',
  32000: 'lzf',
  32001: 'blosc',
  32004: 'lz4',
  32008: 'bitshuffle',
  32015: 'zstd',
  32026: 'blosc2',
};

/** @internal Throws unless the file is HDF5, whose signature may follow a block of the user's. Gives its identity. */
export function checkSignature(path: string): Promise<string> {
  return withOpenFile(path, async ({ handle, size, identity }) => {
    const found = Buffer.alloc(SIGNATURE.length);
    for (let at = 0; at + found.length <= size; at = Math.max(512, 2 * at)) {
      await readAt(handle, found, at);
      if (found.toString('latin1') === SIGNATURE) return handle.close().then(() => identity);
      if (at === 0 && found.toString('latin1').startsWith('CDF'))
        throw new FileError(`${path} is NetCDF-3, which can only be read. Convert it with nccopy -k nc4.`);
    }
    throw new FileError(`${path} is not an HDF5 or NetCDF file. Check that it is the right one.`);
  });
}

/** @internal */
export const packingIn = (dataset: Dataset, descr: string): Packing | undefined =>
  packingOf(descr, attributesOf(dataset, PACKING_ATTRIBUTES));

/** Reads a chunk that reaches beyond what has been written. */
function readPadded(
  chunk: Chunk,
  written: number[],
  bytes: Uint8Array,
  fill: Buffer,
  read: (part: Chunk, into: Uint8Array) => void,
): void {
  Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).fill(fill);
  const shape = chunk.shape.map((extent, axis) => Math.max(0, Math.min(extent, written[axis] - chunk.start[axis])));
  if (product(shape) === 0) return;
  const part = new Uint8Array(product(shape) * fill.length);
  read({ start: chunk.start, shape }, part);
  paste(bytes, { chunkShape: chunk.shape, order: rowMajorOrder(shape) }, { start: shape.map(() => 0), shape }, part);
}

function readerOf(h5: Library, file: File, path: string, name: string, identity: string): ChunkReader {
  const dataset = entryOf(h5, file, name);
  if (!isVariable(h5, dataset))
    return readerOf(h5, file, path, chooseAmong(path, [...variablesIn(h5, file).keys()], name), identity);
  const { metadata, filters } = dataset;
  // The library reads in this machine's byte order.
  const seen = metadata.shape ? descrOfDataset(dataset) : 'nothing';
  const unknown = filters.find(({ id }) => !FILTERS[id]);
  if (!metadata.shape || !encodingOf(seen))
    throw new FileError(`${path}: the dataset ${show(name)} holds ${seen}, not numbers.`);
  if (metadata.type === CLASSES.enumeration && !metadata.littleEndian && metadata.size > 1)
    throw new FileError(
      `${path}: the dataset ${show(name)} is a big-endian enumeration, which cannot be read. Save it as integers.`,
    );
  if (unknown)
    throw new FileError(
      `${path}: the dataset ${show(name)} needs the filter ${show(unknown.name || unknown.id)}, which is unknown. Save it with gzip.`,
    );
  const header = objectHeaderOf(path, dataset);
  const { unusual, conversion } = bitLayoutOf(header.datatype);
  if (unusual && !conversion)
    throw new FileError(`${path}: the dataset ${show(name)} holds ${unusual}. Save it as float32 or float64.`);
  const { shape: written, chunks, size } = metadata;
  const shape = shapeOf(h5, file, dataset);
  const descr = conversion?.descr ?? seen;
  const order = rowMajorOrder(shape);
  const read = (chunk: Chunk, bytes: Uint8Array): void =>
    withHeap(h5, product(chunk.shape) * size, (pointer, heap) => {
      // The library leaves alone what was never written, if the dataset has no fill value.
      heap().fill(0);
      h5.Module.get_dataset_data(file.file_id, dataset.path, ...selectionOf(chunk), pointer);
      if (conversion) conversion.convert(bytes, heap());
      else bytes.set(heap());
    });
  return {
    shape,
    descr,
    order,
    identity,
    padded: false,
    chunkShape: slabsOf(shape, USUAL_CHUNK_BYTES / Math.max(8, size), order, chunks ?? undefined),
    packing: () => plainly(() => packingIn(dataset, descr)),
    read: async (chunk, bytes) =>
      chunk.start.every((first, axis) => first + chunk.shape[axis] <= written[axis])
        ? read(chunk, bytes)
        : readPadded(chunk, written, bytes, fillBytesOf(descr, fillValueOf(dataset, descr)), read),
    close: () => file.close(),
  };
}

/** @internal The file stays open unless `use` throws. */
export async function withFile<T>(path: string, use: (h5: Library, file: File, identity: string) => T): Promise<T> {
  const identity = await checkSignature(path);
  const h5 = await library();
  const file = plainly(() => new h5.File(resolve(path), 'r'));
  try {
    return plainly(() => use(h5, file, identity));
  } catch (error) {
    file.close();
    throw error;
  }
}

/** @internal */
export async function hdf5Reader(path: string, name: string, links = 0): Promise<ChunkReader> {
  const found = await withFile(path, (h5, file, identity) => {
    const place = externalPlaceOf(h5, file, name, links);
    if (!place) return readerOf(h5, file, path, name, identity);
    if (!existsSync(place.path))
      throw new FileError(
        `${path}: ${show(name)} is a link into ${show(place.path)}, which is not there. Put that file back.`,
      );
    file.close();
    return place;
  });
  return 'links' in found ? hdf5Reader(found.path, found.name, found.links) : found;
}
