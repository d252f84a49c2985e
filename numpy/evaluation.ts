// Evaluating several expressions at once, and asking how that is done.
import { evaluate as evaluateRoots } from '../pgas/graph/evaluate.js';
import { explanationOfRoots } from '../pgas/graph/explain.js';
import { rootOf } from '../pgas/graph/survey.js';
import { isView } from '../pgas/moves/view.js';
import type { IsScalar, Operand, TypeOf } from '../pgas/operand-types.js';
import type { Section } from '../pgas/section.js';
import { assignAll, type Evaluated, nodeOf, resultOf } from '../pgas/tensor.js';
import { ArgumentError } from '../src/support/errors.js';
import { show } from '../src/support/format.js';

/** The results as a list. Work that they share is done once. Collective. */
export async function evaluate<const List extends readonly Operand[]>(
  ...operands: List
): Promise<{ -readonly [I in keyof List]: Evaluated<TypeOf<List[I]>, IsScalar<List[I]>> }> {
  return (
    await evaluateRoots(
      'evaluate',
      operands.map((x) => rootOf(nodeOf('evaluate', x))),
    )
  ).map(resultOf) as never;
}

/** Stores each value into its array or section. Every right side sees the values from before. Collective. */
export async function assign(...pairs: (readonly [target: Section, value: Operand])[]): Promise<void> {
  const odd = pairs.findIndex((pair) => !Array.isArray(pair) || pair.length !== 2 || !isView(pair[0]));
  if (odd >= 0)
    throw new ArgumentError(
      `assign takes one [target, value] pair for each array or section, as in np.assign([u, newU], [v, newV]), and not a list of targets and a list of values. Argument ${odd + 1} is no such pair: ${show(pairs[odd])}.`,
    );
  await assignAll('assign', pairs);
}

/** The passes that evaluating them would take, what travels, and the peak memory. It runs and sends nothing. */
export function explain(...operands: Operand[]): string {
  return explanationOfRoots(operands.map((x) => rootOf(nodeOf('explain', x))));
}
