// What the type checker knows of operands and results. It follows the rules of pgas/graph/promotion.ts.
import type { NotComplex } from './array-types.js';
import type { Promoted } from './graph/promotion.js';
import type { Data, Dtype, Table } from './layout/dtypes.js';
import type { ArrayOrValue, Expression, Tensor } from './tensor.js';

export type Nested = readonly (number | bigint | boolean | Table | Nested)[];

/** A tensor; a number, a bigint or a boolean; a typed array or nested lists, which are equal on all ranks. */
export type Operand = Tensor | number | bigint | boolean | Table | Nested;

export type Integer = 'bool' | `${'u' | ''}int${8 | 16 | 32 | 64}`;
type Short = 'bool' | `${'u' | ''}int${8 | 16}`;

/** Lets a function refuse a tensor whose type is certainly not among `D`, and accept one whose type is not known. */
export type Holding<X, D extends Dtype> = [Extract<TypeOf<X>, D>] extends [never]
  ? { error: `this must hold one of ${D}` }
  : unknown;
export type RealOperand<X> = X & NotComplex;
export type IntegerOperand<X> = X & Holding<X, Integer>;

type TypeOfTable<X> = { [D in Exclude<Dtype, 'bool' | `complex${string}`>]: X extends Data<D> ? D : never }[Exclude<
  Dtype,
  'bool' | `complex${string}`
>];
type IsComplexValue<X> = 'isComplex' extends keyof X ? true : false;
type Innermost<X, Depth extends unknown[] = []> = Depth['length'] extends 7
  ? number
  : IsComplexValue<X> extends true
    ? X
    : X extends readonly (infer Entry)[]
      ? Innermost<Entry, [...Depth, 0]>
      : X;
type TypeOfList<Entry> = [Entry] extends [boolean]
  ? 'bool'
  : [Entry] extends [bigint | boolean]
    ? 'int64'
    : [Entry] extends [number | bigint | boolean]
      ? 'float64'
      : 'complex128';

/** The element type of an operand. That of a number whose value is not known may be either of two. */
export type TypeOf<X> = X extends { dtype: infer D extends Dtype }
  ? D
  : X extends boolean
    ? 'bool'
    : X extends bigint
      ? 'int64'
      : X extends number
        ? number extends X
          ? 'int64' | 'float64'
          : `${X}` extends `${bigint}`
            ? 'int64'
            : 'float64'
        : X extends Table
          ? TypeOfTable<X>
          : TypeOfList<Innermost<X>>;

type Plain = number | bigint | boolean;
/** Whether it takes the precision of what it meets. */
type IsWeak<X> = [X] extends [{ dtype: Dtype }] ? false : [X] extends [Plain] ? true : IsComplexValue<X>;
type WithWeak<D extends Dtype, Weak> = Weak extends 'bool'
  ? D
  : Weak extends 'int64'
    ? D extends 'bool'
      ? 'int64'
      : D
    : Weak extends 'complex128'
      ? D extends 'float32' | 'complex64'
        ? 'complex64'
        : 'complex128'
      : D extends Integer
        ? 'float64'
        : D;

/** The type in which two operands meet. */
export type Common<A, B> =
  IsWeak<B> extends true
    ? WithWeak<TypeOf<A>, TypeOf<B>>
    : IsWeak<A> extends true
      ? WithWeak<TypeOf<B>, TypeOf<A>>
      : Promoted<TypeOf<A>, TypeOf<B>>;

export type Floating<D extends Dtype> = D extends Short ? 'float32' : D extends Integer ? 'float64' : D;
export type RealPart<D extends Dtype> = D extends 'complex128' ? 'float64' : D extends 'complex64' ? 'float32' : D;
export type Counted<D extends Dtype> = D extends 'bool' ? 'int8' : D;

/** Whether an operand has no axes. */
export type IsScalar<X> = X extends { readonly shape: readonly number[]; readonly isScalar?: infer S extends boolean }
  ? X extends PromiseLike<unknown>
    ? S
    : false
  : X extends Plain
    ? true
    : IsComplexValue<X>;
export type AreScalars<A, B> = [IsScalar<A>] extends [false]
  ? false
  : [IsScalar<B>] extends [false]
    ? false
    : IsScalar<A> | IsScalar<B>;

/** Marks a tensor that has no axes if its array had few enough, such as a slice of integers alone. */
export interface MayHaveNoAxes {
  /** Only for the type checker. It has no value. */
  readonly mayHaveNoAxes?: true;
}

/** Whether an operand has no axes, or may have none. */
export type MayBeScalar<X> = X extends unknown ? ('mayHaveNoAxes' extends keyof X ? true : IsScalar<X>) : never;

/** `Operands` is the union of all. */
export type ResultOf<D extends Dtype, Operands, S extends boolean> = [S] extends [false]
  ? [MayBeScalar<Operands>] extends [true]
    ? ArrayOrValue<D>
    : Expression<D>
  : Expression<D, S>;

export type Elementwise<D extends Dtype, A, B = A> = ResultOf<D, A | B, AreScalars<A, B>>;
