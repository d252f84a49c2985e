// A rank's inbox in shared memory: one ring for each sender on its host. A sender publishes a record by moving its ring's
// head, so one that dies while writing leaves nothing half read.
import { INBOX_WORD, RING_WORD, SPECIAL_TAG_BYTES } from '../../abi/messages.js';
import { addressOf, type Memory } from '../../memory/memory.js';
import { clamp } from '../../support/integers.js';
import type { MessageTag } from '../protocol.js';
import { recordBytes, type RecordListener, RecordSpace } from '../records.js';
import type { RingPlace } from '../route.js';

const { bell: BELL, asleep: ASLEEP, firstRing: FIRST_RING } = INBOX_WORD;
const { tail: TAIL, knownTail: KNOWN_TAIL, next: WORDS_A_RING } = RING_WORD;
/** The mark which says that the next record is at the ring's start. */
const WRAP = SPECIAL_TAG_BYTES.numeric - SPECIAL_TAG_BYTES.wrap;

/** A record has its cache lines to itself. */
const inLines = (bytes: number): number => (bytes + 63) & -64;
export const ringBytesFor = (senders: number): number =>
  clamp(2 ** Math.floor(Math.log2(2 ** 21 / senders)), 2 ** 13, 2 ** 18);
const dataStart = (senders: number): number => 4 * (FIRST_RING + senders * WORDS_A_RING);
export const ringsBytes = (senders: number): number => dataStart(senders) + senders * ringBytesFor(senders);

export class Rings {
  /** Its first word counts the records that have been written. */
  readonly words: Int32Array;
  private readonly space: RecordSpace;
  readonly ringBytes: number;

  constructor(
    { buffer, byteOffset }: Memory,
    readonly senders: number,
  ) {
    this.space = new RecordSpace(buffer, byteOffset, ringsBytes(senders));
    this.words = this.space.words;
    this.ringBytes = ringBytesFor(senders);
  }

  get bell(): number {
    return Atomics.load(this.words, BELL);
  }

  /** Says whether the next sender must wake the owner, and returns whether that was so before. */
  setAsleep(asleep: boolean): boolean {
    return (
      (asleep || Atomics.load(this.words, ASLEEP) === 1) && Atomics.exchange(this.words, ASLEEP, Number(asleep)) === 1
    );
  }

  /** For native code. */
  placeOfRing(sender: number): RingPlace {
    const start = addressOf(this.space);
    return [start + 4 * (FIRST_RING + sender * WORDS_A_RING), start + this.placeOf(sender, 0)];
  }

  private placeOf(sender: number, count: number): number {
    return dataStart(this.senders) + sender * this.ringBytes + (count & (this.ringBytes - 1));
  }

  /** Declines a message that is large, or for which there is no room. A process writes as one sender only. */
  write(sender: number, number: number, tag: MessageTag, payload: Uint8Array): boolean {
    const { words, space, ringBytes } = this;
    if (payload.length > ringBytes / 4) return false;
    const ring = FIRST_RING + sender * WORDS_A_RING;
    const size = inLines(recordBytes(tag, payload.length));
    const head = words[ring];
    const toEnd = ringBytes - (head & (ringBytes - 1));
    const skipped = size > toEnd ? toEnd : 0;
    const next = (head + skipped + size) | 0;
    if (((next - words[ring + KNOWN_TAIL]) | 0) > ringBytes)
      words[ring + KNOWN_TAIL] = Atomics.load(words, ring + TAIL);
    if (((next - words[ring + KNOWN_TAIL]) | 0) > ringBytes) return false;
    if (skipped) space.writeMark(this.placeOf(sender, head), WRAP);
    space.writePayload(space.writeHead(this.placeOf(sender, head + skipped), number, tag, payload.length), payload);
    Atomics.store(words, ring, next);
    Atomics.add(words, BELL, 1);
    return true;
  }

  /** Takes the records out of one sender's ring, for as long as more are wanted. Gives whether it is then empty. */
  read(sender: number, peer: number, listener: RecordListener, wantsMore?: () => boolean): boolean {
    const { words, space, ringBytes } = this;
    const ring = FIRST_RING + sender * WORDS_A_RING;
    const head = Atomics.load(words, ring);
    let tail = words[ring + TAIL];
    if (tail === head) return true;
    while (tail !== head && (!wantsMore || wantsMore())) {
      const at = this.placeOf(sender, tail);
      if (space.markAt(at) === WRAP) tail = ((tail | (ringBytes - 1)) + 1) | 0;
      else {
        space.read(at, peer, listener);
        tail = (tail + inLines(space.sizeAt(at))) | 0;
      }
    }
    Atomics.store(words, ring + TAIL, tail);
    return tail === head;
  }
}
