// The values of the language, and their types.
//
// A value is a number, which behaves as JavaScript's do, or an exact integer, which comes from an integer array or a
// bigint and wraps at 64 bits. Either is computed in the IR's integers where its bounds prove that to be the same.
import { limitsOf, type Element } from '../../memory/items.js';
import type { Form } from './forms.js';
import { constant, isConstant, type Atom, type ScalarType } from './loop-ir.js';

/** A loop index plus a constant, or a constant alone. */
export interface Subscript {
  axis?: number;
  offset: number;
}

/** Of a value that is certain to be whole. */
export interface Bounds {
  low: number;
  high: number;
  /** The bits of the widest integer type that an exact integer comes from, and 0 for a number. */
  exact: 0 | 32 | 64;
}

export interface Quantity {
  re: Atom;
  im?: Atom;
  bounds?: Bounds;
  /** Whether a value with bounds is really NaN, as a remainder by 0 is. */
  isNan?: Atom;
  /** Set if it is a loop index plus a constant. */
  shifted?: Subscript;
  /** Set on a subscript that depends on no data. */
  form?: Form;
}

export interface QuantityType {
  scalar: ScalarType;
  complex: boolean;
  bounds?: Bounds;
  mayBeNan?: boolean;
}

export const INT32: Bounds = { low: -(2 ** 31), high: 2 ** 31 - 1, exact: 32 };
export const INT64: Bounds = { low: -(2 ** 63), high: 2 ** 63, exact: 64 };
export const UINT64: Bounds = { low: 0, high: 2 ** 64, exact: 64 };
/** Of the elements of an integer type. An unsigned one of 32 bits does not fit JavaScript's bit operators. */
export function boundsOfElement(element: Element): Bounds {
  const [low, high] = limitsOf(element);
  return element === 'i64' ? INT64 : { low, high, exact: high >= 2 ** 31 ? 64 : 32 };
}

export const DOUBLE: QuantityType = { scalar: 'f64', complex: false };

export const numberBetween = (low: number, high: number): Bounds => ({ low, high, exact: 0 });
export const exactnessOf = (...all: (Bounds | undefined)[]): Bounds['exact'] =>
  Math.max(...all.map((bounds) => bounds?.exact ?? 0)) as Bounds['exact'];
export const magnitudeOf = ({ low, high }: Bounds): number => Math.max(-low, high);
export const holdsZero = ({ low, high }: Bounds): boolean => low <= 0 && high >= 0;

export function boundsOf({ re, im, bounds }: Quantity): Bounds | undefined {
  if (im || re.type === 'f32') return undefined;
  if (!isConstant(re)) return re.type === 'bool' ? numberBetween(0, 1) : bounds;
  const value = Number(re.value) + 0;
  const exact = bounds?.exact ?? 0;
  return exact || (Number.isInteger(value) && Math.abs(value) < 2 ** 63)
    ? { low: value, high: value, exact }
    : undefined;
}

export const typeOf = (value: Quantity): QuantityType => ({
  scalar: value.re.type,
  complex: value.im !== undefined,
  bounds: boundsOf(value),
  mayBeNan: value.isNan !== undefined,
});

export const partsOf = ({ re, im }: Quantity): Atom[] => (im ? [re, im] : [re]);
export const quantityOf = ([re, im]: Atom[]): Quantity => ({ re, im });
export const atomsOf = ({ re, im, isNan }: Quantity): Atom[] => [re, im, isNan].filter((atom) => atom !== undefined);

/** The same value, with each of its atoms replaced. */
export function withAtoms(value: Quantity, replace: (atom: Atom) => Atom): Quantity {
  const { re, im, isNan } = value;
  return { ...value, re: replace(re), im: im && replace(im), isNan: isNan && replace(isNan) };
}

const fieldsOf = ({ scalar, complex, bounds, mayBeNan }: QuantityType): string =>
  [scalar, complex, bounds?.low, bounds?.high, bounds?.exact, !!mayBeNan].join();
export const sameType = (a: QuantityType, b: QuantityType): boolean => fieldsOf(a) === fieldsOf(b);

/**
 * The type of a whole value whose operands have these scalars. An exact integer wraps where it leaves 64 bits. A number
 * is then no longer counted as whole, so that it cannot wrap where it meets one.
 */
export function wholeType(bounds: Bounds, scalars: ScalarType[], mayBeNan?: boolean): QuantityType {
  const magnitude = magnitudeOf(bounds);
  const fits = magnitude <= Number.MAX_SAFE_INTEGER;
  const typed = (scalar: ScalarType, within = bounds): QuantityType => ({
    scalar,
    complex: false,
    bounds: within,
    mayBeNan,
  });
  if (!bounds.exact) return magnitude < 2 ** 63 ? typed(fits && !scalars.includes('f64') ? 'i53' : 'f64') : DOUBLE;
  if (scalars.includes('u64')) return typed('u64', UINT64);
  return fits ? typed('i53') : typed('i64', magnitude < 2 ** 63 ? bounds : { ...INT64, exact: bounds.exact });
}

/** A type that holds the values of all. Single precision wins, so that numbers take that of the arrays that they meet. */
export function wider(...types: QuantityType[]): QuantityType {
  const scalars = types.map(({ scalar }) => scalar);
  const all = types.map(({ bounds }) => bounds).filter((bounds) => bounds !== undefined);
  if (all.length < types.length)
    return { scalar: scalars.includes('f32') ? 'f32' : 'f64', complex: types.some(({ complex }) => complex) };
  if (scalars.every((scalar) => scalar === 'bool')) return { ...types[0], bounds: numberBetween(0, 1) };
  const bounds = {
    low: Math.min(...all.map(({ low }) => low)),
    high: Math.max(...all.map(({ high }) => high)),
    exact: exactnessOf(...all),
  };
  const mayBeNan = types.some((type) => type.mayBeNan);
  return scalars.includes('u64') && bounds.low < 0 ? DOUBLE : wholeType(bounds, scalars, mayBeNan);
}

/** A bigint is taken modulo 2^64, as signed unless `unsigned` and it is too large for that. */
export function literal(value: number | bigint | boolean, unsigned = false): Quantity {
  if (typeof value === 'boolean') return { re: constant('bool', value) };
  if (typeof value === 'number') return { re: constant(Number.isSafeInteger(value) ? 'i53' : 'f64', value) };
  const scalar = unsigned && value >= 2n ** 63n ? 'u64' : Number.isSafeInteger(Number(value)) ? 'i53' : 'i64';
  return { re: constant(scalar, value), bounds: INT64 };
}

/** The value, if it is a constant whole number. */
export function wholeConstant({ re, im, isNan }: Quantity): number | undefined {
  return !im && !isNan && isConstant(re) && Number.isSafeInteger(Number(re.value)) ? Number(re.value) + 0 : undefined;
}

export function subscriptOf(value: Quantity): Subscript | undefined {
  const offset = wholeConstant(value);
  return offset === undefined ? value.shifted : { offset };
}
