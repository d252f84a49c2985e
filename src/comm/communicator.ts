// A team's collectives and messages. It knows nothing of arrays; pgas/team.ts adds those. Begin here, then call.ts, which
// makes the ranks agree on a call. `exchange/` moves large data.
import { statusBlock } from '../memory/status-block.js';
import { checkArguments } from '../support/arguments.js';
import { checkInteger } from '../support/checks.js';
import { digest } from '../support/digest.js';
import { ArgumentError, PanarrayError } from '../support/errors.js';
import { resolvedInTurn } from '../support/event-loop.js';
import { formatRanks, show } from '../support/format.js';
import { hashText, mixHashes } from '../support/hash.js';
import { times } from '../support/lists.js';
import { isTracing } from '../support/trace.js';
import { snapshot } from '../support/values.js';
import { relay } from '../transport/relay.js';
import { Call, type Detail, NO_DETAIL, saltOf } from './call.js';
import { CreationOrder } from './creation-order.js';
import { direct, doubling } from './exchange/schedules.js';
import { FreedArrays } from './freed-arrays.js';
import type { Job } from './job.js';
import { allreduceLarge, broadcastValue, isLarge } from './large-values.js';
import { NumberMeeting, NumberMessages } from './number-lists.js';
import { packValue, unpackValue } from './packets.js';
import { profile } from './profile.js';
import { emptyReduction, type ReduceName, type ReduceOp, reducer } from './reductions.js';
import { type Runtime, WORLD } from './runtime.js';
import { scanValues } from './scan.js';
import { warnOfAbsent } from './slow-calls.js';
import type { Stats } from './stats.js';
import { partTag } from './tags.js';

/** Tells messages apart. A string has at most 256 characters. */
export type Tag = string | number;

/** Up to this size a value costs less than a message, so `alltoall` relays it in log2 P rounds. */
const SMALL_VALUE_BYTES = 2 ** 12;

const MAX_SALTS = 1024;
const NO_BYTES = new Uint8Array(0);

function tagText(call: string, tag: Tag): string {
  if (Number.isFinite(tag) || (typeof tag === 'string' && tag.length <= 256)) return JSON.stringify(tag);
  throw new ArgumentError(
    `${call}: a tag or name must be a number, or a string of at most 256 characters, not ${show(tag)}.`,
  );
}

/** The arrays that a rank has created since its team's last collective. */
interface Created {
  count: number;
  hash: number;
  last: string;
}
const NOTHING_CREATED: Created = { count: 0, hash: 0, last: '' };

const KEPT_CHANNELS = 16;

interface Channel {
  epoch: number;
  name: string;
  message: string;
  signal: string;
  /** By rank, for messages of one number. */
  short: NumberMessages[];
}

export class Communicator {
  /** This process's number in the team, from 0. */
  readonly rank: number;
  readonly size: number;
  /** The world rank of each rank of the team. */
  readonly members: readonly number[];
  /** @internal */
  readonly job: Job;
  /** @internal */
  readonly runtime: Runtime;
  /** @internal */
  readonly id: string;
  /** @internal */
  readonly code: number;
  /** Names the team after a call, unless it is the world. */
  private readonly whose: string;
  /** The collectives entered so far, and the ordinal of a fill that is being made. The progress thread reads both. */
  private readonly entered = new Float64Array(new SharedArrayBuffer(16));
  /** @internal How many of its collectives have failed on all ranks, which may then have created different arrays. */
  failures = 0;
  private lastCall?: Call;
  /** Since the last collective. */
  private fills = 0;
  private creationOrder?: CreationOrder;
  private freed?: FreedArrays;
  private readonly channels = new Map<Tag, Channel>();
  private barrierMeeting?: NumberMeeting;
  /** By operator, once it has been used on a number. */
  private readonly numberReductions = new Map<unknown, NumberMeeting>();
  private created = NOTHING_CREATED;
  private readonly salts = new Map<string, number>();

