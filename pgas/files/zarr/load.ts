// Reading Zarr arrays.
import { existsSync, statSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { Cache } from '../../../src/support/cache.js';
import { FileError, messageOf } from '../../../src/support/errors.js';
import { show } from '../../../src/support/format.js';
import { product } from '../../../src/support/lists.js';
import type { Team } from '../../team.js';
import { typeNameOf } from '../chunks/casts.js';
import { fillBytesOf } from '../chunks/fill-value.js';
import { load, type Loaded, type LoadOptions } from '../chunks/load.js';
import { MAX_CHUNKS, type Chunk, type ChunkReader, type Listing } from '../chunks/store.js';
import { encodingOf } from '../chunks/stored-types.js';
import { chooseAmong, identityOf, readAt, withOpenFile, type OpenFile } from '../disk.js';
import { packingAt } from './attributes.js';
import { CODECS, decode, mostStoredBytes } from './codecs.js';
import { previousOf } from './folders.js';
import { literalOf } from './json.js';
import { arrayOf, arraysIn, checkUnderstood, nodeAt, type Node, type ZarrArray } from './metadata.js';

const ABSENT = 2n ** 64n - 1n;

/** Nothing, if there is no such file. */
async function inFile<T>(path: string, use: (file: OpenFile) => Promise<T>): Promise<T | undefined> {
  try {
    return await withOpenFile(path, (file) => use(file).finally(() => file.handle.close()));
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ENOENT') return undefined;
    throw error;
  }
}

async function stretchOf(
  { handle, size }: OpenFile,
  offset: number,
  length: number,
  plainBytes: number,
): Promise<Uint8Array> {
  if (offset < 0 || offset + length > size) throw new Error('its file is too short');
  if (length > mostStoredBytes(plainBytes)) throw new Error(`it takes ${length} bytes for ${plainBytes}`);
  const bytes = Buffer.allocUnsafeSlow(length);
  await readAt(handle, bytes, offset);
  return bytes;
}

class Chunks {
  private readonly indices = new Cache<Promise<DataView>>(64);

  constructor(
    private readonly folder: string,
    private readonly array: ZarrArray,
  ) {}

  /** For each of a shard's chunks, its offset and its length. */
  private async indexOf(
    file: OpenFile,
    { counts, indexAtStart, indexCodecs }: Required<ZarrArray>['shards'],
  ): Promise<DataView> {
    const plainBytes = 16 * product(counts);
    const length = plainBytes + 4 * indexCodecs.length;
    const stored = await stretchOf(file, indexAtStart ? 0 : file.size - length, length, plainBytes);
    const index = new Uint8Array(plainBytes);
    await decode(index, stored, indexCodecs);
    return new DataView(index.buffer);
  }

  private async storedIn(
    file: OpenFile,
    key: string,
    numbers: number[],
    plainBytes: number,
  ): Promise<Uint8Array | undefined> {
    const { shards } = this.array;
    if (!shards) return stretchOf(file, 0, file.size, plainBytes);
    const index = await this.indices.get(
      key,
      () => this.indexOf(file, shards),
      () => 16 * product(shards.counts),
    );
    const at = 16 * shards.counts.reduce((outer, count, axis) => outer * count + (numbers[axis] % count), 0);
    const [offset, length] = [at, at + 8].map((place) => index.getBigUint64(place, true));
    return offset === ABSENT ? undefined : stretchOf(file, Number(offset), Number(length), plainBytes);
  }

  async read({ start }: Chunk, bytes: Uint8Array): Promise<void> {
    const { chunkShape, shards, keyOf, codecs, descr, fill } = this.array;
    const numbers = start.map((first, axis) => first / chunkShape[axis]);
    const key = keyOf(numbers.map((number, axis) => Math.floor(number / (shards?.counts[axis] ?? 1))));
    try {
      const stored = await inFile(join(this.folder, key), (file) => this.storedIn(file, key, numbers, bytes.length));
      if (stored) return await decode(bytes, stored, codecs);
    } catch (error) {
      if ((error as NodeJS.ErrnoException).syscall) throw error;
      throw new FileError(`its chunk ${key} is truncated or damaged (${messageOf(error)}). Write the array again`);
    }
    Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).fill(
      fillBytesOf(descr, Array.isArray(fill) ? fill.map(literalOf) : literalOf(fill)),
    );
  }
}

function refuseMissing(path: string): never {
  for (let inner = path, group = dirname(path); group !== inner; inner = group, group = dirname(group)) {
    if (!existsSync(group)) continue;
    if (nodeAt(group)?.isArray === false)
      chooseAmong(
        group,
        arraysIn(group).map(([name]) => name),
        relative(group, path),
      );
    break;
  }
  statSync(path);
  throw new FileError(`${path} is not a Zarr array or group: it has no zarr.json and no .zarray. Check the path.`);
}

/** A save that was killed between its two renames has left the array under another name. */
function find(path: string): { folder: string; node: Node } {
  const folder = existsSync(path) ? path : previousOf(path);
  const node = statSync(folder, { throwIfNoEntry: false })?.isDirectory() ? nodeAt(folder) : undefined;
  if (!node) return refuseMissing(path);
  checkUnderstood(node);
  return { folder, node };
}

function open(path: string): ChunkReader {
  const { folder, node } = find(path);
  if (!node.isArray) {
    const names = arraysIn(folder).map(([name]) => name);
    return open(join(folder, chooseAmong(path, names)));
  }
  const array = arrayOf(node);
  const unknown = array.codecs.find(({ name }) => !CODECS.has(name));
  if (!encodingOf(array.descr))
    throw new FileError(`${path} holds ${show(array.descr)}, not numbers. Convert it with astype before saving.`);
  if (unknown)
    throw new FileError(
      `${path} needs the codec ${show(unknown.name)}, which is unknown. Save it with one of ${[...CODECS.keys()].join(', ')}.`,
    );
  if (product(array.shards?.counts ?? []) > MAX_CHUNKS)
    throw new FileError(`${path} has over 2^24 chunks a shard. Save it in smaller shards.`);
  const chunks = new Chunks(folder, array);
  const identity = (): string => identityOf(statSync(node.file, { bigint: true }));
  const opened = identity();
  return {
    ...array,
    identity: opened,
    packing: () => packingAt(node, array.descr),
    async read(chunk, bytes) {
      await chunks.read(chunk, bytes);
      // Chunks of two versions must not be mixed, nor one that is gone be taken for an empty one.
      if (identity() !== opened) throw new FileError('it was replaced while it was being read. Load it again');
    },
    close: () => {},
  };
}

/** @internal */
export function listZarr(path: string): Listing[] {
  const { folder, node } = find(path);
  return (node.isArray ? [['', node] as const] : arraysIn(folder)).map(([name, one]) => {
    const { shape, descr, chunkShape, codecs, shards } = arrayOf(one);
    return {
      name,
      shape,
      type: typeNameOf(descr),
      chunks: chunkShape,
      codecs: [...codecs.map((codec) => codec.name), ...(shards ? ['shards'] : [])],
    };
  });
}

/** A new array with the contents of a Zarr array, which may lie within a group. A group of one array stands for it. Collective. */
export function loadZarr<const Options extends LoadOptions = LoadOptions>(
  team: Team,
  path: string | URL,
  options?: Options,
): Promise<Loaded<Options>>;
export function loadZarr(): Promise<unknown> {
  return load({ name: 'loadZarr', positions: 2, load: (path, read) => read(async () => open(path)) }, arguments);
}
