// Listening and dialling. ws does the HTTP upgrade and carries the handshake; the socket then passes to a Link.
import { hasStreams } from '../stream/stream.js';
import { createServer as createHttpServer, type IncomingMessage } from 'node:http';
import { createRequire } from 'node:module';
import { connect, createServer, type AddressInfo, type Server, type Socket } from 'node:net';
import { checkServerIdentity, TLSSocket, type PeerCertificate } from 'node:tls';
import type * as Ws from 'ws';
import type { Duplex } from 'node:stream';
import { messageOf, PanarrayError } from '../../../support/errors.js';
import { formatAddress, isLoopback } from '../../addresses.js';
import { diallerSide, HandshakeError, listenerSide, MAX_HANDSHAKE_BYTES, refusal, type Identity } from './handshake.js';
import { type Certificates, certifiedDial, keyedDial, secureAccept, SecureSocket } from './secure-socket.js';

// As CommonJS, ws loads in half the time, and every rank's start waits for it.
const { WebSocket, WebSocketServer } = createRequire(import.meta.url)('ws') as typeof Ws;

/** What a connection may use before it has proved the secret. */
const STRANGER = { headerBytes: 640, totalBytes: 960, milliseconds: 5000, connections: 512 };

const OPTIONS = { perMessageDeflate: false, maxPayload: MAX_HANDSHAKE_BYTES };

/** With `'secret'`, the links that leave loopback are encrypted under a key from the job's secret. With certificates, all are. */
export type Tls = 'secret' | 'off' | Certificates;

/** What a connection is for, and the path that it asks for. */
const PATHS = { link: '/', messages: '/connection', calls: '/calls' };
export type Purpose = keyof typeof PATHS;
const purposeOf = (path?: string): Purpose =>
  (Object.keys(PATHS) as Purpose[]).find((purpose) => PATHS[purpose] === path) ?? 'link';

export interface Listen {
  /** Every interface, if absent. */
  address?: string;
  /** The first free port of this range is taken; 0 lets the system choose. */
  ports: [number, number];
  /** A Unix socket to listen on instead. */
  pipe?: string;
}

/** Stops ws from reading the socket. The handshake takes turns, so ws holds no bytes that belong to the link. */
function takeOver(socket: Socket): Socket {
  socket.pause();
  for (const event of ['data', 'end', 'close', 'error']) socket.removeAllListeners(event);
  return socket.on('error', () => {});
}

async function bind(server: Server, { address, ports: [low, high], pipe }: Listen): Promise<number> {
  for (let port = low; ; port++) {
    const error = await new Promise<NodeJS.ErrnoException | void>((resolve) => {
      server
        .once('error', resolve)
        .listen({ ...(pipe ? { path: `\0${pipe}` } : { host: address, port }), backlog: 4096 }, resolve);
    });
    server.removeAllListeners('error').on('error', () => {});
    if (!error) return (server.address() as AddressInfo).port;
    if (error.code !== 'EADDRINUSE' || port >= high) {
      const where = `${address ?? 'any address'}, port ${low === high ? low : `${low} to ${high}`}`;
      const advice = 'Free the port, or change PANARRAY_PORTS, PANARRAY_COORDINATOR or PANARRAY_INTERFACE';
      throw Object.assign(new PanarrayError(`cannot listen on ${where} (${error.code}). ${advice}`), {
        code: error.code,
      });
    }
  }
}

/** What a listener asks of its rank, and tells it. */
export interface Authenticator {
  identity: () => Identity | undefined;
  /** Throws if that process may not have the rank which it has proved. */
  claim: (peer: number, process: string) => void;
  refused: (reason: string) => void;
}

const TLS_HANDSHAKE = 0x16;
const WRONG_KEY = 'its TLS handshake failed; give every rank the same PANARRAY_SECRET and PANARRAY_TLS settings';

