// Runs command lists as collectives. A meeting in a list is a step of a `Call`, with the same messages, so the call takes
// over wherever the executor stops: after a long wait, or if ranks disagree.
import { ACTION, CANDIDATE, COMMAND, KIND, MEET, MEET_STEP, MERGE, MESSAGE, RUN, UNARY } from '../abi/commands.js';
import { advance, doubleAt, setPatience, skipCommand } from '../executor/execute.js';
import { type CommandList, SCRATCH } from '../executor/list.js';
import { recordsIn } from '../executor/messages.js';
import { numbersIn } from '../executor/unit-totals.js';
import { addressOf, bytesOf } from '../memory/memory.js';
import { statusBlock } from '../memory/status-block.js';
import { memoize } from '../support/cache.js';
import { NUMERIC_TAG, recordBytes } from '../transport/records.js';
import { incompleteMove } from '../transport/transport.js';
import type { Call, Membership } from './call.js';
import { meetingsOf } from './meetings.js';
import { PACKET_HEADER_BYTES, writePacketHeader } from './packets.js';
import { OPERATORS } from './reductions.js';
import type { Runtime } from './runtime.js';
import type { Stats } from './stats.js';

/**
 * How long the executor waits for each message of a collective. A statement on arrays outwaits another rank's collection or
 * lost time slice, since going on in JavaScript costs it many times its work.
 */
const PATIENCE_SECONDS = 5e-4;
const STATEMENT_PATIENCE_SECONDS = 1e-2;
const HEAD_BYTES = recordBytes(0, PACKET_HEADER_BYTES);

const { messagesSent: MESSAGES_SENT, bytesSent: BYTES_SENT } = RUN.at;

export type Merge = keyof typeof MERGE;

/** Two steps for each of the rank's meetings. */
export const scheduleOf = memoize((team: Membership) => {
  const steps = meetingsOf(team).flatMap(({ partner, sends, takes }) => {
    const route = team.runtime.messages.routeTo(team.members[partner]).address;
    const merging = partner < team.rank ? ACTION.mergeLower : ACTION.mergeHigher;
    return [
      ...MEET_STEP.pack({ action: sends ? ACTION.send : ACTION.skip, route }),
      ...MEET_STEP.pack({ action: takes === 'share' ? merging : takes ? ACTION.take : ACTION.skip, route }),
    ];
  });
  const words = Float64Array.from(steps);
  return { words, address: addressOf(words), steps: steps.length / MEET_STEP.length };
});

/** What the ranks merge when they meet: the first `length` numbers of a memory of doubles or of 64-bit integers. */
export interface Merging {
  memory: number;
  length: number;
  merge: Merge;
  /** Whether it travels as a plain number, as that of `allreduce` does. */
  isNumber?: boolean;
}

export const NOTHING_MERGED: Merging = { memory: SCRATCH, length: 0, merge: 'sum' };

/** Adds a meeting without its messages' head, and gives its place. It is left out if the double at `onlyIf` is 0. */
export function addMeetingOf(
  list: CommandList,
  team: Membership,
  { memory, length, merge }: Merging,
  onlyIf = 0,
): number {
  const { address, steps } = scheduleOf(team);
  const at = list.add(KIND.meet, MEET.length + HEAD_BYTES / 8);
  const { words } = list;
  words[at + MEET.at.schedule] = address;
  words[at + MEET.at.steps] = steps;
  words[at + MEET.at.made] = 0;
  words[at + MEET.at.onlyIf] = onlyIf;
  words[at + MEET.at.memory] = memory;
  words[at + MEET.at.length] = length;
  words[at + MEET.at.merge] = MERGE[merge];
  words[at + MEET.at.areIntegers] = list.elementOf(memory) === 'i64' ? 1 : 0;
  words[at + MEET.at.headBytes] = HEAD_BYTES;
  return at;
}

/** Says which step of which call a meeting is. */
export function writeMeetingHead(
  list: CommandList,
  at: number,
  tag: number,
  hash: number,
  freed: number,
  { memory, length, isNumber }: Merging,
): void {
  const records = recordsIn(list);
  const start = records.writeHead(8 * (at + MEET.length), 0, tag, PACKET_HEADER_BYTES + 8 * length);
  const content = isNumber
    ? 'number'
    : length === 0
      ? 'nothing'
      : list.elementOf(memory) === 'i64'
        ? 'integers'
        : 'doubles';
  writePacketHeader(records, start, hash, freed, content);
}

/** Adds a step of the call, and gives its place. The `first` tells the other ranks what this one has freed. */
export function addMeeting(
  list: CommandList,
  call: Call,
  merging = NOTHING_MERGED,
  onlyIf = 0,
  step = call.nextStep(),
): number {
  const at = addMeetingOf(list, call.team, merging, onlyIf);
  assignMeeting(list, at, call, step, merging);
  return at;
}

export function assignMeeting(list: CommandList, at: number, call: Call, step: number, merging: Merging): void {
  list.words[at + MEET.at.step] = step;
  list.words[at + MEET.at.made] = 0;
  writeMeetingHead(list, at, call.tagOf(step), call.hash, step === 1 ? (call.freed?.hash ?? 0) : 0, merging);
}

export const hasMet = ({ words }: CommandList, at: number): boolean =>
  words[at + MEET.at.made] === words[at + MEET.at.steps];

/** Says whether the executor may send and take the list's messages itself. */
export const allowMessages = (list: CommandList, areAllowed: boolean): void =>
  setPatience(list, areAllowed ? STATEMENT_PATIENCE_SECONDS : 0);

