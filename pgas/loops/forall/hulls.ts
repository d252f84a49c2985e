// What a rank needs of an operand that it reaches at computed subscripts. The forms of the subscripts give a range on
// each axis. The loop's indices are cut into a core, whose ranges lie in the rank's own part, and slabs around it, each of
// which gets a copy of its ranges. Any rank can work out any other's hull.
import type { Group, OutsideMode, Route } from '../../../src/compiler/loops/element.js';
import { axesIn, unionOf, type Valuation } from '../../../src/compiler/loops/forms.js';
import type { Stride } from '../../../src/device/tiles.js';
import { clamp, modulo } from '../../../src/support/integers.js';
import { combinations, product, sum } from '../../../src/support/lists.js';
import { packedStrides } from '../../../src/memory/strides.js';
import type { Span } from '../../layout/index-sets.js';
import type { Holding } from '../../layout/place.js';
import { distributionAlong, isCyclic, type Geometry } from '../../layout/sections.js';
import { boundsOf, spanOf, type Space } from './space.js';
import type { WindowSpec } from './windows.js';

/** The high end is not part of it. */
export type Extent = [low: number, high: number];

export interface HullSpec {
  space: Space;
  group: Group;
  route: Route;
  shape: readonly number[];
  outside: readonly OutsideMode[];
  numbers: Valuation['numbers'];
  /** Absent if nothing may be used where it lies. */
  inPlace?: WindowSpec['inPlace'];
}

/** Some of the loop's indices, and the copy that serves them. */
interface Slab {
  box: Extent[];
  ranges: Extent[];
  offset: number;
}

const lengthOf = ([low, high]: Extent): number => Math.max(0, high - low);

/** The furthest point towards `end` up to which `fits` holds, given that it does at `start`. */
function furthest(start: number, end: number, fits: (point: number) => boolean): number {
  while (start !== end) {
    const middle = start + Math.sign(end - start) * Math.ceil(Math.abs(end - start) / 2);
    if (fits(middle)) start = middle;
    else end = middle - Math.sign(end - start);
  }
  return start;
}

export class Hull {
  readonly slabs: Slab[] = [];
  /** The elements of all copies. */
  length = 0;
  private readonly core?: Extent[];

  constructor(
    private readonly spec: HullSpec,
    private readonly rank: number,
  ) {
    let rest = boundsOf(spec.space, rank);
    if (!rest) return;
    const core = (this.core = this.coreOf(rest));
    if (!core) this.addSlab(rest);
    for (const [axis, [low, high]] of core?.entries() ?? []) {
      for (const side of [
        [rest[axis][0], low],
        [high, rest[axis][1]],
      ] as Extent[])
        if (lengthOf(side)) this.addSlab(rest.with(axis, side));
      rest = rest.with(axis, [low, high]);
    }
  }

  get hasCore(): boolean {
    return this.core !== undefined;
  }

  private followedBy(d: number): number {
    return axesIn(this.spec.group.forms[d][0])[0];
  }

  /** The coordinates that some of the loop's indices give on one axis. Those that nothing checks may lie past a periodic end. */
  private rangeOf(d: number, box: Extent[]): Extent {
    const { group, route, shape, outside, numbers, space } = this.spec;
    if (route.byPosition[d]) return [0, space.layout.part(this.rank).shape[this.followedBy(d)]];
    const interval = unionOf(group.forms[d], { indices: box.map(([low, high]) => [low, high - 1]), numbers });
    if (!interval) return [0, shape[d]];
    const low = Math.ceil(interval.low);
    const high = Math.floor(interval.high) + 1;
    if (route.checks[d] === 'none') return [low, high];
    if (outside[d] === 'periodic' && (low < 0 || high > shape[d])) return [0, shape[d]];
    return outside[d] === 'nearest' && shape[d] > 0
      ? [clamp(low, 0, shape[d] - 1), clamp(high, 1, shape[d])]
      : [Math.max(0, low), Math.min(high, shape[d])];
  }

