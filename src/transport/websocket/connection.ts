// A direct connection: a second authenticated WebSocket to a rank, which the calling thread writes and reads itself.
import { Socket, type SocketConstructorOpts } from 'node:net';
import { addressOf } from '../../memory/memory.js';
import { type Addon, addon } from '../../support/addon.js';
import { messageOf } from '../../support/errors.js';
import { type MessageTag, recordBytes, type RecordListener, RecordSpace } from '../records.js';
import { type ConnectionGrant, WRITER } from './commands.js';
import {
  BYE,
  ConnectionReader,
  markFrame,
  MAX_CONNECTION_PAYLOAD_BYTES,
  PING,
  writeLead,
} from './connection-frames.js';

export interface ConnectionEvents {
  record: RecordListener;
  /** The progress thread is to write these bytes, and then free the direct connection. */
  finish: (connection: Connection, bytes: Uint8Array) => void;
  /** `trouble` says what the peer did, unless the direct connection ended as it should. */
  closed: (connection: Connection, trouble?: string) => void;
}

/** A payload up to this size is copied behind its head. The socket takes a longer one from where it lies. */
const COPIED_BYTES = 2 ** 11;
const outgoing = new RecordSpace(new ArrayBuffer(2 ** 14), 0, 2 ** 14);
/** What the event loop reads for a sleeping rank. */
const incoming = Buffer.allocUnsafeSlow(2 ** 12);

export class Connection {
  /** Heartbeat ticks since any byte arrived. */
  silentTicks = 0;
  /** Until the dialler has spoken, it may still be reading the handshake. */
  established = false;
  private readonly native = addon() as Addon;
  private readonly socket: Socket;
  private readonly reader: ConnectionReader;
  private parting = false;
  private open = true;

  constructor(
    readonly grant: ConnectionGrant,
    private readonly events: ConnectionEvents,
  ) {
    const { peer, fd, dialled } = grant;
    this.reader = new ConnectionReader(peer, !dialled, events.record, (mark) => this.marked(mark));
    const callback = (bytes: number): boolean => (this.received(bytes, incoming), this.poll(), true);
    this.socket = new Socket({
      fd,
      allowHalfOpen: true,
      onread: { buffer: incoming, callback },
    } as SocketConstructorOpts);
    for (const event of ['end', 'error']) this.socket.on(event, () => this.close('lost its connection'));
    this.socket.resume().unref();
    if (!dialled) return;
    this.established = true;
    this.writeFrame(markFrame(PING, true));
  }

  private marked(mark: number): void {
    if (!this.established) Atomics.store(this.grant.writer, 0, WRITER.none);
    this.established = true;
    if (mark !== BYE) return;
    this.parting = true;
    this.close();
  }

  private received(bytes: number, from?: Uint8Array): void {
    this.silentTicks = 0;
    try {
      if (from) this.reader.feed(from.subarray(0, bytes));
      else this.reader.advance(bytes);
    } catch (error) {
      this.close(`broke the protocol with ${messageOf(error)}`);
    }
  }

  /** Delivers what has arrived. The event loop notices if the connection has ended. */
  poll(): void {
    const { reader } = this;
    while (this.open) {
      const room = reader.space.byteLength - reader.filled;
      const bytes = this.native.receive(this.grant.fd, addressOf(reader.space) + reader.filled, room);
      if (bytes > 0) this.received(bytes);
      if (bytes < room) return;
    }
  }

  private claim(): boolean {
    if (!this.open || this.parting) return false;
    return Atomics.compareExchange(this.grant.writer, 0, WRITER.none, WRITER.main) === WRITER.none;
  }

  /** Declines a long message, and any while the progress thread is writing. With `more`, the socket waits for the next. */
  trySend(number: number, tag: MessageTag, payload: Uint8Array, more: boolean): boolean {
    if (payload.length > MAX_CONNECTION_PAYLOAD_BYTES) return false;
    const size = recordBytes(tag, payload.length);
    if (size - payload.length > COPIED_BYTES || !this.claim()) return false;
    const { fd, dialled, writer } = this.grant;
    const lead = writeLead(outgoing, size, dialled);
    const payloadAt = outgoing.writeHead(lead, number, tag, payload.length);
    const copied = payload.length <= COPIED_BYTES;
    const head = addressOf(outgoing);
    if (copied) outgoing.writePayload(payloadAt, payload);
    const sent = copied
      ? this.native.send(fd, head, lead + size, 0, 0, Number(more))
      : this.native.send(fd, head, payloadAt, addressOf(payload), payload.length, Number(more));
    if (sent === lead + size) Atomics.store(writer, 0, WRITER.none);
    else {
      const frame = new Uint8Array(lead + size);
      frame.set(outgoing.bytes.subarray(0, payloadAt));
      frame.set(payload, payloadAt);
      this.writeFrame(frame.subarray(sent));
    }
    return true;
  }

  private writeFrame(bytes: Uint8Array): void {
    Atomics.store(this.grant.writer, 0, WRITER.progress);
    this.events.finish(this, bytes);
  }

  /** Asks the peer to close the direct connection once it has read all before, unless the progress thread is still writing. */
  part(): void {
    if (!this.claim()) return;
    this.parting = true;
    this.writeFrame(markFrame(BYE, this.grant.dialled));
  }

  close(trouble?: string): void {
    if (!this.open) return;
    this.open = false;
    this.socket.destroy();
    this.events.closed(this, this.established && !this.parting ? trouble : undefined);
  }
}
