// Where an operand's elements are for each index of a loop, as arithmetic on one call's offsets and extents. This folder
// binds loops to arrays whose ranks each hold one box, and writes their commands. Begin here, then binder.ts.
import { TUNING } from '../../src/abi/plans.js';
import { type Fragment, ORIGIN, type Region, regionOver } from '../../src/executor/loops.js';
import type { Piece } from '../layout/pieces.js';
import type { Place } from '../layout/place.js';

/** Along one axis of an operand: start + Σ step · index. Its numbers are places of slots. */
export interface AxisAccess {
  start: number;
  terms: { axis: number; step: number }[];
  /** Set if it may pass the operand's ends. Such an axis has at most one term, and so has one that is spread. */
  ends: { rule: 'periodic' | 'nearest' | 'number'; extent: number; value: number | undefined } | undefined;
}

export type Access = readonly AxisAccess[];

/** An operand in one memory. Offsets and strides count numbers, and there is a stride for each axis of the operand. */
export interface Strided {
  memory: number;
  offset: number;
  strides: readonly number[];
}

/** Some of a loop's indices, for which an access stays inside, starting so much further along each axis, or finds a number `beyond`. */
export interface Turn {
  region: Region;
  access: Access;
  shifts: readonly number[];
  beyond: number | undefined;
}

export function stridedIn({ picks, fixed }: Place, piece: Piece, memory: number): Strided {
  const strides: number[] = [];
  let { offset } = piece;
  for (let d = 0; d < picks.length; d++) {
    const { axis, start, step } = picks[d];
    offset += start * piece.strides[axis];
    strides.push(step * piece.strides[axis]);
  }
  for (let d = 0; d < fixed.length; d++) offset += fixed[d].start * piece.strides[fixed[d].axis];
  return { memory, offset, strides };
}

export function fragmentOf(
  operand: Strided,
  access: Access,
  slots: readonly number[],
  rank: number,
  shifts: readonly number[],
  region?: Region,
): Fragment {
  const strides: number[] = [];
  let { offset } = operand;
  for (let axis = 0; axis < rank; axis++) strides.push(0);
  for (let d = 0; d < access.length; d++) {
    const { start, terms } = access[d];
    const stride = operand.strides[d];
    offset += (slots[start] + shifts[d]) * stride;
    for (let t = 0; t < terms.length; t++) strides[terms[t].axis] += slots[terms[t].step] * stride;
  }
  return { memory: operand.memory, offset, strides, region };
}

/** The part of a region in which first + step · index lies from `low` to just below `high`, for the index on `axis`, if there is one. */
function narrowRegion(
  region: Region,
  axis: number | undefined,
  first: number,
  step: number,
  low: number,
  high: number,
): Region | undefined {
  if (axis === undefined || step === 0) return first >= low && first < high ? region : undefined;
  const from = Math.ceil(((step > 0 ? low : high - 1) - first) / step);
  const to = Math.floor(((step > 0 ? high - 1 : low) - first) / step) + 1;
  if (from <= region.low[axis] && to >= region.high[axis]) return region;
  if (from >= region.high[axis] || to <= region.low[axis] || from >= to) return undefined;
  const narrower = { low: region.low.slice(), high: region.high.slice() };
  narrower.low[axis] = Math.max(from, region.low[axis]);
  narrower.high[axis] = Math.min(to, region.high[axis]);
  return narrower;
}

function addTurnsAlong(turns: Turn[], turn: Turn, d: number, slots: readonly number[]): void {
  const { region, access, shifts, beyond } = turn;
  const { start, terms, ends } = access[d];
  const { rule, value, extent: place } = ends as NonNullable<AxisAccess['ends']>;
  const extent = slots[place];
  const first = slots[start];
  const axis = terms.length ? terms[0].axis : undefined;
  const step = axis === undefined ? 0 : slots[terms[0].step];
  const from = axis === undefined ? first : first + step * region.low[axis];
  const to = axis === undefined ? first : first + step * (region.high[axis] - 1);
  const lowest = Math.floor(Math.min(from, to) / extent);
  const highest = Math.floor(Math.max(from, to) / extent);
  if (lowest === 0 && highest === 0) return void turns.push(turn);
  const isPeriodic = rule === 'periodic';
  const last = isPeriodic ? highest : Math.sign(highest);
  for (let round = isPeriodic ? lowest : Math.sign(lowest); round <= last; round++) {
    const low = isPeriodic || round >= 0 ? round * extent : lowest * extent;
    const part = narrowRegion(
      region,
      axis,
      first,
      step,
      low,
      ((isPeriodic || round <= 0 ? round : highest) + 1) * extent,
    );
    if (!part) continue;
    if (round === 0) turns.push({ region: part, access, shifts, beyond });
    else if (isPeriodic) turns.push({ region: part, access, shifts: shifts.with(d, -round * extent), beyond });
    else if (value !== undefined) turns.push({ region: part, access, shifts, beyond: slots[value] });
    else {
      const still = access.with(d, { start, terms: [], ends });
      turns.push({ region: part, access: still, shifts: shifts.with(d, (round < 0 ? 0 : extent - 1) - first), beyond });
    }
  }
}

/** Cuts a region wherever the access passes an end. Past several ends, the number of the last axis counts. */
export function turnsOf(access: Access, slots: readonly number[], region: Region): Turn[] {
  let turns: Turn[] = [{ region, access, shifts: ORIGIN, beyond: undefined }];
  for (let d = 0; d < access.length; d++) {
    if (!access[d].ends) continue;
    const coarser = turns;
    turns = [];
    for (let i = 0; i < coarser.length; i++) addTurnsAlong(turns, coarser[i], d, slots);
  }
  return turns;
}

/** The part of a region for which the access stays within a piece. */
export function regionIn(
  piece: Piece,
  spreadAxes: readonly number[],
  { picks, fixed }: Place,
  access: Access,
  slots: readonly number[],
  whole: Region,
  shifts: readonly number[],
): Region | undefined {
  let region: Region | undefined = whole;
  for (let d = 0; d < fixed.length; d++) {
    const { axis, start } = fixed[d];
    if (start < piece.low[axis] || start >= piece.high[axis]) return undefined;
  }
  for (let d = 0; region && d < picks.length; d++) {
    const { axis, start, step } = picks[d];
    if (!spreadAxes.includes(axis)) continue;
    const { terms } = access[d];
    const first = start + step * (slots[access[d].start] + shifts[d]);
    const along = terms.length ? terms[0].axis : undefined;
    region = narrowRegion(
      region,
      along,
      first,
      terms.length ? step * slots[terms[0].step] : 0,
      piece.low[axis],
      piece.high[axis],
    );
  }
  return region;
}

/** A rank's share of indices that no array's owners decide. */
export function evenShare(
  shape: readonly number[],
  undivided: readonly boolean[],
  rank: number,
  ranks: number,
): Region | undefined {
  let axis = -1;
  for (let next = 0; next < shape.length && !(shape[axis] >= TUNING.fewestIndices * ranks); next++)
    if (!undivided[next] && !(shape[next] <= shape[axis])) axis = next;
  if (axis < 0) return rank === 0 ? regionOver(shape) : undefined;
  const width = Math.ceil(shape[axis] / ranks);
  return narrowRegion(regionOver(shape), axis, 0, 1, rank * width, (rank + 1) * width);
}
