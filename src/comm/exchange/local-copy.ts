// The boxes of an exchange that stay within the rank.
import { copyBoxes, updateBox } from '../../device/access.js';
import { expectUse } from '../../memory/arena.js';
import { STREAMING_BYTES, type Memory } from '../../memory/memory.js';
import type { Box } from '../../memory/box.js';
import { itemBytesOf } from '../../memory/items.js';
import type { Membership } from '../call.js';
import type { ExchangeClock } from './clock.js';
import { prepareExchange } from './eager.js';
import type { ExchangeArguments, Exchange } from './types.js';

/** Whether the exchange writes so much on this rank that its stores should bypass the cache. */
export const isStreaming = ({ runtime }: Membership, exchange: Exchange): boolean =>
  prepareExchange(runtime, exchange).writtenBytes >= STREAMING_BYTES;

/** Gives what copies or adds some of those boxes. */
export function localCopier(
  team: Membership,
  exchange: Exchange,
  { dst, src, update }: ExchangeArguments,
  clock: ExchangeClock,
): (boxes: Box[]) => void {
  const { item } = exchange;
  const streaming = isStreaming(team, exchange);
  return (boxes) => {
    if (boxes.length === 0) return;
    clock.copying(() => {
      if (update === 'replace') copyBoxes(dst, src, boxes, itemBytesOf(item), streaming);
      else for (const box of boxes) updateBox(dst, src, box, item, update);
    });
  };
}

/** A destination that is mostly overwritten gets its pages first, and so as huge ones. */
export function expectWrites({ runtime }: Membership, exchange: Exchange, dst: Memory): void {
  const bytes = prepareExchange(runtime, exchange).writtenBytes;
  if (2 * bytes >= dst.byteLength) expectUse(dst, bytes);
}
