// Finds in a parsed body what is simpler than it was written: loops that count, and variables that never change.
import { nodesIn, ORDERINGS, type Clause, type ClauseOf, type Term } from './syntax.js';

/** A variable, a scratch vector or an operand's name. */
const subjectOf = (node: Term | Clause): unknown =>
  'declared' in node ? node.declared : 'name' in node ? node.name : undefined;

const assignedIn = (clauses: Clause[]): unknown[] =>
  clauses.flatMap(nodesIn).flatMap((node) => (node.kind === 'assign' ? [subjectOf(node.target)] : []));

/** The loop as a `for`, if it counts by a literal step towards a bound, and its body changes neither. */
export function asCounted(first: Clause[], { test, next, body, at }: ClauseOf<'while'>): Clause[] | undefined {
  const [start] = first;
  const [change] = next;
  if (
    first.length !== 1 ||
    next.length !== 1 ||
    start.kind !== 'declare' ||
    change.kind !== 'assign' ||
    test.kind !== 'binary'
  )
    return undefined;
  const { declared: counter } = start;
  const until = ORDERINGS.find((one) => one === test.operator);
  const sign = change.operator === '+' ? 1 : change.operator === '-' ? -1 : NaN;
  const step = change.value.kind === 'literal' ? sign * Number(change.value.value) : NaN;
  if (!until || !Number.isFinite(step) || Math.sign(step) !== (until.startsWith('<') ? 1 : -1)) return undefined;
  if (subjectOf(test.left) !== counter || subjectOf(change.target) !== counter) return undefined;
  const changed = assignedIn(body);
  if (changed.includes(counter) || nodesIn(test.right).some((node) => [counter, ...changed].includes(subjectOf(node))))
    return undefined;
  counter.mutable = false;
  return [{ kind: 'for', at, counter, start: start.value, until, bound: test.right, step, body }];
}

/** A `let` that is never assigned is a `const`. */
export function markConstants(clauses: Clause[]): void {
  const assigned = new Set(assignedIn(clauses));
  for (const node of clauses.flatMap(nodesIn))
    if (node.kind === 'declare') node.declared.mutable &&= assigned.has(node.declared);
}
