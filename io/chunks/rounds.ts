// Deals a file's chunks to the ranks, and takes each rank's a few at a time. A round's chunks are a place like any other,
// so one move carries them to their owners, or from them.
import { isOnHost } from '../../src/memory/memory.js';
import type { Membership } from '../../src/comm/call.js';
import { digest } from '../../src/support/digest.js';
import { ShapeError } from '../../src/support/errors.js';
import { formatShape } from '../../src/support/format.js';
import { clamp, roundUp } from '../../src/support/integers.js';
import { product, sameList, times } from '../../src/support/lists.js';
import { unflatten } from '../../src/memory/strides.js';
import type { AxisPick, Holding, Place } from '../../pgas/layout/place.js';
import { isWhole, type View } from '../../pgas/moves/view.js';
import { MAX_CHUNKS, type Chunk, type ChunkGrid } from './store.js';

/** What a rank takes in one round, unless a single chunk is more. */
const ROUND = { bytes: 2 ** 24, chunks: 64 };

/** One of this rank's chunks, and where its elements are: in the round's memory, or in the array's own. */
export interface Staging {
  chunk: Chunk;
  items: number;
  inArray: boolean;
  offset: number;
}

export interface Round {
  own: Staging[];
  /** The chunks that are in the rounds' memory, on any rank. Absent if there are none. */
  place?: Place;
}

export function stridesIn(extents: readonly number[], order: readonly number[], itemBytes: number): number[] {
  const strides: number[] = [];
  for (const axis of order.toReversed()) {
    strides[axis] = itemBytes;
    itemBytes = itemBytes * extents[axis];
  }
  return strides;
}

/** The numbers of the chunks along an axis that hold any of the picked indices. */
function touchedAlong({ start, step, count }: AxisPick, width: number): { length: number; at: (i: number) => number } {
  const low = step < 0 ? start + (count - 1) * step : start;
  const gap = Math.abs(step);
  if (gap >= width || count === 0) return { length: count, at: (i) => Math.floor((low + i * gap) / width) };
  const first = Math.floor(low / width);
  return { length: Math.floor((low + (count - 1) * gap) / width) - first + 1, at: (i) => first + i };
}

/** The rank that holds the view's element at these indices. */
function ownerOf({ storage: { layout }, place }: View, indices: number[]): number | undefined {
  if (place.source !== layout) return undefined;
  const index: number[] = [];
  for (const { axis, start } of place.fixed) index[axis] = start;
  place.picks.forEach(({ axis, start, step }, i) => (index[axis] = start + indices[i] * step));
  return layout.owner(index);
}

export class Rounds {
  readonly count: number;
  /** What the chunks of a round take in the view's type. */
  readonly bytes: number;
  private readonly touched: ReturnType<typeof touchedAlong>[];
  private readonly lists: number[][];
  private readonly atOnce: number;
  private readonly chunkBytes: number;
  private readonly key: string;

  /** `region` is the part of the file that the view stands for. The first `workers` ranks take chunks. */
  constructor(
    private readonly team: Membership,
    private readonly grid: ChunkGrid,
    private readonly region: Place,
    private readonly view: View,
    workers: number,
  ) {
    const picks = [...region.picks, ...region.fixed];
    this.touched = grid.order.map((axis) =>
      touchedAlong(picks.find((one) => one.axis === axis) as AxisPick, grid.chunkShape[axis]),
    );
    const total = product(this.touched.map(({ length }) => length));
    if (total > MAX_CHUNKS)
      throw new ShapeError(
        `${formatShape(grid.shape)} in chunks of ${formatShape(grid.chunkShape)} is ${total} chunks, and the limit is 2^24. Use larger chunks, or a region.`,
      );
    this.lists = this.deal(total, workers);
    this.chunkBytes = roundUp(product(grid.chunkShape) * view.storage.layout.itemBytes, 64);
    const longest = Math.max(...this.lists.map(({ length }) => length));
    this.atOnce = clamp(Math.min(longest, Math.floor(ROUND.bytes / this.chunkBytes)), 1, ROUND.chunks);
    this.count = Math.ceil(longest / this.atOnce);
    this.bytes = this.atOnce * this.chunkBytes;
    this.key = digest(JSON.stringify([grid.shape, grid.chunkShape, grid.order, grid.padded, picks, view.dtype]));
  }

