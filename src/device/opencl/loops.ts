// Runs the tiles of a loop on the GPU.
import { indexTypeFor } from '../../compiler/gpu/dialect.js';
import { loopKernel, type LoopShape, partialsAPlace, shapeOfLoop } from '../../compiler/gpu/loop-kernel.js';
import type { LoopElement } from '../../compiler/loops/element.js';
import { AXIS_FIELDS, tileAxes } from '../../compiler/loops/nest.js';
import type { DriverMemory } from '../../memory/memory.js';
import { Cache, memoize } from '../../support/cache.js';
import { digest } from '../../support/digest.js';
import { clamp, roundUp } from '../../support/integers.js';
import { product, times } from '../../support/lists.js';
import type { TileTable } from '../tiles.js';
import { type Kernel, launch, usualThreads } from './kernels.js';
import { upload, withScratch } from './memory.js';

/** Neighbouring threads read neighbouring elements, if there are this many. */
const COALESCED_THREADS = 32;

const variantsOf = memoize((_: LoopElement) => new Cache<Kernel>(8));
const tableOnGpu = memoize((tiles: Float64Array) => upload(BigInt64Array.from(tiles, BigInt)));
const shapes = memoize(shapeOfLoop);

function kernelFor(element: LoopElement, memories: (DriverMemory | null)[], elements: number): Kernel {
  const largest = Math.max(elements, ...memories.map((memory) => memory?.byteLength ?? 0));
  const variant = { memories: memories.length, type: indexTypeFor(largest), threads: usualThreads() };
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
  mostGroups: number;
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
    const along = threadsAlong(shape, counts.length, size / reducedSize, reducedSize);
    const groups = Math.min(run.mostGroups, Math.ceil(((size / reducedSize) * along) / usualThreads()));
    const wanted =
      shape.divides && !element.batched ? Math.min(run.mostGroups / groups, reducedSize / along / LEAST_TURNS) : 1;
    const slices = Math.max(1, Math.floor(wanted));
    const numbers = [tile * table.width, along, resultsWidth, firstElement, countersWidth];
    const args = [...memories, tableOnGpu(table.tiles), ...numbers];
    const kernel = kernelFor(element, memories, size);
    const start = (partials: DriverMemory | null): void => {
      launch(kernel, groups * slices, [...args, partials, slices, 0]);
      started(groups * slices);
      if (partials) launch(kernel, groups, [...args, partials, 1, slices]);
    };
    if (slices === 1) start(null);
    else withScratch(8 * slices * (size / reducedSize) * partialsAPlace(element), start);
    firstElement += size;
  }
}
