// What each rank needs of an operand that it reads at fixed subscripts. Each axis is cut into pieces, which lie in the
// rank's own part, on other ranks, or past an end. A product of pieces with any on other ranks is brought over, into
// a border. The array's shadows are left alone, since they may hold deposits. Any rank can work out any other's window.
import type { OutsideMode } from '../../../src/compiler/loops/element.js';
import type { Subscript } from '../../../src/compiler/loops/quantities.js';
import type { Stride } from '../../../src/device/tiles.js';
import { clamp, modulo } from '../../../src/support/integers.js';
import { combinations, product } from '../../../src/support/lists.js';
import { packedStrides } from '../../../src/memory/strides.js';
import type { Span } from '../../layout/index-sets.js';
import type { Layout } from '../../layout/layout.js';
import type { Holding } from '../../layout/place.js';
import { distributionAlong, isCyclic, type Geometry } from '../../layout/sections.js';
import { boundsOf, spanOf, type Space } from './space.js';

/** The subscripts from `from` to `from + length` mean the indices from `low` on, or with a step of 0 all mean `low`. */
interface Piece {
  from: number;
  length: number;
  low: number;
  step: 0 | 1;
  lies: 'here' | 'elsewhere' | 'outside';
  /** Set along a cyclic axis of the loop: the piece is only the rank's own indices, and there are this many. */
  cyclic?: { span: Span; origin: number; count: number };
}

export interface WindowSpec {
  space: Space;
  shape: readonly number[];
  /** All have the same loop axes, and differ in their offsets. */
  accesses: Subscript[][];
  outside: readonly OutsideMode[];
  /** Absent if nothing may be used where it lies. */
  inPlace?: {
    owners: Layout;
    geometry: (rank: number) => Geometry;
  };
}

/** Where a tile finds an operand. Offsets count elements, and there is a stride for each axis of the loop. */
export interface Located extends Geometry {
  lies: 'here' | 'border' | 'outside';
  /** The last axis on which it lies outside. */
  beyond: number;
}

const heldLength = ({ cyclic, step, length }: Piece): number => cyclic?.count ?? (step ? length : 1);

function mergeIntervals(intervals: [number, number][]): [number, number][] {
  const result: [number, number][] = [];
  for (const [low, high] of intervals.sort((a, b) => a[0] - b[0])) {
    const last = result.at(-1);
    if (last && low <= last[1]) last[1] = Math.max(last[1], high);
    else result.push([low, high]);
  }
  return result;
}

/** The piece that starts at `from`, and ends at `end` or where the next kind begins. */
function pieceAt(from: number, end: number, extent: number, own: Span, outside: OutsideMode): Piece {
  const isOwn = (index: number): boolean => index >= own.low && index < own.high;
  if ((from < 0 || from >= extent) && (outside !== 'periodic' || extent === 0)) {
    const low = clamp(from, 0, extent - 1);
    const lies = outside !== 'nearest' || extent === 0 ? 'outside' : isOwn(low) ? 'here' : 'elsewhere';
    return { from, length: (from < 0 ? Math.min(end, 0) : end) - from, low, step: 0, lies };
  }
  const low = modulo(from, extent);
  const high = Math.min(extent, ...(own.high > own.low ? [own.low, own.high] : []).filter((cut) => cut > low));
  return { from, length: Math.min(end - from, high - low), low, step: 1, lies: isOwn(low) ? 'here' : 'elsewhere' };
}

/** One rank's window. */
export class Window {
  /** How many elements its border has. */
  borderLength = 0;
  private readonly own: Span[];
  private readonly pieces: Piece[][];
  /** The products of pieces that are brought over, with their offsets in the border. */
  private readonly brought = new Map<string, { pieces: Piece[]; offset: number }>();
  private readonly geometry?: Geometry;

  constructor(
    private readonly spec: WindowSpec,
    private readonly rank: number,
  ) {
    const { space, shape, accesses, inPlace } = spec;
    const bounds = boundsOf(space, rank);
    const none = { low: 0, high: 0, stride: 1 };
    const reach = ({ axis, offset }: Subscript): [number, number] =>
      axis === undefined || !bounds ? [offset, offset + 1] : [bounds[axis][0] + offset, bounds[axis][1] + offset];
    this.geometry = inPlace?.geometry(rank);
    this.own = shape.map((_, d) =>
      inPlace && !isCyclic(inPlace.owners, d) ? spanOf(inPlace.owners, rank, d).span : none,
    );
    this.pieces = shape.map((_, d) =>
      bounds
        ? this.cut(
            d,
            accesses.map((access) => reach(access[d])),
          )
        : [],
    );
    for (const access of bounds ? accesses : []) {
      const touched = access
        .map(reach)
        .map(([low, high], d) => this.pieces[d].filter(({ from, length }) => from < high && from + length > low));
      for (const pieces of combinations(touched)) this.bring(pieces);
    }
  }