  /** @internal */
  constructor(job: Job, members: readonly number[]) {
    this.job = job;
    this.runtime = job.runtime;
    this.members = Object.freeze([...members]);
    this.rank = members.indexOf(job.runtime.rank);
    this.size = members.length;
    this.id = job.teams.size === 0 ? WORLD : `t${digest(members.join())}`;
    this.code = hashText(this.id);
    this.whose = this.id === WORLD ? '' : ` of the team of ${formatRanks(members)}`;
    this.entered[0] = job.firstCollective;
    job.teams.set(members.join(), this);
    job.runtime.stats.teamsCreated++;
    job.runtime.endpoint?.shareCounter(this.id, this.entered);
  }

  /** @internal */
  get collectivesEntered(): number {
    return this.entered[0];
  }

  /** @internal Goes on from the job's `firstCollective`, whatever this rank has called or created before. */
  restart(): void {
    this.failures++;
    this.entered[0] = this.job.firstCollective;
    this.freed?.settle(false);
    this.lastCall?.freed?.settle(false);
    this.lastCall = this.creationOrder = this.freed = undefined;
    this.fills = 0;
    this.created = NOTHING_CREATED;
  }

  /** @internal Names a new array. The next collective checks that every rank has created the same ones. */
  nameArray(description: string, layoutHash: number): string {
    const { count } = this.created;
    const hash = mixHashes(this.created.hash, layoutHash);
    this.created = { count: count + 1, hash, last: description };
    return `${this.id}/${this.entered[0]}.${count}/${hash.toString(36)}`;
  }

  /** @internal */
  noteFailure(): void {
    this.failures++;
  }

  /** @internal Notes where the program creates an array. */
  noteCreator(layoutKey: string): void {
    if (this.size > 1) (this.creationOrder ??= new CreationOrder()).note(layoutKey);
  }

  /** @internal Notes that this rank has freed an array in pooled memory, and has no one-sided call under way. */
  noteFreed(name: string): void {
    const windows = this.runtime.endpoint?.windows;
    if (windows) (this.freed ??= new FreedArrays(windows)).add(name);
  }

  /** @internal Runs a fill of one of the team's arrays, and gives its number among those since the last collective. */
  whileFilling(write: () => void): number {
    const outer = this.entered[1];
    const ordinal = ++this.fills;
    this.entered[1] = outer || ordinal;
    try {
      write();
    } finally {
      this.entered[1] = outer;
    }
    return ordinal;
  }

  /** @internal Whether every rank is known to have entered more collectives than this. */
  hasMetAfter(collectives: number): boolean {
    return this.entered[0] > collectives && this.lastCall?.agreed !== false;
  }

  /** @internal Takes the team's next place in the order of collectives. `body` must start with `call.combine`. */
  enter<T>(text: string, body: (call: Call) => Promise<T>, detail?: Detail): Promise<T> {
    const number = ++this.entered[0];
    const call = new Call(this, number, text, detail, this.news);
    call.creators = this.creationOrder?.creators;
    call.freed = this.freed;
    this.created = NOTHING_CREATED;
    this.creationOrder = this.freed = undefined;
    this.lastCall = call;
    this.fills = 0;
    const wait = {
      text: text + this.whose,
      onLong: (line?: string) => warnOfAbsent(this, number, line ? `${text} at ${line}` : text),
    };
    return this.job.run(wait, () => body(call));
  }

  private get news(): Detail {
    const { count, hash, last } = this.created;
    if (count === 0) return NO_DETAIL;
    return {
      hash: hash + Number(!!this.creationOrder?.creators),
      text: () =>
        `after creating ${count > 1 ? `${count} arrays, the last ` : ''}${last} (#${hash.toString(36).slice(0, 8)})`,
    };
  }

  /** Whether a collective has nothing to wait for but the other ranks. */
  private get isIdle(): boolean {
    return this.lastCall?.agreed !== false && !statusBlock.isAborted && this.runtime.isWorking && !isTracing();
  }

