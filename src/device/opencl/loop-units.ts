// Runs the units of a loop on a GPU, so that they leave its memories as they would on the processor.
import type { LoopElement } from '../../compiler/loops/element.js';
import { isOnHost, type DriverMemory } from '../../memory/memory.js';
import { clamp } from '../../support/integers.js';
import type { Launch, LoopProgram, LoopMode } from '../device.js';
import { mergeRow, mergeRows } from '../loop-results.js';
import { transfer } from './context.js';
import { fillingGroups, usualThreads } from './kernels.js';
import { elementsOfUnit, startUnit, type GpuRun } from './loops.js';
import { withScratch } from './memory.js';

/** Each work-group leaves a row of results. They are merged into the unit's row, in their order. */
function runTiles({ results, memories }: Launch, run: GpuRun, unit: number, commits = true): void {
  const { memory, width } = results;
  withScratch(8 * width * fillingGroups(), (rows) =>
    startUnit({ ...run, memories: run.memories.with(memory, rows) }, unit, (groups) => {
      if (!commits || !results.any) return;
      const own = memories.doubles(memory).subarray(unit * width, (unit + 1) * width);
      const found = new Float64Array(groups * width);
      const merged = [...own];
      transfer('down', rows, 0, found);
      for (let at = 0; at < found.length && run.element.checks.length === 0; at += width) found[at] = 0;
      own.set(mergeRow(results, merged, mergeRows(results, found)));
    }),
  );
}

/**
 * The elements of a batch append to logs, each after the last one. Here they run at once, so a first run only counts what
 * each appends, and the second starts each at the sum of the counts before it.
 */
function runBatch(launch: Launch, run: GpuRun, unit: number): void {
  const { memories } = launch;
  const batch = launch.batch as NonNullable<Launch['batch']>;
  const counters = memories.doubles(batch.counters);
  const settings = memories.doubles(launch.settings);
  const width = counters.length;
  const rows = new Float64Array(width * elementsOfUnit(run, unit));
  const placeOf = (kind: string): number[] =>
    run.element.settings.flatMap(({ setting }, i) => (setting.kind === kind ? i : []));
  const commits = placeOf('commits').every((i) => settings[i]);
  for (const id of batch.logs.flatMap((parts) => Object.values(parts))) memories.upload(id);
  withScratch(rows.byteLength, (onGpu) => {
    const counting = { ...run, countersWidth: width, memories: run.memories.with(batch.counters, onGpu) };
    const given = settings.slice();
    for (const i of [...placeOf('commits'), ...placeOf('capacity')]) settings[i] = 0;
    memories.upload(launch.settings);
    for (let at = 0; at < rows.length; at += width) rows[at] = at / width;
    transfer('up', onGpu, 0, rows);
    runTiles(launch, counting, unit, false);
    transfer('down', onGpu, 0, rows);

    for (let at = 0; at < rows.length; at += width) {
      rows[at] = 1;
      for (let i = 0; i < width; i++) [rows[at + i], counters[i]] = [counters[i], counters[i] + rows[at + i]];
    }
    settings.set(given);
    memories.upload(launch.settings);
    transfer('up', onGpu, 0, rows);
    runTiles(launch, counting, unit, commits);
  });
  for (const parts of batch.logs)
    for (const id of [parts.asked, parts.starts, parts.targets, parts.amounts])
      if (id !== undefined) memories.download(id);
}

/** Fewer work-groups run where their scratch vectors would take more than this. */
const SCRATCH_BYTES = 2 ** 27;

const groupsFor = ({ scratchBytes = 0 }: LoopMode): number =>
  clamp(Math.floor(SCRATCH_BYTES / scratchBytes / usualThreads()), 1, fillingGroups());

/** The driver compiles the kernel when the loop first runs. */
export const compileForGpu = (element: LoopElement, mode: LoopMode): LoopProgram => ({
  seats: groupsFor(mode) * usualThreads(),
  run(launch, firstUnit, endUnit) {
    const run: GpuRun = {
      element,
      table: launch.tiles,
      usualGroups: groupsFor(mode),
      allowsMoreGroups: !mode.scratchBytes && !launch.results.any,
      memories: launch.memories.list.map(({ memory }) => (isOnHost(memory) ? null : (memory as DriverMemory))),
      resultsWidth: launch.results.width,
      countersWidth: 0,
    };
    for (let unit = firstUnit; unit < endUnit; unit++) (element.batched ? runBatch : runTiles)(launch, run, unit);
  },
});
