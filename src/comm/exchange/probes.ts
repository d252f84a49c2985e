// Measures a team's network, and what its schedules cost on it. Every rank gets the same figures.
import { allocate } from '../../memory/allocator.js';
import { median, times } from '../../support/lists.js';
import type { PeerBoxes } from '../../transport/transport.js';
import { Call, type Membership } from '../call.js';
import type { NetworkSpeeds } from './cost-model.js';
import { runExchange } from './run.js';
import type { ExchangeSettings } from './types.js';

/** Each rank sends `bytes` to each of the `partners` after it. */
interface Trial {
  partners: number;
  bytes: number;
  settings: ExchangeSettings;
  /** How many exchanges follow each other in one timing. */
  repeats: number;
}

/** The median seconds of each trial's exchange. The trials take turns, after one turn that opens the links. */
async function timeTrials(team: Membership, name: string, trials: Trial[], turns: number): Promise<number[]> {
  const { rank, size, members } = team;
  // Its own name, since ranks may come to it from different calls.
  const call = new Call(team, name, 'the measurement of the network');
  const most = Math.max(...trials.map(({ partners, bytes }) => partners * bytes));
  const dst = allocate(most, { shared: true });
  const src = allocate(most);
  const before = { ...team.runtime.stats };
  const samples = trials.map((): number[] => []);
  for (let turn = 0; turn <= turns; turn++) {
    for (const [number, { partners, bytes, settings, repeats }] of trials.entries()) {
      const around = (sign: number): PeerBoxes[] =>
        times(partners, (i) => ({
          peer: members[(rank + size + sign * (i + 1)) % size],
          boxes: [{ src: i * bytes, dst: i * bytes, dims: [{ count: bytes / 8, src: 8, dst: 8 }] }],
        }));
      const exchange = {
        item: { element: 'f64', parts: 1 } as const,
        local: [],
        sends: around(1),
        receives: around(-1),
      };
      const started = performance.now();
      for (let repeat = 0; repeat < repeats; repeat++)
        await runExchange(team, exchange, { tag: call.nextTag(), dst, src, update: 'replace', settings });
      const seconds = await call.allreduce((performance.now() - started) / 1000 / repeats, Math.max);
      if (turn > 0) samples[number].push(seconds);
    }
  }
  Object.assign(team.runtime.stats, { bytesSent: before.bytesSent, messagesSent: before.messagesSent });
  dst.release();
  src.release();
  return samples.map(median);
}

/** Times exchanges with one neighbour and with several, small and large, while all ranks do the same. */
export async function measureNetwork(team: Membership, direct: ExchangeSettings): Promise<Required<NetworkSpeeds>> {
  if (team.size === 1) return { latency: 0, overhead: 0, bandwidth: Infinity };
  const many = Math.min(team.size - 1, 16);
  const large = 2 ** 18;
  const trials = [
    { partners: 1, bytes: 8, repeats: 5 },
    { partners: many, bytes: 8, repeats: 5 },
    { partners: many, bytes: large, repeats: 1 },
  ].map((trial) => ({ ...trial, settings: direct }));
  const [one, small, big] = await timeTrials(team, 'probe', trials, 5);
  const overhead = many > 1 ? Math.max(0, (small - one) / (many - 1)) : 0;
  return {
    latency: Math.max(0, one - overhead),
    overhead,
    bandwidth: (many * large) / Math.max(big - small, small / 20),
  };
}

/** An all-to-all's seconds as a function of the size of its blocks. */
export type Cost = (blockBytes: number) => number;

/** The cost of each schedule, from the latency and the bandwidth of its own all-to-all. */
export async function measureSchedules(team: Membership, schedules: ExchangeSettings[]): Promise<Cost[]> {
  const large = 2 ** 15;
  const trials = [8, large].flatMap((bytes) =>
    schedules.map((settings) => ({ partners: team.size - 1, bytes, settings, repeats: bytes < large ? 2 : 1 })),
  );
  const seconds = await timeTrials(team, 'schedules', trials, 5);
  return schedules.map((_, i) => {
    const latency = seconds[i];
    const loaded = seconds[schedules.length + i];
    return (blockBytes) => latency + (Math.max(0, loaded - latency) * blockBytes) / large;
  });
}
