// Builds a body by code, where `parse.ts` reads one from text. Names are those of operands and of the language's functions.
import type { Item } from '../../memory/items.js';
import { castName } from './intrinsics.js';
import type { Accumulation } from './loop-ir.js';
import { nodesIn, type Assignable, type BinaryOperator, type Body, type Clause, type Term } from './syntax.js';

/** A text stands for an operand's name, and a number for itself. */
export type Formula = Term | string | number | bigint | boolean;

const at = 0;

export function termOf(formula: Formula): Term {
  if (typeof formula === 'object') return formula;
  return typeof formula === 'string' ? { kind: 'name', at, name: formula } : { kind: 'literal', at, value: formula };
}

export const loopIndex = (axis: number): Term => ({ kind: 'index', at, axis });

export const infix = (left: Formula, operator: BinaryOperator, right: Formula): Term => ({
  kind: 'binary',
  at,
  operator,
  left: termOf(left),
  right: termOf(right),
});

export const callTerm = (name: string, ...operands: Formula[]): Term => ({
  kind: 'call',
  at,
  name,
  operands: operands.map(termOf),
});

export const elementTerm = (name: string, subscripts: Formula[]): Term => ({
  kind: 'subscript',
  at,
  name,
  subscripts: subscripts.map(termOf),
});

export const assignment = (target: Formula, value: Formula, operator?: BinaryOperator): Clause => ({
  kind: 'assign',
  at,
  target: termOf(target) as Assignable,
  operator,
  value: termOf(value),
});

export const accumulation = (operation: Accumulation, target: Formula, value: Formula): Clause =>
  operation === 'sum' ? assignment(target, value, '+') : assignment(target, callTerm(operation, target, value));

/** `text` stands for the body in errors. `indices` is how many axes the loop has, if the clauses use its indices. */
export function bodyOf(text: string, clauses: Clause[], indices?: number): Body {
  const nodes = clauses.flatMap(nodesIn);
  const names = new Set(nodes.flatMap((node) => (node.kind === 'name' || node.kind === 'subscript' ? node.name : [])));
  const hasBigints = nodes.some((node) => node.kind === 'literal' && typeof node.value === 'bigint');
  return { text, indices, hasBigints, clauses, names: [...names].map((name) => ({ name, at })) };
}

export const negationTerm = (operand: Formula): Term => ({
  kind: 'unary',
  at,
  operator: '-',
  operand: termOf(operand),
});
export const not = (operand: Formula): Term => ({ kind: 'unary', at, operator: '!', operand: termOf(operand) });

/** Both sides are computed, so no branch stops the vectors. */
export const select = (test: Formula, yes: Formula, no: Formula): Term => callTerm('#select', test, yes, no);
/** The value. Unless the test holds, the loop fails with that value and `place`. */
export const checkTerm = (test: Formula, value: Formula, place: number): Term => ({
  ...callTerm('#check', test, value),
  at: place,
});

export const castTo = (item: Item, value: Formula): Term => callTerm(castName(item), value);

/** A `const` of the value, and the term that stands for it. */
export function constantOf(value: Formula, name: string): [Clause, Term] {
  const declared = { name, mutable: false };
  return [
    { kind: 'declare', at, declared, value: termOf(value) },
    { kind: 'declared', at, declared },
  ];
}
