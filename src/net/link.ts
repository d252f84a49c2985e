import { type OnReadOpts, Socket, type SocketConstructorOpts } from 'node:net';
import { TLSSocket } from 'node:tls';
import { addon } from '../kernels/addon.js';
import { encodeFrame, FrameReader } from './frames.js';
import type { Header } from './protocol.js';

/**
 * The same connection, reading into our buffer. Node offers that only when a socket is made, and an accepted socket is
 * made by its server, so the handle moves to a new one. TLS sockets, and any whose handle is hidden, stay as they are.
 */
function readingInto(socket: Socket, onread: OnReadOpts): Socket | undefined {
  const holder = socket as unknown as {
    _handle: { useUserBuffer?: unknown; readStop: () => void; reading: boolean } | null;
  };
  const handle = holder._handle;
  if (socket instanceof TLSSocket || typeof handle?.useUserBuffer !== 'function' || socket.readableLength > 0)
    return undefined;
  handle.readStop();
  handle.reading = false;
  holder._handle = null;
  socket.destroy();
  return new Socket({ handle, onread, allowHalfOpen: true } as SocketConstructorOpts);
}

/** A Unix socket's buffer does not grow by itself, and at first holds less than a frame. */
const PIPE_BUFFER_BYTES = 2 ** 20;

export interface LinkEvents {
  frame: (link: Link, header: Header, payload: Uint8Array) => void;
  /** The link can carry no more. `error` is set if the peer broke the protocol. */
  closed: (link: Link, error?: unknown) => void;
}

/** An authenticated WebSocket connection to one rank. */
export class Link {
  /** Heartbeat ticks since any byte arrived. */
  silentTicks = 0;
  readonly localAddress: string;
  private readonly socket: Socket;
  private open = true;

  constructor(
    readonly peer: number,
    socket: Socket,
    private readonly dialled: boolean,
    events: LinkEvents,
    readonly isPipe = false,
  ) {
    const fd = (socket as unknown as { _handle?: { fd?: number } })._handle?.fd;
    if (isPipe && fd !== undefined) addon()?.setSendBuffer(fd, PIPE_BUFFER_BYTES);
    this.localAddress = socket.localAddress ?? '';
    const reader = new FrameReader(!dialled, (header, payload) => events.frame(this, header, payload));
    const close = (error?: unknown): void => {
      if (!this.open) return;
      this.open = false;
      events.closed(this, error);
    };
    const guarded =
      <T>(take: (input: T) => void) =>
      (input: T): boolean => {
        this.silentTicks = 0;
        try {
          if (this.open) take(input);
        } catch (error) {
          close(error);
        }
        return true;
      };
    socket.setNoDelay(true).setTimeout(0);
    const onread = { buffer: () => reader.room(), callback: guarded((bytes: number) => reader.advance(bytes)) };
    this.socket =
      readingInto(socket, onread) ??
      socket.on(
        'data',
        guarded((chunk: Buffer) => reader.feed(chunk)),
      );
    for (const event of ['end', 'close', 'error']) this.socket.on(event, () => close());
    this.socket.resume();
  }

  /** `written` runs once the payload's memory may be reused. */
  send(header: Header, payload: readonly Uint8Array[] = [], written?: () => void): void {
    if (!this.socket.writable) return;
    const pieces = encodeFrame(header, payload, this.dialled);
    this.socket.cork();
    pieces.forEach((piece, i) =>
      this.socket.write(piece, i === pieces.length - 1 && written ? (error) => error || written() : undefined),
    );
    this.socket.uncork();
  }

  end(): void {
    this.socket.end();
  }
}
