// Where two ranks exchange little, the sender packs it into one eager message. Both sides know the boxes, so it holds only
// data. Commands pack, send, receive and place it.
import { KIND } from '../../abi/commands.js';
import { copyBoxes, updateBox } from '../../device/access.js';
import type { Update } from '../../device/updates.js';
import { skipCommand } from '../../executor/execute.js';
import { type CommandList, giveBack, takeList } from '../../executor/list.js';
import { addBoxCopy } from '../../executor/loops.js';
import { addMessage } from '../../executor/messages.js';
import { type Box, packedInTurn } from '../../memory/box.js';
import { type Item, itemBytesOf } from '../../memory/items.js';
import { addressOf, isOnHost, type Memory } from '../../memory/memory.js';
import { bytesIn, type PeerBoxes } from '../../transport/transport.js';
import type { Membership } from '../call.js';
import { advanceAmong, hasComeEarly, receiveByLayer, sendByLayer } from '../lists.js';
import type { ReusableList } from '../reusable-list.js';
import type { Runtime } from '../runtime.js';
import type { EagerMessage, Exchange, ExchangeArguments, Prepared } from './types.js';

/** What a rank may be sent unasked by all the others together. */
const MAX_UNASKED_BYTES = 2 ** 23;
const GIVEN_UP = new Uint8Array(0);

/** The rest of the exchange may need this thread meanwhile. */
const PATIENCE_SECONDS = 5e-5;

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

/** Enters the host's memory in the table, by its address alone where that will do. */
const enter = (list: CommandList, memory: Memory): number =>
  list.addMemory(list.runNatively ? undefined : memory, addressOf(memory), 'u8', memory.byteLength);

/** Gives the places of the sends. `nextPeer` is the rank that the caller will send a message to right afterwards. */
function addSends(
  list: CommandList,
  runtime: Runtime,
  exchange: Exchange,
  src: Memory,
  tag: number,
  nextPeer?: number,
): number[] {
  const itemBytes = itemBytesOf(exchange.item);
  const source = isOnHost(src) ? enter(list, src) : undefined;
  return prepareExchange(runtime, exchange).outgoing.map(({ peer, boxes, bytes }) => {
    const memory = list.addBuffer('u8', bytes);
    if (source === undefined) list.addCall(() => copyBoxes(list.memoryOf(memory), src, boxes, itemBytes, false));
    else for (const box of boxes) addBoxCopy(list, memory, source, box, itemBytes);
    return addMessage(list, KIND.send, runtime.messages, { peer, tag, memory, bytes, moreFollows: peer === nextPeer });
  });
}

/** Gives the places of the receives. Their order is fixed, so that sums have the same bits in every run. */
function addReceives(
  list: CommandList,
  runtime: Runtime,
  exchange: Exchange,
  dst: Memory,
  tag: number,
  update: Update,
): number[] {
  const { item } = exchange;
  const target = isOnHost(dst) && update === 'replace' ? enter(list, dst) : undefined;
  return prepareExchange(runtime, exchange).incoming.map(({ peer, boxes, bytes }) => {
    const memory = list.addBuffer('u8', bytes);
    const receive = addMessage(list, KIND.receive, runtime.messages, { peer, tag, memory, bytes });
    list.addUnary(KIND.wait, receive);
    if (target === undefined) list.addCall(() => combineBoxes(dst, list.memoryOf(memory), boxes, item, update));
    else for (const box of boxes) addBoxCopy(list, target, memory, box, itemBytesOf(item));
    return receive;
  });
}

function combineBoxes(dst: Memory, packed: Memory, boxes: Box[], item: Item, update: Update): void {
  if (update === 'replace') copyBoxes(dst, packed, boxes, itemBytesOf(item), false);
  else for (const box of boxes) updateBox(dst, packed, box, item, update);
}

/** A whole exchange that has no bulk, between two memories of the host that do not overlap. */
export function addEagerExchange(
  into: ReusableList,
  runtime: Runtime,
  exchange: Exchange,
  dst: Memory,
  src: Memory,
): void {
  const { list } = into;
  const sends = addSends(list, runtime, exchange, src, 0);
  const target = enter(list, dst);
  const source = enter(list, src);
  for (const box of exchange.local) addBoxCopy(list, target, source, box, itemBytesOf(exchange.item));
  into.noteMessages([...sends, ...addReceives(list, runtime, exchange, dst, 0, 'replace')]);
}

export function sendEagerMessages(
  runtime: Runtime,
  exchange: Exchange,
  src: Memory,
  tag: number,
  nextPeer?: number,
): void {
  if (prepareExchange(runtime, exchange).outgoing.length === 0) return;
  const list = takeList();
  addSends(list, runtime, exchange, src, tag, nextPeer);
  list.end();
  for (; advanceAmong(list, runtime, true) === KIND.send; skipCommand(list)) sendByLayer(list, runtime);
  giveBack(list);
}

/** Tells the receivers that their eager messages will not come. */
export function giveUpEagerMessages(runtime: Runtime, exchange: Exchange, tag: number): void {
  for (const { peer } of prepareExchange(runtime, exchange).outgoing) runtime.send(peer, tag, GIVEN_UP);
}

/** Receives the eager messages and leaves them unopened. */
export async function dropEagerMessages(runtime: Runtime, exchange: Exchange, tag: number): Promise<void> {
  for (const { peer } of prepareExchange(runtime, exchange).incoming) await runtime.receive(peer, tag, () => true);
}

export async function placeEagerMessages(
  team: Membership,
  exchange: Exchange,
  { dst, update }: ExchangeArguments,
  tag: number,
): Promise<void> {
  const { runtime } = team;
  const list = takeList();
  addReceives(list, runtime, exchange, dst, tag, update);
  list.end();
  for (; advanceAmong(list, runtime, !hasComeEarly(list, team), PATIENCE_SECONDS) === KIND.wait; skipCommand(list))
    await receiveByLayer(list, runtime);
  giveBack(list);
}
