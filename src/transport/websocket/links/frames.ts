// Binary WebSocket frames (RFC 6455) between authenticated ranks. Each holds one record, padded so that records and frames
// start on multiples of 8 bytes. A dialler's frames carry the mask that the RFC requires, but it is zero: masks protect
// proxies from web pages, and would cost a pass over the data at each end.
import { MAX_HEADER_BYTES, MAX_PAYLOAD_BYTES, ProtocolError } from '../../protocol.js';
import { RECORD_HEADER_BYTES, spaceOf, type RecordSpace } from '../../records.js';
import { piecesOf, type Runs } from '../../runs.js';

const FINAL_BINARY = 0x82;
export const MAX_LEAD_BYTES = 24;
const MAX_FRAME_BYTES = MAX_LEAD_BYTES + RECORD_HEADER_BYTES + MAX_HEADER_BYTES + MAX_PAYLOAD_BYTES;
const FIRST_BUFFER_BYTES = 2 ** 14;
/** A payload that lacks more than this does not pass through the reader's buffer. */
const DIVERTED_BYTES = 2 ** 15;
/** After such a frame, only this much of the next is read with it, since that much is copied again. */
const READ_AHEAD_BYTES = 1024;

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

/** The place of a long payload, or of one part of it. */
export class ReceiveBuffer {
  /** How much of it has come. */
  position = 0;
  isWanted = true;
  onAbandoned?: () => void;

  constructor(
    readonly runs: Runs,
    public done: () => void,
    readonly next?: ReceiveBuffer,
  ) {}

  /** The rest is read and dropped. */
  abandon(): void {
    this.isWanted = false;
    this.onAbandoned?.();
    this.next?.abandon();
  }

  put(bytes: Uint8Array): void {
    let at = 0;
    for (const piece of this.isWanted ? piecesOf(this.runs, this.position, this.position + bytes.length) : [])
      piece.set(bytes.subarray(at, (at += piece.length)));
    this.position += bytes.length;
  }
}

export interface FrameListener {
  /** The record lasts only as long as the call. */
  record: (space: RecordSpace, at: number) => void;
  /** Gives a place for the long payload of a record whose header and tag have come. */
  divert?: (space: RecordSpace, at: number) => ReceiveBuffer;
}

/** Parses frames in the buffer that the socket is read into. */
export class FrameReader {
  /** The next frame starts at `start`, and the next read belongs at `filled`. */
  start = 0;
  filled = 0;
  receiveBuffer?: ReceiveBuffer;
  private hasDiverted = false;
  private divertedBytes = 0;

  constructor(
    private readonly masked: boolean,
    private readonly listener: FrameListener,
    public space = spaceOf(FIRST_BUFFER_BYTES),
    private readonly maxFrameBytes = MAX_FRAME_BYTES,
  ) {}

  /** How much the next read may take. */
  get room(): number {
    const free = this.space.byteLength - this.filled;
    return this.hasDiverted && !this.receiveBuffer ? Math.min(free, READ_AHEAD_BYTES) : free;
  }

  /** Takes bytes that were read elsewhere. */
  feed(chunk: Uint8Array): void {
    for (let at = 0; at < chunk.length;) {
      const { receiveBuffer } = this;
      const piece = chunk.subarray(
        at,
        at + (receiveBuffer ? receiveBuffer.runs.bytes - receiveBuffer.position : this.room),
      );
      at += piece.length;
      if (receiveBuffer) receiveBuffer.put(piece);
      else this.space.bytes.set(piece, this.filled);
      if (!receiveBuffer) this.advance(piece.length);
      else if (receiveBuffer.position === receiveBuffer.runs.bytes) this.completeBuffer();
    }
  }

  /** Ends a receive buffer whose runs are full. */
  completeBuffer(): void {
    const { next, isWanted, done } = this.receiveBuffer as ReceiveBuffer;
    this.receiveBuffer = next;
    // The padding is read to where it ends on a multiple of 8.
    this.filled = next ? 0 : this.divertedBytes % 8;
    this.start = this.filled && 8;
    if (isWanted) done();
  }

  /** Takes bytes that were read into `space`, while there is no receive buffer. */
  advance(bytes: number): void {
    const { space, listener } = this;
    let length = 0;
    this.filled += bytes;
    while (this.filled - this.start >= 8 + RECORD_HEADER_BYTES) {
      const at = this.start + this.leadAt(this.start);
      length = this.lengthAt(this.start);
      if (at + RECORD_HEADER_BYTES > this.filled) break;
      if (space.sizeAt(at) !== this.start + length - at) throw new ProtocolError('a frame whose lengths disagree');
      const missing = this.start + length - this.filled;
      this.hasDiverted = missing > DIVERTED_BYTES && !!listener.divert && space.payloadBytesAt(at) > DIVERTED_BYTES;
      if (this.hasDiverted && space.payloadStartAt(at) <= this.filled) return this.divert(at);
      if (missing > 0) break;
      this.start += length;
      listener.record(space, at);
    }
    if (this.start > this.filled) return;
    if (length > space.byteLength) this.space = spaceOf(2 * length);
    if (this.start < this.filled && (this.start > 0 || this.space !== space))
      this.space.bytes.set(space.bytes.subarray(this.start, this.filled));
    this.filled -= this.start;
    this.start = 0;
  }

  private divert(at: number): void {
    const { space } = this;
    this.receiveBuffer = this.listener.divert?.(space, at);
    this.divertedBytes = space.payloadBytesAt(at);
    const come = space.bytes.subarray(space.payloadStartAt(at), this.filled);
    this.start = this.filled = 0;
    this.feed(come);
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
    if (length > this.maxFrameBytes || length < this.leadAt(start) + RECORD_HEADER_BYTES)
      throw new ProtocolError(`a frame of ${bodyBytes} bytes`);
    return length;
  }
}
