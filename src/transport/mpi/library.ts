// Compiles fabric.c with the site's mpicc, and calls it.
import { existsSync, readdirSync, readFileSync, realpathSync, statSync } from 'node:fs';
import { delimiter, join, resolve } from 'node:path';
import { privateFolder } from '../../device/code-cache.js';
import { buildLibrary } from '../../device/library-cache.js';
import { addressOf } from '../../memory/memory.js';
import { addon, type Addon } from '../../support/addon.js';
import { digest } from '../../support/digest.js';
import { messageOf, PanarrayError } from '../../support/errors.js';
import { packageFile } from '../../support/package.js';
import { callNow } from '../../support/system-library.js';

const FUNCTIONS = [
  'library',
  'open',
  'send',
  'find',
  'drop',
  'read',
  'sender',
  'start',
  'completed',
  'sleep',
  'close',
] as const;
type FunctionName = (typeof FUNCTIONS)[number];

/** Read by the libraries as they load. */
const SETTINGS = {
  // A rank forks to start the C compiler, and the child touches no registered memory.
  RDMAV_FORK_SAFE: '1',
  FI_EFA_FORK_SAFE: '1',
  OMPI_MCA_mpi_warn_on_fork: '0',
  // V8 handles SIGSEGV itself.
  UCX_ERROR_SIGNALS: '',
  // As UCX loads, its memory hooks rewrite the C library's calls and move the end of the heap. That crashes some processes that
  // have threads already, as Node does. Without the hooks, UCX keeps no cache of registered memory.
  UCX_MEM_MMAP_HOOK_MODE: 'none',
  UCX_MEM_EVENTS: 'no',
};
const FOLDER = 'mpi';
const SOURCES = packageFile('src/transport/mpi');

export class MpiLibrary {
  constructor(readonly addresses: Record<FunctionName, number>) {}

  call(name: FunctionName, ...args: number[]): number {
    return callNow(this.addresses[name], args);
  }

  /** Its name and version, such as "Open MPI v4.1.4". */
  get title(): string {
    const text = Buffer.alloc(256);
    const version = text.toString('utf8', 0, this.call('library', addressOf(text), text.length));
    return version.split(/[,\n]/)[0].replace(' Version:', '').replace(/\s+/g, ' ').trim();
  }
}

function load(path: string, native: Addon): MpiLibrary | undefined {
  const library = native.loadLibrary(path);
  if (!library) return undefined;
  const entries = FUNCTIONS.map((name) => [name, native.findFunction(library, `fabric_${name}`)]);
  return new MpiLibrary(Object.fromEntries(entries) as Record<FunctionName, number>);
}

function findProgram(name: string): string | undefined {
  const folders = name.includes('/') ? [''] : (process.env.PATH ?? '').split(delimiter);
  return folders.map((folder) => resolve(folder, name)).find((path) => existsSync(path));
}

/** For a node without mpicc: the library that was last built from these sources, elsewhere. */
function lastBuilt(prefix: string): string | undefined {
  const folder = privateFolder(FOLDER);
  return (folder ? readdirSync(folder) : [])
    .filter((file) => file.startsWith(prefix) && file.endsWith('.so'))
    .map((file) => join(folder as string, file))
    .sort((a, b) => statSync(b).mtimeMs - statSync(a).mtimeMs)[0];
}

export function loadMpiLibrary(): MpiLibrary {
  const native = addon();
  if (!native?.mapping)
    throw new PanarrayError(
      "The transport mpi needs Node on Linux, and panarray's addon. Install with a C compiler, and unset PANARRAY_BACKEND.",
    );
  for (const [name, value] of Object.entries(SETTINGS)) process.env[name] ??= value;
  const [source, header] = ['fabric.c', 'fabric.h'].map((file) => readFileSync(join(SOURCES, file), 'utf8'));
  const prefix = digest(process.arch + header + source);
  const [name, ...words] = (process.env.PANARRAY_MPICC?.trim() || 'mpicc').split(/\s+/);
  const program = findProgram(name);
  try {
    if (program)
      return buildLibrary({
        folder: FOLDER,
        file: `${prefix}-${digest([realpathSync(program), ...words].join(' '))}.so`,
        command: [program, ...words, '-O2', '-fPIC', '-shared', '-pthread', `-I${SOURCES}`, '-ldl'],
        source,
        load: (path) => load(path, native),
      });
    const path = lastBuilt(prefix);
    const library = path && load(path, native);
    if (library) return library;
    throw new Error(`there is no ${name}`);
  } catch (error) {
    throw new PanarrayError(
      `The transport mpi cannot be built: ${messageOf(error)}. Load the MPI module, or name its C compiler in PANARRAY_MPICC. For nodes that have none, first run "panarray doctor --transport mpi" where there is one.`,
    );
  }
}

/** A library's memory hooks are safest to install before the rank starts its threads. */
export function preloadMpi(): MpiLibrary | Error {
  try {
    return loadMpiLibrary();
  } catch (error) {
    return error as Error;
  }
}
