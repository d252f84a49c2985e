// The commands that compute and copy. An operand may lie in several fragments, as where it has several owners or goes
// round an axis. A loop is cut into tiles in which each of its arguments has just one.
import { COMMAND, COPY, COPY_DIM, KIND, LOOP } from '../abi/commands.js';
import { BINDING_LIMIT, TUNING } from '../abi/plans.js';
import type { Accumulation } from '../compiler/loops/loop-ir.js';
import { AXIS_FIELDS } from '../compiler/loops/nest.js';
import type { LoopProgram } from '../device/device.js';
import { worthThreads } from '../device/threads.js';
import { unitShape } from '../device/tiles.js';
import type { Box, Side } from '../memory/box.js';
import { ELEMENT_BYTES, type Item } from '../memory/items.js';
import { STREAMING_BYTES } from '../memory/memory.js';
import { combinations, times } from '../support/lists.js';
import type { CommandList } from './list.js';
import { UnitTotals } from './unit-totals.js';

/** Some of a loop's indices. The high ends are not part of it. */
export interface Region {
  low: readonly number[];
  high: readonly number[];
}

/** Where an argument is for the indices of a region, or for all. `offset` is where it would be at indices of 0. */
export interface Fragment {
  memory: number;
  offset: number;
  strides: readonly number[];
  region: Region | undefined;
}

export const ORIGIN: readonly number[] = Object.freeze(new Array<number>(16).fill(0));

export const regionOver = (shape: readonly number[]): Region => ({ low: ORIGIN, high: shape });

function countIn({ low, high }: Region): number {
  let count = 1;
  for (let axis = 0; axis < high.length; axis++) count *= high[axis] - low[axis];
  return count;
}

/** Nothing, if they have no index in common. */
function intersection(a: Region, b: Region): Region | undefined {
  const low: number[] = [];
  const high: number[] = [];
  for (let axis = 0; axis < a.high.length; axis++) {
    low.push(Math.max(a.low[axis], b.low[axis]));
    high.push(Math.min(a.high[axis], b.high[axis]));
    if (low[axis] >= high[axis]) return undefined;
  }
  return { low, high };
}

/** An argument that is at one place for all indices. */
export const standingAt = (memory: number, offset: number): Fragment[] => [
  { memory, offset, strides: ORIGIN, region: undefined },
];

/** Calls `visit` with each region in which every argument has one fragment. */
export function forEachTile(
  region: Region,
  args: readonly (readonly Fragment[])[],
  visit: (region: Region, fragments: Fragment[]) => void,
  chosen: Fragment[] = [],
  first = 0,
): void {
  let arg = first;
  for (; arg < args.length && args[arg].length === 1; arg++) chosen[arg] = args[arg][0];
  if (arg === args.length) return visit(region, chosen);
  for (const fragment of args[arg]) {
    const part = intersection(region, fragment.region as Region);
    chosen[arg] = fragment;
    if (part) forEachTile(part, args, visit, chosen, arg + 1);
  }
}

/** An argument that all indices combine into. Where the loop is cut into units, each has its own, and they are then folded. */
export interface Total {
  arg: number;
  merge: Accumulation | 'firstFault';
  item: Item;
}

/** What a loop's command needs to know of its kernel. */
export interface LoopTraits {
  /** Whether the kernel looks at its indices. Otherwise axes that run on in memory are run as one. */
  usesIndices: boolean;
  /** The axes that must not be divided among units, since all of their indices add to the same elements. */
  undivided: readonly boolean[];
  totals: readonly Total[];
  /** How many plain elements one counts for. */
  weight: number;
}

/** A loop that goes to the threads is bound and run in JavaScript, so it must be so many times larger than other work that does. */
export const DISPATCH_COST = 8;

export const hasSums = ({ totals }: LoopTraits): boolean => totals.some(({ merge }) => merge !== 'firstFault');

