// The one-sided calls of one rank on one window. They take effect in the order they were made.
import type { FillMark, Window } from '../transport.js';
import type { FillWait } from './fills.js';

export interface QueuedCall {
  /** The collectives on the array that the caller had finished. */
  version: number;
  fill?: FillMark;
  writes: boolean;
  /** It calls `done` once it has finished with the memory. */
  serve: (window: Window, done: () => void) => void;
}

export class CallQueue {
  /** Whether the first call waits for a fill, and must be looked at again. */
  awaitsFill = false;
  private waiting: QueuedCall[] = [];
  private readonly running = { reads: 0, writes: 0 };
  private advancing = false;

  /** `reached` gives the window once it is open and has that version. */
  constructor(
    private readonly reached: (version: number) => Window | undefined,
    private readonly fills: FillWait,
  ) {}

  /** Returns whether the call has been served at once. */
  add(call: QueuedCall): boolean {
    if (this.waiting.push(call) === 1) this.advance();
    return this.waiting.length === 0;
  }

  advance(): void {
    if (this.advancing) return;
    this.advancing = true;
    let served = 0;
    try {
      while (served < this.waiting.length && this.start(this.waiting[served])) served++;
    } finally {
      if (served) this.waiting = this.waiting.slice(served);
      this.advancing = false;
    }
  }

  private start({ version, fill, writes, serve }: QueuedCall): boolean {
    const { running } = this;
    const window = running.writes > 0 || (writes && running.reads > 0) ? undefined : this.reached(version);
    this.awaitsFill = !!window && !!fill && !this.fills.isOver(window, fill);
    if (!window || this.awaitsFill) return false;
    const kind = writes ? 'writes' : 'reads';
    running[kind]++;
    serve(window, () => {
      running[kind]--;
      this.advance();
    });
    return true;
  }
}
