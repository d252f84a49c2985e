// Transforms compute in floating types, so integers are converted on the way in.
import { convertNode } from '../../pgas/graph/maps.js';
import { type Dtype, isInteger } from '../../pgas/layout/dtypes.js';
import { Expression, type Readable, Tensor } from '../../pgas/tensor.js';

export type IntegerType = Extract<Dtype, 'bool' | `${string}int${string}`>;

export const holdsIntegers = (x: Readable): boolean => x instanceof Tensor && isInteger(x.dtype);

/** The same values in that type, if they are integers. */
export const floating = (call: string, x: Readable, dtype: Dtype): Readable =>
  holdsIntegers(x) ? new Expression(convertNode(call, x.toNode(), dtype)) : x;
