// The links of one rank: opened on first use, watched by heartbeats, and the first to know of a fault.
import type { Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf, withAdvice } from '../../../support/errors.js';
import {
  ProtocolError,
  type Fault,
  type Fields,
  type Handlers,
  type Header,
  type RankAddress,
} from '../../protocol.js';
import type { Peers } from '../../services/peers.js';
import { formatAddress, routesTo } from '../../addresses.js';
import { isCutOff, witnessesFor } from './blame.js';
import type { NetConfig } from '../progress/commands.js';
import { DialQueue } from './dial-queue.js';
import type { ReceiveBuffer } from '../links/frames.js';
import { HandshakeError, type Identity } from '../links/handshake.js';
import { Link, NO_PAYLOAD, type LinkEvents } from '../links/link.js';
import { dial, type Purpose } from '../links/sockets.js';
import type { Payload } from '../links/carrier.js';
import { piecesOf } from '../../runs.js';

/** A link is dead after this many heartbeats of silence. Counting them lets a whole job be suspended and resumed. */
export const HEARTBEAT_TICKS = 6;
/** From this many on, a rank asks others whether it can still be heard. */
const SUSPECT_TICKS = 3;
const NEXT_ADDRESS_MILLISECONDS = 250;
const UNCOUNTED = new Set(['ping', 'poll', 'status', 'question', 'answer']);

type PeerAddress = Pick<RankAddress, 'rank' | 'host' | 'network' | 'addresses' | 'port'>;
type Frame = [header: Header, payload: Payload, written?: () => void];

export class Mesh implements Peers {
  readonly directory: RankAddress[] = [];
  /** Frames that can make a rank go on, for the detection of deadlocks. */
  readonly counts = { sent: 0, received: 0 };
  identity?: Identity;
  /** Says where a frame's data belongs, if it can be read straight there. */
  findReceiveBuffer?: (peer: number, fields: Fields['data'], payloadBytes: number) => ReceiveBuffer | undefined;
  private readonly handlers: Handlers = {};
  private readonly links = new Set<Link>();
  /** Two ranks that dial each other at once get two links. Each sends on one only, which keeps its frames in order. */
  private readonly outgoing = new Map<number, Link>();
  /** Second links, for large transfers within a host. An entry without a link is being dialled, or could not be. */
  private readonly pipes = new Map<number, Link | undefined>();
  private readonly queued = new Map<number, Frame[]>();
  private readonly departed = new Set<number>();
  /** The process that has each rank. */
  private readonly processes = new Map<number, string>();
  private readonly dials: DialQueue;
  /** The address at which each network was last reached. */
  private readonly proven = new Map<string, string>();
  private failed = false;
  private closed?: () => void;

  constructor(
    readonly config: NetConfig,
    private readonly onFault: (fault: Fault) => void,
  ) {
    const tickMilliseconds = (1000 * config.heartbeatSeconds) / HEARTBEAT_TICKS;
    setInterval(() => this.beat(), tickMilliseconds);
    this.dials = new DialQueue(tickMilliseconds);
    this.handle({
      ping: () => {},
      abort: (_, [fault]) => this.fail(fault),
      bye: (peer) => this.part(peer),
    });
  }

  handle(handlers: Handlers): void {
    Object.assign(this.handlers, handlers);
  }

  send(peer: number, header: Header, payload: Payload = NO_PAYLOAD, written?: () => void): void {
    if (this.failed || this.departed.has(peer)) return;
    if (!UNCOUNTED.has(header[0])) this.counts.sent++;
    if (peer === this.config.rank) {
      const bytes = new Uint8Array('spans' in payload ? Buffer.concat(piecesOf(payload)) : payload);
      return void setImmediate(() => {
        this.dispatch(peer, header, bytes);
        written?.();
      });
    }
    const link = this.outgoing.get(peer);
    if (link) return link.send(header, payload, written);
    if (!this.queued.has(peer)) {
      this.queued.set(peer, []);
      void this.dials.inTurn('urgent', () => this.open(peer));
    }
    this.queued.get(peer)?.push([header, payload, written]);
  }

  /** Like `send`, for frames that need no order. A Unix socket carries them for a third of TCP's processor time. */
  sendUnordered(peer: number, ...frame: Frame): void {
    const pipe = this.pipes.get(peer);
    if (pipe && !this.failed && !this.departed.has(peer)) return void (this.counts.sent++, pipe.send(...frame));
    this.send(peer, ...frame);
    if (this.pipes.has(peer) || !this.sharesPipes(peer)) return;
    this.pipes.set(peer, undefined);
    this.dials
      .inTurn('other', () => this.dialPipe(peer, 'link'))
      .then(
        (socket) => this.adopt(new Link(peer, socket, true, this.events, true)),
        () => {},
      );
  }

