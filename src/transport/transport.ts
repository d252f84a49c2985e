// What moves bytes between ranks. Peers are world ranks.
import type { Update } from '../device/updates.js';
import type { Memory } from '../memory/memory.js';
import { itemsIn, type Box } from '../memory/box.js';
import { MismatchError } from '../support/errors.js';
import { itemBytesOf, type Item } from '../memory/items.js';
import { sum } from '../support/lists.js';

export interface PeerBoxes {
  peer: number;
  boxes: Box[];
  /** The band of the peer's memory that the boxes lie in, if the transfer has bands. */
  band?: number;
}

export interface Volume {
  peer: number;
  bytes: number;
}

/** What this rank sends and receives in one exchange. */
export interface Routes {
  item: Item;
  sends: PeerBoxes[];
  receives: PeerBoxes[];
}

export interface RequestOptions {
  /** The same on all ranks that take part, and for no other exchange. */
  key: string;
  update: Update;
  /** How many peers are sent to at a time. */
  partners: number;
  chunkBytes: number;
  /** Whether the destination is too large to be worth keeping in the cache. */
  streaming: boolean;
  /** Whether the source is not ready yet, so that its boxes follow by `feed`. */
  fed: boolean;
  /** The parts in which the destination is awaited. Ranks that cut it alike give them the same name. */
  bands?: { name: string; parts: Volume[][] };
  /** The ranks' agreement on the call, if the exchange starts before it. */
  agreed?: Promise<unknown>;
}

/** One exchange that is under way. */
export interface ExchangeRequest {
  /** Hands over boxes whose source is now ready. With `confirm`, the result resolves once they have left. */
  feed: (sends: PeerBoxes[], confirm: boolean) => Promise<unknown> | undefined;
  /** Resolves once the band is in place. */
  band: (band: number) => Promise<unknown>;
  /** Gives up. `completed` then resolves as soon as neither memory is in use. */
  cancel: () => void;
  /** Resolves, with the seconds spent on copying, once all is sent and all has arrived. */
  completed: Promise<number>;
}

export interface PreparedRoutes {
  start: (dst: Memory, src: Memory, options: RequestOptions) => ExchangeRequest;
}

/** What carries exchanges. Messages are the affair of the message layer. */
export interface Transport {
  /** Does once what need not be done on each run of an exchange. */
  prepare: (routes: Routes) => PreparedRoutes;
}

/** Names a `fill` or a `map` of an array, so that the same one on another rank has the same name. */
export interface FillMark {
  /** How many collectives the team had entered. */
  collectives: number;
  /** Its number among the array's fills since then, from 1. */
  count: number;
  /** Its number among the fills of all of the team's arrays since then. */
  ordinal: number;
}

/** An array's memory on one rank, as one-sided calls name it. */
export interface Target {
  peer: number;
  window: string;
  /** The target first finishes this many collectives on the array. */
  version: number;
  /** The target first makes this fill, if it is going to. */
  fill?: FillMark;
}

export interface Window {
  name: string;
  memory: Memory;
  item: Item;
  members: readonly number[];
  /** The id of their team. */
  team: string;
  /** Where the ranks of this host find the memory, or −1. */
  arenaOffset: number;
  /** Counts the windows that keep the memory from being reused. */
  hold?: Int32Array;
  /** The memory that follows the array's version header: its own, unless that is on a GPU. */
  versioned: Memory;
  /** Set if small arrays lie in it, each behind a header. Their windows are made when they are first asked for. */
  isSlab?: boolean;
  /** What the thread that serves the window needs to reach a device's own memory. */
  context?: object;
}

export const bytesIn = (parts: PeerBoxes[], item: Item): number =>
  sum(parts.map(({ boxes }) => itemsIn(boxes))) * itemBytesOf(item);

export const incompleteMove = (peer: number): MismatchError =>
  new MismatchError(`A move is incomplete, since rank ${peer} could not compute its source. See its error.`);
