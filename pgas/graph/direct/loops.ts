// Binds the kernel of a direct plan's loop: its numbers, its arguments, and the variant that suits the call's size.
import { BINDING_LIMIT, TUNING } from '../../../src/abi/plans.js';
import { LEAST_COMPILED_ELEMENTS, type LoopProgram } from '../../../src/device/device.js';
import { HOST } from '../../../src/device/devices.js';
import { SCRATCH } from '../../../src/executor/list.js';
import { addLoop, type Fragment, type Region, standingAt } from '../../../src/executor/loops.js';
import { itemBytesOf } from '../../../src/memory/items.js';
import { STREAMING_BYTES } from '../../../src/memory/memory.js';
import type { Strided } from '../../binding/access.js';
import { type NodeOf, partOfScalar } from '../node.js';
import type { Binding } from './bind.js';
import { elementsOf } from './shares.js';
import type { DirectPlan, Kernel, Setting, Step } from './types.js';

function settingOf({ nodes, slots }: Binding, { computed }: Kernel, { kind, from, axis }: Setting): number {
  if (kind === 'slot') return slots[from];
  if (kind === 'extent') return nodes[computed[from].site.number].shape[axis];
  if (kind === 'scale' || kind === 'shift') {
    const { storage, place } = (nodes[computed[from].site.number] as NodeOf<'array'>).view;
    const { axis: spread, start, step } = place.picks[computed[from].across as number];
    const first = start + (storage.layout.axes[spread].over?.offset as number) + 0.5;
    return (kind === 'scale' ? step : first) / (storage.layout.pieces.blockWidth as number);
  }
  return partOfScalar(nodes[from] as NodeOf<'scalar'>, kind === 'real' || kind === 'high' ? 0 : 1);
}

/** Where the kernel finds an operand that it reaches at computed subscripts, and its table of owners, if it has one. */
function originOf(
  { binder, operands, list }: Binding,
  { site, across }: Kernel['computed'][0],
): Strided & { table: number } {
  const bound = operands.of(site);
  if (across === undefined) return { ...binder.wholeOf(bound), table: 0 };
  const { table, strides } = binder.ownersOf(bound);
  return { memory: list.addMemory(undefined, 0, site.item.element, Infinity), offset: 0, strides, table };
}

/** Threads cut the axes that sums keep, and the order of a sum must not follow the cut. So such a loop is told its inner axis. */
function innerAxisOf({ kernel, extents }: Step, slots: readonly number[]): number | undefined {
  if (!kernel?.keepsAxes) return undefined;
  const last = extents.length - 1;
  let longest = last;
  for (let axis = last; axis >= 0 && slots[extents[last]] < TUNING.shortestRow; axis--)
    if (slots[extents[axis]] > slots[extents[longest]]) longest = axis;
  return longest;
}

/** Ranks choose alike, by the elements of all, so that a program gives the same bits on each. */
function programFor({ heat }: DirectPlan, step: Step, slots: readonly number[], ranks: number): LoopProgram {
  const { extents, outputs, reads } = step;
  const kernel = step.kernel as Kernel;
  const axis = innerAxisOf(step, slots);
  const share = elementsOf(step, slots) / (step.runBy === 'all' ? 1 : ranks);
  const elements = heat[0] >= TUNING.hotElements ? Math.max(share, LEAST_COMPILED_ELEMENTS) : share;
  const streaming =
    elements > BINDING_LIMIT.elements &&
    elements * Math.max(...outputs.concat(reads).map(({ site }) => itemBytesOf(site.item))) >= STREAMING_BYTES;
  // The executor counts the variants so too, and has none that stream.
  const isLarge = elements * kernel.weight >= LEAST_COMPILED_ELEMENTS;
  const variant = Number(isLarge) + 2 * ((axis ?? -1) + 1) + (streaming ? 2 * (extents.length + 1) : 0);
  return (kernel.programs[variant] ??= HOST.compile(kernel.element, { elements, mayCompile: true, axis, streaming }));
}

/** Makes the programs that a call with these slots needs. */
export function compileKernels(plan: DirectPlan, slots: readonly number[], ranks: number): void {
  for (const step of plan.steps) if (step.kernel) programFor(plan, step, slots, ranks);
}

export function addKernel(
  binding: Binding,
  step: Step,
  region: Region,
  sources: Fragment[][],
  stored: Fragment[],
): void {
  const { list, slots } = binding;
  const kernel = step.kernel as Kernel;
  const { settings, args } = kernel;
  const first = list.addDoubles(settings.length || 1);
  for (let i = 0; i < settings.length; i++) list.doubles[first + i] = settingOf(binding, kernel, settings[i]);
  const origins = kernel.computed.length ? kernel.computed.map((one) => originOf(binding, one)) : [];
  const fragments: Fragment[][] = [];
  for (let i = 0; i < args.length; i++) {
    const arg = args[i];
    if (arg.kind === 'read') fragments.push(sources[step.reads.indexOf(arg.reach)]);
    else if (arg.kind === 'written') fragments.push([stored[step.outputs.indexOf(arg.reach)]]);
    else if (arg.kind === 'origin')
      fragments.push(standingAt(origins[arg.computed].memory, origins[arg.computed].offset));
    else if (arg.kind === 'owners') fragments.push(standingAt(SCRATCH, origins[arg.computed].table));
    else if (arg.kind !== 'pitch')
      fragments.push(standingAt(SCRATCH, arg.kind === 'fault' ? (step.fault as number) : first));
    else {
      const at = list.addDoubles(1);
      list.doubles[at] = origins[arg.computed].strides[arg.axis];
      fragments.push(standingAt(SCRATCH, at));
    }
  }
  const last = step.extents.length - 1;
  const keepsOrder = (innerAxisOf(step, slots) ?? last) !== last;
  addLoop(
    list,
    programFor(binding.plan, step, slots, binding.binder.team.size),
    keepsOrder ? { ...kernel, usesIndices: true } : kernel,
    region,
    fragments,
  );
}
