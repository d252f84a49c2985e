import { mkdtempSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { launch, type Team } from 'panarray';
import { Hosts } from './hosts.js';
import { launchUnder, mpirun, mpiSettings } from './mpi.js';

export const BACKENDS = (process.env.TEST_BACKENDS ?? 'native,wasm').split(',');
/** For the tests of what only sockets do. */
export const SOCKETS = { PANARRAY_SHARED_MEMORY: '0' };

/** The same, with small exchanges on the path of large ones. */
export const BULK = { ...SOCKETS, PANARRAY_EAGER_BYTES: '0' };

/** They serve all test files of this worker, and end with it. */
const clusters = new Map();

let hostsFolder: string | undefined;
let hosts: Hosts | undefined;

/** With TEST_HOSTS, each half of a job's ranks has a host of its own. */
function hostfileFor(ranks: number): string | undefined {
  if (!process.env.TEST_HOSTS || ranks === 1) return undefined;
  if (!hostsFolder) {
    hostsFolder = mkdtempSync(join(tmpdir(), 'hosts-'));
    hosts = new Hosts(2, hostsFolder);
    hosts.removeAtEnd();
    process.env.PANARRAY_SSH = hosts.remoteShell();
  }
  const path = join(hostsFolder, `${ranks}-ranks`);
  writeFileSync(path, `node0:${Math.ceil(ranks / 2)}\nnode1:${Math.floor(ranks / 2)}\n`);
  return path;
}

/** With TEST_MPI, ranks that have the addon start under that library's mpirun. */
function startRanks(ranks: number, threads: number, env: Record<string, string>) {
  const module = new URL('./runner.js', import.meta.url);
  const hostfile = 'PANARRAY_INTERFACE' in env ? undefined : hostfileFor(ranks);
  const mpi = process.env.TEST_MPI;
  if (!mpi || ranks === 1 || env.PANARRAY_BACKEND === 'wasm') return launch({ ranks, threads, module, hostfile, env });
  const command = hostfile ? hosts.on(0, mpirun(mpi, ranks, process.env.PANARRAY_SSH)) : mpirun(mpi, ranks);
  const { XDG_CACHE_HOME, PANARRAY_EAGER_BYTES = '' } = process.env;
  // Open MPI passes no variables to other hosts.
  const settings = Object.entries({
    ...mpiSettings(mpi),
    XDG_CACHE_HOME,
    PANARRAY_EAGER_BYTES,
    PANARRAY_THREADS: threads,
    ...env,
  });
  return launchUnder([...command, 'env', ...settings.map((pair) => pair.join('='))], module, mpiSettings(mpi));
}

interface Job {
  ranks: number;
  backend?: string;
  threads?: number;
  env?: Record<string, string>;
}

/**
 * Runs `main` on real processes and returns each rank's result. It travels as text, so it may use its arguments and
 * what runner.js imports, and nothing else from the test.
 */
export async function onRanks<A extends unknown[], T>(
  job: number | Job,
  main: (world: Team, ...args: A) => T,
  ...args: A
): Promise<Awaited<T>[]> {
  const { ranks, backend = '', threads = 1, env = {} } = typeof job === 'number' ? ({ ranks: job } as Job) : job;
  const key = JSON.stringify([
    ranks,
    backend || 'native',
    threads,
    env,
    process.env.PANARRAY_SHARED_MEMORY,
    process.env.TEST_HOSTS,
    process.env.TEST_MPI,
    process.env.PANARRAY_EAGER_BYTES,
  ]);
  // Threads share smaller passes than usual, so that these small cases use them.
  const settings = { PANARRAY_BACKEND: backend, PANARRAY_THREAD_BYTES: '262144', ...env };
  if (!clusters.has(key)) clusters.set(key, startRanks(ranks, threads, settings));
  try {
    return await (await clusters.get(key)).call('run', String(main), args);
  } catch (error) {
    if (error.name === 'RankFailedError') clusters.delete(key);
    throw error;
  }
}

/** The same value, once for each rank. */
export const each = <T>(ranks: number, value: T): T[] => Array(ranks).fill(value);
