// The options of `sum`, `mean`, `min` and `max`, which every tensor has.
import type { OptionKeys } from '../src/support/arguments.js';
import type { AxesOption } from './array-types.js';
import type { Operand } from './operand-types.js';

export interface ReductionOptions {
  /** By default all. */
  axis?: number | readonly number[] | null;
  /** Whether the axes stay, with extent 1. */
  keepdims?: boolean;
  /** A mask, which is broadcast. Only the elements where it holds count. */
  where?: Operand;
}

/** The options with which a reduction gives one value. */
export interface OfAll {
  axis?: null;
  keepdims?: false;
  where?: Operand;
}

export interface ExtremeOptions {
  /** It takes part as one more element, and so is the result where there are none. */
  initial?: Operand;
}

/** The methods take `axes` for `axis` too. */
export type AlongAxes = ReductionOptions & Partial<AxesOption>;

/** @internal */
export type ReductionMethod = 'sum' | 'mean' | 'min' | 'max';

/** @internal */
export const REDUCTION_KEYS = ['axis', 'keepdims', 'where'];

const TOTAL_KEYS: OptionKeys = { known: ['axes', ...REDUCTION_KEYS] };
const EXTREME_KEYS: OptionKeys = { known: [...TOTAL_KEYS.known, 'initial'] };

/** @internal */
export const keysOfMethod = (name: ReductionMethod): OptionKeys =>
  name === 'min' || name === 'max' ? EXTREME_KEYS : TOTAL_KEYS;
