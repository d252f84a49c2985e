// The main thread's line to its rank's monitor.
import { hostname } from 'node:os';
import { relative } from 'node:path';
import { MessageChannel, receiveMessageOnPort, Worker } from 'node:worker_threads';
import { addressSetting, dashboardSetting, secondsSetting, stopSeconds } from '../launch/settings.js';
import { statusBlock } from '../memory/status-block.js';
import {
  type Address,
  type ListeningOrder,
  type MonitorEvent,
  type MonitorOrder,
  type MonitorSetup,
  STATUS_AFTER_MILLISECONDS,
} from '../monitor/messages.js';
import { statusFolder } from '../monitor/status-sockets.js';
import type { Tracing } from '../monitor/trace-file.js';
import { ArgumentError } from '../support/errors.js';
import { packageFile } from '../support/package.js';
import { SpanLog, traceTo } from '../support/trace.js';
import { formatAddress } from '../transport/addresses.js';
import { isSupervised } from '../transport/channel.js';
import type { Part } from '../transport/envelopes.js';
import { guardTimeline } from './timeline.js';

export type { RankEndpoint, ListenerSpec, MonitorEvent } from '../monitor/messages.js';

type Listening = Extract<MonitorEvent, { type: 'listening' }>;

function tracingOf(rank: number, size: number): Tracing | undefined {
  const path = process.env.PANARRAY_TRACE;
  if (!path) return undefined;
  const logs = Array.from({ length: Math.min(size, 2) }, () => new SpanLog());
  traceTo(logs[0]);
  return { path, rank, logs: logs.map(({ buffer }) => buffer), isSupervised: isSupervised() };
}

export class MonitorPort {
  readonly setup: MonitorSetup;
  readonly tracing?: Tracing;
  listener?: (event: MonitorEvent) => void;
  private readonly metrics = addressSetting('PANARRAY_METRICS', process.env.PANARRAY_METRICS);
  private readonly dashboard = dashboardSetting(process.env);
  /** Hears that no reader needs a snapshot any more. */
  onDiscarded?: (id: number) => void;
  private readonly port;
  private onListening?: (event: Listening) => void;
  private readonly unguard?: () => void;
  /** In a job of one rank. */
  private thread?: Worker;
  private timer?: NodeJS.Timeout;

  constructor(
    rank: number,
    private readonly size: number,
  ) {
    const { port1, port2 } = new MessageChannel();
    const cancelSeconds = secondsSetting(process.env, 'PANARRAY_CANCEL_TIMEOUT', 300);
    const program = process.env.PANARRAY_PROGRAM ?? (process.argv[1] ? relative('', process.argv[1]) : 'node');
    this.tracing = tracingOf(rank, size);
    this.setup = {
      rank,
      program,
      statusBlock: statusBlock.buffer,
      port: port2,
      statusFolder: statusFolder(),
      cancelSeconds,
      stopSeconds: stopSeconds(process.env),
      tracing: this.tracing,
    };
    this.port = port1.on('message', (event: MonitorEvent) => this.receive(event));
    this.hold(false);
    this.unguard = this.tracing && guardTimeline(this.tracing);
  }

  /** The job has begun. */
  async start(): Promise<void> {
    const { metrics, dashboard, setup } = this;
    statusBlock.enter(undefined, 0);
    if (this.size === 1) this.timer = setTimeout(() => this.startThread(), STATUS_AFTER_MILLISECONDS).unref();
    if (setup.rank > 0) return;
    if (metrics) {
      const port = await this.serve('metrics', metrics, { type: 'metrics', address: metrics });
      if (metrics.port === 0) console.error(`panarray: metrics on http://${formatAddress(metrics.host, port)}/metrics`);
    }
    if (dashboard) {
      const { address, certificates, token } = dashboard;
      const port = await this.serve('dashboard', address, { type: 'dashboard', spec: dashboard });
      const host = ['0.0.0.0', '::'].includes(address.host) ? hostname() : address.host;
      console.error(
        `panarray: dashboard on ${certificates ? 'https' : 'http'}://${formatAddress(host, port)}/${token}/`,
      );
    }
  }

  get hasDashboard(): boolean {
    return this.dashboard !== undefined;
  }

  /** Gives the port. */
  private async serve(option: string, address: Address, order: ListeningOrder): Promise<number> {
    const { port, trouble } = await this.listen(order);
    if (!trouble) return port;
    throw new ArgumentError(
      `The ${option} cannot be served on ${formatAddress(address.host, address.port)} (${trouble}). Free the port, or give --${option} another.`,
    );
  }

  private startThread(): void {
    if (this.size > 1 || this.thread) return;
    const { setup } = this;
    const options = { workerData: setup, transferList: [setup.port], execArgv: [] };
    this.thread = new Worker(packageFile('dist/src/monitor/lone-thread.js'), options);
    // A program that does not need the monitor goes on without it.
    this.thread.on('error', (error) => {
      if (this.listener || this.metrics || this.dashboard || this.onDiscarded) throw error;
    });
    this.thread.unref();
  }

  private receive(event: MonitorEvent): void {
    if (event.type === 'listening') this.onListening?.(event);
    else if (event.type === 'discarded') this.onDiscarded?.(event.id);
    else this.listener?.(event);
  }

  /** The `given` parts' buffers are of no more use here. */
  post(order: MonitorOrder, given: Part[] = []): void {
    this.startThread();
    this.port.postMessage(
      order,
      given.map(({ buffer }) => buffer as ArrayBuffer),
    );
  }

  async listen(order: ListeningOrder): Promise<Listening> {
    this.hold(true);
    this.post(order);
    return new Promise<Listening>((resolve) => (this.onListening = resolve)).finally(() => this.hold(false));
  }

  /** Takes the events that the event loop has yet to deliver. */
  drain(): void {
    for (let next; (next = receiveMessageOnPort(this.port));) this.receive(next.message as MonitorEvent);
  }

  /** Whether the monitor's events keep the process alive. */
  hold(alive: boolean): void {
    this.port[alive ? 'ref' : 'unref']();
  }

  /** After a job that did not end together, this rank still leaves its part of the timeline. */
  async close(isWhole: boolean): Promise<void> {
    if (isWhole) this.unguard?.();
    traceTo(undefined);
    clearTimeout(this.timer);
    this.port.close();
    await this.thread?.terminate();
  }
}
