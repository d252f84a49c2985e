// A job's status over HTTP, in Prometheus's format.
import { library } from '../../support/package.js';
import type { Address } from '../messages.js';
import type { JobStatus, RankStatus } from '../status.js';
import { type HttpAnswer, plainAnswer, serveHttp } from './listener.js';
import type * as Prometheus from 'prom-client';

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

const JOB_STATES = ['queued', 'running', 'done', 'failed', 'cancelled'];

function addServiceMetrics(registry: Prometheus.Registry, { clients, queued, jobs, names, calls }: JobStatus): void {
  const { Counter, Gauge } = library<typeof Prometheus>('prom-client');
  const named = (
    name: string,
    help: string,
    ...labelNames: string[]
  ): Prometheus.GaugeConfiguration<string> & Prometheus.CounterConfiguration<string> => ({
    name: `panarray_${name}`,
    help,
    labelNames,
    registers: [registry],
  });
  new Gauge(named('clients', 'The applications that are connected')).set(clients);
  new Gauge(named('queued_calls', 'The calls and jobs that wait for their turn')).set(queued);
  new Gauge(named('names', 'The arrays that are kept or published under a name')).set(names.length);
  const inState = new Gauge(named('jobs', 'The jobs that are known', 'state'));
  for (const state of JOB_STATES) inState.set({ state }, jobs.filter((job) => job.state === state).length);
  for (const [field, metric, help] of [
    ['calls', 'calls_total', 'Calls of an exported function'],
    ['errors', 'call_errors_total', 'Those of them that threw'],
    ['seconds', 'calls_seconds_total', 'The time that they took'],
  ] as const) {
    const counter = new Counter(named(metric, help, 'function'));
    for (const totals of calls) counter.inc({ function: totals.name }, totals[field]);
  }
}

async function exposition(job: JobStatus): Promise<HttpAnswer> {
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
  for (const { rank, host, state, task = '', call = '' } of job.ranks)
    info.set({ rank, host, state, task, call: nameOfCall(call) }, 1);
  addServiceMetrics(registry, job);
  return { type: registry.contentType, body: await registry.metrics() };
}

/** Its arguments would make a new series of each call. */
const nameOfCall = (call: string): string => call.split('(')[0].trim();

/** Gives the port. */
export function serveMetrics(address: Address, status: () => Promise<JobStatus>): Promise<number> {
  return serveHttp(address, undefined, async ({ path }) => {
    if (path === '/metrics') return exposition(await status());
    if (path !== '/healthz') return plainAnswer(404, 'There are /metrics and /healthz.');
    const silent = (await status()).ranks.find(({ state }) => state === 'silent');
    return silent ? plainAnswer(503, `rank ${silent.rank} does not answer`) : plainAnswer(200, 'ok');
  });
}
