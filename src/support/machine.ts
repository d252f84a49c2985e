// What this process may use: the host's resources, cut down by the limits of its control groups.
import { readFileSync } from 'node:fs';
import { availableParallelism, freemem, homedir, hostname, totalmem } from 'node:os';
import { join } from 'node:path';
import { PanarrayError } from './errors.js';
import { times } from './lists.js';

function read(path: string): string {
  try {
    return readFileSync(path, 'utf8');
  } catch {
    return '';
  }
}

/** The folders of this process's control groups and of their ancestors, version 1 and 2. */
function groupFolders(): string[] {
  return read('/proc/self/cgroup')
    .split('\n')
    .filter(Boolean)
    .flatMap((line) => {
      const [, controllers, path] = line.split(':');
      const names = path.split('/').filter(Boolean);
      return times(names.length + 1, (depth) => ['/sys/fs/cgroup', controllers, ...names.slice(0, depth)].join('/'));
    });
}

/** The page cache in a group's `memory.stat`. Version 1 counts that of child groups only under `total_`. */
export function reclaimableBytes(stat: string): number {
  const bytesOf = (key: string): number =>
    Number(
      (new RegExp(`^total_${key} (\\d+)`, 'm').exec(stat) ?? new RegExp(`^${key} (\\d+)`, 'm').exec(stat))?.[1] ?? 0,
    );
  return bytesOf('inactive_file') + bytesOf('active_file');
}

function memoryLimits(): { limit: number; used: number }[] {
  return groupFolders().flatMap((folder) => {
    const limit = parseInt(read(`${folder}/memory.max`) || read(`${folder}/memory.limit_in_bytes`));
    if (!(limit < totalmem())) return [];
    const charged = parseInt(read(`${folder}/memory.current`) || read(`${folder}/memory.usage_in_bytes`)) || 0;
    return [{ limit, used: charged - reclaimableBytes(read(`${folder}/memory.stat`)) }];
  });
}

export const totalBytes = (): number => Math.min(totalmem(), ...memoryLimits().map(({ limit }) => limit));

export function freeBytes(): number {
  // Only Linux counts reclaimable caches as free; elsewhere the figure would refuse sizes that fit.
  const host = process.platform === 'linux' ? freemem() : totalmem();
  return Math.max(0, Math.min(host, ...memoryLimits().map(({ limit, used }) => limit - used)));
}

/** This process's memory now, with each page that several map divided among them. Where unknown, its resident size. */
export function proportionalBytes(): number {
  return 1024 * Number(/^Pss: +(\d+)/m.exec(read('/proc/self/smaps_rollup'))?.[1]) || process.memoryUsage.rss();
}

/** Deno does not keep the peak. */
export const peakResidentBytes = (): number =>
  process.versions.deno ? process.memoryUsage().rss : 1024 * process.resourceUsage().maxRSS;

export interface Cores {
  /** The cores that this process may run on. */
  count: number;
  /** Equal for processes that compete for the same cores. */
  set: string;
}

export function cores(): Cores {
  const quotas = groupFolders().map((folder) => {
    const text =
      read(`${folder}/cpu.max`) || `${read(`${folder}/cpu.cfs_quota_us`)} ${read(`${folder}/cpu.cfs_period_us`)}`;
    const [quota, period] = text.split(/\s+/).map(Number);
    return quota > 0 ? Math.ceil(quota / period) : Infinity;
  });
  const allowed = /^Cpus_allowed_list:\s*(.*)$/m.exec(read('/proc/self/status'))?.[1] ?? '';
  return { count: Math.min(availableParallelism(), ...quotas), set: `${hostname()} ${allowed}` };
}

/** The C compiler and its arguments. */
export const compilerCommand = (): string[] => (process.env.CC?.trim() || 'cc').split(/\s+/);

/** Where this user's tuning and compiled loops are kept. */
export const cacheFolder = (): string => join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'panarray');

let levelTwo: number | undefined;

/** A core's level-2 cache. Where the system does not tell, a usual one. */
export const levelTwoBytes = (): number =>
  (levelTwo ??= 1024 * (Number(/^(\d+)K/.exec(read('/sys/devices/system/cpu/cpu0/cache/index2/size'))?.[1]) || 512));

/** Bun lacks some of Node's calls on child processes, and crashes when a rank's threads end. */
export function refuseBun(): void {
  if (process.versions.bun) throw new PanarrayError('panarray does not run on Bun. Use Node or Deno.');
}
