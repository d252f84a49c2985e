// The collectives and the messages of one number, as command lists that are written once and run often. Each gives up
// wherever the executor stops, and its caller then goes on in the usual way.
import { KIND, MEET, MESSAGE } from '../abi/commands.js';
import { CommandList } from '../executor/list.js';
import { addMessage } from '../executor/messages.js';
import { mixHashes } from '../support/hash.js';
import { NUMERIC_TAG } from '../transport/records.js';
import { type Membership, saltOf, tagOf } from './call.js';
import type { Job } from './job.js';
import { addMeetingOf, advanceAmong, hasComeEarly, type Merge, type Merging, writeMeetingHead } from './lists.js';
import { NUMBER_PACKET_BYTES, PACKET_HEADER_BYTES, packValue } from './packets.js';
import { OPERATORS } from './reductions.js';

const SCRATCH_BYTES = 128;
const MESSAGE_PATIENCE_SECONDS = 5e-5;

export class NumberMeeting {
  private readonly list = new CommandList(SCRATCH_BYTES);
  private readonly merging: Merging;
  readonly merge: (lower: number, higher: number) => number;
  /** Its first holds the value so far. */
  readonly doubles = this.list.doubles;

  constructor(
    private readonly team: Membership,
    readonly text: string,
    merge: Exclude<Merge, 'firstFault' | 'pivot'>,
  ) {
    const { list } = this;
    this.merge = OPERATORS[merge];
    this.merging = { memory: list.memoryOfDoubles(0, 1), length: 1, merge, isNumber: true };
    writeMeetingHead(list, addMeetingOf(list, team, this.merging), 0, mixHashes(saltOf(text), 0), 0, this.merging);
    list.end();
  }

  /** The steps that the last run made. */
  get made(): number {
    return this.list.words[MEET.at.made];
  }

  /** Gives whether the ranks have met, as the team's collective of this number. */
  run(sequence: number): boolean {
    const { list, team } = this;
    const { words } = list;
    list.at = words[MEET.at.made] = 0;
    if (team.size === 1) return true;
    words[MEET.length + NUMERIC_TAG] = tagOf(team, sequence, 1, 0);
    return advanceAmong(list, team.runtime, !hasComeEarly(list, team)) === KIND.end;
  }
}

/** To and from one rank, under one tag. */
export class NumberMessages {
  private readonly list = new CommandList(SCRATCH_BYTES);
  private readonly receiving: number;

  constructor(
    private readonly job: Job,
    private readonly peer: number,
    private readonly tag: string,
  ) {
    const { list } = this;
    const { messages } = job.runtime;
    const prefix = packValue(0).subarray(0, PACKET_HEADER_BYTES);
    const message = { peer, tag, prefix, memory: list.memoryOfDoubles(0, 1), bytes: 8 };
    addMessage(list, KIND.send, messages, message);
    list.end();
    this.receiving = addMessage(list, KIND.receive, messages, message);
    list.addUnary(KIND.wait, this.receiving);
    list.end();
  }

  /** What `take` took. */
  get value(): number {
    return this.list.doubles[0];
  }

  /** Whether it went. */
  send(value: number): boolean {
    const { job, peer, list } = this;
    list.doubles[0] = value;
    list.at = 0;
    if (!job.outbox.mayGo(peer) || advanceAmong(list, job.runtime, true) !== KIND.end) return false;
    job.outbox.debit(peer, NUMBER_PACKET_BYTES);
    return true;
  }

  take(): boolean {
    const { job, peer, list, receiving } = this;
    const { mailbox } = job.runtime.messages;
    list.at = receiving;
    list.words[receiving + MESSAGE.at.isDone] = 0;
    const hasComeEarly = mailbox.hasUnread && mailbox.holds(peer, this.tag);
    if (advanceAmong(list, job.runtime, !hasComeEarly, MESSAGE_PATIENCE_SECONDS) !== KIND.end) return false;
    job.outbox.credit(peer, NUMBER_PACKET_BYTES);
    return true;
  }
}
