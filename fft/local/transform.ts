// What to compute, apart from where the data lies: the kind, the axes and the scaling, checked once.
import { checkChoice, checkInteger } from '../../src/support/checks.js';
import { ShapeError } from '../../src/support/errors.js';
import { formatShape, show } from '../../src/support/format.js';
import { product, times } from '../../src/support/lists.js';
import type { Line, TrigType } from '../../src/device/fft/spec.js';
import { logicalLength } from '../../src/device/fft/trig.js';

export type Kind = 'c2c' | 'r2c' | 'dct' | 'dst';
export type Norm = 'backward' | 'ortho' | 'forward';

export interface TransformOptions {
  /** `'r2c'` halves the last of `axes`. By default `'c2c'` for complex data. */
  kind?: Kind;
  /** By default all. Negative axes count from the end. */
  axes?: Axes;
  /** Which direction is divided by the length, as in NumPy. By default `'backward'`. */
  norm?: Norm;
  /** The type of a DCT or DST, as in SciPy. By default 2. */
  type?: TrigType;
}

export interface Transform extends Required<TransformOptions> {
  axes: readonly number[];
  /** The extents of the signal: the side that `forward` reads. */
  shape: readonly number[];
  /** Where axes differ in their kind, those with a DCT or a DST. `kind` is then that of the others, if there are any. */
  trig?: Record<number, { kind: 'dct' | 'dst'; type: TrigType } | undefined>;
}

/** Twiddle indices then stay exact. */
const MAX_LENGTH = 2 ** 44;

export type Axes = number | readonly number[] | null;

/** As numbers from 0. By default all. */
export function listAxes(call: string, dimensions: number, axes?: Axes): number[] {
  if (axes === undefined || axes === null) return times(dimensions, (axis) => axis);
  const given = ArrayBuffer.isView(axes) ? Array.from(axes as unknown as Int32Array) : [axes].flat();
  return given.map((axis) => {
    if (Number.isInteger(axis) && axis >= -dimensions && axis < dimensions) return (axis + dimensions) % dimensions;
    throw new ShapeError(
      `${call}: there is no axis ${show(axis)} in ${dimensions} dimensions. Use axes from 0 to ${dimensions - 1}.`,
    );
  });
}

export function checkAxes(call: string, dimensions: number, axes?: Axes): number[] {
  const list = listAxes(call, dimensions, axes);
  const repeated = list.find((axis, i) => list.indexOf(axis) < i);
  if (repeated !== undefined)
    throw new ShapeError(`${call}: axis ${repeated} is repeated in ${show(axes)}. Name each axis once.`);
  return list;
}

export function checkTransform(
  call: string,
  shape: readonly number[],
  { kind = 'c2c', axes, norm = 'backward', type = 2 }: TransformOptions,
): Transform {
  const list = checkAxes(call, shape.length, axes);
  checkChoice(`${call}: the kind`, kind, ['c2c', 'r2c', 'dct', 'dst']);
  checkChoice(`${call}: norm`, norm, ['backward', 'ortho', 'forward']);
  checkChoice(`${call}: the type`, type, [1, 2, 3, 4]);
  if (list.length === 0) throw new ShapeError(`${call}: there is no axis to transform. Name at least one.`);
  for (const axis of list) {
    if (shape[axis] === 0)
      throw new ShapeError(
        `${call}: axis ${axis} of ${formatShape(shape)} is empty. Transform only axes with at least one point.`,
      );
    checkInteger(
      `${call}: the length of axis ${axis}${kind === 'dct' && type === 1 ? ' in a DCT of type 1' : ''}`,
      shape[axis],
      kind === 'dct' && type === 1 ? 2 : 1,
      MAX_LENGTH,
    );
  }
  return { kind, axes: list, norm, type, shape: [...shape] };
}

/** The half axis of a transform's result. That of its input lasts, unless it is transformed. */
export function halfAxisAfter(transform: Transform, inverse: boolean, before?: number): number | undefined {
  const lasting = before !== undefined && transform.axes.includes(before) ? undefined : before;
  return (inverse ? undefined : realAxis(transform)) ?? lasting;
}

export const isTrig = (kind: Kind): kind is 'dct' | 'dst' => kind === 'dct' || kind === 'dst';

/** The axis that an `'r2c'` transform halves. */
export const realAxis = ({ kind, axes }: Transform): number | undefined => (kind === 'r2c' ? axes.at(-1) : undefined);

export const spectrumShape = (transform: Transform): number[] =>
  transform.shape.map((n, axis) => (axis === realAxis(transform) ? Math.floor(n / 2) + 1 : n));

export function lineOf(transform: Transform, axis: number, inverse: boolean): Line {
  const { kind, type, norm } = { ...transform, ...transform.trig?.[axis] };
  const n = transform.shape[axis];
  if (kind === 'c2c' || kind === 'r2c') return { kind: axis === realAxis(transform) ? 'real' : 'c2c', n, inverse };
  // Types 2 and 3 undo each other; 1 and 4 undo themselves.
  return {
    kind,
    n,
    inverse: false,
    type: inverse && (type === 2 || type === 3) ? ((5 - type) as TrigType) : type,
    ortho: norm === 'ortho',
  };
}

export function scaleOf(transform: Transform, inverse: boolean): number {
  const lines = transform.axes.map((axis) => lineOf(transform, axis, false));
  const length = product(lines.map((line) => ('type' in line ? logicalLength(line) : line.n)));
  return transform.norm === 'ortho'
    ? 1 / Math.sqrt(length)
    : inverse === (transform.norm === 'backward')
      ? 1 / length
      : 1;
}

/** The order for local axes: the real one first, or for the inverse last, and otherwise innermost first. */
export function axisOrder(transform: Transform, axes: readonly number[], inverse: boolean): number[] {
  const weight = (axis: number): number => (axis === realAxis(transform) ? (inverse ? -1 : Infinity) : axis);
  return axes.toSorted((a, b) => weight(b) - weight(a));
}
