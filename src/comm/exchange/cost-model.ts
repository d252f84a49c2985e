// What an all-to-all costs, by replaying its schedule on a network of given speeds.
import { checkArguments } from '../../support/arguments.js';
import { checkChoice, checkInteger } from '../../support/checks.js';
import { ArgumentError } from '../../support/errors.js';
import { show } from '../../support/format.js';
import { sum } from '../../support/lists.js';
import { type RankGrid, roundsOf, type ScheduleName, SCHEDULES } from './schedules.js';

export interface NetworkSpeeds {
  /** The seconds that a round takes however little it carries. */
  latency: number;
  /** The seconds that each message adds at a rank. */
  overhead?: number;
  /** Bytes a second that a rank sends while it receives as much. */
  bandwidth: number;
}

const MAX_MODEL_RANKS = 2 ** 17;
/** Bytes a second of the copies that a relaying rank makes: into a block, into a message and out of it. */
const RELAY_BYTES_A_SECOND = 2e9;
/** A relayed message passes through the progress thread at each end, and costs about this many direct ones. */
const RELAY_OVERHEADS = 5;

/** The rounds of a schedule, each as its messages and its blocks. They are the same for every rank. */
export type Load = { messages: number; blocks: number }[];

export const loadOf = (name: ScheduleName, size: number, grid?: RankGrid): Load =>
  roundsOf(name, size, 0, grid).map((round) => ({
    messages: round.length,
    blocks: sum(round.map(({ blocks }) => blocks.length)),
  }));

export function secondsFor(
  name: ScheduleName,
  load: Load,
  blockBytes: number,
  { latency, overhead = 0, bandwidth }: NetworkSpeeds,
): number {
  const perByte = 1 / bandwidth + (name === 'direct' ? 0 : 1 / RELAY_BYTES_A_SECOND);
  const perMessage = overhead * (name === 'direct' ? 1 : RELAY_OVERHEADS);
  return sum(load.map(({ messages, blocks }) => latency + messages * perMessage + blocks * blockBytes * perByte));
}

/** The predicted seconds of an all-to-all in which each of `ranks` sends `blockBytes` to each other. */
export function predictExchange(
  schedule: ScheduleName,
  ranks: number,
  blockBytes: number,
  network: NetworkSpeeds,
): number {
  checkArguments('predictExchange', arguments, 3, {
    known: ['latency', 'bandwidth', 'overhead'],
    required: ['latency', 'bandwidth'],
  });
  checkChoice('predictExchange: the schedule', schedule, SCHEDULES);
  checkInteger('predictExchange: the number of ranks', ranks, 1, MAX_MODEL_RANKS);
  if (!(blockBytes >= 0 && network.latency >= 0 && network.bandwidth > 0 && (network.overhead ?? 0) >= 0)) {
    throw new ArgumentError(
      `predictExchange: the block size and the speeds must be positive numbers, not ${show(blockBytes)} and ${show(network)}.`,
    );
  }
  return secondsFor(schedule, loadOf(schedule, ranks), blockBytes, network);
}
