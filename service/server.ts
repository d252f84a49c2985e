// What each rank of `panarray serve` runs.
import { hostname } from 'node:os';
import type { Team } from '../pgas/team.js';
import type { RankEndpoint } from '../src/comm/monitor-port.js';
import { type Address, endpointOf, formatAddress, listenerSpecFor } from '../src/launch/serving.js';
import { FIELD, statusBlock } from '../src/memory/status-block.js';
import { noteTermination } from '../src/support/ending.js';
import { ArgumentError } from '../src/support/errors.js';
import { ClusterRank } from './rank.js';
import { RequestSource } from './request-sources.js';
import { ownRequest } from './requests.js';

export interface ServerSpec {
  url: string;
  address: Address;
  secret: string;
}

/** A rank that cannot listen has no endpoint, and clients then pass its share of their data through the others. */
async function openEndpoint({ rank, runtime }: Team, { address, secret }: ServerSpec): Promise<RankEndpoint[]> {
  const spec = listenerSpecFor(rank, address, secret);
  const { port, trouble } = await runtime.monitor.listen({ type: 'listener', spec });
  if (trouble && rank === 0)
    throw new ArgumentError(
      `Clients cannot be served on ${formatAddress(address.host, address.port)} of ${hostname()} (${trouble}). Free the port, or give --listen another.`,
    );
  return trouble ? [] : [endpointOf(rank, spec, port)];
}

export async function serveClients(world: Team, spec: ServerSpec): Promise<void> {
  const { monitor } = world.runtime;
  const source = world.rank === 0 ? new RequestSource(monitor, world.size) : undefined;
  const rank = new ClusterRank(world, source);
  const endpoints = (await world.allgather(await openEndpoint(world, spec))).flat();
  noteTermination(statusBlock.numbers.subarray(FIELD.isTerminated));
  await rank.answerOrThrow(ownRequest({ type: 'load', url: spec.url }));
  if (source) {
    monitor.post({ type: 'open', endpoints });
    console.log(
      `panarray: ${world.size} ${world.size > 1 ? 'ranks serve' : 'rank serves'} on ${formatAddress(spec.address.host, endpoints[0].port)}`,
    );
  }
  await rank.serve();
}
