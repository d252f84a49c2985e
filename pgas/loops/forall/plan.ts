// Plans a loop: where each argument of its kernel is, for each tile.
import { threadCount } from '../../../src/device/threads.js';
import { TUNING } from '../../../src/abi/plans.js';
import type { KernelArgument, LoopElement } from '../../../src/compiler/loops/element.js';
import { inspectorOf } from '../../../src/compiler/loops/inspector.js';
import { weightOf } from '../../../src/compiler/loops/loop-ir.js';
import { tileAxes } from '../../../src/compiler/loops/nest.js';
import type { Device, LoopMode } from '../../../src/device/device.js';
import { offsetInRow, type Results, resultsOf } from '../../../src/device/loop-results.js';
import { cutIntoTiles, strideOver, type Tiling } from '../../../src/device/tiles.js';
import { DOUBLE, type Item } from '../../../src/memory/items.js';
import { STREAMING_BYTES } from '../../../src/memory/memory.js';
import { memoize } from '../../../src/support/cache.js';
import { product, sameList, sum, times } from '../../../src/support/lists.js';
import { ComputedPlacements } from './computed-placement.js';
import { Contributions } from './contributions.js';
import { PAIR, Placements, type Placer } from './placement.js';
import type { LoopPlan, Marking } from './plan-types.js';
import { type Analysis, elementFor, fixedUses, type OperandLayout } from './program.js';
import { hasLines, type Routing } from './routes.js';
import { stridesOf } from './space.js';

function modeOf(
  { problem: { ranges, layouts, mayCompile, along }, space: { layout } }: Analysis,
  element: LoopElement,
  scratchBytes: number,
): LoopMode {
  const counts = ranges.map(({ count }) => count);
  const elements = (product(counts) * layout.replicaShifts.length) / layout.members.length;
  const itemBytes = layouts.flatMap((one) => (one && sameList(one.shape, layout.shape) ? one.layout.itemBytes : []));
  // Threads cut the axes that contributions keep, and the order of a sum must not follow the cut.
  const longest =
    (counts.at(-1) ?? 1) < TUNING.shortestRow ? counts.lastIndexOf(Math.max(...counts)) : counts.length - 1;
  const axis = fixedUses(element).some(({ kind }) => kind === 'contribution') ? Math.max(0, longest) : undefined;
  const lineOf = (one?: OperandLayout): number =>
    along !== undefined && one?.shape.length === counts.length + 1 ? one.shape[along] : 1;
  return {
    elements: elements * Math.max(1, ...layouts.map(lineOf)),
    mayCompile,
    axis,
    scratchBytes,
    streaming: elements * Math.max(0, ...itemBytes) >= STREAMING_BYTES,
  };
}

function tilingOf(
  { problem, space }: Analysis,
  element: LoopElement,
  placements: Placements,
  results: Results,
  args: Placer[],
): Tiling {
  const { device, shape, body } = problem;
  const axes = tileAxes(shape.length);
  const contributions = fixedUses(element).filter(({ kind }) => kind === 'contribution');
  return {
    strides: shape.length ? shape.map((_, axis) => stridesOf(space, axis)) : [[strideOver(1)]],
    cuts: times(axes, (axis) => placements.windows.flatMap((window) => window.cutsAlong(axis))),
    undivided: times(axes, (axis) =>
      contributions.some(({ subscripts }) => !subscripts?.some((one) => one.axis === axis)),
    ),
    totalled: results.totals.length > 0,
    batched: element.batched,
    unitRows: problem.unitRows,
    weight: weightOf(element.instructions),
    // Without other threads, only the order of a sum asks for a cut.
    whole: !device.worksInUnits || (threadCount() === 1 && results.totals.length === 0),
    joinable: body.indices === undefined,
    args,
    unitSteps: element.args.map(({ use }) =>
      device.worksInUnits && (use.kind === 'total' || use.kind === 'fault') ? results.width : 0,
    ),
  };
}

/** There is none where its marks could be wrong: where they follow from assigned lines, or from a loop that waits on marked values. */
function planInspector(element: LoopElement, device: Device, mode: LoopMode): LoopPlan['inspector'] {
  const { element: inspecting, ...inspector } = inspectorFor(element);
  if (hasLines(element) || element.batched || (inspector.isChained && inspector.maySpin)) return undefined;
  return { ...inspector, program: device.compile(inspecting, { ...mode, streaming: false }) };
}

