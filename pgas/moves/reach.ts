// Which ranks' parts of an array a one-sided call can load from and store to itself.
import type { Update } from '../../src/device/updates.js';
import { isOnHost, type Memory } from '../../src/memory/memory.js';
import { type SharedTransport, neighbourHasFilled, neighbourHasReached } from '../../src/transport/index.js';
import type { FillMark, Target } from '../../src/transport/transport.js';
import type { NeighbourPart, Storage } from './storage.js';

/** This rank's last fill of the array, unless the ranks have met since. */
function unmetFill({ lastFill, team }: Storage): FillMark | undefined {
  return lastFill && !team.hasMetAfter(lastFill.collectives) ? lastFill : undefined;
}

export const targetOn = (storage: Storage, rank: number): Target => ({
  peer: storage.layout.members[rank],
  window: storage.name as string,
  version: storage.version,
  fill: unmetFill(storage),
});

/** Notes an update that goes through the rank's progress thread, in case that is this rank's own. */
export function noteUpdate<T>(storage: Storage, rank: number, done: Promise<T>): Promise<T> {
  if (rank !== storage.team.rank) return done;
  const end = (): void => {
    if (storage.ownUpdates === ended) storage.ownUpdates = undefined;
  };
  const ended = (storage.ownUpdates = done.then(end, end));
  return done;
}

/** The first call on a part asks its owner where it is, and goes by socket meanwhile. */
function neighbourPart(storage: Storage, rank: number, shared: SharedTransport): NeighbourPart | undefined {
  const { job } = storage.team;
  // A restart of the job may end an array that this rank still holds.
  if (storage.neighbours?.epoch !== job.epoch) storage.neighbours = { epoch: job.epoch, parts: new Map() };
  const { parts } = storage.neighbours;
  if (parts.has(rank)) return parts.get(rank) ?? undefined;
  parts.set(rank, null);
  const target = targetOn(storage, rank);
  job.remote.locate(target).then(
    (offset) => offset >= 0 && parts.set(rank, { memory: shared.memoryOf(target.peer, offset), version: 0 }),
    () => {},
  );
  return undefined;
}

/** The rank's part, unless the call must go through its progress thread. */
export function partInReach(storage: Storage, rank: number, update: Update): Memory | undefined {
  const { exposed, team, layout } = storage;
  const { shared } = team.runtime;
  const isCpu = isOnHost(storage.memory);
  // Without the processor's atomics, one thread makes all updates.
  if (!exposed || (rank === team.rank && ((shared && isCpu) || update === 'keep' || update === 'replace')))
    return storage.memory;
  const peer = layout.members[rank];
  if (!isCpu || !shared?.reaches(peer)) return undefined;
  const part = neighbourPart(storage, rank, shared);
  // Calls to one rank keep their order, and wait until it has finished the collectives and the fills that this rank has.
  if (!part || team.job.remote.isBusyWith(peer)) return undefined;
  if (part.version < storage.version && !neighbourHasReached(part.memory, storage.version)) return undefined;
  part.version = storage.version;
  const fill = unmetFill(storage);
  if (fill && fill !== part.fill && !neighbourHasFilled(part.memory, fill)) return undefined;
  part.fill = fill;
  return part.memory;
}
