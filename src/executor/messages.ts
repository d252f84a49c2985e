// The commands that send and receive. Their messages are those that the message layer would send, so that takes over
// wherever the executor stops.
import { type KIND, MESSAGE } from '../abi/commands.js';
import { memoize } from '../support/cache.js';
import type { MessageLayer } from '../transport/message-layer.js';
import type { MessageTag } from '../transport/protocol.js';
import { NUMERIC_TAG, recordBytes, RecordSpace } from '../transport/records.js';
import type { CommandList } from './list.js';

const spaceOver = memoize(({ buffer, byteLength }: Float64Array) => new RecordSpace(buffer, 0, byteLength));

/** The list's words, as a place for the heads of records. */
export const recordsIn = (list: CommandList): RecordSpace => spaceOver(list.words);

export interface Message {
  peer: number;
  tag: MessageTag;
  /** What every such message starts with. */
  prefix?: Uint8Array;
  memory: number;
  bytes: number;
  /** Whether another message to this peer follows at once. */
  moreFollows?: boolean;
}

/** Gives the command's place. A receive is complete after a `wait` for that place. */
export function addMessage(list: CommandList, kind: typeof KIND.send, layer: MessageLayer, message: Message): number {
  const { peer, tag, prefix, memory, bytes, moreFollows } = message;
  const prefixBytes = prefix?.length ?? 0;
  const headBytes = recordBytes(tag, prefixBytes);
  const at = list.add(kind, MESSAGE.length + headBytes / 8);
  const { words } = list;
  words[at + MESSAGE.at.route] = layer.routeTo(peer).address;
  words[at + MESSAGE.at.peer] = peer;
  words[at + MESSAGE.at.tag] = typeof tag === 'number' ? tag : NaN;
  words[at + MESSAGE.at.memory] = memory;
  words[at + MESSAGE.at.bytes] = bytes;
  words[at + MESSAGE.at.moreFollows] = moreFollows ? 1 : 0;
  words[at + MESSAGE.at.isDone] = 0;
  words[at + MESSAGE.at.headBytes] = headBytes;
  const records = recordsIn(list);
  const payloadAt = records.writeHead(8 * (at + MESSAGE.length), 0, tag, prefixBytes + bytes);
  if (prefix) records.writePayload(payloadAt, prefix);
  return at;
}

/** Readies a send or a receive for another run. */
export function retagMessage(words: Float64Array, at: number, tag: number): void {
  words[at + MESSAGE.at.tag] = words[at + MESSAGE.length + NUMERIC_TAG] = tag;
  words[at + MESSAGE.at.isDone] = 0;
}
