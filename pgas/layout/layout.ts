// Where every element of an array lives. A layout is plain arithmetic: any rank can work out any other's part.
// Begin with distribution.ts, which deals one axis. place.ts picks sections, and planner.ts intersects them.
import { itemBytesOf } from '../../src/memory/items.js';
import { packedStrides, unflatten } from '../../src/memory/strides.js';
import { ShapeError } from '../../src/support/errors.js';
import { formatShape } from '../../src/support/format.js';
import { hashText } from '../../src/support/hash.js';
import { asSmallInteger, product } from '../../src/support/lists.js';
import type { AxisDistribution } from './distribution.js';
import { type Dtype, ITEMS } from './dtypes.js';
import type { Span } from './index-sets.js';
import { Pieces } from './pieces.js';
import { type Holding, type Place, type Source } from './place.js';

export type Sides = readonly [below: number, above: number];
export const NO_SHADOW: Sides = [0, 0];

export const widthOf = ([below, above]: Sides): number => below + above;
export const formatSides = ([below, above]: Sides): string => (below === above ? `${below}` : `${below}:${above}`);

export interface AxisMap {
  extent: number;
  shadow: Sides;
  /** Absent if every owner holds the whole axis. Index i is dealt as the template's `i + offset`. */
  over?: { distribution: AxisDistribution; gridAxis: number; offset: number };
}

/** The ranks of a team, as numbers. */
export interface Ranks {
  readonly id: string;
  /** The world rank of each. */
  readonly members: readonly number[];
  /** The one that `own` speaks of. */
  readonly rank: number;
}

/** Which axis of a grid each axis of an array is spread along, if any. */
export interface Spread {
  grid: readonly number[];
  along: readonly (number | undefined)[];
}

export const isRowMajor = (order: readonly number[]): boolean => order.every((axis, place) => axis === place);

/** One rank's part. Strides and the offset are in elements. */
export interface Part {
  coordinates: number[];
  shape: number[];
  stride: number[];
  offset: number;
  /** With the shadows. */
  elements: number;
}

export class Layout implements Source {
  readonly shape: readonly number[];
  readonly members: readonly number[];
  readonly itemBytes: number;
  knownWhole?: Place;

  /** The grid axes along which the array is replicated. */
  readonly replicated: readonly number[];
  private readonly gridStrides: number[];
  private readonly parts = new Map<number, Part>();
  private shifts?: number[];
  private knownOwnership?: string;
  private knownKey?: string;
  private knownHash?: number;
  private knownPieces?: Pieces;
  private knownLargestPart?: number;
  private ranksByMember?: Map<number, number>;

  constructor(
    readonly dtype: Dtype,
    readonly ranks: Ranks,
    readonly grid: readonly number[],
    readonly axes: readonly AxisMap[],
    /** The axes as they lie in memory, outermost first. Only the steps of a transform use other than row-major order. */
    readonly order: readonly number[] = axes.map((_, axis) => axis),
  ) {
    this.members = ranks.members;
    this.shape = Object.freeze(axes.map(({ extent }) => asSmallInteger(extent)));
    this.itemBytes = itemBytesOf(ITEMS[dtype]);
    this.gridStrides = packedStrides(grid);
    this.replicated = grid.flatMap((ranks, g) =>
      ranks > 1 && !axes.some(({ over }) => over?.gridAxis === g) ? [g] : [],
    );
  }

  /** Equal for layouts that give every element the same owners. */
  get ownership(): string {
    if (this.knownOwnership) return this.knownOwnership;
    const owners = this.axes.map(({ extent, over }) =>
      over && over.distribution.ranks > 1
        ? `${extent}:${over.distribution.key}:${over.distribution.ranks}:${this.gridStrides[over.gridAxis]}:${over.offset}`
        : extent,
    );
    return (this.knownOwnership = hashText(`${this.ranks.id} ${owners.join(' ')}`).toString(36));
  }

  get key(): string {
    const { dtype, axes, order } = this;
    return (this.knownKey ??= `${dtype} ${this.ownership} ${axes.map(({ shadow }) => formatSides(shadow)).join()}${isRowMajor(order) ? '' : ` ${order.join()}`}`);
  }

