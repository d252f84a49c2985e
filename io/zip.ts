// The entries of a zip archive.
import yauzl, { type Entry, type ZipFile } from 'yauzl';
import { FileError } from '../src/support/errors.js';
import type { OpenFile } from './disk.js';

const MAX_ENTRIES = 2 ** 20;
const STORED = 0;
const DEFLATED = 8;

/** Of entries with one name, the last counts. */
export async function entriesIn(
  { handle }: OpenFile,
  path: string,
): Promise<{ zip: ZipFile; entries: Map<string, Entry> }> {
  const zip = await yauzl.fromFdPromise(handle.fd, { autoClose: false });
  if (zip.entryCount > MAX_ENTRIES)
    throw new FileError(`${path} has ${zip.entryCount} entries, over the limit of 2^20.`);
  const entries = new Map<string, Entry>();
  for await (const entry of zip.eachEntry()) entries.set(entry.fileName, entry);
  return { zip, entries };
}

export function checkReadable(entry: Entry, shown: string, advice: string): void {
  if (entry.isEncrypted() || ![STORED, DEFLATED].includes(entry.compressionMethod))
    throw new FileError(`${shown} is encrypted, or compressed by another method than deflate. ${advice}.`);
}
