// An all-to-all whose sizes only the senders know, as a step of a collective.
import { allocate } from '../memory/allocator.js';
import { expectUse } from '../memory/arena.js';
import { pickByIndex } from '../memory/index-lists.js';
import { wordBytesIn, wordsAnItem, wordsOf } from '../memory/items.js';
import type { Memory } from '../memory/memory.js';
import type { Segment } from '../memory/segment.js';
import { startsOf, sum, times } from '../support/lists.js';
import type { PeerBoxes } from '../transport/transport.js';
import type { Call } from './call.js';
import { runExchange } from './exchange/run.js';
import { DIRECT } from './exchange/settings.js';
import type { Exchange } from './exchange/types.js';
import { pack, unpackValue } from './packets.js';

/** How many items this rank sends to each rank of the team, and gets from each. */
export interface Counts {
  sent: number[];
  received: number[];
}

export async function exchangeCounts(call: Call, sent: number[]): Promise<Counts> {
  const { runtime, members } = call.team;
  const tag = call.nextTag();
  members.forEach((member, rank) => runtime.send(member, tag, pack(0, 0, sent[rank])));
  return {
    sent,
    received: await Promise.all(members.map((member) => runtime.receive(member, tag, unpackValue<number>))),
  };
}

/** The counts of the answers. */
export const reversedCounts = ({ sent, received }: Counts): Counts => ({ sent: received, received: sent });

/** Each rank's stretch of the source goes to a stretch of that rank's memory, in the order of the ranks. */
export async function planAllToAll(call: Call, counts: Counts): Promise<(itemBytes: number) => Exchange> {
  const { rank, size, members } = call.team;
  const sources = startsOf(counts.sent);
  const arrivals = startsOf(counts.received);
  // A sender must know where its items go.
  const targets = (await exchangeCounts(call, arrivals.slice(0, size))).received;
  const others = times(size - 1, (i) => (rank + i + 1) % size);
  return (itemBytes) => {
    const word = wordBytesIn(itemBytes);
    const between = (other: number, count: number, from: number, to: number): PeerBoxes[] => {
      const dims = [{ count: (count * itemBytes) / word, src: word, dst: word }];
      const boxes = [{ src: from * itemBytes, dst: to * itemBytes, dims }];
      return count * itemBytes ? [{ peer: members[other], boxes }] : [];
    };
    const sendTo = (other: number): PeerBoxes[] => between(other, counts.sent[other], sources[other], targets[other]);
    return {
      item: { element: word === 4 ? 'i32' : word === 2 ? 'u16' : 'u8', parts: 1 },
      local: sendTo(rank).flatMap(({ boxes }) => boxes),
      sends: others.flatMap(sendTo),
      receives: others.flatMap((other) => between(other, counts.received[other], 0, arrivals[other])),
    };
  };
}

export const runAllToAll = (call: Call, exchange: Exchange, dst: Memory, src: Memory): Promise<unknown> =>
  runExchange(call.team, exchange, { tag: call.nextTag(), dst, src, update: 'replace', settings: DIRECT });

/** A stable counting sort of items by the rank that each goes to: the items' positions in that order, and how many each rank gets. */
export function orderByRank(ranks: Int32Array, size: number): { positions: Int32Array; sent: number[] } {
  const counts = new Float64Array(size);
  for (let i = 0; i < ranks.length; i++) counts[ranks[i]]++;
  const sent = Array.from(counts);
  const next = Float64Array.from(startsOf(sent));
  const positions = new Int32Array(ranks.length);
  for (let i = 0; i < ranks.length; i++) positions[next[ranks[i]]++] = i;
  return { positions, sent };
}

/** As `allToAll`, for the items of any memory at these positions. */
export async function sendPicked(
  call: Call,
  items: Memory,
  positions: Int32Array,
  counts: Counts,
  itemBytes: number,
): Promise<Segment> {
  const picked = allocate(positions.length * itemBytes, { shared: true, zeroed: false });
  pickByIndex(wordsOf(items, itemBytes), positions, wordsAnItem(itemBytes), wordsOf(picked, itemBytes));
  try {
    return await allToAll(call, picked, counts, itemBytes);
  } finally {
    picked.release();
  }
}

/** The source and the result hold their items in the order of the ranks. The source must be a segment. */
export async function allToAll(call: Call, src: Memory, counts: Counts, itemBytes: number): Promise<Segment> {
  const dst = allocate(sum(counts.received) * itemBytes, { shared: call.team.size > 1, zeroed: false });
  expectUse(dst, dst.byteLength);
  const exchangeFor = await planAllToAll(call, counts);
  await runAllToAll(call, exchangeFor(itemBytes), dst, src);
  return dst;
}
