import { setTimeout as sleep } from 'node:timers/promises';
import { localJobs } from '../src/monitor/status-sockets.js';
import type { JobStatus, RankStatus } from '../src/monitor/status.js';
import { formatBytes, formatShape } from '../src/support/format.js';
import { formatTable, printable } from '../src/support/table.js';

const WATCH_MILLISECONDS = 1000;
const BAR_WIDTH = 10;
const CLEAR_SCREEN = '\x1b[H\x1b[2J';
const HEADER = [
  'rank',
  'host',
  'doing',
  'for',
  'waits for',
  'computing',
  'waiting',
  'memory',
  'arrays',
  'sends',
  'progress',
];

const percent = (share: number): string => `${Math.round(100 * share)}%`;

function barOf({ progress }: Pick<RankStatus, 'progress'>): string {
  if (!progress) return '';
  const share = Math.min(1, progress.done / progress.total);
  return `[${'#'.repeat(Math.floor(share * BAR_WIDTH)).padEnd(BAR_WIDTH, '-')}] ${percent(share)}`;
}

function rowOf(one: RankStatus): string[] {
  const { rank, host, state, task, call, line, seconds, waitingFor, arrays, arrayBytes } = one;
  if (state === 'silent') return HEADER.map((_, i) => [String(rank), host, 'no answer'][i] ?? '');
  return [
    String(rank),
    host,
    [task, line, call?.slice(0, 48) ?? state].filter(Boolean).join(': '),
    `${seconds.toFixed(1)} s`,
    waitingFor === undefined ? '' : `rank ${waitingFor}`,
    percent(one.computing),
    percent(one.waiting),
    formatBytes(one.memoryBytes),
    arrays ? `${arrays}, ${formatBytes(arrayBytes)}` : '0',
    `${formatBytes(Math.round(one.bytesPerSecond))}/s`,
    barOf(one),
  ];
}

/** The jobs that have not ended, and the last few that have. */
const ENDED_JOBS = 5;

function serviceTables({ clients, queued, jobs, names, calls }: JobStatus): string[] {
  const table = (header: string[], rows: unknown[][]): string[] =>
    rows.length
      ? [
          formatTable(
            header,
            rows.map((row) => row.map(String)),
          ),
        ]
      : [];
  const shown = jobs.filter(
    ({ state }, i) => state === 'queued' || state === 'running' || i >= jobs.length - ENDED_JOBS,
  );
  return [
    ...(clients + queued > 0 ? [`Clients: ${clients}. Calls in the queue: ${queued}.`] : []),
    ...table(
      ['job', 'function', 'state', 'progress'],
      shown.map((job) => [job.id, job.name, job.state, barOf(job)]),
    ),
    ...table(
      ['name', 'shape', 'type', 'version'],
      names.map(({ name, shape, dtype, version }) => [name, formatShape(shape), dtype, version ?? 'kept']),
    ),
    ...table(
      ['function', 'calls', 'errors', 'time'],
      calls.map((one) => [one.name, one.calls, one.errors, `${one.seconds.toFixed(1)} s`]),
    ),
  ];
}

function textOf(status: JobStatus): string {
  const { program, ranks, straggler } = status;
  const lines = [
    printable(`${program}, process ${ranks[0].pid} on ${ranks[0].host}`),
    formatTable(HEADER, ranks.map(rowOf)),
  ];
  if (straggler !== undefined)
    lines.push(printable(`The straggler is rank ${straggler} on ${ranks[straggler].host}: the others wait for it.`));
  return [lines.join('\n'), ...serviceTables(status)].join('\n\n');
}

export async function statusCommand(
  address: string | undefined,
  { watch, json }: { watch?: boolean; json?: boolean },
): Promise<void> {
  const cluster =
    address === undefined ? undefined : await (await import('../index.js')).connect(address, { reconnect: false });
  for (;;) {
    const jobs = cluster ? [await cluster.status()] : await localJobs();
    const text = jobs.map(textOf).join('\n\n') || 'This user has no job running on this host.';
    if (json) console.log(JSON.stringify(jobs));
    else console.log(watch && process.stdout.isTTY ? `${CLEAR_SCREEN}${text}` : text);
    if (!watch) return cluster?.close();
    await sleep(WATCH_MILLISECONDS);
  }
}
