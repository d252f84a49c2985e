// Which of a step's indices each rank runs.
import type { Communicator } from '../../../src/comm/communicator.js';
import { ORIGIN, type Region, regionOver } from '../../../src/executor/loops.js';
import { product } from '../../../src/support/lists.js';
import { evenShare, regionIn } from '../../binding/access.js';
import { readsInPlace } from '../../binding/binder.js';
import type { View } from '../../moves/view.js';
import type { Step } from './types.js';

export function shapeOfStep({ extents }: Step, slots: readonly number[]): number[] {
  const shape: number[] = [];
  for (let axis = 0; axis < extents.length; axis++) shape.push(slots[extents[axis]]);
  return shape;
}

export function elementsOf({ extents, starts }: Step, slots: readonly number[]): number {
  let elements = 1;
  for (let axis = 0; axis < extents.length; axis++)
    elements *= slots[extents[axis]] - (starts ? slots[starts[axis]] : 0);
  return elements;
}

/** `shape` has no extent of 0. `view` is that of the step's anchor, if that is spread. */
export function shareOf(
  { runBy, anchor, unsplit, starts }: Step,
  shape: readonly number[],
  slots: readonly number[],
  view: View | undefined,
  team: Communicator,
  rank: number,
): Region | undefined {
  const whole = starts ? { low: starts.map((place) => slots[place]), high: shape } : regionOver(shape);
  if (runBy === 'all') return whole;
  if (!view || !anchor) return runBy === 'owners' ? whole : evenShare(shape, unsplit, rank, team.size);
  const { layout } = view.storage;
  if (runBy === 'split') {
    // Owners have the elements at hand, but only of a small part of their array may one have far more than another.
    const isEven = layout.replicaShifts.length === 1 && 2 * product(view.shape) >= product(layout.shape);
    if (!isEven && readsInPlace(team)) return evenShare(shape, unsplit, rank, team.size);
    if (layout.replicaShift(rank) !== 0) return undefined;
  }
  const { pieces } = layout;
  return regionIn(pieces.of(rank), pieces.spreadAxes, view.place, anchor.access, slots, whole, ORIGIN);
}
