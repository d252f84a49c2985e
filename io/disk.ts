// File calls whose errors say what was being done.
import { type BigIntStats, constants, readSync } from 'node:fs';
import { type FileHandle, open } from 'node:fs/promises';
import type { Call } from '../src/comm/call.js';
import { ArgumentError, FileError, messageOf, PanarrayError } from '../src/support/errors.js';
import { show } from '../src/support/format.js';
import { fileURLToPath } from 'node:url';

const ADVICE: Record<string, string> = {
  ENOENT: 'Check the path',
  ENOTDIR: 'A folder in the path is really a file, such as a zip archive, which can only be read',
  ENOSPC: 'Free some space',
  EDQUOT: 'Free some space',
  EACCES: 'Check the permissions',
  EFBIG: 'Raise the limit on file sizes',
};

export function checkPath(call: string, path: string | URL): string {
  if (path instanceof URL) return fileURLToPath(path);
  if (typeof path === 'string' && path && path.length <= 4096 && !path.includes('\0')) return path;
  throw new ArgumentError(
    `${call}: the path must be a string of 1 to 4096 characters or a file URL, not ${show(path)}.`,
  );
}

export interface FileOptions {
  /** Runs on each rank as its work goes on, with a fraction up to 1. */
  onProgress?: (fraction: number) => void;
}

type Verb = 'read' | 'written';

function explainError(verb: Verb, path: string, error: unknown): unknown {
  if (error instanceof PanarrayError) return error;
  const { code } = error as NodeJS.ErrnoException;
  const advice = ADVICE[code ?? ''];
  const cause = code ? messageOf(error).replace(/, \w+( '.*')?$/, '') : messageOf(error);
  return Object.assign(new FileError(`${path} cannot be ${verb}: ${cause}.${advice ? ` ${advice}.` : ''}`), { code });
}

/** A `PanarrayError` passes as it is. Any other error becomes the cause in one that names the path. */
export function onDisk<T>(verb: Verb, path: string, work: () => T): T {
  try {
    return work();
  } catch (error) {
    throw explainError(verb, path, error);
  }
}

export async function onDiskLater<T>(verb: Verb, path: string, work: () => Promise<T> | T): Promise<T> {
  try {
    return await work();
  } catch (error) {
    throw explainError(verb, path, error);
  }
}

/** Equal on hosts that see one file, and different once it has changed. */
export const identityOf = ({ ino, size, mtimeNs }: BigIntStats): string => `${ino} ${size} ${mtimeNs}`;

export interface OpenFile {
  handle: FileHandle;
  size: number;
  identity: string;
}

/** Opens a regular file for reading. It is closed if `use` throws, and otherwise left to it. */
export async function withOpenFile<T>(path: string, use: (file: OpenFile) => Promise<T> | T): Promise<T> {
  // Opening a pipe would otherwise wait for its writer.
  const handle = await open(path, constants.O_RDONLY | constants.O_NONBLOCK);
  try {
    const stats = await handle.stat({ bigint: true });
    if (!stats.isFile()) throw new Error('it is not a regular file');
    return await use({ handle, size: Number(stats.size), identity: identityOf(stats) });
  } catch (error) {
    await handle.close();
    throw error;
  }
}

export async function readAt(handle: FileHandle, bytes: Uint8Array, position: number): Promise<void> {
  for (let done = 0; done < bytes.length;) {
    const { bytesRead } = await handle.read(bytes, done, bytes.length - done, position + done);
    if (bytesRead === 0) throw new Error('it was cut short while it was being read');
    done += bytesRead;
  }
}

export async function writeAt(handle: FileHandle, bytes: Uint8Array, position: number): Promise<void> {
  for (let done = 0; done < bytes.length;)
    done += (await handle.write(bytes, done, bytes.length - done, position + done)).bytesWritten;
}

const MOST_NAMES_SHOWN = 50;

/** The wanted one of a file's arrays, or its only one. */
export function chooseAmong(path: string, names: string[], wanted?: string): string {
  if (wanted === undefined ? names.length === 1 : names.includes(wanted)) return wanted ?? names[0];
  const more = names.length > MOST_NAMES_SHOWN ? `, and ${names.length - MOST_NAMES_SHOWN} more` : '';
  const held = `It holds ${
    names
      .slice(0, MOST_NAMES_SHOWN)
      .map((name) => show(name))
      .join(', ') || 'none'
  }${more}.`;
  throw new FileError(
    wanted === undefined
      ? `${path} is not one array. ${held} Name the one to load.`
      : `${path} has no array ${show(wanted)}. ${held}`,
  );
}

export function readFully(fd: number, bytes: Uint8Array, position: number): void {
  for (let done = 0, read; done < bytes.length; done += read) {
    if (!(read = readSync(fd, bytes, done, bytes.length - done, position + done)))
      throw new Error('it was cut short while it was being read');
  }
}

/** Runs `work` on rank 0, and gives every rank its result or its error. */
export const onFirst = async <T>(call: Call, work: () => Promise<T> | T): Promise<T> =>
  (await call.everywhere(() => (call.team.rank ? undefined : work())))[0] as T;

/** Gives what runs a step of writing `path` on rank 0, and fails on every rank if that does. */
export const writingOnFirst =
  (call: Call, path: string) =>
  <T>(work: () => T): Promise<T> =>
    onFirst(call, () => onDisk('written', path, work));

export const isZip = (file: OpenFile): Promise<boolean> => startsWith(file, 'PK');

export async function startsWith({ handle }: OpenFile, signature: string): Promise<boolean> {
  const { buffer } = await handle.read(Buffer.alloc(signature.length), 0, signature.length, 0);
  return buffer.toString('latin1') === signature;
}
