// What this rank is doing, in memory that its threads share. The main thread writes it, so another can tell while that computes.
import { endSpan, isTracing } from './trace.js';

/** Among its doubles. Times are the process's uptime in seconds, and a `since` is 0 while its state does not hold. */
export const FIELD = {
  /** When the current call began, or else the last one ended. */
  since: 0,
  waitingSince: 1,
  waitedSeconds: 2,
  /** A world rank, or −1 if that is not known. */
  waitingFor: 3,
  /** Between the calls of an application. */
  idleSince: 4,
  idleSeconds: 5,
  bytesSent: 6,
  arrays: 7,
  arrayBytes: 8,
  done: 9,
  total: 10,
  /** The numbers of the application's call that runs, and of the last one that was aborted. */
  running: 11,
  aborted: 12,
  inCall: 13,
};
const [FIELDS, TEXT_UNITS] = [16, 128];

/** A reader may see a text while it changes, which does no harm. */
class SharedText {
  private last = '';

  constructor(private readonly units: Uint16Array) {}

  set(text: string): void {
    if (text === this.last) return;
    this.last = text;
    const length = Math.min(text.length, TEXT_UNITS - 1);
    for (let i = 0; i < length; i++) this.units[1 + i] = text.charCodeAt(i);
    this.units[0] = length;
  }

  get(): string {
    return String.fromCharCode(...this.units.subarray(1, 1 + this.units[0]));
  }
}

export class Board {
  readonly numbers: Float64Array;
  /** The library's call, and the function that an application has called. */
  readonly call: SharedText;
  readonly task: SharedText;
  private waits = 0;

  constructor(readonly buffer = new SharedArrayBuffer(8 * FIELDS + 4 * TEXT_UNITS)) {
    this.numbers = new Float64Array(buffer, 0, FIELDS);
    [this.call, this.task] = [0, 1].map(
      (i) => new SharedText(new Uint16Array(buffer, 8 * FIELDS + 2 * i * TEXT_UNITS, TEXT_UNITS)),
    );
  }

  /** Without a text, the program computes from here on. */
  enter(call: string | undefined, bytesSent: number): void {
    if (call) this.call.set(call);
    this.numbers[FIELD.inCall] = call ? 1 : 0;
    this.numbers[FIELD.since] = process.uptime();
    this.numbers[FIELD.bytesSent] = bytesSent;
  }

  /** Counts the time until `work` ends as waiting. */
  async waitingFor<T>(peer: number, work: Promise<T>): Promise<T> {
    const { numbers } = this;
    const started = isTracing() ? performance.now() : 0;
    if (peer >= 0 || this.waits === 0) numbers[FIELD.waitingFor] = peer;
    if (this.waits++ === 0 && !numbers[FIELD.idleSince]) numbers[FIELD.waitingSince] = process.uptime();
    try {
      return await work;
    } finally {
      if (this.waits > 0 && --this.waits === 0) this.endWaiting();
      if (started && peer >= 0 && !numbers[FIELD.idleSince]) endSpan(`wait for rank ${peer}`, started);
    }
  }

  /** Also forgets the waits that will never end. */
  endWaiting(): void {
    this.waits = 0;
    this.accrue(FIELD.waitingSince, FIELD.waitedSeconds);
  }

  setIdle(isIdle: boolean): void {
    this.accrue(FIELD.idleSince, FIELD.idleSeconds);
    if (isIdle) this.numbers[FIELD.idleSince] = process.uptime();
  }

  private accrue(since: number, seconds: number): void {
    const started = this.numbers[since];
    this.numbers[since] = 0;
    if (started) this.numbers[seconds] += process.uptime() - started;
  }

  get isAborted(): boolean {
    return this.numbers[FIELD.running] > 0 && this.numbers[FIELD.running] === this.numbers[FIELD.aborted];
  }
}

/** The main thread's. */
export const board = new Board();
