// Compiles C into libraries, and keeps them in the user's cache folder. Any number of ranks may build the same one at once:
// a library gets its name only once it is whole, and never in place of another, since on NFS a process whose mapped file is
// removed from another host can get a bus error.
import { spawnSync } from 'node:child_process';
import { existsSync, linkSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { draftOf, syncPath } from '../support/atomic-file.js';
import { messageOf } from '../support/errors.js';
import { privateFolder, removeOldest } from './code-cache.js';

const COMPILE_MILLISECONDS = 120_000;

export interface LibraryRecipe<Loaded> {
  /** Within the cache. */
  folder: string;
  file: string;
  command: string[];
  source: string;
  /** Gives nothing if the file is no such library. */
  load: (path: string) => Loaded | undefined;
}

let compilingSeconds = 0;

/** By the C compiler, in this process. */
export const secondsSpentCompiling = (): number => compilingSeconds;

/** The machine has none, which is no fault. */
export class NoCompiler extends Error {}

/** The first library of a name stays. */
function publish(draft: string, path: string): void {
  try {
    linkSync(draft, path);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'EEXIST') throw error;
  }
}

function compile([program, ...words]: string[], source: string, output: string): void {
  const started = performance.now();
  const { error, status, stderr } = spawnSync(program, [...words, '-x', 'c', '-', '-x', 'none', '-o', output, '-lm'], {
    input: source,
    encoding: 'utf8',
    timeout: COMPILE_MILLISECONDS,
  });
  compilingSeconds += (performance.now() - started) / 1000;
  if ((error as NodeJS.ErrnoException | undefined)?.code === 'ENOENT') throw new NoCompiler(`there is no ${program}`);
  if (status !== 0)
    throw new Error(`${program} failed: ${stderr?.trim().split('\n')[0] || messageOf(error ?? status)}`);
}

function buildInto<Loaded>(folder: string, { file, command, source, load }: LibraryRecipe<Loaded>): Loaded {
  const path = join(folder, file);
  const exists = existsSync(path);
  const cached = exists && load(path);
  if (cached) return cached;
  // One that is there and does not load is damaged, so nobody has it mapped.
  if (exists) rmSync(path, { force: true });
  const draft = draftOf(path);
  try {
    compile(command, source, draft);
    syncPath(draft);
    publish(draft, path);
  } finally {
    rmSync(draft, { force: true });
  }
  const loaded = load(path);
  if (!loaded) throw new Error(`a library in ${folder} cannot be loaded`);
  removeOldest(folder);
  return loaded;
}

/** Throws if it is not in the cache, and there is no working compiler. */
export function buildLibrary<Loaded>(recipe: LibraryRecipe<Loaded>): Loaded {
  const folder = privateFolder(recipe.folder);
  try {
    if (folder) return buildInto(folder, recipe);
  } catch (error) {
    if (error instanceof NoCompiler) throw error;
    // The folder may be full, read-only, or mounted without the right to execute.
  }
  const temporary = mkdtempSync(join(tmpdir(), 'panarray-'));
  try {
    return buildInto(temporary, recipe);
  } finally {
    rmSync(temporary, { recursive: true, force: true });
  }
}
