// Gets dropped memory collected. V8 does not count shared memory towards its heap, and would keep it indefinitely.
import { getHeapStatistics, setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { addon } from '../support/addon.js';
import { MemoryError } from '../support/errors.js';
import { formatBytes } from '../support/format.js';
import { freeBytes } from '../support/machine.js';
import { cleanUpCollected, cleanUpYoung } from './collected.js';

/** Memory that only a collection can give back may pile up to this much. */
export const COLLECT_BYTES = 2 ** 26;
const SMALL_BYTES = 2 ** 22;

let collector: ((options?: { type: 'minor' }) => void) | undefined;
let uncollectedBytes = 0;
/** What has come since the last collection in requests of less than `SMALL_BYTES`. */
let smallBytes = 0;
/** What follows a collection. Other threads, for one, also hold shared memory until they are asked to collect. */
export const collectionHooks = new Set<() => void>();

function collectorOf(): NonNullable<typeof collector> {
  if (!collector) setFlagsFromString('--expose-gc');
  // Deno takes the flag only at its start, and otherwise collects when it sees fit.
  return (collector ??= runInNewContext('globalThis.gc ?? (() => {})') as NonNullable<typeof collector>);
}

/** Finds the objects that have died young. It takes a fiftieth of the time of a whole collection. */
export function collectYoung(): void {
  if (!addon() || process.versions.bun) return;
  collectorOf()({ type: 'minor' });
  cleanUpYoung();
}

export function collectGarbage(): void {
  collectorOf()();
  uncollectedBytes = smallBytes = 0;
  cleanUpCollected();
  for (const hook of collectionHooks) hook();
}

export function collectIfOver(countedBytes: number): void {
  // A collection takes time in proportion to the heap, so a large heap gets fewer.
  if (countedBytes > COLLECT_BYTES && countedBytes > 2 * getHeapStatistics().used_heap_size) collectGarbage();
}

export const collectIfDue = (): void => collectIfOver(uncollectedBytes);

/**
 * Counts memory that may come to be dropped, and first collects if much has been counted. Small requests heed only each other,
 * or the first table that a transform makes would pay for the large arrays before it.
 */
export function addPressure(bytes: number): void {
  const isSmall = bytes < SMALL_BYTES;
  collectIfOver(isSmall ? Math.min(smallBytes, uncollectedBytes) : uncollectedBytes);
  uncollectedBytes += bytes;
  if (isSmall) smallBytes += bytes;
}

/** Counts memory that has been let go of, but that only a collection can show to be unused. */
export function expectGarbage(bytes: number): void {
  uncollectedBytes += bytes;
  if (uncollectedBytes > COLLECT_BYTES) setImmediate(collectIfDue).unref();
}

/** Takes back the count of memory whose pages have been returned. */
export function easePressure(bytes: number): void {
  uncollectedBytes = Math.max(0, uncollectedBytes - bytes);
}

/** Throws unless `bytes` more will fit in the machine or its container. */
export function checkFree(what: string, bytes: number): void {
  if (bytes < COLLECT_BYTES || bytes <= freeBytes()) return;
  collectGarbage();
  const free = freeBytes();
  if (bytes <= free) return;
  throw new MemoryError(
    `${what} needs ${formatBytes(bytes)} (${bytes} bytes), but ${formatBytes(free)} (${free} bytes) is available. Use a smaller size or more hosts.`,
  );
}
