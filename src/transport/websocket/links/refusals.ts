// Rank 0's log of the processes that it turns away. Anyone can cause one, so it writes at a bounded rate.
import { writeSync } from 'node:fs';

/** The first line waits too: a program's next job may dial this one while it ends. */
const FIRST_MILLISECONDS = 1000;
const LATER_MILLISECONDS = 10_000;

export class RefusalLog {
  /** Why the last connection that spoke our protocol was turned away. */
  last?: string;
  private unwritten = 0;
  private timer?: NodeJS.Timeout;

  constructor(private readonly writes: boolean) {}

  add(reason: string): void {
    this.last = reason;
    this.unwritten++;
    if (this.writes) this.timer ??= setTimeout(() => this.write(), FIRST_MILLISECONDS);
  }

  private write(): void {
    const { unwritten, last } = this;
    this.unwritten = 0;
    this.timer = unwritten ? setTimeout(() => this.write(), LATER_MILLISECONDS) : undefined;
    try {
      if (unwritten)
        writeSync(2, `panarray: warning: ${last}${unwritten > 1 ? ` (the last of ${unwritten} refusals)` : ''}.\n`);
    } catch {
      // A stranger must not end a job whose log is full or closed.
    }
  }
}
