// Encrypts a connection: under a key that both ends derive from the job's secret, or with certificates.
import { createHmac, X509Certificate } from 'node:crypto';
import type { Socket } from 'node:net';
import { Duplex } from 'node:stream';
import { connect, createServer, DEFAULT_CIPHERS, type PeerCertificate, type TLSSocket } from 'node:tls';
import { OUTCOME } from '../../../abi/streams.js';
import { addressOf } from '../../../memory/memory.js';
import { type Credentials, hasNativeTls, Stream } from '../stream/stream.js';

type Done = (error?: Error | null) => void;
export type NameCheck = (certificate: PeerCertificate) => Error | undefined;

export interface Certificates {
  cert: string;
  key: string;
  ca?: string;
  /** The name that every certificate must carry, in place of its host's. */
  name?: string;
}

const READ_BYTES = 2 ** 11;
/** Node cannot renew a key, which AES-GCM needs after some 390 GB. This cipher has no such limit, so it comes first. */
const LASTING_CIPHER = 'TLS_CHACHA20_POLY1305_SHA256';
/** A key's hash must be that of the cipher. */
const SUITE = { minVersion: 'TLSv1.3', ciphers: `${LASTING_CIPHER}:TLS_AES_128_GCM_SHA256` } as const;
const CERTIFIED_SUITE = { ciphers: `${LASTING_CIPHER}:${DEFAULT_CIPHERS}` };

const keyOf = (secret: string): Buffer => createHmac('sha256', secret).update('panarray TLS key').digest();
const failure = (message: string, code: string): Error => Object.assign(new Error(message), { code });

/** An encrypted stream in the form of a socket, for as long as ws needs it. */
export class SecureSocket extends Duplex {
  localAddress?: string;
  remoteAddress?: string;
  remotePort?: number;
  private stream?: Stream;
  /** A write that waits for the connection or its handshake. */
  private held?: () => void;

  /** A dialler with certificates gives `checkName`. */
  constructor(
    private readonly raw: Socket,
    credentials: Credentials,
    accepts: boolean,
    private checkName?: NameCheck,
  ) {
    super({ allowHalfOpen: true });
    raw.on('error', (error) => this.destroy(error));
    if (raw.connecting) raw.once('connect', () => this.start(credentials, accepts));
    else this.start(credentials, accepts);
  }

  private start(credentials: Credentials, accepts: boolean): void {
    const { raw } = this;
    ({ localAddress: this.localAddress, remoteAddress: this.remoteAddress, remotePort: this.remotePort } = raw);
    const early = (raw.read() as Buffer | null) ?? new Uint8Array(0);
    const stream = (this.stream = Stream.from(raw));
    if (!stream?.encrypt(accepts, credentials, early))
      return void this.destroy(failure('no descriptor or memory is left', 'EMFILE'));
    stream.listener = { readable: () => this.decrypt(stream) };
    stream.watchReading(true);
    process.nextTick(() => this.decrypt(stream));
  }

  private decrypt(stream: Stream): void {
    for (let bytes = READ_BYTES; bytes === READ_BYTES && this.stream === stream;) {
      const plain = Buffer.allocUnsafe(READ_BYTES);
      bytes = stream.receive(addressOf(plain), READ_BYTES);
      const error =
        bytes === OUTCOME.undecryptable ? this.refusal(stream) : bytes > 0 ? this.misnaming(stream) : undefined;
      if (error) return void this.destroy(error);
      if (bytes < 0) return void (stream.watchReading(false), this.push(null));
      if (bytes > 0 && !this.push(plain.subarray(0, bytes))) stream.watchReading(false);
    }
    this.held?.();
    this.stream?.flush();
  }

  private refusal({ certificate }: Stream): Error {
    return typeof certificate === 'string'
      ? failure(certificate, 'CERT_REFUSED')
      : failure('bytes that do not decrypt', 'ERR_SSL_SESSION');
  }

  /** It is checked before anything that the listener says is used. */
  private misnaming(stream: Stream): Error | undefined {
    const { checkName } = this;
    this.checkName = undefined;
    return checkName?.(new X509Certificate(stream.certificate as Buffer).toLegacyObject());
  }

  override _read(): void {
    this.stream?.watchReading(true);
  }

  override _writev(pieces: { chunk: Uint8Array }[], done: Done): void {
    const { stream } = this;
    const bytes = Buffer.concat(pieces.map(({ chunk }) => chunk));
    const unsent = stream?.send(addressOf(bytes), bytes.length, 0, 0, 0) ?? OUTCOME.declined;
    this.held = unsent === OUTCOME.declined ? () => this._writev(pieces, done) : undefined;
    if (unsent > 0) stream?.flush();
    if (!this.held) done(unsent < 0 ? failure('it closed the connection', 'EPIPE') : null);
  }

  override _final(done: Done): void {
    this.stream?.end();
    done();
  }

  override _destroy(error: Error | null, done: Done): void {
    this.release()?.close();
    this.raw.destroy();
    done(error);
  }

  release(): Stream | undefined {
    const { stream } = this;
    this.stream = undefined;
    return stream;
  }

  ref(): void {
    this.stream?.hold(true);
  }

  unref(): void {
    this.stream?.hold(false);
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

/** The connection for native code, if that can carry it. The socket is then of no more use. */
export function streamOf(socket: Socket, isPipe = false): Stream | undefined {
  if (!(socket instanceof SecureSocket)) return Stream.from(socket, isPipe);
  return socket.readableLength === 0 ? socket.release() : undefined;
}

export function keyedDial(raw: Socket, secret: string): Socket {
  const psk = keyOf(secret);
  if (hasNativeTls()) return asSocket(new SecureSocket(raw, { key: psk }, false));
  const checkServerIdentity = (_: string, certificate: PeerCertificate): Error | undefined =>
    certificate.raw ? new Error('it has a certificate in place of the secret') : undefined;
  return connect({ ...SUITE, socket: raw, pskCallback: () => ({ psk, identity: 'panarray' }), checkServerIdentity });
}

/** Only Node knows which authorities it trusts by default. */
export const dialsNatively = ({ ca }: Certificates): boolean => ca !== undefined && hasNativeTls();

export function certifiedDial(raw: Socket, certificates: Certificates, checkName: NameCheck): Socket {
  const { ca } = certificates;
  if (dialsNatively(certificates)) return asSocket(new SecureSocket(raw, { pem: ca as string }, false, checkName));
  return connect({
    ...CERTIFIED_SUITE,
    socket: raw,
    ca,
    rejectUnauthorized: true,
    checkServerIdentity: (_, shown) => checkName(shown),
  });
}

/** `failed` runs if the dialler has other credentials. It gives what ends the connection. */
export function secureAccept(
  raw: Socket,
  proof: string | Certificates,
  use: (socket: Socket) => void,
  failed: () => void,
): Duplex {
  const report = (error: NodeJS.ErrnoException): unknown => error.code?.startsWith('ERR_SSL') && failed();
  if (hasNativeTls()) {
    const credentials = typeof proof === 'string' ? { key: keyOf(proof) } : { pem: `${proof.cert}\n${proof.key}` };
    const socket = new SecureSocket(raw, credentials, true).on('error', report);
    use(asSocket(socket));
    return socket;
  }
  const options =
    typeof proof === 'string'
      ? { ...SUITE, pskCallback: () => keyOf(proof) }
      : { ...CERTIFIED_SUITE, cert: proof.cert, key: proof.key };
  createServer(options, (socket: TLSSocket) => use(socket))
    .on('tlsClientError', report)
    .emit('connection', raw);
  return raw;
}
