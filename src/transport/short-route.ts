// What short-exchange.c knows of the way to one rank.
import { addressOf } from '../memory/memory.js';

/** Among a route's doubles. The first holds its two counts. */
const RING = 1;
const STREAM = 8;
const OTHER_BYTES = 11;
const OTHER = 12;
const DOUBLES = 28;
export const SENT = 0;
export const RECEIVED = 1;

/** The addresses of a ring's counters and of its records. */
export type RingPlace = [ring: number, records: number];

export class ShortRoute {
  private readonly doubles = new Float64Array(DOUBLES);
  /** The messages sent and received, by whatever way. */
  readonly numbers = new Int32Array(this.doubles.buffer, 0, 2);
  readonly address = addressOf(this.doubles);

  useRings(inbox: number, out: RingPlace, into: RingPlace, ringBytes: number, bellFd: number): void {
    this.doubles.set([inbox, ...out, ...into, ringBytes, bellFd], RING);
  }

  /** A stream of 0 closes the route. */
  useStream(stream: number, isMasked: boolean, counts: Int32Array): void {
    this.doubles.set([stream, Number(isMasked), addressOf(counts)], STREAM);
  }

  /** What was read from the stream in place of the expected record, or a negative outcome. */
  takeOther(): Uint8Array | number {
    const bytes = this.doubles[OTHER_BYTES];
    this.doubles[OTHER_BYTES] = 0;
    return bytes > 0 ? new Uint8Array(this.doubles.buffer, 8 * OTHER, bytes) : bytes;
  }
}
