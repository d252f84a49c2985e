// Replaces a file by writing a draft beside it, so that a kill or a full disk leaves the earlier one whole.
import { renameSync, rmSync, statSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import type { Call } from '../src/comm/call.js';
import { behindLinks, draftOf, removeOldDrafts, syncPath } from '../src/support/atomic-file.js';
import { writingOnFirst } from './disk.js';

export interface Draft {
  draft: string;
  /** Where the content is kept, behind any links. */
  target: string;
  /** The permissions of the file that is there, if there is one. */
  mode?: number;
}

function targetOf(path: string): Omit<Draft, 'draft'> {
  const stats = statSync(path, { throwIfNoEntry: false });
  if (stats && !stats.isFile()) throw new Error('it is not a regular file');
  return { target: behindLinks(path), mode: stats && stats.mode & 0o777 };
}

/** `fill` makes the draft, and has it on the disk when it resolves. */
export async function replaceFile(call: Call, path: string, fill: (draft: Draft) => Promise<unknown>): Promise<void> {
  const write = writingOnFirst(call, path);
  const { target, mode, draftName } = await write(() => {
    const found = targetOf(path);
    removeOldDrafts(found.target);
    return { ...found, draftName: basename(draftOf(found.target)) };
  });
  const draft = join(dirname(target), draftName);
  try {
    await fill({ draft, target, mode });
    await write(() => {
      renameSync(draft, target);
      syncPath(dirname(target));
    });
  } finally {
    if (call.team.rank === 0) rmSync(draft, { force: true });
  }
}
