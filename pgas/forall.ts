// XcalableMP's `loop on`, `reflect` and `reduction` in one call.
import { profile } from '../src/comm/profile.js';
import { checkArguments } from '../src/support/arguments.js';
import { type ComplexValue, markComplex } from '../src/support/complex.js';
import { ArgumentError } from '../src/support/errors.js';
import { resolvedInTurn } from '../src/support/event-loop.js';
import { show } from '../src/support/format.js';
import { startForall } from './graph/direct/forall.js';
import type { Table } from './layout/dtypes.js';
import type { SliceEntry } from './layout/slicing.js';
import { explainLoop } from './loops/forall/loop.js';
import type { Outside } from './loops/forall/outside.js';
import type { Totals } from './loops/forall/run.js';
import type { Section } from './section.js';
import { Expression, type Tensor, withEvaluated } from './tensor.js';

export interface ForallOptions {
  /** The array whose indices the loop runs over. By default the first that is assigned by its bare name, or else the first named bare. */
  on?: Section;
  /** Narrows the loop, with the entries that `slice` takes. Indices stay global. */
  range?: readonly SliceEntry[];
  /** What a subscript past an end means: `'periodic'`, `'nearest'`, or a number to read, with writes dropped. By default an error. A list has a rule for each axis. */
  outside?: Outside;
  /** The loop runs over the other axes, and each turn has the whole lines along this one to itself, which it may assign. */
  along?: number;
}

export type ForallOperand = Tensor | number | boolean | bigint | readonly number[] | Table;

/** The numbers that were passed, by name, with what the body has accumulated into them. */
export type Accumulated<Operands> = {
  [
    Name in keyof Operands as Operands[Name] extends number | readonly number[] ? Name : never
  ]: Operands[Name] extends number ? number : ComplexValue;
};

const KEYS = { known: ['on', 'range', 'outside', 'along'] };

function checkCall(call: string, given: IArguments, body: unknown, operands: unknown): void {
  checkArguments(call, given, 2, KEYS);
  if (typeof body !== 'string')
    throw new ArgumentError(
      `${call}: the body must be text, such as 'y = a * x + b', not ${show(body)}. A function cannot be compiled.`,
    );
  if (typeof operands !== 'object' || operands === null)
    throw new ArgumentError(`${call}: the operands must be an object, such as { y, a, x }, not ${show(operands)}.`);
}

/**
 * Runs `body` for each index of an array, on the ranks that own them, and brings over whatever it reads. The body is text
 * in JavaScript's syntax, and is compiled once. An operand is a global array, a section or an expression; a number; `[re, im]`; or a
 * typed array, which is a table that is equal on all ranks. Collective.
 */
export async function forall<Operands extends { readonly [Name in keyof Operands]: ForallOperand }>(
  body: string,
  operands: Operands,
  options: ForallOptions = {},
): Promise<Accumulated<Operands>> {
  checkCall('forall', arguments, body, operands);
  profile?.begin();
  const numbers: Record<string, unknown> = {};
  for (const [name, value] of Object.entries(operands))
    if (typeof value === 'number' || Array.isArray(value))
      numbers[name] = typeof value === 'number' ? value : markComplex([...(value as number[])]);
  const values = Object.values(operands);
  const run = async (arrays: readonly unknown[]): Promise<Totals> =>
    startForall(body, Object.fromEntries(Object.keys(operands).map((name, i) => [name, arrays[i]])), options);
  const started = values.some((x) => x instanceof Expression)
    ? withEvaluated('forall', values, run)
    : startForall(body, operands, options);
  const totals = await (started instanceof Promise ? started : resolvedInTurn(started));
  return Object.assign(numbers, totals) as Accumulated<Operands>;
}

/** Says for each access of the body whether it is local, a halo, a copy or a gather on this rank, and why. It runs and sends nothing. */
forall.explain = function explain(
  body: string,
  operands: Readonly<Record<string, ForallOperand>>,
  options: ForallOptions = {},
): string {
  checkCall('forall.explain', arguments, body, operands);
  return explainLoop(body, operands, options);
};
