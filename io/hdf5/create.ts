// New datasets, and the groups around them.
import type { Dataset, File, Group } from 'hdf5/node';
import { show } from '../../src/support/format.js';
import { type Library, storedChunks, typeOfDescr, withHeap } from './library.js';

const UNLIMITED = 2n ** 64n - 1n;

function groupFor(h5: Library, file: File, parts: string[]): Group {
  return parts.reduce((group: Group, part) => {
    const entry = group.keys().includes(part) ? group.get(part) : group.create_group(part, true);
    if (entry instanceof h5.Group) return entry;
    throw new Error(`${show(part)} is not a group in it. Choose another name for the dataset`);
  }, file);
}

/** The library writes all of a dataset as it makes it, so one starts empty, in chunks, and then grows. */
export function create(
  h5: Library,
  file: File,
  name: string,
  shape: readonly number[],
  descr: string,
  mayGrow = shape.map(() => true),
): Dataset {
  const type = typeOfDescr(descr);
  groupFor(h5, file, name.split('/').slice(0, -1));
  const extents = shape.length
    ? {
        shape: shape.map(() => 0n),
        maxshape: shape.map((extent, axis) => (mayGrow[axis] ? UNLIMITED : BigInt(extent))),
        chunks: storedChunks(shape, type.size).map(BigInt),
      }
    : { shape: [], maxshape: [], chunks: null };
  const metadata = { ...type, ...extents, compression: 0, compression_opts: [], track_order: true };
  withHeap(h5, type.size, (pointer) => h5.Module.create_dataset(file.file_id, name, pointer, metadata));
  const dataset = file.get(name) as Dataset;
  if (shape.length) dataset.resize([...shape]);
  return dataset;
}
