// A one-sided call waits until its target has made the fill that its caller has. Fills send nothing, and a rank may make
// one alone, so the target's progress thread must judge whether its own is still to come.
import { writeSync } from 'node:fs';
import { fillsSince } from '../shared/window-header.js';
import type { FillMark, Window } from '../transport.js';
import type { DeadlockDetector } from './deadlock.js';

const WARNING_MILLISECONDS = 2000;

/** One caller's wait for the fills of one array. It ends without the fill only once that cannot come first. */
export class FillWait {
  private wait?: { since: number; releases: number; hasWarned: boolean };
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
      const { releases } = this.deadlocks;
      const now = performance.now();
      const wait = (this.wait ??= { since: now, releases, hasWarned: false });
      if (filling > 0 && filling <= fill.ordinal) {
        wait.since = now;
        this.givenUpAt = '';
        return false;
      }
      if (state !== this.givenUpAt && releases === wait.releases && !this.deadlocks.isStuckOn(this.caller)) {
        if (!wait.hasWarned && now - wait.since >= WARNING_MILLISECONDS) wait.hasWarned = this.warn();
        return false;
      }
      this.givenUpAt = state;
    }
    this.wait = undefined;
    return true;
  }

  private warn(): true {
    writeSync(
      2,
      `panarray: warning: rank ${this.caller} has waited ${WARNING_MILLISECONDS / 1000} s for rank ${this.rank} to fill its part of an array that rank ${this.caller} has filled. If only some ranks fill it, put a barrier after the fill.\n`,
    );
    return true;
  }
}
