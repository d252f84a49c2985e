// What a Cluster needs of its ranks, whether it has launched them or is connected to them.
import type { Part } from '../src/transport/envelopes.js';
import type { Queries } from './queries.js';
import type { ArrayReference, Order, Reply, Request } from './requests.js';

/** Makes one request about a handle, within the turn that the handle's call has. It throws what the ranks did. */
export type Ask = (order: Order) => Promise<unknown>;

export interface Backend {
  readonly size: number;
  /** Resolves with the reason once it can take no more requests, and all that it started has ended. */
  readonly ended: Promise<unknown>;
  /** Set as soon as it can take no more. */
  readonly failure?: { reason: unknown };
  /** One at a time. There is no reply to one that was aborted before it began. */
  exchange: (request: Request) => Promise<Reply | undefined>;
  abort: () => void;
  readonly queries: Queries;
  /** Whether calls go to the ranks in the order that the application alone decides. */
  readonly isLaunched: boolean;
  /** Whether it keeps the application alive. */
  hold: (alive: boolean) => void;
  /** Whether these two move so many bytes more quickly than a payload would. */
  movesBulk: (bytes: number) => boolean;
  get: (reference: ArrayReference, data: Part, ask: Ask) => Promise<void>;
  /** It copies the data at once. The result does the rest, or with no `ask` gives up. */
  preparePut: (reference: ArrayReference, data: Part) => (ask?: Ask) => Promise<void>;
  /** `reason` goes to the request that is under way. Without it, none is. */
  close: (reason?: unknown) => void;
}
