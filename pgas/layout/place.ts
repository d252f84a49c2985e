// A place is one side of a move: which of a section's positions each rank holds, and at what offsets.
import { memoize } from '../../src/support/cache.js';
import { formatShape } from '../../src/support/format.js';
import { hashText } from '../../src/support/hash.js';
import { packedStrides } from '../../src/memory/strides.js';
import { type IndexSet, positionsIn, type Range, type Span } from './index-sets.js';

/** A product of spans that a rank stores, `offset` bytes into its memory. */
export interface Holding {
  offset: number;
  spans: Span[];
}

/** An index space that ranks hold parts of. Ranks are world ranks. */
export interface Source {
  readonly key: string;
  readonly shape: readonly number[];
  readonly members: readonly number[];
  /** Set by `wholeOf`. */
  knownWhole?: Place;
  holdings: (member: number) => Holding[];
  /** Among the ranks that hold the same elements, whether this is the one that `reader` takes them from. */
  serves: (member: number, reader: number) => boolean;
}

export interface AxisPick extends Range {
  axis: number;
}

export interface Place {
  source: Source;
  /** One for each axis of the section, in its order. */
  picks: readonly AxisPick[];
  /** Dropped axes, each with a count of 1. */
  fixed: readonly AxisPick[];
}

export interface Region {
  offset: number;
  sets: IndexSet[];
}

/** The place of all elements. It is the same object each time. */
export const wholeOf = (source: Source): Place =>
  (source.knownWhole ??= {
    source,
    picks: source.shape.map((count, axis) => ({ axis, start: 0, step: 1, count })),
    fixed: [],
  });

/** All indices of a shape that no rank holds, for working out slices of it. */
export const placeOver = (shape: readonly number[]): Place => wholeOf({ shape } as Source);

export function shapeOf({ picks }: Place): number[] {
  const shape: number[] = [];
  for (let i = 0; i < picks.length; i++) shape.push(picks[i].count);
  return shape;
}

function samePicks(a: readonly AxisPick[], b: readonly AxisPick[]): boolean {
  if (a.length !== b.length) return false;
  for (let i = 0; i < a.length; i++)
    if (a[i].start !== b[i].start || a[i].count !== b[i].count || a[i].axis !== b[i].axis || a[i].step !== b[i].step)
      return false;
  return true;
}

export const samePlace = (a: Place, b: Place): boolean =>
  a === b || (a.source === b.source && samePicks(a.picks, b.picks) && samePicks(a.fixed, b.fixed));

/** What a place takes of one axis of its source. */
export function pickAlong({ picks, fixed }: Place, axis: number): AxisPick {
  for (let i = 0; i < picks.length; i++) if (picks[i].axis === axis) return picks[i];
  let i = 0;
  while (fixed[i].axis !== axis) i++;
  return fixed[i];
}

/** As NumPy's subscripts, in the order of the source's axes. */
export function formatPlace(place: Place): string {
  const entries = place.source.shape.map((extent, axis) => {
    const pick = pickAlong(place, axis);
    const { start, step, count } = pick;
    if (place.fixed.includes(pick)) return `${start}`;
    const stop = start + (count - 1) * step + Math.sign(step);
    return count === extent && step === 1 ? ':' : `${start}:${stop < 0 ? '' : stop}${step === 1 ? '' : `:${step}`}`;
  });
  return `[${entries.join(', ')}]`;
}

const pickKey = ({ axis, start, step, count }: AxisPick): string => `${axis}:${start}:${step}:${count}`;

export const placeKey = memoize(({ source, picks, fixed }: Place): string =>
  [source.key, picks.map(pickKey).join(), fixed.map(pickKey).join()].join(' '),
);
export const placeHash = memoize((place: Place): number => hashText(placeKey(place)));
export const shapeText = memoize((place: Place): string => formatShape(shapeOf(place)));

/** False only if the places are of one source, and along some axis have no index in common. */
export function mayOverlap(a: Place, b: Place): boolean {
  if (a.source !== b.source) return true;
  for (let axis = a.source.shape.length - 1; axis >= 0; axis--)
    if (areApart(pickAlong(a, axis), pickAlong(b, axis))) return false;
  return true;
}

function areApart(a: AxisPick, b: AxisPick): boolean {
  const lastOfA = a.start + (a.count - 1) * a.step;
  const lastOfB = b.start + (b.count - 1) * b.step;
  if (a.count === 0 || b.count === 0) return true;
  if (
    Math.max(a.start, lastOfA) < Math.min(b.start, lastOfB) ||
    Math.max(b.start, lastOfB) < Math.min(a.start, lastOfA)
  )
    return true;
  return (b.count === 1 || Math.abs(a.step) === Math.abs(b.step)) && (a.start - b.start) % a.step !== 0;
}

export function regionsOf({ source, picks, fixed }: Place, member: number): Region[] {
  return source.holdings(member).flatMap(({ offset, spans }) => {
    const [sets, points] = [picks, fixed].map((list) => list.map((pick) => positionsIn(spans[pick.axis], pick)));
    if (sets.includes(undefined) || points.includes(undefined)) return [];
    return [
      {
        offset: points.reduce((total, point) => total + (point as IndexSet).stretches[0].offset, offset),
        sets: sets as IndexSet[],
      },
    ];
  });
}

/** A source with the same ranks and replicas as `base`, and other holdings. */
export const deriveSource = (base: Source, key: string, holdings: Source['holdings'], shape = base.shape): Source => ({
  key: `${base.key} ${key}`,
  shape,
  members: base.members,
  holdings,
  serves: (member, reader) => base.serves(member, reader),
});

/** Only what lies between two indices of one axis of the source. */
export const narrowPlace = (place: Place, axis: number, low: number, high: number): Place =>
  clipPlace(place, axis, `${low}:${high}`, () => [low, high]);

/** The indices of the axis from the member's first to its last. */
export function rangeOf({ source }: Place, axis: number, member: number): [low: number, high: number] {
  const spans = source.holdings(member).map(({ spans }) => spans[axis]);
  return spans.length ? [Math.min(...spans.map(({ low }) => low)), Math.max(...spans.map(({ high }) => high))] : [0, 0];
}

/** Of each rank's part, one of the bands of `width` indices that it falls into along the axis. */
export const bandOfPlace = (place: Place, axis: number, width: number, band: number): Place =>
  clipPlace(place, axis, `band ${band} of ${width}`, (member) => {
    const low = rangeOf(place, axis, member)[0] + band * width;
    return [low, low + width];
  });

function clipPlace(place: Place, axis: number, key: string, bounds: (member: number) => [number, number]): Place {
  const holdings = (member: number): Holding[] =>
    place.source.holdings(member).map(({ offset, spans }) => {
      const span = spans[axis];
      const [low, high] = bounds(member);
      const from = Math.max(low, span.low);
      return {
        offset: offset + (span.cycle ? 0 : (from - span.low) * span.stride),
        spans: spans.with(axis, { ...span, low: from, high: Math.min(high, span.high) }),
      };
    });
  return { ...place, source: deriveSource(place.source, `${axis}:${key}`, holdings) };
}

/** Packed data on one rank. An item size of 0 repeats one element everywhere. */
export function packedOn(member: number, shape: readonly number[], itemBytes: number): Place {
  const spans = packedStrides(shape, itemBytes).map((stride, axis) => ({ low: 0, high: shape[axis], stride }));
  return wholeOf({
    key: `packed ${itemBytes}`,
    shape,
    members: [member],
    holdings: (one) => (one === member ? [{ offset: 0, spans }] : []),
    serves: () => true,
  });
}
