import { freeBytes, totalBytes } from '../support/machine.js';
import type { Call } from './call.js';

/** A host's memory, within the limits of its container. */
export interface HostMemory {
  host: string;
  /** How many ranks of the team are there. */
  ranks: number;
  totalBytes: number;
  freeBytes: number;
}

/** The memory of each of the team's hosts, on every rank. */
export async function gatherHostMemory(call: Call): Promise<HostMemory[]> {
  const { runtime } = call.team;
  const own = {
    host: runtime.topology.hostOf(runtime.rank),
    ranks: 1,
    totalBytes: totalBytes(),
    freeBytes: freeBytes(),
  };
  const hosts = new Map<string, HostMemory>();
  for (const one of await call.allgather(own)) {
    const earlier = hosts.get(one.host);
    hosts.set(one.host, earlier ? { ...earlier, ranks: earlier.ranks + 1 } : one);
  }
  return [...hosts.values()];
}
