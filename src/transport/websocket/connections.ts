// A rank's direct connections: opened to the ranks that it often sends to, watched, and closed. They need the addon, and no certificates.
import { setTimeout as sleep } from 'node:timers/promises';
import { addon } from '../../support/addon.js';
import type { MessageTag, RecordListener } from '../records.js';
import type { ConnectionGrant, NetConfig, Notice } from './commands.js';
import { Connection, type ConnectionEvents } from './connection.js';

/** Each takes two descriptors at either end. */
const MAX_DIALLED = 24;
/** The lower rank dials first, so that one connection usually serves both ways and TCP's acknowledgements ride along. */
const DIAL_AFTER_MESSAGES = { lower: 16, higher: 256 };
/** A broken direct connection is reported this late, since the peer's link usually knows more of the cause. */
const BLAME_MILLISECONDS = 1000;
const SILENT_TICKS = 3;

export class Connections {
  /** The messages sent and received, for the progress thread's detection of deadlocks. */
  readonly counts = new Int32Array(new SharedArrayBuffer(8));
  private readonly all = new Set<Connection>();
  private readonly byPeer: Connection[][] = [];
  private readonly declined: number[] = [];
  private readonly events: ConnectionEvents;
  private dialled = 0;
  private timer?: NodeJS.Timeout;
  private closed = false;

  constructor(
    private readonly config: NetConfig,
    private readonly post: (notice: Notice) => void,
    onRecord: RecordListener,
  ) {
    this.events = {
      record: (peer, number, tag, payload) => {
        this.counts[1]++;
        onRecord(peer, number, tag, payload);
      },
      finish: ({ grant: { id } }, bytes) => post({ type: 'finishConnection', connection: id, bytes }),
      closed: (connection, trouble) => {
        const { id, peer } = connection.grant;
        this.all.delete(connection);
        this.byPeer[peer] = this.byPeer[peer].filter((other) => other !== connection);
        post({ type: 'dropConnection', connection: id });
        if (trouble) setTimeout(() => post({ type: 'abort', peer, what: trouble }), BLAME_MILLISECONDS).unref();
      },
    };
  }

  adopt(grant: ConnectionGrant): void {
    const connection = new Connection(grant, this.events);
    this.all.add(connection);
    (this.byPeer[grant.peer] ??= []).push(connection);
    if (this.closed) connection.close();
    else this.timer ??= setInterval(() => this.tick(), 1000 * this.config.heartbeatSeconds).unref();
  }

  private tick(): void {
    for (const connection of this.all) {
      if (++connection.silentTicks > SILENT_TICKS) connection.close('has gone silent on one of its connections');
    }
  }

  reaches(peer: number): boolean {
    return this.byPeer[peer]?.length > 0;
  }

  trySend(peer: number, number: number, tag: MessageTag, bytes: Uint8Array, more: boolean): boolean {
    if (!this.reaches(peer)) return (this.considerDialling(peer), false);
    for (const connection of this.byPeer[peer]) {
      if (!connection.established) continue;
      if (!connection.trySend(number, tag, bytes, more)) return false;
      this.counts[0]++;
      return true;
    }
    return false;
  }

  private considerDialling(peer: number): void {
    const { rank, tls } = this.config;
    this.declined[peer] = (this.declined[peer] ?? 0) + 1;
    if (this.declined[peer] !== DIAL_AFTER_MESSAGES[rank < peer ? 'lower' : 'higher']) return;
    if (addon() && typeof tls !== 'object' && this.dialled++ < MAX_DIALLED) this.post({ type: 'openConnection', peer });
  }

  pollPeer(peer: number): void {
    for (const connection of this.byPeer[peer]) connection.poll();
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
  }
}
