// An exchange through intermediate ranks. Blocks leave whole, so no computing overlaps it.
import type { Round } from '../../transport/relay.js';
import { bytesIn } from '../../transport/transport.js';
import type { Endpoint } from '../../transport/index.js';
import type { Membership } from '../call.js';
import type { ExchangeClock } from './clock.js';
import { localCopier } from './local-copy.js';
import { roundsOf } from './schedules.js';
import type { ExchangeArguments, Exchange, ExchangeSettings } from './types.js';

/** The schedule's rounds for this rank, in world ranks. */
function roundsFor({ members, rank, size }: Membership, { schedule, grid }: ExchangeSettings): Round[] {
  return roundsOf(schedule, size, rank, grid).map((round) =>
    round.map(({ to, from, blocks }) => ({
      to: members[to],
      from: members[from],
      blocks: blocks.map(([source, destination]): [number, number] => [members[source], members[destination]]),
    })),
  );
}

export async function exchangeByRelay(
  team: Membership,
  exchange: Exchange,
  args: ExchangeArguments,
  clock: ExchangeClock,
): Promise<void> {
  const { item, local, sends, receives } = exchange;
  const { dst, src, tiles, bands } = args;
  const key = String(args.tag);
  const { stats, endpoint } = team.runtime;
  for (let tile = 0; tiles && tile < tiles.count; tile++) tiles.produce(tile);
  const rounds = roundsFor(team, args.settings);
  stats.bytesSent += bytesIn(sends, item);
  stats.messagesSent += rounds.flat().length;
  const relayed = (endpoint as Endpoint).relay({ key, rounds, item, dst, src, sends, receives });
  localCopier(team, exchange, args, clock)(local);
  const passedOn = await clock.waitingFor(relayed);
  stats.bytesSent += passedOn;
  for (const consume of bands?.consume ?? []) consume();
}
