// Where two ranks exchange little, the sender packs it into one message, an eager message. Both sides know the boxes, so the
// eager message holds only data, and the calling threads send and place it themselves.
import { copyBoxes, updateBox } from '../../device/access.js';
import type { Memory } from '../../memory/memory.js';
import { packedInTurn } from '../../memory/box.js';
import { itemBytesOf } from '../../memory/items.js';
import { bytesIn, incompleteMove, type PeerBoxes } from '../../transport/transport.js';
import { MAX_CONNECTION_PAYLOAD_BYTES } from '../../transport/index.js';
import type { Runtime } from '../runtime.js';
import type { ExchangeArguments, Exchange, EagerMessage, Prepared } from './types.js';

/** What a rank may be sent unasked by all the others together. */
const MAX_UNASKED_BYTES = 2 ** 23;
const GIVEN_UP = new Uint8Array(0);

let packing: ArrayBuffer | undefined;

/** Divides the exchange into eager messages and bulk, once. */
export function prepareExchange(runtime: Runtime, exchange: Exchange): Prepared {
  if (exchange.prepared) return exchange.prepared;
  const { item, sends, receives, local } = exchange;
  const isEagerMessage = (part: PeerBoxes): boolean =>
    bytesIn([part], item) <= Math.min(runtime.eagerBytesWith(part.peer), MAX_UNASKED_BYTES / runtime.size);
  const eagerMessagesOf = (parts: PeerBoxes[], side: 'src' | 'dst'): EagerMessage[] =>
    parts.filter(isEagerMessage).map((part) => ({
      peer: part.peer,
      boxes: packedInTurn(part.boxes, side, itemBytesOf(item)),
      bytes: bytesIn([part], item),
    }));
  const bulk = {
    item,
    sends: sends.filter((part) => !isEagerMessage(part)),
    receives: receives.filter((part) => !isEagerMessage(part)),
  };
  return (exchange.prepared = {
    outgoing: eagerMessagesOf(sends, 'dst'),
    incoming: eagerMessagesOf(receives, 'src'),
    bulk,
    routes: bulk.sends.length + bulk.receives.length ? runtime.transport.prepare(bulk) : undefined,
    writtenBytes: bytesIn([...receives, { peer: runtime.rank, boxes: local }], item),
  });
}

/** `nextPeer` is the rank that the caller will send a message to right afterwards. */
export function sendEagerMessages(
  runtime: Runtime,
  exchange: Exchange,
  src: Memory,
  tag: number,
  nextPeer?: number,
): void {
  for (const eagerMessage of prepareExchange(runtime, exchange).outgoing) {
    const packed = (eagerMessage.packed ??= new Uint8Array(
      (packing ??= new ArrayBuffer(MAX_CONNECTION_PAYLOAD_BYTES)),
      0,
      eagerMessage.bytes,
    ));
    copyBoxes(packed, src, eagerMessage.boxes, itemBytesOf(exchange.item), false);
    runtime.send(eagerMessage.peer, tag, packed, eagerMessage.peer === nextPeer ? 'more follows' : undefined);
  }
}

/** Tells the receivers that their eager messages will not come. */
export function giveUpEagerMessages(runtime: Runtime, exchange: Exchange, tag: number): void {
  for (const { peer } of prepareExchange(runtime, exchange).outgoing) runtime.send(peer, tag, GIVEN_UP);
}

/** Receives the eager messages and leaves them unopened. */
export async function dropEagerMessages(runtime: Runtime, exchange: Exchange, tag: number): Promise<void> {
  for (const { peer } of prepareExchange(runtime, exchange).incoming) await runtime.receive(peer, tag, () => true);
}

/** Places the eager messages in a fixed order, so that sums have the same bits in every run. */
export async function placeEagerMessages(
  runtime: Runtime,
  exchange: Exchange,
  { dst, update }: ExchangeArguments,
  tag: number,
): Promise<void> {
  const { item } = exchange;
  for (const { peer, boxes, bytes } of prepareExchange(runtime, exchange).incoming) {
    const place = (packed: Uint8Array): true => {
      if (packed.length !== bytes) throw incompleteMove(peer);
      if (update === 'replace') copyBoxes(dst, packed, boxes, itemBytesOf(item), false);
      else for (const box of boxes) updateBox(dst, packed, box, item, update);
      return true;
    };
    if (!runtime.take(peer, tag, place)) await runtime.receive(peer, tag, place);
  }
}
