// Latency and bandwidth of messages: between pairs of ranks, and round rings in natural and in random order.
import type { Coarray, Section, Team } from '../index.js';
import { checkArguments } from '../src/support/arguments.js';
import { sum, times } from '../src/support/lists.js';
import { benchmarkKeys, ON_PROCESSOR, warmUp } from './measure.js';
import { randomAt } from './random.js';

export interface LinkSpeed {
  /** For 8 bytes. */
  latencySeconds: number;
  /** For 2,000,000 bytes, a rank. */
  bytesPerSecond: number;
}

export interface LatencyBandwidthOptions {
  /** For how long untimed short messages go first. By default there are none. */
  warmUpSeconds?: number;
  /** Runs on each message that arrives. It lets a test see the verification fail. */
  beforeCheck?: (message: Uint8Array) => void;
}

export interface LatencyBandwidthResult {
  pingPongs: (LinkSpeed & { ranks: [number, number] })[];
  naturalRing: LinkSpeed;
  /** The geometric mean of several rings. */
  randomRing: LinkSpeed;
  /** Whether messages arrived as they were sent. */
  passed: boolean;
}

const SHORT = 8;
const LONG = 2_000_000;
const MAX_PAIRS = 64;
const RANDOM_RINGS = 8;
const WARMING_ROUNDS = 256;
/** One for each lane. */
const TAGS = ['rightward', 'leftward'];

const messageOf = (rank: number, bytes: number): Buffer => Buffer.alloc(bytes, `${rank} sent this.`);

/** The two neighbours in a ring write to different places. */
type Lane = 0 | 1;

/**
 * A short message is one number. Long ones are put into a buffer that the receiver has made ready, as MPI's are, and then
 * posted. The last from each rank is kept, so that checking stays outside the timing.
 */
class Line {
  /** By lane: who sent the last message, and its number if it was short. */
  private readonly senders = new Map<Lane, number>();
  private readonly numbers = new Float64Array(TAGS.length);
  private readonly buffers: Coarray<'int32'>;
  private readonly short: number;
  private readonly long: Int32Array;
  /** Each place that long messages go to, by rank and lane. Like MPI's buffers, they are found once. */
  private readonly targets: Section<'int32'>[] = [];
  intact = true;

  constructor(
    private readonly team: Team,
    private readonly options: LatencyBandwidthOptions,
  ) {
    this.buffers = team.coarray('int32', [2, LONG / 4], ON_PROCESSOR);
    this.buffers.local.data.fill(0);
    this.short = messageOf(team.rank, SHORT).readDoubleLE();
    this.long = new Int32Array(messageOf(team.rank, LONG).buffer);
  }

  send(bytes: number, to: number, lane: Lane): Promise<void> {
    return bytes === SHORT ? this.team.send(this.short, to, TAGS[lane]) : this.sendLong(to, lane);
  }

  private async sendLong(to: number, lane: Lane): Promise<void> {
    await (this.targets[2 * to + lane] ??= this.buffers.on(to).slice(lane)).put(this.long);
    await this.team.post(to, TAGS[lane]);
  }

  async receive(bytes: number, from: number, lane: Lane): Promise<void> {
    if (bytes === SHORT) this.numbers[lane] = await this.team.recv<number>(from, TAGS[lane]);
    else await this.team.wait(from, TAGS[lane]);
    this.senders.set(lane, from);
  }

  check(bytes: number): void {
    const { buffer, byteOffset } = bytes === SHORT ? this.numbers : this.buffers.local.data;
    for (const [lane, from] of this.senders) {
      const message = new Uint8Array(buffer, byteOffset + lane * bytes, bytes);
      this.options.beforeCheck?.(message);
      this.intact &&= messageOf(from, bytes).equals(message);
      // A message that never came must not pass for the one before it.
      message.fill(0);
    }
    this.senders.clear();
  }

  free(): void {
    this.buffers.free();
  }
}

