// The messages between an application and its rank 0. Each is a frame, followed by the pieces of its payload.
import { frameOf, frameParser } from '../../src/launch/channel.js';
import type { Sendable } from '../../src/support/errors.js';
import type { Dtype } from '../layout/dtypes.js';
import type { SliceEntry } from '../layout/slicing.js';
import type { SharedBufferOffer } from './shared-buffer.js';
import { emptyPayload, type Label, type Payload, piecesOf } from './payload.js';

/** An array that the ranks keep for the application, and the slices taken of it since. */
export interface ArrayReference {
  id: string;
  dtype: Dtype;
  shape: readonly number[];
  slices: SliceEntry[][];
  /** What keeping the whole array costs the ranks. */
  bytes: number;
}

export type Order =
  | { type: 'load'; url: string; sharedBuffer?: SharedBufferOffer }
  | { type: 'call'; name: string }
  /** With a shared buffer, the data passes through that. */
  | { type: 'get' | 'put'; sharedBuffer?: SharedBufferOffer }
  | { type: 'free' | 'close' };

/** `dropped` lists the arrays whose handles the application no longer has. */
export type Request = Order & { dropped: string[] };

export interface Thrown {
  error: Sendable;
  rank: number;
  host: string;
}

export interface Reply {
  thrown?: Thrown;
}

export interface Message<Head> {
  head: Head;
  payload: Payload<ArrayReference>;
}

/** A line of JSON, and then the payload's value. */
export function openingOf<Head>({ head, payload }: Message<Head>): Buffer {
  const { value, ...rest } = payload.label;
  return Buffer.concat([Buffer.from(`${JSON.stringify([head, rest])}\n`), value]);
}

export function parseOpening<Head>(opening: Buffer): [Head, Label<ArrayReference>] {
  const end = opening.indexOf(10);
  const [head, rest] = JSON.parse(opening.toString('utf8', 0, end)) as [Head, Label<ArrayReference>];
  return [head, { ...rest, value: opening.subarray(end + 1) }];
}

export async function writeMessage<Head>(
  message: Message<Head>,
  write: (bytes: Uint8Array) => Promise<void>,
): Promise<void> {
  await write(frameOf(openingOf(message)));
  for (const piece of piecesOf(message.payload.buffers)) await write(frameOf(piece));
}

/** Returns the function that takes the stream's chunks. */
export function messageParser<Head>(deliver: (message: Message<Head>) => void): (chunk: Buffer) => void {
  let open: { message: Message<Head>; pieces: Uint8Array[] } | undefined;
  return frameParser((frame) => {
    if (open) open.pieces.pop()?.set(frame);
    else {
      const [head, label] = parseOpening<Head>(frame);
      const payload = emptyPayload(label);
      open = { message: { head, payload }, pieces: [...piecesOf(payload.buffers)].reverse() };
    }
    if (open.pieces.length > 0) return;
    const { message } = open;
    open = undefined;
    deliver(message);
  });
}
