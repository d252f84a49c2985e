// Starting our ranks and the peers' C drivers.
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { type Cluster, launch, type LaunchOptions } from 'panarray';
import type { Link } from './links.js';
import { type Contender, type Entry, race } from './race.js';
import type * as Ranks from './ranks/index.js';

export const fromRoot = (path: string): string => fileURLToPath(new URL(`../${path}`, import.meta.url));
export const FOLDER = fromRoot('build/bench');
export const CLI = fromRoot('bin/panarray.js');
mkdirSync(FOLDER, { recursive: true });
Object.assign(process.env, {
  OMPI_ALLOW_RUN_AS_ROOT: '1',
  OMPI_ALLOW_RUN_AS_ROOT_CONFIRM: '1',
  // Stored tuning would make the figures depend on the user's earlier runs.
  PANARRAY_TUNING_FILE: join(FOLDER, 'no-tuning.json'),
});

export type StartRanks = (options: Partial<LaunchOptions>) => Promise<Cluster<typeof Ranks>>;

export const startRanks: StartRanks = (options) =>
  launch({ threads: 1, ...options, module: new URL('./ranks/index.js', import.meta.url) });

/** An entry on ranks that outlive the race. A turn has at least `fewest` repetitions. */
export const entryOn =
  (cluster: Cluster<typeof Ranks>, name: Ranks.Name, args: unknown[] = [], fewest = 1): Entry =>
  async () => ({ turn: (repetitions) => cluster.call('turn', name, args, Math.max(repetitions, fewest)) });

/** Gives entries that share one job. It starts with the first and ends with the race. */
export function job(
  ranks: number,
  options: Partial<LaunchOptions> = {},
  start = startRanks,
): (name: Ranks.Name, ...args: unknown[]) => Entry {
  let cluster: ReturnType<typeof startRanks> | undefined;
  return (name, ...args) =>
    async () => {
      const started = await (cluster ??= start({ ranks, ...options }));
      return { turn: (repetitions) => started.call('turn', name, args, repetitions), close: () => started.close() };
    };
}

export const WASM = { env: { PANARRAY_BACKEND: 'wasm' } };
export const SOCKETS = { env: { PANARRAY_SHARED_MEMORY: '0' } };
/** Naming an interface turns off the Unix sockets that ranks of one host would use without shared memory. */
export const TCP = { env: { PANARRAY_INTERFACE: 'lo', ...SOCKETS.env } };
export const SHARED_MEMORY = ['--mca', 'pml', 'ob1', '--mca', 'btl', 'vader,self'];
export const overTcp = (device = 'lo'): string[] =>
  `--mca pml ob1 --mca osc pt2pt --mca btl tcp,self --mca btl_tcp_if_include ${device}`.split(' ');

/** Has glibc's malloc ask for huge pages, as our arrays do. That covers hpcc, and the buffers inside FFTW and Open MPI. */
const HUGE_PAGES = { GLIBC_TUNABLES: 'glibc.malloc.hugetlb=1' };

/** OpenBLAS falls back to 256-bit kernels on processors that it does not know, so the peers are told to use its widest. */
const HAS_512_BITS = process.platform === 'linux' && readFileSync('/proc/cpuinfo', 'utf8').includes('avx512vl');
const WIDEST_BLAS = HAS_512_BITS ? { OPENBLAS_CORETYPE: 'SkylakeX' } : {};

export const PEER_ENVIRONMENT = { ...process.env, ...HUGE_PAGES, ...WIDEST_BLAS };

/** What build-peers has put there. */
const within = (folder: string): string[] => [
  `-I${join(FOLDER, folder, 'include')}`,
  `-L${join(FOLDER, folder, 'lib')}`,
  `-Wl,-rpath,${join(FOLDER, folder, 'lib')}`,
];
const MKL = ['cdft_core', 'intel_lp64', 'sequential', 'core', 'blacs_openmpi_lp64'].map((name) => `-lmkl_${name}`);

const DRIVERS = {
  fftw: ['fftw.c', ...within('fftw-native'), '-lfftw3_mpi', '-lfftw3_threads', '-lfftw3', '-lm'],
  fftwf: ['fftw.c', '-DSINGLE', ...within('fftw-native'), '-lfftw3f_mpi', '-lfftw3f_threads', '-lfftw3f', '-lm'],
  dfti: ['mkl.c', ...within('mkl'), '-Wl,--no-as-needed', ...MKL, '-lm'],
  latency: ['latency.c'],
  limits: ['limits.c', '-march=native', '-ffp-contract=fast', '-lcrypto'],
};
const built = new Map<string, boolean>();

