// Says why a job failed, once. Our own launcher prints the cause itself. Under another, the rank at fault does.
import { writeSync } from 'node:fs';
import { hostname } from 'node:os';
import type { Placement } from '../launch/placement.js';
import { describeFailure } from '../support/call-site.js';
import { RankFailedError } from '../support/errors.js';
import { isSupervised, report } from '../transport/channel.js';
import { thrownElsewhere } from '../transport/protocol.js';

/** The errors whose cause another rank prints. */
const toldElsewhere = new WeakSet<object>();

export const isToBePrinted = (error: Error): boolean => !toldElsewhere.has(error);

export class FailureReport {
  /** The errors that tell of the job's failure. If the program does not catch one, Node must not print it again. */
  private readonly known = new Set<unknown>();
  /** What this rank is to print then. */
  private text = '';
  private escaping?: { error: unknown };
  private readonly supervised = isSupervised();
  /** Whether the ranks' error streams end up in one place. */
  private readonly shareOutput: boolean;

  constructor(private readonly placement: Placement) {
    this.shareOutput = placement.launcher !== 'environment' && placement.launcher !== 'kubernetes';
    if (placement.size > 1 || this.supervised) process.on('uncaughtExceptionMonitor', this.onUncaught);
  }

  /** Ranks often throw alike, and then rank 0 should be the one to speak. */
  get defersToOthers(): boolean {
    return this.shareOutput && !this.supervised && this.placement.rank > 0;
  }

  /** This rank's program threw, and so ends the job. */
  threw(error: unknown): void {
    const { rank } = this.placement;
    const host = hostname();
    this.known.add(error);
    this.text = `rank ${rank} on ${host} threw ${describeFailure(error)}`;
    report({ type: 'failed', message: this.text, rank, host, own: true, plain: false });
  }

  /** The program of a single rank threw. If it catches that, nothing has failed. */
  mayEscape(error: unknown): void {
    this.escaping = { error };
  }

  /** The progress thread has found the job failed. */
  heard(error: Error): void {
    const first = this.known.size === 0;
    this.known.add(error);
    if (!first) return;
    const { rank = 0, host = hostname() } = error instanceof RankFailedError ? error : {};
    const { message } = error;
    report({ type: 'failed', message, rank, host, own: false, plain: false });
    // A rank that threw speaks for itself. For one that cannot, the first of the others does.
    const speaks = !thrownElsewhere.has(error) && [rank, Number(rank === 0)].includes(this.placement.rank);
    if (!this.shareOutput || (error instanceof RankFailedError ? speaks : this.placement.rank === 0))
      this.text = message;
    else toldElsewhere.add(error);
  }

  /** The program threw after the job had failed. */
  followed(error: unknown): void {
    if (error instanceof Error && !this.text) toldElsewhere.add(error);
    this.known.add(error);
  }

  private readonly onUncaught = (error: unknown): void => {
    if (process.listenerCount('uncaughtException') > 0) return;
    if (this.escaping && this.escaping.error !== error) return;
    if (this.known.size === 0) this.threw(error);
    if (!this.known.has(error)) return;
    if (this.text && !this.supervised) writeSync(2, `panarray: ${this.text}\n`);
    process.exit(1);
  };

  /** The process ends then at the latest, and never with success. */
  endAfterGrace(error: Error, seconds: number): void {
    process.on('exit', (code) => void (process.exitCode = code || 1));
    const end = (): void => {
      if (!isSupervised()) writeSync(2, `panarray: rank ${this.placement.rank} ends: ${error.message}\n`);
      process.exit(1);
    };
    setTimeout(end, 1000 * seconds).unref();
  }

  /** After a job that did not fail, errors are the program's own affair. */
  close(): void {
    if (this.known.size === 0 && !this.escaping) process.off('uncaughtExceptionMonitor', this.onUncaught);
  }
}
