// The headers that ranks send each other, and their checks. A header is a msgpack array: a name, then its fields.
import { UPDATES, type Update } from '../device/updates.js';
import { extent, itemCount, type Box, type Side } from '../memory/box.js';
import { MismatchError, PanarrayError, RankFailedError } from '../support/errors.js';
import { show } from '../support/format.js';
import { MAX_VALUE_BYTES } from '../support/values.js';
import type { Target } from './transport.js';

/** Tells apart the messages of one sender. Collectives use numbers, which cost less. */
export type MessageTag = string | number;

export const PROTOCOL_VERSION = 8;
export const MAX_RANKS = 4096;
/** The largest value, with room for what a collective adds to it. */
const MAX_MESSAGE_BYTES = MAX_VALUE_BYTES + 2 ** 20;
/** The most payload in one frame. */
export const MAX_PAYLOAD_BYTES = 2 ** 23;
/** The most in a frame that a kernel packs or places, which should stay in the cache. */
export const MAX_CHUNK_BYTES = 2 ** 20;
export const MAX_HEADER_BYTES = 2 ** 19;
export const MAX_BOXES_A_FRAME = 256;
/** An array has at most 7 axes and a view twice that; each gives a box at most 3 loops. */
const MAX_LOOPS = 48;

/** A peer that had proved the secret sent something that no rank would. */
export class ProtocolError extends PanarrayError {}

export const TRANSPORT_SETTINGS = ['websockets', 'mpi'] as const;
export type TransportSetting = (typeof TRANSPORT_SETTINGS)[number];

/** How to reach a rank, and what shares its host. */
export interface RankAddress {
  rank: number;
  host: string;
  /** Equal for ranks that reach each other on loopback. */
  network: string;
  addresses: string[];
  port: number;
  /** The name of its Unix socket in Linux's abstract namespace, or empty. */
  pipe: string;
  coreSet: string;
  eagerBytes: number;
  transport: TransportSetting;
  /** The GPUs that it may take, if it has looked. */
  gpus: string[];
}

export interface Fault {
  /** A rank's program threw, a rank was lost in another way, or ranks wait for each other. */
  kind: 'threw' | 'rank' | 'deadlock';
  rank: number;
  host: string;
  message: string;
}

/** A box on the wire: its two offsets, then count, source stride and destination stride for each loop. */
export type FlatBox = number[];

/** How far the caller has come with an array: its version, and then the three numbers of a fill, if it has made one. */
export type Stage = number[];

export const stageOf = ({ version, fill }: Target): Stage =>
  fill ? [version, fill.collectives, fill.count, fill.ordinal] : [version];
export const unpackStage = ([version, collectives, count, ordinal]: Stage): Pick<Target, 'version' | 'fill'> => ({
  version,
  fill: ordinal === undefined ? undefined : { collectives, count, ordinal },
});

export interface Fields {
  ping: [];
  bye: [];
  join: [listing: RankAddress];
  directory: [directory: RankAddress[]];
  abort: [fault: Fault];
  /** One that is being relayed has no number. */
  message: [number: number | null, tag: MessageTag, totalBytes: number];
  ready: [key: string];
  /** `band` names the part of the destination that the boxes lie in. If the payload is lent, 'placed' must follow. */
  data: [key: string, boxes: FlatBox[], band: string, lent: boolean];
  placed: [key: string];
  update: [request: number, window: string, stage: Stage, update: Update, count: number, fetch: boolean];
  put: [request: number, window: string, stage: Stage, update: Update, bytes: number];
  get: [request: number, window: string, stage: Stage, boxes: FlatBox[]];
  locate: [request: number, window: string];
  lock: [request: number, name: string];
  unlock: [name: string];
  arrived: [request: number, counter: string, count: number];
  reply: [request: number, refusal: string];
  drop: [window: string];
  unregister: [window: string];
  watch: [];
  /** Between the ranks' monitors. A question is JSON, and one whose request is 0 needs no answer. An answer may take several frames. */
  question: [request: number];
  answer: [request: number, totalBytes: number];
  /** Between an application and a rank: a frame of an envelope. */
  piece: [];
  /** `sent` counts the messages before it, some of which may come another way. */
  left: [sent: number];
  poll: [wave: number];
  /** `holds` is 1 if the rank holds back calls until it has made a fill. */
  status: [wave: number, waitingIn: string, sent: number, received: number, holds: number];
  /** No rank can go on, so the fills that calls wait for will not come first. */
  proceed: [];
}
export type Kind = keyof Fields;
export type Header = { [K in Kind]: [K, ...Fields[K]] }[Kind];
export type Handlers = { [K in Kind]?: (peer: number, fields: Fields[K], payload: Uint8Array) => void };