/** Moves the executor's counts to the rank's. */
export function countTraffic({ run }: CommandList, stats: Stats): void {
  stats.messagesSent += run[MESSAGES_SENT];
  stats.bytesSent += run[BYTES_SENT];
  run[MESSAGES_SENT] = run[BYTES_SENT] = 0;
}

/** `advance`, with the executor sending and taking messages itself if nothing stands in its way. */
export function advanceAmong(
  list: CommandList,
  { messages, stats }: Runtime,
  mayCommunicate: boolean,
  patience = PATIENCE_SECONDS,
): number | Promise<unknown> {
  setPatience(list, mayCommunicate && messages.isClear ? patience : 0);
  const stop = advance(list, messages);
  countTraffic(list, stats);
  return stop;
}

const MERGES = Object.keys(MERGE) as Merge[];

function betterPivot(lower: Float64Array, higher: Float64Array): Float64Array {
  const { size, index, hasTop } = CANDIDATE.at;
  const isLower =
    lower[size] === higher[size]
      ? lower[index] < higher[index]
      : lower[size] > higher[size] || Number.isNaN(lower[size]);
  const top = (lower.length + CANDIDATE.length) / 2;
  const merged = (isLower ? lower : higher).slice();
  merged.set((lower[hasTop] ? lower : higher).subarray(top), top);
  merged[hasTop] = lower[hasTop] || higher[hasTop];
  return merged;
}

function mergerOf(name: Merge): (lower: Float64Array, higher: Float64Array) => Float64Array {
  if (name === 'pivot') return betterPivot;
  if (name === 'firstFault') return (lower, higher) => (lower[0] ? lower : higher);
  return (lower, higher) => lower.map((value, i) => OPERATORS[name](value, higher[i]));
}

async function finishMeeting(list: CommandList, call: Call): Promise<void> {
  const { words, at } = list;
  const onlyIf = words[at + MEET.at.onlyIf];
  if (onlyIf && !doubleAt(list, onlyIf)) return;
  const length = words[at + MEET.at.length];
  const own = numbersIn(list, words[at + MEET.at.memory]).subarray(0, length);
  const merge = mergerOf(MERGES[words[at + MEET.at.merge]]);
  const made = words[at + MEET.at.made];
  const all = await call.combineAt(words[at + MEET.at.step], { value: length ? [own] : undefined, merge, made });
  if (all) own.set(all);
  words[at + MEET.at.made] = words[at + MEET.at.steps];
}

function payloadOf(list: CommandList, at: number): Uint8Array {
  return bytesOf(list.memoryOf(list.words[at + MESSAGE.at.memory]), 0, list.words[at + MESSAGE.at.bytes]);
}

export function sendByLayer(list: CommandList, runtime: Runtime): void {
  const { words, at } = list;
  const mode = words[at + MESSAGE.at.moreFollows] ? 'more follows' : undefined;
  runtime.send(words[at + MESSAGE.at.peer], words[at + MESSAGE.at.tag], payloadOf(list, at), mode);
}

/** A message of another length says that its sender has given up. */
export async function receiveByLayer(list: CommandList, runtime: Runtime): Promise<void> {
  const { words } = list;
  const at = words[list.at + UNARY.at.subject];
  const peer = words[at + MESSAGE.at.peer];
  const tag = words[at + MESSAGE.at.tag];
  const place = (bytes: Uint8Array): true => {
    if (bytes.length !== words[at + MESSAGE.at.bytes]) throw incompleteMove(peer);
    payloadOf(list, at).set(bytes);
    return true;
  };
  if (!runtime.take(peer, tag, place)) await runtime.receive(peer, tag, place);
}

/** Whether the message layer has read any message that the rest of the list awaits. The executor would wait for it in vain. */
export function hasComeEarly({ words, at: first }: CommandList, team: Membership): boolean {
  const { mailbox } = team.runtime.messages;
  if (!mailbox.hasUnread) return false;
  for (let at = first; words[at + COMMAND.at.kind] !== KIND.end; at = words[at + COMMAND.at.next]) {
    const kind = words[at + COMMAND.at.kind];
    if (kind === KIND.wait) {
      const message = words[at + UNARY.at.subject];
      if (mailbox.holds(words[message + MESSAGE.at.peer], words[message + MESSAGE.at.tag])) return true;
    }
    if (kind !== KIND.meet) continue;
    const tag = words[at + MEET.length + NUMERIC_TAG];
    if (meetingsOf(team).some(({ partner }) => mailbox.holds(team.members[partner], tag))) return true;
  }
  return false;
}

/** Whether the executor may take the call's messages, which it cannot if the ranks have more to settle. */
const mayMeetNatively = (list: CommandList, call: Call): boolean =>
  !call.creators && !statusBlock.isAborted && !hasComeEarly(list, call.team);

/**
 * Runs a list to its end, and resolves with true, or to a `stopIf`. `entry` is the place of its first meeting, if it has any.
 * `stop` is what an earlier `advance` gave.
 */
export async function runList(
  list: CommandList,
  call: Call,
  entry?: number,
  stop?: number | Promise<unknown>,
): Promise<boolean> {
  const { runtime } = call.team;
  for (; ; stop = undefined) {
    stop ??= advanceAmong(list, runtime, mayMeetNatively(list, call));
    if (entry !== undefined && !call.agreed && hasMet(list, entry)) call.noteAgreement();
    if (stop === KIND.end || stop === KIND.stopIf) return stop === KIND.end;
    if (typeof stop !== 'number') {
      await stop;
      continue;
    }
    if (stop === KIND.send) sendByLayer(list, runtime);
    else await (stop === KIND.meet ? finishMeeting(list, call) : receiveByLayer(list, runtime));
    skipCommand(list);
  }
}
