// Encrypts a connection under a key that both ends derive from the job's secret.
import { createHmac } from 'node:crypto';
import type { Socket } from 'node:net';
import { Duplex } from 'node:stream';
import { connect, createServer, type PeerCertificate, type TLSSocket } from 'node:tls';
import { addressOf } from '../../memory/memory.js';
import { readingInto } from './reading-into.js';
import { TlsSession } from './tls-session.js';

type Done = (error?: Error | null) => void;

const RECORD_BYTES = 2 ** 14;
/** What all of a thread's links read into. */
const records = Buffer.allocUnsafeSlow(2 ** 17);
/** A key's hash must be that of the cipher. */
const SUITE = { minVersion: 'TLSv1.3', ciphers: 'TLS_AES_128_GCM_SHA256' } as const;

const keyOf = (secret: string): Buffer => createHmac('sha256', secret).update('panarray TLS key').digest();

/** A TLS socket whose session, unlike that of Node's, can go on in another thread. */
export class SecureSocket extends Duplex {
  readonly localAddress?: string;
  readonly remoteAddress?: string;
  readonly remotePort?: number;
  /** A write that waits for the handshake. */
  private held?: () => void;

  constructor(
    private raw: Socket,
    private session: TlsSession | undefined,
  ) {
    super({ allowHalfOpen: true });
    ({ localAddress: this.localAddress, remoteAddress: this.remoteAddress, remotePort: this.remotePort } = raw);
    raw.once('connect', () => Object.assign(this, { localAddress: raw.localAddress }));
    raw.allowHalfOpen = true;
    this.watch(raw.setNoDelay(true).on('data', (chunk: Buffer) => this.decrypt(chunk)));
  }

  private watch(raw: Socket): void {
    this.raw = raw
      .on('end', () => this.push(null))
      .on('error', (error) => this.destroy(error))
      .on('close', () => this.raw === raw && this.destroy())
      .resume();
  }

  /** From here on it decrypts straight into the reader's buffer. Nothing, if it has bytes that nobody has read yet. */
  readingInto({
    buffer,
    callback,
  }: {
    buffer: () => Buffer;
    callback: (bytes: number) => boolean;
  }): Socket | undefined {
    const decrypt = (count: number): boolean => {
      try {
        this.session?.feed(addressOf(records), count);
        for (let bytes; (bytes = this.fill(buffer()));) callback(bytes);
      } catch (error) {
        this.destroy(error as Error);
      }
      return true;
    };
    const raw = this.readableLength === 0 ? readingInto(this.raw, { buffer: records, callback: decrypt }) : undefined;
    if (raw) this.watch(raw);
    return raw && asSocket(this);
  }

  private fill(room: Buffer): number {
    const start = addressOf(room);
    let filled = 0;
    for (let bytes; (bytes = this.session?.read(start + filled, room.length - filled));) filled += bytes;
    return filled;
  }

  private decrypt(chunk: Buffer): void {
    const { session, raw } = this;
    if (!session) return;
    const plain = Buffer.allocUnsafe(chunk.length + RECORD_BYTES);
    let filled = 0;
    let failure: Error | undefined;
    try {
      session.feed(addressOf(chunk), chunk.length);
      filled = this.fill(plain);
    } catch (error) {
      failure = error as Error;
    }
    // It is part of the handshake, or says why that failed.
    const answer = session.drain();
    if (answer.length) raw.write(answer);
    if (failure) return void this.destroy(failure);
    this.held?.();
    if (filled && !this.push(plain.subarray(0, filled))) raw.pause();
  }

  override _read(): void {
    this.raw.resume();
  }

  override _writev(pieces: { chunk: Uint8Array }[], done: Done): void {
    const { session } = this;
    this.held = undefined;
    if (!session) return done();
    try {
      const isSent = pieces.every(({ chunk }) => session.write(addressOf(chunk), chunk.length));
      if (!isSent) this.held = () => this._writev(pieces, done);
      // The next write starts only once this one is done.
      this.raw.write(session.drain(isSent), isSent ? done : undefined);
    } catch (error) {
      done(error as Error);
    }
  }

  override _final(done: Done): void {
    this.raw.end(done);
  }

  override _destroy(error: Error | null, done: Done): void {
    this.session?.close();
    this.session = undefined;
    this.raw.destroy();
    done(error);
  }

  /** Gives up the session, and the socket that carries it. */
  release(): [raw: Socket, session?: TlsSession] {
    const { raw, session } = this;
    this.session = undefined;
    return [raw, session];
  }

  setNoDelay(): this {
    return this;
  }

  setTimeout(): this {
    return this;
  }
}

/** It has all of a socket that ws and links use. */
const asSocket = (secure: SecureSocket): Socket => secure as unknown as Socket;

export function secureDial(raw: Socket, secret: string): Socket {
  const psk = keyOf(secret);
  const session = TlsSession.open(psk, false);
  if (session) return asSocket(new SecureSocket(raw, session));
  const checkServerIdentity = (_: string, certificate: PeerCertificate): Error | undefined =>
    certificate.raw ? new Error('it has a certificate in place of the secret') : undefined;
  return connect({ ...SUITE, socket: raw, pskCallback: () => ({ psk, identity: 'panarray' }), checkServerIdentity });
}

export function secureAccept(raw: Socket, secret: string, use: (socket: Socket) => void, failed: () => void): void {
  const psk = keyOf(secret);
  const session = TlsSession.open(psk, true);
  if (session)
    return use(
      asSocket(
        new SecureSocket(raw, session).on(
          'error',
          (error: NodeJS.ErrnoException) => error.code?.startsWith('ERR_SSL') && failed(),
        ),
      ),
    );
  createServer({ ...SUITE, pskCallback: () => psk }, (socket: TLSSocket) => use(socket))
    .on('tlsClientError', (error: NodeJS.ErrnoException) => error.code?.startsWith('ERR_SSL') && failed())
    .emit('connection', raw);
}
