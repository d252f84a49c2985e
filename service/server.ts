// What each rank of `panarray serve` runs.
import { hostname } from 'node:os';
import type { Door } from '../src/comm/monitor-port.js';
import { type Address, doorOf, formatAddress, frontSpecFor } from '../src/launch/serving.js';
import { ArgumentError, revived } from '../src/support/errors.js';
import type { Team } from '../pgas/team.js';
import { ClientsDesk } from './request-sources.js';
import { unwrap } from './payload.js';
import { ClusterRank } from './rank.js';
import { ownRequest, payloadOf, type Thrown } from './requests.js';

export interface ServerSpec {
  url: string;
  address: Address;
  secret: string;
}

/** A rank that cannot listen has no door, and clients then pass its share of their data through the others. */
async function openDoor({ rank, runtime }: Team, { address, secret }: ServerSpec): Promise<Door[]> {
  const spec = frontSpecFor(rank, address, secret);
  const { port, trouble } = await runtime.monitor.listen({ type: 'front', spec });
  if (trouble && rank === 0)
    throw new ArgumentError(
      `Clients cannot be served on ${formatAddress(address.host, address.port)} of ${hostname()} (${trouble}). Free the port, or give --listen another.`,
    );
  return trouble ? [] : [doorOf(rank, spec, port)];
}

export async function serveClients(world: Team, spec: ServerSpec): Promise<void> {
  const { monitor } = world.runtime;
  const desk = world.rank === 0 ? new ClientsDesk(monitor, world.size) : undefined;
  const rank = new ClusterRank(world, (event) => desk?.hear(event));
  const doors = (await world.allgather(await openDoor(world, spec))).flat();
  const loaded = await rank.answer(ownRequest({ type: 'load', url: spec.url }));
  if (loaded.head.threw) throw revived((unwrap(payloadOf(loaded), () => undefined) as Thrown).error);
  if (desk) {
    monitor.post({ type: 'open', doors });
    console.log(
      `panarray: ${world.size} ${world.size > 1 ? 'ranks serve' : 'rank serves'} on ${formatAddress(spec.address.host, doors[0].port)}`,
    );
  }
  await rank.serve(desk);
}