const inspectorFor = memoize(inspectorOf);

export function planLoop(analysis: Analysis, { routed, scratch }: Routing): LoopPlan {
  const { problem, space } = analysis;
  const { device, layouts } = problem;
  const routes = Object.fromEntries(routed.map(({ group, route }) => [group.key, route]));
  const signature =
    routed.length + scratch.length
      ? { ...analysis.signature, routes, provenScratch: scratch.map(({ isProven }) => isProven) }
      : analysis.signature;
  const element = elementFor(problem.body, signature);
  const mode = modeOf(
    analysis,
    element,
    sum(element.args.map(({ use }) => (use.kind === 'scratch' ? 8 * scratch[use.vector].length : 0))),
  );
  const program = device.compile(element, mode);
  const placements = new Placements(problem, signature, element, space);
  const contributions = new Contributions(placements);
  const computed = new ComputedPlacements(placements, contributions, routed);
  const [settings, counters, resultMemory] = [element.settings.length, PAIR * (1 + signature.operands.length), 0].map(
    (length) => placements.buffer(DOUBLE, length),
  );
  const results = resultsOf(element, resultMemory);
  // Ranks whose numbers differ may differ in their checks, and must still meet alike.
  results.any ||= analysis.numbers.length > 0;
  let halt: number | undefined;
  const still =
    (memory: number, offset = 0): Placer =>
    (tile) => ({ memory, offset, strides: tile.map(() => 0) });

  function place({ use, pointer }: KernelArgument): Placer {
    const numbers: Item = { element: pointer.element, parts: 1 };
    switch (use.kind) {
      case 'settings':
        return still(settings);
      case 'element':
        return placements.placeElement(use);
      case 'contribution':
        return contributions.place(use);
      case 'owners':
      case 'origin':
      case 'pitch':
      case 'marks':
        return computed.place(use);
      case 'scratch':
        return still(
          placements.buffer(numbers, Math.max(1, scratch[use.vector].length) * program.seats, { inCopies: true }),
        );
      case 'halt':
        return still((halt = placements.buffer(DOUBLE, 1)));
      case 'fault':
      case 'total':
        return still(resultMemory, offsetInRow(results, use));
      case 'progress':
        return still(counters);
      case 'logged':
        return still(counters, placements.log(use.slot).counts);
      case 'log': {
        const log = placements.log(use.slot);
        if (use.part === 'asked') log.source = placements.source(use.slot);
        if (use.part === 'targets') contributions.of(use.slot);
        return still((log.parts[use.part] = placements.buffer(numbers, 0)));
      }
    }
  }

  function fixedValue({ setting }: LoopElement['settings'][0]): number {
    if (setting.kind === 'granularity') return 1 / (computed.markings.get(setting.group) as Marking).granule;
    return setting.kind === 'extent' ? layouts[setting.slot].shape[setting.axis] : 0;
  }

  const tiles = cutIntoTiles(tilingOf(analysis, element, placements, results, element.args.map(place)));
  placements.memories[resultMemory].length = tiles.units * results.width;
  const { memories, homes, beyond, transfers, written, notes } = placements;
  const markings = [...computed.markings.values()];
  const assignsReplicas =
    space.layout.replicaShifts.length > 1 && written.some((slot) => layouts[slot].layout.replicaShifts.length > 1);
  return {
    element,
    signature,
    device,
    program,
    tiles,
    memories,
    homes,
    beyond,
    settings,
    counters,
    results,
    halt,
    markings,
    notes,
    ...transfers,
    fixedSettings: element.settings.map(fixedValue),
    inspector: markings.length ? planInspector(element, device, mode) : undefined,
    workBytes: tiles.elements * TUNING.bytesAnArgument * element.args.length * weightOf(element.instructions),
    written: [...written, ...element.accumulated.keys()],
    shapes: layouts.map((one) => one?.shape ?? []),
    counts: space.layout.replicaShift(space.layout.ranks.rank) === 0,
    replicas: assignsReplicas ? space.layout : undefined,
    logs: [...placements.logs.values()],
    collections: [...contributions.all.values()],
  };
}
