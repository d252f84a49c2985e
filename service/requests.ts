// What an application asks of its ranks, and what they reply. Each is an envelope whose parts are those of a payload.
import type { Dtype } from '../pgas/layout/dtypes.js';
import type { SliceEntry } from '../pgas/layout/slicing.js';
import { ArgumentError, reviveError, type Sendable } from '../src/support/errors.js';
import { show } from '../src/support/format.js';
import type { Envelope } from '../src/transport/envelopes.js';
import { type Label, type Payload, unwrap, VIEW_NAMES, wrap } from './payload.js';
import type { SharedBufferOffer } from './shared-buffer.js';

/** An array that the ranks keep for the application, and the slices taken of it since. */
export interface ArrayReference {
  id: string;
  dtype: Dtype;
  shape: readonly number[];
  slices: SliceEntry[][];
  /** What keeping the whole array costs the ranks. */
  bytes: number;
  /** The world ranks of its team. */
  members: readonly number[];
}

export type Order =
  | { type: 'load'; url: string; sharedBuffer?: SharedBufferOffer }
  | { type: 'call' | 'keep' | 'find' | 'drop'; name: string }
  /** The data passes through a shared buffer, or in slabs between the client and the ranks `via`, or else in the payload. */
  | { type: 'get' | 'put'; sharedBuffer?: SharedBufferOffer; via?: number[] }
  | { type: 'free' | 'forget' | 'close' };

export interface RequestHead {
  order: Order;
  label: Label<ArrayReference>;
  /** The arrays whose handles the application no longer has. */
  dropped: string[];
  /** What an abort names it by, or 0. */
  number: number;
  client?: string;
}

export type Request = Envelope<RequestHead>;

export interface Thrown {
  error: Sendable;
  rank: number;
  host: string;
}

/** What the function threw, with the rank and host where it did. */
export const errorOf = ({ error, rank, host }: Thrown): Error => Object.assign(reviveError(error), { rank, host });

/** If it `threw`, the payload is a Thrown. */
export type Reply = Envelope<{ threw: boolean; label: Label<ArrayReference> }>;

/** The most of an error's text that a job's entry shows. */
const SUMMARY_LENGTH = 1000;

/** In one text, if the reply is an error. */
export function summaryOfError(reply: Reply): string | undefined {
  if (!reply.head.threw) return undefined;
  const { name, message } = (unwrap(payloadOf(reply), () => undefined) as Thrown).error;
  return `${name}: ${message}`.slice(0, SUMMARY_LENGTH);
}

export const plainPayload = (value?: unknown): Payload<ArrayReference> => wrap<ArrayReference>(value, () => undefined);
export const payloadOf = ({ head: { label }, parts }: Request | Reply): Payload<ArrayReference> => ({ label, parts });
export const replyOf = ({ label, parts }: Payload<ArrayReference>, threw = false): Reply => ({
  head: { threw, label },
  parts,
});
export const ownRequest = (order: Order, dropped: string[] = []): Request => ({
  head: { order, label: plainPayload([]).label, dropped, number: 0 },
  parts: [],
});

/** A section's first axis, cut evenly among so many ranks. */
export function slabOf(rows: number, index: number, count: number): [low: number, high: number] {
  const width = Math.ceil(rows / count);
  return [Math.min(rows, index * width), Math.min(rows, (index + 1) * width)];
}

const isListOf = (list: unknown, check: (item: never) => boolean): boolean =>
  Array.isArray(list) && list.every(check as () => boolean);
const isText = (value: unknown): boolean => typeof value === 'string';

/** What a client sent, with only the fields that a client may set. It may name the handles that it `mayUse`, and drop its `own`. */
export function checkRequest(
  { head, parts }: Envelope,
  own: Set<string>,
  mayUse: (id: string) => boolean,
  size: number,
): Request {
  const { order, label, dropped } = (head ?? {}) as Partial<RequestHead>;
  const { type, name, via } = (order ?? {}) as { type?: string; name?: string; via?: number[] };
  const isRank = (rank: number): boolean => Number.isInteger(rank) && rank >= 0 && rank < size;
  const isSound =
    (['call', 'keep', 'find', 'drop'].includes(type as string)
      ? isText(name)
      : ['get', 'put', 'free'].includes(type as string)) &&
    (via === undefined || (isListOf(via, isRank) && new Set(via).size === via.length)) &&
    isListOf(dropped, isText) &&
    isListOf(label?.types, (one) => VIEW_NAMES.includes(one)) &&
    isListOf(label?.references, (one?: ArrayReference) => mayUse(one?.id as string));
  if (!isSound || !label || !dropped) throw new ArgumentError(`A client's request is malformed: ${show(order)}.`);
  return {
    head: { order: { type, name, via } as Order, label, dropped: dropped.filter((id) => own.delete(id)), number: 0 },
    parts,
  };
}
