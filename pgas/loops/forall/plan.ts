// Plans a loop: where each port of its kernel is, for each tile.
import type { Accumulated, LoopElement, Port, Setting } from '../../../src/compiler/loops/element.js';
import type { Item } from '../../../src/support/items.js';
import { times } from '../../../src/support/lists.js';
import { ITEMS } from '../../layout/dtypes.js';
import type { Layout } from '../../layout/layout.js';
import { isCyclic } from '../../layout/sections.js';
import { blockLayout } from '../../layout/templates.js';
import { PAIR, Placements, type Placer } from './placement.js';
import type { LoopPlan } from './plan-types.js';
import { checkedElement, fixedUses, kernelOf, type Problem, subscriptsOf } from './program.js';
import { type Space, type Stride, stridesOf } from './space.js';
import { cutIntoTiles, type Tiling } from './tiles.js';

const DOUBLE: Item = { element: 'f64', parts: 1 };
const ONCE: Stride = { count: 1, index: 0, indexStep: 1, position: 0, positionStep: 1 };

/** The loop keeps the owners of its target, unless an operand shifts along a cyclic axis. */
function spaceOf(owners: Layout, element: LoopElement, problem: Problem): Space {
  const { shape, ranges, residents } = problem;
  const shifts = fixedUses(element).some((use) =>
    subscriptsOf(use, problem).some(
      ({ axis, offset }, d) =>
        axis !== undefined && isCyclic(owners, axis) && (offset !== 0 || residents[use.slot].shape[d] !== shape[axis]),
    ),
  );
  return { layout: shifts ? blockLayout(owners.ranks, owners.dtype, shape) : owners, ranges };
}

function fixedValue(setting: Setting, placements: Placements, { residents }: Problem): number {
  if (setting.kind === 'extent') return residents[setting.slot].shape[setting.axis];
  if (setting.kind !== 'stride') return 0;
  return placements.source(setting.slot).strides[setting.axis] * ITEMS[residents[setting.slot].layout.dtype].parts;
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
  const results: LoopPlan['results'] = { memory: resultMemory, width: PAIR, totals: [] };
  const still =
    (memory: number, offset = 0): Placer =>
    () => ({ memory, offset, strides: times(axes, () => 0) });

  function place({ use, pointer }: Port): Placer {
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
        return still(resultMemory);
      case 'total': {
        const [how, offset] = [element.accumulated.get(use.slot) as Accumulated, results.width];
        results.totals.push({ slot: use.slot, offset, how });
        results.width += how.item.parts;
        return still(resultMemory, offset);
      }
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

  const ports = element.ports.map(place);
  const contributions = fixedUses(element).filter(({ kind }) => kind === 'contribution');
  const onCard = problem.device === 'gpu';
  const tiling: Tiling = {
    strides: problem.shape.length ? problem.shape.map((_, axis) => stridesOf(space, axis)) : [[ONCE]],
    cuts: times(axes, (axis) => placements.windows.flatMap((window) => window.cutsAlong(axis))),
    undivided: times(axes, (axis) =>
      contributions.some(({ subscripts }) => !subscripts?.some((one) => one.axis === axis)),
    ),
    totalled: results.totals.length > 0,
    batched: element.batched,
    whole: onCard,
    joinable: problem.body.indices === undefined,
    ports,
    unitSteps: element.ports.map(({ use }) =>
      !onCard && (use.kind === 'total' || use.kind === 'fault') ? results.width : 0,
    ),
  };
  const tiles = cutIntoTiles(tiling);
  placements.memories[resultMemory].length = tiles.units * results.width;
  const fixedSettings = element.settings.map(({ setting }) => fixedValue(setting, placements, problem));
  const { memories, homes, beyond, transfers } = placements;
  const assignsReplicas =
    space.layout.replicaShifts.length > 1 &&
    fixedUses(element).some((use) => 'written' in use && problem.residents[use.slot].layout.replicaShifts.length > 1);
  return {
    ...{ element, signature, tiles, memories, homes, beyond, settings, fixedSettings, counters, results, ...transfers },
    device: problem.device,
    kernel: onCard ? undefined : kernelOf(element),
    shapes: problem.residents.map((resident) => resident?.shape ?? []),
    counts: space.layout.replicaShift(space.layout.ranks.rank) === 0,
    replicas: assignsReplicas ? space.layout : undefined,
    logs: [...placements.logs.values()],
    collections: [...placements.collections.values()],
  };
}