  /** @internal Whether a collective on arrays may be tried before it is entered. If it ends at once, `countDone` follows. */
  get isReadyForTrial(): boolean {
    return this.isIdle && !this.job.remote.busy && !this.creationOrder?.creators;
  }

  /** @internal These two are what the next collective's first message would hold. */
  saltOfNext(text: string): number {
    if (this.created.count > 0) return saltOf(text, this.news.hash);
    const { salts } = this;
    let salt = salts.get(text);
    if (salt === undefined) {
      if (salts.size === MAX_SALTS) salts.clear();
      salts.set(text, (salt = saltOf(text)));
    }
    return salt;
  }

  /** @internal */
  get hashOfFreed(): number {
    return this.freed?.hash ?? 0;
  }

  /** @internal */
  countDone(): void {
    this.entered[0]++;
    this.fills = 0;
    this.created = NOTHING_CREATED;
    this.freed?.settle(true);
    this.creationOrder = this.freed = undefined;
    statusBlock.noteCallEnded(this.runtime.stats.bytesSent);
    profile?.end();
  }

  /** @internal */
  checkRank(call: string, what: string, rank: number): number {
    if (Number.isInteger(rank) && rank >= 0 && rank < this.size) return rank;
    return checkInteger(`${call}: the ${what}`, rank, 0, this.size - 1);
  }

  /** Resolves once every rank has called it. */
  barrier(): Promise<void> {
    if (arguments.length > 0) return this.barrierWith(arguments);
    return this.combineNumber(
      (this.barrierMeeting ??= new NumberMeeting(this, 'barrier()', 'max')),
      0,
      true,
    ) as Promise<void>;
  }

  private async barrierWith(args: IArguments): Promise<void> {
    checkArguments('barrier', args, 0);
    await this.barrier();
  }

  /** Whether the next collective has nothing to tell but its own value, and nothing to wait for but the other ranks. */
  private get isPlain(): boolean {
    const hasNews = this.created.count > 0 || this.creationOrder !== undefined || this.freed !== undefined;
    return !hasNews && this.isIdle;
  }

  private combineNumber(meeting: NumberMeeting, value: number, givesNothing: boolean): Promise<unknown> {
    const { doubles } = meeting;
    doubles[0] = value;
    profile?.begin();
    if (!this.isPlain) return this.finish(meeting, value, 0, givesNothing);
    if (!meeting.run(this.entered[0] + 1)) return this.finish(meeting, doubles[0], meeting.made, givesNothing);
    this.countDone();
    return resolvedInTurn(givesNothing ? undefined : doubles[0]);
  }

  private async finish(
    { text, merge }: NumberMeeting,
    value: number,
    made: number,
    givesNothing: boolean,
  ): Promise<unknown> {
    const result = await this.enter(text, (call) => call.combine({ value: [value], merge, made }));
    return givesNothing ? undefined : result;
  }

  /** The root's value, on every rank. */
  async broadcast<T>(value: T | undefined, root = 0): Promise<T> {
    checkArguments('broadcast', arguments, 2);
    const own: [T] | undefined =
      this.checkRank('broadcast', 'root', root) === this.rank ? [snapshot(value as T)] : undefined;
    return (await this.enter(`broadcast(root ${root})`, (call) => broadcastValue(call, own, root))) as T;
  }

  /** The values combined in rank order, with the same bits on every rank. */
  allreduce(value: number, op: ReduceOp<number>): Promise<number>;
  allreduce<T>(value: T, op: ReduceOp<T>): Promise<T>;
  allreduce<T>(value: T, op: ReduceOp<T>): Promise<T> {
    const short = typeof value === 'number' && arguments.length === 2 ? this.numberReductions.get(op) : undefined;
    if (!short) return this.allreduceAny(value, op, arguments);
    return this.combineNumber(short, value as number, false) as Promise<T>;
  }