  private chunkAt(number: number): Chunk {
    const { shape, chunkShape, order } = this.grid;
    const start: number[] = [];
    const positions = unflatten(
      number,
      this.touched.map(({ length }) => length),
    );
    order.forEach((axis, i) => (start[axis] = this.touched[i].at(positions[i]) * chunkShape[axis]));
    const ends = start.map((first, axis) => Math.min(first + chunkShape[axis], shape[axis]));
    for (const { axis, start: first, count } of this.grid.clipped ? [...this.region.picks, ...this.region.fixed] : []) {
      start[axis] = Math.max(start[axis], first);
      ends[axis] = Math.min(ends[axis], first + count);
    }
    return { start, shape: ends.map((end, axis) => end - start[axis]) };
  }

  /** A chunk goes to the owner of its middle, unless that rank already has its share. */
  private deal(total: number, workers: number): number[][] {
    const lists = times(this.team.size, (): number[] => []);
    const share = Math.ceil(total / workers);
    const spare: number[] = [];
    for (let number = 0; number < total; number++) {
      const { start, shape } = this.chunkAt(number);
      const middle = this.region.picks.map(({ axis, start: first, step, count }) =>
        clamp(Math.round((start[axis] + (shape[axis] - 1) / 2 - first) / step), 0, count - 1),
      );
      const owner = workers > 1 ? ownerOf(this.view, middle) : 0;
      (owner !== undefined && lists[owner].length < share ? lists[owner] : spare).push(number);
    }
    for (let rank = 0, next = 0; next < spare.length; rank++)
      while (lists[rank].length < share && next < spare.length) lists[rank].push(spare[next++]);
    return lists;
  }

  /** Where the chunk lies in a rank's part of the array, if it lies there whole and just as the file stores it. */
  private offsetInArray(rank: number, { start, shape }: Chunk, stored: readonly number[]): number | undefined {
    const { view, grid, region } = this;
    const { layout, memory } = view.storage;
    const takesAll =
      region.fixed.length === 0 &&
      region.picks.every(({ step, count }, axis) => step === 1 && count === grid.shape[axis]);
    if (!isOnHost(memory) || !takesAll || !isWhole(view) || layout.replicated.length || !sameList(shape, stored))
      return undefined;
    const [holding] = layout.holdings(layout.members[rank]);
    const strides = stridesIn(shape, grid.order, layout.itemBytes);
    const fits = holding?.spans.every(
      ({ low, high, stride, cycle }, axis) =>
        !cycle &&
        low <= start[axis] &&
        start[axis] + shape[axis] <= high &&
        (shape[axis] === 1 || stride === strides[axis]),
    );
    return fits
      ? holding.spans.reduce((at, { low, stride }, axis) => at + (start[axis] - low) * stride, holding.offset)
      : undefined;
  }

  at(round: number): Round {
    const { team, grid } = this;
    const { itemBytes } = this.view.storage.layout;
    const staged = new Map<number, Holding[]>();
    const own: Staging[] = [];
    for (const [rank, list] of this.lists.entries()) {
      for (const [slot, number] of list.slice(round * this.atOnce, (round + 1) * this.atOnce).entries()) {
        const chunk = this.chunkAt(number);
        const stored = grid.padded ? grid.chunkShape : chunk.shape;
        const direct = this.offsetInArray(rank, chunk, stored);
        const offset = direct ?? slot * this.chunkBytes;
        if (rank === team.rank) own.push({ chunk, items: product(stored), inArray: direct !== undefined, offset });
        if (direct !== undefined) continue;
        const spans = stridesIn(stored, grid.order, itemBytes).map((stride, axis) => ({
          low: chunk.start[axis],
          high: chunk.start[axis] + chunk.shape[axis],
          stride,
        }));
        const member = team.members[rank];
        staged.set(member, [...(staged.get(member) ?? []), { offset, spans }]);
      }
    }
    const source = {
      key: `chunks ${this.key} ${digest(JSON.stringify([...staged]))}`,
      shape: grid.shape,
      members: [...staged.keys()],
      holdings: (member: number) => staged.get(member) ?? [],
      serves: () => true,
    };
    return { own, place: staged.size ? { ...this.region, source } : undefined };
  }
}

/** Resolves once all have ended, so that none still uses its memory, and then throws the first error. */
export async function allEnded(work: Promise<unknown>[]): Promise<void> {
  for (const outcome of await Promise.allSettled(work)) if (outcome.status === 'rejected') throw outcome.reason;
}
