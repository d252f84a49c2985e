// A checkpoint is a folder: `checkpoint.json`, and the set of files that it names. A new set is written beside the old
// one. Several jobs may do so at once, without locks: a set becomes the checkpoint only by the renaming of its own file
// `pending`, so one that has lost that file, and is not the checkpoint afterwards, never will be and can go.
import { randomBytes } from 'node:crypto';
import { existsSync, mkdirSync, readdirSync, readFileSync, renameSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { crc32 } from 'node:zlib';
import { behindLinks, syncPath } from '../../src/support/atomic-file.js';
import { FileError } from '../../src/support/errors.js';
import { show } from '../../src/support/format.js';
import { schemas } from '../../src/support/schemas.js';
import { ABANDONED_MILLISECONDS, hasEnded, processSpace } from '../../src/support/writers.js';
import type { Distribution } from '../../pgas/layout/distribution.js';
import type { PlainLayout } from '../../pgas/layout/plain.js';
import type { ShadowWidth } from '../../pgas/layout/templates.js';
import { onDisk } from '../disk.js';

export interface Entry {
  name: string;
  dtype: string;
  shape: readonly number[];
  dist: Distribution[];
  shadow: ShadowWidth[];
  /** Exactly where its elements were. Format 1 lacks this and the next. */
  layout?: PlainLayout;
  halfAxis?: number;
  crc32: number;
}

export interface Contents {
  set: string;
  arrays: Entry[];
  /** Of rank 0's values. */
  valuesCrc32: number;
  /** Set if the ranks' values differ: for each rank the checksum of its own, or null if they are rank 0's. */
  rankValuesCrc32?: (number | null)[];
}

const FORMAT = 'panarray-checkpoint';
const VERSION = 2;
const MANIFEST = 'checkpoint.json';
const SET_NAME = /^set-[\da-f]{16}$/;
const MAX_MANIFEST_BYTES = 2 ** 24;
const PENDING = 'pending';
/** Says which process writes the set, until it is committed. */
const WRITER = 'writer';

export function readWhole(path: string, maxBytes: number): Buffer {
  return onDisk('read', path, () => {
    const stats = statSync(path);
    if (!stats.isFile() || stats.size > maxBytes) throw new Error(`it is not a file of at most ${maxBytes} bytes`);
    return readFileSync(path);
  });
}

class DamageError extends FileError {
  override name = FileError.name;
}

export const damageError = (path: string, why: string): FileError =>
  new DamageError(`${path} is damaged: ${why}. Restore from another copy.`);

function isWellFormed(contents: unknown): boolean {
  const v = schemas();
  const entry = v.object({ name: v.string(), dtype: v.string(), shape: v.array(v.number()), crc32: v.number() });
  const set = v.pipe(v.string(), v.regex(SET_NAME));
  return v.is(v.object({ set, arrays: v.array(entry), valuesCrc32: v.number() }), contents);
}

export function readManifest(folder: string): Contents {
  const path = join(folder, MANIFEST);
  const text = readWhole(path, MAX_MANIFEST_BYTES).toString();
  let manifest: { format?: string; version?: number; contents?: Contents; crc32?: number };
  try {
    manifest = { ...(JSON.parse(text) as object) };
  } catch {
    throw damageError(path, 'it is not JSON');
  }
  const { format, version, contents } = manifest;
  if (format !== FORMAT) throw new FileError(`${path} is not a panarray checkpoint. Use another folder.`);
  if (version !== 1 && version !== VERSION)
    throw new FileError(
      `${path} has format version ${show(version)}, and this release reads versions 1 to ${VERSION}. Upgrade panarray.`,
    );
  if (!contents || manifest.crc32 !== crc32(JSON.stringify(contents)))
    throw damageError(path, 'its checksum does not match');
  if (!isWellFormed(contents)) throw damageError(path, 'its list of arrays is malformed');
  return contents;
}

/** Whether a live job may still finish the set. */
function isBeingWritten(set: string): boolean {
  if (!existsSync(join(set, PENDING))) return false;
  try {
    const [space, pid] = readFileSync(join(set, WRITER), 'utf8').split('\n');
    if (space === processSpace() && hasEnded(Number(pid))) return false;
    const touched = Math.max(...readdirSync(set).map((name) => statSync(join(set, name)).mtimeMs));
    return Date.now() - touched < ABANDONED_MILLISECONDS;
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'EPERM';
  }
}

/** Removes a set, unless it is the checkpoint. */
export function retireSet(folder: string, set: string): void {
  rmSync(join(folder, set, PENDING), { force: true });
  if (existsSync(join(folder, MANIFEST)) && readManifest(folder).set === set) return;
  rmSync(join(folder, set), { recursive: true, force: true });
}

export function removeOldSets(folder: string): void {
  for (const name of readdirSync(folder))
    if (SET_NAME.test(name) && !isBeingWritten(join(folder, name))) retireSet(folder, name);
}

/** Makes the folder of a new set. Sets that a kill left unfinished go first, to make room. */
export function beginSet(folder: string): string {
  mkdirSync(behindLinks(folder), { recursive: true });
  try {
    if (existsSync(join(folder, MANIFEST))) readManifest(folder);
    removeOldSets(folder);
  } catch (error) {
    if (!(error instanceof DamageError)) throw error;
  }
  const set = `set-${randomBytes(8).toString('hex')}`;
  // No other job may see the set without its `pending`.
  const unseen = join(folder, `.${set}`);
  try {
    mkdirSync(unseen);
    writeFileSync(join(unseen, PENDING), '');
    writeFileSync(join(unseen, WRITER), `${processSpace()}\n${process.pid}`);
    renameSync(unseen, join(folder, set));
  } finally {
    rmSync(unseen, { recursive: true, force: true });
  }
  return set;
}

/** Makes a whole set the checkpoint. */
export function commitSet(folder: string, contents: Contents): void {
  const pending = join(folder, contents.set, PENDING);
  const manifest = { format: FORMAT, version: VERSION, contents, crc32: crc32(JSON.stringify(contents)) };
  for (const made of [dirname(pending), folder, dirname(resolve(folder))]) syncPath(made);
  // 'r+' never creates the file anew.
  writeFileSync(pending, `${JSON.stringify(manifest)}\n`, { flag: 'r+', flush: true });
  renameSync(pending, join(folder, MANIFEST));
  syncPath(folder);
  rmSync(join(folder, contents.set, WRITER), { force: true });
}
