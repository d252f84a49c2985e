// A stream of stream.c, as one thread sees it. Several threads may each have their own view of one.
import type { Socket } from 'node:net';
import { TLSSocket } from 'node:tls';
import { EVENT, ORDER, OUTCOME } from '../../../abi/streams.js';
import { addressOf } from '../../../memory/memory.js';
import { addon, type StreamCalls } from '../../../support/addon.js';
import { ProtocolError } from '../../protocol.js';
import type { Runs } from '../../runs.js';

/** A Unix socket's buffer does not grow by itself, and at first holds less than a frame. */
const PIPE_BUFFER_BYTES = 2 ** 20;

export interface StreamListener {
  readable?: () => void;
  /** All that `flush` could not write at once is now with the system. */
  written?: () => void;
}

/** A shared key, or PEM text: a listener's certificates and key, or the authorities that a dialler trusts. */
export type Credentials = { key: Uint8Array } | { pem: string };

export const hasStreams = (): boolean => !!addon()?.watchOpen;
export const hasNativeTls = (): boolean => hasStreams() && !!addon()?.tlsStart;

/** Nothing for a stream that has only ended. */
export const errorFor = (outcome: number): ProtocolError | undefined =>
  outcome === OUTCOME.undecryptable ? new ProtocolError('bytes that do not decrypt') : undefined;

/** RFC 8446, section 5.5, allows AES-GCM 2^24.5 records under one key. */
const RECORDS_A_KEY = 2 ** 22;

export class Stream {
  listener: StreamListener = {};
  private readonly calls = addon() as Required<StreamCalls>;
  private watcher: number;

  /** It takes over a hold on the stream: that of `streamOpen`, or of `share`. */
  constructor(
    readonly address: number,
    holdsLoop: boolean,
  ) {
    this.watcher = this.calls.watchOpen(address, Number(holdsLoop), (events) => {
      if (events & EVENT.writable) this.listener.written?.();
      if (events & EVENT.readable && this.watcher) this.listener.readable?.();
    });
    this.calls.streamHold(address, 0);
  }

  /** Takes the connection from Node. If that cannot be done, the socket stays as it is. */
  static from(socket: Socket, isPipe = false): Stream | undefined {
    const fd = (socket as unknown as { _handle?: { fd?: number } })._handle?.fd ?? -1;
    if (!hasStreams() || fd < 0 || socket instanceof TLSSocket || socket.readableLength > 0) return undefined;
    const address = addon()?.streamOpen(fd, isPipe ? PIPE_BUFFER_BYTES : 0);
    const stream = address ? new Stream(address, true) : undefined;
    if (!stream?.watcher) return undefined;
    socket.setNoDelay(true).destroy();
    return stream;
  }

  /** What another thread makes its view from. */
  share(): number {
    this.calls.streamHold(this.address, 1);
    return this.address;
  }

  /** `early` has been read from the socket already. */
  encrypt(accepts: boolean, credentials: Credentials, early: Uint8Array, recordsAKey = RECORDS_A_KEY): boolean {
    const isKeyed = 'key' in credentials;
    const bytes = isKeyed ? credentials.key : Buffer.from(credentials.pem);
    const places = [bytes, early].flatMap((part) => [addressOf(part), part.length]);
    return this.calls.tlsStart(this.address, Number(accepts), Number(isKeyed), ...places, recordsAKey) === 1;
  }

  /** The listener's certificate as DER, or why it was refused. */
  get certificate(): Buffer | string | undefined {
    return this.watcher ? this.calls.tlsPeer(this.address) : undefined;
  }

  /** Pads the body to a multiple of 8 bytes. Both may be reused at once. It gives the bytes that wait for `flush`. */
  send(head: number, headBytes: number, body: number, bodyBytes: number, mode: number): number {
    return this.watcher ? this.calls.streamSend(this.address, head, headBytes, body, bodyBytes, mode) : OUTCOME.ended;
  }

  /** The bytes read. If they fill the room, more may wait that no event will announce. */
  receive(address: number, room: number): number {
    return this.watcher ? this.calls.streamReceive(this.address, address, room) : OUTCOME.ended;
  }

  /** Has `flush` write these next. The caller keeps them alive until it is done. */
  pour({ memory, spans, bytes, lent }: Runs): void {
    if (this.watcher) this.calls.streamPour(this.address, addressOf(memory), addressOf(spans), bytes, Number(!!lent));
  }

  /** Has what comes next read into these, from `position` on. The listener hears when they are full. */
  fill({ memory, spans, bytes }: Runs, position: number): void {
    if (this.watcher) this.calls.streamFill(this.address, addressOf(memory), addressOf(spans), bytes, position);
  }

  /** Gives the bytes that the runs still lacked. */
  stopFilling(): number {
    return this.watcher ? this.calls.streamFill(this.address, 0, 0, 0, 0) : 0;
  }

  /** Reads what has come into the runs, and gives the bytes that they still lack. */
  take(): number {
    return this.watcher ? this.calls.streamTake(this.address) : OUTCOME.ended;
  }

  private order(order: number): number {
    return this.watcher && this.calls.watchOrder(this.watcher, order);
  }

  watchReading(wanted: boolean): void {
    this.order(wanted ? ORDER.read : ORDER.stopReading);
  }

  /** Whether it keeps the event loop alive. */
  hold(alive: boolean): void {
    this.order(alive ? ORDER.hold : ORDER.letGo);
  }

  /** Whether all is written. If not, the event loop goes on with it. */
  flush(): boolean {
    return this.order(ORDER.write) === 1;
  }

  giveUpAfter(seconds: number): void {
    if (this.watcher) this.calls.streamGiveUpAfter(this.address, Math.min(2 ** 31 - 1, Math.ceil(1000 * seconds)));
  }

  /** Tells the peer that no more will come. */
  end(): void {
    if (this.watcher) this.calls.streamEnd(this.address);
  }

  /** The socket closes with its last view. */
  close(): void {
    this.order(ORDER.close);
    this.watcher = 0;
  }
}