  /** The coordinates that the rank's own part serves. */
  private ownRange(d: number): Extent {
    const { inPlace, route, space, shape } = this.spec;
    const { owners } = inPlace as NonNullable<HullSpec['inPlace']>;
    if (route.byPosition[d])
      return distributionAlong(owners, d) === distributionAlong(space.layout, this.followedBy(d))
        ? [0, shape[d]]
        : [0, 0];
    if (owners.ranksAlong(d) === 1) return [0, shape[d]];
    const { low, high } = spanOf(owners, this.rank, d).span;
    return isCyclic(owners, d) ? [0, 0] : [low, high];
  }

  /** Lines, and what is accumulated, stay in one piece. */
  private coreOf(whole: Extent[]): Extent[] | undefined {
    const { inPlace, group } = this.spec;
    let core: Extent[] | undefined = inPlace && whole;
    for (let d = 0; core && d < group.forms.length; d++) {
      const [box, [low, high]]: [Extent[], Extent] = [core, this.ownRange(d)];
      const fits = (part: Extent[]): boolean => {
        const range = this.rangeOf(d, part);
        return range[0] >= low && range[1] <= high;
      };
      if (fits(box)) continue;
      core = undefined;
      for (const axis of group.role === 'read' ? new Set(group.forms[d].flatMap(axesIn)) : []) {
        const [first, end] = box[axis];
        const seed = [(first + end) >> 1, first, end - 1].find((index) => fits(box.with(axis, [index, index + 1])));
        if (seed === undefined) continue;
        const stop = furthest(seed + 1, end, (point) => fits(box.with(axis, [seed, point])));
        core = box.with(axis, [furthest(seed, first, (point) => fits(box.with(axis, [point, stop]))), stop]);
        break;
      }
    }
    return core;
  }

  private addSlab(box: Extent[]): void {
    const ranges = this.spec.shape.map((_, d) => this.rangeOf(d, box));
    this.slabs.push({ box, ranges, offset: this.length });
    this.length += product(ranges.map(lengthOf));
  }

  /** What is copied, as the engine names it. With `marked`, only those ranges of the route's marked axis. */
  holdings(itemBytes: number, marked?: Extent[]): Holding[] {
    const { route, shape, space } = this.spec;
    return this.slabs.flatMap(({ ranges, offset }) => {
      const strides = packedStrides(ranges.map(lengthOf), itemBytes);
      const piecesAlong = ([low, high]: Extent, d: number): { span: Span; at: number }[] => {
        const stride = strides[d];
        if (route.byPosition[d]) {
          const { span, origin } = spanOf(space.layout, this.rank, this.followedBy(d));
          return [{ span: { ...span, stride }, at: origin * stride }];
        }
        const pieces = [];
        for (const [start, end] of d === route.marked && marked ? marked : [[low, high]]) {
          for (let from = Math.max(low, start); from < Math.min(high, end);) {
            const first = modulo(from, shape[d]);
            const length = Math.min(high, end, from + shape[d] - first) - from;
            pieces.push({ span: { low: first, high: first + length, stride }, at: (from - low) * stride });
            from += length;
          }
        }
        return pieces;
      };
      return combinations(ranges.map(piecesAlong)).map((pieces) => ({
        offset: offset * itemBytes + sum(pieces.map(({ at }) => at)),
        spans: pieces.map(({ span }) => span),
      }));
    });
  }

  cutsAlong(axis: number): number[] {
    return this.slabs.length ? (this.core?.[axis] ?? []) : [];
  }

  /** Where the element with coordinates of 0 would lie. The tile must not cross any of the cuts. */
  locate(tile: Stride[]): Geometry & { isCopy: boolean } {
    const slab = this.slabs.find(({ box }) =>
      box.every(([low, high], axis) => tile[axis].index >= low && tile[axis].index < high),
    );
    const own = slab ? undefined : this.spec.inPlace?.geometry(this.rank);
    const ranges = slab?.ranges ?? this.spec.shape.map((_, d) => this.ownRange(d));
    const strides = own?.strides ?? packedStrides(ranges.map(lengthOf));
    return {
      isCopy: !!slab,
      strides,
      offset: (slab ?? (own as Geometry)).offset - sum(ranges.map(([low], d) => low * strides[d])),
    };
  }
}