  private async allreduceAny<T>(value: T, op: ReduceOp<T>, args: IArguments): Promise<T> {
    checkArguments('allreduce', args, 2);
    const { merge, own, text, name } = reducer('allreduce', op, value);
    if (typeof value === 'number' && (op === 'sum' || op === 'product' || op === 'min' || op === 'max'))
      this.numberReductions.set(op, new NumberMeeting(this, `allreduce(${text})`, op));
    const scattered = name && isLarge(own, this.size);
    return await this.enter(`allreduce(${text})`, (call) =>
      scattered ? allreduceLarge(call, own, name) : call.allreduce(own, merge),
    );
  }

  /** The combined values on the root, and `undefined` elsewhere. */
  reduce(value: number, op: ReduceOp<number>, root?: number): Promise<number | undefined>;
  reduce<T>(value: T, op: ReduceOp<T>, root?: number): Promise<T | undefined>;
  async reduce<T>(value: T, op: ReduceOp<T>, root = 0): Promise<T | undefined> {
    checkArguments('reduce', arguments, 3);
    const { merge, own, text } = reducer('reduce', op, value);
    return this.towards(`reduce(${text}, root ${this.checkRank('reduce', 'root', root)})`, own, merge, root);
  }

  /**
   * The values of this rank and the lower ones, combined in rank order. With `exclusive` its own is left out, and rank 0
   * gets the operator's neutral value, such as 0 for `'sum'`, or `undefined` if there is none.
   */
  scan(value: number, op: ReduceName, options?: { exclusive?: boolean }): Promise<number>;
  scan<T>(value: T, op: ReduceOp<T>, options?: { exclusive?: false }): Promise<T>;
  scan<T>(value: T, op: ReduceOp<T>, options: { exclusive?: boolean }): Promise<T | undefined>;
  async scan<T>(value: T, op: ReduceOp<T>, options: { exclusive?: boolean } = {}): Promise<T | undefined> {
    checkArguments('scan', arguments, 2, { known: ['exclusive'] });
    const { merge, own, text } = reducer('scan', op, value);
    return this.enter(`scan(${text}${options.exclusive ? ', exclusive' : ''})`, async (call) => {
      await call.combine();
      const { below, upTo } = await scanValues(call, own, merge);
      if (!options.exclusive) return upTo;
      return below ? below[0] : typeof op === 'function' ? undefined : emptyReduction(op, own);
    });
  }

  /** Every rank's value on the root, and `undefined` elsewhere. */
  async gather<T>(value: T, root = 0): Promise<T[] | undefined> {
    checkArguments('gather', arguments, 2);
    return this.towards(
      `gather(root ${this.checkRank('gather', 'root', root)})`,
      [snapshot(value)],
      (a, b) => a.concat(b),
      root,
    );
  }

  private async towards<T>(text: string, value: T, merge: (a: T, b: T) => T, root: number): Promise<T | undefined> {
    const result = await this.enter(text, (call) => call.combine({ value: [value], merge, root }));
    return this.rank === root ? result : undefined;
  }

  /** Every rank's value, on every rank. */
  async allgather<T>(value: T): Promise<T[]> {
    checkArguments('allgather', arguments, 1);
    const own = snapshot(value);
    return this.enter('allgather()', (call) => call.allgather(own));
  }

  /** Sends `values[r]` to rank r, and resolves with what each rank sent here. */
  async alltoall<T>(values: readonly T[]): Promise<T[]> {
    checkArguments('alltoall', arguments, 1);
    const { rank, size, members, runtime } = this;
    if (!Array.isArray(values) || values.length !== size)
      throw new ArgumentError(
        `alltoall needs an array with one value for each of the ${size} ranks, not ${show(values)}.`,
      );
    const blocks = times(size, (to) => packValue(values[to]));
    return this.enter('alltoall()', async (call) => {
      const largest = await call.allreduce(Math.max(...blocks.map(({ length }) => length)), Math.max);
      const tag = call.nextTag();
      const incoming = await relay(
        rank,
        largest <= SMALL_VALUE_BYTES ? doubling(size, rank) : direct(size, rank, 8),
        new Map(blocks.entries()),
        {
          send: (peer, round, bytes) => runtime.send(members[peer], partTag(tag, round), bytes),
          receive: (peer, round) => runtime.receive(members[peer], partTag(tag, round)),
        },
      );
      return times(size, (from) => unpackValue<T>(incoming.get(from) as Uint8Array));
    });
  }