  private sharesPipes(peer: number): boolean {
    const listing = this.directory[peer];
    const own = this.directory[this.config.rank];
    return listing !== own && !!listing?.pipe && !!own.pipe && listing.network === own.network;
  }

  private dialPipe(peer: number, purpose: Purpose): Promise<Socket> {
    const listing = this.directory[peer];
    const destination = { ...listing, address: 'localhost', through: listing.pipe, purpose };
    return dial(this.identity as Identity, destination, 'off', new AbortController().signal);
  }

  private adopt(link: Link): Link {
    link.send(['ping']);
    this.establish(link);
    return link;
  }

  private dispatch(peer: number, [kind, ...fields]: Header, payload: Uint8Array): void {
    if (!UNCOUNTED.has(kind)) this.counts.received++;
    const handler = this.handlers[kind] as ((peer: number, fields: unknown, payload: Uint8Array) => void) | undefined;
    if (!handler) throw new ProtocolError(`an unexpected '${kind}'`);
    if (!this.failed) handler(peer, fields, payload);
  }

  private readonly events: LinkEvents = {
    frame: (link, header, payload) => {
      // A dialler that tried several addresses keeps one connection, and speaks first on that one.
      if (!this.links.has(link)) this.establish(link);
      this.dispatch(link.peer, header, payload);
    },
    divert: (link, [kind, ...fields], payloadBytes) => {
      if (kind !== 'data' || this.failed || !this.links.has(link)) return undefined;
      return this.findReceiveBuffer?.(link.peer, fields as Fields['data'], payloadBytes);
    },
    closed: (link, error) => {
      const established = this.links.delete(link);
      if (error) this.blame(link.peer, `broke the protocol with ${messageOf(error)}`);
      else if (established && !this.departed.has(link.peer))
        this.blame(link.peer, 'exited, was killed or lost its connection before the job ended');
      link.end();
      if (this.links.size === 0) this.closed?.();
    },
  };

  private establish(link: Link): void {
    this.links.add(link);
    if (this.closed || this.departed.has(link.peer)) return this.part(link.peer);
    if (link.isPipe) return void this.pipes.set(link.peer, this.pipes.get(link.peer) ?? link);
    if (this.outgoing.has(link.peer)) return;
    this.outgoing.set(link.peer, link);
    for (const frame of this.queued.get(link.peer) ?? []) link.send(...frame);
    this.queued.delete(link.peer);
  }

  /** A rank stays with its first process for as long as that is linked. */
  claim(peer: number, process: string): void {
    if ((this.processes.get(peer) ?? process) !== process && this.outgoing.has(peer))
      throw new HandshakeError(`rank ${peer} is already running. Give each process its own rank`);
    this.processes.set(peer, process);
  }

  accept(peer: number, socket: Socket, isPipe = false): void {
    new Link(peer, socket, false, this.events, isPipe);
  }

  async connect(listing: PeerAddress, signal?: AbortSignal): Promise<Link> {
    return this.adopt(new Link(listing.rank, await this.reach(listing, 'link', signal), true, this.events));
  }

  dialConnection(peer: number, purpose: Purpose): Promise<Socket> {
    return this.dials.inTurn('other', () =>
      this.sharesPipes(peer) ? this.dialPipe(peer, purpose) : this.reach(this.directory[peer], purpose),
    );
  }

  /** A busy peer answers late at any address, so one that has worked is not raced against the others. */
  private routesTo(listing: PeerAddress): string[] {
    const routes = routesTo(listing, this.directory[this.config.rank].network);
    const proven = this.proven.get(listing.network);
    return proven && routes.includes(proven) ? [proven] : routes;
  }

