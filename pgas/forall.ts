// XcalableMP's `loop on`, `reflect` and `reduction` in one call.
import { checkArguments } from '../src/support/arguments.js';
import { ArgumentError } from '../src/support/errors.js';
import { show } from '../src/support/format.js';
import type { Complex } from './layout/dtypes.js';
import type { SliceEntry } from './layout/slicing.js';
import { loop } from './loops/forall/loop.js';
import type { Section } from './section.js';

export interface ForallOptions {
  /** The array whose indices the loop runs over. By default the first that is assigned by its bare name, or else the first named bare. */
  on?: Section;
  /** Narrows the loop, with the entries that `slice` takes. Indices stay global. */
  range?: readonly SliceEntry[];
  /** What a subscript past an end means: `'periodic'`, `'nearest'`, or a number to read, with writes dropped. By default an error. */
  outside?: 'periodic' | 'nearest' | number;
}

/** The accumulated numbers, by name. Those that the body does not accumulate are absent. */
export type Accumulated<Operands> = {
  [
    Name in keyof Operands as Operands[Name] extends number | readonly number[] ? Name : never
  ]: Operands[Name] extends number ? number : Complex;
};

const KEYS = { known: ['on', 'range', 'outside'] };

/**
 * Runs `body` for each index of an array, on the ranks that own them, and brings over whatever it reads. The body is text
 * in JavaScript's syntax, and is compiled once. An operand is a global array or a section; a number; `[re, im]`; or a
 * typed array, which is a table that is equal on all ranks. Collective.
 */
export async function forall<Operands extends Readonly<Record<string, unknown>>>(
  body: string,
  operands: Operands,
  options: ForallOptions = {},
): Promise<Accumulated<Operands>> {
  checkArguments('forall', arguments, 2, KEYS);
  if (typeof body !== 'string')
    throw new ArgumentError(
      `forall: the body must be text, such as 'y = a * x + b', not ${show(body)}. A function cannot be compiled.`,
    );
  if (typeof operands !== 'object' || operands === null)
    throw new ArgumentError(`forall: the operands must be an object, such as { y, a, x }, not ${show(operands)}.`);
  return (await loop(body, operands, options)) as Accumulated<Operands>;
}
