// The checks that all of linear algebra makes, and the matrices under its arrays.
import type { Matrix } from '../src/device/matrix.js';
import type { Memory } from '../src/memory/memory.js';
import { ArgumentError, DtypeError, ShapeError } from '../src/support/errors.js';
import { formatShape } from '../src/support/format.js';
import { isInteger, ITEMS } from '../pgas/layout/dtypes.js';
import type { Layout } from '../pgas/layout/layout.js';
import type { Geometry } from '../pgas/layout/sections.js';
import { checkView, type View } from '../pgas/moves/view.js';

/** Throws unless all are live vectors or matrices of one floating type, on one team. */
export function checkMatrices(call: string, operands: Record<string, unknown>): void {
  let first: [name: string, view: View] | undefined;
  for (const [name, view] of Object.entries(operands)) {
    checkView(call, `operand ${name}`, view);
    const [firstName, { dtype, storage }] = (first ??= [name, view]);
    if (isInteger(view.dtype))
      throw new DtypeError(
        `${call}: ${name} holds ${view.dtype}, and only floating types will do. Convert it with astype('float64').`,
      );
    if (view.dtype !== dtype)
      throw new DtypeError(
        `${call}: ${firstName} holds ${dtype}, but ${name} holds ${view.dtype}. Convert one of them with astype.`,
      );
    if (view.storage.team !== storage.team)
      throw new ArgumentError(
        `${call}: ${firstName} and ${name} are on different teams. Bring them onto one with gmove.`,
      );
    if (view.shape.length > 2 || (view.shape.length === 0 && name !== 'c'))
      throw new ShapeError(
        `${call}: ${name} is ${formatShape(view.shape)}, which is neither a vector nor a matrix. Slice or reshape it.`,
      );
  }
}

/** Which axes of an array are a matrix's rows and its columns. A vector has only one of them. */
export interface Orientation {
  rows?: number;
  columns?: number;
}

/** This rank's part as a matrix. By default it is all of the memory under the layout. */
export function matrixIn(layout: Layout, memory: Memory, { rows, columns }: Orientation, geometry?: Geometry): Matrix {
  const { own, itemBytes } = layout;
  const { offset, strides } = geometry ?? { offset: own.offset, strides: own.stride };
  const [down, across] = [rows, columns].map((axis) =>
    axis === undefined
      ? { count: 1, stride: itemBytes }
      : { count: own.shape[axis], stride: strides[axis] * itemBytes },
  );
  return {
    memory,
    item: ITEMS[layout.dtype],
    offset: offset * itemBytes,
    rows: down.count,
    columns: across.count,
    rowStride: down.stride,
    columnStride: across.stride,
  };
}
