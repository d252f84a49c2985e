// Has the executor bind and run the graph that was last recorded, in one call and before its collective is entered. Most
// small calls end there. One that has to wait goes on as the body of its collective, from the command at which it stopped.
import { KIND, RUN } from '../../../src/abi/commands.js';
import { BINDING_LIMIT, BINDING_OUTCOME, REQUEST } from '../../../src/abi/plans.js';
import type { Communicator } from '../../../src/comm/communicator.js';
import { advanceAmong, allowMessages, countTraffic, hasComeEarly } from '../../../src/comm/lists.js';
import { contentWordOf } from '../../../src/comm/packets.js';
import { loopsTakeAddresses } from '../../../src/device/devices.js';
import { leastThreadedBytes } from '../../../src/device/threads.js';
import { advance } from '../../../src/executor/execute.js';
import { type CommandList, takeList } from '../../../src/executor/list.js';
import { DISPATCH_COST } from '../../../src/executor/loops.js';
import { addressOf } from '../../../src/memory/memory.js';
import { addon } from '../../../src/support/addon.js';
import { noteTick } from '../../../src/support/event-loop.js';
import { packTeam } from '../../binding/packed-layouts.js';
import type { Value } from '../../layout/dtypes.js';
import type { Node } from '../node.js';
import { FIRST_ENTRIES, FIRST_OWN_ENTRIES, recordedLength } from '../recording.js';
import { valueIn } from './operands.js';
import { isPackable, packPlan } from './pack.js';
import type { DirectPlan, Site } from './types.js';

const { sequence: SEQUENCE, salt: SALT, freed: FREED, length: LENGTH, ownKey: OWN_KEY, outcome: OUTCOME } = REQUEST.at;
const { onlySurveys: ONLY_SURVEYS, threadedBytes: THREADED_BYTES, isExchange: IS_EXCHANGE, tick: TICK } = REQUEST.at;

const { done: DONE, stopped: STOPPED, missing: MISSING } = BINDING_OUTCOME;

/** A team's table has twice as many slots. */
const MOST_KEYS = 2 ** 11;

/** A list that the executor has begun. */
export interface StoppedList {
  list: CommandList;
  /** The place of its first meeting, if it has any, and the steps of its call that it uses. */
  entry: number | undefined;
  steps: number;
  stop: number | Promise<unknown>;
}

/** After a plan that is `missing`, the caller has it learnt, and tries again. */
export type Outcome = 'ended' | 'missing' | 'declined' | StoppedList;

const request = new Float64Array(REQUEST.length);
/** Null without the addon. */
let serve: (() => void) | null | undefined;
let list: CommandList;
let adopted: NativePlans | undefined;

function takeNewList(): void {
  list = takeList();
  const { room, mostWords, mostMemories, elements } = list.forBinder();
  const { at } = REQUEST;
  request[at.run] = addressOf(list.run);
  request[at.mostWords] = mostWords;
  request[at.mostMemories] = mostMemories;
  request[at.elements] = addressOf(elements);
  request[at.scratchDoubles] = list.doubles.length;
  request[at.room] = addressOf(room);
  request[at.roomBytes] = room.byteLength;
}

function startBinder(): (() => void) | null {
  const { at } = REQUEST;
  request[at.entries] = addressOf(FIRST_ENTRIES);
  request[at.ownEntries] = addressOf(FIRST_OWN_ENTRIES);
  request[at.doublesContent] = contentWordOf('doubles');
  request[at.integersContent] = contentWordOf('integers');
  const binder = addon()?.binderOf(addressOf(request));
  if (binder) takeNewList();
  return binder ?? null;
}

/** The plans that the executor knows for one team. They only mirror those in JavaScript, so forgetting them changes nothing. */
export class NativePlans {
  private readonly table = new Float64Array(4 * MOST_KEYS);
  /** By their ids, with the memory that the table refers to. */
  private known: { plan: DirectPlan; words: Float64Array }[] = [];
  private keys = 0;
  private readonly packedTeam: Float64Array;

  private constructor(private readonly team: Communicator) {
    this.packedTeam = packTeam(team, this.table);
  }

