// The progress thread's part in direct connections. It opens them and hands them to the main thread. It also does what must
// go on while user code computes: heartbeats, the rest of a frame that a full socket did not take, and one-sided calls.
import type { Socket } from 'node:net';
import { useAtomics } from '../../../device/devices.js';
import { CallServer, newCallState } from './call-server.js';
import type { ConnectionGrant } from '../progress/commands.js';
import type { WindowFinder } from './direct-calls.js';
import { HEARTBEAT_TICKS, type Mesh } from '../mesh/mesh.js';
import { PING, sendMark } from './record-line.js';
import { streamOf } from '../links/secure-socket.js';
import type { Purpose } from '../links/sockets.js';
import type { Stream } from '../stream/stream.js';

/** How soon this thread notices that the main thread has stopped polling for calls. */
const STANDBY_MILLISECONDS = 1;
const ATTENDED_SECONDS = 1e-4;

export class ConnectionKeeper {
  /** The process's uptime when the main thread, waiting in the library, last looked for calls. */
  attended: Float64Array = new Float64Array(1);
  private readonly connections = new Map<number, { grant: ConnectionGrant; stream: Stream }>();
  private opened = 0;

  constructor(
    private readonly mesh: Mesh,
    private readonly findWindow: WindowFinder,
    private readonly hand: (grant: ConnectionGrant) => void,
  ) {
    setInterval(() => this.beat(), (1000 * mesh.config.heartbeatSeconds) / HEARTBEAT_TICKS);
  }

  /** If this fails, all keeps to the peer's link. */
  open(peer: number, purpose: Purpose): void {
    this.mesh.dialConnection(peer, purpose).then(
      (socket) => this.adopt(peer, socket, purpose, true),
      () => {},
    );
  }

  adopt(peer: number, socket: Socket, purpose: Purpose, dialled: boolean): void {
    const stream = streamOf(socket);
    if (!stream) return void socket.destroy();
    const established = new Int32Array(new SharedArrayBuffer(4));
    const calls = purpose === 'calls' && !dialled ? newCallState() : undefined;
    const grant = { id: ++this.opened, peer, purpose, dialled, established, calls, stream: stream.share() };
    stream.listener = {};
    stream.watchReading(!!calls);
    this.connections.set(grant.id, { grant, stream });
    if (calls) this.serve(grant, stream);
    this.hand(grant);
  }

  private serve(grant: ConnectionGrant, stream: Stream): void {
    // Two threads now update this rank's arrays.
    useAtomics(true);
    const server = new CallServer(grant, stream, this.findWindow, {
      backlog: () => stream.flush(),
      closed: (trouble) => {
        this.drop(grant.id);
        if (trouble) this.mesh.blame(grant.peer, trouble);
      },
    });
    const standBy = (): void => {
      const isAttended = process.uptime() - this.attended[0] < ATTENDED_SECONDS && this.connections.has(grant.id);
      stream.watchReading(!isAttended);
      if (isAttended) setTimeout(standBy, STANDBY_MILLISECONDS);
    };
    stream.listener = { readable: () => (server.poll(), standBy()) };
    server.poll();
  }

  flush(id: number): void {
    this.connections.get(id)?.stream.flush();
  }

  drop(id: number): void {
    this.connections.get(id)?.stream.close();
    this.connections.delete(id);
  }

  private beat(): void {
    for (const { grant, stream } of this.connections.values())
      if (Atomics.load(grant.established, 0) && sendMark(stream, grant.dialled, PING) > 0) stream.flush();
  }
}