  /** Sends a copy of the value. It resolves without waiting for `recv`, unless that rank has 64 MiB unread. */
  send(value: unknown, to: number, tag: Tag = 0): Promise<void> {
    const short = typeof value === 'number' && arguments.length <= 3 ? this.numberMessagesWith(to, tag) : undefined;
    if (short?.send(value as number)) return resolvedInTurn(undefined);
    return this.sendAny(value, to, tag, arguments);
  }

  /** Only for a tag that has been used lately. */
  private numberMessagesWith(rank: number, tag: Tag): NumberMessages | undefined {
    const { job } = this;
    const channel = this.channels.get(tag);
    if (profile) return undefined;
    if (channel === undefined || channel.epoch !== job.epoch || typeof rank !== 'number') return undefined;
    if (rank === this.rank || this.members[rank] === undefined) return undefined;
    return (channel.short[rank] ??= new NumberMessages(job, this.members[rank], channel.message));
  }

  private async sendAny(value: unknown, to: number, tag: Tag, args: IArguments): Promise<void> {
    checkArguments('send', args, 3);
    const peer = this.members[this.checkRank('send', 'destination', to)];
    const { name, message } = this.channelFor('send', tag);
    const bytes = packValue(value);
    await this.job.run({ text: `send(to rank ${to}, tag ${name})` }, () => this.job.outbox.send(peer, message, bytes));
  }

  /** What a tag of the program's is called in errors, and in its messages and signals. The last few are kept. */
  private channelFor(call: string, tag: Tag): Channel {
    const { job, channels } = this;
    const known = channels.get(tag);
    if (known?.epoch === job.epoch) return known;
    const name = tagText(call, tag);
    const [message, signal] = (['message', 'signal'] as const).map((kind) => job.tagFor(kind, `${this.id} ${name}`));
    const channel = { epoch: job.epoch, name, message, signal, short: [] };
    if (channels.size >= KEPT_CHANNELS) channels.clear();
    channels.set(tag, channel);
    return channel;
  }

  /** The next value that rank `from` sent with this tag. */
  recv<T = unknown>(from: number, tag: Tag = 0): Promise<T> {
    const short = arguments.length <= 2 ? this.numberMessagesWith(from, tag) : undefined;
    if (short?.take()) return resolvedInTurn(short.value as T);
    return this.recvAny(from, tag, arguments);
  }

  private async recvAny<T>(from: number, tag: Tag, args: IArguments): Promise<T> {
    checkArguments('recv', args, 2);
    const peer = this.members[this.checkRank('recv', 'source', from)];
    const { name, message } = this.channelFor('recv', tag);
    return await this.job.run(
      { text: `recv(from rank ${from}, tag ${name})` },
      () => this.job.outbox.receive<T>(peer, message),
      true,
    );
  }

  /** A barrier that also completes every rank's earlier one-sided calls. */
  async syncAll(): Promise<void> {
    checkArguments('syncAll', arguments, 0);
    await this.enter('syncAll()', async (call) => {
      await this.job.remote.complete();
      await call.combine();
    });
  }