  /** One attempt at all of a rank's addresses, a little apart. Rejects with what went wrong at each. */
  private async reach(listing: PeerAddress, purpose: Purpose, signal?: AbortSignal): Promise<Socket> {
    const race = new AbortController();
    const abandon = (): void => race.abort();
    signal?.addEventListener('abort', abandon);
    const attempts = this.routesTo(listing).map(async (address, i) => {
      if (i > 0) await sleep(i * NEXT_ADDRESS_MILLISECONDS, undefined, race);
      return dial(this.identity as Identity, { ...listing, address, purpose }, this.config.tls, race.signal).then(
        (socket) => (this.proven.set(listing.network, address), socket),
        (error: NodeJS.ErrnoException) => {
          throw new HandshakeError(
            `${formatAddress(address, listing.port)}: ${error.code ?? error.message}`,
            error instanceof HandshakeError ? error.lasting : error.code === 'EMFILE',
          );
        },
      );
    });
    try {
      const socket = await Promise.any(attempts);
      for (const attempt of attempts)
        attempt.then(
          (other) => other === socket || other.destroy(),
          () => {},
        );
      return socket;
    } catch (error) {
      this.proven.delete(listing.network);
      const errors = (error as AggregateError).errors.filter((one) => one instanceof HandshakeError);
      throw new HandshakeError(
        errors.map(messageOf).join('; ') || 'it has no address',
        errors.length > 0 && errors.every(({ lasting }) => lasting),
      );
    } finally {
      signal?.removeEventListener('abort', abandon);
      abandon();
    }
  }

  /** It has nothing to do if the peer has dialled first. */
  private async open(peer: number): Promise<void> {
    const deadline = AbortSignal.timeout(Math.ceil(1000 * this.config.heartbeatSeconds));
    while (this.queued.has(peer) && !this.closed && !this.failed) {
      try {
        // A rank can be asked for something before it has heard where the others are.
        if (this.directory[peer]) await this.connect(this.directory[peer], deadline);
        else await sleep(5);
      } catch (error) {
        if (this.queued.has(peer) && (deadline.aborted || (error as HandshakeError).lasting)) {
          this.blameUnheard(
            peer,
            `cannot be reached from ${this.name(this.config.rank)} (${messageOf(error)}). Open the port in the firewall, or set PANARRAY_PORTS or PANARRAY_INTERFACE`,
          );
        }
        await sleep(100);
      }
    }
  }

  private beat(): void {
    for (const link of this.links) link.silentTicks++;
    for (const link of this.links) link.beat();
    const suspect = [...this.links].reduce<Link | undefined>(
      (quietest, link) => (quietest && quietest.silentTicks >= link.silentTicks ? quietest : link),
      undefined,
    );
    if (!suspect || suspect.silentTicks < SUSPECT_TICKS) return;
    if (suspect.silentTicks <= HEARTBEAT_TICKS) {
      for (const witness of this.knowsAll ? witnessesFor(this.directory, this.config.rank, suspect.peer) : [])
        this.send(witness, ['ping']);
      return;
    }
    this.blameUnheard(
      suspect.peer,
      `has been silent for ${this.config.heartbeatSeconds} s: it is frozen, or the network to it is cut. PANARRAY_HEARTBEAT_TIMEOUT sets the limit`,
    );
  }

  private get knowsAll(): boolean {
    return this.directory.filter(Boolean).length === this.config.size;
  }

  /** Blames the peer, unless it is this rank that has been cut off. */
  private blameUnheard(peer: number, what: string): void {
    const { rank, heartbeatSeconds } = this.config;
    const heard = [...this.links].filter(({ silentTicks }) => silentTicks <= SUSPECT_TICKS).map((link) => link.peer);
    if (this.knowsAll && heard.length < this.links.size && isCutOff(this.directory, rank, peer, heard))
      this.blame(rank, `has heard from no other host for up to ${heartbeatSeconds} s: its network is cut`);
    else this.blame(peer, what);
  }

  hostOf(rank: number): string {
    return this.directory[rank]?.host ?? 'an unknown host';
  }

  name(rank: number): string {
    return `rank ${rank} on ${this.hostOf(rank)}`;
  }

  blame(rank: number, what: string, kind: Fault['kind'] = 'rank'): void {
    this.fail({
      kind,
      rank,
      host: this.hostOf(rank),
      message: `${this.name(rank)} ${withAdvice(what)}`.slice(0, 4000),
    });
  }

  /** Ends the job. Every rank passes the news on, so it arrives even if rank 0 is the one at fault. */
  fail(fault: Fault): void {
    if (this.failed || this.closed) return;
    this.failed = true;
    for (const link of this.links) link.send(['abort', fault]);
    this.onFault(fault);
  }

  private part(peer: number): void {
    this.departed.add(peer);
    for (const link of this.links) {
      if (link.peer !== peer) continue;
      link.send(['bye']);
      link.end();
    }
  }

  /** Resolves once every peer has read all that was sent to it. Closing sooner could reset the connection and lose it. */
  async close(): Promise<void> {
    const ended = new Promise<void>((resolve) => (this.closed = resolve));
    for (const { peer } of this.links) this.part(peer);
    if (this.links.size) await Promise.race([ended, sleep(1000 * this.config.heartbeatSeconds)]);
  }
}
