// A zip archive as a Zarr store. Its entries have paths as if it were a folder.
import { basename, dirname, relative } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { crc32 } from 'node:zlib';
import type { Entry } from 'yauzl';
import { Cache } from '../../src/support/cache.js';
import { FileError } from '../../src/support/errors.js';
import { MAX_CHUNK_BYTES } from '../chunks/store.js';
import { type OpenFile, readAt } from '../disk.js';
import { checkReadable, entriesIn } from '../zip.js';
import { MAX_METADATA_BYTES, type Store, tooMuchMetadata } from './store.js';

const METADATA = ['zarr.json', '.zarray', '.zgroup', '.zattrs'];

/** The names of the folders in each folder on the way to these files. */
function foldersOf(files: Iterable<string>): Map<string, Set<string>> {
  const folders = new Map<string, Set<string>>();
  const childrenOf = (folder: string): Set<string> =>
    folders.get(folder) ?? (folders.set(folder, new Set()), childrenOf(folder));
  for (const file of files) {
    childrenOf(dirname(file));
    for (let inner = dirname(file); inner !== '.'; inner = dirname(inner))
      childrenOf(dirname(inner)).add(basename(inner));
  }
  return folders;
}

export async function zippedStore(file: OpenFile, archive: string): Promise<Store> {
  const { zip, entries } = await entriesIn(file, archive);
  async function whole(entry: Entry): Promise<Uint8Array> {
    checkReadable(entry, archive, 'Unpack it');
    if (entry.uncompressedSize > MAX_CHUNK_BYTES)
      throw new FileError(`${archive} has an entry of over 1 GiB. Unpack it.`);
    const bytes = await buffer(await zip.openReadStreamPromise(entry));
    if (crc32(bytes) !== entry.crc32) throw new Error('its checksum does not match');
    return bytes;
  }
  const inflated = new Cache<Promise<Uint8Array>>(4, 2 * MAX_CHUNK_BYTES);
  async function read(entry: Entry, offset: number, length: number): Promise<Uint8Array> {
    if (length === entry.uncompressedSize) return whole(entry);
    if (entry.isCompressed() || entry.isEncrypted()) {
      const all = await inflated.get(
        entry.fileName,
        () => whole(entry),
        () => entry.uncompressedSize,
      );
      return new Uint8Array(all.subarray(offset, offset + length));
    }
    const { fileDataStart } = await zip.readLocalFileHeaderPromise(entry, { minimal: true });
    const bytes = new Uint8Array(length);
    await readAt(file.handle, bytes, fileDataStart + offset);
    return bytes;
  }

  const described = [...entries].filter(([name]) => METADATA.includes(basename(name)));
  if (described.length === 0)
    throw new FileError(`${archive} is a zip archive with no Zarr array in it. A .npz is for loadNpy.`);
  if (described.reduce((bytes, [, entry]) => bytes + entry.uncompressedSize, 0) > MAX_METADATA_BYTES)
    throw tooMuchMetadata(archive);
  const metadata = new Map<string, Uint8Array>();
  for (const [name, entry] of described) metadata.set(name, await whole(entry));
  const folders = foldersOf(metadata.keys());
  // Zipping a store's folder, and not its contents, puts one more folder around them.
  const [outer, ...others] = folders.get('.') ?? [];
  const root = others.length || METADATA.some((name) => metadata.has(name)) ? '' : `${outer}/`;
  const keyOf = (path: string): string => (root + relative(archive, path)).replace(/\/$/, '') || '.';
  return {
    metadataAt: (path) => metadata.get(keyOf(path)),
    foldersIn: (path) => [...(folders.get(keyOf(path)) ?? [])],
    isFolder: (path) => folders.has(keyOf(path)),
    async inFile(path, use) {
      const entry = entries.get(keyOf(path));
      return entry && use({ size: entry.uncompressedSize, read: (offset, length) => read(entry, offset, length) });
    },
    identityOf: () => file.identity,
    close: () => file.handle.close(),
  };
}
