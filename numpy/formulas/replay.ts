// The recording of an assignment's graph, kept with the places in it that its operands fill. A later call fills those, and so
// gives the executor the same numbers as its graph would, without building a node. It holds no array.
import { countsAsInteger } from '../../pgas/graph/operands.js';
import type { AxisPick, Place } from '../../pgas/layout/place.js';
import {
  FIRST_ENTRIES as entries,
  needsPages,
  type Recording,
  recordAgain,
  rewriteStorage,
} from '../../pgas/graph/recording.js';
import type { Storage } from '../../pgas/moves/storage.js';
import { Section } from '../../pgas/section.js';
import { AXIS_PICK } from '../../src/abi/plans.js';
import { asSmallInteger } from '../../src/support/lists.js';
import { clampEnd } from '../indexing.js';
import type { Compiled, Frame } from './compile.js';
import type { SectionOperand } from './skeleton.js';
import { WholeFloat } from './values.js';

const { start: START, step: STEP, count: COUNT } = AXIS_PICK.at;

/** An extent must equal the entry at `sameAs`, or if that is −1, lie between the other two. */
export interface ExtentGuard {
  sameAs: number;
  least: number;
  most: number;
}

export interface SectionSlot {
  operand: SectionOperand;
  /** The place of its storage among the recording's, and where that is described, or −1 if an earlier section has it too. */
  storage: number;
  storageAt: number;
  picksAt: number;
  /** One for each of its axes. */
  guards: ExtentGuard[];
  /** The axes that the array had dropped, and had left, before the subscripts. */
  droppedAxes: number;
  axes: number;
}

export interface NumberSlot {
  evaluate: Compiled;
  at: number;
  isInteger: boolean;
}

export interface Replay {
  entries: Float64Array;
  /** The values that must be as they were. */
  constants: { evaluate: Compiled; value: unknown }[];
  /** In the order of their entries. The last is the target. */
  sections: SectionSlot[];
  numbers: NumberSlot[];
  /** Pairs of places: of an extent of a node, and of the extent of a section that it follows. */
  followers: number[];
}

/** Whether the recording has a pick along this axis and with this step there. If so, it now has the start too. */
function fillPick(at: number, axis: number, start: number, step: number): boolean {
  entries[at + START] = start;
  return entries[at] === axis && entries[at + STEP] === step;
}

const isEnd = (end: unknown): end is number | null => end === null || Number.isInteger(end);

/** Gives the section's size, or −1 if it is not like the one that was recorded. */
function fillPicks(slot: SectionSlot, { picks, fixed }: Place, frame: Frame): number {
  const { guards, operand } = slot;
  if (picks.length !== slot.axes || fixed.length !== slot.droppedAxes) return -1;
  let droppedAt = slot.picksAt + AXIS_PICK.length * guards.length;
  for (let i = 0; i < fixed.length; i++, droppedAt += AXIS_PICK.length)
    if (!fillPick(droppedAt, fixed[i].axis, fixed[i].start, fixed[i].step)) return -1;

  let size = 1;
  let kept = 0;
  for (let i = 0; i < picks.length; i++) {
    const pick = picks[i];
    let { start, step, count } = pick;
    if (i < operand.subscripts.length) {
      const subscript = operand.subscripts[i];
      const from = subscript.startSlot < 0 ? subscript.start(frame) : frame.values[subscript.startSlot];
      if (subscript.stop === undefined) {
        if (!isEnd(from) || from === null || from < -count || from >= count) return -1;
        if (!fillPick(droppedAt, pick.axis, start + (from < 0 ? from + count : from) * step, 1)) return -1;
        droppedAt += AXIS_PICK.length;
        continue;
      }
      const to = subscript.stop(frame);
      if (!isEnd(from) || !isEnd(to)) return -1;
      const first = clampEnd(from, count, 0, 0);
      count = Math.max(0, clampEnd(to, count, count, 0) - first);
      start += first * step;
      if (count <= 1) step = 1;
    }
    const at = slot.picksAt + AXIS_PICK.length * kept;
    const { sameAs, least, most } = guards[kept++];
    const isAlike = sameAs < 0 ? count >= least && count <= most : count === entries[sameAs];
    if (!isAlike || !fillPick(at, pick.axis, start, step)) return -1;
    entries[at + COUNT] = count;
    size *= count;
  }
  return size;
}

function fillSection(recording: Recording, slot: SectionSlot, frame: Frame): boolean {
  const array = frame.values[slot.operand.slot];
  if (!(array instanceof Section)) return false;
  const { storage, place } = array;
  if (place.source !== storage.layout || storage.halfAxis !== undefined) return false;
  const isAlike =
    slot.storageAt < 0
      ? recording.storages[slot.storage] === storage
      : rewriteStorage(recording, slot.storageAt, storage);
  const size = isAlike ? fillPicks(slot, place, frame) : -1;
  return size >= 0 && (storage.hasPages || !needsPages(storage, size));
}

function fillNumber({ evaluate, at, isInteger }: NumberSlot, frame: Frame): boolean {
  const value = evaluate(frame);
  const number = value instanceof WholeFloat ? value.value : value;
  if (typeof number !== 'number' || countsAsInteger(value) !== isInteger) return false;
  // Of all NaNs, ranks compare one.
  entries[at] = number === number ? number : NaN;
  return true;
}

/** Records the assignment for these values. Nothing, if their graph might have another structure, or be an error. */
export function fill(replay: Replay, frame: Frame): Recording | undefined {
  const { constants, sections, numbers, followers } = replay;
  for (let i = 0; i < constants.length; i++)
    if (!Object.is(constants[i].evaluate(frame), constants[i].value)) return undefined;
  const recording = recordAgain(replay.entries);
  for (let i = 0; i < sections.length; i++) if (!fillSection(recording, sections[i], frame)) return undefined;
  for (let i = 0; i < numbers.length; i++) if (!fillNumber(numbers[i], frame)) return undefined;
  for (let i = 0; i < followers.length; i += 2) entries[followers[i]] = entries[followers[i + 1]];
  return recording;
}

/** Notes that the assignment which was last filled in has written its target. */
export function noteWrite(call: string, { sections }: Replay, storages: Storage[]): void {
  const target = sections[sections.length - 1];
  const storage = storages[target.storage];
  storage.noteWrite(call, storage.usage.log.wantsPlace ? recordedPlace(storage, target) : undefined);
}

function recordedPlace({ layout }: Storage, { picksAt, guards, axes, droppedAxes }: SectionSlot): Place {
  const picks: AxisPick[] = [];
  const fixed: AxisPick[] = [];
  for (let i = 0, at = picksAt; i < axes + droppedAxes; i++, at += AXIS_PICK.length)
    (i < guards.length ? picks : fixed).push({
      axis: entries[at] | 0,
      start: asSmallInteger(entries[at + START]),
      step: asSmallInteger(entries[at + STEP]),
      count: asSmallInteger(entries[at + COUNT]),
    });
  return { source: layout, picks, fixed };
}
