// Choosing how an exchange runs. Every rank must make the same choice, so it rests only on what all ranks know.
import { allocate } from '../kernels/memory.js';
import { MAX_PAYLOAD_BYTES } from '../net/protocol.js';
import { DEFAULT_CHUNK_BYTES } from '../net/transfers.js';
import { checkChoice, checkInteger, median, times } from '../util.js';
import { Call } from './call.js';
import type { Communicator } from './communicator.js';
import { loadOf, type NetworkSpeeds, secondsFor } from './cost-model.js';
import { type ExchangeSettings, runExchange } from './exchange.js';
import { rankGrid, type RankGrid, type ScheduleName, SCHEDULES } from './schedules.js';

export interface ExchangeOptions {
  /** By default, the one that a latency-bandwidth model prefers at the team's measured speeds. */
  schedule?: ScheduleName | 'auto';
  /** How many ranks the direct schedule sends to at a time. */
  partners?: number;
  /** The most array data in one frame, from 1 KiB to 1 MiB. */
  chunkBytes?: number;
  /** How many tiles may be on their way while the next is computed. */
  window?: number;
}

/** Relaying holds a rank's whole share in memory, so larger exchanges always go direct. */
const MAX_RELAYED_BYTES = 2 ** 29;
/** Above this a block outweighs its message on any network, and nothing needs measuring. */
const SMALL_BLOCK_BYTES = 2 ** 16;
const DIRECT: ExchangeSettings = { schedule: 'direct', partners: 8, chunkBytes: DEFAULT_CHUNK_BYTES, window: 8 };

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
      16 * Math.floor(checkInteger('chunkBytes', chunkBytes ?? DIRECT.chunkBytes, 1024, MAX_PAYLOAD_BYTES) / 16),
    window: checkInteger('window', window ?? DIRECT.window, 0),
  };
}

const grids = new WeakMap<Communicator, RankGrid>();
const speeds = new WeakMap<Communicator, Promise<Required<NetworkSpeeds>>>();

function gridOf(team: Communicator): RankGrid {
  if (!grids.has(team))
    grids.set(
      team,
      rankGrid(
        team.size,
        team.members.map((member) => team.runtime.cards[member]?.network ?? ''),
      ),
    );
  return grids.get(team) as RankGrid;
}

/** Times exchanges with one neighbour and with several, small and large, while all ranks do the same. */
async function probe(team: Communicator): Promise<Required<NetworkSpeeds>> {
  const { rank, size, members } = team;
  if (size === 1) return { latency: 0, overhead: 0, bandwidth: Infinity };
  // Its own name, since ranks may come to it from different calls.
  const call = new Call(team, `${team.id}:probe`, ['the measurement of the network', '']);
  const [many, large, rounds] = [Math.min(size - 1, 16), 2 ** 15, 5];
  const [dst, src] = [allocate(many * large), allocate(many * large)];
  const time = async (partners: number, bytes: number): Promise<number> => {
    const around = (
      sign: number,
    ): { peer: number; boxes: [{ src: number; dst: number; dims: { count: number; src: number; dst: number }[] }] }[] =>
      times(partners, (i) => ({
        peer: members[(rank + size + sign * (i + 1)) % size],
        boxes: [{ src: i * large, dst: i * large, dims: [{ count: bytes / 8, src: 8, dst: 8 }] }],
      }));
    const exchange = { item: { element: 'f64', parts: 1 } as const, local: [], sends: around(1), receives: around(-1) };
    await call.combine();
    const started = performance.now();
    for (let round = 0; round < rounds; round++)
      await runExchange(call, call.nextTag(), exchange, { dst, src, update: 'replace' }, DIRECT);
    return call.allreduce((performance.now() - started) / 1000 / rounds, Math.max);
  };
  const before = team.stats();
  const samples: number[][] = [];
  await time(many, 8);
  for (let i = 0; i < 3; i++) samples.push([await time(1, 8), await time(many, 8), await time(many, large)]);
  Object.assign(team.runtime.stats, { bytesSent: before.bytesSent, messagesSent: before.messagesSent });
  const [one, small, big] = times(3, (i) => median(samples.map((sample) => sample[i])));
  const overhead = many > 1 ? Math.max(0, (small - one) / (many - 1)) : 0;
  return {
    latency: Math.max(0, one - overhead),
    overhead,
    bandwidth: (many * large) / Math.max(big - small, small / 20),
  };
}

/** The team's speeds, the same on every rank. They are measured once, when all of its ranks first ask. */
export function networkSpeeds(team: Communicator): Promise<Required<NetworkSpeeds>> {
  if (!speeds.has(team)) speeds.set(team, probe(team));
  return speeds.get(team) as Promise<Required<NetworkSpeeds>>;
}

/** `isDense` says whether most ranks send to most others. It is asked only when it matters. */
export function chooseSettings(
  team: Communicator,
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
  if (size === 1 || totalBytes / size > MAX_RELAYED_BYTES) return settings('direct');
  if (options.schedule !== 'auto') return settings(options.schedule);
  const blockBytes = totalBytes / size ** 2;
  if (size < 6 || blockBytes > SMALL_BLOCK_BYTES || !isDense()) return settings('direct');
  return networkSpeeds(team).then((network) => {
    const [straight, relayed] = (['direct', 'two-stage'] as const).map((name) =>
      secondsFor(name, loadOf(name, size, gridOf(team)), blockBytes, network),
    );
    return settings(relayed < straight ? 'two-stage' : 'direct');
  });
}
