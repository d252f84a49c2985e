// One collective call. Every collective starts with the same pattern of messages, recursive doubling, which carries
// a hash of what each rank called along with the data. So ranks that disagree still meet, and all learn of it in log2 P rounds.
import { messageOf, MismatchError, reviveError, sendable, type Sendable } from '../support/errors.js';
import { addHashes, hashText, mixHashes } from '../support/hash.js';
import { decode, encode } from '../support/values.js';
import { checkCreators, joinCreators, type Creators } from './creation-order.js';
import { disagreement, joinCallers, type Callers } from './disagreement.js';
import type { FreedArrays } from './freed-arrays.js';
import { leadsTo, meetingsOf } from './meetings.js';
import { ABORTED, DISAGREED, FLAGGED, HAS_VALUE, pack, TROUBLE, unpack, type Packet } from './packets.js';
import { WORLD, type Runtime } from './runtime.js';

export interface Membership {
  readonly runtime: Runtime;
  /** Equal on all ranks of the team, and for no other team. */
  readonly id: string;
  /** The hash of `id`. */
  readonly code: number;
  readonly size: number;
  /** The world ranks of the team, in its order. */
  readonly members: readonly number[];
  readonly rank: number;
  /** Hears that a collective has failed on all ranks. */
  noteFailure?: () => void;
}

export interface Combining<T> {
  value?: [T];
  merge?: (lower: T, higher: T) => T;
  /** If set, values travel only towards this rank. */
  root?: number;
  /** Sets the call's `flagged` on every rank. Values are then not merged. */
  flag?: boolean;
  /** The steps that the executor has made. */
  made?: number;
}

/** What must be equal on all ranks besides a call's text. Only its hash travels, unless the hashes differ. */
export interface Detail {
  hash: number;
  text: () => string;
}

export const NO_DETAIL: Detail = { hash: 0, text: () => '' };
const NOTHING = {};
/** Tags repeat after this many steps of a call, and after as many calls of a team. */
const TAG_PERIOD = 2 ** 26;

/** The team, the sequence and the step in one number. */
export function tagOf({ code, id }: Membership, sequence: number | string, step: number, salt: number): number {
  const start = typeof sequence === 'number' ? (sequence & (TAG_PERIOD - 1)) * TAG_PERIOD : hashText(sequence);
  const tag = addHashes(salt ? addHashes(code, salt) : code, start + step);
  return id === WORLD ? -1 - tag : tag;
}

const troublePacket = (hash: number, what: string): Packet => ({ hash, status: TROUBLE, value: what });

function mergePackets<T>(low: Packet, high: Packet, merge: Combining<T>['merge']): Packet {
  const { hash } = low;
  const status = low.status | high.status;
  if (hash !== high.hash || status & DISAGREED) return { hash, status: DISAGREED, value: undefined };
  if (status & ABORTED) return low.status & ABORTED ? low : high;
  if (status & TROUBLE) return low.status & TROUBLE ? low : high;
  if (status & FLAGGED) return { hash, status: FLAGGED, value: undefined };
  if (!(low.status & high.status & HAS_VALUE) || !merge) return low.status & HAS_VALUE ? low : high;
  try {
    return { hash, status, value: merge(low.value as T, high.value as T) };
  } catch (error) {
    return troublePacket(hash, `its operator threw: ${messageOf(error)}`);
  }
}

/** The start of a call's hash. `news` is the hash of what the rank has created since the team's last call. */
export const saltOf = (text: string, news = 0): number => mixHashes(hashText(text), news);

/** The world rank that a meeting starts by sending to, if it does. */
export function firstPartnerOf(team: Membership): number | undefined {
  const [first] = meetingsOf(team);
  return first?.sends ? team.members[first.partner] : undefined;
}

export class Call {
  /** Whether the ranks have agreed on the call. */
  agreed = false;
  /** Whether any rank raised its flag in the last `combine`. */
  flagged = false;
  readonly hash: number;
  private steps = 0;
  /** Set if the first meeting is to be followed by one on where the ranks created their new arrays. */
  creators?: Creators[];
  /** What this rank has freed since the call before, until the first meeting. */
  freed?: FreedArrays;

  /** `sequence` is the call's place in the order of the team's collectives, or the name of one that has none. */
  constructor(
    readonly team: Membership,
    private readonly sequence: number | string,
    readonly text: string,
    private detail = NO_DETAIL,
    private readonly news = NO_DETAIL,
  ) {
    this.hash = mixHashes(saltOf(text, news.hash), detail.hash);
  }

  tagOf(step: number, salt = 0): number {
    return tagOf(this.team, this.sequence, step, salt);
  }

  nextStep(): number {
    this.steps = (this.steps % (TAG_PERIOD - 1)) + 1;
    return this.steps;
  }

  /** A tag for the call's next step, the same on every rank. */
  nextTag(): number {
    return this.tagOf(this.nextStep());
  }

  /** A tag for data that leaves before the ranks agree, and so must not meet that of another call in this place. */
  get earlyTag(): number {
    return this.tagOf(0, this.hash);
  }

  get firstPartner(): number | undefined {
    return firstPartnerOf(this.team);
  }

