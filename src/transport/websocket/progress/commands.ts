// What the main thread and the progress thread tell each other.
import type { Update } from '../../../device/updates.js';
import type { Box } from '../../../memory/box.js';
import type { Item } from '../../../memory/items.js';
import type { Memory } from '../../../memory/memory.js';
import type { Fault, MessageTag, RankAddress, TransportSetting } from '../../protocol.js';
import type { Round } from '../../relay.js';
import type { WindowNotice } from '../../services/registrations.js';
import type { PeerBoxes, RequestOptions, Routes, Target, Volume } from '../../transport.js';
import type { Listen, Purpose, Tls } from '../links/sockets.js';

export interface NetConfig {
  rank: number;
  size: number;
  job: string;
  listen: Listen;
  tls: Tls;
  /** Whether ranks of one host send large transfers over Unix sockets. */
  pipes: boolean;
  /** Whether sockets may read large transfers from the array's own pages. */
  lends: boolean;
  /** The most that one rank sends another in an exchange as a single message. */
  eagerBytes: number;
  transport: TransportSetting;
  gpus: string[];
  heartbeatSeconds: number;
  startupSeconds: number;
  /** How long a rank may live on after a fault. */
  graceSeconds: number;
  /** Whether the death of the parent process ends the job. */
  watchParent: boolean;
}

/** Where rank 0 listens, and the secret to prove there. */
export interface Contact extends Pick<RankAddress, 'host' | 'network' | 'addresses' | 'port'> {
  secret: string;
  /** It came from a file, which an earlier job of the same name may have left. */
  mayBeStale: boolean;
}

/** This rank's part in moving boxes. The ranks that take part use the same key. */
export interface Transfer extends Omit<RequestOptions, 'fed' | 'agreed' | 'bands'> {
  bands?: { name: string; bytes: number[] };
  item: Item;
  src?: Memory;
  dst?: Memory;
  /** In the order in which to serve them. The boxes follow by `feed`. */
  sends: Volume[];
  receives: Volume[];
}

/** A transfer that goes through other ranks, along a schedule's rounds. */
export interface RelayedTransfer extends Routes {
  key: string;
  rounds: Round[];
  src: Memory;
  dst: Memory;
}

/** Updates of single elements. `bytes` holds room for a call's header, `count` byte offsets as doubles, then the values. */
export interface ElementUpdates {
  target: Target;
  update: Update;
  count: number;
  /** Whether the answer holds what the elements held before. */
  fetch: boolean;
  bytes: Uint8Array;
}

/** A put or a get. `memory` is the packed data, on the side of the boxes that is not the array. */
export interface BoxAccess {
  target: Target;
  update: Update;
  item: Item;
  memory: Memory;
  boxes: Box[];
}

/** A direct connection, as the main thread gets it. */
export interface ConnectionGrant {
  id: number;
  peer: number;
  purpose: Purpose;
  /** What `Stream.share` gave. */
  stream: number;
  dialled: boolean;
  /** Set once the dialler has spoken. */
  established: Int32Array;
  /** At the owner's end of one for one-sided calls: what its two threads share. */
  calls?: SharedArrayBuffer;
}

interface Message {
  peer: number;
  number: number;
  tag: MessageTag;
  bytes: Uint8Array;
}

/** The calls that the progress thread answers. */
export type Request =
  | ({ type: 'send' } & Message)
  | { type: 'transfer'; transfer: Transfer; first?: PeerBoxes[] }
  | ({ type: 'relay' } & RelayedTransfer)
  | { type: 'feed'; key: string; sends: PeerBoxes[] }
  | { type: 'band'; key: string; band: number }
  | ({ type: 'update' } & ElementUpdates)
  | ({ type: 'put' | 'get' } & BoxAccess)
  | { type: 'locate'; target: Target }
  | { type: 'lock'; peer: number; name: string }
  | { type: 'arrived'; peer: number; counter: string; count: number }
  | { type: 'close' };

export type Notice =
  | ({ type: 'send' } & Message)
  | { type: 'openConnection'; peer: number; purpose: Purpose }
  | { type: 'flushConnection' | 'dropConnection'; connection: number }
  | { type: 'connectionCounts'; counts: Int32Array; attended: Float64Array }
  | { type: 'meet'; contact: Contact }
  | { type: 'feed'; key: string; sends: PeerBoxes[] }
  | { type: 'cancel'; key: string }
  | WindowNotice
  | { type: 'share'; bell: Int32Array }
  | { type: 'unlock'; peer: number; name: string }
  | { type: 'counter'; name: string; counter: Float64Array }
  | { type: 'watch'; peer: number }
  | { type: 'idle'; eventsSeen: number; bell: number; connectionMessages: number; waitingIn: string; senders: number[] }
  | { type: 'abort'; peer: number; what: string }
  | { type: 'leave'; sent: Map<number, number> }
  | { type: 'collect' };

export type Command = (Request & { id: number }) | (Notice & { id?: undefined });

export type Event =
  | { type: 'listening'; listing: RankAddress }
  | { type: 'joined'; directory: RankAddress[] }
  | { type: 'done'; id: number; result?: Uint8Array | number; refusal?: string }
  | ({ type: 'message' } & Message)
  | { type: 'connection'; grant: ConnectionGrant }
  | { type: 'closed'; window: string }
  | { type: 'left'; peer: number; sent: number }
  | { type: 'fault'; fault: Fault };
