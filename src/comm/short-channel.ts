// Messages of one number to and from one rank under one tag, for as long as nothing stands in their way.
import { ShortExchange } from '../transport/short-exchange.js';
import type { Job } from './job.js';
import { NUMBER_PACKET_BYTES, packValue } from './packets.js';

const PATIENCE_SECONDS = 5e-5;

export class ShortChannel {
  /** What `take` took. */
  value = 0;
  private readonly sending: ShortExchange;
  private readonly taking: ShortExchange;

  constructor(
    private readonly job: Job,
    private readonly peer: number,
    tag: string,
  ) {
    [this.sending, this.taking] = (['send', 'take'] as const).map(
      (action) =>
        new ShortExchange(job.runtime.messages, tag, packValue(0), [{ action, peer }], {
          patienceSeconds: PATIENCE_SECONDS,
        }),
    );
  }

  /** Whether it went. */
  send(value: number): boolean {
    const { job, peer, sending } = this;
    sending.doubles[sending.last] = value;
    if (!job.outbox.mayGo(peer) || sending.run() === 0) return false;
    job.outbox.debit(peer, NUMBER_PACKET_BYTES);
    job.runtime.count(NUMBER_PACKET_BYTES);
    return true;
  }

  take(): boolean {
    const { taking } = this;
    if (taking.run() === 0) return false;
    this.job.outbox.credit(this.peer, NUMBER_PACKET_BYTES);
    this.value = taking.doubles[taking.last];
    return true;
  }
}