  /** Returns the packet that stands for this rank from here on. */
  private send(to: number, tag: number, packet: Packet, withValue: boolean): Packet {
    const { runtime, members } = this.team;
    const { hash, status, value, freed } = packet;
    let bytes: Uint8Array;
    try {
      bytes =
        withValue || status & TROUBLE
          ? pack(hash, status, value, freed)
          : pack(hash, status & ~HAS_VALUE, undefined, freed);
    } catch (error) {
      return this.send(to, tag, troublePacket(hash, messageOf(error)), true);
    }
    runtime.send(members[to], tag, bytes);
    return packet;
  }

  /** Waits for every rank, checks that all made this call, and merges their values in rank order. */
  combine<T>(combining: Combining<T> = NOTHING): Promise<T | undefined> {
    const met = this.meet(this.nextTag(), this.hash, combining, this.steps === 1 && typeof this.sequence === 'number');
    const { creators } = this;
    this.creators = undefined;
    return creators ? met.then((result) => this.compareCreators(creators).then(() => result)) : met;
  }

  /** `combine`, as a step that was set aside earlier. */
  combineAt<T>(step: number, combining: Combining<T>): Promise<T | undefined> {
    const { steps } = this;
    this.steps = step - 1;
    const met = this.combine(combining);
    this.steps = steps;
    return met;
  }

  /** The executor has found every rank's first message equal to this one's. */
  noteAgreement(): void {
    this.freed?.settle(true);
    this.freed = undefined;
    this.forgetDetail();
    this.agreed = true;
  }

  /** Its team remembers it, and must not keep the arrays that its detail describes. */
  private forgetDetail(): void {
    this.detail = NO_DETAIL;
  }

  /** Sets aside its first steps, which are in a list that was begun before the call was entered. */
  skipSteps(count: number): void {
    this.steps = count;
  }

  private async compareCreators(own: Creators[]): Promise<void> {
    const { flagged } = this;
    const all = await this.meet(this.tagOf(0, 1), this.hash, { value: [own], merge: joinCreators });
    this.flagged = flagged;
    checkCreators(this.text, all as Creators[]);
  }

  private async meet<T>(
    tag: number,
    hash: number,
    { value, merge, root, flag, made = 0 }: Combining<T>,
    isFirst = false,
  ): Promise<T | undefined> {
    const { runtime, members, rank, size } = this.team;
    let packet: Packet = {
      hash,
      status: flag ? FLAGGED : value ? HAS_VALUE : 0,
      value: flag ? undefined : value?.[0],
      freed: this.freed?.hash ?? 0,
    };
    // Once the executor has sent this rank's word, the others may have gone on with it.
    if (isFirst && made === 0 && runtime.aborting.isDue) packet = { ...packet, status: TROUBLE | ABORTED, value: '' };
    const meetings = meetingsOf(this.team);
    for (let i = made >> 1; i < meetings.length; i++) {
      const { partner, sends, takes, bit } = meetings[i];
      if (sends && 2 * i >= made)
        packet = this.send(partner, tag, packet, root === undefined || leadsTo(root, size, rank, partner, bit));
      if (!takes) continue;
      const peer = members[partner];
      const theirs = runtime.take(peer, tag, unpack) ?? (await runtime.receive(peer, tag, unpack));
      const freed = takes === 'result' || theirs.freed === packet.freed ? theirs.freed : 0;
      if (takes === 'result') packet = theirs;
      else packet = partner < rank ? mergePackets(theirs, packet, merge) : mergePackets(packet, theirs, merge);
      packet.freed = freed;
    }
    this.freed?.settle(!!packet.freed && !(packet.status & TROUBLE));
    this.freed = undefined;
    if (packet.status & (DISAGREED | TROUBLE)) this.team.noteFailure?.();
    if (packet.status & DISAGREED) throw await this.explain();
    this.forgetDetail();
    if (packet.status & ABORTED) throw runtime.aborting.failCollective();
    if (packet.status & TROUBLE) throw new MismatchError(`${this.text} failed: ${String(packet.value)}`);
    this.agreed = true;
    this.flagged = (packet.status & FLAGGED) !== 0;
    return packet.value as T | undefined;
  }

  /** Every rank has heard that the hashes differ, and now tells the others its call in full. */
  private async explain(): Promise<MismatchError> {
    const own: Callers = [this.text, `${this.detail.text()} ${this.news.text()}`.trim(), this.team.rank, 1];
    const callers = await this.meet<Callers[]>(this.tagOf(0), 0, { value: [[own]], merge: joinCallers });
    this.agreed = false;
    return disagreement(callers as Callers[], this.team.members);
  }

  async allgather<T>(value: T): Promise<T[]> {
    return (await this.combine<T[]>({ value: [[value]], merge: (a, b) => a.concat(b) })) as T[];
  }

  allreduce<T>(value: T, merge: (lower: T, higher: T) => T): Promise<T> {
    return this.combine({ value: [value], merge }) as Promise<T>;
  }

  /** Runs a task on each rank and gathers the results. If it throws on any rank, the first error is thrown on all. */
  async everywhere<T>(task: () => T | Promise<T>): Promise<T[]> {
    let thrown: unknown;
    let outcome: { value: Uint8Array } | { error: Sendable };
    try {
      outcome = { value: encode(await task()) };
    } catch (error) {
      thrown = error;
      outcome = { error: sendable(error) };
    }
    return (await this.allgather(outcome)).map((one, rank) => {
      if ('error' in one) throw rank === this.team.rank ? thrown : reviveError(one.error);
      return decode<T>(one.value);
    });
  }
}