async function takingTurns(command: string, words: string[]): Promise<Contender> {
  const child = spawn(command, words, { stdio: ['pipe', 'pipe', 'inherit'], env: PEER_ENVIRONMENT });
  const [lines, ended] = [createInterface(child.stdout)[Symbol.asyncIterator](), once(child, 'close')];
  const answer = async (): Promise<number> => {
    const { done, value } = await lines.next();
    if (done) throw new Error(`${words.join(' ')} ended early`);
    return Number(value);
  };
  await answer();
  return {
    turn(repetitions, variant = '') {
      child.stdin.write(`${repetitions} ${variant}`.trim() + '\n');
      return answer();
    },
    close: () => (child.stdin.end(), ended),
  };
}

/** A driver that speaks the protocol of peers/turns.h. */
export function peer(
  driver: keyof typeof DRIVERS,
  args: (string | number)[],
  ranks = 1,
  transport = SHARED_MEMORY,
  link?: Link,
): Entry {
  return async () => {
    const [[source, ...flags], program] = [DRIVERS[driver], join(FOLDER, driver)];
    if (!built.has(driver))
      built.set(
        driver,
        spawnSync('mpicc.openmpi', ['-O2', fromRoot(`bench/peers/${source}`), '-o', program, ...flags]).status === 0,
      );
    if (!built.get(driver)) return undefined;
    const [command, ...words] = [
      ...(link?.mpirun ?? ['mpirun.openmpi']),
      ...transport,
      ...(ranks === 1 ? ['--bind-to', 'none'] : []),
      '-n',
      ranks,
      program,
      ...args,
    ].map(String);
    return takingTurns(command, words);
  };
}

/** By default conda-forge's. */
export const PYTHON = process.env.BENCH_PYTHON ?? join(FOLDER, 'python/bin/python');

/** The cases of a script in peers/. */
export const pythonScript =
  (script: string, ranks = 1) =>
  (name: string, ...args: (number | string)[]): Entry => {
    const words = ['-B', fromRoot(`bench/peers/${script}.py`), name, ...args.map(String)];
    const [command, ...rest] = [
      ...(ranks > 1
        ? [join(dirname(PYTHON), 'mpirun'), ...'--mca pml ob1 --mca btl sm,self -n'.split(' '), `${ranks}`]
        : []),
      PYTHON,
      ...words,
    ];
    return async () => (existsSync(command) ? takingTurns(command, rest) : undefined);
  };

export const python = pythonScript('numerics');

interface FftwSetting {
  ranks?: number;
  threads?: number;
  transport?: string[];
  link?: Link;
}

/** FFTW, with plans that are kept for each problem and transport. */
export function fftw(kind: string, shape: number[], setting: FftwSetting = {}): Entry {
  const { ranks = 1, threads = 1, transport = SHARED_MEMORY, link } = setting;
  const wisdom = join(FOLDER, `${kind}-${shape.join('x')}-${ranks}x${threads}-${transport.at(-1)}.wisdom`);
  const args = [kind === 'single' ? 'c2c' : kind, wisdom, threads, ...shape];
  return peer(kind === 'single' ? 'fftwf' : 'fftw', args, ranks, transport, link);
}

/** FFTW or MKL, whichever proves faster in a short race. */
export function bestFft(kind: string, shape: number[], setting: FftwSetting = {}): Entry {
  const { ranks = 1, threads = 1, transport, link } = setting;
  const entries = { FFTW: fftw(kind, shape, setting), MKL: peer('dfti', shape, ranks, transport, link) };
  if (kind !== 'c2c' || threads > 1) return entries.FFTW;
  return async () => {
    const seconds = await race(entries, { rounds: 5, warmSeconds: 0 });
    console.error(`${shape.join(' × ')} on ${ranks}: FFTW takes ${seconds.FFTW} s, and MKL ${seconds.MKL} s`);
    return entries[seconds.MKL < seconds.FFTW ? 'MKL' : 'FFTW']();
  };
}
