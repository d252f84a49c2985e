// Where an exchange's time goes.
import { statusBlock } from '../../memory/status-block.js';
import { endSpan } from '../../support/trace.js';

export interface ExchangeTimes {
  /** Copying on this thread and on the progress thread. */
  pack: number;
  wait: number;
}

export class ExchangeClock implements ExchangeTimes {
  pack = 0;
  wait = 0;

  copying(work: () => void): void {
    const started = performance.now();
    work();
    this.pack += endSpan('local copy', started);
  }

  async waitingFor<T>(work: Promise<T>, started = performance.now()): Promise<T> {
    const result = await statusBlock.waitingFor(-1, work);
    this.wait += endSpan('wait', started);
    return result;
  }

  /** Counts the transport's own copying, which overlapped the wait. */
  copiedMeanwhile(seconds: number): void {
    this.pack += seconds;
    this.wait = Math.max(0, this.wait - seconds);
  }
}
