// The typed IR of loops. It has real scalars only, one operation an instruction, and no names of the user's.
import { isFloating, type Element } from '../../memory/items.js';

/** `i53` is an integer that is known to fit a double, which JavaScript computes far faster than an `i64`. */
export type ScalarType = 'bool' | 'i53' | 'i64' | 'u64' | 'f32' | 'f64';

export interface Constant {
  type: ScalarType;
  value: number | bigint | boolean;
}

export interface Variable {
  type: ScalarType;
  id: number;
}

export type Atom = Constant | Variable;

/** A place in memory. Offsets from it count numbers of its element type. */
export interface Pointer {
  id: number;
  element: Element;
}

/** They have these names both in `Math` and in C. */
export const LIBRARY_FUNCTIONS = [
  'acos',
  'acosh',
  'asin',
  'asinh',
  'atan',
  'atanh',
  'cbrt',
  'ceil',
  'cos',
  'cosh',
  'exp',
  'expm1',
  'floor',
  'log',
  'log10',
  'log1p',
  'log2',
  'sin',
  'sinh',
  'sqrt',
  'tan',
  'tanh',
  'trunc',
] as const;
export const INFIX = ['+', '-', '*', '/', '<', '<=', '>', '>=', '==', '!=', '&&', '||'] as const;

export const BIT_OPERATIONS = ['&', '|', '^', '<<', '>>'] as const;

/** In a minimum or a maximum NaN wins, and −0 is below 0. Sums of integers wrap. */
export type Accumulation = 'sum' | 'min' | 'max';

/** Operands have one type. `convert` gives the result's type, and a float then must fit it. */
export type Operation =
  | (typeof INFIX)[number]
  | (typeof LIBRARY_FUNCTIONS)[number]
  | (typeof BIT_OPERATIONS)[number]
  | (
      | '%'
      | 'pow'
      | 'atan2'
      | 'hypot'
      | 'copysign'
      | 'abs'
      | 'negate'
      | 'not'
      | 'select'
      | 'convert'
      | 'toInt32'
      | 'toInt64'
      | 'erf'
      /** Of unsigned 64-bit integers. */
      | 'quotient'
      /** Of whole numbers, by a constant above 0. */
      | 'floorDivide'
      /** What is left of a whole number by a constant power of two, from 0 up. */
      | 'lowBits'
      | 'clz32'
      | 'imul'
      | 'min'
      | 'max'
    );

/** A variable that a loop's turns only accumulate into. */
export interface Total {
  variable: Variable;
  operation: Accumulation;
}

export type Instruction =
  | { kind: 'compute'; result: Variable; operation: Operation; operands: Atom[] }
  | { kind: 'define' | 'set'; result: Variable; value: Atom }
  | { kind: 'load'; result: Variable; pointer: Pointer; offset: Atom }
  /** With `isMark`, it turns a double from 0 to the value, as other elements may at the same time. */
  | { kind: 'store'; pointer: Pointer; offset: Atom; value: Atom; isMark?: boolean }
  /** Into a variable of an argument, which many elements combine into. */
  | { kind: 'accumulate'; operation: Accumulation; total: Variable; value: Atom }
  /** Into memory. On a GPU it is atomic. */
  | { kind: 'combine'; operation: Accumulation; pointer: Pointer; offset: Atom; value: Atom }
  /** Leaves a check's number and the value that failed it in the two variables, unless an earlier check has. */
  | { kind: 'fail'; fault: Variable[]; check: number; value: Atom }
  /** Points into one of the kernel's memories, or further on from another pointer. */
  | { kind: 'point'; pointer: Pointer; base: Pointer | Atom; offset: Atom }
  | { kind: 'if'; test: Atom; yes: Instruction[]; no: Instruction[] }
  /** It changes no result, so a renderer that cannot prefetch leaves it out. */
  | { kind: 'hint'; body: Instruction[] }
  | { kind: 'prefetch'; pointer: Pointer; offset: Atom }
  /** With `independent`, the turns may run side by side, and share only the totals that it lists.
   * No turn starts once `until` is true. */
  | { kind: 'repeat'; counter: Variable; count: Atom; body: Instruction[]; independent?: Total[]; until?: Variable }
  /** Stores 1 in an inspector, and is left out of the loop itself. */
  | { kind: 'mark'; pointer: Pointer; offset: Atom };

/** A function of a table of tiles, how many of them to run, and a list of memories. */
export interface LoopKernel {
  tiles: Pointer;
  count: Variable;
  instructions: Instruction[];
}

export const isConstant = (atom: Atom): atom is Constant => 'value' in atom;
export const isPointer = (base: Pointer | Atom): base is Pointer => 'element' in base;
export const isFloat = ({ type }: Pick<Atom, 'type'>): boolean => type === 'f32' || type === 'f64';
export const isLong = ({ type }: Pick<Atom, 'type'>): boolean => type === 'i64' || type === 'u64';
export const scalarTypeOf = (element: Element): ScalarType =>
  isFloating(element) || element === 'i64' || element === 'u64' ? element : 'i53';

export const integer = (value: number): Constant => ({ type: 'i53', value });
export const truth = (value: boolean): Constant => ({ type: 'bool', value });

export function constant(type: ScalarType, value: Constant['value']): Constant {
  if (type === 'bool') return truth(Boolean(value));
  if (isLong({ type })) return { type, value: BigInt[type === 'i64' ? 'asIntN' : 'asUintN'](64, BigInt(value)) };
  return {
    type,
    value: type === 'f32' ? Math.fround(Number(value)) : type === 'i53' ? Number(value) + 0 : Number(value),
  };
}

export const blocksOf = (one: Instruction): Instruction[] =>
  one.kind === 'if' ? [...one.yes, ...one.no] : 'body' in one ? one.body : [];

/** With those of all inner blocks. */
export const allInstructions = (instructions: Instruction[]): Instruction[] =>
  instructions.flatMap((one) => [one, ...allInstructions(blocksOf(one))]);

/** What an element is taken to count for with each level of inner loops. */
const INNER_TURNS = 64;

/** The work on one element, as a number of plain ones. */
export const weightOf = (instructions: Instruction[]): number =>
  instructions.reduce(
    (most, one) => Math.max(most, (one.kind === 'repeat' ? INNER_TURNS : 1) * weightOf(blocksOf(one))),
    1,
  );
