// A one-sided call waits until its target has made the fill that its caller has. Fills send nothing, and a rank may make
// one alone, so the target's progress thread must judge whether its own is still to come.
import { writeSync } from 'node:fs';
import { fillsSince } from '../shared/window-header.js';
import type { FillMark, Window } from '../transport.js';
import type { DeadlockDetector } from './deadlock.js';

/** How long a target may show no sign either way. */
const PATIENCE_MILLISECONDS = 2000;

/** One caller's wait for the fills of one array. */
export class FillWait {
  private since?: number;
  /** The target's fills when the last wait was given up. Until it makes another, there is no new wait. */
  private givenUpAt = '';

  constructor(
    private readonly deadlocks: DeadlockDetector,
    private readonly rank: number,
    private readonly caller: number,
  ) {}

  isOver({ versioned, team }: Window, fill: FillMark): boolean {
    const [entered = 0, filling = 0] = this.deadlocks.counters.get(team) ?? [];
    const made = fillsSince(versioned, fill.collectives);
    const state = `${fill.collectives} ${made}`;
    if (made < fill.count && entered <= fill.collectives) {
      const now = performance.now();
      if (filling > 0 && filling <= fill.ordinal) return ((this.since = now), (this.givenUpAt = ''), false);
      if (state !== this.givenUpAt && !this.deadlocks.isStuckOn(this.caller)) {
        if (now - (this.since ??= now) < PATIENCE_MILLISECONDS) return false;
        this.warn();
      }
      this.givenUpAt = state;
    }
    this.since = undefined;
    return true;
  }

  private warn(): void {
    writeSync(
      2,
      `panarray: warning: rank ${this.caller} filled an array and then reached rank ${this.rank}'s part, which that rank had not filled ${PATIENCE_MILLISECONDS / 1000} s later. The call goes ahead. A barrier after the fill makes the order certain, and avoids the wait.\n`,
    );
  }
}
