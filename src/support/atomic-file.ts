import { createHash, randomBytes } from 'node:crypto';
import {
  closeSync,
  fsyncSync,
  lstatSync,
  mkdirSync,
  openSync,
  readdirSync,
  readlinkSync,
  realpathSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { ABANDONED_MILLISECONDS, hasEnded, processSpace } from './writers.js';

/** A file's name has at most 255 bytes, and 64 characters take at most 192. */
const draftPrefix = (path: string): string =>
  `.${basename(path)
    .slice(0, 64)
    .replace(/[\ud800-\udbff]$/, '')}.`;

const ownSpace = (): string => createHash('sha256').update(processSpace()).digest('hex').slice(0, 12);

/** What follows the prefix. */
const DRAFT_ENDING = /^(?<space>[\da-f]{12})-(?<pid>\d+)-[\da-f]{12}\.partial$/;

/** A name beside `path` for its next content. It tells who writes it. */
export const draftOf = (path: string): string =>
  join(dirname(path), `${draftPrefix(path)}${ownSpace()}-${process.pid}-${randomBytes(6).toString('hex')}.partial`);

/** Removes the drafts of `path` that a killed writer left: at once on its host, and after an hour from another. */
export function removeOldDrafts(path: string): void {
  const prefix = draftPrefix(path);
  for (const name of readdirSync(dirname(path))) {
    const writer = name.startsWith(prefix) && DRAFT_ENDING.exec(name.slice(prefix.length))?.groups;
    if (!writer) continue;
    const draft = join(dirname(path), name);
    const untouched = Date.now() - (statSync(draft, { throwIfNoEntry: false })?.mtimeMs ?? Infinity);
    if ((writer.space === ownSpace() && hasEnded(Number(writer.pid))) || untouched > ABANDONED_MILLISECONDS)
      rmSync(draft, { force: true, recursive: true });
  }
}

/** Makes an empty folder as the draft of `path`. */
export function newDraftFolder(path: string): string {
  removeOldDrafts(path);
  const draft = draftOf(path);
  mkdirSync(draft);
  return draft;
}

/** Flushes a file or a folder to its disk. */
export function syncPath(path: string): void {
  const fd = openSync(path, 'r');
  try {
    fsyncSync(fd);
  } finally {
    closeSync(fd);
  }
}

/** Where the path leads, through any symbolic links, whether or not anything is there yet. */
export function behindLinks(path: string): string {
  if (statSync(path, { throwIfNoEntry: false })) return realpathSync(path);
  const own = join(behindLinks(dirname(path)), basename(path));
  const isLink = lstatSync(own, { throwIfNoEntry: false })?.isSymbolicLink();
  return isLink ? behindLinks(resolve(dirname(own), readlinkSync(own))) : own;
}

/** Readers see the old content or the new, whatever happens. */
export function writeAtomically(given: string, content: string | Uint8Array): void {
  const path = behindLinks(given);
  const draft = draftOf(path);
  try {
    writeFileSync(draft, content, { flag: 'wx' });
    syncPath(draft);
    renameSync(draft, path);
  } finally {
    rmSync(draft, { force: true });
  }
}
