// Where the ranks of a job are, and what links them.
import { hostname } from 'node:os';
import type { HostPosition } from '../device/devices.js';
import type { RankAddress } from '../transport/protocol.js';

type NetworkName = 'WebSockets' | 'mpi';
export type TransportName = 'none' | 'shared memory' | NetworkName | `shared memory and ${NetworkName}`;

export class Topology {
  /** By rank. Empty in a job of one. */
  directory: RankAddress[] = [];
  /** Equal for ranks that share memory, and empty for a rank that shares with none. */
  sharingGroups: string[] = [];
  /** Its name and version, under the transport mpi. */
  mpiLibrary?: string;
  private leastEagerBytes?: number;
  private readonly transportNames = new WeakMap<readonly number[], TransportName>();

  /** What carries data between these ranks. */
  transportOf(ranks: readonly number[]): TransportName {
    let name = this.transportNames.get(ranks);
    if (!name) this.transportNames.set(ranks, (name = this.findTransport(ranks)));
    return name;
  }

  private findTransport(ranks: readonly number[]): TransportName {
    if (ranks.length === 1) return 'none';
    const groups = ranks.map((rank) => this.sharingGroups[rank] || rank);
    const { size } = new Set(groups);
    const network = this.mpiLibrary ? 'mpi' : 'WebSockets';
    return size === 1 ? 'shared memory' : size === ranks.length ? network : `shared memory and ${network}`;
  }

  /** What all ranks may send unasked. */
  get eagerBytes(): number {
    return (this.leastEagerBytes ??= Math.min(...this.directory.map(({ eagerBytes }) => eagerBytes)));
  }

  hostOf(rank: number): string {
    return this.directory[rank]?.host ?? hostname();
  }

  /** Whether large transfers between all of these ranks cross no network. */
  areLocal(ranks: readonly number[]): boolean {
    const directory = ranks.map((rank) => this.directory.at(rank));
    if (this.transportOf(ranks) === 'shared memory') return true;
    return (
      ranks.length === 1 || directory.every((listing) => listing?.pipe && listing.network === directory[0]?.network)
    );
  }

  /** Whether a long contiguous run goes from one of these ranks to another in one copy, which cutting it up would forgo. */
  copiesRunsOnce(ranks: readonly number[]): boolean {
    return this.transportOf(ranks) === 'mpi' && this.areLocal(ranks);
  }

  /** A rank's place among those of its host. */
  positionOf(rank: number): HostPosition {
    const near = this.directory.filter(({ host }) => host === this.hostOf(rank));
    return near.length
      ? { index: near.findIndex((one) => one.rank === rank), visible: near.map(({ gpus }) => gpus) }
      : { index: 0, visible: [[]] };
  }

  /** How many ranks may run on the same cores as this one, itself among them. */
  rivalsOf(rank: number): number {
    return this.directory.filter(({ coreSet }) => coreSet === this.directory[rank].coreSet).length;
  }
}
