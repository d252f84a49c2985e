// Whole-array statements, on the vector kernels.
import type { Call } from '../../src/comm/call.js';
import { mapRuns } from '../../src/device/elementwise.js';
import type { MapKernel, Runs, RunStarts } from '../../src/device/runs.js';
import { expectUse } from '../../src/memory/arena.js';
import type { Segment } from '../../src/memory/segment.js';
import { remembered } from '../../src/support/cache.js';
import { ArgumentError } from '../../src/support/errors.js';
import { product } from '../../src/support/lists.js';
import { ITEMS, scalarData } from '../layout/dtypes.js';
import { Layout, widthOf } from '../layout/layout.js';
import { agreeOn, fingerprintsFor } from '../moves/equal-values.js';
import { move } from '../moves/move.js';
import { allocateAmong } from '../moves/storage.js';
import { onArrays } from '../moves/turns.js';
import {
  checkAssignable,
  checkOneDevice,
  checkView,
  isWhole,
  type Operand,
  operand,
  operandOf,
  textOf,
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

/** This rank's elements of aligned arrays, as the longest runs that are contiguous in all of them. */
export function runsOf(arrays: Operand[]): { runs: Runs; starts: RunStarts[] } {
  const { dtype, itemBytes, own } = arrays[0].layout;
  let outer = 0;
  for (const { layout } of arrays) outer = Math.max(outer, lastShadowedAxis(layout));
  const starts = arrays.map(({ layout, memory }) => ({
    memory,
    offset: layout.own.offset * itemBytes,
    strides: outer ? layout.ownStrides.slice(0, outer) : [],
  }));
  const runBytes = product(own.shape.slice(outer)) * itemBytes;
  return { runs: { element: ITEMS[dtype].element, shape: own.shape.slice(0, outer), runBytes }, starts };
}

const lastShadowedAxis = remembered(({ axes }: Layout) => axes.findLastIndex(({ shadow }) => widthOf(shadow) > 0));

type Statement = 'copy' | 'scale' | 'add' | 'multiply' | 'axpy' | 'conjugate';
const COMPLEX: Partial<Record<Statement, MapKernel>> = {
  scale: 'complexScale',
  multiply: 'complexMultiply',
  axpy: 'complexAxpy',
};

export function apply(statement: Statement, array: View, inputs: View[], factor?: unknown): Promise<void> {
  const { storage, dtype } = array;
  checkOperands(statement, array, inputs);
  const given = statement === 'scale' || statement === 'axpy' ? scalarData(statement, dtype, factor) : undefined;
  const scalar = given && [...given];
  // A real factor scales both parts alike, which is quicker and keeps an infinity from becoming NaN.
  const complex = ITEMS[dtype].parts === 2 && scalar?.[1] !== 0;
  const kernel = complex ? (COMPLEX[statement] ?? statement) : statement === 'conjugate' ? 'copy' : statement;
  return onArrays(storage.team, `${statement}(${textOf(array)})`, [array, ...inputs], async (call) => {
    await agreeOn(call, given ? fingerprintsFor(storage.layout, 'the factor', given) : []);
    if (statement === 'copy' && !(isAligned(array, inputs[0]) && storage.device === inputs[0].storage.device))
      return void (await move(call, operandOf(array), operandOf(inputs[0])));
    const work = (aligned: Operand[]): void => {
      expectUse(storage.memory, storage.layout.ownBytes);
      const { runs, starts } = runsOf([operandOf(array), ...aligned]);
      mapRuns(kernel, runs, starts[0], starts[1], starts[2], scalar);
    };
    if (inputs.every((input) => isAligned(array, input))) work(inputs.map(operandOf));
    else await whileAligned(call, array, inputs, work);
  });
}
