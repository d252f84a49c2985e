// Counts what a rank does by the program's own lines. Each call takes a stack, so all of this is off unless it is asked for.
import { secondsSpentCompiling } from '../device/devices.js';
import { statusBlock } from '../memory/status-block.js';
import type { LineTotals } from '../monitor/lines.js';
import { placeOfCaller, type SourcePlace } from '../support/source-place.js';
import type { Stats } from './stats.js';

/** How often the dashboard is sent the slowest lines, and how many. */
const LIVE = { milliseconds: 1000, lines: 10 };

/** What is counted, in the order of `Profile.counters`. */
const COUNTED = ['seconds', 'waitingSeconds', 'bytesSent', 'plansBuilt', 'compilingSeconds'] as const;

const newTotals = (place: SourcePlace): LineTotals => ({
  ...place,
  calls: 0,
  seconds: 0,
  waitingSeconds: 0,
  bytesSent: 0,
  plansBuilt: 0,
  compilingSeconds: 0,
});

export class Profile {
  private readonly lines = new Map<string, LineTotals>();
  private readonly unknown = newTotals({ line: 'within panarray', text: '' });
  private readonly between = newTotals({ line: "between panarray's calls", text: '' });
  /** What the counts since `counted` belong to. */
  private current = this.between;
  private counted: number[];
  /** The line that has just awaited an expression. Its evaluation starts later, when the stack no longer shows it. */
  private awaiting?: LineTotals;
  /** Whether a call has been begun, but has neither been entered nor ended. */
  private isBegun = false;
  private lastSent = 0;

  /** `send` takes the slowest lines now and then. */
  constructor(
    private readonly stats: Stats,
    private readonly send?: (lines: LineTotals[]) => void,
  ) {
    this.counted = this.counters();
  }

  private counters(): number[] {
    const { bytesSent, plansBuilt } = this.stats;
    return [performance.now() / 1000, statusBlock.waitedSeconds, bytesSent, plansBuilt, secondsSpentCompiling()];
  }

  private switchTo(next: LineTotals): void {
    const now = this.counters();
    for (let i = 0; i < COUNTED.length; i++) this.current[COUNTED[i]] += now[i] - this.counted[i];
    this.counted = now;
    this.current = next;
  }

  private callingLine(): LineTotals | undefined {
    const place = placeOfCaller();
    if (place && !this.lines.has(place.line)) this.lines.set(place.line, newTotals(place));
    return place && this.lines.get(place.line);
  }

  /** The line of the call that has been begun or is under way. */
  get line(): string | undefined {
    return this.current === this.between || this.current === this.unknown ? undefined : this.current.line;
  }

  noteAwaiting(): void {
    this.awaiting = this.callingLine();
  }

  /** Comes before a call is planned. */
  begin(): void {
    if (this.isBegun && !this.awaiting) return;
    const line = this.awaiting ?? this.callingLine() ?? this.unknown;
    this.switchTo(line);
    this.awaiting = undefined;
    this.isBegun = true;
    line.calls++;
    statusBlock.line.set(this.line ?? '');
  }

  /** A call starts to run, whether or not it has been begun. */
  enter(): void {
    this.begin();
    this.isBegun = false;
  }

  /** No call is under way any more. */
  end(): void {
    this.isBegun = false;
    this.switchTo(this.between);
    const [seconds] = this.counted;
    if (!this.send || 1000 * (seconds - this.lastSent) < LIVE.milliseconds) return;
    this.lastSent = seconds;
    this.send(this.totals.slice(0, LIVE.lines));
  }

  /** A server's time between calls counts for nothing. */
  skipIdleTime(): void {
    this.counted = this.counters();
    this.current = this.between;
  }

  /** The slowest first. */
  get totals(): LineTotals[] {
    const library = this.unknown.calls ? [this.unknown] : [];
    return [...this.lines.values(), ...library, this.between].sort((a, b) => b.seconds - a.seconds);
  }
}

/** Set while lines are followed. */
export let profile: Profile | undefined;

export const followLines = (wanted: Profile | undefined): void => void (profile = wanted);
