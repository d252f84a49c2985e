// Plans a loop: where each argument of its kernel is, for each tile.
import type { KernelArgument, LoopElement, Setting } from '../../../src/compiler/loops/element.js';
import type { Manner } from '../../../src/device/device.js';
import { offsetInRow, resultsOf } from '../../../src/device/loop-results.js';
import { cutIntoTiles, strideOver, type Tiling } from '../../../src/device/tiles.js';
import { STREAMING_BYTES } from '../../../src/memory/memory.js';
import type { Item } from '../../../src/support/items.js';
import { product, sameList, times } from '../../../src/support/lists.js';
import { ITEMS } from '../../layout/dtypes.js';
import type { Layout } from '../../layout/layout.js';
import { isCyclic } from '../../layout/sections.js';
import { blockLayout } from '../../layout/templates.js';
import { PAIR, Placements, type Placer } from './placement.js';
import type { LoopPlan } from './plan-types.js';
import { checkedElement, fixedUses, subscriptsOf, type Problem } from './program.js';
import { stridesOf, type Space } from './space.js';

/** A shorter last axis does not fill the vectors. */
const SHORTEST_ROW = 16;
const DOUBLE: Item = { element: 'f64', parts: 1 };

/** The loop keeps the owners of its target, unless an operand shifts along a cyclic axis. */
function spaceOf(owners: Layout, element: LoopElement, problem: Problem): Space {
  const { shape, ranges, layouts } = problem;
  const shifts = fixedUses(element).some((use) =>
    subscriptsOf(use, problem).some(
      ({ axis, offset }, d) =>
        axis !== undefined && isCyclic(owners, axis) && (offset !== 0 || layouts[use.slot].shape[d] !== shape[axis]),
    ),
  );
  return { layout: shifts ? blockLayout(owners.ranks, owners.dtype, shape) : owners, ranges };
}

function fixedValue(setting: Setting, placements: Placements, { layouts }: Problem): number {
  if (setting.kind === 'extent') return layouts[setting.slot].shape[setting.axis];
  if (setting.kind !== 'stride') return 0;
  return placements.source(setting.slot).strides[setting.axis] * ITEMS[layouts[setting.slot].layout.dtype].parts;
}

function mannerOf({ ranges, layouts, mayCompile }: Problem, element: LoopElement, owners: Layout): Manner {
  const counts = ranges.map(({ count }) => count);
  const elements = (product(counts) * owners.replicaShifts.length) / owners.members.length;
  const uses = fixedUses(element);
  const itemBytes = layouts.flatMap((one) => (one && sameList(one.shape, owners.shape) ? one.layout.itemBytes : []));
  // Threads cut the axes that contributions keep, and the order of a sum must not follow the cut.
  const longest = (counts.at(-1) ?? 1) < SHORTEST_ROW ? counts.lastIndexOf(Math.max(...counts)) : counts.length - 1;
  const axis = uses.some(({ kind }) => kind === 'contribution') ? Math.max(0, longest) : undefined;
  return { elements, mayCompile, axis, streaming: elements * Math.max(0, ...itemBytes) >= STREAMING_BYTES };
}

/** `owners` are those of the array that the loop runs over. */
export function planLoop(problem: Problem, owners: Layout): LoopPlan {
  const { element, signature } = checkedElement(problem);
  const space = spaceOf(owners, element, problem);
  const placements = new Placements(problem, element, space);
  const axes = Math.max(1, problem.shape.length);
  const [settings, counters, resultMemory] = [element.settings.length, PAIR * (1 + signature.operands.length), 0].map(
    (length) => placements.buffer(DOUBLE, length),
  );
  const results = resultsOf(element, resultMemory);
  const still =
    (memory: number, offset = 0): Placer =>
    () => ({ memory, offset, strides: times(axes, () => 0) });

  function place({ use, pointer }: KernelArgument): Placer {
    switch (use.kind) {
      case 'settings':
        return still(settings);
      case 'element':
        return placements.placeElement(use);
      case 'contribution':
        return placements.placeContribution(use);
      case 'whole': {
        const { memory, offset } = placements.source(use.slot);
        return still(memory, offset * signature.operands[use.slot].item.parts);
      }
      case 'partial':
        return still(placements.collection(use.slot).partial as number);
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
        if (use.part === 'targets') placements.collection(use.slot);
        return still((log.parts[use.part] = placements.buffer({ element: pointer.element, parts: 1 }, 0)));
      }
    }
  }

  const args = element.args.map(place);
  const contributions = fixedUses(element).filter(({ kind }) => kind === 'contribution');
  const { device } = problem;
  const tiling: Tiling = {
    strides: problem.shape.length ? problem.shape.map((_, axis) => stridesOf(space, axis)) : [[strideOver(1)]],
    cuts: times(axes, (axis) => placements.windows.flatMap((window) => window.cutsAlong(axis))),
    undivided: times(axes, (axis) =>
      contributions.some(({ subscripts }) => !subscripts?.some((one) => one.axis === axis)),
    ),
    totalled: results.totals.length > 0,
    batched: element.batched,
    whole: !device.isHost,
    joinable: problem.body.indices === undefined,
    args,
    unitSteps: element.args.map(({ use }) =>
      device.isHost && (use.kind === 'total' || use.kind === 'fault') ? results.width : 0,
    ),
  };
  const tiles = cutIntoTiles(tiling);
  placements.memories[resultMemory].length = tiles.units * results.width;
  const fixedSettings = element.settings.map(({ setting }) => fixedValue(setting, placements, problem));
  const { memories, homes, beyond, transfers } = placements;
  const assignsReplicas =
    space.layout.replicaShifts.length > 1 &&
    fixedUses(element).some((use) => 'written' in use && problem.layouts[use.slot].layout.replicaShifts.length > 1);
  return {
    ...{ element, signature, tiles, memories, homes, beyond, settings, fixedSettings, counters, results, ...transfers },
    device,
    program: device.compile(element, mannerOf(problem, element, owners)),
    written: [...placements.written, ...element.accumulated.keys()],
    shapes: problem.layouts.map((operandLayout) => operandLayout?.shape ?? []),
    counts: space.layout.replicaShift(space.layout.ranks.rank) === 0,
    replicas: assignsReplicas ? space.layout : undefined,
    logs: [...placements.logs.values()],
    collections: [...placements.collections.values()],
  };
}
