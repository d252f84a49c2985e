// Writing a Zarr array from every rank.
import { existsSync, rmSync } from 'node:fs';
import { mkdir } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import type { Call } from '../../src/comm/call.js';
import { newDraftFolder, syncPath } from '../../src/support/atomic-file.js';
import { checkChoice } from '../../src/support/checks.js';
import { ArgumentError, messageOf, ShapeError } from '../../src/support/errors.js';
import { formatBytes, formatShape, show } from '../../src/support/format.js';
import { product } from '../../src/support/lists.js';
import type { Operand } from '../../pgas/operand-types.js';
import type { Section } from '../../pgas/section.js';
import { typeNameOf } from '../chunks/casts.js';
import { checkPart, PART_KEYS, type PartOptions } from '../chunks/parts.js';
import { save, type SaveOptions, withSavedData, writeArray } from '../chunks/save.js';
import { type ChunkWriter, MAX_CHUNK_BYTES, slabsOf, USUAL_CHUNK_BYTES } from '../chunks/store.js';
import { itemBytesIn } from '../chunks/stored-types.js';
import { writingOnFirst } from '../disk.js';
import { DIMENSIONS, inheritance, withStoredFills } from './attributes.js';
import { type CodecSpec, writeEncoded } from './codecs.js';
import { checkReplaceable, commit, type StoreFolder, storeFolderOf, makeGroups, previousOf } from './folders.js';
import { formatJson, type Json } from './json.js';
import { arrayOf, type Node, nodeAt, type ZarrArray } from './metadata.js';
import { savedPart } from './save-part.js';

export interface ZarrOptions extends SaveOptions, PartOptions {
  /** By default slabs of about 4 MiB. */
  chunks?: readonly number[];
  /** By default `'zstd'`. `'blosc'` is LZ4 after a shuffle. */
  compressor?: 'zstd' | 'blosc' | 'gzip' | 'none' | null;
  /** What JSON can hold, and NaN, bigints and typed arrays. They join those of an array that is replaced. */
  attributes?: Record<string, unknown>;
  /** One an axis. xarray needs them, so by default they are those of the array that is there, or are made from its name. */
  dimensionNames?: readonly string[];
  /** By default that of the group or the array that is there, or else 3. */
  format?: 2 | 3;
}

const MAX_ATTRIBUTE_BYTES = 2 ** 24;

/** The options, checked and copied. */
interface Request extends Pick<ZarrOptions, 'dimensionNames' | 'format'> {
  chunks: number[];
  compressor: 'zstd' | 'blosc' | 'gzip' | 'none';
}

function requestOf({ shape }: Section, descr: string, options: ZarrOptions): Request {
  const itemBytes = itemBytesIn(descr);
  const {
    chunks = slabsOf(shape, USUAL_CHUNK_BYTES / itemBytes),
    compressor = 'zstd',
    dimensionNames,
    format,
  } = options;
  const hasOneAnAxis = (list: unknown, isEntry: (entry: unknown) => boolean): boolean =>
    Array.isArray(list) && list.length === shape.length && list.every(isEntry);
  if (
    !hasOneAnAxis(chunks, (extent) => Number.isInteger(extent) && Number(extent) > 0) ||
    product(chunks) * itemBytes > MAX_CHUNK_BYTES
  )
    throw new ShapeError(
      `saveZarr: chunks must have one positive length for each axis of ${formatShape(shape)}, and at most ${formatBytes(MAX_CHUNK_BYTES)}, not ${show(chunks)}.`,
    );
  // A region may drop axes, and its names are compared with the stored ones.
  const areNames = Array.isArray(dimensionNames) && dimensionNames.every((name) => typeof name === 'string');
  if (dimensionNames !== undefined && !(areNames && (options.region || dimensionNames.length === shape.length)))
    throw new ArgumentError(
      `saveZarr: dimensionNames must have one name for each axis of ${formatShape(shape)}, not ${show(dimensionNames)}.`,
    );
  return {
    chunks: [...chunks],
    compressor: checkChoice('saveZarr: the compressor', compressor ?? 'none', ['zstd', 'blosc', 'gzip', 'none']),
    dimensionNames: dimensionNames && [...dimensionNames],
    format: format === undefined ? format : checkChoice('saveZarr: the format', format, [2, 3] as const),
  };
}

function checkedAttributes(attributes: Json = {}): Json {
  try {
    if (Object.prototype.toString.call(attributes) !== '[object Object]')
      throw new Error(`they are ${show(attributes)}`);
    if (formatJson(attributes).length > MAX_ATTRIBUTE_BYTES)
      throw new Error(`they are over ${formatBytes(MAX_ATTRIBUTE_BYTES)}`);
    return structuredClone(attributes);
  } catch (error) {
    throw new ArgumentError(
      `saveZarr: the attributes must be an object of plain data, but ${messageOf(error).split('\n')[0]}.`,
    );
  }
}

function compressorOf({ compressor: name }: Request, format: 2 | 3, descr: string): CodecSpec | undefined {
  const shuffle = format === 2 ? { shuffle: 1 } : { shuffle: 'shuffle', typesize: itemBytesIn(descr) };
  if (name === 'none') return undefined;
  if (name === 'blosc') return { name, configuration: { cname: 'lz4', clevel: 5, blocksize: 0, ...shuffle } };
  return { name, configuration: { level: 1, ...(name === 'zstd' && format === 3 && { checksum: false }) } };
}

