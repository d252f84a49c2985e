// A session of tls.c. Any thread may hold one, by its address.
import { addressOf } from '../../memory/memory.js';
import { addon, type Addon } from '../../support/addon.js';
import { ProtocolError } from '../protocol.js';

const STEP = { feed: 0, read: 1, write: 2, drain: 3, pending: 4, close: 5 };

export class TlsSession {
  private readonly native = addon() as Addon;
  /** Finding a new buffer's address costs more than a short message does, and its pages more than a long one's cipher. */
  private reused = new Uint8Array(0);

  constructor(readonly address: number) {}

  /** Nothing without the addon, or where the runtime exports no OpenSSL. */
  static open(key: Uint8Array, accepts: boolean): TlsSession | undefined {
    const address = addon()?.tlsOpen(addressOf(key), Number(accepts));
    return address ? new TlsSession(address) : undefined;
  }

  private step(step: number, address: number, bytes: number): number {
    const done = bytes && this.native.tlsStep(this.address, step, address, bytes);
    if (done < 0) throw Object.assign(new ProtocolError('bytes that do not decrypt'), { code: 'ERR_SSL_SESSION' });
    return done;
  }

  /** Takes what has come from the socket. */
  feed(address: number, bytes: number): void {
    this.step(STEP.feed, address, bytes);
  }

  /** Decrypts up to one record, and gives its length. It also does the handshake. */
  read(address: number, room: number): number {
    return this.step(STEP.read, address, room);
  }

  /** Encrypts all of the bytes, or none if the handshake has not ended. */
  write(address: number, bytes: number): boolean {
    return this.step(STEP.write, address, bytes) === bytes;
  }

  /** What is to go to the socket. If it is `brief`, it lasts only until the next such call. */
  drain(brief = false): Uint8Array {
    const bytes = this.native.tlsStep(this.address, STEP.pending, 0, 0);
    if (brief && this.reused.length < bytes) this.reused = new Uint8Array(2 * bytes);
    const records = brief ? this.reused.subarray(0, bytes) : Buffer.allocUnsafe(bytes);
    this.step(STEP.drain, addressOf(records), bytes);
    return records;
  }

  sealed(bytes: Uint8Array): Uint8Array {
    this.write(addressOf(bytes), bytes.length);
    return this.drain();
  }

  close(): void {
    this.native.tlsStep(this.address, STEP.close, 0, 0);
  }
}
