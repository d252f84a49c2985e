import { setTimeout as sleep } from 'node:timers/promises';
import { formatBytes } from '../src/support/format.js';
import type { JobStatus, RankStatus } from '../src/monitor/status.js';
import { localJobs } from '../src/monitor/status-sockets.js';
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

function barOf({ progress }: RankStatus): string {
  if (!progress) return '';
  const share = Math.min(1, progress.done / progress.total);
  return `[${'#'.repeat(Math.floor(share * BAR_WIDTH)).padEnd(BAR_WIDTH, '-')}] ${percent(share)}`;
}

function rowOf(one: RankStatus): string[] {
  const { rank, host, state, task, call, seconds, waitingFor, arrays, arrayBytes } = one;
  if (state === 'silent') return HEADER.map((_, i) => [String(rank), host, 'no answer'][i] ?? '');
  return [
    String(rank),
    host,
    [task, call?.slice(0, 48) ?? state].filter(Boolean).join(': '),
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

function textOf({ program, ranks, straggler }: JobStatus): string {
  const lines = [
    printable(`${program}, process ${ranks[0].pid} on ${ranks[0].host}`),
    formatTable(HEADER, ranks.map(rowOf)),
  ];
  if (straggler !== undefined)
    lines.push(printable(`The straggler is rank ${straggler} on ${ranks[straggler].host}: the others wait for it.`));
  return lines.join('\n');
}

export async function statusCommand(
  address: string | undefined,
  { watch, json }: { watch?: boolean; json?: boolean },
): Promise<void> {
  const cluster = address === undefined ? undefined : await (await import('../index.js')).connect(address);
  for (;;) {
    const jobs = cluster ? [await cluster.status()] : await localJobs();
    const text = jobs.map(textOf).join('\n\n') || 'This user has no job running on this host.';
    if (json) console.log(JSON.stringify(jobs));
    else console.log(watch && process.stdout.isTTY ? `${CLEAR_SCREEN}${text}` : text);
    if (!watch) return cluster?.close();
    await sleep(WATCH_MILLISECONDS);
  }
}
