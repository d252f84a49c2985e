// Finds out which ranks share memory. They do only if they have one network, and have each mapped the other's arena.
import { addon } from '../support/addon.js';
import { digest } from '../support/digest.js';
import { times } from '../support/lists.js';
import {
  mapNeighbour,
  type Neighbour,
  unmapNeighbour,
  makeOffering,
  SharedTransport,
  withdraw,
} from '../transport/index.js';
import { Call } from './call.js';
import { agreeOnFabric } from './fabric.js';
import { type Runtime, WORLD } from './runtime.js';

/** Every rank of the job takes part. */
export async function agreeOnTransports(runtime: Runtime): Promise<void> {
  const { rank, size } = runtime;
  const members = times(size, (r) => r);
  const call = new Call({ runtime, id: WORLD, code: 0, rank, size, members }, 'sharing', 'the start of the job');
  await agreeOnFabric(runtime, call);
  await agreeOnSharing(runtime, call);
}

async function agreeOnSharing(runtime: Runtime, call: Call): Promise<void> {
  const {
    rank,
    size,
    topology: { directory },
  } = runtime;
  if (new Set(directory.map(({ network }) => network)).size === directory.length) return;
  const seats = times(size, (r) => r).filter((r) => directory[r].network === directory[rank].network);
  const offering = runtime.wantsSharing && seats.length > 1 ? makeOffering(seats.length) : undefined;
  const offers = await call.allgather(offering?.offer);

  const neighbours = new Map<number, Neighbour>();
  for (const peer of offering ? seats : []) {
    const offer = offers[peer];
    const neighbour = offer && peer !== rank ? mapNeighbour(offer) : undefined;
    if (neighbour) neighbours.set(peer, neighbour);
  }
  // Two ranks that name the same set have each mapped the other.
  const claim = digest(seats.filter((r) => r === rank || neighbours.has(r)).join());
  const claims = await call.allgather(claim);
  for (const [peer, neighbour] of neighbours) {
    if (claims[peer] === claim) continue;
    unmapNeighbour(neighbour);
    neighbours.delete(peer);
  }
  const groups = claims.map((one) => (claims.indexOf(one) === claims.lastIndexOf(one) ? '' : one));
  if (offering && neighbours.size === 0) withdraw(offering.arena, offering.offer.bell.fd);
  if (!offering || neighbours.size === 0) return runtime.share(groups);
  // From here on no other process can open the arena.
  addon()?.mapping?.closeFile(offering.arena.fd);
  runtime.share(groups, new SharedTransport(runtime.side, offering, seats, neighbours));
}
