// Knows what this rank is waiting for, and notices when it can do nothing else. Node itself is the judge of that: with
// the progress thread let go, 'beforeExit' fires only if no timer, file or socket of the program is pending.
import { FIELD, statusBlock } from '../memory/status-block.js';
import { endSpan, isTracing } from '../support/trace.js';
import type { Endpoint } from '../transport/index.js';
import { profile } from './profile.js';
import type { Stats } from './stats.js';

export interface Wait {
  /** The call, with its arguments. */
  text: string;
  /** The world rank that it waits for, if it is just one. */
  peer?: number;
  /** For the timeline. */
  started?: number;
  sentBefore?: number;
  /** The program's, if lines are followed. */
  line?: string;
  /** Runs once if the wait grows long. */
  onLong?: (line?: string) => void;
}

export interface WatchdogListener {
  /** A count that changes whenever something arrives. */
  events: () => number;
  /** Nothing has happened for a moment. */
  quiet: () => void;
  /** The program has nothing left to run. `waitingIn` is empty if it awaits no call either. */
  idle: (waitingIn: string) => void;
}

const TICK_MILLISECONDS = 250;

export class Watchdog {
  /** The tick at which each began. */
  private readonly waits = new Map<Wait, number>();
  private ticks = 0;
  private reviewDue = false;
  private holding = false;
  private stopped = false;
  private timer?: NodeJS.Timeout;
  private eventsAtTick = -1;
  private eventsAtIdle = -1;

  constructor(
    private readonly endpoint: Endpoint | undefined,
    private readonly longSeconds: number,
    private readonly stats: Stats,
    private readonly listener: WatchdogListener,
  ) {
    process.on('beforeExit', this.onIdle);
  }

  begin(wait: Wait): void {
    if (this.waits.size === 0) statusBlock.enter(wait.text, this.stats.bytesSent);
    profile?.enter();
    wait.line = profile?.line;
    if (isTracing()) Object.assign(wait, { started: performance.now(), sentBefore: this.stats.bytesSent });
    this.waits.set(wait, this.ticks);
    if (this.reviewDue) return;
    this.reviewDue = true;
    setImmediate(this.review);
  }

  end(wait: Wait): void {
    this.waits.delete(wait);
    if (wait.started && !statusBlock.numbers[FIELD.idleSince])
      endSpan(wait.text, wait.started, this.stats.bytesSent - (wait.sentBefore ?? 0), wait.line);
    if (this.waits.size === 0) profile?.end();
    if (this.waits.size === 0) statusBlock.enter(undefined, this.stats.bytesSent);
    else statusBlock.call.set((this.waits.keys().next().value as Wait).text);
    if (this.holding && this.waits.size === 0) this.hold(false);
  }

  /** Most waits end within the turn of the event loop that began them, and so cost no hold and no timer. */
  private readonly review = (): void => {
    this.reviewDue = false;
    if (this.waits.size === 0 || this.stopped) return;
    if (!this.holding) this.hold(true);
    this.timer ??= setInterval(() => this.tick(), TICK_MILLISECONDS).unref();
  };

  private hold(alive: boolean): void {
    this.holding = alive;
    if (!this.stopped) this.endpoint?.hold(alive);
  }

  private tick(): void {
    if (this.waits.size === 0) this.timer = void clearInterval(this.timer);
    this.ticks++;
    for (const [wait, since] of this.waits) {
      if ((this.ticks - since) * TICK_MILLISECONDS < 1000 * this.longSeconds) continue;
      wait.onLong?.(wait.line);
      wait.onLong = undefined;
    }
    const events = this.listener.events();
    if (events === this.eventsAtTick && events !== this.eventsAtIdle) {
      this.listener.quiet();
      this.hold(false);
    }
    this.eventsAtTick = events;
  }

  private readonly onIdle = (): void => {
    this.eventsAtIdle = this.listener.events();
    this.hold(true);
    this.listener.idle(
      [...new Set([...this.waits.keys()].map(({ text }) => text))].slice(0, 3).join(' and ').slice(0, 600),
    );
  };

  /** Says that the program had something to do after all. */
  wake(): void {
    this.eventsAtIdle = NaN;
  }

  /** Forgets the waits, which will never end. */
  clear(): void {
    this.waits.clear();
    this.hold(false);
  }

  stop(): void {
    this.stopped = true;
    clearInterval(this.timer);
    process.off('beforeExit', this.onIdle);
  }
}
