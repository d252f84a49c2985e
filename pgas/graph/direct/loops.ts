// Binds the kernel of a direct plan's loop: its numbers, its arguments, and the variant that suits the call's size.
import { LEAST_COMPILED_ELEMENTS, type LoopProgram } from '../../../src/device/device.js';
import { HOST } from '../../../src/device/devices.js';
import { SCRATCH } from '../../../src/executor/list.js';
import { addLoop, type Fragment, type Region, standingAt } from '../../../src/executor/loops.js';
import { itemBytesOf } from '../../../src/memory/items.js';
import { STREAMING_BYTES } from '../../../src/memory/memory.js';
import { wordsOfBigint } from '../../../src/support/integers.js';
import type { Strided } from '../../binding/access.js';
import type { NodeOf, ScalarValue } from '../node.js';
import type { Binding } from './bind.js';
import type { Kernel, Setting, Step } from './types.js';

/** A shorter last axis does not fill the vectors. */
const SHORTEST_ROW = 16;

function halfOf(value: ScalarValue, kind: 'high' | 'low'): number {
  if (typeof value === 'bigint' || !Number.isSafeInteger(value))
    return wordsOfBigint(BigInt(value as number))[kind === 'high' ? 0 : 1];
  const high = Math.floor((value as number) / 2 ** 32);
  return kind === 'high' ? high : (value as number) - high * 2 ** 32;
}

function settingOf({ nodes, slots }: Binding, { computed }: Kernel, { kind, from, axis }: Setting): number {
  if (kind === 'slot') return slots[from];
  if (kind === 'extent') return nodes[computed[from].site.number].shape[axis];
  if (kind === 'scale' || kind === 'shift') {
    const { storage, place } = (nodes[computed[from].site.number] as NodeOf<'array'>).view;
    const { axis: spread, start, step } = place.picks[computed[from].across as number];
    const first = start + (storage.layout.axes[spread].over?.offset as number) + 0.5;
    return (kind === 'scale' ? step : first) / (storage.layout.pieces.blockWidth as number);
  }
  const { value } = nodes[from] as NodeOf<'scalar'>;
  if (kind === 'high' || kind === 'low') return halfOf(value, kind);
  if (typeof value === 'object') return value[kind === 'real' ? 0 : 1];
  return kind === 'real' ? Number(value) : 0;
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

/** Ranks choose alike, by the elements of all, so that a program gives the same bits on each. */
function programFor(kernel: Kernel, step: Step, elements: number, axis: number | undefined): LoopProgram {
  const streaming =
    elements * 16 >= STREAMING_BYTES &&
    elements * Math.max(...step.outputs.concat(step.reads).map(({ site }) => itemBytesOf(site.item))) >=
      STREAMING_BYTES;
  const variant =
    (elements * kernel.weight >= LEAST_COMPILED_ELEMENTS ? 1 : 0) +
    (streaming ? 2 : 0) +
    (axis === undefined ? 0 : 4 * (axis + 1));
  return (kernel.programs[variant] ??= HOST.compile(kernel.element, { elements, mayCompile: true, axis, streaming }));
}

export function addKernel(
  binding: Binding,
  step: Step,
  region: Region,
  sources: Fragment[][],
  stored: Fragment[],
  fault: number,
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
    else if (arg.kind !== 'pitch') fragments.push(standingAt(SCRATCH, arg.kind === 'fault' ? fault : first));
    else {
      const at = list.addDoubles(1);
      list.doubles[at] = origins[arg.computed].strides[arg.axis];
      fragments.push(standingAt(SCRATCH, at));
    }
  }
  const { extents, starts } = step;
  const last = extents.length - 1;
  let elements = 1;
  let longest = last;
  for (let axis = last; axis >= 0; axis--) {
    elements *= slots[extents[axis]] - (starts ? slots[starts[axis]] : 0);
    if (slots[extents[last]] < SHORTEST_ROW && slots[extents[axis]] > slots[extents[longest]]) longest = axis;
  }
  // Threads cut the axes that sums keep, and the order of a sum must not follow the cut.
  const axis = kernel.keepsAxes ? longest : undefined;
  const program = programFor(kernel, step, step.runBy === 'all' ? elements : elements / binding.binder.team.size, axis);
  addLoop(
    list,
    program,
    axis !== undefined && axis !== last ? { ...kernel, usesIndices: true } : kernel,
    region,
    fragments,
  );
}
