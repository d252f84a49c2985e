// Writing an HDF5 dataset from rank 0. A file that is there is copied, and the copy is changed.
import { chmodSync, constants, statSync } from 'node:fs';
import { copyFile } from 'node:fs/promises';
import { resolve } from 'node:path';
import type { Dataset, File, Group } from 'h5wasm/node';
import type { Call } from '../../../src/comm/call.js';
import { syncPath } from '../../../src/support/atomic-file.js';
import { DtypeError } from '../../../src/support/errors.js';
import { formatShape, show } from '../../../src/support/format.js';
import { sameList } from '../../../src/support/lists.js';
import { againWithArrays, Expression, type Readable } from '../../tensor.js';
import { typeNameOf } from '../chunks/casts.js';
import { isInteger, PACKING_ATTRIBUTES, staleAttributes, type Packing } from '../chunks/packing.js';
import { save, writeArray, type SaveOptions } from '../chunks/save.js';
import { rowMajorOrder, slabsOf, USUAL_CHUNK_BYTES, type ChunkWriter } from '../chunks/store.js';
import { encodingOf } from '../chunks/stored-types.js';
import { identityOf, onDiskLater, onFirst } from '../disk.js';
import { replaceFile, type Draft } from '../replace-file.js';
import { attributeOf, copiesOf, writeAttributes, type Attribute, type Hdf5Attribute } from './attributes.js';
import { bitLayoutOf } from './bit-layout.js';
import {
  checkDatasetName,
  descrOfType,
  library,
  plainly,
  selectionOf,
  storedChunks,
  typeOfDescr,
  withHeap,
  type Library,
} from './library.js';
import { checkSignature, isOfFirstRelease, packingIn } from './load.js';
import { dimensionsOf, entryOf, isVariable } from './netcdf.js';
import { objectHeaderOf } from './object-header.js';

export interface Hdf5Options extends SaveOptions {
  /** They join those of a dataset that is replaced. */
  attributes?: Record<string, Hdf5Attribute>;
}

const UNLIMITED = 2n ** 64n - 1n;

function groupFor(h5: Library, file: File, parts: string[]): Group {
  return parts.reduce((group: Group, part) => {
    const entry = group.keys().includes(part) ? group.get(part) : group.create_group(part);
    if (entry instanceof h5.Group) return entry;
    throw new Error(`${show(part)} is not a group in it. Choose another name for the dataset`);
  }, file);
}

/** The library writes all of a dataset as it makes it, so one starts empty, in chunks, and then grows. */
function create(h5: Library, file: File, name: string, shape: readonly number[], descr: string): Dataset {
  const type = typeOfDescr(descr);
  groupFor(h5, file, name.split('/').slice(0, -1));
  const extents = shape.length
    ? {
        shape: shape.map(() => 0n),
        maxshape: shape.map(() => UNLIMITED),
        chunks: storedChunks(shape, type.size).map(BigInt),
      }
    : { shape: [], maxshape: [], chunks: null };
  const metadata = { ...type, ...extents, compression: 0, compression_opts: [], track_order: true };
  withHeap(h5, type.size, (pointer) => h5.Module.create_dataset(file.file_id, name, pointer, metadata));
  return file.get(name) as Dataset;
}

/** What is to be saved. */
interface Request {
  name: string;
  shape: readonly number[];
  descr: string;
  /** Whether a dataset that packs its values may keep its type. */
  mayPack: boolean;
  attributes: Attribute[];
}

/** How it is saved into the file that is there. */
interface Plan {
  /** Whether the draft starts as a copy of that file. */
  keepsFile: boolean;
  descr: string;
  packing?: Packing;
  /** The attributes to take from a dataset that stays, and those to give one that is made anew. */
  stale: string[];
  copies: Attribute[];
}

