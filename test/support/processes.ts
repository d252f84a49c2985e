// Commands and programs as a user would start them.
import { spawn, spawnSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { describe } from 'vitest';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
export const CLI = [process.execPath, join(ROOT, 'bin/panarray.js')];
export const MPI_AS_ROOT = { OMPI_ALLOW_RUN_AS_ROOT: '1', OMPI_ALLOW_RUN_AS_ROOT_CONFIRM: '1' };

const [folders, children] = [[], new Set<ReturnType<typeof spawn>>()];

/** Ends the processes and removes the folders that the tests of one file made. */
export function cleanUp(): void {
  for (const child of children) child.kill('SIGKILL');
  for (const path of folders.splice(0)) rmSync(path, { recursive: true, force: true });
}

/** A new folder. By default it is inside the package, where programs can import 'panarray'. */
export function folder(parent = join(ROOT, 'build/tmp')): string {
  mkdirSync(parent, { recursive: true });
  folders.push(mkdtempSync(join(parent, 'test-')));
  return folders.at(-1);
}

export function file(name: string, content: string | Uint8Array, where = folder()): string {
  writeFileSync(join(where, name), content);
  return join(where, name);
}

/** A program whose body runs inside `spmd`, with `world` in scope. */
export const program = (body: string, before = ''): string =>
  file(
    'program.js',
    `import * as panarray from 'panarray';
     import * as fft from 'panarray/fft';
     import { setTimeout as sleep } from 'node:timers/promises';
     const spin = (seconds) => { for (const end = Date.now() + 1000 * seconds; Date.now() < end; ); };
     ${before}
     await panarray.spmd(async (world) => { ${body} });`,
  );

export function start([command, ...args]: string[], { env = {}, cwd = ROOT } = {}) {
  const child = spawn(command, args, { cwd, env: { ...process.env, ...env }, stdio: ['ignore', 'pipe', 'pipe'] });
  const text = { stdout: '', stderr: '' };
  children.add(child);
  for (const name of ['stdout', 'stderr']) child[name].setEncoding('utf8').on('data', (more) => (text[name] += more));
  const ended = new Promise<typeof text & { code: number | string; at: number }>((resolve, reject) =>
    child.on('error', reject).on('close', (code, signal) => {
      children.delete(child);
      resolve({ ...text, code: code ?? signal, at: Date.now() });
    }),
  );
  /** The first `count` matches in standard output, once they are there. */
  async function lines(pattern: RegExp, count = 1): Promise<string[][]> {
    for (;;) {
      const found = [...text.stdout.matchAll(new RegExp(pattern, 'g'))];
      if (found.length >= count) return found;
      if (!children.has(child)) throw new Error(`It ended without ${pattern}:\n${text.stdout}${text.stderr}`);
      await sleep(10);
    }
  }
  return { child, ended, lines, text };
}

export const run = (command: string[], options?) => start(command, options).ended;
export const panarray = (args: string[], options?) => run([...CLI, ...args], options);

/** The standard output of a command that must succeed. */
export async function output(command: string[], options?): Promise<string> {
  const { code, stdout, stderr } = await run(command, options);
  if (code !== 0) throw new Error(`${command.join(' ')} ended with ${code}:\n${stdout}${stderr}`);
  return stdout;
}

/** The live processes whose command line holds this text. */
export const processesWith = (text: string): string[] =>
  readdirSync('/proc').filter((pid) => {
    try {
      return /^\d+$/.test(pid) && readFileSync(`/proc/${pid}/cmdline`, 'utf8').includes(text);
    } catch {
      return false;
    }
  });

/** `describe` for tests that need other programs. Each entry is a shell command that succeeds if one is there. */
export function describeWith(needs: Record<string, string>, title: string, body: () => void): void {
  const absent = Object.keys(needs).filter((name) => spawnSync('sh', ['-c', needs[name]]).status !== 0);
  if (absent.length) console.warn(`Skipping "${title}": it needs ${absent.join(' and ')}.`);
  (absent.length ? describe.skip : describe)(title, body);
}

export const PYTHON = '/usr/bin/python3';
export const NUMPY = { 'python3-numpy': `${PYTHON} -c 'import numpy'` };
export const python = (code: string, cwd: string) => output([PYTHON, '-c', `import numpy as np\n${code}`], { cwd });

export const FORMATS_PYTHON = join(ROOT, 'build/python/bin/python');
export const FORMATS = {
  "conda-forge's zarr, xarray, h5py, hdf5plugin and netcdf4 in build/python": `test -x ${FORMATS_PYTHON}`,
};
export const formatsPython = (code: string, cwd: string) =>
  output([FORMATS_PYTHON, '-W', 'ignore', '-c', `import numpy as np\n${code}`], { cwd });
