// Saving into part of an array that is there, or after its end.
import { checkInteger } from '../../src/support/checks.js';
import { ArgumentError, DtypeError, ShapeError } from '../../src/support/errors.js';
import { formatShape, show } from '../../src/support/format.js';
import { sameList } from '../../src/support/lists.js';
import type { Dtype } from '../../pgas/layout/dtypes.js';
import { packedOn, shapeOf } from '../../pgas/layout/place.js';
import { MAX_DIMENSIONS } from '../../pgas/layout/shape.js';
import { slicePlace, type SliceEntry } from '../../pgas/layout/slicing.js';
import { storedDescr, typeNameOf } from './casts.js';
import { isInteger, isScaled, type Packing } from './packing.js';

export interface PartOptions {
  /** Writes only this part of the array that is there. It has the entries of `slice`, without steps. */
  region?: readonly SliceEntry[];
  /** Extends the array along this axis, or makes it if there is none. Data that lacks the axis is one step along it. */
  append?: number;
}

/** @internal */
export const PART_KEYS = ['region', 'append'];

/** @internal A copy of the two options, or nothing if the whole array is saved. */
export function checkPart(call: string, { region, append }: PartOptions = {}): PartOptions | undefined {
  if (region === undefined)
    return append === undefined
      ? undefined
      : { append: checkInteger(`${call}: append`, append, 0, MAX_DIMENSIONS - 1) };
  if (append !== undefined) throw new ArgumentError(`${call}: give region or append, not both.`);
  if (Array.isArray(region)) return { region: structuredClone(region) as SliceEntry[] };
  throw new ArgumentError(`${call}: region must be a list with one entry an axis, not ${show(region)}.`);
}

/** @internal Throws unless data of this shape can start the array. */
export function checkFirstPart(
  call: string,
  shape: readonly number[],
  { region, append = -1 }: PartOptions = {},
): void {
  if (region) throw new Error('it has no array to write a region of. Save the whole array first');
  if (append >= shape.length)
    throw new ShapeError(
      `${call}: ${formatShape(shape)} has no axis ${append} to append along. Add one with np.expandDims.`,
    );
}

/** @internal The array's shape afterwards, and where in it the data goes. */
export function placeOfPart(
  call: string,
  stored: readonly number[],
  given: readonly number[],
  { region, append: axis = 0 }: PartOptions,
): { shape: number[]; region: SliceEntry[] } {
  const refuse = (where: string): never => {
    throw new ShapeError(
      `${call}: the data is ${formatShape(given)}, and does not fit ${where} of the ${formatShape(stored)} array in the file. Make their shapes agree.`,
    );
  };
  if (region) {
    const place = slicePlace(packedOn(0, stored, 1), [...region], `${call}: region`);
    if (place.picks.some(({ step }) => step !== 1))
      throw new ArgumentError(`${call}: a region to save cannot have steps. Load it, change it and save it whole.`);
    if (!sameList(shapeOf(place), given)) refuse(`the region, which is ${formatShape(shapeOf(place))},`);
    return { shape: [...stored], region: [...region] };
  }
  const isOneStep = given.length < stored.length;
  if (axis >= stored.length || !sameList(stored.toSpliced(axis, 1), isOneStep ? given : given.toSpliced(axis, 1)))
    refuse(`after axis ${axis}`);
  const start = stored[axis];
  const end = stored[axis] + (isOneStep ? 1 : given[axis]);
  return {
    shape: stored.with(axis, end),
    region: stored.map((_, i): SliceEntry => (i !== axis ? null : isOneStep ? start : [start, end])),
  };
}

/** @internal A part takes the type of its array. This gives how it is packed, and throws where it would silently lose its meaning. */
export function packingOfPart(
  call: string,
  stored: string,
  packing: Packing | undefined,
  { dtype, wanted }: { dtype: Dtype; wanted?: string },
): Packing | undefined {
  const type = typeNameOf(stored);
  const isFloating = !isInteger(dtype);
  const own = storedDescr(call, dtype, type);
  if (wanted !== undefined && wanted !== own)
    throw new DtypeError(
      `${call}: the array in the file is ${type}, and a part cannot be ${typeNameOf(wanted)}. Leave out dtype.`,
    );
  if (packing && isInteger(stored)) return packing;
  if (packing && isScaled(packing))
    throw new Error('it holds scaled floating numbers, to which nothing can be added. Load it and save it whole first');
  if (wanted === undefined && ((isFloating && isInteger(stored)) || (type === 'bool' && dtype !== 'bool')))
    throw new DtypeError(
      `${call}: the array in the file is ${type}, and the data is ${dtype}. To convert it, pass { dtype: '${type}' }.`,
    );
  return undefined;
}
