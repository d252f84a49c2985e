// The plain data that arrays take and give.
import type { DeviceName, Memory } from '../src/memory/memory.js';
import type { Data, Dtype, Scalar } from './layout/dtypes.js';
import type { AlignOptions } from './layout/templates.js';

/** This rank's part, as in the `ndarray` package. Strides and the offset count elements; shadows lie outside `shape`. */
export interface Local<D extends Dtype = Dtype> {
  readonly data: Data<D>;
  readonly shape: readonly number[];
  readonly stride: readonly number[];
  readonly offset: number;
}

/** How one axis of an array is spread. */
export interface AxisSpread {
  /** How many ranks share the axis: 1 if each owner holds all of it. */
  ranks: number;
  /** The axis of the grid that those ranks lie along. */
  gridAxis?: number;
  /** Set if blocks of this width go round the ranks. Otherwise each rank holds one interval. */
  cycleWidth?: number;
  /** Index i lies with the template's index `i + offset`. */
  offset: number;
  /** The width of the shadow, on its wider side. */
  shadow: number;
  /** Set if the shadow's two sides differ. */
  shadowSides?: readonly [below: number, above: number];
}

export interface ArrayOptions extends AlignOptions {
  /**
   * Shared memory to lay this rank's part over, such as another array's `memory`. It is not cleared. Creating such an
   * array concerns no other rank, and it takes no one-sided calls.
   */
  memory?: Memory;
  /** Where the array lives. By default where the array of its template does, or PANARRAY_DEVICE, or else on the processor. */
  device?: DeviceName;
}

/** What a callback of `fill` or `map` may return for one element. */
export type Computed<D extends Dtype> = Scalar<D> | (D extends `complex${string}` ? readonly number[] : never);

/**
 * Lets the type checker refuse an array whose type is certainly wrong, and still accept one whose type it does not know.
 * Both members use a leniency of TypeScript: a method's parameter may be wider or narrower, and `number` fits any enum.
 */
export interface ElementType<D extends Dtype> {
  holds(dtype: D): void;
  parts: (Record<'complex128' | 'complex64', 2> & Record<Exclude<Dtype, `complex${string}`>, number>)[D];
}

enum RealParts {
  One = 1,
}

/** What any array satisfies, unless it is known to be complex. */
export interface NotComplex {
  elementType?: { parts: RealParts };
}

/** What any array satisfies, unless it is known to hold another type than `D`. */
export interface MayHold<D extends Dtype> {
  elementType?: Pick<ElementType<D>, 'holds'>;
}

export interface AxesOption {
  /** One axis or several. Negative ones count from the end. */
  axes: number | readonly number[];
}

/** The type of a sum of elements of `D`, and of their mean. */
export type SumType<D extends Dtype> = D extends 'bool' | `int${string}`
  ? 'int64'
  : D extends `uint${string}`
    ? 'uint64'
    : D;
export type MeanType<D extends Dtype> = D extends 'bool' | `${string}int${string}` ? 'float64' : D;
