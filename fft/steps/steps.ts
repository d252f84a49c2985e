// The steps of a chain other than transforms.
import { type Complex, ITEMS } from '../../pgas/layout/dtypes.js';
import type { Layout } from '../../pgas/layout/layout.js';
import { type Place, wholeOf } from '../../pgas/layout/place.js';
import { fillPart } from '../../pgas/loops/elements.js';
import { operand } from '../../pgas/moves/view.js';
import { copyBoxes } from '../../src/device/access.js';
import { deviceOf } from '../../src/device/devices.js';
import { applyToRun, type Elementwise } from '../../src/device/elementwise.js';
import { simplifyDims } from '../../src/memory/box.js';
import type { Memory } from '../../src/memory/memory.js';
import type { Segment } from '../../src/memory/segment.js';
import { formatBytes } from '../../src/support/format.js';
import { product, sameList } from '../../src/support/lists.js';
import type { Context, Step } from './step.js';

export const exchangeText = (from: Layout, to: Layout, elements = product(from.shape)): string =>
  `exchange ${from.toString()} → ${to.toString()}: moves ${formatBytes(elements * from.itemBytes)} in all`;

/** A gmove between the layouts, or between places in them. With `clear`, what it does not reach is zero. */
export function exchange(
  from: Layout,
  to: Layout,
  { dst, src, clear }: { dst?: Place; src?: Place; clear?: boolean } = {},
): Step {
  return {
    from,
    to,
    inPlace: 'never',
    consumesTiles: !src && !clear,
    yieldsBands: !dst && !clear,
    assignment: clear ? undefined : { dst: dst ?? wholeOf(to), src: src ?? wholeOf(from) },
    reordered: dst || src || clear ? undefined : exchange,
    run(context, output, input, neighbours) {
      if (clear) fillPart(to, output, 0);
      return context.move(operand(to, output, dst), operand(from, input, src), neighbours);
    },
    describe: () => exchangeText(from, to, Math.min(product(from.shape), product(to.shape))),
  };
}

/** The exchange to another layout, unless it is the same one. */
export const exchangeIfNeeded = (from: Layout, to: Layout): Step[] => (from.sameAs(to) ? [] : [exchange(from, to)]);

/** Crops or pads with zeros, and between real and complex takes or gives the real part. Both layouts have one set of owners. */
export function convert(from: Layout, to: Layout): Step[] {
  if (from.dtype === to.dtype && sameList(from.shape, to.shape)) return [];
  const [src, dst] = [from, to].map(({ ownStrides }) => ownStrides);
  const dims = simplifyDims(
    from.own.shape.map((count, axis) => ({
      count: Math.min(count, to.own.shape[axis]),
      src: src[axis],
      dst: dst[axis],
    })),
  );
  const grows = to.itemBytes > from.itemBytes || to.shape.some((n, axis) => n > from.shape[axis]);
  const run: Step['run'] = (_, output, input) => {
    if (grows) fillPart(to, output, 0);
    copyBoxes(output, input, [{ src: 0, dst: 0, dims }], Math.min(from.itemBytes, to.itemBytes));
  };
  return [{ from, to, inPlace: 'never', run, describe: () => `copy to ${to.toString()}` }];
}

const applyToPart = (name: Elementwise, { dtype, own }: Layout, ...memories: Memory[]): void =>
  applyToRun(
    deviceOf(memories[0]),
    name,
    ITEMS[dtype],
    own.elements,
    memories.map((memory) => [memory, 0]),
  );

export function conjugatePart(layout: Layout, output: Memory, input = output): void {
  applyToPart('conjugate', layout, output, input);
}

export function multiplyPart(layout: Layout, output: Memory, input: Memory, factors: Memory): void {
  applyToPart('multiply', layout, output, input, factors);
}

/** Multiplies by a table, which `fill` computes on the first run. */
export function multiply(layout: Layout, name: string, fill: (table: Memory, context: Context) => unknown): Step {
  let table: Segment | undefined;
  const run: Step['run'] = async (context, output, input) => {
    if (!table) {
      table = deviceOf(output).allocate(layout.ownBytes);
      await fill(table, context);
    }
    multiplyPart(layout, output, input, table);
  };
  return { from: layout, to: layout, inPlace: 'may', run, describe: () => `multiply by ${name}` };
}

export const weigh = (layout: Layout, name: string, weight: (...index: number[]) => Complex): Step =>
  multiply(layout, name, (table) => fillPart(layout, table, weight));
