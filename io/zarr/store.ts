// Where the files of a Zarr array are: in folders, or in a zip archive.
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { FileError } from '../../src/support/errors.js';
import { formatBytes } from '../../src/support/format.js';
import { identityOf, readAt, withOpenFile } from '../disk.js';

export const MAX_METADATA_BYTES = 2 ** 26;

export interface StoredFile {
  size: number;
  read: (offset: number, length: number) => Promise<Uint8Array>;
}

/** A file that is not there gives nothing. */
export interface Store {
  metadataAt: (path: string) => Uint8Array | undefined;
  foldersIn: (path: string) => string[];
  isFolder: (path: string) => boolean;
  inFile: <T>(path: string, use: (file: StoredFile) => Promise<T>) => Promise<T | undefined>;
  /** It changes when this metadata does. */
  identityOf: (path: string) => string;
  close: () => unknown;
}

export const tooMuchMetadata = (path: string): Error =>
  new FileError(`${path} is over the limit of ${formatBytes(MAX_METADATA_BYTES)} for metadata.`);

export const FOLDERS: Store = {
  metadataAt(path) {
    const stats = statSync(path, { throwIfNoEntry: false });
    if (!stats?.isFile()) return undefined;
    if (stats.size > MAX_METADATA_BYTES) throw tooMuchMetadata(path);
    return readFileSync(path);
  },
  foldersIn: (path) =>
    readdirSync(path, { withFileTypes: true }).flatMap((child) => (child.isDirectory() ? child.name : [])),
  isFolder: (path) => !!statSync(path, { throwIfNoEntry: false })?.isDirectory(),
  async inFile(path, use) {
    try {
      return await withOpenFile(path, ({ handle, size }) => {
        async function read(offset: number, length: number): Promise<Uint8Array> {
          const bytes = Buffer.allocUnsafeSlow(length);
          await readAt(handle, bytes, offset);
          return bytes;
        }
        return use({ size, read }).finally(() => handle.close());
      });
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code === 'ENOENT') return undefined;
      throw error;
    }
  },
  identityOf: (path) => identityOf(statSync(path, { bigint: true })),
  close: () => {},
};
