// Cuts a rank's share of a loop into units, which threads claim, and each unit into the tiles that a kernel runs. A cut
// that decides the order of a sum never depends on the number of threads.
import { AXIS_FIELDS, tileWidth } from '../compiler/loops/nest.js';
import { allocate } from '../memory/allocator.js';
import { clamp } from '../support/integers.js';
import { combinations, product, sameList, sum } from '../support/lists.js';
import { threadCount } from './threads.js';

const UNIT_ELEMENTS = 2 ** 16;
/** However long their inner loops are. */
const FEWEST_ELEMENTS = 2 ** 8;
const POSITION_FIELD = 3;
const MAX_UNITS = 2 ** 12;
/** Where only some axes may be divided among threads, units get smaller, to give this many. Short runs read slowly. */
const DIVIDED = { units: 64, unitsAThread: 2, shortestRun: 2 ** 10 };
export const BATCH_ELEMENTS = 2 ** 14;

/** Evenly spaced indices of one axis, and their positions among those that the rank owns. */
export interface Stride {
  count: number;
  index: number;
  indexStep: number;
  position: number;
  positionStep: number;
}

/** `count` of the stride's indices, from its `first`. */
export const partOf = (stride: Stride, first: number, count: number): Stride => ({
  ...stride,
  count,
  index: stride.index + first * stride.indexStep,
  position: stride.position + first * stride.positionStep,
});

export const strideOver = (count: number): Stride => ({ count, index: 0, indexStep: 1, position: 0, positionStep: 1 });

/** Tiles of `width` numbers each. Unit u is those from `starts[u]` to `starts[u + 1]`. */
export interface TileTable {
  tiles: Float64Array;
  width: number;
  starts: Float64Array;
}

/** Where an argument is for one tile, in numbers. */
export interface Placed {
  memory: number;
  offset: number;
  strides: readonly number[];
  /** Whether the data there is still on its way when the loop starts. */
  late?: boolean;
}

export interface Tiling {
  /** This rank's indices along each axis. */
  strides: Stride[][];
  /** The indices along each axis at which a new tile must start. */
  cuts: number[][];
  /** The axes that must not be divided among units, since all of their indices add to the same elements. */
  undivided: boolean[];
  /** Whether the units' own totals are added up. */
  totalled: boolean;
  batched: boolean;
  /** How many plain elements one counts for. */
  weight?: number;
  /** Set if each unit is to be so many whole rows: indices of the first axis. */
  unitRows?: number;
  /** Whether units are as large as can be, for a device that divides them itself. */
  whole: boolean;
  /** Whether the kernel ignores the indices, so that contiguous axes can be run as one. */
  joinable: boolean;
  args: ((tile: Stride[]) => Placed)[];
  /** For the arguments of which each unit has its own: the numbers between one unit's and the next one's. */
  unitSteps: number[];
}

export interface Tiles extends TileTable {
  units: number;
  /** The units before this one need nothing that is still on its way. */
  firstLate: number;
  elements: number;
}

function cutAt(stride: Stride, cuts: number[]): Stride[] {
  const places = cuts.map((cut) => clamp(Math.ceil((cut - stride.index) / stride.indexStep), 0, stride.count));
  const ends = [...new Set([0, ...places, stride.count])].sort((a, b) => a - b);
  return ends.slice(1).map((end, i) => partOf(stride, ends[i], end - ends[i]));
}

/** Consecutive groups of `length` indices. */
function chunksOf(strides: Stride[], length: number): Stride[][] {
  const chunks: Stride[][] = [];
  let room = 0;
  for (const stride of strides) {
    for (let first = 0; first < stride.count;) {
      if (room === 0) {
        chunks.push([]);
        room = length;
      }
      const count = Math.min(room, stride.count - first);
      chunks[chunks.length - 1].push(partOf(stride, first, count));
      first += count;
      room -= count;
    }
  }
  return chunks;
}

/** A unit takes whole inner axes, and as much of the next as fits. */
export function unitShape(
  counts: number[],
  cutting: Partial<Omit<Tiling, 'undivided'>> & { undivided: readonly boolean[] },
): number[] {
  const { undivided, totalled, batched, whole, weight = 1, unitRows } = cutting;
  if (unitRows) return counts.with(0, unitRows);
  if (whole && !batched) return counts;
  const divisible = product(counts.filter((_, axis) => !undivided[axis]));
  const usual = Math.max(UNIT_ELEMENTS / weight, FEWEST_ELEMENTS, divisible / MAX_UNITS);
  const fewest = Math.max(
    (UNIT_ELEMENTS * divisible) / product(counts) / weight,
    undivided.at(-1) ? 1 : DIVIDED.shortestRun,
  );
  const units = totalled ? DIVIDED.units : DIVIDED.unitsAThread * threadCount();
  let room = batched ? BATCH_ELEMENTS : undivided.includes(true) ? clamp(divisible / units, fewest, usual) : usual;
  const shape = [...counts];
  for (let axis = counts.length - 1; axis >= 0; axis--) {
    if (undivided[axis] && !batched) continue;
    const most = clamp(Math.floor(room), 1, counts[axis]);
    shape[axis] = Math.ceil(counts[axis] / Math.ceil(counts[axis] / most));
    room = most < counts[axis] ? 1 : room / most;
  }
  return shape;
}

