// What the benchmarks share: their clock, their constants, and the check that they fit.
import { type GlobalArray, MemoryError, type Team } from '../index.js';
import type { OptionKeys } from '../src/support/arguments.js';
import { formatBytes } from '../src/support/format.js';

/** HPCC's machine epsilon, half of JavaScript's. */
export const EPSILON = 2 ** -53;
export const DEFAULT_THRESHOLD = 16;

export const benchmarkKeys = (required: string[], optional: string[]): OptionKeys => ({
  known: [...required, ...optional, 'beforeCheck'],
  required: required.length ? required : undefined,
});

/** As in HPL, a threshold that is not positive turns the check off. */
export const isWithin = (residual: number, threshold: number): boolean => threshold <= 0 || residual <= threshold;

export interface Checked {
  /** Runs on the result, after the timing and before the verification. It lets a test see a verification fail. */
  beforeCheck?: (result: GlobalArray) => void;
}

/**
 * The seconds from one barrier to the next, which no rank passes before the slowest has finished. A rank that has no
 * core starts its clock late, so the longest of the ranks' times counts.
 */
export async function secondsFor(team: Team, work: () => unknown): Promise<number> {
  await team.barrier();
  const started = performance.now();
  await work();
  await team.barrier();
  return team.allreduce((performance.now() - started) / 1000, 'max');
}

/** Repeats work for about this long. V8 compiles the paths that it takes meanwhile, as a C compiler would beforehand. */
export async function warmUp(team: Team, seconds: number, work: () => unknown): Promise<void> {
  for (let [spent, runs] = [0, 0]; spent < seconds && runs < 100; runs++) spent += await secondsFor(team, work);
}

/** Throws on every rank unless each host has room for `bytes` on each of its ranks. */
export async function checkRoom(team: Team, what: string, bytes: number): Promise<void> {
  for (const { host, ranks, freeBytes } of await team.hostMemory()) {
    const needed = Math.ceil(ranks * bytes);
    if (needed <= freeBytes) continue;
    throw new MemoryError(
      `${what} needs ${formatBytes(needed)} (${needed} bytes) on ${host}, but ${formatBytes(freeBytes)} (${freeBytes} bytes) is available. Use a smaller size or more hosts.`,
    );
  }
}

/** HPCC measures processors, whatever the default device is. */
export const ON_PROCESSOR = { device: 'cpu' } as const;
