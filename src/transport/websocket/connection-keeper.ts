// The progress thread's part in direct connections. It opens them and hands them to the main thread. It also does what must go on
// while user code computes: heartbeats, and the rest of a frame that a full socket did not take.
import { Socket } from 'node:net';
import { addon } from '../../support/addon.js';
import { type ConnectionGrant, WRITER } from './commands.js';
import { markFrame, PING } from './connection-frames.js';
import { HEARTBEAT_TICKS, type Mesh } from './mesh.js';
import { descriptorOf } from './writer.js';

export class ConnectionKeeper {
  private readonly connections = new Map<number, { grant: ConnectionGrant; socket: Socket }>();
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
  adopt(peer: number, socket: Socket, dialled: boolean): void {
    const original = descriptorOf(socket.setNoDelay(true)) ?? -1;
    const [own, fd] = [0, 1].map(() => addon()?.duplicate(original) ?? -1);
    socket.destroy();
    if (own < 0) return;
    const writeOnly = new Socket({ fd: own, readable: false, writable: true }).on('error', () => {});
    if (fd < 0) return void writeOnly.destroy();
    const writer = new Int32Array(new SharedArrayBuffer(4)).fill(WRITER.main);
    const grant = { id: ++this.opened, peer, fd, dialled, writer };
    this.connections.set(grant.id, { grant, socket: writeOnly });
    this.hand(grant);
  }

  /** Writes as the direct connection's writer, and then frees it. */
  write(id: number, bytes: Uint8Array): void {
    const connection = this.connections.get(id);
    connection?.socket.write(bytes, () => Atomics.store(connection.grant.writer, 0, WRITER.none));
  }

  drop(id: number): void {
    this.connections.get(id)?.socket.destroy();
    this.connections.delete(id);
  }

  private beat(): void {
    for (const [id, { grant }] of this.connections) {
      if (Atomics.compareExchange(grant.writer, 0, WRITER.none, WRITER.progress) === WRITER.none)
        this.write(id, markFrame(PING, grant.dialled));
    }
  }
}
