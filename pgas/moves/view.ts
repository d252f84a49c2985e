// Views: what arrays and sections are, below the classes that users hold.
import { readable } from '../../src/device/access.js';
import type { Memory } from '../../src/memory/memory.js';
import { memoize } from '../../src/support/cache.js';
import { ArgumentError, DeviceError, DtypeError, ShapeError } from '../../src/support/errors.js';
import { formatShape, show } from '../../src/support/format.js';
import { sameList } from '../../src/support/lists.js';
import { type Data, dataOf, type Dtype } from '../layout/dtypes.js';
import type { Layout } from '../layout/layout.js';
import { type AxisPick, type Place, shapeOf, shapeText, wholeOf } from '../layout/place.js';
import { Storage } from './storage.js';

/** Some elements of an array: a place and its storage. */
export interface View {
  readonly dtype: Dtype;
  readonly shape: readonly number[];
  readonly place: Place;
  readonly storage: Storage;
}

export const viewOf = (storage: Storage, place = wholeOf(storage.layout)): View => ({
  dtype: storage.layout.dtype,
  shape: shapeOf(place),
  place,
  storage,
});

export const isView = (value: unknown): value is View =>
  typeof value === 'object' && value !== null && 'storage' in value && value.storage instanceof Storage;

/** Whether the view is all of its array, in order. */
export const isWhole = ({ place, storage }: View): boolean => place.source === storage.layout && takesAll(place);

const takesAll = memoize(
  ({ source, picks, fixed }: Place) =>
    fixed.length === 0 &&
    picks.every(
      ({ axis, start, step, count }, i) => axis === i && start === 0 && step === 1 && count === source.shape[i],
    ),
);

/** The view's axis that has no negative wavenumbers, if it is of a half spectrum and takes that axis from its start. */
export function halfAxisOf({ storage, place }: View): number | undefined {
  const isHalf = ({ axis, start, step }: AxisPick): boolean => axis === storage.halfAxis && start === 0 && step === 1;
  const axis = place.source === storage.layout ? place.picks.findIndex(isHalf) : -1;
  return axis < 0 ? undefined : axis;
}

/** A new array on the view's team and device, whose axes are these of the view's. By default they are all, in order. */
export function derivedFrom(view: View, layout: Layout, axes: readonly number[] = [...view.shape.keys()]): Storage {
  const storage = view.storage.beside(layout);
  storage.halfAxis = placeAmong(axes, halfAxisOf(view));
  return storage;
}

export const placeAmong = (axes: readonly unknown[], axis?: number): number | undefined =>
  axis !== undefined && axes.includes(axis) ? axes.indexOf(axis) : undefined;

export function checkView(call: string, role: string, value: unknown): asserts value is View {
  if (!((value as View | undefined)?.storage instanceof Storage))
    throw new ArgumentError(`${call}: the ${role} must be a global array or a section of one, not ${show(value)}.`);
  (value as View).storage.check(call);
}

export function checkAssignable(
  call: string,
  dst: Pick<View, 'dtype' | 'shape'>,
  src: Pick<View, 'dtype' | 'shape'>,
): void {
  if (dst.dtype !== src.dtype)
    throw new DtypeError(
      `${call}: the destination holds ${dst.dtype}, but the source holds ${src.dtype}. Create both with one element type.`,
    );
  if (dst.shape !== src.shape && !sameList(dst.shape, src.shape))
    throw new ShapeError(
      `${call}: the destination is ${formatShape(dst.shape)}, but the source is ${formatShape(src.shape)}. Give both sides one shape.`,
    );
}

/** Only moves cross devices. */
export function checkOneDevice(call: string, views: readonly { storage: Pick<Storage, 'device'> }[]): void {
  if (views.every(({ storage }) => storage.device === views[0].storage.device)) return;
  throw new DeviceError(
    `${call}: some operands are on the GPU and others on the processor. Bring them onto one device with gmove.`,
  );
}

/** One side of a move. Unlike a view, it may be a workspace that is no array. */
export interface Operand {
  readonly layout: Layout;
  readonly memory: Memory;
  readonly place: Place;
}

export const operand = (layout: Layout, memory: Memory, place = wholeOf(layout)): Operand => ({
  layout,
  memory,
  place,
});

export const operandOf = ({ storage, place }: View): Operand => operand(storage.layout, storage.memory, place);

/** This rank's elements of a whole array without shadows, where the host can read them. */
export const ownData = ({ storage: { layout, memory } }: View): Data =>
  dataOf(layout.dtype, layout.own.elements, readable(memory, 0, layout.ownBytes));

/** The type and the shape, as they read in a call. */
export const textOf = ({ dtype, place }: View): string => `${dtype} ${shapeText(place)}`;
