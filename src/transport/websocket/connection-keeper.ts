// The progress thread's part in direct connections. It opens them and hands them to the main thread. It also does what must go on
// while user code computes: heartbeats, and the rest of a frame that a full socket did not take.
import { Socket } from 'node:net';
import { addon } from '../../support/addon.js';
import { WRITER, type ConnectionGrant } from './commands.js';
import { markFor, PING } from './connection-frames.js';
import { HEARTBEAT_TICKS, type Mesh } from './mesh.js';
import { SecureSocket } from './secure-socket.js';
import type { TlsSession } from './tls-session.js';
import { descriptorOf } from './writer.js';

export class ConnectionKeeper {
  private readonly connections = new Map<number, { grant: ConnectionGrant; socket: Socket; session?: TlsSession }>();
  private opened = 0;

  constructor(
    private readonly mesh: Mesh,
    private readonly hand: (grant: ConnectionGrant) => void,
  ) {
    setInterval(() => this.beat(), (1000 * mesh.config.heartbeatSeconds) / HEARTBEAT_TICKS);
  }

  /** If this fails, messages keep to the peer's link. */
  open(peer: number): void {
    this.mesh.dialConnection(peer).then(
      (socket) => this.adopt(peer, socket, true),
      () => {},
    );
  }

  /** Each thread gets a descriptor of its own, and this one never reads. */
  adopt(peer: number, given: Socket, dialled: boolean): void {
    const [socket, session] = given instanceof SecureSocket ? given.release() : [given];
    const original = descriptorOf(socket.setNoDelay(true)) ?? -1;
    const [own, fd] = [0, 1].map(() => addon()?.duplicate(original) ?? -1);
    socket.destroy();
    if (own < 0 || fd < 0) session?.close();
    if (own < 0) return;
    const writeOnly = new Socket({ fd: own, readable: false, writable: true }).on('error', () => {});
    if (fd < 0) return void writeOnly.destroy();
    const writer = new Int32Array(new SharedArrayBuffer(4)).fill(WRITER.main);
    const grant = { id: ++this.opened, peer, fd, dialled, writer, session: session?.address };
    this.connections.set(grant.id, { grant, socket: writeOnly, session });
    this.hand(grant);
  }

  /** Writes as the direct connection's writer, and then frees it. */
  write(id: number, bytes: Uint8Array): void {
    const connection = this.connections.get(id);
    connection?.socket.write(bytes, () => Atomics.store(connection.grant.writer, 0, WRITER.none));
  }

  drop(id: number): void {
    this.connections.get(id)?.socket.destroy();
    this.connections.get(id)?.session?.close();
    this.connections.delete(id);
  }

  private beat(): void {
    for (const [id, { grant, session }] of this.connections) {
      if (Atomics.compareExchange(grant.writer, 0, WRITER.none, WRITER.progress) === WRITER.none)
        this.write(id, markFor(PING, grant.dialled, session));
    }
  }
}
