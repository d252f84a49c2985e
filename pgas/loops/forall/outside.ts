// The option `outside`: what a subscript past an end means, for all axes or for each.
import type { OutsideMode } from '../../../src/compiler/loops/element.js';
import { ArgumentError, ShapeError } from '../../../src/support/errors.js';
import { formatShape, show } from '../../../src/support/format.js';
import { hashText } from '../../../src/support/hash.js';
import { times } from '../../../src/support/lists.js';

export type OutsideRule = 'periodic' | 'nearest' | number;
/** In a list, null leaves an axis without a rule. */
export type Outside = OutsideRule | readonly (OutsideRule | null | undefined)[];

export function modeOf(rule: unknown): OutsideMode {
  if (rule === undefined || rule === null) return 'error';
  if (typeof rule === 'number') return 'number';
  if (rule === 'periodic' || rule === 'nearest') return rule;
  throw new ArgumentError(
    `forall: outside must be 'periodic', 'nearest', a number or a list with one of those an axis, not ${show(rule)}.`,
  );
}

/** Of all but its numbers. */
export function outsideHash(outside: Outside | undefined, shape: readonly number[]): number {
  if (!Array.isArray(outside)) return modeOf(outside).length;
  if (outside.length !== shape.length)
    throw new ShapeError(
      `forall: outside has ${outside.length} rules, but the loop's array is ${formatShape(shape)}. Give one an axis.`,
    );
  return hashText(Array.from(outside, modeOf).join());
}

/** The rule for each axis of an operand. One with fewer axes than the list takes the last rules, or all but that of `along`. */
export function rulesFor(
  outside: Outside | undefined,
  rank: number,
  along?: number,
): (OutsideRule | null | undefined)[] {
  if (typeof outside !== 'object' || !outside) return times(rank, () => outside);
  const rules = along !== undefined && rank < outside.length ? outside.toSpliced(along, 1) : outside;
  return times(rank, (axis) => rules[axis + rules.length - rank]);
}
