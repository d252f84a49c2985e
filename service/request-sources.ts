// Where rank 0's requests come from: the application that launched the ranks, or the clients of a server.
import { Socket } from 'node:net';
import { hostname } from 'node:os';
import type { MonitorEvent, MonitorPort } from '../src/comm/monitor-port.js';
import { CALLS_FD, CONTROL_FD, envelopeParser, writeEnvelope } from '../src/transport/channel.js';
import { sendable } from '../src/support/errors.js';
import {
  checkRequest,
  ownRequest,
  plainPayload,
  type Reply,
  replyOf,
  type Request,
  type RequestHead,
} from './requests.js';

export abstract class RequestSource {
  private readonly waiting: Request[] = [];
  private wake?: () => void;

  protected add(request: Request): void {
    this.waiting.push(request);
    this.wake?.();
  }

  /** While a call runs, the source must not hide that this rank has nothing to do but wait. */
  protected abstract hold(alive: boolean): void;

  abstract reply(request: Request, reply: Reply): Promise<void> | void;

  async next(): Promise<Request> {
    this.hold(true);
    if (this.waiting.length === 0) await new Promise<void>((resolve) => (this.wake = resolve));
    this.hold(false);
    return this.waiting.shift() as Request;
  }
}

export class ApplicationSource extends RequestSource {
  private readonly line = new Socket({ fd: CALLS_FD });

  constructor(monitor: MonitorPort) {
    super();
    monitor.post({ type: 'control', fd: CONTROL_FD });
    this.line
      .on(
        'data',
        envelopeParser<RequestHead>((request) => this.add(request)),
      )
      .on('error', () => {})
      .on('close', () => this.add(ownRequest({ type: 'close' })));
  }

  protected hold(alive: boolean): void {
    this.line[alive ? 'ref' : 'unref']();
  }

  reply(_: Request, reply: Reply): Promise<void> {
    return writeEnvelope(reply, (bytes) => new Promise((resolve) => this.line.ref().write(bytes, () => resolve())));
  }
}

export class ClientsSource extends RequestSource {
  /** The ids of each client's handles. */
  private readonly handles = new Map<string, Set<string>>();

  constructor(
    private readonly monitor: MonitorPort,
    private readonly size: number,
  ) {
    super();
  }

  protected hold(alive: boolean): void {
    this.monitor.hold(alive);
  }

  hear(event: MonitorEvent): void {
    if (event.type === 'left') return this.left(event.client);
    if (event.type !== 'request') return;
    const { client, number, envelope } = event;
    if (!this.handles.has(client)) this.handles.set(client, new Set());
    try {
      const { head, parts } = checkRequest(envelope, this.handles.get(client) as Set<string>, this.size);
      this.add({ head: { ...head, number, client }, parts });
    } catch (error) {
      this.monitor.post({
        type: 'reply',
        envelope: replyOf(plainPayload({ error: sendable(error), rank: 0, host: hostname() }), true),
      });
    }
  }

  private left(client: string): void {
    this.forget([...(this.handles.get(client) ?? [])]);
    this.handles.delete(client);
  }

  private forget(ids: string[]): void {
    if (ids.length > 0) this.add(ownRequest({ type: 'forget' }, ids));
  }

  reply({ head: { client } }: Request, reply: Reply): void {
    if (!client) return;
    const own = this.handles.get(client);
    const ids = reply.head.label.references.map(({ id }) => id);
    if (own) for (const id of ids) own.add(id);
    else this.forget(ids);
    this.monitor.post({ type: 'reply', envelope: reply }, reply.parts);
  }
}
