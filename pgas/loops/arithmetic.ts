// Whole-array statements.
import type { Call } from '../../src/comm/call.js';
import { elementwise, type Elementwise } from '../../src/device/elementwise.js';
import type { Strided } from '../../src/device/statement.js';
import { expectUse } from '../../src/memory/arena.js';
import type { Segment } from '../../src/memory/segment.js';
import { memoize } from '../../src/support/cache.js';
import { ArgumentError } from '../../src/support/errors.js';
import { wordsOfBigint } from '../../src/support/integers.js';
import { itemBytesOf, type Item } from '../../src/memory/items.js';
import { product } from '../../src/support/lists.js';
import { ITEMS, scalarData } from '../layout/dtypes.js';
import { widthOf, type Layout } from '../layout/layout.js';
import { agreeOn, fingerprintsFor } from '../moves/equal-values.js';
import { move } from '../moves/move.js';
import { onArrays, reading } from '../moves/queue.js';
import { allocateAmong } from '../moves/storage.js';
import {
  checkAssignable,
  checkOneDevice,
  checkView,
  isWhole,
  operand,
  operandOf,
  textOf,
  type Operand,
  type View,
} from '../moves/view.js';

export function checkOperands(call: string, array: View, others: readonly View[]): void {
  for (const other of others) {
    checkView(call, 'operand', other);
    checkAssignable(call, array, other);
    if (other.storage.team !== array.storage.team)
      throw new ArgumentError(`${call}: the operands are on different teams. Bring them onto one with gmove.`);
  }
  if (call !== 'copy') checkOneDevice(call, [array, ...others]);
}

export const isAligned = (array: View, other: View): boolean =>
  isWhole(other) && array.storage.layout.ownership === other.storage.layout.ownership;

/** Runs `work` on the others, each with the array's owners: itself, or a copy that lasts until the work is done. */
export async function whileAligned<T>(
  call: Call,
  array: View,
  others: readonly View[],
  work: (aligned: Operand[]) => T,
): Promise<T> {
  const aligned: Operand[] = [];
  const copies: Segment[] = [];
  for (const other of others) {
    if (isAligned(array, other)) {
      aligned.push(operandOf(other));
      continue;
    }
    const layout = array.storage.layout.packed();
    const copy = allocateAmong(call.team, layout.ownBytes, array.storage.device);
    copies.push(copy);
    aligned.push(operand(layout, copy));
    await move(call, operand(layout, copy), operandOf(other));
  }
  const result = work(aligned);
  for (const copy of copies) copy.release();
  return result;
}

/** This rank's elements of aligned arrays. The last axis is the longest run that is contiguous in all of them. */
export function runsOf(arrays: Operand[], asReals = false): { shape: number[]; item: Item; sides: Strided[] } {
  const { dtype, own } = arrays[0].layout;
  const { element, parts } = ITEMS[dtype];
  const item: Item = { element, parts: asReals ? 1 : parts };
  let outer = 0;
  for (const { layout } of arrays) outer = Math.max(outer, lastShadowedAxis(layout));
  const sides = arrays.map(({ layout, memory }) => ({
    memory,
    offset: layout.own.offset * layout.itemBytes,
    strides: [...layout.ownStrides.slice(0, outer), itemBytesOf(item)],
  }));
  return { shape: [...own.shape.slice(0, outer), (product(own.shape.slice(outer)) * parts) / item.parts], item, sides };
}

const lastShadowedAxis = memoize(({ axes }: Layout) => axes.findLastIndex(({ shadow }) => widthOf(shadow) > 0));

export function apply(statement: Elementwise, array: View, inputs: View[], factor?: unknown): Promise<void> {
  const { storage, dtype } = array;
  checkOperands(statement, array, inputs);
  const given = statement === 'scale' || statement === 'axpy' ? scalarData(statement, dtype, factor) : undefined;
  const numbers = typeof given?.[0] === 'bigint' ? wordsOfBigint(given[0]) : (given as Float64Array | undefined);
  // A real factor scales both parts alike, which is quicker and keeps an infinity from becoming NaN.
  const asReals = statement !== 'multiply' && statement !== 'conjugate' && !given?.[1];
  return onArrays(storage.team, `${statement}(${textOf(array)})`, [array, ...inputs.map(reading)], async (call) => {
    await agreeOn(call, given ? fingerprintsFor(storage.layout, 'the factor', given) : []);
    if (statement === 'copy' && !(isAligned(array, inputs[0]) && storage.device === inputs[0].storage.device))
      return void (await move(call, operandOf(array), operandOf(inputs[0])));
    const work = (aligned: Operand[]): void => {
      expectUse(storage.memory, storage.layout.ownBytes);
      const { shape, item, sides } = runsOf([operandOf(array), ...aligned], asReals);
      elementwise(statement, item).run(storage.device, shape, sides, numbers);
    };
    if (inputs.every((input) => isAligned(array, input))) work(inputs.map(operandOf));
    else await whileAligned(call, array, inputs, work);
  });
}
