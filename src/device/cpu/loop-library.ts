// Builds loop kernels with the machine's C compiler, and keeps them in the user's cache folder. Any number of ranks may
// build the same one at once: a library gets its name only once it is whole, and never in place of another, since on NFS
// a process whose mapped file is removed from another host can get a bus error.
import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, linkSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { whenCollected } from '../../memory/collected.js';
import type { Addon } from '../../support/addon.js';
import { draftOf, syncPath } from '../../support/atomic-file.js';
import { messageOf } from '../../support/errors.js';
import { compilerCommand } from '../../support/machine.js';
import { privateFolder, removeOldest } from '../code-cache.js';
import type { LoopCode } from './run-loop.js';

/** No flag lets the compiler change a result, except the order of a sum. */
const FLAGS = [
  '-O2',
  '-fopenmp-simd',
  '-ftree-vectorize',
  '-fno-math-errno',
  '-fno-trapping-math',
  '-ffp-contract=off',
  '-fwrapv',
  '-fno-strict-aliasing',
  '-fPIC',
  '-shared',
  '-w',
];
const VECTOR_FLAGS: Record<number, string[]> = {
  32: ['-mavx2', '-mfma', '-mtune=haswell'],
  64: ['-mavx512f', '-mavx512dq', '-mavx512vl', '-mtune=haswell'],
};
const COMPILE_MILLISECONDS = 120_000;

/** The machine has none, which is no fault. */
export class NoCompiler extends Error {}

/** Made apart from the code, which it must not keep alive. */
const unloader = (native: Addon, library: number) => (): void => native.unloadLibrary(library);

/** The library stays loaded for as long as the result lives. */
function load(path: string, native: Addon): LoopCode | undefined {
  const library = native.loadLibrary(path);
  const address = library && native.findFunction(library, 'run');
  if (!address) return void (library && native.unloadLibrary(library));
  const code: LoopCode = { kind: 'function', address };
  whenCollected(code, unloader(native, library));
  return code;
}

/** The first library of a name stays. */
function publish(draft: string, path: string): void {
  try {
    linkSync(draft, path);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'EEXIST') throw error;
  }
}

function buildInto(
  folder: string,
  name: string,
  [program, ...words]: string[],
  source: string,
  native: Addon,
): LoopCode {
  const path = join(folder, name);
  const exists = existsSync(path);
  const cached = exists && load(path, native);
  if (cached) return cached;
  // One that is there and does not load is damaged, so nobody has it mapped.
  if (exists) rmSync(path, { force: true });
  const draft = draftOf(path);
  try {
    const { error, status, stderr } = spawnSync(program, [...words, '-x', 'c', '-', '-o', draft, '-lm'], {
      input: source,
      encoding: 'utf8',
      timeout: COMPILE_MILLISECONDS,
    });
    if ((error as NodeJS.ErrnoException | undefined)?.code === 'ENOENT') throw new NoCompiler(`there is no ${program}`);
    if (status !== 0)
      throw new Error(`${program} failed: ${stderr?.trim().split('\n')[0] || messageOf(error ?? status)}`);
    syncPath(draft);
    publish(draft, path);
    rmSync(draft, { force: true });
    const code = load(path, native);
    if (!code) throw new Error(`a library in ${folder} cannot be loaded`);
    removeOldest(folder);
    return code;
  } finally {
    rmSync(draft, { force: true });
  }
}

/** Throws if there is no working compiler. */
export function buildLoop(source: string, native: Addon): LoopCode {
  const command = [...compilerCommand(), ...FLAGS, ...(VECTOR_FLAGS[native.vectorBytes] ?? [])];
  const name = `${createHash('sha256')
    .update(JSON.stringify([process.platform, process.arch, command, source]))
    .digest('hex')
    .slice(0, 40)}.so`;
  const folder = privateFolder('loops');
  try {
    if (folder) return buildInto(folder, name, command, source, native);
  } catch (error) {
    if (error instanceof NoCompiler) throw error;
    // The folder may be full, read-only, or mounted without the right to execute.
  }
  const temporary = mkdtempSync(join(tmpdir(), 'panarray-'));
  try {
    return buildInto(temporary, name, command, source, native);
  } finally {
    rmSync(temporary, { recursive: true, force: true });
  }
}
