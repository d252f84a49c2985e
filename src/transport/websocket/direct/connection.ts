// A direct connection: a further authenticated WebSocket to a rank, which the calling thread writes and reads itself.
import { OUTCOME, SEND_FLAG } from '../../../abi/streams.js';
import { messageOf } from '../../../support/errors.js';
import type { MessageTag } from '../../protocol.js';
import type { RecordListener } from '../../records.js';
import type { Route } from '../../route.js';
import { FrameReader } from '../links/frames.js';
import type { ConnectionGrant } from '../progress/commands.js';
import { errorFor, Stream } from '../stream/stream.js';
import { BYE, MAX_CONNECTION_FRAME_BYTES, PING, readRecords, sendMark, sendRecord } from './record-line.js';

export interface ConnectionEvents {
  record: RecordListener;
  /** The socket was full. The progress thread is to write the rest, since user code may now compute. */
  backlog: (connection: Connection) => void;
  /** `trouble` says what the peer did, unless the direct connection ended as it should. */
  closed: (connection: Connection, trouble?: string) => void;
}

export class Connection {
  /** Heartbeat ticks since any byte arrived. */
  silentTicks = 0;
  /** Until the dialler has spoken, it may still be reading the handshake. */
  established = false;
  private readonly stream: Stream;
  private readonly reader: FrameReader;
  private route?: Route;
  private isLent = false;
  private parting = false;
  private open = true;

  /** `counts` has the messages sent and received. */
  constructor(
    readonly grant: ConnectionGrant,
    private readonly events: ConnectionEvents,
    private readonly counts: Int32Array,
  ) {
    const { peer, dialled } = grant;
    this.stream = new Stream(grant.stream, false);
    this.reader = new FrameReader(
      !dialled,
      {
        record: (space, at) => {
          if (space.markAt(at)) return this.marked(space.markAt(at));
          counts[1]++;
          space.read(at, peer, events.record);
        },
      },
      undefined,
      MAX_CONNECTION_FRAME_BYTES,
    );
    this.stream.listener = { readable: () => this.poll() };
    this.stream.watchReading(true);
    if (dialled) this.marked(PING);
    if (dialled) this.sent(sendMark(this.stream, true, PING));
    // OpenSSL may hold what came with the handshake.
    queueMicrotask(() => this.poll());
  }

  private marked(mark: number): void {
    this.established = true;
    Atomics.store(this.grant.established, 0, 1);
    if (mark !== BYE) return;
    this.parting = true;
    this.close();
  }

  /** Delivers what has arrived, after any bytes that were read `earlier`. */
  poll(earlier?: Uint8Array): void {
    try {
      if (earlier) this.reader.feed(earlier);
      const bytes = this.open ? readRecords(this.stream, this.reader) : 0;
      if (bytes > 0 || earlier) this.silentTicks = 0;
      if (bytes < 0) this.lose();
    } catch (error) {
      this.lose(error);
    }
    this.updateRoute();
  }

  private lose(error?: unknown): void {
    this.close(error ? `broke the protocol with ${messageOf(error)}` : 'lost its connection');
  }

  private sent(unsent: number): boolean {
    if (unsent > 0) this.events.backlog(this);
    return unsent >= 0;
  }

  /** Declines a long message, and any while earlier bytes wait. With `more`, the socket waits for the next. */
  trySend(number: number, tag: MessageTag, payload: Uint8Array, more: boolean): boolean {
    const mode = SEND_FLAG.onlyIfIdle | (more ? SEND_FLAG.moreFollows : 0);
    if (this.parting || !this.sent(sendRecord(this.stream, this.grant.dialled, number, tag, payload, mode)))
      return false;
    this.counts[0]++;
    return true;
  }

  /** Lets native code use the connection whenever it is between frames. */
  lendTo(route: Route | undefined): void {
    this.route?.useStream(0, false, this.counts);
    this.route = route;
    this.isLent = false;
    this.updateRoute();
  }

  private updateRoute(): void {
    const isUsable = this.open && this.established && !this.parting && this.reader.filled === 0;
    if (isUsable !== this.isLent)
      this.route?.useStream(isUsable ? this.stream.address : 0, this.grant.dialled, this.counts);
    this.isLent = isUsable;
  }

  /** Takes what the route read and did not expect. */
  takeOther(other: Uint8Array | number): void {
    if (typeof other !== 'number') this.poll(other);
    else if (other < 0) this.lose(errorFor(other));
  }

  noteBacklog(): void {
    this.events.backlog(this);
  }

  /** Asks the peer to close the direct connection once it has read all before, unless earlier bytes still wait. */
  part(): void {
    if (this.parting || !this.established) return;
    const unsent = sendMark(this.stream, this.grant.dialled, BYE);
    this.parting = unsent !== OUTCOME.declined;
    this.sent(unsent);
    this.updateRoute();
  }

  close(trouble?: string): void {
    if (!this.open) return;
    this.open = false;
    this.updateRoute();
    this.stream.close();
    this.events.closed(this, this.established && !this.parting ? trouble : undefined);
  }
}