function checkEncryption(tls: Tls, socket: Socket, own: number, peer: number): void {
  const isEncrypted = socket instanceof TLSSocket || socket instanceof SecureSocket;
  if (isEncrypted ? tls !== 'off' : tls === 'off' || isLoopback(socket.remoteAddress ?? 'localhost')) return;
  const [off, on] = isEncrypted ? [own, peer] : [peer, own];
  throw new HandshakeError(
    `rank ${off} has PANARRAY_TLS=off, and rank ${on} has not. Set it on all ranks or on none`,
    false,
    isEncrypted ? 'own-tls-off' : 'peer-tls-off',
  );
}

/** Calls `accept` with each socket that proves the secret. Nothing else that connects has any effect. Gives the port. */
export async function listen(
  authenticator: Authenticator,
  where: Listen,
  tls: Tls,
  accept: (peer: number, socket: Socket, purpose: Purpose) => void,
): Promise<number> {
  const http = createHttpServer({ maxHeaderSize: STRANGER.headerBytes });

  const mayEncrypt = !where.pipe && !isLoopback(where.address ?? '');
  const upgrades = new WebSocketServer({ ...OPTIONS, noServer: true, clientTracking: false });

  // A TLS socket is known by its two ends, which it shares with the TCP socket under it.
  type Key = string | Socket;
  const strangers = new Map<Key, { socket: Duplex; timer: NodeJS.Timeout }>();
  const keyOf = (socket: Socket): Key =>
    !where.pipe ? `${socket.remoteAddress} ${socket.remotePort} ${socket.localAddress}` : socket;
  const forget = (key: Key): Duplex | undefined => {
    const stranger = strangers.get(key);
    clearTimeout(stranger?.timer);
    strangers.delete(key);
    return stranger?.socket;
  };

  /** Either kind is taken as far as the handshake, so that a rank with another setting can be told so. */
  function sortByFirstByte(raw: Socket, first: Buffer): void {
    raw.pause().unshift(first);
    if (first[0] === TLS_HANDSHAKE) return encrypt(raw, authenticator.identity()?.secret);
    http.emit('connection', raw);
    raw.resume();
  }

  function encrypt(raw: Socket, proof?: string | Certificates): void {
    if (!proof) return void raw.destroy();
    const key = keyOf(raw);
    const { remoteAddress } = raw;
    const failed = (): void => authenticator.refused(`${remoteAddress} was turned away: ${WRONG_KEY}`);
    const socket = secureAccept(raw, proof, (secure) => http.emit('connection', secure), failed);
    const stranger = strangers.get(key);
    if (stranger) stranger.socket = socket;
    socket.on('close', () => strangers.get(key)?.socket === socket && forget(key));
  }

  const server = createServer({ allowHalfOpen: true, noDelay: true }, (socket) => {
    const key = keyOf(socket);
    forget(key)?.destroy();
    strangers.set(key, { socket, timer: setTimeout(() => forget(key)?.destroy(), STRANGER.milliseconds) });
    socket.on('close', () => strangers.get(key)?.socket === socket && forget(key));
    if (strangers.size > STRANGER.connections) forget(strangers.keys().next().value as Key)?.destroy();
    socket.on('error', () => {});
    if (typeof tls === 'object') encrypt(socket, tls);
    else if (mayEncrypt) socket.once('data', (first: Buffer) => sortByFirstByte(socket, first));
    else http.emit('connection', socket);
  });
  http.on('request', ({ socket }: IncomingMessage) => socket.destroy());
  http.on('upgrade', (request: IncomingMessage, socket: Socket, head: Buffer) => {
    const identity = authenticator.identity();
    socket.on('error', () => {});
    const fromBrowser = 'origin' in request.headers || 'sec-websocket-origin' in request.headers;
    if (fromBrowser || !identity || head.length)
      return void socket.end('HTTP/1.1 403 Forbidden\r\nConnection: close\r\n\r\n');
    upgrades.handleUpgrade(request, socket, head, (ws) => {
      const { challenge, admit } = listenerSide(identity);
      let received = 0;
      socket.on(
        'data',
        (chunk: Buffer) => (received += chunk.length) > STRANGER.totalBytes - STRANGER.headerBytes && socket.destroy(),
      );
      ws.on('error', () => socket.destroy());
      ws.once('message', (response: Buffer) => {
        try {
          const { peer, process, answer } = admit(response.toString());
          checkEncryption(tls, socket, identity.rank, peer);
          const purpose = purposeOf(request.url);
          if (purpose !== 'link' && (socket instanceof TLSSocket || !hasStreams())) return void socket.destroy();
          authenticator.claim(peer, process);
          forget(keyOf(socket));
          ws.send(answer, (error) => (error ? socket.destroy() : accept(peer, socket, purpose)));
          takeOver(socket);
        } catch (error) {
          authenticator.refused(
            `${socket.remoteAddress ?? 'a process of this host'} was turned away: ${messageOf(error)}`,
          );
          ws.send(refusal(error), () => socket.end());
        }
      });
      ws.send(challenge);
    });
  });
  return bind(server, where);
}