type Check = (value: unknown) => boolean;
export const text: Check = (value) => typeof value === 'string' && value.length <= 2 ** 16;
export const count: Check = (value) => Number.isSafeInteger(value) && (value as number) >= 0;
const int32: Check = (value) => typeof value === 'number' && (value | 0) === value;
const oneOf =
  (choices: readonly unknown[]): Check =>
  (value) =>
    choices.includes(value);
const listOf =
  (check: Check, most: number): Check =>
  (value) =>
    Array.isArray(value) && value.length <= most && value.every(check);
export const record =
  (checks: Record<string, Check>): Check =>
  (value) =>
    typeof value === 'object' &&
    value !== null &&
    Object.entries(checks).every(([key, check]) => check((value as Record<string, unknown>)[key]));
const listing = record({
  rank: count,
  host: text,
  network: text,
  addresses: listOf(text, 32),
  port: count,
  pipe: text,
  coreSet: text,
  eagerBytes: count,
  transport: text,
  gpus: listOf(text, 256),
});
const stage: Check = (value) => listOf(count, 4)(value) && (value as Stage).length % 3 === 1;
const integers = listOf(Number.isSafeInteger, 2 + 3 * MAX_LOOPS);
const boxes = listOf((value) => integers(value) && (value as number[]).length % 3 === 2, MAX_BOXES_A_FRAME);

const CHECKS: Record<Kind, Check[]> = {
  ping: [],
  bye: [],
  join: [listing],
  directory: [listOf(listing, MAX_RANKS)],
  abort: [record({ kind: oneOf(['threw', 'rank', 'deadlock']), rank: count, host: text, message: text })],
  message: [
    (value) => value === null || int32(value),
    (value) => text(value) || Number.isSafeInteger(value),
    (value) => count(value) && (value as number) <= MAX_MESSAGE_BYTES,
  ],
  ready: [text],
  data: [text, boxes, text, oneOf([true, false])],
  placed: [text],
  update: [count, text, stage, oneOf(UPDATES), count, oneOf([true, false])],
  put: [count, text, stage, oneOf(UPDATES.filter((update) => update !== 'swapIf')), count],
  get: [count, text, stage, boxes],
  locate: [count, text],
  lock: [count, text],
  unlock: [text],
  arrived: [count, text, count],
  reply: [count, text],
  drop: [text],
  unregister: [text],
  watch: [],
  question: [count],
  answer: [count, (value) => count(value) && (value as number) <= MAX_MESSAGE_BYTES],
  piece: [],
  left: [int32],
  poll: [count],
  status: [count, text, count, count, count],
  proceed: [],
};

export function checkHeader(value: unknown): Header {
  const known = Array.isArray(value) && typeof value[0] === 'string' && Object.hasOwn(CHECKS, value[0]);
  const checks = known ? CHECKS[value[0] as Kind] : undefined;
  if (known && checks?.length === value.length - 1 && checks.every((check, i) => check(value[i + 1])))
    return value as Header;
  throw new ProtocolError(`a malformed header, ${show(value).slice(0, 200)}`);
}

export function flatten({ src, dst, dims }: Box): FlatBox {
  const flat = [src, dst];
  for (const dim of dims) flat.push(dim.count, dim.src, dim.dst);
  return flat;
}

/** The box, once it is known to lie on whole items within `limitBytes` on one side. */
export function checkBox(flat: FlatBox, side: Side, itemBytes: number, limitBytes: number): Box {
  const box: Box = { src: flat[0], dst: flat[1], dims: [] };
  for (let i = 2; i < flat.length; i += 3) box.dims.push({ count: flat[i], src: flat[i + 1], dst: flat[i + 2] });
  const [low, high] = extent(box, side, itemBytes);
  const whole = box[side] % itemBytes === 0 && box.dims.every((dim) => dim.count > 0 && dim[side] % itemBytes === 0);
  if (whole && low >= 0 && high <= limitBytes && Number.isSafeInteger(itemCount(box) * itemBytes)) return box;
  throw new ProtocolError(`a box of bytes ${low} to ${high} for an array of ${limitBytes}`);
}

/** The errors which say that another rank's program threw. */
export const thrownElsewhere = new WeakSet<Error>();

export function errorOf({ kind, rank, host, message }: Fault): Error {
  const error = kind === 'deadlock' ? new MismatchError(message) : new RankFailedError(message, rank, host);
  if (kind === 'threw') thrownElsewhere.add(error);
  // The fault is elsewhere, so this thread's stack would only mislead.
  error.stack = `${error.name}: ${message}`;
  return error;
}
