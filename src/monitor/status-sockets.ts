// How `panarray status` finds this user's jobs on this host: each has a Unix socket in a private folder, which gives its status
// to whoever connects.
import { randomBytes } from 'node:crypto';
import { lstatSync, mkdirSync, readdirSync, rmSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { json } from 'node:stream/consumers';
import type { JobStatus } from './status.js';

const ANSWER_MILLISECONDS = 4000;

/** It does not follow TMPDIR, which a batch system sets anew for each job. */
export const statusFolder = (): string =>
  process.env.PANARRAY_STATUS_FOLDER || `/tmp/panarray-status-${process.getuid?.()}`;

function isPrivate(folder: string): boolean {
  const stats = lstatSync(folder, { throwIfNoEntry: false });
  return !!stats?.isDirectory() && stats.uid === process.getuid?.() && !(stats.mode & 0o077);
}

const socketsIn = (folder: string): string[] =>
  isPrivate(folder)
    ? readdirSync(folder).flatMap((name) => (/^\d+-\w+\.sock$/.test(name) ? [join(folder, name)] : []))
    : [];

/** The socket of a job that was killed is removed. */
function dial(path: string): ReturnType<typeof connect> {
  return connect(path).on(
    'error',
    ({ code }: NodeJS.ErrnoException) => code === 'ECONNREFUSED' && rmSync(path, { force: true }),
  );
}

/** A job that has no such folder runs all the same. */
export function offerStatus(folder: string, status: () => Promise<JobStatus>): void {
  try {
    mkdirSync(folder, { recursive: true, mode: 0o700 });
    for (const path of socketsIn(folder))
      dial(path).on('connect', function (this: ReturnType<typeof connect>) {
        this.destroy();
      });
    if (!isPrivate(folder)) return;
  } catch {
    return;
  }
  createServer((socket) =>
    socket.on('error', () => {}).once('data', () => void status().then((job) => socket.end(JSON.stringify(job)))),
  )
    .on('error', () => {})
    .listen(join(folder, `${process.pid}-${randomBytes(4).toString('hex')}.sock`));
}

/** The jobs that answer. */
export async function localJobs(): Promise<JobStatus[]> {
  const ask = (path: string): Promise<unknown> => {
    const socket = dial(path).setTimeout(ANSWER_MILLISECONDS, () => socket.destroy());
    socket.write('?');
    return json(socket);
  };
  const answers = await Promise.allSettled(socketsIn(statusFolder()).map(ask));
  const jobs = answers.flatMap((answer) => (answer.status === 'fulfilled' ? [answer.value as JobStatus] : []));
  // Containers may share the folder, and each then has a socket for the same job.
  return [...new Map(jobs.map((job) => [`${job.ranks[0].host} ${job.ranks[0].pid}`, job])).values()];
}
