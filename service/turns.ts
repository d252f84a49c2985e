// A cluster's calls, which run one at a time and in order.
import { deferred, type Deferred } from '../src/support/deferred.js';
import { BusyError } from '../src/support/errors.js';

interface Turn {
  work: () => Promise<unknown>;
  /** Runs in place of the work. */
  giveUp?: () => void;
  result: Deferred<unknown>;
  isAborted: boolean;
}

export interface TurnOptions {
  signal?: AbortSignal;
  giveUp?: () => void;
}

export interface TurnEvents {
  /** Whether any call runs or waits. */
  busy: (isBusy: boolean) => void;
  /** The call that runs has been aborted. */
  aborted: () => void;
}

export class Turns {
  private readonly waiting = new Set<Turn>();
  private running?: Turn;
  private isPaused = false;
  private onIdle: (() => void)[] = [];

  constructor(
    private readonly most: number,
    private readonly events: TurnEvents,
  ) {}

  get pending(): number {
    return this.waiting.size;
  }

  get isBusy(): boolean {
    return this.running !== undefined || this.waiting.size > 0;
  }

  /** Whether nobody awaits any of them. */
  get isAbandoned(): boolean {
    return this.waiting.size === 0 && !!this.running?.isAborted;
  }

  checkRoom(): void {
    if (this.waiting.size < this.most || !(this.running || this.isPaused)) return;
    throw new BusyError(`${this.most} calls already wait for their turn. Try again later, or raise maxQueue.`);
  }

  /** An aborted call that still waits lets go of its arguments at once. */
  take<T>(work: () => Promise<T>, { signal, giveUp }: TurnOptions = {}): Promise<T> {
    const turn: Turn = { work, giveUp, result: deferred(), isAborted: false };
    const abort = (): void => {
      turn.isAborted = true;
      turn.result.reject(signal?.reason);
      if (this.waiting.delete(turn)) giveUp?.();
      if (this.running === turn) this.events.aborted();
      else this.next();
    };
    signal?.addEventListener('abort', abort);
    this.waiting.add(turn);
    if (!this.running) this.events.busy(true);
    this.next();
    const result = turn.result.promise as Promise<T>;
    return signal ? result.finally(() => signal.removeEventListener('abort', abort)) : result;
  }

  private next(): void {
    if (this.running) return;
    const [turn] = this.waiting;
    if (!turn) {
      this.events.busy(false);
      for (const resolve of this.onIdle.splice(0)) resolve();
    }
    if (!turn || this.isPaused) return;
    this.waiting.delete(turn);
    this.running = turn;
    const after =
      (settle: (outcome: unknown) => void) =>
      (outcome: unknown): void => {
        this.running = undefined;
        settle(outcome);
        this.next();
      };
    turn.work().then(after(turn.result.resolve), after(turn.result.reject));
  }

  pause(isPaused: boolean): void {
    this.isPaused = isPaused;
    this.next();
  }

  rejectAll(reason: unknown): void {
    for (const { result, giveUp } of this.waiting) {
      result.reject(reason);
      giveUp?.();
    }
    this.waiting.clear();
    this.next();
  }

  idle(): Promise<void> {
    return new Promise((resolve) => (this.isBusy ? this.onIdle.push(resolve) : resolve()));
  }
}
