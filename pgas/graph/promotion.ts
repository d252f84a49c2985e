// NumPy 2's rules for the type of a result.
import { type Dtype, isComplex, isInteger, isUnsigned } from '../layout/dtypes.js';
import type { Node } from './node.js';

/** For each type, from the narrowest up, the types whose values it is taken to hold. */
const HOLDS = {
  bool: ['bool'],
  int8: ['bool', 'int8'],
  uint8: ['bool', 'uint8'],
  int16: ['bool', 'int8', 'uint8', 'int16'],
  uint16: ['bool', 'uint8', 'uint16'],
  int32: ['bool', 'int8', 'uint8', 'int16', 'uint16', 'int32'],
  uint32: ['bool', 'uint8', 'uint16', 'uint32'],
  int64: ['bool', 'int8', 'uint8', 'int16', 'uint16', 'int32', 'uint32', 'int64'],
  uint64: ['bool', 'uint8', 'uint16', 'uint32', 'uint64'],
  float32: ['bool', 'int8', 'uint8', 'int16', 'uint16', 'float32'],
  float64: ['bool', 'int8', 'uint8', 'int16', 'uint16', 'int32', 'uint32', 'int64', 'uint64', 'float32', 'float64'],
  complex64: ['bool', 'int8', 'uint8', 'int16', 'uint16', 'float32', 'complex64'],
} as const;

type Ascending = [
  'bool',
  'int8',
  'uint8',
  'int16',
  'uint16',
  'int32',
  'uint32',
  'int64',
  'uint64',
  'float32',
  'float64',
  'complex64',
];
type First<List, Needed> = List extends [infer D extends keyof typeof HOLDS, ...infer Rest]
  ? [Needed] extends [(typeof HOLDS)[D][number]]
    ? D
    : First<Rest, Needed>
  : 'complex128';

/** The narrowest type that holds both. */
export type Promoted<A extends Dtype, B extends Dtype> = Dtype extends A | B
  ? Dtype
  : A extends unknown
    ? B extends unknown
      ? First<Ascending, A | B>
      : never
    : never;

const ASCENDING = Object.entries<readonly Dtype[]>(HOLDS) as [Dtype, Dtype[]][];

export const promoteTypes = (a: Dtype, b: Dtype): Dtype =>
  a === b ? a : (ASCENDING.find(([, held]) => held.includes(a) && held.includes(b))?.[0] ?? 'complex128');

/** Truth values, integers, reals and complex numbers, in that order. */
export const levelOf = (dtype: Dtype): number =>
  dtype === 'float64'
    ? 2
    : dtype === 'int64'
      ? 1
      : dtype === 'bool'
        ? 0
        : isInteger(dtype)
          ? 1
          : isComplex(dtype)
            ? 3
            : 2;

export const isWeak = (node: Node): boolean => node.kind === 'scalar' && node.weak;

export function resultTypeOf(nodes: readonly Node[]): Dtype {
  let strong: Dtype | undefined;
  let weak: Dtype = 'bool';
  for (const node of nodes)
    if (isWeak(node)) weak = promoteTypes(weak, node.dtype);
    else strong = strong ? promoteTypes(strong, node.dtype) : node.dtype;
  if (!strong || levelOf(weak) <= levelOf(strong)) return strong ?? weak;
  return strong === 'float32' ? 'complex64' : promoteTypes(strong, weak);
}

/** The type that a function such as `sin` computes in. */
export const floatingOf = (dtype: Dtype): Dtype => promoteTypes(dtype, 'float32');

/** Integers are summed in 64 bits. */
export const sumTypeOf = (dtype: Dtype): Dtype =>
  dtype === 'float64' || !isInteger(dtype) ? dtype : isUnsigned(dtype) ? 'uint64' : 'int64';

/** The type of a mean, and of a quotient. */
export const meanTypeOf = (dtype: Dtype): Dtype => (isInteger(dtype) ? 'float64' : dtype);
