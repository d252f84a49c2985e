// New chunks for an array that is there. They are written to a draft folder, which one rename makes the array's pending
// folder. From then on they count, and whoever writes next finishes moving them in.
import { existsSync, mkdirSync, readdirSync, renameSync, rmdirSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { syncPath } from '../../src/support/atomic-file.js';

const CHUNK_KEY = /^(c|\d+)([./]\d+)*$/;

export const pendingOf = (array: string): string => join(dirname(array), `.${basename(array)}.pending`);
export const flatNameOf = (key: string): string => key.replaceAll('/', '_');
export const pendingChunk = (array: string, key: string): string => join(pendingOf(array), flatNameOf(key));

/** Another job, which writes other chunks, may be a step ahead. */
function unlessOvertaken<T>(step: () => T): T | undefined {
  try {
    return step();
  } catch (error) {
    if (!['ENOENT', 'ENOTEMPTY', 'EEXIST'].includes((error as NodeJS.ErrnoException).code ?? '')) throw error;
    return undefined;
  }
}

/** Moves the pending chunks in, if there are any. */
export function settle(array: string): void {
  const pending = pendingOf(array);
  const folders = new Set<string>();
  if (!existsSync(pending)) return;
  for (const name of unlessOvertaken(() => readdirSync(pending)) ?? []) {
    const key = name.replaceAll('_', '/');
    if (!CHUNK_KEY.test(key)) throw new Error(`${pending} holds ${name}, which is no chunk. Move that away`);
    if (!existsSync(array)) throw new Error(`${pending} holds chunks of an array that is gone. Remove it`);
    const path = join(array, key);
    mkdirSync(dirname(path), { recursive: true });
    for (let above = dirname(path); above !== dirname(array); above = dirname(above)) folders.add(above);
    unlessOvertaken(() => renameSync(join(pending, name), path));
  }
  folders.forEach(syncPath);
  unlessOvertaken(() => rmdirSync(pending));
}

export function commitChunks(array: string, draft: string): void {
  syncPath(draft);
  while (existsSync(draft)) {
    settle(array);
    unlessOvertaken(() => renameSync(draft, pendingOf(array)));
  }
  syncPath(dirname(array));
  settle(array);
}
