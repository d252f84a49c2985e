// A layout in which each rank holds one box, as the list of those boxes. That is all that binding an operand needs.
import { sameList } from '../../src/support/lists.js';
import { ITEMS } from './dtypes.js';
import type { Layout } from './layout.js';

/** Offsets and strides count numbers. `offset` is where the element with indices of 0 would lie in the rank's memory. */
export interface Piece {
  rank: number;
  low: number[];
  high: number[];
  offset: number;
  strides: number[];
  /** The numbers that the rank stores. */
  length: number;
}

export class Pieces {
  /** False if any axis is cyclic, and then nothing else here holds. */
  readonly areBoxes: boolean;
  readonly spreadAxes: number[];
  private readonly byRank: (Piece | undefined)[] = [];
  private readonly served: (Piece[] | undefined)[] = [];
  private knownBlockWidth: number | undefined;
  readonly own: Piece;

  constructor(private readonly layout: Layout) {
    this.areBoxes = layout.axes.every(({ over }) => !over?.distribution.width);
    this.spreadAxes = [...layout.shape.keys()].filter((axis) => layout.ranksAlong(axis) > 1);
    this.own = this.of(layout.ranks.rank);
  }

  /** It may be empty. */
  of(rank: number): Piece {
    const known = this.byRank[rank];
    if (known) return known;
    const { layout } = this;
    const { parts } = ITEMS[layout.dtype];
    const { coordinates, shape, stride, offset, elements } = layout.part(rank);
    const low = shape.map((count, axis) => (count ? layout.globalIndex(axis, coordinates, 0) : 0));
    return (this.byRank[rank] = {
      rank,
      low,
      high: low.map((first, axis) => first + shape[axis]),
      offset: parts * low.reduce((at, first, axis) => at - first * stride[axis], offset),
      strides: stride.map((step) => step * parts),
      length: elements * parts,
    });
  }

  /** Those that a rank reads. Of several replicas, each serves its own ranks. */
  readBy(reader: number): Piece[] {
    const { layout } = this;
    const shift = layout.replicaShift(reader);
    return (this.served[shift] ??= [...layout.members.keys()]
      .filter((rank) => layout.replicaShift(rank) === shift)
      .map((rank) => this.of(rank))
      .filter(({ low, high }) => low.every((first, axis) => first < high[axis])));
  }

  /** Set if one division gives an element's owner, and all owners have the same strides. A kernel can then reach all pieces. */
  get blockWidth(): number | undefined {
    return (this.knownBlockWidth ??= this.findBlockWidth() ?? 0) || undefined;
  }

  private findBlockWidth(): number | undefined {
    const { layout, spreadAxes } = this;
    if (spreadAxes.length !== 1) return undefined;
    const [first, ...others] = this.readBy(0);
    const areAlike = first && others.every(({ strides }) => sameList(strides, first.strides));
    return areAlike ? layout.axes[spreadAxes[0]].over?.distribution.blockWidth : undefined;
  }
}
