// Where clients connect. It runs beside the main thread, so it admits them and hears them while a call computes. Rank 0's takes
// their requests in turn. Every rank's carries its share of the data of their handles.
import { randomUUID } from 'node:crypto';
import type { Socket } from 'node:net';
import { checkFree } from '../../memory/pressure.js';
import { askForHugePages } from '../../memory/segment.js';
import { sendable } from '../../support/errors.js';
import { type Envelope, type Part, partOf } from '../../transport/envelopes.js';
import { listen, RefusalLog } from '../../transport/links.js';
import { ProtocolError } from '../../transport/protocol.js';
import type { ClientHead, ListenerSpec, MonitorEvent, QueryHead, RankEndpoint, ServerHead } from '../messages.js';
import type { CallQueue, Turn } from './call-queue.js';
import { ClientLink, identityOf } from './link.js';
import { ClientQueries, type Subjects } from './queries.js';

/** A client has one or two. */
const MAX_LINKS = 2048;
/** Pings show a client that the server lives, and let TCP find a host that has vanished. */
const PING_MILLISECONDS = 2000;

interface Client {
  name: string;
  line: ClientLink<ClientHead>;
  role?: 'calls' | 'data';
  /** What it has asked for and has not yet taken in full. It may ask for one of each at a time. */
  owed: Set<ServerHead['type']>;
  /** Its call, until that has ended. */
  turn?: Turn;
  queries?: ClientQueries;
  /** Says that its download is no longer needed. */
  endDownload?: () => void;
}

export interface ListenerHost {
  size: number;
  post: (event: MonitorEvent, parts?: Part[]) => void;
  queue: CallQueue;
  subjects: Subjects;
}

export class ClientListener {
  /** Set on rank 0 once clients may call. */
  private endpoints?: RankEndpoint[];
  private readonly clients = new Set<Client>();
  private readonly dataLines = new Map<string, Client>();
  private patienceSeconds = 0;

  constructor(private readonly host: ListenerHost) {}

  /** Gives the port. */
  listen({ listen: where, tls, secret, patienceSeconds }: ListenerSpec, isFirst: boolean): Promise<number> {
    this.patienceSeconds = patienceSeconds;
    const refusals = new RefusalLog(isFirst);
    const authenticator = {
      identity: () => (this.clients.size < MAX_LINKS ? identityOf('server', secret) : undefined),
      claim: () => {},
      refused: (reason: string) => refusals.add(reason),
    };
    setInterval(() => this.clients.forEach(({ line }) => line.link.beat()), PING_MILLISECONDS);
    return listen(authenticator, where, tls, (_, socket) => this.admit(socket));
  }

  get applications(): number {
    return [...this.clients].filter(({ role }) => role === 'calls').length;
  }

  open(endpoints: RankEndpoint[]): void {
    this.endpoints = endpoints;
    for (const client of this.clients) if (client.role === 'calls') this.welcome(client);
  }

  private admit(socket: Socket): void {
    const client: Client = {
      name: randomUUID(),
      owed: new Set(),
      line: new ClientLink(socket, false, {
        envelope: (envelope) => this.hear(client, envelope),
        allocate: (sizes, head) => (head.type === 'upload' && sizes.length === 1 ? onHugePages(sizes[0]) : undefined),
        closed: () => this.part(client),
      }),
    };
    this.clients.add(client);
  }

  private send(client: Client, head: ServerHead, parts: Part[] = []): void {
    client.line.send({ head, parts }, () => client.owed.delete(head.type));
  }

  private owe(client: Client, type: ServerHead['type']): void {
    if (client.owed.has(type)) throw new ProtocolError(`a second request for a ${type}`);
    client.owed.add(type);
  }

  private welcome(client: Client): void {
    if (this.endpoints)
      this.send(client, { type: 'welcome', client: client.name, size: this.host.size, endpoints: this.endpoints });
  }

  /** What it throws ends the client's link. */
  private hear(client: Client, { head, parts }: Envelope<ClientHead>): void {
    switch (`${client.role ?? 'new'} ${head.type}`) {
      case 'new hello':
        client.role = 'calls';
        client.queries = new ClientQueries(
          client.name,
          this.host.subjects,
          (answer) => new Promise((resolve) => client.line.send(answer, resolve)),
        );
        return this.welcome(client);
      case 'new data':
        Object.assign(client, { role: 'data', name: String((head as { client: unknown }).client) });
        this.dataLines.set(client.name, client);
        return this.send(client, { type: 'ready' });
      case 'data upload':
        this.owe(client, 'ready');
        this.host.post({ type: 'upload', client: client.name, part: parts[0] }, parts);
        return this.send(client, { type: 'ready' });
      case 'calls request':
        if (!this.endpoints) break;
        this.owe(client, 'reply');
        return this.enqueue(client, { head: (head as { request: unknown }).request, parts });
      case 'calls cancel':
        return client.turn && this.host.queue.cancel(client.turn, true);
      case 'calls query':
        if (!this.endpoints) break;
        return client.queries?.hear(head as QueryHead, parts);
    }
    throw new ProtocolError('a message out of its turn');
  }

  private enqueue(client: Client, request: Envelope): void {
    const { link } = client.line;
    client.turn = {
      client: client.name,
      request,
      // A client that computes is silent too, but its host still acknowledges. One that is slow to read a reply must stay.
      onStart: () => link.giveUpAfter(this.patienceSeconds),
      onEnd: (reply) => {
        client.turn = undefined;
        link.giveUpAfter(0);
        this.send(client, { type: 'reply', reply: reply?.head }, reply?.parts);
      },
    };
    this.host.queue.add(client.turn);
  }

  /** `done` runs once the part is no longer needed. */
  download(name: string, part: Part, done: () => void): void {
    const client = this.dataLines.get(name);
    if (client?.endDownload) {
      client.line.link.destroy();
      this.part(client);
    }
    if (!client || !this.clients.has(client)) return done();
    client.endDownload = () => {
      client.endDownload = undefined;
      done();
    };
    client.line.send({ head: { type: 'download' }, parts: [part] }, () => client.endDownload?.());
  }

  /** Tells the clients why the ranks take no more calls, and welcomes no others. */
  fail(error: Error): void {
    this.endpoints = undefined;
    for (const client of this.clients) this.send(client, { type: 'failed', error: sendable(error) });
  }

  private part(client: Client): void {
    if (!this.clients.delete(client)) return;
    client.endDownload?.();
    client.queries?.close();
    // Merely going away must not let a client end the server.
    if (client.turn) this.host.queue.cancel(client.turn, false);
    if (client.role === 'calls') this.host.queue.leave(client.name);
    if (this.dataLines.get(client.name) !== client) return;
    this.dataLines.delete(client.name);
    this.host.post({ type: 'upload', client: client.name });
  }
}

function onHugePages(bytes: number): Part[] {
  checkFree('An upload', bytes);
  const part = partOf(new ArrayBuffer(bytes));
  askForHugePages(part);
  return [part];
}
