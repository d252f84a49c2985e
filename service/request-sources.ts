// Where rank 0's requests come from: the monitor's queue of calls and jobs, and the application that has launched the ranks.
import { Socket } from 'node:net';
import { hostname } from 'node:os';
import type { MonitorPort } from '../src/comm/monitor-port.js';
import { APPLICATION, type MonitorEvent } from '../src/monitor/messages.js';
import { sendable } from '../src/support/errors.js';
import { CALLS_FD, CONTROL_FD, envelopeParser, writeEnvelope } from '../src/transport/channel.js';
import {
  checkRequest,
  ownRequest,
  plainPayload,
  type Reply,
  replyOf,
  type Request,
  summaryOfError,
} from './requests.js';

export class RequestSource {
  private readonly waiting: Request[] = [];
  private wake?: () => void;
  /** The ids of each client's handles, and of those in each job's result. */
  private readonly handles = new Map<string, Set<string>>();
  /** The latter again, since any client may use them. */
  private readonly inResults = new Set<string>();
  private readonly jobs = new Set<string>();

  constructor(
    private readonly monitor: MonitorPort,
    private readonly size: number,
  ) {}

  protected add(request: Request): void {
    this.waiting.push(request);
    this.wake?.();
  }

  /** While a call runs, the source must not hide that this rank has nothing to do but wait. */
  protected hold(alive: boolean): void {
    this.monitor.hold(alive);
  }

  async next(): Promise<Request> {
    this.hold(true);
    if (this.waiting.length === 0) await new Promise<void>((resolve) => (this.wake = resolve));
    this.hold(false);
    return this.waiting.shift() as Request;
  }

  hear(event: MonitorEvent): void {
    if (event.type === 'left') this.left(event.client);
    else if (event.type === 'stop') this.add(ownRequest({ type: 'close' }));
    else if (event.type === 'request') this.admit(event);
  }

  private admit({ client, job, number, envelope }: Extract<MonitorEvent, { type: 'request' }>): void {
    const own = this.handles.get(client) ?? new Set();
    const mayUse = (id: string): boolean => client === APPLICATION || own.has(id) || this.inResults.has(id);
    try {
      const { head, parts } = checkRequest(envelope, own, mayUse, this.size);
      this.handles.set(client, own);
      if (job) this.jobs.add(job);
      if (job) this.handles.set(job, new Set());
      this.add({ head: { ...head, number, client: job ?? client }, parts });
    } catch (error) {
      this.tellMonitor(replyOf(plainPayload({ error: sendable(error), rank: 0, host: hostname() }), true));
    }
  }

  private left(holder: string): void {
    const ids = [...(this.handles.get(holder) ?? [])];
    this.handles.delete(holder);
    this.jobs.delete(holder);
    for (const id of ids) this.inResults.delete(id);
    if (ids.length > 0) this.add(ownRequest({ type: 'forget' }, ids));
  }

  private tellMonitor(reply: Reply): void {
    this.monitor.post({ type: 'reply', envelope: reply, error: summaryOfError(reply) }, reply.parts);
  }

  reply({ head: { client } }: Request, reply: Reply): Promise<void> | void {
    if (!client) return;
    for (const { id } of reply.head.label.references) {
      this.handles.get(client)?.add(id);
      if (this.jobs.has(client)) this.inResults.add(id);
    }
    this.tellMonitor(reply);
  }
}

/** Its calls come on a line of their own, which spares each of them the way through the monitor. */
export class ApplicationSource extends RequestSource {
  private readonly line = new Socket({ fd: CALLS_FD });
  private readonly fromLine = new WeakSet<Request['head']>();

  constructor(monitor: MonitorPort, size: number) {
    super(monitor, size);
    monitor.post({ type: 'control', fd: CONTROL_FD });
    const take = (request: Request): void => {
      this.fromLine.add(request.head);
      this.add(request);
    };
    this.line
      .on('data', envelopeParser(take))
      .on('error', () => {})
      .on('close', () => this.add(ownRequest({ type: 'close' })));
  }

  protected override hold(alive: boolean): void {
    this.line[alive ? 'ref' : 'unref']();
  }

  override reply(request: Request, reply: Reply): Promise<void> | void {
    if (!this.fromLine.has(request.head)) return super.reply(request, reply);
    return writeEnvelope(reply, (bytes) => new Promise((resolve) => this.line.ref().write(bytes, () => resolve())));
  }
}
