// An exchange: one redistribution's boxes between the ranks of a team.
import type { Update } from '../../device/updates.js';
import type { Memory } from '../../memory/memory.js';
import type { Box } from '../../memory/box.js';
import type { PeerBoxes, PreparedRoutes, Routes, Volume } from '../../transport/transport.js';
import type { RankGrid, ScheduleName } from './schedules.js';

/** This rank's boxes. Peers are world ranks. */
export interface Traffic {
  local: Box[];
  sends: PeerBoxes[];
}

/** What stays the same from run to run. */
export interface Exchange extends Traffic, Routes {
  /** Set by its first run. */
  prepared?: Prepared;
}

/** What one rank sends another as a single message. One side of its boxes is the message. */
export interface EagerMessage extends PeerBoxes {
  bytes: number;
}

export interface Prepared {
  outgoing: EagerMessage[];
  incoming: EagerMessage[];
  /** What is too much for eager messages, and the transport's plan for it if there is any. */
  bulk: Routes;
  routes?: PreparedRoutes;
  /** All that the exchange writes on this rank. */
  writtenBytes: number;
}

export interface ExchangeSettings {
  schedule: ScheduleName;
  grid?: RankGrid;
  partners: number;
  chunkBytes: number;
  /** How many tiles may be on their way while the next is computed. */
  window: number;
}

/** A source that is computed piece by piece. `produce` computes one tile and returns its boxes. */
export interface Tiles {
  count: number;
  produce: (tile: number) => Traffic;
}

/** A destination that is taken piece by piece. */
export interface Bands {
  /** Equal on ranks that cut alike. */
  name: string;
  /** What other ranks send to each band. */
  parts: Volume[][];
  consume: (() => void)[];
}

/** What one run of an exchange works on. */
export interface ExchangeArguments {
  /** The same on every rank of the team. */
  tag: number;
  /** Set if the eager messages have already left, under this tag. */
  posted?: number;
  dst: Memory;
  src: Memory;
  update: Update;
  settings: ExchangeSettings;
  /** Whether either side is on a GPU. All ranks must say the same. */
  staged?: boolean;
  tiles?: Tiles;
  bands?: Bands;
  /** The ranks' agreement, if the run starts before it. If it fails, so does the run. */
  agreed?: Promise<unknown>;
}
