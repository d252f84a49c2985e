// Binary WebSocket frames (RFC 6455) between authenticated ranks. The body of each is three 32-bit lengths, a msgpack
// header and a raw payload, padded so that payloads and frames start on multiples of 8 bytes. A dialler's frames carry
// the mask that the RFC requires, but it is zero: masks protect proxies from web pages, and would cost a pass over the
// data at each end.
import { Packr } from 'msgpackr';
import { roundUp } from '../../support/integers.js';
import { checkHeader, type Header, MAX_HEADER_BYTES, MAX_PAYLOAD_BYTES, ProtocolError } from '../protocol.js';

// Records would have the decoder compile code from the peer's keys.
const packr = new Packr({ useRecords: false, structuredClone: false });
const FINAL_BINARY = 0x82;
const LENGTHS_BYTES = 12;
const MAX_BODY_BYTES = MAX_HEADER_BYTES + MAX_PAYLOAD_BYTES + 64;
const ZEROS = Buffer.alloc(8);

const lengthBytes = (bodyBytes: number): number => (bodyBytes < 126 ? 0 : bodyBytes < 2 ** 16 ? 2 : 8);

/** What goes before a payload of this length, and its padding if it needs any. */
export function frameEnds(header: Header, payloadBytes: number, masked: boolean): Uint8Array[] {
  const packed = packr.pack(header);
  const tailBytes = roundUp(payloadBytes, 8) - payloadBytes;
  const leadBytes = (gap: number): number => 2 + lengthBytes(gap + payloadBytes + tailBytes) + (masked ? 4 : 0);
  let gap = LENGTHS_BYTES + packed.length;
  while ((leadBytes(gap) + gap) % 8) gap++;
  const [bodyBytes, lead] = [gap + payloadBytes + tailBytes, leadBytes(gap)];
  const prefix = Buffer.allocUnsafe(lead + gap).fill(0);
  prefix[0] = FINAL_BINARY;
  prefix[1] = (masked ? 0x80 : 0) | (bodyBytes < 126 ? bodyBytes : bodyBytes < 2 ** 16 ? 126 : 127);
  if (bodyBytes >= 2 ** 16) prefix.writeUInt32BE(bodyBytes, 6);
  else if (bodyBytes >= 126) prefix.writeUInt16BE(bodyBytes, 2);
  [packed.length, gap, payloadBytes].forEach((length, i) => prefix.writeUInt32LE(length, lead + 4 * i));
  prefix.set(packed, lead + LENGTHS_BYTES);
  return tailBytes ? [prefix, ZEROS.subarray(0, tailBytes)] : [prefix];
}

function decodeHeader(bytes: Uint8Array): Header {
  let value: unknown;
  try {
    value = packr.unpack(bytes);
  } catch {
    throw new ProtocolError('a header that is not msgpack');
  }
  return checkHeader(value);
}

const READ_BYTES = 2 ** 16;
/** After a long frame, only this much of the next is read with it, so that little has to be moved to the front. */
const READ_AHEAD_BYTES = 1024;

/** The place of a payload that does not pass through the reader's buffer. Positions count bytes of the payload. */
export interface ReceiveBuffer {
  put: (bytes: Uint8Array, position: number) => void;
  /** Reads what the socket has, and returns the position reached. */
  read: (fd: number, position: number) => number;
  done: () => void;
}

/** The rest of a frame whose payload has a receive buffer. */
interface Diverted {
  receiveBuffer: ReceiveBuffer;
  position: number;
  payloadBytes: number;
  /** With the padding. */
  endBytes: number;
}

/** Parses frames in the buffer that the socket reads into. A payload is valid only during its callback. */
export class FrameReader {
  private buffer = Buffer.allocUnsafeSlow(READ_BYTES);
  private filled = 0;
  private wanted = 0;
  private diverted?: Diverted;
  /** Whether the frame that has begun was found to have no receive buffer. */
  private undivertible = false;
  /** Whether the last frame had a receive buffer, so that the next one probably has too. */
  private landsFrames = false;

  constructor(
    private readonly masked: boolean,
    private readonly deliver: (header: Header, payload: Uint8Array) => void,
    private readonly divert?: (header: Header, payloadBytes: number) => ReceiveBuffer | undefined,
  ) {}

  /** How many bytes the frame that has begun still lacks, if that is known. */
  get missing(): number {
    const { diverted } = this;
    return diverted ? diverted.endBytes - diverted.position : Math.max(0, this.wanted - this.filled);
  }

  /** Where the next read belongs. */
  room(): Buffer {
    if (this.landsFrames && this.filled === 0) return this.buffer.subarray(0, READ_AHEAD_BYTES);
    return this.buffer.subarray(this.filled, Math.max(READ_BYTES, this.wanted + READ_AHEAD_BYTES));
  }

