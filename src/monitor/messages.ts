// What a rank's main thread and its monitor tell each other, and what a monitor and a client do.
import type { MessagePort } from 'node:worker_threads';
import type { Envelope, Part } from '../transport/envelopes.js';
import type { Sendable } from '../support/errors.js';
import type { JobStatus } from './status.js';
import type { Tracing } from './trace-file.js';
import type { RankAddress } from '../transport/protocol.js';
import type { Listen, Tls } from '../transport/links.js';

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

export type MonitorOrder =
  /** These two are answered by 'listening'. */
  | { type: 'metrics'; address: Address }
  | { type: 'listener'; spec: ListenerSpec }
  /** The module is loaded, so clients may come. */
  | { type: 'open'; endpoints: RankEndpoint[] }
  /** The line on which the application that launched the ranks asks what cannot wait for its turn. */
  | { type: 'control'; fd: number }
  | { type: 'reply'; envelope: Envelope }
  | { type: 'download'; client: string; part: Part };

export type MonitorEvent =
  | { type: 'listening'; port: number; trouble?: string }
  | { type: 'aborted' }
  | { type: 'request'; client: string; number: number; envelope: Envelope }
  | { type: 'upload'; client: string; part?: Part }
  | { type: 'left'; client: string };

/** The heads that a client sends. On a line for data, `client` is the name that the welcome gave it. */
export type ClientHead =
  | { type: 'hello' | 'status' | 'upload' }
  | { type: 'data'; client: string }
  | { type: 'cancel'; number?: number }
  | { type: 'request'; request: unknown };

export type ServerHead =
  | { type: 'welcome'; client: string; size: number; endpoints: RankEndpoint[] }
  | { type: 'ready' | 'download' }
  | { type: 'status'; status: JobStatus }
  /** A request that was aborted before its turn gets no reply of the ranks. */
  | { type: 'reply'; reply?: unknown }
  | { type: 'failed'; error: Sendable };
