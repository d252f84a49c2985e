// The frames of a direct connection: binary WebSocket frames that each hold one record, padded so that it starts on a multiple of 8.
import { ProtocolError } from '../protocol.js';
import { RECORD_HEADER_BYTES, RecordSpace, type RecordListener } from '../records.js';
import type { TlsSession } from './tls-session.js';

/** A longer message goes through the progress thread. */
export const MAX_CONNECTION_PAYLOAD_BYTES = 2 ** 18;
const MAX_FRAME_BYTES = MAX_CONNECTION_PAYLOAD_BYTES + 2 ** 13;
const FINAL_BINARY = 0x82;
const FIRST_BUFFER_BYTES = 2 ** 13;

/** The marks of records that are no message. */
export const [PING, BYE] = [1, 2];

/** Writes the start of a frame, and returns where its record belongs: at 8, 16 or 24, by the form of its length. */
export function writeLead({ bytes, words }: RecordSpace, recordBytes: number, masked: boolean): number {
  const maskBit = masked ? 0x80 : 0;
  const rest = recordBytes - (masked ? 4 : 0);
  for (let word = 0; word < 6; word++) words[word] = 0;
  bytes[0] = FINAL_BINARY;
  if (rest + 6 < 126) {
    bytes[1] = maskBit | (rest + 6);
    return 8;
  }
  if (rest + 12 < 2 ** 16) {
    bytes[1] = maskBit | 126;
    bytes[2] = (rest + 12) >> 8;
    bytes[3] = rest + 12;
    return 16;
  }
  bytes[1] = maskBit | 127;
  for (let i = 0; i < 4; i++) bytes[9 - i] = (rest + 14) >> (8 * i);
  return 24;
}

export function markFrame(mark: number, masked: boolean): Uint8Array {
  const space = new RecordSpace(new ArrayBuffer(32), 0, 32);
  space.writeMark(writeLead(space, RECORD_HEADER_BYTES, masked), mark);
  return space.bytes;
}

/** Parses frames in the buffer that the socket is read into. */
export class ConnectionReader {
  space = new RecordSpace(new ArrayBuffer(FIRST_BUFFER_BYTES), 0, FIRST_BUFFER_BYTES);
  filled = 0;

  constructor(
    private readonly peer: number,
    private readonly masked: boolean,
    private readonly onRecord: RecordListener,
    private readonly onMark: (mark: number) => void,
  ) {}

  /** Takes bytes that were read elsewhere. */
  feed(chunk: Uint8Array): void {
    for (let at = 0; at < chunk.length;) {
      const piece = chunk.subarray(at, at + this.space.byteLength - this.filled);
      this.space.bytes.set(piece, this.filled);
      at += piece.length;
      this.advance(piece.length);
    }
  }

  /** Takes bytes that were read into `space`, after those that filled it. */
  advance(bytes: number): void {
    const { space } = this;
    let start = 0;
    let length = 0;
    this.filled += bytes;
    for (; this.filled - start >= 8 + RECORD_HEADER_BYTES; start += length) {
      length = this.lengthAt(start);
      if (start + length > this.filled) break;
      const lead = this.leadAt(start);
      if (space.sizeAt(start + lead) !== length - lead) throw new ProtocolError('a frame whose lengths disagree');
      const mark = space.markAt(start + lead);
      if (mark) this.onMark(mark);
      else space.read(start + lead, this.peer, this.onRecord);
    }
    if (length > space.byteLength) this.space = new RecordSpace(new ArrayBuffer(2 * length), 0, 2 * length);
    if (start < this.filled && (start > 0 || this.space !== space))
      this.space.bytes.set(space.bytes.subarray(start, this.filled));
    this.filled -= start;
  }

  private leadAt(start: number): number {
    const short = this.space.bytes[start + 1] & 0x7f;
    return short < 126 ? 8 : short === 126 ? 16 : 24;
  }

  private lengthAt(start: number): number {
    const { bytes } = this.space;
    if (bytes[start] !== FINAL_BINARY || bytes[start + 1] >= 0x80 !== this.masked)
      throw new ProtocolError('a frame that is not a whole binary message');
    const short = bytes[start + 1] & 0x7f;
    const lengthBytes = short < 126 ? 0 : short === 126 ? 2 : 8;
    let bodyBytes = lengthBytes ? 0 : short;
    for (let i = 0; i < lengthBytes; i++) bodyBytes = 256 * bodyBytes + bytes[start + 2 + i];
    const maskBytes = this.masked ? 4 : 0;
    for (let i = 0; i < maskBytes; i++)
      if (bytes[start + 2 + lengthBytes + i]) throw new ProtocolError('a frame with a mask');
    const length = 2 + lengthBytes + maskBytes + bodyBytes;
    if (length > MAX_FRAME_BYTES || length < this.leadAt(start) + RECORD_HEADER_BYTES)
      throw new ProtocolError(`a frame of ${bodyBytes} bytes`);
    return length;
  }
}

/** As it goes to the socket. A session that is broken gives nothing, and its reader reports that. */
export function markFor(mark: number, masked: boolean, session?: TlsSession): Uint8Array {
  const frame = markFrame(mark, masked);
  try {
    return session?.sealed(frame) ?? frame;
  } catch {
    return new Uint8Array(0);
  }
}