  /** Takes bytes that were read elsewhere. */
  feed(chunk: Uint8Array): void {
    for (let at = 0; at < chunk.length;) {
      const room = this.room();
      const bytes = Math.min(room.length, chunk.length - at);
      room.set(chunk.subarray(at, (at += bytes)));
      this.advance(bytes);
    }
  }

  /** Takes `bytes` that were read into `room()`. */
  advance(bytes: number): void {
    this.filled += bytes;
    if (this.diverted) {
      // The next frame must start on a multiple of 8 bytes in the buffer.
      const completed = this.land(this.diverted, 0);
      this.buffer.copy(this.buffer, 0, completed, this.filled);
      this.filled -= completed;
    }
    let start = 0;
    for (let length; (length = this.diverted ? this.land(this.diverted, start) : this.parse(start)) > 0;)
      start += length;
    const old = this.buffer;
    if (this.wanted + READ_AHEAD_BYTES > old.length)
      this.buffer = Buffer.allocUnsafeSlow(roundUp(this.wanted + READ_AHEAD_BYTES, READ_BYTES));
    if (start > 0 || this.buffer !== old) old.copy(this.buffer, 0, start, this.filled);
    this.filled -= start;
  }

  /** Reads a diverted payload from the socket straight into its place. */
  pull(fd: number): void {
    const { diverted } = this;
    if (!diverted || diverted.position >= diverted.payloadBytes) return;
    diverted.position = diverted.receiveBuffer.read(fd, diverted.position);
    this.land(diverted, this.filled);
  }

  /** Passes on what the buffer holds of a diverted frame, and returns how much that was. */
  private land(diverted: Diverted, start: number): number {
    const { receiveBuffer, position, payloadBytes, endBytes } = diverted;
    const bytes = Math.min(this.filled - start, endBytes - position);
    const useful = Math.min(bytes, payloadBytes - position);
    if (useful > 0) receiveBuffer.put(this.buffer.subarray(start, start + useful), position);
    diverted.position += bytes;
    if (diverted.position < endBytes) return bytes;
    this.diverted = undefined;
    receiveBuffer.done();
    return bytes;
  }

  /** Delivers or diverts the frame at `start` and returns how much of it is used up: 0 if more must come first. */
  private parse(start: number): number {
    const { buffer } = this;
    this.wanted = 0;
    // No frame is shorter than its longest possible lead.
    if (this.filled - start < 14) return 0;
    if (buffer[start] !== FINAL_BINARY || buffer[start + 1] >= 0x80 !== this.masked)
      throw new ProtocolError('a frame that is not a whole binary message');
    const short = buffer[start + 1] & 0x7f;
    const bodyBytes =
      short < 126 ? short : short === 126 ? buffer.readUInt16BE(start + 2) : Number(buffer.readBigUInt64BE(start + 2));
    const body = start + 2 + (short < 126 ? 0 : short === 126 ? 2 : 8) + (this.masked ? 4 : 0);
    if (this.masked && buffer.readUInt32BE(body - 4) !== 0) throw new ProtocolError('a frame with a mask');
    if (bodyBytes <= LENGTHS_BYTES || bodyBytes > MAX_BODY_BYTES || (body + bodyBytes) % 8)
      throw new ProtocolError(`a frame of ${bodyBytes} bytes`);
    this.wanted = body + bodyBytes - start;
    const missing = body + bodyBytes - this.filled;
    const mayDivert = this.divert && missing > READ_BYTES && !this.undivertible && body + LENGTHS_BYTES <= this.filled;
    if (missing > 0 && !mayDivert) return 0;
    const [headerBytes, gap, payloadBytes] = [0, 4, 8].map((offset) => buffer.readUInt32LE(body + offset));
    if (LENGTHS_BYTES + headerBytes > gap || gap + payloadBytes > bodyBytes || (body + gap) % 8)
      throw new ProtocolError('a frame whose lengths disagree');
    if (body + gap > this.filled) return 0;
    const header = decodeHeader(buffer.subarray(body + LENGTHS_BYTES, body + LENGTHS_BYTES + headerBytes));
    const receiveBuffer = missing > 0 ? this.divert?.(header, payloadBytes) : undefined;
    this.undivertible = missing > 0 && !receiveBuffer;
    this.landsFrames = !!receiveBuffer;
    if (this.undivertible) return 0;
    if (receiveBuffer) {
      this.diverted = { receiveBuffer, position: 0, payloadBytes, endBytes: bodyBytes - gap };
      this.wanted = 0;
      return body + gap - start;
    }
    this.deliver(header, buffer.subarray(body + gap, body + gap + payloadBytes));
    return body + bodyBytes - start;
  }
}