/** The array's metadata, by the names of its files. */
function filesOf(
  shape: readonly number[],
  descr: string,
  request: Request & { format: 2 | 3 },
  attributes: Json,
  names: readonly string[],
): Record<string, Json> {
  const { chunks, format } = request;
  const codec = compressorOf(request, format, descr);
  if (format === 2) {
    const compressor = codec ? { id: codec.name, ...codec.configuration } : null;
    return {
      // xarray would take any fill value of Zarr 2 for missing data.
      '.zarray': {
        shape,
        chunks,
        dtype: descr,
        compressor,
        fill_value: null,
        order: 'C',
        filters: null,
        zarr_format: 2,
      },
      '.zattrs': { ...attributes, [DIMENSIONS]: names },
    };
  }
  const type = typeNameOf(descr);
  return {
    'zarr.json': {
      shape,
      data_type: type,
      chunk_grid: { name: 'regular', configuration: { chunk_shape: chunks } },
      chunk_key_encoding: { name: 'default', configuration: { separator: '/' } },
      fill_value: type === 'bool' ? false : type.startsWith('complex') ? [0, 0] : 0,
      codecs: [{ name: 'bytes', configuration: { endian: 'little' } }, ...(codec ? [codec] : [])],
      attributes,
      dimension_names: names,
      zarr_format: 3,
      node_type: 'array',
    },
  };
}

function writerIn(folder: string, { chunkShape, keyOf, codecs, descr }: ZarrArray): ChunkWriter {
  const folders = new Set<string>();
  return {
    async write({ start }, bytes) {
      const path = join(folder, keyOf(start.map((first, axis) => first / chunkShape[axis])));

      await mkdir(dirname(path), { recursive: true });
      for (let above = dirname(path); above !== folder; above = dirname(above)) folders.add(above);
      await writeEncoded(path, bytes, itemBytesIn(descr), codecs);
    },
    finish: async () => folders.forEach(syncPath),
    close: () => {},
  };
}

function prepare(path: string, wanted?: 2 | 3): { folder: StoreFolder; format: 2 | 3; draft: string } {
  checkReplaceable(path);
  const folder = storeFolderOf(path);
  const format = wanted ?? folder.format ?? 3;
  if (folder.groups.length && format !== (folder.format ?? format))
    throw new Error(
      `its group is Zarr ${folder.format}, and cannot hold an array of Zarr ${format}. Leave out the format`,
    );
  makeGroups(folder, format);
  return { folder, format, draft: newDraftFolder(folder.target) };
}

/**
 * Writes an array or a section as a Zarr array. Until it is whole, an earlier array of that name stays as it was. Folders
 * from one named *.zarr on become groups, so `'run.zarr/u'` is a variable for xarray. Collective.
 */
export function saveZarr(path: string | URL, array: Operand, options?: ZarrOptions): Promise<void>;
export function saveZarr(): Promise<void> {
  return withSavedData('saveZarr', arguments, 1, (args) =>
    saveSection(args[1] as Section, args[2] as ZarrOptions, args),
  );
}

function saveSection(section: Section, options: ZarrOptions | undefined, args: unknown[]): Promise<void> {
  let request: Request;
  let attributes: Json;
  let part: PartOptions | undefined;
  async function write(call: Call, shown: string, descr: string): Promise<void> {
    const wanted = options?.dtype && descr;
    const { dimensionNames } = request;
    const more = { attributes, wanted, dimensionNames, onProgress: options?.onProgress };
    if (part && (await savedPart(call, shown, section, { part, ...more }))) return;
    const onRankZero = writingOnFirst(call, shown);
    const { folder, format, draft } = await onRankZero(() => prepare(shown, request.format));
    try {
      const stem = basename(folder.target).replace(/\.zarr$/, '');
      const filesAfter = (earlier?: Node): Record<string, Json> => {
        const kept = inheritance(earlier, section.shape.length);
        const names = request.dimensionNames ?? kept.names ?? section.shape.map((_, axis) => `${stem}_dim_${axis}`);
        const all = { ...kept.attributes, ...withStoredFills(attributes, descr, format) };
        return filesOf(section.shape, descr, { ...request, format }, all, names);
      };
      const grid = arrayOf({ format, file: shown, json: Object.values(filesAfter())[0] });
      const open = (): ChunkWriter | undefined =>
        call.team.rank === 0 || existsSync(draft) ? writerIn(draft, grid) : undefined;
      await writeArray(call, section, { path: shown, grid, open }, options?.onProgress);
      await onRankZero(() =>
        commit(folder, draft, format, filesAfter(nodeAt(folder.target) ?? nodeAt(previousOf(folder.target)))),
      );
    } finally {
      if (call.team.rank === 0) rmSync(draft, { recursive: true, force: true });
    }
  }
  const details = (descr: string): unknown => {
    attributes = checkedAttributes(options?.attributes);
    return [(request = requestOf(section, descr, options ?? {})), (part = checkPart('saveZarr', options))];
  };
  const keys = ['chunks', 'compressor', 'attributes', 'dimensionNames', 'format', ...PART_KEYS];
  return save({ name: 'saveZarr', positions: 2, keys, details, save: write }, args);
}