  /** `syncAll` with only these ranks, each of which must name this one. */
  async syncImages(ranks: number | readonly number[]): Promise<void> {
    checkArguments('syncImages', arguments, 1);
    const others = [...new Set([ranks].flat())].map((rank) => this.checkRank('syncImages', 'rank', rank));
    const tag = this.job.tagFor('signal', `${this.id} images`);
    const text = `syncImages(${formatRanks(others)})`;
    await Promise.all(others.flatMap((rank) => [this.sendSignal(text, rank, tag), this.awaitSignal(text, rank, tag)]));
  }

  /** Completes this rank's earlier one-sided calls, then ends one `wait` for it on rank `to`. */
  async post(to: number, tag: Tag = 0): Promise<void> {
    checkArguments('post', arguments, 2);
    await this.sendSignal(
      `post(to rank ${to})`,
      this.checkRank('post', 'destination', to),
      this.channelFor('post', tag).signal,
    );
  }

  async wait(from: number, tag: Tag = 0): Promise<void> {
    checkArguments('wait', arguments, 2);
    const { name, signal } = this.channelFor('wait', tag);
    await this.awaitSignal(`wait(for rank ${from}, tag ${name})`, this.checkRank('wait', 'source', from), signal);
  }

  private sendSignal(text: string, to: number, tag: string): Promise<void> {
    return this.job.run({ text }, async () => {
      if (this.job.remote.busy) await this.job.remote.complete();
      await this.runtime.sendAndConfirm(this.members[to], tag, NO_BYTES);
    });
  }

  private awaitSignal(text: string, from: number, tag: string): Promise<unknown> {
    const peer = this.members[from];
    return this.job.run<unknown>(
      { text },
      () => this.runtime.take(peer, tag, () => true) ?? this.runtime.receive(peer, tag),
      true,
    );
  }

  /** Takes the lock of this name that rank `home` keeps. The result releases it, after completing earlier one-sided calls. */
  async lock(name: Tag = 0, home = 0): Promise<() => Promise<void>> {
    checkArguments('lock', arguments, 2);
    const peer = this.members[this.checkRank('lock', 'home', home)];
    const label = tagText('lock', name);
    const take = (): Promise<() => void> => this.job.locks.take(peer, `${this.id} ${label}`);
    const release = await this.job.run({ text: `lock(${label})` }, take, true);
    let held = true;
    return async () => {
      if (!held)
        throw new PanarrayError(
          `The lock ${label} was already released. Call the function that lock() gave only once.`,
        );
      held = false;
      await this.job.remote.complete();
      release();
    };
  }

  /** The team of the ranks that give the same `color`, ordered by `key` and then by rank. */
  async split(color: Tag, key = 0): Promise<this> {
    checkArguments('split', arguments, 2);
    const own = { color: tagText('split', color), key, member: this.runtime.rank };
    if (!Number.isFinite(key)) throw new ArgumentError(`split: the key must be a number, not ${show(key)}.`);
    const all = await this.enter('split()', (call) => call.allgather(own));
    return this.teamOf(
      all
        .filter((one) => one.color === own.color)
        .sort((a, b) => a.key - b.key)
        .map(({ member }) => member),
    );
  }

  /** The team of these ranks, in this order, or `undefined` on the others. It sends nothing. */
  async subset(ranks: readonly number[]): Promise<this | undefined> {
    checkArguments('subset', arguments, 1);
    if (!Array.isArray(ranks) || new Set(ranks).size !== ranks.length)
      throw new ArgumentError(`subset needs a list of distinct ranks, not ${show(ranks)}.`);
    const members = ranks.map((rank: number) => this.members[this.checkRank('subset', 'rank', rank)]);
    return ranks.includes(this.rank) ? this.teamOf(members) : undefined;
  }

  /** @internal */
  teamOf(members: readonly number[]): this {
    const Team = this.constructor as new (job: Job, members: readonly number[]) => this;
    return (this.job.teams.get(members.join()) as this | undefined) ?? new Team(this.job, members);
  }

  /** What this rank has done so far, in all of its teams. */
  stats(): Stats {
    checkArguments('stats', arguments, 0);
    return { ...this.runtime.stats };
  }
}