/** Whether the file holds anything but this dataset and the bare groups around it. */
function holdsMore(h5: Library, file: File, name: string): boolean {
  let entry: ReturnType<File['get']> = file;
  for (const part of name.split('/')) {
    if (!(entry instanceof h5.Group) || entry.keys().join('/') !== part || Object.keys(entry.attrs).length) return true;
    entry = entry.get(part);
  }
  return !(entry instanceof h5.Dataset);
}

function canTake({ metadata }: Dataset, shape: readonly number[]): boolean {
  const { shape: own, chunks, maxshape } = metadata;
  if (own?.length !== shape.length) return false;
  return sameList(own, shape) || (!!chunks && shape.every((extent, axis) => extent <= (maxshape?.[axis] ?? 0)));
}

function checkDimensions(h5: Library, file: File, dataset: Dataset, { name, shape }: Request): void {
  for (const [axis, dimension] of dimensionsOf(h5, file, dataset).entries()) {
    if (!dimension || shape[axis] === dimension.length || (dimension.unlimited && shape[axis] > dimension.length))
      continue;
    throw new Error(
      `its variable ${show(name)} has the dimension ${show(dimension.name.slice(1))} of length ${dimension.length}, and cannot become ${formatShape(shape)}. Choose another name for the dataset`,
    );
  }
}

/** The library cannot remove a dataset, so one that is not alone in its file must be able to take the new data. */
function planFor(h5: Library, file: File, request: Request): Plan {
  const { name, shape, descr } = request;
  const dataset = entryOf(h5, file, name);
  if (!dataset) return { keepsFile: true, descr, stale: [], copies: [] };
  if (!isVariable(h5, dataset))
    throw new Error(`${show(name)} is a group, a link or a dimension in it. Choose another name for the dataset`);
  const header = objectHeaderOf(file.filename, dataset);
  const own = descrOfType(dataset.metadata).replace('>', '<');
  const unusual = encodingOf(own) && bitLayoutOf(header.datatype).unusual;
  const hasType = !unusual && (own === descr || (own === '|u1' && descr === '|b1'));
  const names = Object.keys(dataset.attrs);
  const stale = staleAttributes(names).filter((one) => names.includes(one));
  const isAlone = !holdsMore(h5, file, name);
  const fits = canTake(dataset, shape);
  if (isAlone && !(hasType && fits && names.length > 0 && !isOfFirstRelease(dataset, header))) {
    const isKept = (one: string): boolean =>
      !stale.includes(one) && (one !== 'DIMENSION_LABELS' || dataset.shape?.length === shape.length);
    return { keepsFile: false, descr, stale: [], copies: copiesOf(dataset, names.filter(isKept)) };
  }
  const packing =
    !hasType && !unusual && request.mayPack && isInteger(own) ? packingIn(dataset, header, own) : undefined;
  if (!fits || !(hasType || packing))
    throw new Error(
      `its dataset ${show(name)} is ${unusual ?? typeNameOf(own)} ${formatShape(dataset.shape ?? [])}, and cannot become ${typeNameOf(descr)} ${formatShape(shape)}. Choose another name for the dataset`,
    );
  checkDimensions(h5, file, dataset, request);
  return { keepsFile: true, descr: packing ? own : descr, packing, stale: packing ? [] : stale, copies: [] };
}

function planAt(h5: Library, path: string, request: Request): Plan {
  const file = new h5.File(resolve(path), 'r');
  try {
    return planFor(h5, file, request);
  } finally {
    file.close();
  }
}

function prepareDataset(
  h5: Library,
  file: File,
  { name, shape, attributes }: Request,
  { descr, stale, copies }: Plan,
): Dataset {
  const dataset = (entryOf(h5, file, name) as Dataset | null) ?? create(h5, file, name, shape, descr);
  if (!sameList(dataset.shape ?? [], shape)) dataset.resize([...shape]);
  for (const one of stale) dataset.delete_attribute(one);
  writeAttributes(h5, dataset, [...copies, ...attributes], descr);
  return dataset;
}

