// A job's status over HTTP, in Prometheus's format.
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import type * as Prometheus from 'prom-client';
import { library } from '../support/package.js';
import type { JobStatus, RankStatus } from './status.js';
import type { Address } from './messages.js';

const MAX_CONNECTIONS = 64;

type Reading = (rank: RankStatus, job: JobStatus) => number | undefined;

type Metric = [name: string, help: string, read: Reading];

const COUNTERS: Metric[] = [
  ['computing_seconds_total', 'Time spent computing', ({ totals }) => totals.computingSeconds],
  ['waiting_seconds_total', 'Time spent waiting for other ranks', ({ totals }) => totals.waitingSeconds],
  ['sent_bytes_total', 'Data sent to other ranks', ({ totals }) => totals.bytesSent],
];
const GAUGES: Metric[] = [
  ['up', 'Whether the rank answered', () => 1],
  ['straggler', 'Whether the rank holds the others up', ({ rank }, job) => Number(rank === job.straggler)],
  ['call_seconds', 'For how long it has been in its call, or outside any', ({ seconds }) => seconds],
  ['waiting_for_rank', 'The rank that it waits for', ({ waitingFor }) => waitingFor],
  ['memory_bytes', 'The resident memory of its process', ({ memoryBytes }) => memoryBytes],
  ['arrays', 'The global arrays that it has a part of', ({ arrays }) => arrays],
  ['array_bytes', 'The bytes of those parts', ({ arrayBytes }) => arrayBytes],
  ['progress_ratio', 'What world.progress last gave', ({ progress }) => progress && progress.done / progress.total],
];

async function exposition(job: JobStatus): Promise<[type: string, text: string]> {
  const { Counter, Gauge, Registry } = library<typeof Prometheus>('prom-client');
  const registry = new Registry();
  const settings = { labelNames: ['rank', 'host'], registers: [registry] };
  for (const entry of [...GAUGES, ...COUNTERS]) {
    const [name, help, read] = entry;
    const metric = new (COUNTERS.includes(entry) ? Counter : Gauge)({ ...settings, name: `panarray_${name}`, help });
    for (const one of job.ranks) {
      const value = one.state !== 'silent' ? read(one, job) : name === 'up' ? 0 : undefined;
      if (value !== undefined) metric.inc({ rank: one.rank, host: one.host }, value);
    }
  }
  const labelNames = [...settings.labelNames, 'state', 'task', 'call'];
  const info = new Gauge({ ...settings, labelNames, name: 'panarray_rank_info', help: 'What the rank is doing' });
  // Arguments would make a new series of each call.
  for (const { rank, host, state, task = '', call = '' } of job.ranks)
    info.set({ rank, host, state, task, call: /^[\w ]*/.exec(call)?.[0].trim() ?? '' }, 1);
  return [registry.contentType, await registry.metrics()];
}

/** Gives the port. */
export async function serveMetrics({ host, port }: Address, status: () => Promise<JobStatus>): Promise<number> {
  async function answer(path?: string): Promise<[code: number, type: string, text: string]> {
    if (path === '/metrics') return [200, ...(await exposition(await status()))];
    if (path !== '/healthz') return [404, 'text/plain', 'There are /metrics and /healthz.\n'];
    const silent = (await status()).ranks.find(({ state }) => state === 'silent');
    return silent ? [503, 'text/plain', `rank ${silent.rank} does not answer\n`] : [200, 'text/plain', 'ok\n'];
  }
  const server = createServer(({ url }, response) => {
    answer(url?.split('?')[0]).then(
      ([code, type, text]) => response.writeHead(code, { 'content-type': type }).end(text),
      () => response.writeHead(500).end(),
    );
  });
  server.maxConnections = MAX_CONNECTIONS;
  await once(server.listen(port, host), 'listening');
  return (server.on('error', () => {}).address() as AddressInfo).port;
}