  /** Of its key. */
  get hash(): number {
    return (this.knownHash ??= hashText(this.key));
  }

  get pieces(): Pieces {
    return (this.knownPieces ??= new Pieces(this));
  }

  get text(): string {
    return `${this.dtype} ${formatShape(this.shape)} (${this.axes.map(({ over }) => over?.distribution.text ?? '*').join(', ')})`;
  }

  /** The type, the shape and the ranks along each axis. Tuning files hold this text. */
  toString(): string {
    const ranks = this.shape.map((_, axis) => this.ranksAlong(axis)).join('×');
    const order = isRowMajor(this.order) ? '' : `, stored as axes ${this.order.join(' ')}`;
    return `${this.dtype} ${formatShape(this.shape)} over ${ranks} ranks${order}`;
  }

  get spread(): Spread {
    return { grid: this.grid, along: this.axes.map(({ over }) => over?.gridAxis) };
  }

  /** How many ranks share the axis. */
  ranksAlong(axis: number): number {
    return this.axes[axis].over?.distribution.ranks ?? 1;
  }

  get hasShadows(): boolean {
    return this.axes.some(({ shadow }) => widthOf(shadow) > 0);
  }

  /** Whether both have one type, and give every element the same owners. */
  sameAs(other: Layout): boolean {
    return this.dtype === other.dtype && this.ownership === other.ownership;
  }

  /** The same owners with another type, or other extents of the axes that are not spread. */
  with(dtype: Dtype, shape = this.shape): Layout {
    return new Layout(
      dtype,
      this.ranks,
      this.grid,
      this.axes.map((map, axis) => ({ ...map, extent: shape[axis] })),
    );
  }

  /** The same elements on the same ranks, with the axes in another order in memory. */
  inOrder(order: readonly number[]): Layout {
    return new Layout(this.dtype, this.ranks, this.grid, this.axes, order);
  }

  /** The same owners without shadows. An axis that one rank holds whole is then not spread. */
  packed(): Layout {
    const axes = this.axes.map(({ extent, over }, axis) => ({
      extent,
      shadow: NO_SHADOW,
      over: this.ranksAlong(axis) > 1 ? over : undefined,
    }));
    return new Layout(this.dtype, this.ranks, this.grid, axes);
  }

  /** The team rank of a world rank. */
  rankOf(member: number): number | undefined {
    return (this.ranksByMember ??= new Map(this.members.map((one, rank) => [one, rank]))).get(member);
  }

  part(rank: number): Part {
    let part = this.parts.get(rank);
    if (part) return part;
    const coordinates = unflatten(rank, this.grid);
    const shape = this.axes.map(({ extent }, axis) => this.below(axis, coordinates, extent));
    const padded = shape.map((count, axis) => count + widthOf(this.axes[axis].shadow));
    const stored = packedStrides(this.order.map((axis) => padded[axis]));
    const stride = padded.map((_, axis) => stored[this.order.indexOf(axis)]);
    const offset = this.axes.reduce((total, { shadow }, axis) => total + shadow[0] * stride[axis], 0);
    this.parts.set(rank, (part = { coordinates, shape, stride, offset, elements: product(padded) }));
    return part;
  }

  get own(): Part {
    return this.part(this.ranks.rank);
  }

  get ownBytes(): number {
    return this.own.elements * this.itemBytes;
  }

  /** The bytes between neighbours along each axis of this rank's part. */
  get ownStrides(): number[] {
    return this.own.stride.map((stride) => stride * this.itemBytes);
  }

  /** The global index of an element of this rank's part along one axis. */
  ownIndex(axis: number, local = 0): number {
    return this.globalIndex(axis, this.own.coordinates, local);
  }

  /** Of the ranks' parts, without shadows. */
  get meanBytes(): number {
    return (product(this.shape) * this.itemBytes) / this.members.length;
  }

  /** The shape of the largest part, were the spread axes cut into equal blocks. */
  get blockShape(): number[] {
    return this.shape.map((n, axis) => Math.ceil(n / this.ranksAlong(axis)));
  }