/** The best of a few loops of `round`, which sends two messages from each rank that takes part. */
async function speedOf(team: Team, line: Line, round: (bytes: number) => Promise<unknown>): Promise<LinkSpeed> {
  const seconds = [];
  for (const [bytes, rounds, loops] of [
    [SHORT, 8, 8],
    [LONG, 1, 3],
  ]) {
    let best = Infinity;
    for (let loop = 0; loop < loops; loop++) {
      // A closing barrier would cost as much as the messages do, so each rank stops its own clock.
      await team.barrier();
      const started = performance.now();
      for (let i = 0; i < rounds; i++) await round(bytes);
      const slowest = await team.allreduce((performance.now() - started) / 1000, 'max');
      best = Math.min(best, slowest / rounds / 2);
    }
    line.check(bytes);
    seconds.push(best);
  }
  return { latencySeconds: seconds[0], bytesPerSecond: LONG / seconds[1] };
}

async function pingPong(team: Team, line: Line, [first, second]: [number, number]): Promise<LinkSpeed> {
  const pair = await team.subset([first, second]);
  const speed =
    pair &&
    (await speedOf(pair, line, async (bytes) => {
      if (team.rank === second) await line.receive(bytes, first, 0);
      await line.send(bytes, first + second - team.rank, 0);
      if (team.rank === first) await line.receive(bytes, second, 0);
    }));
  return team.broadcast(speed, first);
}

function ring(team: Team, line: Line, order: number[]): Promise<LinkSpeed> {
  const [left, right] = [-1, 1].map((step) => order[(order.indexOf(team.rank) + step + team.size) % team.size]);
  return speedOf(team, line, (bytes) =>
    Promise.all([
      line.send(bytes, right, 0),
      line.send(bytes, left, 1),
      line.receive(bytes, left, 0),
      line.receive(bytes, right, 1),
    ]),
  );
}

async function passRound(team: Team, line: Line): Promise<void> {
  for (let round = 0; round < WARMING_ROUNDS; round++) {
    await line.send(SHORT, (team.rank + 1) % team.size, 0);
    await line.receive(SHORT, (team.rank + team.size - 1) % team.size, 0);
  }
}

const shuffle = <T>(items: T[], seed: number): T[] =>
  items
    .map((item, i) => ({ item, key: randomAt(i, seed) }))
    .sort((a, b) => a.key - b.key)
    .map(({ item }) => item);

const geometricMean = (values: number[]): number => Math.exp(sum(values.map(Math.log)) / values.length);

/** All pairs, or of too many an even sample. */
function pairsOf(size: number): [number, number][] {
  if ((size * (size - 1)) / 2 <= MAX_PAIRS)
    return times(size, (a) => times(size - a - 1, (i): [number, number] => [a, a + i + 1])).flat();
  const order = shuffle(
    times(size, (rank) => rank),
    4,
  );
  return times(Math.min(size, MAX_PAIRS), (i) => [order[i], order[(i + 1) % size]]);
}

/** Nothing, on a team of one. */
export async function latencyBandwidth(
  team: Team,
  options: LatencyBandwidthOptions = {},
): Promise<LatencyBandwidthResult | undefined> {
  checkArguments('latencyBandwidth', arguments, 1, benchmarkKeys([], ['warmUpSeconds']));
  if (team.size === 1) return undefined;
  const line = new Line(team, options);
  const natural = times(team.size, (rank) => rank);
  const [pingPongs, rings]: [LatencyBandwidthResult['pingPongs'], LinkSpeed[]] = [[], []];
  await warmUp(team, options.warmUpSeconds ?? 0, () => passRound(team, line));
  const naturalRing = await ring(team, line, natural);
  for (let i = 0; i < RANDOM_RINGS; i++) rings.push(await ring(team, line, shuffle(natural, 5 + i)));
  for (const ranks of pairsOf(team.size)) pingPongs.push({ ranks, ...(await pingPong(team, line, ranks)) });
  const randomRing = {
    latencySeconds: geometricMean(rings.map(({ latencySeconds }) => latencySeconds)),
    bytesPerSecond: geometricMean(rings.map(({ bytesPerSecond }) => bytesPerSecond)),
  };
  line.free();
  return { pingPongs, naturalRing, randomRing, passed: await team.allreduce(line.intact, 'and') };
}
