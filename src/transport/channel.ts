// The private line between a supervisor and its ranks, and between a supervisor and its agents over ssh.
import { type Envelope, EnvelopeReader, framesOf } from './envelopes.js';
import type { Sendable } from '../support/errors.js';
import { writeSync } from 'node:fs';
import type { Readable } from 'node:stream';
import { decode, encode, MAX_VALUE_BYTES } from '../support/values.js';

/** What a rank tells the `panarray run` or `launch` that started it. */
export type Report =
  | { type: 'joining' | 'closed' }
  | { type: 'contact'; name: string; text: string }
  /** A function that an application called threw. The job may well go on. */
  | { type: 'thrown'; error: Sendable; rank: number; host: string }
  /** `own` is false on a rank that only heard of the failure. `plain` errors need no stack or rank to be understood. */
  | { type: 'failed'; message: string; rank: number; host: string; own: boolean; plain: boolean };

const NO_LENGTH = new Uint8Array(4);

export const REPORT_FD = 3;
/** The line between an application and its rank 0. */
export const CALLS_FD = 4;
/** The same, for what cannot wait its turn. The rank's monitor reads it. */
export const CONTROL_FD = 5;
export const LINES = { calls: CALLS_FD, control: CONTROL_FD };
export type LineName = keyof typeof LINES;

/** The parts as one frame, which starts with their length. */
function frameOf(...parts: Uint8Array[]): Buffer {
  const frame = Buffer.concat([NO_LENGTH, ...parts]);
  frame.writeUInt32LE(frame.length - NO_LENGTH.length);
  return frame;
}

export const encodeFrame = (message: unknown): Buffer => frameOf(encode(message));

/** Returns the function that takes a stream's chunks. */
export function frameParser(deliver: (frame: Buffer) => void): (chunk: Buffer) => void {
  let chunks: Buffer[] = [];
  let filled = 0;
  let wanted = 4;
  return (chunk) => {
    chunks.push(chunk);
    filled += chunk.length;
    while (filled >= wanted) {
      const bytes = chunks.length > 1 ? Buffer.concat(chunks) : chunks[0];
      wanted = 4 + Math.min(bytes.readUInt32LE(0), MAX_VALUE_BYTES);
      chunks = [bytes];
      if (filled < wanted) return;
      const frame = bytes.subarray(4, wanted);
      chunks = filled > wanted ? [bytes.subarray(wanted)] : [];
      filled = filled - wanted;
      wanted = 4;
      deliver(frame);
    }
  };
}

export const onFrames = <T>(stream: Readable, deliver: (message: T) => void): void =>
  void stream
    .on(
      'data',
      frameParser((frame) => deliver(decode<T>(frame))),
    )
    .on('error', () => {});

export async function writeEnvelope(envelope: Envelope, write: (bytes: Uint8Array) => Promise<void>): Promise<void> {
  for (const frame of framesOf(envelope)) await write(frameOf(frame));
}

/** Gives what writes envelopes one after another, whoever sends them. */
export function envelopeWriter(write: (bytes: Uint8Array) => Promise<void>): (envelope: Envelope) => Promise<void> {
  let last = Promise.resolve();
  return (envelope) => {
    const written = last.then(() => writeEnvelope(envelope, write));
    last = written.catch(() => {});
    return written;
  };
}

/** Returns the function that takes a stream's chunks. */
export function envelopeParser<Head>(deliver: (envelope: Envelope<Head>) => void): (chunk: Buffer) => void {
  const reader = new EnvelopeReader(deliver);
  return frameParser((frame) => reader.take(frame));
}

export const isSupervised = (): boolean => process.env.PANARRAY_SUPERVISED === String(process.ppid);

/** Does nothing under other launchers. The write is synchronous, so that it survives an exit. */
export function report(message: Report): void {
  try {
    if (isSupervised()) writeSync(REPORT_FD, encodeFrame(message));
  } catch {
    // The supervisor is gone, which the progress thread notices.
  }
}