  /** The most elements that any rank stores. */
  get largestPart(): number {
    const most = ({ extent, over }: AxisMap): number => {
      let count = over ? 0 : extent;
      for (let p = 0; over && p < over.distribution.ranks; p++)
        count = Math.max(
          count,
          over.distribution.below(p, over.offset + extent) - over.distribution.below(p, over.offset),
        );
      return count;
    };
    return (this.knownLargestPart ??= product(this.axes.map((axis) => most(axis) + widthOf(axis.shadow))));
  }

  /** How many of the indices that these coordinates hold lie below `index`: for one that they hold, its local index. */
  below(axis: number, coordinates: readonly number[], index: number): number {
    const { over } = this.axes[axis];
    if (!over) return index;
    return (
      over.distribution.below(coordinates[over.gridAxis], over.offset + index) -
      over.distribution.below(coordinates[over.gridAxis], over.offset)
    );
  }

  globalIndex(axis: number, coordinates: readonly number[], local: number): number {
    const { over } = this.axes[axis];
    if (!over) return local;
    const p = coordinates[over.gridAxis];
    return over.distribution.index(p, over.distribution.below(p, over.offset) + local) - over.offset;
  }

  /** The index of the `flat`-th element in row-major order. */
  indexAt(flat: number): number[] {
    if (flat >= product(this.shape))
      throw new ShapeError(
        `Element ${flat} lies in the padding after ${formatShape(this.shape)}. Keep to the array's elements.`,
      );
    return unflatten(flat, this.shape);
  }

  /** The lowest rank that holds the element. */
  owner(index: ArrayLike<number>): number {
    let rank = 0;
    for (let axis = 0; axis < this.axes.length; axis++) {
      const { over } = this.axes[axis];
      if (over) rank += over.distribution.owner(index[axis] + over.offset) * this.gridStrides[over.gridAxis];
    }
    return rank;
  }

  /** The element's byte offset on its owner. */
  offsetOf(owner: number, index: ArrayLike<number>): number {
    const { coordinates, stride, offset } = this.part(owner);
    let at = offset;
    for (let axis = 0; axis < stride.length; axis++) at += this.below(axis, coordinates, index[axis]) * stride[axis];
    return at * this.itemBytes;
  }

  /** How far the rank is from the lowest one that holds the same elements. */
  replicaShift(rank: number): number {
    let shift = 0;
    for (const g of this.replicated)
      shift += (Math.floor(rank / this.gridStrides[g]) % this.grid[g]) * this.gridStrides[g];
    return shift;
  }

  /** The `replicaShift` of each replica. */
  get replicaShifts(): readonly number[] {
    return (this.shifts ??= this.replicated.length
      ? [...new Set(this.members.map((_, rank) => this.replicaShift(rank)))]
      : [0]);
  }

  serves(member: number, reader: number): boolean {
    if (this.replicated.length === 0) return true;
    return (
      this.replicaShift(this.rankOf(member) ?? 0) ===
      this.replicaShift(this.rankOf(reader) ?? reader % this.members.length)
    );
  }

  holdings(member: number): Holding[] {
    const rank = this.rankOf(member);
    if (rank === undefined) return [];
    const { coordinates, shape, stride, offset } = this.part(rank);
    if (shape.includes(0)) return [];
    let start = offset;
    const spans = this.axes.map(({ extent, over }, axis): Span => {
      const bytes = stride[axis] * this.itemBytes;
      const low = this.globalIndex(axis, coordinates, 0);
      if (!over?.distribution.width) return { low, high: low + shape[axis], stride: bytes };
      const { width, ranks } = over.distribution;
      const p = coordinates[over.gridAxis];
      start -= over.distribution.below(p, over.offset) * stride[axis];
      return {
        low: 0,
        high: extent,
        stride: bytes,
        cycle: { origin: p * width - over.offset, width, round: width * ranks },
      };
    });
    return [{ offset: start * this.itemBytes, spans }];
  }

  /** Whether each rank's memory is one interval of the elements in row-major order. */
  get isFlat(): boolean {
    return (
      isRowMajor(this.order) &&
      this.axes.every(
        ({ shadow, over }, axis) =>
          !widthOf(shadow) && (!over || over.distribution.ranks === 1 || (axis === 0 && !over.distribution.width)),
      )
    );
  }
}