function runsOn(fragments: Fragment[], outer: number, last: number, count: number): boolean {
  for (let arg = 0; arg < fragments.length; arg++) {
    const { strides } = fragments[arg];
    if (strides[outer] !== strides[last] * count) return false;
  }
  return true;
}

function writeTile(list: CommandList, { low, high }: Region, fragments: Fragment[], usesIndices: boolean): void {
  const rank = high.length;
  const axes = rank || 1;
  let at = list.extend(AXIS_FIELDS * axes + fragments.length * (2 + axes));
  const { words } = list;
  const counts = at;
  for (let axis = 0; axis < axes; axis++, at += AXIS_FIELDS) {
    words[at] = rank ? high[axis] - low[axis] : 1;
    words[at + 1] = words[at + 3] = low[axis];
    words[at + 2] = words[at + 4] = 1;
  }
  for (let arg = 0; arg < fragments.length; arg++, at += 2 + axes) {
    const { memory, offset, strides } = fragments[arg];
    let first = offset;
    words[at + 2] = 0;
    for (let axis = 0; axis < rank; axis++) {
      first += low[axis] * strides[axis];
      words[at + 2 + axis] = strides[axis];
    }
    words[at] = memory;
    words[at + 1] = first;
  }
  if (usesIndices) return;
  const last = rank - 1;
  for (let axis = last - 1; axis >= 0; axis--) {
    const count = high[axis] - low[axis];
    if (count > 1 && !runsOn(fragments, axis, last, words[counts + AXIS_FIELDS * last])) break;
    words[counts + AXIS_FIELDS * last] *= count;
    words[counts + AXIS_FIELDS * axis] = 1;
  }
}

function writeTiles(list: CommandList, region: Region, args: Fragment[][], usesIndices: boolean): number {
  let tiles = 0;
  forEachTile(region, args, (part, fragments) => {
    writeTile(list, part, fragments, usesIndices);
    tiles++;
  });
  return tiles;
}

/** A cut that decides the order of a sum never depends on the number of threads. */
function unitsOf({ low, high }: Region, { undivided, totals, weight }: LoopTraits): Region[] {
  const counts = high.map((end, axis) => end - low[axis]);
  const shape = unitShape(counts, { undivided, totalled: totals.length > 0, weight });
  const firsts = shape.map((length, axis) => times(Math.ceil(counts[axis] / length), (i) => low[axis] + i * length));
  return combinations(firsts).map((first) => ({
    low: first,
    high: first.map((start, axis) => Math.min(high[axis], start + shape[axis])),
  }));
}

/** `args` has the fragments of each of the kernel's arguments, which together cover the region. It must not be empty. */
export function addLoop(
  list: CommandList,
  program: LoopProgram,
  traits: LoopTraits,
  region: Region,
  args: Fragment[][],
): void {
  const { usesIndices, totals, weight } = traits;
  const work = countIn(region) * weight;
  const suitsThreads = worthThreads((work * TUNING.bytesAnArgument * args.length) / DISPATCH_COST);
  const units = (hasSums(traits) ? work > BINDING_LIMIT.totalled : suitsThreads) ? unitsOf(region, traits) : undefined;
  const isThreaded = suitsThreads && units !== undefined;
  const rows = units && totals.map((total) => new UnitTotals(list, total, args[total.arg][0], units.length));
  const at = list.add(KIND.loop, LOOP.length);
  const starts = units && [0];
  let tiles = units ? 0 : writeTiles(list, region, args, usesIndices);
  for (let unit = 0; units && unit < units.length; unit++) {
    rows?.forEach((row, i) => (args[totals[i].arg] = standingAt(...row.placeOf(unit))));
    starts?.push((tiles += writeTiles(list, units[unit], args, usesIndices)));
  }
  const { words } = list;
  const { native } = program;
  words[at + COMMAND.at.next] = list.length;
  words[at + LOOP.at.code] = native && !isThreaded ? native.address : 0;
  words[at + LOOP.at.isProgram] = native?.kind === 'program' ? 1 : 0;
  words[at + LOOP.at.axes] = region.high.length || 1;
  words[at + LOOP.at.args] = args.length;
  words[at + LOOP.at.tiles] = tiles;
  words[at + LOOP.at.script] = list.scripts.length;
  if (!native || isThreaded) list.scripts.push({ program, starts: isThreaded ? starts : undefined });
  if (rows?.length) list.addCall(() => rows.forEach((row) => row.fold()));
}