  /** Nothing, where the executor cannot bind. */
  static of(team: Communicator): NativePlans | undefined {
    if (team.size > BINDING_LIMIT.ranks || !loopsTakeAddresses()) return undefined;
    serve ??= startBinder();
    return serve ? new NativePlans(team) : undefined;
  }

  private serve(ownKey: number): number {
    if (adopted !== this) request[REQUEST.at.team] = addressOf(this.packedTeam);
    adopted = this as NativePlans;
    request[LENGTH] = recordedLength();
    request[OWN_KEY] = ownKey;
    (serve as () => void)();
    return request[OUTCOME];
  }

  /** Equal for recordings whose results have the same layouts. Nothing, if the graph is too large for the executor. */
  keyOfExtents(): number | undefined {
    request[ONLY_SURVEYS] = 1;
    const outcome = this.serve(0);
    request[ONLY_SURVEYS] = 0;
    return outcome === BINDING_OUTCOME.surveyed ? request[REQUEST.at.extentsKey] : undefined;
  }

  /** `ownKey` is what else the plan rests on. The team must be ready for a trial. */
  run(name: string, ownKey: number): Outcome {
    const outcome = this.attempt(name, ownKey);
    if (outcome !== DONE) return outcome === STOPPED ? this.goOn() : outcome === MISSING ? 'missing' : 'declined';
    noteTick(request[TICK]);
    return 'ended';
  }

  private attempt(name: string, ownKey: number): number {
    const { team } = this;
    request[THREADED_BYTES] = DISPATCH_COST * leastThreadedBytes();
    if (team.size === 1) return this.serve(ownKey);
    const { runtime } = team;
    const { messages } = runtime;
    request[SEQUENCE] = team.collectivesEntered + 1;
    request[SALT] = team.saltOfNext(name);
    request[FREED] = team.hashOfFreed;
    allowMessages(list, messages.isClear && !messages.mailbox.hasUnread);
    const outcome = this.serve(ownKey);
    if (outcome !== DONE && outcome !== STOPPED) return outcome;
    countTraffic(list, runtime.stats);
    runtime.stats.exchanges += request[IS_EXCHANGE];
    return outcome;
  }

  /** Goes on with a list that has stopped, as far as that takes no waiting. */
  private goOn(): Outcome {
    const { team } = this;
    const isAlone = team.size === 1;
    const stopped = list;
    stopped.at = stopped.run[RUN.at.at];
    const stop = isAlone ? advance(stopped) : advanceAmong(stopped, team.runtime, !hasComeEarly(stopped, team));
    if (stop === KIND.end) return 'ended';
    const { entry, steps } = REQUEST.at;
    takeNewList();
    return { list: stopped, entry: isAlone ? undefined : request[entry], steps: isAlone ? 0 : request[steps], stop };
  }

  /** Of a root without axes, after an attempt that has ended. */
  valueOf(root: number): Value {
    return valueIn(list, this.known[request[REQUEST.at.plan]].plan.values[root] as Site);
  }

  forget(): void {
    this.table.fill(0);
    this.known = [];
    this.keys = 0;
  }

  /**
   * Answers an attempt whose plan was missing. `variants` are those for its key, in their order. With none, or with one that
   * cannot be packed, the executor declines the key from now on.
   */
  learn(variants: readonly DirectPlan[], nodes: readonly Node[]): void {
    const { table } = this;
    const key = request[REQUEST.at.key];
    if (this.keys >= MOST_KEYS || this.known.length >= 4 * MOST_KEYS) this.forget();
    let address = 0;
    for (const plan of variants.every(isPackable) ? variants.toReversed() : []) {
      const words = packPlan(plan, nodes, this.known.length, address);
      this.known.push({ plan, words });
      address = addressOf(words);
    }
    let slot = key % (table.length / 2);
    while (table[2 * slot] !== 0 && table[2 * slot] !== key) slot = (slot + 1) % (table.length / 2);
    if (table[2 * slot] === 0) this.keys++;
    table[2 * slot] = key;
    table[2 * slot + 1] = address;
  }
}
