// A rank's direct connections: opened to the ranks that it often sends to or calls, watched, and closed. They need the addon.
import { setTimeout as sleep } from 'node:timers/promises';
import { useAtomics } from '../../../device/devices.js';
import type { MessageTag } from '../../protocol.js';
import type { RecordListener } from '../../records.js';
import type { Route } from '../../route.js';
import { dialsNatively } from '../links/secure-socket.js';
import type { Purpose } from '../links/sockets.js';
import type { ConnectionGrant, NetConfig, Notice } from '../progress/commands.js';
import { hasStreams, Stream } from '../stream/stream.js';
import { CallServer } from './call-server.js';
import { Connection } from './connection.js';
import type { WindowFinder } from './direct-calls.js';

/** For each purpose. */
const MAX_DIALLED = 48;
/** The lower rank dials first, so that one connection usually serves both ways and TCP's acknowledgements ride along. */
const DIAL_AFTER = { lower: 2, higher: 256, calls: 8 };
/** A handshake costs as much as dozens of messages save. Past the partners of a collective, a pair must first have shown its need. */
const FURTHER_PEERS = { from: 8, dialAfter: 32 };
/** A broken direct connection is reported this late, since the peer's link usually knows more of the cause. */
const BLAME_MILLISECONDS = 1000;
const SILENT_TICKS = 3;

export interface ConnectionsListener {
  message: RecordListener;
  /** The answer to a one-sided call. */
  answer: RecordListener;
  /** Another rank has made a one-sided call. */
  called: () => void;
  findWindow: WindowFinder;
}

export class Connections {
  /** The messages sent and received, for the progress thread's detection of deadlocks. */
  readonly counts = new Int32Array(new SharedArrayBuffer(8));
  /** Tells the progress thread when this one last polled for calls, so that it need not wake for them. */
  readonly attended = new Float64Array(new SharedArrayBuffer(8));
  private readonly all = new Set<Connection>();
  private readonly byPeer = { messages: [] as Connection[][], calls: [] as Connection[][] };
  private readonly routes: (Route | undefined)[] = [];
  /** How often each peer would have been served by one. Infinity, once that has been acted on. */
  private readonly wanted = { messages: [] as number[], calls: [] as number[] };
  private readonly dialled = { messages: 0, calls: 0 };
  private readonly servers = new Map<CallServer, Stream>();
  /** The one that was last called, which is worth polling. */
  private busiest?: CallServer;
  private timer?: NodeJS.Timeout;
  private closed = false;

  constructor(
    private readonly config: NetConfig,
    private readonly post: (notice: Notice) => void,
    private readonly listener: ConnectionsListener,
  ) {}

  adopt(grant: ConnectionGrant): void {
    if (grant.calls) return this.serve(grant);
    const { id, peer } = grant;
    const isForCalls = grant.purpose === 'calls';
    const byPeer = isForCalls ? this.byPeer.calls : this.byPeer.messages;
    const connection = new Connection(
      grant,
      {
        record: isForCalls ? this.listener.answer : this.listener.message,
        backlog: () => this.post({ type: 'flushConnection', connection: id }),
        closed: (_, trouble) => {
          this.all.delete(connection);
          byPeer[peer] = byPeer[peer].filter((other) => other !== connection);
          this.post({ type: 'dropConnection', connection: id });
          if (trouble)
            setTimeout(
              () => this.closed || this.post({ type: 'abort', peer, what: trouble }),
              BLAME_MILLISECONDS,
            ).unref();
        },
      },
      this.counts,
    );
    this.all.add(connection);
    (byPeer[peer] ??= []).push(connection);
    this.openRoute(peer);
    if (this.closed) connection.close();
    else this.timer ??= setInterval(() => this.tick(), 1000 * this.config.heartbeatSeconds).unref();
  }

  private serve(grant: ConnectionGrant): void {
    const stream = new Stream(grant.stream, false);
    if (this.closed) return stream.close();
    useAtomics(true);
    const server = new CallServer(grant, stream, this.listener.findWindow, {
      backlog: () => this.post({ type: 'flushConnection', connection: grant.id }),
      closed: (trouble) => {
        stream.close();
        this.servers.delete(server);
        if (this.busiest === server) this.busiest = undefined;
        if (trouble) this.post({ type: 'abort', peer: grant.peer, what: trouble });
      },
    });
    this.servers.set(server, stream);
    stream.listener = {
      readable: () => {
        if (!server.poll()) return;
        this.busiest = server;
        this.listener.called();
      },
    };
    stream.watchReading(true);
  }

  get isCalled(): boolean {
    return this.busiest !== undefined;
  }

  /** Whether it answered one. */
  answerCalls(): boolean {
    if (!this.busiest) return false;
    this.attended[0] = process.uptime();
    return this.busiest.poll();
  }

  private tick(): void {
    for (const connection of this.all) {
      if (++connection.silentTicks > SILENT_TICKS) connection.close('has gone silent on one of its connections');
    }
  }

  reaches(peer: number): boolean {
    return this.byPeer.messages[peer]?.length > 0;
  }

  /** The connection for messages, if there is just one. */
  routeOwner(peer: number): Connection | undefined {
    const connections = this.byPeer.messages[peer];
    return connections?.length === 1 ? connections[0] : undefined;
  }

  openRoute(peer: number, route = this.routes[peer]): void {
    this.routes[peer] = route;
    for (const connection of this.byPeer.messages[peer] ?? []) connection.lendTo(undefined);
    this.routeOwner(peer)?.lendTo(route);
  }

  trySend(peer: number, number: number, tag: MessageTag, bytes: Uint8Array, more: boolean): boolean {
    if (!this.reaches(peer)) this.want(peer, 'messages', DIAL_AFTER[this.config.rank < peer ? 'lower' : 'higher']);
    for (const connection of this.byPeer.messages[peer] ?? [])
      if (connection.established) return connection.trySend(number, tag, bytes, more);
    return false;
  }

  forCalls(peer: number): Connection | undefined {
    const connection = this.byPeer.calls[peer]?.[0];
    if (!connection && peer !== this.config.rank) this.want(peer, 'calls', DIAL_AFTER.calls);
    return connection;
  }

  private want(peer: number, purpose: Exclude<Purpose, 'link'>, enough: number): void {
    const { tls } = this.config;
    const wanted = this.wanted[purpose];
    wanted[peer] = (wanted[peer] ?? 0) + 1;
    const due = this.dialled[purpose] < FURTHER_PEERS.from ? enough : Math.max(enough, FURTHER_PEERS.dialAfter);
    if (wanted[peer] < due || wanted[peer] === Infinity) return;
    wanted[peer] = Infinity;
    if (!hasStreams() || (typeof tls === 'object' && !dialsNatively(tls))) return;
    if (this.dialled[purpose]++ < MAX_DIALLED) this.post({ type: 'openConnection', peer, purpose });
  }

  pollPeer(peer: number): void {
    for (const connection of this.byPeer.messages[peer]) connection.poll();
  }

  /** Resolves once every peer has read all that was sent to it. Closing sooner could reset the connection and lose it. */
  async close(orderly: boolean): Promise<void> {
    this.closed = true;
    clearInterval(this.timer);
    const deadline = performance.now() + 1000 * this.config.heartbeatSeconds;
    while (orderly && [...this.all].some(({ established }) => established) && performance.now() < deadline) {
      for (const connection of this.all) connection.part();
      await sleep(1);
    }
    for (const connection of this.all) connection.close();
    for (const stream of this.servers.values()) stream.close();
    this.busiest = undefined;
  }
}