  private cut(d: number, intervals: [number, number][]): Piece[] {
    const { space, shape, accesses, outside, inPlace } = this.spec;
    const { axis } = accesses[0][d];
    if (axis !== undefined && isCyclic(space.layout, axis)) {
      const here =
        inPlace &&
        (inPlace.owners.ranksAlong(d) === 1 ||
          distributionAlong(inPlace.owners, d) === distributionAlong(space.layout, axis));
      const cyclic = { ...spanOf(space.layout, this.rank, axis), count: space.layout.part(this.rank).shape[axis] };
      return [{ from: 0, length: shape[d], low: 0, step: 1, lies: here ? 'here' : 'elsewhere', cyclic }];
    }
    const pieces: Piece[] = [];
    for (const [start, end] of mergeIntervals(intervals)) {
      for (let from = start; from < end; from += pieces[pieces.length - 1].length)
        pieces.push(pieceAt(from, end, shape[d], this.own[d], outside[d]));
    }
    return pieces;
  }

  private liesAt(pieces: Piece[]): Piece['lies'] {
    if (pieces.some(({ lies }) => lies === 'outside')) return 'outside';
    return this.geometry && pieces.every(({ lies }) => lies === 'here') ? 'here' : 'elsewhere';
  }

  private bring(pieces: Piece[]): void {
    const key = pieces.map(({ from }) => from).join();
    if (this.liesAt(pieces) !== 'elsewhere' || this.brought.has(key)) return;
    this.brought.set(key, { pieces, offset: this.borderLength });
    this.borderLength += product(pieces.map(heldLength));
  }

  /** Where a product of pieces starts, in the operand's own memory or in the border. */
  private startOf(pieces: Piece[], lies: Located['lies']): Geometry {
    if (lies === 'border') {
      const { offset } = this.brought.get(pieces.map(({ from }) => from).join()) as { offset: number };
      return { offset, strides: packedStrides(pieces.map(heldLength)) };
    }
    const { offset, strides } = this.geometry as Geometry;
    const positions = pieces.map((piece, d) => (piece.cyclic ? 0 : piece.low - this.own[d].low));
    return { offset: positions.reduce((at, position, d) => at + position * strides[d], offset), strides };
  }

  /** What is brought over, as the engine names it. */
  holdings(itemBytes: number): Holding[] {
    return [...this.brought.values()].map(({ pieces }) => {
      const { offset, strides } = this.startOf(pieces, 'border');
      return {
        offset: pieces.reduce((at, { cyclic }, d) => at + (cyclic?.origin ?? 0) * strides[d], offset) * itemBytes,
        spans: pieces.map((piece, d) => ({
          ...(piece.cyclic?.span ?? { low: piece.low, high: piece.low + heldLength(piece) }),
          stride: strides[d] * itemBytes,
        })),
      };
    });
  }

  /** The indices of a loop axis at which some access goes from one piece to the next. */
  cutsAlong(axis: number): number[] {
    return this.spec.accesses.flatMap((access) =>
      access.flatMap((subscript, d) =>
        subscript.axis === axis ? this.pieces[d].map(({ from }) => from - subscript.offset) : [],
      ),
    );
  }

  /** The tile must not cross any of the cuts. */
  locate(access: Subscript[], tile: Stride[]): Located {
    const firsts = access.map(({ axis, offset }) => (axis === undefined ? 0 : tile[axis].index) + offset);
    const pieces = firsts.map((first, d) => this.pieces[d].findLast(({ from }) => from <= first) as Piece);
    const where = this.liesAt(pieces);
    const lies = where === 'elsewhere' ? 'border' : where;
    const located: Located = {
      lies,
      beyond: pieces.findLastIndex((piece) => piece.lies === 'outside'),
      offset: 0,
      strides: tile.map(() => 0),
    };
    if (lies === 'outside') return located;
    const { offset, strides } = this.startOf(pieces, lies);
    located.offset = offset;
    for (const [d, { axis }] of access.entries()) {
      const { cyclic, step, from } = pieces[d];
      const byPosition = cyclic && (lies === 'border' || this.spec.inPlace?.owners.ranksAlong(d) !== 1);
      const along = axis === undefined ? undefined : tile[axis];
      located.offset += (byPosition && along ? along.position : (firsts[d] - from) * step) * strides[d];
      if (along)
        located.strides[axis as number] = (byPosition ? along.positionStep : along.indexStep * step) * strides[d];
    }
    return located;
  }
}
