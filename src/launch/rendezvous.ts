// Where no address is given, rank 0 leaves its own, and a fresh secret, in a file that only this user can read.
import { createHash, randomBytes } from 'node:crypto';
import {
  closeSync,
  existsSync,
  linkSync,
  mkdirSync,
  openSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { homedir } from 'node:os';
import { dirname, join } from 'node:path';
import { messageOf, PanarrayError } from '../support/errors.js';
import type { Contact } from '../transport/index.js';
import type { Environment } from './settings.js';

export const freshSecret = (): string => randomBytes(32).toString('hex');
const folderOf = (env: Environment): string => env.PANARRAY_RENDEZVOUS || join(homedir(), '.panarray', 'jobs');
export const contactName = (job: string): string =>
  `${createHash('sha256').update(job).digest('hex').slice(0, 32)}.json`;
export const contactFile = (env: Environment, job: string): string => join(folderOf(env), contactName(job));

/** Readers see the whole file or none. Without `replace`, the first writer wins. */
function writePrivate(file: string, text: string, replace: boolean): void {
  const draft = `${file}.${randomBytes(6).toString('hex')}`;
  try {
    mkdirSync(dirname(file), { recursive: true, mode: 0o700 });
    writeFileSync(draft, text, { mode: 0o600, flag: 'wx' });
    (replace ? renameSync : linkSync)(draft, file);
  } catch (error) {
    if (replace || !existsSync(file)) {
      throw new PanarrayError(
        `The ranks' meeting place cannot be written (${messageOf(error)}). Set PANARRAY_RENDEZVOUS to a folder that all of them share, or set PANARRAY_COORDINATOR and PANARRAY_SECRET.`,
      );
    }
  } finally {
    if (existsSync(draft)) rmSync(draft);
  }
}

/** A file that someone else could have written is not believed. */
function readPrivate(file: string): string | undefined {
  try {
    const { uid, mode } = statSync(file);
    return uid === (process.getuid?.() ?? uid) && !(mode & 0o022) ? readFileSync(file, 'utf8') : undefined;
  } catch {
    return undefined;
  }
}

export const publishContact = (file: string, text: string): void => writePrivate(file, text, true);

/**
 * NFS remembers for up to a minute that a name was not found, until it sees that the folder has changed. Opening a folder
 * makes it look, so this opens each from the top down.
 */
function revalidate(folder: string): void {
  if (dirname(folder) !== folder) revalidate(dirname(folder));
  try {
    closeSync(openSync(folder, 'r'));
  } catch {
    // Rank 0 has yet to make it, or it may not be listed.
  }
}

/** Calls `meet` whenever the file has new content, until the returned function is called. */
export function watchContact(file: string, meet: (contact: Contact) => void): () => void {
  let seen = '';
  let pause = 2;
  let timer: NodeJS.Timeout;
  const look = (): void => {
    revalidate(dirname(file));
    const text = readPrivate(file);
    if (text && text !== seen) {
      try {
        meet(JSON.parse((seen = text)) as Contact);
      } catch {
        // A damaged file is replaced when rank 0 starts.
      }
    }
    timer = setTimeout(look, (pause = Math.min(1.1 * pause, 500)));
  };
  look();
  return () => clearTimeout(timer);
}

/** The secret of this user's jobs on loopback that were given none. */
export function userSecret(env: Environment): string {
  const file = join(folderOf(env), 'secret');
  if (!existsSync(file)) writePrivate(file, freshSecret(), false);
  const secret = readPrivate(file);
  if (!secret) throw new PanarrayError(`${file} is not this user's private file. Delete it, or set PANARRAY_SECRET.`);
  return secret;
}
