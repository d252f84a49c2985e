// The array files that commands take, and `panarray info`.
import { join } from 'node:path';
import { inspect } from 'node:util';
import { descriptionOf, type FileFormat, formatByName, formatOf } from '../io/describe.js';
import { chooseAmong, onDiskLater } from '../io/disk.js';
import {
  collective,
  type GlobalArray,
  loadHdf5,
  loadNpy,
  type LoadOptions,
  loadRaw,
  loadZarr,
  saveHdf5,
  saveNpy,
  type SaveOptions,
  saveZarr,
  type Team,
} from '../index.js';
import { ArgumentError } from '../src/support/errors.js';
import { formatShape } from '../src/support/format.js';
import { formatTable, printable } from '../src/support/table.js';

export interface InputOptions {
  dataset?: string;
  stored?: string;
  storedShape?: number[];
  offset?: number;
}

export async function loadInput(
  world: Team,
  path: string,
  { dataset, stored, storedShape, offset }: InputOptions,
  options: LoadOptions,
): Promise<GlobalArray> {
  if (stored && storedShape) return loadRaw(world, path, { ...options, stored, shape: storedShape, offset });
  if (stored ?? storedShape ?? offset)
    throw new ArgumentError(
      'A raw file needs both --stored and --stored-shape, such as --stored uint16 --stored-shape 512x512.',
    );
  const look = async (): Promise<[FileFormat, string?]> => {
    const format = await onDiskLater('read', path, () => formatOf(path));
    if (format !== 'hdf5' || dataset !== undefined) return [format, dataset];
    return [
      format,
      chooseAmong(
        path,
        (await descriptionOf(path)).arrays.map(({ name }) => name),
      ),
    ];
  };
  const [found] = await collective(world, 'looking at the input', [], (steps) =>
    steps.everywhere(() => (world.rank ? undefined : look())),
  );
  const [format, name] = found as [FileFormat, string?];
  if (format === 'hdf5') return loadHdf5(world, path, name as string, options);
  return format === 'zarr'
    ? loadZarr(world, name ? join(path, name) : path, options)
    : loadNpy(world, path, { ...options, name });
}

export function saveOutput(path: string, dataset: string, array: GlobalArray, options: SaveOptions): Promise<void> {
  const format = formatByName(path);
  return format === 'hdf5'
    ? saveHdf5(path, dataset, array, options)
    : (format === 'zarr' ? saveZarr : saveNpy)(path, array, options);
}

/** JSON has no bigints, NaN or infinities. */
const asText = (_: string, value: unknown): unknown =>
  typeof value === 'bigint' || (typeof value === 'number' && !Number.isFinite(value)) ? String(value) : value;

const BRIEFLY = { breakLength: Infinity, compact: true, maxArrayLength: 8, maxStringLength: 200 };

export async function infoCommand(path: string, { json }: { json?: boolean }): Promise<void> {
  const { arrays, groups } = await descriptionOf(path);
  if (json) return console.log(JSON.stringify(arrays, asText));
  const rows = arrays.map(({ name, type, shape, chunks, codecs, dimensionNames }) => [
    name || '-',
    type,
    formatShape(shape),
    chunks ? formatShape(chunks) : '-',
    codecs.join(', ') || '-',
    dimensionNames?.map((one) => one ?? '-').join(', ') || '-',
  ]);
  console.log(formatTable(['array', 'type', 'shape', 'chunks', 'codecs', 'dimensions'], rows));
  for (const { name, attributes } of [...groups, ...arrays]) {
    const lines = Object.entries(attributes).map(([key, value]) => `  ${key} = ${inspect(value, BRIEFLY)}`);
    if (lines.length) console.log(['', `${name || path}:`, ...lines].map(printable).join('\n'));
  }
}
