// Choosing how an exchange runs. Every rank must make the same choice, so it rests only on what all ranks know.
import { checkChoice, checkInteger } from '../../support/checks.js';
import { MAX_CHUNK_BYTES } from '../../transport/protocol.js';
import { DEFAULT_CHUNK_BYTES } from '../../transport/index.js';
import type { Membership } from '../call.js';
import { loadOf, type NetworkSpeeds, secondsFor } from './cost-model.js';
import { type Cost, measureNetwork, measureSchedules } from './probes.js';
import { type RankGrid, rankGrid, type ScheduleName, SCHEDULES } from './schedules.js';
import type { ExchangeSettings } from './types.js';

export interface ExchangeOptions {
  /** By default, the one that the team's measured latency and bandwidth favour. */
  schedule?: ScheduleName | 'auto';
  /** How many ranks the direct schedule sends to at a time. */
  partners?: number;
  /** The most array data in one frame, from 1 KiB to 1 MiB. */
  chunkBytes?: number;
  /** How many tiles may be on their way while the next is computed. */
  window?: number;
}

export const EXCHANGE_KEYS = ['schedule', 'partners', 'chunkBytes', 'window'];

/** Relaying holds a rank's whole share in memory, so larger exchanges always go direct. */
const MAX_RELAYED_BYTES = 2 ** 29;
/** Above this a block outweighs its message on any network, and nothing needs measuring. */
const SMALL_BLOCK_BYTES = 2 ** 16;
/** A larger team has its schedules modelled, since trying the direct one would connect every pair of its ranks. */
const MAX_TRIED_RANKS = 32;
export const DIRECT: ExchangeSettings = {
  schedule: 'direct',
  partners: 8,
  chunkBytes: DEFAULT_CHUNK_BYTES,
  window: 64,
};

export function checkExchangeOptions({
  schedule,
  partners,
  chunkBytes,
  window,
}: ExchangeOptions = {}): Required<ExchangeOptions> {
  const choices = ['auto', ...SCHEDULES] as const;
  return {
    schedule: checkChoice(
      schedule ? 'The schedule' : 'PANARRAY_SCHEDULE',
      schedule ?? (process.env.PANARRAY_SCHEDULE || 'auto'),
      choices,
    ),
    partners: checkInteger('partners', partners ?? DIRECT.partners, 1),
    chunkBytes:
      16 * Math.floor(checkInteger('chunkBytes', chunkBytes ?? DIRECT.chunkBytes, 1024, MAX_CHUNK_BYTES) / 16),
    window: checkInteger('window', window ?? DIRECT.window, 0),
  };
}

const grids = new WeakMap<Membership, RankGrid>();
const speeds = new WeakMap<Membership, Promise<Required<NetworkSpeeds>>>();
const costs = new WeakMap<Membership, Cost[] | Promise<Cost[]>>();

function gridOf(team: Membership): RankGrid {
  if (!grids.has(team))
    grids.set(
      team,
      rankGrid(
        team.size,
        team.members.map((member) => team.runtime.topology.directory[member]?.network ?? ''),
      ),
    );
  return grids.get(team) as RankGrid;
}

/** The team's speeds, the same on every rank. They are measured once, when all of its ranks first ask. */
export function networkSpeeds(team: Membership): Promise<Required<NetworkSpeeds>> {
  if (!speeds.has(team)) speeds.set(team, measureNetwork(team, DIRECT));
  return speeds.get(team) as Promise<Required<NetworkSpeeds>>;
}

/** Of the direct schedule and the two-stage one. */
async function findCosts(team: Membership): Promise<Cost[]> {
  const names = ['direct', 'two-stage'] as const;
  const grid = gridOf(team);
  if (team.size <= MAX_TRIED_RANKS)
    return measureSchedules(
      team,
      names.map((schedule) => ({ ...DIRECT, schedule, grid })),
    );
  const network = await networkSpeeds(team);
  return names.map((name) => {
    const load = loadOf(name, team.size, grid);
    return (blockBytes) => secondsFor(name, load, blockBytes, network);
  });
}

/** Whether the schedule is direct whatever the size. */
export const isAlwaysDirect = (
  { size, runtime, members }: Membership,
  { schedule }: Required<ExchangeOptions>,
): boolean =>
  schedule === 'direct' ||
  size === 1 ||
  (schedule === 'auto' &&
    (size < 6 || !!runtime.topology.mpiLibrary || runtime.topology.transportOf(members) === 'shared memory'));

/** `isDense` says whether most ranks send to most others. It is asked only when it matters. */
export function chooseSettings(
  team: Membership,
  options: Required<ExchangeOptions>,
  totalBytes: number,
  isDense: () => boolean,
): ExchangeSettings | Promise<ExchangeSettings> {
  const { size } = team;
  const settings = (schedule: ScheduleName): ExchangeSettings => ({
    ...options,
    schedule,
    grid: schedule === 'direct' ? undefined : gridOf(team),
  });
  if (isAlwaysDirect(team, options) || totalBytes / size > MAX_RELAYED_BYTES) return settings('direct');
  if (options.schedule !== 'auto') return settings(options.schedule);
  const blockBytes = totalBytes / size ** 2;
  if (blockBytes > SMALL_BLOCK_BYTES || !isDense()) return settings('direct');
  const cheaper = ([straight, relayed]: Cost[]): ExchangeSettings =>
    settings(relayed(blockBytes) < straight(blockBytes) ? 'two-stage' : 'direct');
  if (!costs.has(team))
    costs.set(
      team,
      findCosts(team).then((found) => (costs.set(team, found), found)),
    );
  const known = costs.get(team) as Cost[] | Promise<Cost[]>;
  return known instanceof Promise ? known.then(cheaper) : cheaper(known);
}
