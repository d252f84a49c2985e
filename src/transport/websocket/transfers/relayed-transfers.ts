// Runs a transfer along a schedule with intermediate ranks. Each peer's boxes are packed into one block.
import { copyBoxes } from '../../../device/access.js';
import { itemsIn, packedInTurn, type Box } from '../../../memory/box.js';
import { itemBytesOf } from '../../../memory/items.js';
import { Mailbox } from '../../mailbox.js';
import { ProtocolError } from '../../protocol.js';
import { relay } from '../../relay.js';
import type { RelayedTransfer } from '../progress/commands.js';
import type { Messages } from './messages.js';

/** Relayed messages stay on the progress thread. */
export const relayMailbox = new Mailbox();

/** Gives the bytes that it passed on for other ranks. */
export async function runRelayed(
  rank: number,
  messages: Messages,
  { key, rounds, item, src, dst, sends, receives }: RelayedTransfer,
): Promise<number> {
  const itemBytes = itemBytesOf(item);
  const bytesIn = (boxes: Box[]): number => itemsIn(boxes) * itemBytes;
  const all = new Uint8Array(sends.reduce((total, { boxes }) => total + bytesIn(boxes), 0));
  let end = 0;
  const outgoing = new Map(sends.map(({ peer, boxes }) => [peer, all.subarray(end, (end += bytesIn(boxes)))]));
  copyBoxes(
    all,
    src,
    packedInTurn(
      sends.flatMap(({ boxes }) => boxes),
      'dst',
      itemBytes,
    ),
    itemBytes,
    false,
  );
  const written: Promise<void>[] = [];
  let passedOn = 0;
  const incoming = await relay(rank, rounds, outgoing, {
    onPassing: (bytes) => (passedOn += bytes),
    send: (peer, round, bytes) =>
      void written.push(new Promise((resolve) => messages.send(peer, null, `${key} ${round}`, bytes, resolve))),
    receive: (peer, round) => relayMailbox.receive(peer, `${key} ${round}`),
  });
  for (const { peer, boxes } of receives) {
    const block = incoming.get(peer);
    if (block?.length !== bytesIn(boxes)) throw new ProtocolError(`a block of the wrong length from rank ${peer}`);
    copyBoxes(dst, block, packedInTurn(boxes, 'src', itemBytes), itemBytes);
  }
  await Promise.all(written);
  return passedOn;
}
