// What native code knows of the way to one rank.
import { ROUTE } from '../abi/messages.js';
import { addressOf } from '../memory/memory.js';

export const SENT = 0;
export const RECEIVED = 1;

/** The addresses of a ring's counters and of its records. */
export type RingPlace = [ring: number, records: number];

const { at } = ROUTE;

export class Route {
  private readonly fields = new Float64Array(new ArrayBuffer(8 * ROUTE.length));
  /** The messages sent and received, by whatever way. */
  readonly numbers = new Int32Array(this.fields.buffer, 8 * at.numbers, 2);
  readonly address = addressOf(this.fields);

  constructor(peer: number) {
    this.fields[at.peer] = peer;
  }

  useRings(inbox: number, out: RingPlace, into: RingPlace, ringBytes: number, bellFd: number): void {
    const { fields } = this;
    fields[at.inbox] = inbox;
    [fields[at.ringOut], fields[at.recordsOut]] = out;
    [fields[at.ringIn], fields[at.recordsIn]] = into;
    fields[at.ringBytes] = ringBytes;
    fields[at.bellFd] = bellFd;
  }

  /** The addresses are those of the functions in mpi/fabric.h. */
  useFabric({ send, find, drop }: Record<'send' | 'find' | 'drop', number>, counts: Int32Array): void {
    const { fields } = this;
    fields[at.fabricSend] = send;
    fields[at.fabricFind] = find;
    fields[at.fabricDrop] = drop;
    fields[at.counts] = addressOf(counts);
  }

  /** A stream of 0 closes the route. */
  useStream(stream: number, isMasked: boolean, counts: Int32Array): void {
    const { fields } = this;
    fields[at.stream] = stream;
    fields[at.isMasked] = Number(isMasked);
    fields[at.counts] = addressOf(counts);
  }
}
