// A message as it lies in a ring or in a frame: a fixed header, a tag if that is text, and the payload. Each
// starts on a multiple of 8 bytes. On a link, a header of protocol.ts stands in the tag's place.

import { RECORD, SPECIAL_TAG_BYTES } from '../abi/messages.js';
import { times } from '../support/lists.js';
import { type MessageTag, ProtocolError } from './protocol.js';

/** The header: the message's number, the bytes of its tag, those of its payload, a spare word, and a numeric tag. */
export const RECORD_HEADER_BYTES = 4 * RECORD.length + 8;
/** Among its doubles. */
export const NUMERIC_TAG = RECORD_HEADER_BYTES / 8 - 1;
const { number: NUMBER, tagBytes: TAG_BYTES, payloadBytes: PAYLOAD_BYTES, spare: SPARE } = RECORD.at;
const NUMERIC = SPECIAL_TAG_BYTES.numeric;
const MAX_TAG_BYTES = 2 ** 14;

/** The payload is valid only during the call. */
export type RecordListener = (peer: number, number: number, tag: MessageTag, payload: Uint8Array) => void;

export const padToWords = (bytes: number): number => (bytes + 7) & -8;

/** Up to this size a loop copies faster than a call does, and than making a view. */
const TINY_BYTES = 64;
const tinyWords = new Int32Array(TINY_BYTES / 4);
const tinyPayloads = times(TINY_BYTES + 1, (bytes) => new Uint8Array(tinyWords.buffer, 0, bytes));

/** A tag of text is stored as UTF-16. */
const tagBytesOf = (tag: MessageTag): number => (typeof tag === 'number' ? NUMERIC : 2 * tag.length);

export const recordBytes = (tag: MessageTag, payloadBytes: number): number =>
  RECORD_HEADER_BYTES + padToWords(tagBytesOf(tag)) + padToWords(payloadBytes);

/** Memory that holds records. */
export class RecordSpace {
  readonly bytes: Uint8Array;
  readonly words: Int32Array;
  readonly doubles: Float64Array;
  private readonly units: Uint16Array;
  /** The next tag is often the same. */
  private lastTag = '';

  constructor(
    readonly buffer: ArrayBufferLike,
    readonly byteOffset: number,
    readonly byteLength: number,
  ) {
    this.bytes = new Uint8Array(buffer, byteOffset, byteLength);
    this.words = new Int32Array(buffer, byteOffset, byteLength >> 2);
    this.doubles = new Float64Array(buffer, byteOffset, byteLength >> 3);
    this.units = new Uint16Array(buffer, byteOffset, byteLength >> 1);
  }

  /** Returns where the payload belongs. */
  writeHead(at: number, number: number, tag: MessageTag, payloadBytes: number): number {
    const start = at + RECORD_HEADER_BYTES;
    const tagBytes = tagBytesOf(tag);
    this.words[(at >> 2) + NUMBER] = number;
    this.words[(at >> 2) + TAG_BYTES] = tagBytes;
    this.words[(at >> 2) + PAYLOAD_BYTES] = payloadBytes;
    // The executor compares whole heads, so nothing in one is left as it was.
    this.words[(at >> 2) + SPARE] = 0;
    this.doubles[(start >> 3) - 1] = typeof tag === 'number' ? tag : 0;
    for (let i = 0; 2 * i < padToWords(tagBytes); i++)
      this.units[(start >> 1) + i] = (tag as string).charCodeAt(i) || 0;
    return start + padToWords(tagBytes);
  }

  writePayload(at: number, payload: Uint8Array): void {
    const { bytes } = this;
    if (payload.length > TINY_BYTES) bytes.set(payload, at);
    else for (let i = 0; i < payload.length; i++) bytes[at + i] = payload[i];
  }

  /** Bytes stand in the tag's place. Returns where the payload belongs. */
  writeLabelled(at: number, label: Uint8Array, payloadBytes: number): number {
    const start = this.writeHead(at, 0, 0, payloadBytes);
    this.words[(at >> 2) + TAG_BYTES] = label.length;
    this.bytes.set(label, start);
    return start + padToWords(label.length);
  }

  labelAt(at: number): Uint8Array {
    const start = at + RECORD_HEADER_BYTES;
    return this.bytes.subarray(start, start + Math.max(0, this.words[(at >> 2) + TAG_BYTES]));
  }

  payloadStartAt(at: number): number {
    return at + RECORD_HEADER_BYTES + padToWords(Math.max(0, this.words[(at >> 2) + TAG_BYTES]));
  }

  payloadBytesAt(at: number): number {
    return this.words[(at >> 2) + PAYLOAD_BYTES];
  }

  /** A header that stands for no message. What a `mark` means is up to the carrier. */
  writeMark(at: number, mark: number): void {
    this.words[(at >> 2) + TAG_BYTES] = NUMERIC - mark;
    this.words[(at >> 2) + PAYLOAD_BYTES] = 0;
  }

  /** Zero for a message. */
  markAt(at: number): number {
    return Math.max(0, NUMERIC - this.words[(at >> 2) + TAG_BYTES]);
  }

  /** The bytes that the record says it has, or NaN if its lengths make no sense. */
  sizeAt(at: number): number {
    const tagBytes = Math.max(0, this.words[(at >> 2) + TAG_BYTES]);
    const payloadBytes = this.words[(at >> 2) + PAYLOAD_BYTES];
    if (payloadBytes < 0 || tagBytes + payloadBytes > 2 ** 30) return NaN;
    return RECORD_HEADER_BYTES + padToWords(tagBytes) + padToWords(payloadBytes);
  }

  private textAt(start: number, length: number): string {
    const { units, lastTag } = this;
    let same = length === lastTag.length;
    for (let i = 0; same && i < length; i++) same = units[start + i] === lastTag.charCodeAt(i);
    return same ? lastTag : (this.lastTag = String.fromCharCode(...units.subarray(start, start + length)));
  }

  private payloadAt(start: number, bytes: number): Uint8Array {
    if (bytes > TINY_BYTES) return new Uint8Array(this.buffer, this.byteOffset + start, bytes);
    for (let i = 0; 4 * i < bytes; i++) tinyWords[i] = this.words[(start >> 2) + i];
    return tinyPayloads[bytes];
  }

  read(at: number, peer: number, listener: RecordListener): void {
    const start = at + RECORD_HEADER_BYTES;
    const tagBytes = this.words[(at >> 2) + TAG_BYTES];
    if (tagBytes > MAX_TAG_BYTES) throw new ProtocolError(`a tag of ${tagBytes} bytes`);
    const tag = tagBytes === NUMERIC ? this.doubles[(start >> 3) - 1] : this.textAt(start >> 1, tagBytes >> 1);
    const payload = this.payloadAt(start + padToWords(tagBytes), this.words[(at >> 2) + PAYLOAD_BYTES]);
    listener(peer, this.words[(at >> 2) + NUMBER], tag, payload);
  }
}

export const spaceOf = (bytes: number): RecordSpace => new RecordSpace(new ArrayBuffer(bytes), 0, bytes);
