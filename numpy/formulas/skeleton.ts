// Splits an assignment into its operands, which change from call to call, and the skeleton that combines them.
import { Section } from '../../pgas/section.js';
import * as elementwise from '../elementwise.js';
import { type Compiled, compileExpression } from './compile.js';
import type { Assignment, Link, Syntax } from './parser.js';

/** An index, or the ends of a slice without a step. */
export interface PlainSubscript {
  start: Compiled;
  /** The start's place among the template's values, if it is just one of them, and otherwise −1. That spares a call. */
  startSlot: number;
  /** Absent for an index. */
  stop: Compiled | undefined;
}

/** `${array}[subscripts]`, where `slot` is the array's place among the template's values. */
export interface SectionOperand {
  kind: 'section';
  evaluate: Compiled;
  slot: number;
  subscripts: PlainSubscript[];
}

/** A number whose value cannot change the structure of a graph of floating numbers. */
export interface NumberOperand {
  kind: 'number';
  evaluate: Compiled;
}

/** Any other value, such as an exponent or an axis. */
export interface OtherOperand {
  kind: 'other';
  evaluate: Compiled;
}

export type Operand = SectionOperand | NumberOperand | OtherOperand;

export interface Skeleton {
  /** Its values are the operands. */
  assignment: Assignment;
  operands: Operand[];
  /** The names that it calls or reads. */
  names: string[];
}

const TAKING_ANY_NUMBER = new Set(['+', '-', '*', '/', '<', '<=', '>', '>=', '==', '!=']);
const FOLLOWING_EXTENTS = new Set([...Object.keys(elementwise), 'np', 'pi', 'sum', 'min', 'max', 'dot']);

const takesAnyNumber = (link: Link | undefined): boolean =>
  link?.kind === 'binary' && TAKING_ANY_NUMBER.has(link.operator);

/** Whether it is known to derive no number from an extent, as `mean` does. */
export const followsExtents = ({ names }: Skeleton): boolean => names.every((name) => FOLLOWING_EXTENTS.has(name));

class Splitter {
  readonly operands: Operand[] = [];
  readonly names: string[] = [];

  constructor(private readonly values: readonly unknown[]) {}

  /** Whether it is arithmetic on plain numbers. */
  private isPlain(syntax: Syntax): boolean {
    if (syntax.kind === 'value') return typeof this.values[syntax.slot] === 'number';
    if (syntax.kind === 'unary') return this.isPlain(syntax.operand);
    if (syntax.kind !== 'chain') return syntax.kind === 'number';
    return this.isPlain(syntax.first) && syntax.links.every((link) => this.isPlainLink(link));
  }

  private isPlainLink(link: Link): boolean {
    return link.kind === 'binary' && this.isPlain(link.right);
  }

  private add(at: number, operand: Operand): Syntax {
    return { kind: 'value', at, slot: this.operands.push(operand) - 1 };
  }

  private plainSubscriptsOf(link: Link | undefined): PlainSubscript[] | undefined {
    if (link?.kind !== 'subscript') return undefined;
    const subscripts: PlainSubscript[] = [];
    for (const item of link.items) {
      const [start, stop, step] = item.kind === 'slice' ? item.ends : [item];
      if (step || [start, stop].some((end) => end && !this.isPlain(end))) return undefined;
      const compileEnd = (end: Syntax | undefined): Compiled =>
        compileExpression(end ?? { kind: 'name', text: 'None', at: item.at });
      const startSlot = start?.kind === 'value' ? start.slot : -1;
      subscripts.push({
        start: compileEnd(start),
        startSlot,
        stop: item.kind === 'slice' ? compileEnd(stop) : undefined,
      });
    }
    return subscripts;
  }

  private splitLink(link: Link): Link {
    switch (link.kind) {
      case 'binary':
        return { ...link, right: this.split(link.right, takesAnyNumber(link)) };
      case 'attribute':
        this.names.push(link.name);
        return link;
      case 'subscript':
        this.names.push('[]');
        return { ...link, items: link.items.map((item) => this.split(item)) };
      case 'call':
        return {
          ...link,
          positional: link.positional.map((item) => this.split(item)),
          named: link.named.map(([key, item]) => [key, this.split(item)]),
        };
    }
  }

  /** The start of a chain as one operand, if it is one, and the links that are left. */
  private splitStart(first: Syntax, links: Link[]): [start: Syntax, rest: Link[]] {
    const { at } = first;
    const through = (count: number): Syntax => ({ kind: 'chain', at, first, links: links.slice(0, count) });
    if (first.kind === 'value' && this.values[first.slot] instanceof Section) {
      const subscripts = this.plainSubscriptsOf(links.at(0));
      const taken = subscripts ? 1 : 0;
      const evaluate = compileExpression(through(taken));
      const operand = { kind: 'section', evaluate, slot: first.slot, subscripts: subscripts ?? [] } as const;
      return [this.add(at, operand), links.slice(taken)];
    }
    if (!this.isPlain(first)) return [this.split(first), links];
    const taken = links.findIndex((link) => !this.isPlainLink(link));
    return [this.split(taken ? through(taken) : first, takesAnyNumber(links[taken])), links.slice(taken)];
  }

  /** With `mayBeAnyNumber`, the value of a number in its place decides nothing. */
  split(syntax: Syntax, mayBeAnyNumber = false): Syntax {
    const { at } = syntax;
    if (syntax.kind !== 'number' && this.isPlain(syntax))
      return this.add(at, { kind: mayBeAnyNumber ? 'number' : 'other', evaluate: compileExpression(syntax) });
    switch (syntax.kind) {
      case 'value':
        return this.values[syntax.slot] instanceof Section
          ? this.splitStart(syntax, [])[0]
          : this.add(at, { kind: 'other', evaluate: compileExpression(syntax) });
      case 'name':
        this.names.push(syntax.text);
        return syntax;
      case 'tuple':
      case 'list':
        this.names.push('[]');
        return { ...syntax, items: syntax.items.map((item) => this.split(item)) };
      case 'slice':
        return { ...syntax, ends: syntax.ends.map((end) => end && this.split(end)) };
      case 'unary':
        return { ...syntax, operand: this.split(syntax.operand) };
      case 'chain': {
        const [first, rest] = this.splitStart(syntax.first, syntax.links);
        return rest.length ? { ...syntax, first, links: rest.map((link) => this.splitLink(link)) } : first;
      }
      default:
        return syntax;
    }
  }
}

/** Of an assignment with one target. Which of its values are arrays, and which numbers, is taken from these. */
export function skeletonOf(assignment: Assignment, values: readonly unknown[]): Skeleton {
  const splitter = new Splitter(values);
  const { operator, value, targets } = assignment;
  return {
    assignment: {
      ...assignment,
      value: splitter.split(value, operator === undefined || TAKING_ANY_NUMBER.has(operator)),
      targets: [splitter.split(targets[0])],
    },
    operands: splitter.operands,
    names: splitter.names,
  };
}
