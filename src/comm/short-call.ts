// A collective on one number, for as long as nothing stands in its way. A Call takes over wherever it stops.
import { hashText, mixHashes } from '../support/hash.js';
import { NUMERIC_TAG, ShortExchange, type ShortOperator, type ShortStep } from '../transport/short-exchange.js';
import { type Membership, tagOf } from './call.js';
import { meetingsOf } from './meetings.js';
import { HAS_VALUE, NUMBER_PACKET_BYTES, pack } from './packets.js';
import { OPERATORS } from './reductions.js';

const PATIENCE_SECONDS = 2e-4;

export class ShortCall {
  readonly merge: (lower: number, higher: number) => number;
  readonly exchange: ShortExchange;
  /** Two for each meeting. */
  readonly stepCount: number;
  /** How many messages have been sent after so many steps. */
  private readonly sent = [0];

  constructor(
    private readonly team: Membership,
    readonly text: string,
    operator: ShortOperator,
  ) {
    const steps = meetingsOf(team).flatMap(({ partner, sends, takes }): ShortStep[] => {
      const [peer, merging] = [team.members[partner], partner < team.rank ? 'merge lower' : 'merge higher'] as const;
      return [
        { peer, action: sends ? 'send' : 'skip' },
        { peer, action: takes === 'share' ? merging : takes ? 'take' : 'skip' },
      ];
    });
    for (const [i, { action }] of steps.entries()) this.sent.push(this.sent[i] + Number(action === 'send'));
    const packet = pack(mixHashes(hashText(text), 0), HAS_VALUE, 0);
    this.exchange = new ShortExchange(team.runtime.messages, 0, packet, steps, {
      operator,
      patienceSeconds: PATIENCE_SECONDS,
    });
    this.merge = OPERATORS[operator];
    this.stepCount = steps.length;
  }

  /** Gives the steps made. */
  run(sequence: number): number {
    const { team, exchange } = this;
    exchange.doubles[NUMERIC_TAG] = tagOf(team, sequence, 1, 0);
    const made = exchange.run();
    team.runtime.stats.messagesSent += this.sent[made];
    team.runtime.stats.bytesSent += this.sent[made] * NUMBER_PACKET_BYTES;
    return made;
  }
}
