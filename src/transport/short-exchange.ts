// A few messages of one number each, laid out once and then run by short-exchange.c. They are the messages that the usual
// way would send, so that way takes over wherever this stops. V8 has little to compile here, which keeps short jobs quick.
import { statusBlock, FIELD } from '../memory/status-block.js';
import { addressOf } from '../memory/memory.js';
import { addon, type Addon } from '../support/addon.js';
import type { MessageLayer } from './message-layer.js';
import type { MessageTag } from './protocol.js';
import { recordBytes, spaceOf } from './records.js';

const ACTIONS = ['skip', 'send', 'take', 'merge lower', 'merge higher'] as const;
const SHORT_OPERATORS = ['sum', 'product', 'min', 'max'] as const;
export type ShortOperator = (typeof SHORT_OPERATORS)[number];
/** A frame with a record up to this size has the shortest form of lead. */
const MAX_RECORD_BYTES = 112;
/** Among a record's doubles. */
export const NUMERIC_TAG = 2;

export interface ShortStep {
  action: (typeof ACTIONS)[number];
  peer: number;
}

export interface ShortOptions {
  operator?: ShortOperator;
  /** How long it waits for each message. */
  patienceSeconds: number;
}

export class ShortExchange {
  /** The record. Its last double is the value, which the steps change. */
  readonly doubles: Float64Array;
  readonly last: number;
  /** What the address is of. */
  readonly layout: Float64Array;
  private readonly address: number;
  private readonly fits: boolean;
  private readonly native = addon() as Addon;

  /** The payload ends in a double. */
  constructor(
    private readonly messages: MessageLayer,
    private readonly tag: MessageTag,
    payload: Uint8Array,
    private readonly steps: ShortStep[],
    { operator = 'sum', patienceSeconds }: ShortOptions,
  ) {
    const space = spaceOf(recordBytes(tag, payload.length));
    space.writePayload(space.writeHead(0, 0, tag, payload.length), payload);
    this.doubles = new Float64Array(space.buffer);
    this.last = this.doubles.length - 1;
    this.fits = space.byteLength <= MAX_RECORD_BYTES;
    const head = [
      addressOf(space),
      space.byteLength,
      SHORT_OPERATORS.indexOf(operator),
      patienceSeconds,
      addressOf(statusBlock.numbers) + 8 * FIELD.waitedSeconds,
      steps.length,
    ];
    const rest = steps.flatMap(({ action, peer }) => [ACTIONS.indexOf(action), messages.routeTo(peer).address]);
    this.address = addressOf((this.layout = Float64Array.from([...head, ...rest])));
  }

  /** Gives the steps made. */
  run(): number {
    if (!this.fits || !this.messages.isClear || (this.messages.mailbox.hasUnread && this.hasComeEarly())) return 0;
    const made = this.native.runShort(this.address);
    return made === this.steps.length ? made : this.stopped(made);
  }

  private hasComeEarly(): boolean {
    const tag = typeof this.tag === 'number' ? this.doubles[NUMERIC_TAG] : this.tag;
    return this.steps.some(({ action, peer }) => action !== 'send' && this.messages.mailbox.holds(peer, tag));
  }

  private stopped(made: number): number {
    const whole = Math.floor(made);
    if (made > whole) this.messages.noteBacklog(this.steps[whole - 1].peer);
    else this.messages.passOnOther(this.steps[whole].peer);
    return whole;
  }
}
