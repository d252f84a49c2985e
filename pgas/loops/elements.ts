// Loops in JavaScript over the elements that this rank holds.
import { copyBoxes, onHost } from '../../src/device/access.js';
import { expectUse } from '../../src/memory/arena.js';
import { isOnHost, type Memory } from '../../src/memory/memory.js';
import { simplifyDims } from '../../src/memory/box.js';
import { ArgumentError } from '../../src/support/errors.js';
import { show } from '../../src/support/format.js';
import { type Data, dataOf, isComplex, scalarData, valueAt, writer } from '../layout/dtypes.js';
import type { Layout } from '../layout/layout.js';
import { type Callback, rowLoopFor } from './callback-loops.js';

/** Fewer do not repay a loop of their own. */
const FEW_ELEMENTS = 2 ** 12;

/** Calls `visit` with each run of neighbours along the last axis: its place in the local data, its length and its first index. */
export function forEachRow(layout: Layout, visit: (at: number, count: number, index: number[]) => void): void {
  const { coordinates, shape, stride, offset } = layout.own;
  const index = shape.map(() => 0);
  const walk = (axis: number, at: number): void => {
    const { over } = layout.axes[axis];
    const width = over?.distribution.width;
    const last = axis === shape.length - 1;
    for (let i = 0, first = layout.globalIndex(axis, coordinates, 0); i < shape[axis];) {
      index[axis] = width ? layout.globalIndex(axis, coordinates, i) : first + i;
      const inBlock = over && width ? width - ((index[axis] + over.offset) % width) : Infinity;
      const count = last && stride[axis] === 1 ? Math.min(shape[axis] - i, inBlock) : 1;
      if (last) visit(at + i * stride[axis], count, index);
      else walk(axis + 1, at + i * stride[axis]);
      i += count;
    }
  };
  if (shape.length === 0) visit(offset, 1, index);
  else if (!shape.includes(0)) walk(0, offset);
}

/** Calls `visit` with each element's place in the local data and its global index, which is reused between calls. */
export function forEachLocal(layout: Layout, visit: (at: number, index: number[]) => void): void {
  forEachRow(layout, (at, count, index) => {
    for (let i = 0; i < count; i++) {
      if (i > 0) index[index.length - 1]++;
      visit(at + i, index);
    }
  });
}

/** Spreading arguments costs more than most functions do, so the usual counts are written out. */
export const callWithIndex = (f: Callback, index: number[]): unknown =>
  index.length === 1
    ? f(index[0])
    : index.length === 2
      ? f(index[0], index[1])
      : index.length === 3
        ? f(index[0], index[1], index[2])
        : f(...index);

/** This rank's part as a typed array, with its shadows. */
export const dataIn = (layout: Layout, memory: Memory): Data => dataOf(layout.dtype, layout.own.elements, memory);

export function fillPart(layout: Layout, memory: Memory, value: unknown): void {
  const { dtype, itemBytes, own, ownStrides } = layout;
  expectUse(memory, layout.ownBytes);
  if (typeof value === 'function') return callOnEach('fill', layout, memory, value as Callback);
  const dims = simplifyDims(own.shape.map((count, axis) => ({ count, src: 0, dst: ownStrides[axis] })));
  copyBoxes(memory, scalarData('fill', dtype, value), [{ src: 0, dst: own.offset * itemBytes, dims }], itemBytes);
}

export function mapPart(layout: Layout, memory: Memory, f: (value: unknown, ...index: number[]) => unknown): void {
  if (typeof f !== 'function')
    throw new ArgumentError(`map needs a function of an element and its index, not ${show(f)}.`);
  callOnEach('map', layout, memory, f as Callback);
}

function callOnEach(call: 'fill' | 'map', layout: Layout, memory: Memory, f: Callback): void {
  if (!isOnHost(memory)) return onHost(memory, layout.ownBytes, (copy) => callOnEach(call, layout, copy, f));
  const { dtype, shape, own } = layout;
  const data = dataIn(layout, memory);
  const write = writer(call, dtype, data);
  const row = own.elements < FEW_ELEMENTS ? undefined : rowLoopFor(call, dtype, shape.length, f);
  if (row) return forEachRow(layout, (at, count, index) => row(f, data, write, at, count, index));
  const elementAt = (at: number): unknown =>
    isComplex(dtype) ? [data[2 * at], data[2 * at + 1]] : valueAt(dtype, data, at);
  forEachLocal(layout, (at, index) =>
    write(at, call === 'fill' ? callWithIndex(f, index) : f(elementAt(at) as number, ...index)),
  );
}
