import { ArgumentError, ShapeError } from '../../src/support/errors.js';
import { formatShape, show } from '../../src/support/format.js';
import { product } from '../../src/support/lists.js';

export const MAX_DIMENSIONS = 7;
/** Arrays over given memory may split each axis in two. */
export const MAX_VIEW_DIMENSIONS = 2 * MAX_DIMENSIONS;
/** Byte offsets then stay exact in a double. */
export const MAX_ELEMENTS = 2 ** 48;

export function checkShape(call: string, shape: readonly number[], fewest: number, most: number): readonly number[] {
  const isList: boolean = Array.isArray(shape);
  if (
    !isList ||
    shape.length < fewest ||
    shape.length > most ||
    ![...shape].every((extent) => Number.isInteger(extent) && extent >= 0)
  ) {
    throw new ShapeError(
      `${call}: a shape is a list of ${fewest} to ${most} whole numbers, none negative, not ${show(shape)}.`,
    );
  }
  if (product(shape.map((extent) => extent || 1)) > MAX_ELEMENTS)
    throw new ShapeError(`${call}: ${formatShape(shape)} is over the limit of 2^48 elements.`);
  return shape;
}

export function checkAxis(call: string, axis: number, dimensions: number): number {
  if (Number.isInteger(axis) && axis >= 0 && axis < dimensions) return axis;
  throw new ShapeError(
    `${call}: there is no axis ${show(axis)} in ${dimensions} dimensions. Axes run from 0 to ${dimensions - 1}.`,
  );
}

/** A negative axis counts from the end. */
export function checkedAxis(call: string, dimensions: number, axis: unknown): number {
  if (typeof axis === 'number' && Number.isInteger(axis) && axis >= -dimensions && axis < dimensions)
    return axis < 0 ? axis + dimensions : axis;
  throw new ShapeError(
    `${call}: there is no axis ${show(axis)} in ${dimensions} dimensions. Axes run from 0 to ${dimensions - 1}, or back from −1.`,
  );
}

/** One axis or several, none of them twice. */
export function checkedAxes(call: string, dimensions: number, given: unknown): number[] {
  if (!Array.isArray(given)) return [checkedAxis(call, dimensions, given)];
  const axes: number[] = [];
  for (let i = 0; i < given.length; i++) axes.push(checkedAxis(call, dimensions, given[i]));
  if (axes.some((axis, i) => axes.indexOf(axis) < i))
    throw new ArgumentError(`${call}: ${show(given)} names an axis twice. Name each once.`);
  return axes;
}
