// Row-major order.
import { product } from '../support/lists.js';

/** Row-major strides of a packed array, in units of `unit`. */
export function packedStrides(shape: readonly number[], unit = 1): number[] {
  return shape.map((_, axis) => unit * product(shape.slice(axis + 1)));
}

/** The coordinates of the `flat`-th point of `shape` in row-major order. */
export function unflatten(flat: number, shape: readonly number[]): number[] {
  const index = new Array<number>(shape.length);
  for (let axis = shape.length - 1; axis >= 0; axis--) {
    index[axis] = flat % shape[axis];
    flat = Math.floor(flat / shape[axis]);
  }
  return index;
}
