// Writing an HDF5 dataset or a NetCDF-4 variable from rank 0. A file that is there is copied, and the copy is changed.
import { chmodSync, constants, statSync } from 'node:fs';
import { copyFile } from 'node:fs/promises';
import { resolve } from 'node:path';
import type { Dataset, File } from 'hdf5/node';
import type { Operand } from '../../pgas/operand-types.js';
import type { Section } from '../../pgas/section.js';
import type { Call } from '../../src/comm/call.js';
import { syncPath } from '../../src/support/atomic-file.js';
import { ArgumentError, DtypeError } from '../../src/support/errors.js';
import { show } from '../../src/support/format.js';
import { sameList } from '../../src/support/lists.js';
import { fillBytesOf } from '../chunks/fill-value.js';
import { PACKING_ATTRIBUTES } from '../chunks/packing.js';
import { checkPart, PART_KEYS, type PartOptions } from '../chunks/parts.js';
import { save, type SaveOptions, withSavedData, writeArray } from '../chunks/save.js';
import { type ChunkWriter, rowMajorOrder, slabsOf, USUAL_CHUNK_BYTES } from '../chunks/store.js';
import { identityOf, onDiskLater, onFirst } from '../disk.js';
import { type Draft, replaceFile } from '../replace-file.js';
import { amendHeader, type Amendments, reserveRoom } from './amend-header.js';
import type { Hdf5Attribute } from './attribute-type.js';
import { attributeOf, fillFor, writeAttributes } from './attributes.js';
import { create } from './create.js';
import { variableFor } from './dimensions.js';
import {
  checkDatasetName,
  library,
  type Library,
  plainly,
  selectionOf,
  storedChunks,
  typeOfDescr,
  withHeap,
} from './library.js';
import { checkSignature } from './load.js';
import { entryOf } from './netcdf.js';
import { type Plan, planAt, planForNew, type Request } from './plan.js';

export interface Hdf5Options extends SaveOptions, PartOptions {
  /** They join those of a dataset that is replaced. */
  attributes?: Record<string, Hdf5Attribute>;
}

export interface NetcdfOptions extends Hdf5Options {
  /** One an axis. By default those of the variable that is there, or else made from its name. */
  dimensionNames?: readonly string[];
}

/** Makes the dataset if it is new, and gives what the library cannot write of its header. */
function prepareDataset(h5: Library, file: File, request: Request, { shape, descr, isNew }: Plan): Amendments {
  const { name, netcdf, attributes } = request;
  const isBool = descr === '|b1';
  if (!netcdf) {
    if (isNew) create(h5, file, name, shape, descr);
    return isNew && isBool ? { descr } : {};
  }
  const wasDimension = isNew && !!entryOf(h5, file, name);
  // NetCDF has no booleans. xarray stores them as bytes, with an attribute.
  const stored = isBool ? '|i1' : descr;
  const variable = variableFor(h5, file, request, stored);
  if (!isNew) return {};
  if (isBool) writeAttributes(h5, variable, [['dtype', 'bool', []]], stored, true);
  const fill = shape.length > 0 ? fillBytesOf(stored, fillFor(attributes, stored)) : undefined;
  return { descr: wasDimension ? stored : undefined, fill };
}