interface Tile {
  axes: Stride[];
  args: Placed[];
}

/** Folds outer axes into the last one, for as long as every argument runs on through them. */
function joinAxes({ axes, args }: Tile): Tile {
  const last = axes.length - 1;
  const result = axes.map((axis) => ({ ...axis }));
  for (let axis = last - 1; axis >= 0; axis--) {
    if (axes[axis].count > 1 && args.some(({ strides }) => strides[axis] !== strides[last] * result[last].count)) break;
    result[last].count *= axes[axis].count;
    result[axis].count = 1;
  }
  return { axes: result, args };
}

/** Whether each row of the second tile goes on from that of the first, at every argument. */
function isContinuedBy({ axes, args }: Tile, next: Tile): boolean {
  const last = axes.length - 1;
  return (
    axes.every((stride, axis) => axis === last || stride === next.axes[axis]) &&
    args.every(({ memory, offset, strides, late }, arg) => {
      const other = next.args[arg];
      const isAlike = other.memory === memory && other.late === late && sameList(other.strides, strides);
      return isAlike && other.offset === offset + axes[last].count * strides[last];
    })
  );
}

/** The blocks of a cyclic axis lie side by side in a rank's memory, which is read quicker in whole rows. */
function joinNeighbours(tiles: Tile[]): Tile[] {
  const joined: Tile[] = [];
  for (const tile of tiles) {
    const previous = joined.at(-1);
    const last = tile.axes.length - 1;
    if (previous && isContinuedBy(previous, tile)) {
      const row = previous.axes[last];
      previous.axes = previous.axes.with(last, { ...row, count: row.count + tile.axes[last].count });
    } else joined.push({ ...tile });
  }
  return joined;
}

const doubles = (length: number): Float64Array => {
  const { buffer, byteOffset } = allocate(8 * length);
  return new Float64Array(buffer, byteOffset, length);
};

function tableOf(units: Tile[][], rank: number, { unitSteps }: Tiling): TileTable {
  const width = tileWidth(rank, unitSteps.length);
  const tiles = doubles(width * sum(units.map(({ length }) => length)));
  const starts = doubles(units.length + 1);
  let at = 0;
  for (const [unit, list] of units.entries()) {
    for (const { axes, args } of list) {
      axes.forEach(({ count, index, indexStep, position, positionStep }, axis) =>
        tiles.set([count, index, indexStep, position, positionStep], at + AXIS_FIELDS * axis),
      );
      args.forEach(({ memory, offset, strides }, arg) =>
        tiles.set([memory, offset + unit * unitSteps[arg], ...strides], at + tileWidth(rank, arg)),
      );
      at += width;
    }
    starts[unit + 1] = at / width;
  }
  return { tiles, width, starts };
}

export function cutIntoTiles(tiling: Tiling): Tiles {
  const { strides, cuts, args, joinable, batched } = tiling;
  const counts = strides.map((list) => sum(list.map(({ count }) => count)));
  const shape = counts.includes(0) ? counts : unitShape(counts, tiling);
  const chunks = strides.map((list, axis) =>
    chunksOf(
      list.flatMap((stride) => cutAt(stride, cuts[axis])),
      shape[axis] || 1,
    ),
  );
  const [early, late]: Tile[][][] = [[], []];
  for (const unit of combinations(chunks)) {
    const pieces = combinations(unit).map((axes) => ({ axes, args: args.map((place) => place(axes)) }));
    const tiles = joinable ? joinNeighbours(pieces).map(joinAxes) : pieces;
    const isLate = (tile: Tile): boolean => !batched && tile.args.some((arg) => arg.late);
    if (!tiles.every(isLate)) early.push(tiles.filter((tile) => !isLate(tile)));
    if (tiles.some(isLate)) late.push(tiles.filter(isLate));
  }
  const units = early.concat(late);
  return {
    ...tableOf(units, strides.length, tiling),
    units: units.length,
    firstLate: early.length,
    elements: product(counts),
  };
}

/** The runs of units that start in these rows. */
export function unitsInRows(
  { tiles, width, starts, units }: Tiles,
  first: number,
  end: number,
): [first: number, end: number][] {
  const runs: [number, number][] = [];
  for (let unit = 0; unit < units; unit++) {
    const row = tiles[starts[unit] * width + POSITION_FIELD];
    if (row < first || row >= end) continue;
    if (runs.at(-1)?.[1] === unit) runs[runs.length - 1][1]++;
    else runs.push([unit, unit + 1]);
  }
  return runs;
}
