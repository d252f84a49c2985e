// Runs the tiles of a loop on the GPU.
import { indexTypeFor } from '../../compiler/gpu/dialect.js';
import {
  loopKernel,
  type LoopShape,
  type LoopVariant,
  partialsAPlace,
  shapeOfLoop,
} from '../../compiler/gpu/loop-kernel.js';
import type { LoopElement } from '../../compiler/loops/element.js';
import { AXIS_FIELDS, tileAxes, tileWidth } from '../../compiler/loops/nest.js';
import type { DriverMemory } from '../../memory/memory.js';
import { Cache, memoize } from '../../support/cache.js';
import { digest } from '../../support/digest.js';
import { clamp, roundUp } from '../../support/integers.js';
import { product, sum, times } from '../../support/lists.js';
import type { TileTable } from '../tiles.js';
import { type Kernel, launch, usualThreads } from './kernels.js';
import { upload, withScratch } from './memory.js';

/** Neighbouring threads read neighbouring elements, if there are this many. */
const COALESCED_THREADS = 32;

const variantsOf = memoize((_: LoopElement) => new Cache<Kernel>(8));
const tableOnGpu = memoize((tiles: Float64Array) => upload(BigInt64Array.from(tiles, BigInt)));
const shapes = memoize(shapeOfLoop);

/** From this many elements on, a tile is worth a kernel that knows which of its arguments have the same strides. */
const LARGE_TILE = 2 ** 16;

function kernelFor({ element, table }: GpuRun, tile: number, counts: number[], memories: number): Kernel {
  const size = product(counts);
  const strides = element.args.map(({ held }, number) => {
    const start = tile * table.width + tileWidth(counts.length, number) + 2;
    return held ? [...table.tiles.subarray(start, start + counts.length)] : [];
  });
  const reaches = strides.map((own) => sum(own.map((stride, axis) => counts[axis] * Math.abs(stride))));
  const patterns = strides.map(String);
  const variant: LoopVariant = {
    memories,
    type: indexTypeFor(Math.max(size, ...reaches)),
    threads: usualThreads(),
    stridesOf: patterns.map((pattern, number) => (size < LARGE_TILE ? number : patterns.indexOf(pattern))),
  };
  return variantsOf(element).get(JSON.stringify(variant), () => {
    const text = loopKernel(element, variant);
    return { name: digest(text), threads: variant.threads, text: () => text };
  });
}

/** How many of a group's threads share the reduced axes of one kept place. */
function threadsAlong({ reduced, divides }: LoopShape, axes: number, keptSize: number, reducedSize: number): number {
  const threads = usualThreads();
  const most = reduced.includes(axes - 1) ? threads : threads / Math.min(COALESCED_THREADS, keptSize);
  return divides ? 2 ** Math.floor(Math.log2(clamp(Math.min(most, reducedSize), 1, threads))) : 1;
}

export interface GpuRun {
  element: LoopElement;
  table: TileTable;
  /** As many as fill the GPU, or fewer. */
  usualGroups: number;
  /** Whether there may be more, which takes that they have neither scratch vectors nor results. */
  allowsMoreGroups: boolean;
  memories: (DriverMemory | null)[];
  /** The numbers that each group leaves, and those that each element of a batch counts with. */
  resultsWidth: number;
  countersWidth: number;
}

function countsOf({ element, table }: GpuRun, tile: number): number[] {
  return times(tileAxes(element.indices.length), (axis) => table.tiles[tile * table.width + AXIS_FIELDS * axis]);
}

const tilesOf = ({ table: { starts } }: GpuRun, unit: number): number[] =>
  times(starts[unit + 1] - starts[unit], (i) => starts[unit] + i);

export const elementsOfUnit = (run: GpuRun, unit: number): number =>
  tilesOf(run, unit).reduce((total, tile) => total + product(countsOf(run, tile)), 0);

/** A thread that shares a reduced axis takes at least so many of its elements. */
const LEAST_TURNS = 16;

/** Groups start in order. If each is this short, those that run at once work on neighbouring planes, which the cache then holds. */
const MOST_TURNS = 16;

/** Starts each tile of the unit, and then calls `started` with how many groups leave results. */
export function startUnit(run: GpuRun, unit: number, started: (groups: number) => void): void {
  const { element, table, resultsWidth, countersWidth } = run;
  // Loops that differ only in their borders then share a kernel.
  const memories = times(roundUp(run.memories.length, 8), (i) => run.memories[i] ?? null);
  const shape = shapes(element);
  let firstElement = 0;
  for (const tile of tilesOf(run, unit)) {
    const counts = countsOf(run, tile);
    const size = product(counts);
    const reducedSize = product(shape.reduced.map((axis) => counts[axis]));
    const keptSize = size / reducedSize;
    const along = threadsAlong(shape, counts.length, keptSize, reducedSize);
    const across = usualThreads() / along;
    const turns = Math.ceil(keptSize / across / run.usualGroups);
    const keptAGroup = across * (run.allowsMoreGroups ? Math.min(turns, MOST_TURNS) : turns);
    const groups = Math.ceil(keptSize / keptAGroup);
    const wanted =
      shape.divides && !element.batched ? Math.min(run.usualGroups / groups, reducedSize / along / LEAST_TURNS) : 1;
    const slices = Math.max(1, Math.floor(wanted));
    const numbers = [tile * table.width, along, resultsWidth, firstElement, countersWidth];
    const args = [...memories, tableOnGpu(table.tiles), ...numbers];
    const kernel = kernelFor(run, tile, counts, memories.length);
    const start = (partials: DriverMemory | null): void => {
      launch(kernel, groups * slices, [...args, partials, slices, 0, keptAGroup]);
      started(groups * slices);
      if (partials) launch(kernel, groups, [...args, partials, 1, slices, keptAGroup]);
    };
    if (slices === 1) start(null);
    else withScratch(8 * slices * keptSize * partialsAPlace(element), start);
    firstElement += size;
  }
}
