// The tree of a loop's body, once it is known to keep to the language. `at` is a position in the body's text.
import type { PanarrayError } from '../../support/errors.js';
import { pointAt } from '../../support/format.js';

/** A `const`, a `let`, a scratch vector, or the counter of a `for`. */
export interface Declared {
  name: string;
  mutable: boolean;
  isVector?: boolean;
}

export const ARITHMETIC = ['+', '-', '*', '/', '%', '**'] as const;
export const ORDERINGS = ['<', '<=', '>', '>='] as const;
export const BIT_OPERATORS = ['&', '|', '^', '<<', '>>', '>>>'] as const;
export type BitOperator = (typeof BIT_OPERATORS)[number];
export const BINARY_OPERATORS = [...ARITHMETIC, ...BIT_OPERATORS, ...ORDERINGS, '==', '!=', '===', '!=='] as const;
export type BinaryOperator = (typeof BINARY_OPERATORS)[number];

export type Term = { at: number } & (
  | { kind: 'literal'; value: number | bigint | boolean }
  | { kind: 'index'; axis: number }
  | { kind: 'declared'; declared: Declared }
  | { kind: 'name'; name: string }
  | { kind: 'subscript'; name: string; subscripts: Term[] }
  | { kind: 'cell'; declared: Declared; subscript: Term }
  | { kind: 'call'; name: string; operands: Term[] }
  | { kind: 'unary'; operator: '+' | '-' | '!'; operand: Term }
  | { kind: 'binary'; operator: BinaryOperator; left: Term; right: Term }
  | { kind: 'logical'; operator: '&&' | '||'; left: Term; right: Term }
  | { kind: 'choice'; test: Term; yes: Term; no: Term }
);

export type TermOf<Kind extends Term['kind']> = Extract<Term, { kind: Kind }>;
export type Assignable = TermOf<'declared' | 'name' | 'subscript' | 'cell'>;

export type Clause = { at: number } & (
  | { kind: 'declare'; declared: Declared; value: Term }
  | { kind: 'scratch'; declared: Declared; length: Term }
  | { kind: 'break' | 'continue' }
  /** `next` runs after each turn, even one that `continue` has ended. */
  | { kind: 'while'; test: Term; body: Clause[]; next: Clause[] }
  | { kind: 'assign'; target: Assignable; operator?: BinaryOperator; value: Term }
  | { kind: 'if'; test: Term; yes: Clause[]; no: Clause[] }
  | {
      kind: 'for';
      counter: Declared;
      start: Term;
      until: (typeof ORDERINGS)[number];
      bound: Term;
      step: number;
      body: Clause[];
    }
);

export type ClauseOf<Kind extends Clause['kind']> = Extract<Clause, { kind: Kind }>;

/** A name that the body does not declare: an operand, a constant or a function. */
export interface FreeName {
  name: string;
  /** Where it first stands, first stands bare, is first assigned by its bare name or at subscripts, and is first called. */
  at: number;
  bareAt?: number;
  assignedAt?: number;
  storedAt?: number;
  calledAt?: number;
}

export interface Body {
  text: string;
  /** How many indices its head names, if it has one. */
  indices?: number;
  hasBigints: boolean;
  clauses: Clause[];
  names: FreeName[];
}

/** The clause or the term, and all that it contains. */
export const nodesIn = (node: Term | Clause): (Term | Clause)[] => [
  node,
  ...(Object.values(node).flat() as unknown[]).flatMap((child) =>
    typeof child === 'object' && child && 'kind' in child ? nodesIn(child as Term | Clause) : [],
  ),
];

/** An error that shows the line of the body, with a caret. */
export function errorAt(
  Kind: new (message: string) => PanarrayError,
  text: string,
  at: number,
  what: string,
): PanarrayError {
  const { line, excerpt } = pointAt(text, at);
  return new Kind(`forall, line ${line}: ${what}\n${excerpt}`);
}
