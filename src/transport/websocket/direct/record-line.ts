// Writes and reads records on a stream, for a thread that does so itself. Other threads may write to the same stream.
import { OUTCOME, SEND_FLAG } from '../../../abi/streams.js';
import { addressOf } from '../../../memory/memory.js';
import type { MessageTag } from '../../protocol.js';
import { RECORD_HEADER_BYTES, recordBytes, spaceOf } from '../../records.js';
import { type FrameReader, writeLead } from '../links/frames.js';
import { errorFor, type Stream } from '../stream/stream.js';

/** A longer message goes through the progress thread. */
export const MAX_CONNECTION_PAYLOAD_BYTES = 2 ** 18;
/** A payload up to this size is copied behind its head. The socket takes a longer one from where it lies. */
const COPIED_BYTES = 2 ** 11;
export const MAX_CONNECTION_FRAME_BYTES = MAX_CONNECTION_PAYLOAD_BYTES + 2 * COPIED_BYTES;
/** The marks of records that are no message. */
export const PING = 1;
export const BYE = 2;

const outgoing = spaceOf(4 * COPIED_BYTES);

/** It gives what `Stream.send` does, and declines a long record. */
export function sendRecord(
  stream: Stream,
  masked: boolean,
  number: number,
  tag: MessageTag,
  payload: Uint8Array,
  mode: number,
): number {
  const size = recordBytes(tag, payload.length);
  if (payload.length > MAX_CONNECTION_PAYLOAD_BYTES || size - payload.length > COPIED_BYTES) return OUTCOME.declined;
  const lead = writeLead(outgoing, size, masked);
  const payloadAt = outgoing.writeHead(lead, number, tag, payload.length);
  if (payload.length > COPIED_BYTES)
    return stream.send(addressOf(outgoing), payloadAt, addressOf(payload), payload.length, mode);
  outgoing.writePayload(payloadAt, payload);
  return stream.send(addressOf(outgoing), lead + size, 0, 0, mode);
}

/** It declines while earlier bytes wait. */
export function sendMark(stream: Stream, masked: boolean, mark: number): number {
  const lead = writeLead(outgoing, RECORD_HEADER_BYTES, masked);
  outgoing.writeMark(lead, mark);
  return stream.send(addressOf(outgoing), lead + RECORD_HEADER_BYTES, 0, 0, SEND_FLAG.onlyIfIdle);
}

/** Passes on what has come, and gives the count of its bytes, or OUTCOME.ended. It throws if the peer broke the protocol. */
export function readRecords(stream: Stream, reader: FrameReader): number {
  for (let total = 0; ;) {
    const { room } = reader;
    const bytes = stream.receive(addressOf(reader.space) + reader.filled, room);
    const error = bytes < 0 && errorFor(bytes);
    if (error) throw error;
    if (bytes <= 0) return total || bytes;
    reader.advance(bytes);
    total += bytes;
    if (bytes < room) return total;
  }
}