/** Copies the items of a region, which must not be empty. Along an axis on which the destination stands still, it takes one. */
export function addCopy(
  list: CommandList,
  { element, parts }: Item,
  { low, high }: Region,
  dst: Fragment,
  src: Fragment,
): void {
  const at = list.add(KIND.copy, COPY.length + COPY_DIM.length * high.length);
  const { words } = list;
  let dstAt = dst.offset;
  let srcAt = src.offset;
  let dim = at + COPY.length;
  let items = 1;
  for (let axis = 0; axis < high.length; axis++) {
    const count = high[axis] - low[axis];
    const to = dst.strides[axis];
    const from = src.strides[axis];
    dstAt += low[axis] * to;
    srcAt += low[axis] * from;
    if (count === 1 || to === 0) continue;
    const runsOn = items > 1 && words[dim - 2] === count * to && words[dim - 1] === count * from;
    if (runsOn) dim -= COPY_DIM.length;
    words[dim + COPY_DIM.at.count] = runsOn ? words[dim + COPY_DIM.at.count] * count : count;
    words[dim + COPY_DIM.at.dst] = to;
    words[dim + COPY_DIM.at.src] = from;
    dim += COPY_DIM.length;
    items *= count;
  }
  const dims = (dim - at - COPY.length) / COPY_DIM.length;
  const bytes = items * parts * ELEMENT_BYTES[element];
  // The device's copy has threads, streams its stores, and transposes a block at a time.
  const isStrided = dims > 1 && (words[dim - 2] !== parts || (words[dim - 1] !== parts && words[dim - 1] !== 0));
  words[at + COPY.at.dst] = dst.memory;
  words[at + COPY.at.dstAt] = dstAt;
  words[at + COPY.at.src] = src.memory;
  words[at + COPY.at.srcAt] = srcAt;
  words[at + COPY.at.numberBytes] = ELEMENT_BYTES[element];
  words[at + COPY.at.parts] = parts;
  words[at + COPY.at.dims] = dims;
  const isLong = bytes >= TUNING.longestContiguousCopy && (worthThreads(bytes) || bytes >= STREAMING_BYTES);
  words[at + COPY.at.isThreaded] = Number(isStrided ? bytes >= TUNING.longestStridedCopy : isLong);
}

/** Copies a box between two memories of bytes. */
export function addBoxCopy(list: CommandList, dst: number, src: number, box: Box, itemBytes: number): void {
  const sideOf = (memory: number, side: Side): Fragment => ({
    memory,
    offset: box[side],
    strides: box.dims.map((dim) => dim[side]),
    region: undefined,
  });
  const region = regionOver(box.dims.map(({ count }) => count));
  addCopy(list, { element: 'u8', parts: itemBytes as 1 }, region, sideOf(dst, 'dst'), sideOf(src, 'src'));
}

/** Packs the items of a region in row-major order, leaving out the axes along which `like` stands still. Gives its length in numbers too. */
export function packedLike(
  { low, high }: Region,
  like: readonly number[] | undefined,
  parts: number,
): Fragment & { length: number } {
  const strides = high.map(() => 0);
  let length = parts;
  let offset = 0;
  for (let axis = high.length - 1; axis >= 0; axis--) {
    if (like?.[axis] === 0) continue;
    strides[axis] = length;
    offset -= low[axis] * length;
    length *= high[axis] - low[axis];
  }
  return { memory: -1, offset, strides, region: undefined, length };
}
