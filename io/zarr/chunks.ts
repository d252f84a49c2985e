// Reads the chunks of a Zarr array, from their own files or from shards.
import { join } from 'node:path';
import { Cache } from '../../src/support/cache.js';
import { messageOf } from '../../src/support/errors.js';
import { product } from '../../src/support/lists.js';
import { fillBytesOf } from '../chunks/fill-value.js';
import type { Chunk } from '../chunks/store.js';
import { decode, mostStoredBytes } from './codecs.js';
import { literalOf } from './json.js';
import type { ZarrArray } from './metadata.js';
import { pendingChunk } from './pending.js';
import type { Store, StoredFile } from './store.js';

const ABSENT = 2n ** 64n - 1n;

async function stretchOf(
  { read, size }: StoredFile,
  offset: number,
  length: number,
  plainBytes: number,
): Promise<Uint8Array> {
  if (offset < 0 || offset + length > size) throw new Error('its file is too short');
  if (length > mostStoredBytes(plainBytes)) throw new Error(`it takes ${length} bytes for ${plainBytes}`);
  return read(offset, length);
}

export class Chunks {
  private readonly indices = new Cache<Promise<DataView>>(64);

  constructor(
    private readonly store: Store,
    private readonly folder: string,
    private readonly array: ZarrArray,
    private readonly hasPending = false,
  ) {}

  /** For each of a shard's chunks, its offset and its length. */
  private async indexOf(
    file: StoredFile,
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
    file: StoredFile,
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
    const numbers = start.map((first, axis) => Math.floor(first / chunkShape[axis]));
    const key = keyOf(numbers.map((number, axis) => Math.floor(number / (shards?.counts[axis] ?? 1))));
    try {
      const at = (path: string): Promise<Uint8Array | undefined> =>
        this.store.inFile(path, (file) => this.storedIn(file, key, numbers, bytes.length));
      const stored =
        (this.hasPending && (await at(pendingChunk(this.folder, key)))) || (await at(join(this.folder, key)));
      if (stored) return await decode(bytes, stored, codecs);
    } catch (error) {
      if ((error as NodeJS.ErrnoException).syscall) throw error;
      throw new Error(`its chunk ${key} is truncated or damaged (${messageOf(error)}). Write the array again`);
    }
    Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).fill(
      fillBytesOf(descr, Array.isArray(fill) ? fill.map(literalOf) : literalOf(fill)),
    );
  }
}
