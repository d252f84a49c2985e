// Reading .npy and .npz files.
import type { FileHandle } from 'node:fs/promises';
import { ArgumentError, FileError } from '../../src/support/errors.js';
import { show } from '../../src/support/format.js';
import type { Team } from '../../pgas/team.js';
import { typeNameOf } from '../chunks/casts.js';
import { load, type Loaded, type LoadOptions } from '../chunks/load.js';
import type { ChunkReader, Listing } from '../chunks/store.js';
import { isZip, readAt, withOpenFile, type OpenFile } from '../disk.js';
import { Checksum, contiguousReader } from './contiguous.js';
import { MAX_HEADER_BYTES, parseHeader } from './header.js';

export interface NpyOptions extends LoadOptions {
  /** Which array of a .npz file. It may be left out if there is only one. */
  name?: string;
}

async function startOf({ handle, size }: { handle: FileHandle; size: number }): Promise<Buffer> {
  const start = Buffer.alloc(Math.min(size, MAX_HEADER_BYTES + 12));
  await readAt(handle, start, 0);
  return start;
}

async function plainReader(file: OpenFile, path: string, start: Buffer, checksum?: Checksum): Promise<ChunkReader> {
  const header = parseHeader(start, file.size, path);
  return contiguousReader(file, header, header.dataOffset, checksum);
}

/** @internal */
export const openNpy = (path: string, checksum: Checksum): Promise<ChunkReader> =>
  withOpenFile(path, async (file) => plainReader(file, path, await startOf(file), checksum));

/** @internal */
export function listNpy(path: string): Promise<Listing[]> {
  return withOpenFile(path, async (file) => {
    if (await isZip(file)) return (await import('./npz.js')).listNpz(file, path).finally(() => file.handle.close());
    const start = await startOf(file);
    await file.handle.close();
    const { shape, descr } = parseHeader(start, file.size, path);
    return [{ name: '', shape, type: typeNameOf(descr), codecs: [], attributes: {} }];
  });
}

/** A new array with the contents of a .npy file, or of one array of a .npz file. Collective. */
export function loadNpy<const Options extends NpyOptions = NpyOptions>(
  team: Team,
  path: string | URL,
  options?: Options,
): Promise<Loaded<Options>> {
  const name = options?.name;
  const checksum = new Checksum();
  let expected: { crc: number; bytes: number } | undefined;
  const open = (file: string): Promise<ChunkReader> =>
    withOpenFile(file, async (opened) => {
      const isPlain = !(await isZip(opened));
      if (isPlain && name !== undefined)
        throw new FileError(`${file} is not a .npz file, so it has no array ${show(name)}. Leave out the name.`);
      if (isPlain) return plainReader(opened, file, await startOf(opened));
      const entry = await (await import('./npz.js')).openNpz(opened, file, name, checksum);
      expected = entry.expected;
      return entry.reader;
    });
  return load(
    {
      name: 'loadNpy',
      positions: 2,
      keys: ['name'],
      details() {
        if (name === undefined || typeof name === 'string') return name;
        throw new ArgumentError(`loadNpy: the name must be text, not ${show(name)}.`);
      },
      async load(file, read, call) {
        const array = await read(() => open(file));
        const found = await checksum.total(call);
        const [due] = await call.allgather(expected);
        // A region may leave some of the data unread.
        if (found.bytes !== due?.bytes || found.crc === due.crc) return array;
        array.free();
        throw new FileError(`${file} is damaged: the checksum of its array does not match. Write it again.`);
      },
    },
    arguments,
  );
}
