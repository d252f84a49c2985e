// What this rank is doing, in memory that its threads share. The main thread writes it, so another can tell while that computes.
import { timeOfEnd } from '../support/event-loop.js';
import { endSpan, isTracing } from '../support/trace.js';

/** Among its doubles. Times are the process's uptime in seconds, and a `since` is 0 while its state does not hold. */
export const FIELD = {
  /** When the current call began, or else the last one ended. */
  since: 0,
  waitingSince: 1,
  /** A clock: see `readClock`. */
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
  /** Set by SIGTERM, in a server. */
  isTerminated: 14,
  /** On rank 0: the last snapshot that the monitor has listed. */
  listedSnapshot: 15,
};
const FIELDS = 16;
const TEXT_UNITS = 128;

/**
 * The seconds on a clock that can be stopped. It is one number, so that no reader finds it half changed: its seconds while it
 * stands, and while it runs, those less the uptime and less 1.
 */
export const readClock = (clock: number, uptime: number): number => (clock < 0 ? clock + 1 + uptime : clock);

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

export class StatusBlock {
  readonly numbers: Float64Array;
  /** The library's call, and the function that an application has called. */
  readonly call: SharedText;
  readonly task: SharedText;
  /** The program's line that made the latest call, if lines are followed. */
  readonly line: SharedText;
  private waits = 0;

  constructor(readonly buffer = new SharedArrayBuffer(8 * FIELDS + 6 * TEXT_UNITS)) {
    this.numbers = new Float64Array(buffer, 0, FIELDS);
    [this.call, this.task, this.line] = [0, 1, 2].map(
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

  /** For a call that was too short to be entered. */
  noteCallEnded(bytesSent: number): void {
    const { numbers } = this;
    if (numbers[FIELD.inCall]) return;
    numbers[FIELD.since] = timeOfEnd();
    numbers[FIELD.bytesSent] = bytesSent;
  }

  /** Counts the time until `work` ends as waiting. */
  async waitingFor<T>(peer: number, work: Promise<T>): Promise<T> {
    const { numbers } = this;
    const started = isTracing() ? performance.now() : 0;
    if (peer >= 0 || this.waits === 0) numbers[FIELD.waitingFor] = peer;
    if (this.waits++ === 0 && !numbers[FIELD.idleSince]) this.start(FIELD.waitingSince, FIELD.waitedSeconds);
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
    if (!isIdle) return;
    this.accrue(FIELD.waitingSince, FIELD.waitedSeconds);
    this.start(FIELD.idleSince, FIELD.idleSeconds);
  }

  private start(since: number, clock: number): void {
    const now = process.uptime();
    this.numbers[clock] = readClock(this.numbers[clock], now) - 1 - now;
    this.numbers[since] = now;
  }

  private accrue(since: number, clock: number): void {
    this.numbers[since] = 0;
    this.numbers[clock] = Math.max(0, readClock(this.numbers[clock], process.uptime()));
  }

  /** For how long the rank has waited for others. */
  get waitedSeconds(): number {
    const clock = this.numbers[FIELD.waitedSeconds];
    return clock < 0 ? readClock(clock, process.uptime()) : clock;
  }

  get progress(): { done: number; total: number } | undefined {
    const { numbers } = this;
    return numbers[FIELD.total] ? { done: numbers[FIELD.done], total: numbers[FIELD.total] } : undefined;
  }

  get isAborted(): boolean {
    return this.numbers[FIELD.running] > 0 && this.numbers[FIELD.running] === this.numbers[FIELD.aborted];
  }
}

/** The main thread's. */
export const statusBlock = new StatusBlock();