export interface Destination {
  rank: number;
  host: string;
  address: string;
  port: number;
  /** A Unix socket to dial instead. */
  through?: string;
  purpose?: Purpose;
}

/** Connects, and resolves once the other end has proved that it is that rank of this job. */
export function dial(
  self: Identity,
  { rank, host, address, port, through, purpose = 'link' }: Destination,
  tls: Tls,
  signal: AbortSignal,
): Promise<Socket> {
  return new Promise((resolve, reject) => {
    const certificates = typeof tls === 'object' ? tls : undefined;
    const isKeyed = tls === 'secret' && !isLoopback(address);
    const identify = (certificate: PeerCertificate): Error | undefined =>
      certificates?.name
        ? checkServerIdentity(certificates.name, certificate)
        : checkServerIdentity(address, certificate) && checkServerIdentity(host, certificate);

    const ws = new WebSocket(`ws://${formatAddress(address, port)}${PATHS[purpose]}`, {
      ...OPTIONS,
      ...(certificates && { createConnection: () => certifiedDial(connect(port, address), certificates, identify) }),
      ...(isKeyed && { createConnection: () => keyedDial(connect(port, address), self.secret) }),
      ...(through && { createConnection: () => connect(`\0${through}`) }),
      maxHeaderSize: STRANGER.headerBytes,
    });
    let socket: Socket;
    const settle = (): void => {
      clearTimeout(timer);
      signal.removeEventListener('abort', abandon);
    };
    const fail = (error: unknown): void => {
      settle();
      const { code = '' } = error as NodeJS.ErrnoException;
      const certificate = /CERT|SELF_SIGNED|UNABLE_TO_/.test(code);
      if (isKeyed && (certificate || /^ERR_SSL|^EPROTO$/.test(code)))
        reject(new HandshakeError(`${WRONG_KEY}, and behind a proxy PANARRAY_TLS=off`, true, 'secret'));
      else
        reject(
          certificate
            ? new HandshakeError(
                `its certificate was not accepted (${messageOf(error)}); check PANARRAY_TLS_CA and PANARRAY_TLS_NAME`,
                true,
              )
            : error,
        );
      ws.terminate();
    };
    const abandon = (): void => fail(new Error('no answer'));
    const timer = setTimeout(abandon, 2 * STRANGER.milliseconds);
    signal.addEventListener('abort', abandon);
    const next = (step: (message: string) => void): void =>
      void ws.once('message', (message: Buffer) => {
        try {
          step(message.toString());
        } catch (error) {
          fail(error);
        }
      });
    ws.on('upgrade', (response) => (socket = response.socket))
      .on('error', fail)
      .on('close', () => fail(new Error('it closed the connection')));
    next((challenge) => {
      const { response, confirm } = diallerSide(self, rank, challenge);
      ws.send(response);
      next((answer) => {
        confirm(answer);
        settle();
        resolve(takeOver(socket));
      });
    });
  });
}
