// Runs an exchange by the schedule that its settings name.
import type { Membership } from '../call.js';
import { ExchangeClock, type ExchangeTimes } from './clock.js';
import { exchangeDirectly } from './direct.js';
import { expectWrites } from './local-copy.js';
import { exchangeByRelay } from './relayed.js';
import type { ExchangeArguments, Exchange } from './types.js';

/** Every rank of the team runs this. It resolves when this rank has sent and received its part. */
export async function runExchange(
  team: Membership,
  exchange: Exchange,
  args: ExchangeArguments,
): Promise<ExchangeTimes> {
  expectWrites(team, exchange, args.dst);
  const clock = new ExchangeClock();
  if (args.staged && args.tiles) {
    for (let tile = 0; tile < args.tiles.count; tile++) args.tiles.produce(tile);
    return runExchange(team, exchange, { ...args, tiles: undefined });
  }
  const run = args.settings.schedule === 'direct' ? exchangeDirectly : exchangeByRelay;
  await run(team, exchange, args, clock);
  return clock;
}
