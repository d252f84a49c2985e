// Reading Zarr arrays.
import { existsSync, realpathSync, statSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { FileError } from '../../src/support/errors.js';
import { show } from '../../src/support/format.js';
import { product } from '../../src/support/lists.js';
import type { Team } from '../../pgas/team.js';
import { typeNameOf } from '../chunks/casts.js';
import { load, type Loaded, type LoadOptions } from '../chunks/load.js';
import { MAX_CHUNKS, type ChunkReader, type FileDescription, type Listing } from '../chunks/store.js';
import { encodingOf } from '../chunks/stored-types.js';
import { chooseAmong, isZip, withOpenFile } from '../disk.js';
import { describedBy, packingAt } from './attributes.js';
import { Chunks } from './chunks.js';
import { CODECS } from './codecs.js';
import { previousOf } from './folders.js';
import { arrayOf, checkUnderstood, nodeAt, nodesIn, type Node, type ZarrArray } from './metadata.js';
import { pendingOf } from './pending.js';
import { FOLDERS, type Store } from './store.js';

/** @internal The path, or else the nearest one above it that exists. */
export const nearestOf = (path: string): string =>
  existsSync(path) || dirname(path) === path ? path : nearestOf(dirname(path));

/** The store stays open unless `use` throws. */
function withStore<T>(path: string, use: (store: Store) => T): Promise<T> | T {
  const nearest = nearestOf(path);
  if (!statSync(nearest).isFile()) return use(FOLDERS);
  return withOpenFile(nearest, async (file) => {
    if (!(await isZip(file)))
      throw new FileError(
        `${nearest} is not a Zarr array or group, which is a folder or a zip archive of one. Use the loader of its format.`,
      );
    return use(await (await import('./zipped.js')).zippedStore(file, nearest));
  });
}

const arraysIn = (group: string, store: Store): string[] =>
  nodesIn(group, store).flatMap(([name, node]) => (node.isArray ? name : []));

function refuseMissing(path: string, store: Store): never {
  for (let inner = path, group = dirname(path); group !== inner; inner = group, group = dirname(group)) {
    if (!store.isFolder(group)) continue;
    if (nodeAt(group, store)?.isArray === false) chooseAmong(group, arraysIn(group, store), relative(group, path));
    break;
  }
  if (store === FOLDERS) statSync(path);
  throw new FileError(`${path} is not a Zarr array or group: it has no zarr.json and no .zarray. Check the path.`);
}

/** A save that was killed between its two renames has left the array under another name. */
function find(path: string, store: Store): { folder: string; node: Node } {
  const folder = store.isFolder(path) ? path : previousOf(path);
  const node = store.isFolder(folder) ? nodeAt(folder, store) : undefined;
  if (!node) return refuseMissing(path, store);
  checkUnderstood(node);
  return { folder: store === FOLDERS ? realpathSync(folder) : folder, node };
}

/** @internal */
export function readableArrayOf(path: string, node: Node): ZarrArray {
  const array = arrayOf(node);
  const unknown = array.codecs.find(({ name }) => !CODECS.has(name));
  if (!encodingOf(array.descr))
    throw new FileError(`${path} holds ${contentsOf(array.descr)}, not numbers. Convert it with astype before saving.`);
  if (unknown)
    throw new FileError(
      `${path} needs the codec ${show(unknown.name)}, which is unknown. Save it with zstd, blosc or gzip.`,
    );
  if (product(array.shards?.counts ?? []) > MAX_CHUNKS)
    throw new FileError(`${path} has over 2^24 chunks a shard. Save it in smaller shards.`);
  return array;
}

const KINDS: Record<string, string | undefined> = {
  M: 'dates',
  m: 'durations',
  S: 'bytes',
  U: 'text',
  O: 'objects',
  V: 'records',
};
const contentsOf = (descr: string): string =>
  [KINDS[/^[<>|](.)/.exec(descr)?.[1] ?? ''] ?? [], show(descr)].flat().join(' of the type ');

function open(path: string, store: Store): ChunkReader {
  const { folder, node } = find(path, store);
  if (!node.isArray) return open(join(path, chooseAmong(path, arraysIn(folder, store))), store);
  const array = readableArrayOf(path, node);
  const chunks = new Chunks(store, folder, array, store.isFolder(pendingOf(folder)));
  const opened = store.identityOf(node.file);
  return {
    ...array,
    identity: opened,
    packing: () => packingAt(node, array.descr),
    async read(chunk, bytes) {
      await chunks.read(chunk, bytes);
      // Chunks of two versions must not be mixed, nor one that is gone be taken for an empty one.
      if (store.identityOf(node.file) !== opened)
        throw new Error('it was replaced while it was being read. Load it again');
    },
    close: store.close,
  };
}

function listingOf([name, node]: [string, Node]): Listing {
  const { shape, descr, chunkShape, codecs, shards } = arrayOf(node);
  const names = [...codecs.map((codec) => codec.name), ...(shards ? ['shards'] : [])];
  return { name, shape, type: typeNameOf(descr), chunks: chunkShape, codecs: names, ...describedBy(node) };
}

/** @internal */
export async function describeZarr(path: string): Promise<FileDescription> {
  return withStore(path, async (store) => {
    const { folder, node } = find(path, store);
    const nodes: [string, Node][] = [['', node], ...(node.isArray ? [] : nodesIn(folder, store))];
    const arrays = nodes.filter(([, one]) => one.isArray).map(listingOf);
    const groups = nodes.flatMap(([name, one]) =>
      one.isArray ? [] : { name, attributes: describedBy(one).attributes },
    );
    await store.close();
    return { arrays, groups };
  });
}

/** A new array with the contents of a Zarr array, which may lie within a group or a zip archive. A group of one array stands for it. Collective. */
export function loadZarr<const Options extends LoadOptions = LoadOptions>(
  team: Team,
  path: string | URL,
  options?: Options,
): Promise<Loaded<Options>>;
export function loadZarr(): Promise<unknown> {
  return load(
    {
      name: 'loadZarr',
      positions: 2,
      load: (path, read) => read(async () => withStore(path, (store) => open(path, store))),
    },
    arguments,
  );
}
