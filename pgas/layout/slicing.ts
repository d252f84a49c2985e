// Places within places: slices, reversed axes and permuted ones.
import { ArgumentError, ShapeError } from '../../src/support/errors.js';
import { formatShape, show } from '../../src/support/format.js';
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
  | readonly (number | null)[]
  | number
  | null
  | undefined;

/** The start, the stop and the step that an entry means. */
function boundsIn(call: string, entry: NonNullable<SliceEntry>, extent: number): number[] {
  const fromEnd = (index: number): number => (index < 0 ? index + extent : index);
  if (Number.isInteger(entry)) return [fromEnd(entry as number), fromEnd(entry as number) + 1, 1];
  const [start, stop, given] = Array.isArray(entry) && entry.length <= 3 ? (entry as (number | null)[]) : [];
  const step = given ?? 1;
  if (
    [start, stop].some((end) => end !== null && !Number.isInteger(end)) ||
    !Number.isSafeInteger(step) ||
    step === 0
  ) {
    throw new ArgumentError(
      `${call}: ${show(entry)} is not an entry. Use an integer, [start, stop], [start, stop, step] with a step other than 0, or null.`,
    );
  }
  if (step > 0) return [fromEnd(start ?? 0), fromEnd(stop ?? extent), step];
  // From −1 down to −1 is empty, as from any index to itself.
  const first = start === -1 && stop === -1 ? -1 : fromEnd(start ?? extent - 1);
  return [extent === 0 && start === null ? -1 : first, stop === null || stop === -1 ? -1 : fromEnd(stop), step];
}

export function slicePlace(place: Place, entries: SliceEntry[], call = 'slice'): Place {
  const shape = shapeOf(place);
  if (entries.length > shape.length)
    throw new ShapeError(
      `${call}: ${entries.length} entries were given for ${formatShape(shape)}. Give at most ${shape.length}.`,
    );
  const [picks, fixed]: AxisPick[][] = [[], place.fixed.slice()];
  place.picks.forEach((pick, position) => {
    const entry = entries[position];
    if (entry === null || entry === undefined) return void picks.push(pick);
    const [start, stop, step] = boundsIn(call, entry, pick.count);
    const [low, high] = step > 0 ? [start, stop] : [stop + 1, start + 1];
    if (low < 0 || low > high || high > pick.count) {
      throw new ShapeError(
        `${call}: ${show(entry)} is out of range for axis ${position}, which has ${pick.count} indices. Keep ${step > 0 ? '0 ≤ start ≤ stop ≤' : '−1 ≤ stop ≤ start <'} ${pick.count}, counting negative ones from the end.`,
      );
    }
    const count = Math.ceil((high - low) / Math.abs(step));
    (typeof entry === 'number' ? fixed : picks).push({
      axis: pick.axis,
      start: pick.start + start * pick.step,
      step: count > 1 ? step * pick.step : 1,
      count,
    });
  });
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