async function openDraft(
  { draft, target, mode }: Draft,
  request: Request,
): Promise<{ writer: ChunkWriter; plan: Plan }> {
  const h5 = await library();
  const now = (): string | undefined => {
    const stats = statSync(target, { bigint: true, throwIfNoEntry: false });
    return stats && identityOf(stats);
  };
  const before = now();
  const hasContent = before !== undefined && statSync(target).size > 0;
  if (hasContent) await checkSignature(target);
  const plan = hasContent
    ? plainly(() => planAt(h5, target, request))
    : { keepsFile: false, descr: request.descr, stale: [], copies: [] };
  const keeps = plan.keepsFile;
  if (keeps) await copyFile(target, draft, constants.COPYFILE_EXCL | constants.COPYFILE_FICLONE);
  let file: File | undefined = plainly(() => new h5.File(resolve(draft), keeps ? 'a' : 'x'));
  const close = (): void => {
    const open = file;
    file = undefined;
    plainly(() => open?.close());
  };
  const abandon = (): void => {
    try {
      close();
    } catch {
      // The draft is removed, and the first error says more.
    }
  };
  try {
    const dataset = plainly(() => prepareDataset(h5, file as File, request, plan));
    const writer: ChunkWriter = {
      write: async (chunk, bytes) =>
        withHeap(h5, bytes.length, (pointer, heap) => {
          heap().set(bytes);
          h5.Module.set_dataset_data(dataset.file_id, dataset.path, ...selectionOf(chunk), pointer);
        }),
      async finish() {
        close();
        syncPath(draft);
        if (mode !== undefined) chmodSync(draft, mode);
        if (now() !== before) throw new Error('another program changed it meanwhile. Save again');
      },
      close: abandon,
    };
    return { writer, plan };
  } catch (error) {
    abandon();
    throw error;
  }
}

/** Writes an array or a section as a dataset of an HDF5 file, whose other contents stay. Until it is whole, the file is as it was. Collective. */
export function saveHdf5(path: string | URL, dataset: string, array: Readable, options?: Hdf5Options): Promise<void> {
  if (array instanceof Expression) return againWithArrays('saveHdf5', saveHdf5, arguments);
  const section = array;
  let attributes: Attribute[];
  const details = (descr: string): string => {
    if (descr === '<f2')
      throw new DtypeError('saveHdf5: the HDF5 library cannot write float16. Use float32, or saveZarr.');
    attributes = Object.entries(options?.attributes ?? {}).map(attributeOf);
    return checkDatasetName('saveHdf5', dataset);
  };
  function write(call: Call, shown: string, wanted: string): Promise<void> {
    const { shape, dtype } = section;
    const describesValues = attributes.some(([name]) => PACKING_ATTRIBUTES.includes(name));
    const mayPack = options?.dtype === undefined && !describesValues && !dtype.startsWith('complex');
    const request = { name: checkDatasetName('saveHdf5', dataset), shape, descr: wanted, mayPack, attributes };
    return replaceFile(call, shown, async (draft) => {
      let writer: ChunkWriter | undefined;
      const { descr, packing } = await onFirst(call, async () => {
        const opened = await onDiskLater('written', shown, () => openDraft(draft, request));
        writer = opened.writer;
        return { descr: opened.plan.descr, packing: opened.plan.packing };
      });
      const [order, { size }] = [rowMajorOrder(shape), typeOfDescr(descr)];
      const chunkShape = slabsOf(
        shape,
        USUAL_CHUNK_BYTES / Math.max(size, packing ? 8 : 1),
        order,
        storedChunks(shape, size),
      );
      const grid = { shape, descr, order, chunkShape, padded: false };
      await writeArray(call, section, { path: shown, grid, packing, open: () => writer }, options?.onProgress);
    });
  }
  return save({ name: 'saveHdf5', positions: 3, keys: ['attributes'], details, save: write }, arguments);
}
