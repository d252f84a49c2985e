// Where clients connect. It runs beside the main thread, so it admits them and hears them while a call computes. Rank 0's takes
// their requests in turn. Every rank's carries its share of the data of their handles.
import { randomUUID } from 'node:crypto';
import type { Socket } from 'node:net';
import { checkFree } from '../memory/pressure.js';
import { askForHugePages } from '../memory/segment.js';
import { type Envelope, type Part, partOf } from '../transport/envelopes.js';
import { sendable } from '../support/errors.js';
import type { JobStatus } from './status.js';
import { ProtocolError } from '../transport/protocol.js';
import { RefusalLog, listen } from '../transport/links.js';
import { ClientLink, identityOf } from './client-link.js';
import type { ClientHead, RankEndpoint, ListenerSpec, MonitorEvent, ServerHead } from './messages.js';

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
}

export interface ListenerHost {
  size: number;
  post: (event: MonitorEvent, parts?: Part[]) => void;
  status: () => Promise<JobStatus>;
  cancel: (call: number) => void;
}

export class ClientListener {
  /** Set on rank 0 once clients may call. */
  private endpoints?: RankEndpoint[];
  private readonly clients = new Set<Client>();
  private readonly dataLines = new Map<string, Client>();
  /** In the order of their arrival. Each client has one request at a time, so that is a fair order. */
  private readonly waiting = new Map<Client, Envelope>();
  private running?: Client;
  private calls = 0;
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
        this.waiting.set(client, { head: (head as { request: unknown }).request, parts });
        return this.startNext();
      case 'calls cancel':
        if (this.running === client) this.host.cancel(this.calls);
        if (this.waiting.delete(client)) this.send(client, { type: 'reply' });
        return;
      case 'calls status':
        this.owe(client, 'status');
        return void this.host.status().then((status) => this.send(client, { type: 'status', status }));
    }
    throw new ProtocolError('a message out of its turn');
  }

  private startNext(): void {
    const [next] = this.waiting;
    if (this.running || !next) return;
    const [client, envelope] = next;
    this.waiting.delete(client);
    this.running = client;
    // A client that computes is silent too, but its host still acknowledges. One that is slow to read a reply must stay.
    client.line.link.giveUpAfter(this.patienceSeconds);
    this.host.post({ type: 'request', client: client.name, number: ++this.calls, envelope }, envelope.parts);
  }

  reply({ head, parts }: Envelope): void {
    this.running?.line.link.giveUpAfter(0);
    if (this.running) this.send(this.running, { type: 'reply', reply: head }, parts);
    this.running = undefined;
    this.startNext();
  }

  download(name: string, part: Part): void {
    const client = this.dataLines.get(name);
    if (client?.owed.has('download')) return (client.line.link.destroy(), this.part(client));
    client?.owed.add('download');
    if (client) this.send(client, { type: 'download' }, [part]);
  }

  /** Tells the clients why the job has ended. */
  fail(error: Error): void {
    for (const client of this.clients) this.send(client, { type: 'failed', error: sendable(error) });
  }

  private part(client: Client): void {
    if (!this.clients.delete(client)) return;
    this.waiting.delete(client);
    if (this.running === client) this.host.cancel(this.calls);
    if (client.role === 'calls') this.host.post({ type: 'left', client: client.name });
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
