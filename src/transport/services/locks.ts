import { ProtocolError } from '../protocol.js';
import type { Peers } from './peers.js';

/** Serves the locks whose home is this rank, first come first served. The head of a queue holds the lock. */
export function serveLocks(peers: Peers): void {
  const queues = new Map<string, { peer: number; request: number }[]>();
  const grant = ([{ peer, request }]: { peer: number; request: number }[]): void =>
    peers.send(peer, ['reply', request, '']);
  peers.handle({
    lock: (peer, [request, name]) => {
      const queue = queues.get(name) ?? [];
      queues.set(name, queue);
      if (queue.push({ peer, request }) === 1) grant(queue);
    },
    unlock: (peer, [name]) => {
      const queue = queues.get(name);
      if (queue?.shift()?.peer !== peer) throw new ProtocolError('the release of a lock that it does not hold');
      if (queue.length) grant(queue);
      else queues.delete(name);
    },
  });
}
