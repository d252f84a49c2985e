// An exchange in which each box goes straight to its owner. Tiles are computed and bands are taken while it runs.
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Box } from '../../memory/box.js';
import { bytesIn, type ExchangeRequest } from '../../transport/transport.js';
import type { Membership } from '../call.js';
import type { ExchangeClock } from './clock.js';
import { isStreaming, localCopier } from './local-copy.js';
import { giveUpEagerMessages, placeEagerMessages, prepareExchange, sendEagerMessages } from './eager.js';
import { stagedRequest } from './staged.js';
import type { Bands, ExchangeArguments, Exchange, Tiles } from './types.js';

function startRequest(team: Membership, exchange: Exchange, args: ExchangeArguments): ExchangeRequest | undefined {
  const { runtime } = team;
  const { bulk, routes } = prepareExchange(runtime, exchange);
  if (!routes) return undefined;
  const { tag, dst, src, update, settings, tiles, bands } = args;
  for (const part of bulk.sends) runtime.count(bytesIn([part], bulk.item));
  if (args.staged) return stagedRequest(runtime, bulk, args);
  const request = routes.start(dst, src, {
    key: String(tag),
    update,
    partners: settings.partners,
    chunkBytes: settings.chunkBytes,
    streaming: isStreaming(team, exchange),
    fed: tiles !== undefined,
    bands: bands && { name: bands.name, parts: bands.parts },
    agreed: args.agreed,
  });
  if (!tiles || bulk.sends.length === exchange.sends.length) return request;
  const receivers = new Set(bulk.sends.map(({ peer }) => peer));
  return {
    completed: request.completed,
    band: (band) => request.band(band),
    cancel: () => request.cancel(),
    feed: (sends, confirm) =>
      request.feed(
        sends.filter(({ peer }) => receivers.has(peer)),
        confirm,
      ),
  };
}

/** Computes each tile and hands it over, with at most `window` of them on their way. */
async function sendTiles(
  team: Membership,
  tiles: Tiles,
  window: number,
  request: ExchangeRequest | undefined,
  copyLocal: (boxes: Box[]) => void,
  clock: ExchangeClock,
): Promise<void> {
  const written: (Promise<unknown> | undefined)[] = [];
  for (let tile = 0; tile < tiles.count; tile++) {
    const { sends, local } = tiles.produce(tile);
    // The last tiles of the window are never waited for.
    if (sends.length) written[tile] = request?.feed(sends, tile + window < tiles.count);
    copyLocal(local);
    const oldest = written[tile - window];
    if (oldest) await clock.waitingFor(oldest);
    // A receiver may have become ready, and the tile is still in the cache.
    else if (team.runtime.messages.poll()) await nextTurn();
  }
}

async function takeBands(
  { consume }: Bands,
  request: ExchangeRequest | undefined,
  clock: ExchangeClock,
): Promise<void> {
  const arrivals = consume.map((_, band) => request?.band(band));
  for (const [band, arrival] of arrivals.entries()) {
    if (arrival) await clock.waitingFor(arrival);
    consume[band]();
  }
}

export async function exchangeDirectly(
  team: Membership,
  exchange: Exchange,
  args: ExchangeArguments,
  clock: ExchangeClock,
): Promise<void> {
  const { runtime } = team;
  const { tag, posted, src, update, settings, tiles, bands, agreed } = args;
  const copyLocal = localCopier(team, exchange, args, clock);
  const awaitsEagerMessages = prepareExchange(runtime, exchange).incoming.length > 0;
  const takeEagerMessages = (): Promise<void> => {
    const started = performance.now();
    return clock.waitingFor(placeEagerMessages(team, exchange, args, posted ?? tag), started);
  };
  // Sums are made by one thread at a time, so this rank's own come first, and those of eager messages last.
  const sums = update !== 'replace';
  if (sums) copyLocal(exchange.local);
  const request = startRequest(team, exchange, args);
  let sent = posted !== undefined;
  try {
    if (tiles) await sendTiles(team, tiles, settings.window, request, copyLocal, clock);
    if (!sent) sendEagerMessages(runtime, exchange, src, tag);
    sent = true;
    if (!tiles && !sums) copyLocal(exchange.local);
    if (agreed) await agreed;
  } catch (error) {
    if (!sent) giveUpEagerMessages(runtime, exchange, tag);
    request?.cancel();
    // Another rank may have given up first, but this one's own error says more.
    await request?.completed.catch(() => {});
    throw error;
  }
  try {
    if (awaitsEagerMessages && !sums) await takeEagerMessages();
    if (bands) await takeBands(bands, request, clock);
  } finally {
    // Until it lands, the request still reads the source and writes the destination.
    if (request) clock.copiedMeanwhile(await clock.waitingFor(request.completed));
  }
  if (awaitsEagerMessages && sums) await takeEagerMessages();
}
