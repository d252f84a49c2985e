// A direct connection: a second authenticated WebSocket to a rank, which the calling thread writes and reads itself.
import { Socket, type SocketConstructorOpts } from 'node:net';
import { addressOf } from '../../memory/memory.js';
import { addon, type Addon } from '../../support/addon.js';
import { messageOf } from '../../support/errors.js';
import { recordBytes, RecordSpace, type MessageTag, type RecordListener } from '../records.js';
import { WRITER, type ConnectionGrant } from './commands.js';
import { BYE, ConnectionReader, markFor, MAX_CONNECTION_PAYLOAD_BYTES, PING, writeLead } from './connection-frames.js';
import { TlsSession } from './tls-session.js';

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

const encrypted = new Uint8Array(2 ** 16);
const PADDING = new Uint8Array(8);

export class Connection {
  /** Heartbeat ticks since any byte arrived. */
  silentTicks = 0;
  /** Until the dialler has spoken, it may still be reading the handshake. */
  established = false;
  private readonly native = addon() as Addon;
  private readonly socket: Socket;
  private readonly reader: ConnectionReader;
  private readonly session?: TlsSession;
  private parting = false;
  private open = true;

  constructor(
    readonly grant: ConnectionGrant,
    private readonly events: ConnectionEvents,
  ) {
    const { peer, fd, dialled } = grant;
    if (grant.session) this.session = new TlsSession(grant.session);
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
    this.writeFrame(markFor(PING, true, this.session));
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
      if (from && this.session) this.decrypt(this.session, from, bytes);
      else if (from) this.reader.feed(from.subarray(0, bytes));
      else this.reader.advance(bytes);
    } catch (error) {
      this.close(`broke the protocol with ${messageOf(error)}`);
    }
  }

  private decrypt(session: TlsSession, records: Uint8Array, count: number): void {
    const { reader } = this;
    session.feed(addressOf(records), count);
    for (
      let bytes;
      this.open &&
      (bytes = session.read(addressOf(reader.space) + reader.filled, reader.space.byteLength - reader.filled));
    )
      reader.advance(bytes);
  }

  /** Delivers what has arrived. The event loop notices if the connection has ended. */
  poll(): void {
    const { reader, session } = this;
    while (this.open) {
      const room = session ? encrypted.length : reader.space.byteLength - reader.filled;
      const bytes = this.native.receive(
        this.grant.fd,
        session ? addressOf(encrypted) : addressOf(reader.space) + reader.filled,
        room,
      );
      if (bytes > 0) this.received(bytes, session && encrypted);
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
    if (this.session) {
      this.session.write(head, copied ? lead + size : payloadAt);
      if (!copied) this.session.write(addressOf(payload), payload.length);
      if (!copied) this.session.write(addressOf(PADDING), lead + size - payloadAt - payload.length);
      return (this.sendRecords(this.session.drain(true), more), true);
    }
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

  private sendRecords(records: Uint8Array, more: boolean): void {
    const sent = this.native.send(this.grant.fd, addressOf(records), records.length, 0, 0, Number(more));
    if (sent === records.length) Atomics.store(this.grant.writer, 0, WRITER.none);
    else this.writeFrame(new Uint8Array(records.subarray(sent)));
  }

  private writeFrame(bytes: Uint8Array): void {
    Atomics.store(this.grant.writer, 0, WRITER.progress);
    this.events.finish(this, bytes);
  }

  /** Asks the peer to close the direct connection once it has read all before, unless the progress thread is still writing. */
  part(): void {
    if (!this.claim()) return;
    this.parting = true;
    this.writeFrame(markFor(BYE, this.grant.dialled, this.session));
  }

  close(trouble?: string): void {
    if (!this.open) return;
    this.open = false;
    this.socket.destroy();
    this.events.closed(this, this.established && !this.parting ? trouble : undefined);
  }
}
