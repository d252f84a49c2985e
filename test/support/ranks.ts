import { mkdtempSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { launch, type Team } from 'panarray';
import { Hosts } from './hosts.js';

export const BACKENDS = (process.env.TEST_BACKENDS ?? 'native,wasm').split(',');
/** For the tests of what only sockets do. */
export const SOCKETS = { PANARRAY_SHARED_MEMORY: '0' };

/** The same, with small exchanges on the path of large ones. */
export const BULK = { ...SOCKETS, PANARRAY_EAGER_BYTES: '0' };

/** TEST_SANITIZED names the library that an addon with sanitizers needs. */
const SANITIZED = process.env.TEST_SANITIZED && {
  LD_PRELOAD: process.env.TEST_SANITIZED,
  ASAN_OPTIONS: 'detect_leaks=0:handle_segv=0:allocator_may_return_null=1',
  PANARRAY_BACKEND: 'native',
};

/** They serve all test files of this worker, and end with it. */
const clusters = new Map();

let hostsFolder: string | undefined;

/** With TEST_HOSTS, each half of a job's ranks has a host of its own. */
function hostfileFor(ranks: number): string | undefined {
  if (!process.env.TEST_HOSTS || ranks === 1) return undefined;
  if (!hostsFolder) {
    hostsFolder = mkdtempSync(join(tmpdir(), 'hosts-'));
    const hosts = new Hosts(2, hostsFolder);
    hosts.removeAtEnd();
    process.env.PANARRAY_SSH = hosts.remoteShell();
  }
  const path = join(hostsFolder, `${ranks}-ranks`);
  writeFileSync(path, `node0:${Math.ceil(ranks / 2)}\nnode1:${Math.floor(ranks / 2)}\n`);
  return path;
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
    process.env.PANARRAY_EAGER_BYTES,
  ]);
  const module = new URL('./runner.js', import.meta.url);
  if (!clusters.has(key))
    clusters.set(
      key,
      launch({
        ranks,
        threads,
        module,
        hostfile: 'PANARRAY_INTERFACE' in env ? undefined : hostfileFor(ranks),
        // Threads share smaller passes than usual, so that these small cases use them.
        env: { PANARRAY_BACKEND: backend, PANARRAY_THREAD_BYTES: '262144', ...SANITIZED, ...env },
      }),
    );
  try {
    return await (await clusters.get(key)).call('run', String(main), args);
  } catch (error) {
    if (error.name === 'RankFailedError') clusters.delete(key);
    throw error;
  }
}

/** The same value, once for each rank. */
export const each = <T>(ranks: number, value: T): T[] => Array(ranks).fill(value);