function describeDataset(h5: Library, dataset: Dataset, request: Request, { shape, descr, stale, copies }: Plan): void {
  if (!sameList(dataset.shape ?? [], shape)) dataset.resize([...shape]);
  for (const one of stale) dataset.delete_attribute(one);
  writeAttributes(h5, dataset, [...copies, ...request.attributes], descr, !!request.netcdf);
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
  const plan = hasContent ? plainly(() => planAt(h5, target, request)) : planForNew(request, false);
  const keeps = plan.keepsFile;
  if (keeps) await copyFile(target, draft, constants.COPYFILE_EXCL | constants.COPYFILE_FICLONE);
  let file: File | undefined = plainly(
    () => new h5.File(resolve(draft), keeps ? 'a' : 'x', { track_order: !!request.netcdf }),
  );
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
    const datasetNow = (): Dataset => entryOf(h5, file as File, request.name) as Dataset;
    const amendments = plainly(() => prepareDataset(h5, file as File, request, plan));
    if (amendments.descr || amendments.fill) {
      const address = plainly(() => reserveRoom(datasetNow(), amendments));
      close();
      amendHeader(draft, address, amendments);
      file = plainly(() => new h5.File(resolve(draft), 'a'));
    }
    const dataset = datasetNow();
    plainly(() => describeDataset(h5, dataset, request, plan));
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

function saveDataset(name: 'saveHdf5' | 'saveNetcdf', args: unknown[]): Promise<void> {
  const section = args[2] as Section;
  const options = (args[3] ?? {}) as NetcdfOptions;
  const isNetcdf = name === 'saveNetcdf';
  let request: Request;
  function details(descr: string): unknown {
    const { shape, dtype } = section;
    if (descr === '<f2')
      throw new DtypeError(`${name}: the HDF5 library cannot write float16. Use float32, or saveZarr.`);
    if (isNetcdf && descr[1] === 'c')
      throw new DtypeError(`${name}: NetCDF has no complex type. Save the real and imaginary parts, or use saveHdf5.`);
    const attributes = Object.entries(options.attributes ?? {}).map((one) => attributeOf(name, one));
    request = {
      call: name,
      name: checkDatasetName(name, args[1]),
      shape,
      dtype,
      descr,
      attributes,
      isTypeGiven: options.dtype !== undefined,
      describesValues: attributes.some(([one]) => PACKING_ATTRIBUTES.includes(one)),
      part: checkPart(name, options),
      netcdf: isNetcdf ? { dimensionNames: checkDimensionNames(options.dimensionNames) } : undefined,
    };
    return [request.name, request.part, request.netcdf];
  }
  const write = (call: Call, shown: string): Promise<void> =>
    replaceFile(call, shown, async (draft) => {
      let writer: ChunkWriter | undefined;
      const { shape, descr, packing, region } = await onFirst(call, async () => {
        const opened = await onDiskLater('written', shown, () => openDraft(draft, request));
        writer = opened.writer;
        return { ...opened.plan, copies: [] };
      });
      const order = rowMajorOrder(shape);
      const { size } = typeOfDescr(descr);
      const chunkShape = slabsOf(
        shape,
        USUAL_CHUNK_BYTES / Math.max(size, packing ? 8 : 1),
        order,
        storedChunks(shape, size),
      );
      const grid = { shape, descr, order, chunkShape, padded: false, clipped: true };
      await writeArray(call, section, { path: shown, grid, packing, region, open: () => writer }, options.onProgress);
    });
  const keys = ['attributes', ...PART_KEYS, ...(isNetcdf ? ['dimensionNames'] : [])];
  return save({ name, positions: 3, keys, details, save: write }, args);
}

function checkDimensionNames(names: unknown): string[] | undefined {
  const isName = (name: unknown): boolean => typeof name === 'string' && /^[\p{L}\p{N}_][^/\p{Cc}]{0,255}$/u.test(name);
  if (names === undefined || (Array.isArray(names) && names.every(isName)))
    return structuredClone(names) as string[] | undefined;
  throw new ArgumentError(`saveNetcdf: dimensionNames must be a list such as ['time', 'y', 'x'], not ${show(names)}.`);
}

/** Writes an array or a section as a dataset of an HDF5 file, whose other contents stay. Until it is whole, the file is as it was. Collective. */
export function saveHdf5(path: string | URL, dataset: string, array: Operand, options?: Hdf5Options): Promise<void>;
export function saveHdf5(): Promise<void> {
  return withSavedData('saveHdf5', arguments, 2, (args) => saveDataset('saveHdf5', args));
}

/** The same as a variable of a NetCDF-4 file. A vector that is named like its dimension is that dimension's coordinate. Collective. */
export function saveNetcdf(
  path: string | URL,
  variable: string,
  array: Operand,
  options?: NetcdfOptions,
): Promise<void>;
export function saveNetcdf(): Promise<void> {
  return withSavedData('saveNetcdf', arguments, 2, (args) => saveDataset('saveNetcdf', args));
}
