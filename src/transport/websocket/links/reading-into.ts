import { type OnReadOpts, Socket, type SocketConstructorOpts } from 'node:net';
import { TLSSocket } from 'node:tls';

/**
 * The same connection, reading into our buffer. Node offers that only when a socket is made, and an accepted socket is
 * made by its server, so the handle moves to a new one. TLS sockets, and any whose handle is hidden, stay as they are.
 */
export function readingInto(socket: Socket, onread: OnReadOpts): Socket | undefined {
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
