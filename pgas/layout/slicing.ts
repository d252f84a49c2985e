// Places within places: slices, reversed axes and permuted ones.
import { ArgumentError, ShapeError } from '../../src/support/errors.js';
import { formatShape, show } from '../../src/support/format.js';
import { asSmallInteger } from '../../src/support/lists.js';
import { type AxisPick, type Place, shapeOf } from './place.js';
import { checkAxis } from './shape.js';

/**
 * `[start, stop]`, `[start, stop, step]`, `null` for all of the axis, or an index, which drops the axis. Negative indices
 * count from the end, and a `null` end is open. A negative step goes down from `start` to just above `stop`, and there a
 * `stop` of −1 is the open end.
 */
export type SliceEntry =
  | readonly [number, number]
  | readonly [number, number, number]
  | readonly (number | bigint | null)[]
  | number
  | bigint
  | null
  | undefined;

/** What `argmax` gives is a bigint. */
const asNumber = <T>(value: T | bigint): T | number => (typeof value === 'bigint' ? Number(value) : value);

function outOfRange(call: string, entry: SliceEntry, position: number, extent: number, step: number): ShapeError {
  return new ShapeError(
    `${call}: ${show(entry)} is out of range for axis ${position}, which has ${extent} indices. Keep ${step > 0 ? '0 ≤ start ≤ stop ≤' : '−1 ≤ stop ≤ start <'} ${extent}, counting negative ones from the end.`,
  );
}

function pickRange(call: string, pick: AxisPick, entry: NonNullable<SliceEntry>, position: number): AxisPick {
  const list = Array.isArray(entry) && entry.length <= 3 ? (entry as (number | bigint | null)[]) : [];
  const from = asNumber(list[0]);
  const to = asNumber(list[1]);
  const step = list.length > 2 ? asNumber(list[2] ?? 1) : 1;
  const hasEnds = (from === null || Number.isInteger(from)) && (to === null || Number.isInteger(to));
  if (!hasEnds || !Number.isSafeInteger(step) || step === 0)
    throw new ArgumentError(
      `${call}: ${show(entry)} is not an entry. Use an integer, [start, stop], [start, stop, step] with a step other than 0, or null.`,
    );
  const extent = pick.count;
  let start = from === null ? (step > 0 ? 0 : extent - 1) : from < 0 ? from + extent : from;
  let stop = to === null ? (step > 0 ? extent : -1) : to < 0 ? to + extent : to;
  if (step < 0 && to === -1) stop = -1;
  // From −1 down to −1 is empty, as from any index to itself.
  if (step < 0 && to === -1 && from === -1) start = -1;
  const low = step > 0 ? start : stop + 1;
  const high = step > 0 ? stop : start + 1;
  if (low < 0 || low > high || high > extent) throw outOfRange(call, entry, position, extent, step);
  const count = step === 1 ? high - low : Math.ceil((high - low) / Math.abs(step));
  return {
    axis: pick.axis,
    start: asSmallInteger(pick.start + start * pick.step),
    step: count > 1 ? asSmallInteger(step * pick.step) : 1,
    count: asSmallInteger(count),
  };
}

export function slicePlace(place: Place, entries: readonly SliceEntry[], call = 'slice'): Place {
  const given = place.picks;
  if (entries.length > given.length)
    throw new ShapeError(
      `${call}: ${entries.length} entries were given for ${formatShape(shapeOf(place))}. Give at most ${given.length}.`,
    );
  const picks: AxisPick[] = [];
  const fixed = place.fixed.length ? place.fixed.slice() : [];
  for (let position = 0; position < given.length; position++) {
    const pick = given[position];
    const entry = position < entries.length ? asNumber(entries[position]) : null;
    if (entry === null || entry === undefined) picks.push(pick);
    else if (typeof entry !== 'number' || !Number.isInteger(entry)) picks.push(pickRange(call, pick, entry, position));
    else {
      const index = entry < 0 ? entry + pick.count : entry;
      if (index < 0 || index >= pick.count) throw outOfRange(call, entry, position, pick.count, 1);
      fixed.push({ axis: pick.axis, start: asSmallInteger(pick.start + index * pick.step), step: 1, count: 1 });
    }
  }
  return { source: place.source, picks, fixed };
}

export function flipPlace(place: Place, axes: readonly number[]): Place {
  for (const axis of axes) checkAxis('flip', axis, place.picks.length);
  const picks = place.picks.map((pick, axis) =>
    axes.includes(axis) ? { ...pick, start: pick.start + (pick.count - 1) * pick.step, step: -pick.step } : pick,
  );
  return { ...place, picks };
}

/** The place whose axis i is this one's `axes[i]`. By default the order is reversed. */
export function permutePlace(place: Place, axes: readonly number[] = [...place.picks.keys()].reverse()): Place {
  const { picks } = place;
  if (!Array.isArray(axes) || axes.length !== picks.length || !picks.every((_, axis) => axes.includes(axis))) {
    throw new ShapeError(
      `The axes ${show(axes)} are not a permutation of ${picks.length} axes. Name each of 0 to ${picks.length - 1} once.`,
    );
  }
  return { ...place, picks: axes.map((axis: number) => picks[axis]) };
}
