// What a rank's main thread and its monitor tell each other, and what a monitor and a client do.
import type { MessagePort } from 'node:worker_threads';
import type { Memory } from '../memory/memory.js';
import type { Sendable } from '../support/errors.js';
import type { Envelope, Part } from '../transport/envelopes.js';
import type { Listen, Tls } from '../transport/links.js';
import type { RankAddress } from '../transport/protocol.js';
import type { Certificates } from '../transport/links.js';
import type { LineTotals } from './lines.js';
import type { Range, Snapshot } from './snapshots/parts.js';
import type { NameInfo } from './status.js';
import type { Tracing } from './trace-file.js';

/** A job that ends sooner is spared the work. */
export const STATUS_AFTER_MILLISECONDS = 300;

export interface MonitorSetup {
  rank: number;
  program: string;
  statusBlock: SharedArrayBuffer;
  port: MessagePort;
  statusFolder: string;
  /** How long an aborted call may go on before the job ends. */
  cancelSeconds: number;
  /** How long a server has, from SIGTERM to its end. */
  stopSeconds: number;
  tracing?: Tracing;
}

export interface Address {
  host: string;
  port: number;
}

/** Where a client reaches a rank. */
export type RankEndpoint = Pick<RankAddress, 'rank' | 'host' | 'network' | 'addresses' | 'port'>;

export interface ListenerSpec {
  listen: Listen;
  tls: Tls;
  secret: string;
  /** For how long the host of a client whose call runs may leave our pings unacknowledged. */
  patienceSeconds: number;
}

export interface DashboardSpec {
  address: Address;
  token: string;
  /** Beyond loopback. */
  certificates?: Certificates;
}

/** Each is answered by 'listening'. */
export type ListeningOrder =
  | { type: 'metrics'; address: Address }
  | { type: 'dashboard'; spec: DashboardSpec }
  | { type: 'listener'; spec: ListenerSpec };

export type MonitorOrder =
  | ListeningOrder
  /** The module is loaded, so clients may come. */
  | { type: 'open'; endpoints: RankEndpoint[] }
  | { type: 'exports'; names: string[] }
  | { type: 'called'; name: string; seconds: number; threw: boolean }
  /** The line on which the application that launched the ranks asks what cannot wait for its turn. */
  | { type: 'control'; fd: number }
  | { type: 'reply'; envelope: Envelope; error?: string }
  /** Its memory stays as it is until 'downloaded'. */
  | { type: 'download'; client: string; id: number; part: Part }
  /** This rank's part of a snapshot. Rank 0 then says 'published', once all ranks have sent theirs. */
  | { type: 'part'; snapshot: Snapshot; memory: Memory }
  | { type: 'published'; snapshot: Snapshot }
  | { type: 'withdrawn'; id: number }
  | { type: 'renamed'; name: string; kept?: NameInfo }
  | { type: 'lines'; lines: LineTotals[] }
  /** The rank cannot go on, for this reason. */
  | { type: 'end'; what: string };

export type MonitorEvent =
  | { type: 'listening'; port: number; trouble?: string }
  | { type: 'aborted' | 'stop' }
  | { type: 'request'; client: string; job?: string; number: number; envelope: Envelope }
  | { type: 'upload'; client: string; part?: Part }
  | { type: 'downloaded' | 'discarded'; id: number }
  /** A client has gone, or the result of the job of this id. */
  | { type: 'left'; client: string };

/** The client that has launched the ranks. */
export const APPLICATION = 'application';

export type Query =
  | { type: 'status' | 'names' | 'jobs' }
  /** The answer is a snapshot, which the client then holds, or else whether an array is kept under the name. */
  | { type: 'find'; name: string }
  /** It waits for a snapshot that is later than this one. */
  | { type: 'next'; name: string; after: number }
  | { type: 'read'; snapshot: number; ranges: Range[] }
  | { type: 'free'; snapshot: number }
  /** A job that `isHeld` waits for 'run', which is answered once it has ended. */
  | { type: 'submit'; name: string; request: unknown; isHeld: boolean }
  | { type: 'run' | 'result' | 'cancel'; job: string };

export interface QueryHead {
  type: 'query';
  id: number;
  query: Query;
}

export interface AnswerHead {
  type: 'answer';
  id: number;
  value?: unknown;
  error?: Sendable;
}

/** The heads that a client sends. On a line for data, `client` is the name that the welcome gave it. */
export type ClientHead =
  | QueryHead
  | { type: 'hello' | 'upload' }
  | { type: 'data'; client: string }
  | { type: 'cancel'; number?: number }
  | { type: 'request'; request: unknown };

export type ServerHead =
  | AnswerHead
  | { type: 'welcome'; client: string; size: number; endpoints: RankEndpoint[] }
  | { type: 'ready' | 'download' }
  /** A request that was aborted before its turn gets no reply of the ranks. */
  | { type: 'reply'; reply?: unknown }
  | { type: 'failed'; error: Sendable };
