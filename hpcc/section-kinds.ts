// What the sections of an HPCC run have in common: what they take and give, and which ranks they run on.
import type { Team } from '../index.js';
import { sum, times } from '../src/support/lists.js';
import type { HpccInput } from './input.js';
import type { Sizes } from './sizes.js';

export const BENCHMARKS = ['randomaccess', 'ptrans', 'stream', 'fft', 'latency', 'dgemm', 'hpl'] as const;
export type Benchmark = (typeof BENCHMARKS)[number];

export interface Outcome {
  passed: boolean;
  /** Summary keys. */
  values: Record<string, number>;
  notes?: string[];
  /** The summary keys whose values are letters. */
  letters?: Record<string, string>;
  /** The section's text, where it has a form of its own. */
  lines?: string[];
}

export interface Setting {
  world: Team;
  input: HpccInput;
  sizes: Sizes;
  boundSeconds: number;
}

export interface SectionKind {
  name: string;
  benchmark: Benchmark;
  run: (setting: Setting) => Promise<Outcome | undefined>;
}

/** A section first runs a small problem on other arrays, so that V8 compiles its paths as a C compiler would beforehand. */
export const WARM_UP = { seconds: 0.3, points: 2 ** 18, order: 400 };

/** Runs on some ranks while the others wait, and gives everyone the result. */
export async function on<T>(world: Team, ranks: number[], run: (team: Team) => Promise<T>): Promise<T> {
  const team = await world.subset(ranks);
  const result = team && (await run(team));
  // A message, since waiting long in a collective draws a warning.
  if (world.rank === ranks[0])
    await Promise.all(
      times(world.size, (rank) => (ranks.includes(rank) ? undefined : world.send(result, rank, 'hpcc'))).filter(
        (sent) => sent !== undefined,
      ),
    );
  return result ?? world.recv<T>(ranks[0], 'hpcc');
}

export type Mode = 'Star' | 'Single';
export const ranksOf = (world: Team, mode: Mode): number[] =>
  mode === 'Star' ? times(world.size, (rank) => rank) : [world.size - 1];

/** Each rank of the mode runs a benchmark alone. The rate is their mean. */
export function separately(
  world: Team,
  mode: Mode,
  run: (alone: Team) => Promise<[rate: number, passed: boolean]>,
): Promise<[number, boolean]> {
  return on(world, ranksOf(world, mode), async (team) => {
    await team.barrier();
    const all = await team.allgather(await run((await team.subset([team.rank])) as Team));
    return [sum(all.map(([rate]) => rate)) / team.size, all.every(([, passed]) => passed)];
  });
}

/** The ranks of a P×Q grid, in row-major order. */
export const gridRanks = ([p, q]: readonly [number, number], byColumns: boolean): number[] =>
  times(p * q, (i) => (byColumns ? (i % q) * p + Math.floor(i / q) : i));
