// Python's grammar of expressions and assignments, by precedence climbing. Chains such as a + b + c and a[0].T are lists, so a
// tree is only as deep as its formula is nested.
import { show } from '../../src/support/format.js';
import { Mistake, type Token, tokensOf } from './tokens.js';

export const MAX_FORMULA_DEPTH = 256;

/** `at` is the place in the text that an error points to. */
export type Syntax = { at: number } & (
  | { kind: 'value'; slot: number }
  | { kind: 'number' | 'string' | 'name'; text: string }
  | { kind: 'ellipsis' }
  | { kind: 'tuple' | 'list'; items: Syntax[] }
  | { kind: 'slice'; ends: (Syntax | undefined)[] }
  | { kind: 'unary'; operator: string; operand: Syntax }
  | { kind: 'chain'; first: Syntax; links: Link[] }
);

/** What is applied to all that stands before it. */
export type Link = { at: number } & (
  | { kind: 'binary'; operator: string; right: Syntax }
  | { kind: 'attribute'; name: string }
  | { kind: 'subscript'; items: Syntax[] }
  | { kind: 'call'; positional: Syntax[]; named: [name: string, value: Syntax][] }
);

export interface Assignment {
  targets: Syntax[];
  /** Whether the right side is a sequence with one value for each target. */
  unpacks: boolean;
  /** Of an update: `+` for `+=`. */
  operator?: string;
  value: Syntax;
  at: number;
}

const COMPARISONS = ['<', '<=', '>', '>=', '==', '!='];

/** From the weakest to the strongest. Signs come next, and then `**`. */
const LEVELS = [COMPARISONS, ['|'], ['^'], ['&'], ['<<', '>>'], ['+', '-'], ['*', '/', '//', '%', '@']];
const UPDATES = [...LEVELS.slice(1).flat(), '**'].map((operator) => `${operator}=`);

const chainOf = (first: Syntax, links: Link[]): Syntax =>
  links.length > 0 ? { kind: 'chain', at: first.at, first, links } : first;

class Parser {
  private position = 0;
  private depth = 0;

  constructor(private readonly tokens: Token[]) {}

  private get next(): Token {
    return this.tokens[this.position];
  }

  private isAt(...signs: string[]): boolean {
    return this.next.kind === 'sign' && signs.includes(this.next.text);
  }

  private take(): Token {
    return this.tokens[this.position++];
  }

  private skip(sign: string): boolean {
    const isThere = this.isAt(sign);
    if (isThere) this.position++;
    return isThere;
  }

  private unexpected(wanted: string): Mistake {
    const { kind, text, at } = this.next;
    return new Mistake(
      at,
      kind === 'end' ? `The formula ends where ${wanted} must come.` : `Here ${wanted} must come, not ${show(text)}.`,
    );
  }

  private nested<T>(parse: () => T): T {
    if (++this.depth > MAX_FORMULA_DEPTH)
      throw new Mistake(
        this.next.at,
        `The formula is nested over ${MAX_FORMULA_DEPTH} deep. Make a formula of its own for a part.`,
      );
    const result = parse();
    this.depth--;
    return result;
  }

  /** The items up to a closing bracket, and whether there was any comma. */
  private itemsUntil<T>(closing: string, parseItem: () => T): [items: T[], hasComma: boolean] {
    return this.nested(() => {
      const items: T[] = [];
      let commas = 0;
      while (!this.skip(closing)) {
        if (commas < items.length) throw this.unexpected(`an operator, a comma or "${closing}"`);
        items.push(parseItem());
        if (this.skip(',')) commas++;
      }
      return [items, commas > 0];
    });
  }

  private atom(): Syntax {
    const token = this.next;
    const { at } = token;
    if (token.kind !== 'sign' && token.kind !== 'end') return this.take() as Syntax;
    if (this.skip('...')) return { kind: 'ellipsis', at };
    if (this.skip('[')) return { kind: 'list', at, items: this.itemsUntil(']', () => this.expression())[0] };
    if (!this.skip('(')) throw this.unexpected('a value');
    const [items, hasComma] = this.itemsUntil(')', () => this.expression());
    return items.length === 1 && !hasComma ? items[0] : { kind: 'tuple', at, items };
  }

  private subscript(): Syntax {
    const { at } = this.next;
    const ends: (Syntax | undefined)[] = [];
    do ends.push((ends.length > 0 && this.isAt(',', ']')) || this.isAt(':') ? undefined : this.expression());
    while (ends.length < 3 && this.skip(':'));
    return ends.length > 1 ? { kind: 'slice', at, ends } : (ends[0] as Syntax);
  }

  private subscripts(at: number): Link {
    if (this.isAt(']')) throw this.unexpected('a subscript');
    const [items, hasComma] = this.itemsUntil(']', () => this.subscript());
    // In Python a[(i, j)] is a[i, j].
    return { kind: 'subscript', at, items: !hasComma && items[0].kind === 'tuple' ? items[0].items : items };
  }

  private call(at: number): Link {
    const link: Link = { kind: 'call', at, positional: [], named: [] };
    this.itemsUntil(')', () => {
      const { kind, text, at: start } = this.next;
      const isNamed = kind === 'name' && this.tokens[this.position + 1].text === '=';
      if (!isNamed && link.named.length > 0)
        throw new Mistake(start, 'An argument without a name follows one that has a name. Put it first.');
      if (!isNamed) return link.positional.push(this.expression());
      if (link.named.some(([name]) => name === text))
        throw new Mistake(start, `The argument ${text} is given twice. Leave one out.`);
      this.position += 2;
      return link.named.push([text, this.expression()]);
    });
    return link;
  }

  private attribute(): Link {
    if (this.next.kind !== 'name') throw this.unexpected('a name');
    const { text, at } = this.take();
    return { kind: 'attribute', at, name: text };
  }

  private power(): Syntax {
    const first = this.atom();
    const links: Link[] = [];
    while (this.isAt('.', '[', '(')) {
      const { text, at } = this.take();
      links.push(text === '.' ? this.attribute() : text === '[' ? this.subscripts(at) : this.call(at));
    }
    const { at } = this.next;
    if (this.skip('**')) links.push({ kind: 'binary', at, operator: '**', right: this.nested(() => this.signed()) });
    return chainOf(first, links);
  }

  private signed(): Syntax {
    if (!this.isAt('-', '+', '~')) return this.power();
    const { text, at } = this.take();
    return { kind: 'unary', at, operator: text, operand: this.nested(() => this.signed()) };
  }

  /** With operators of the `weakest` level and above. */
  private expression(weakest = 0): Syntax {
    const first = this.signed();
    const links: Link[] = [];
    for (let hasCompared = false; ;) {
      const level = LEVELS.findIndex((operators) => this.isAt(...operators));
      if (level < weakest) return chainOf(first, links);
      const { text, at } = this.take();
      if (level === 0 && hasCompared)
        throw new Mistake(at, 'Comparisons do not chain, and & and | bind more tightly. Write (a < b) & (b < c).');
      hasCompared ||= level === 0;
      links.push({ kind: 'binary', at, operator: text, right: this.expression(level + 1) });
    }
  }

  /** One expression, or a tuple without brackets. */
  private expressions(): Syntax {
    const items = [this.expression()];
    if (!this.isAt(',')) return items[0];
    while (this.skip(',') && this.next.kind !== 'end' && !this.isAt('=')) items.push(this.expression());
    return { kind: 'tuple', at: items[0].at, items };
  }

  private end(): void {
    if (this.next.kind !== 'end') throw this.unexpected('an operator or the end');
  }

  formula(): Syntax {
    const syntax = this.expressions();
    if (this.isAt('=', ...UPDATES))
      throw new Mistake(this.next.at, 'An expression assigns nothing. Use np.exec, or == to compare.');
    this.end();
    return syntax;
  }

  assignment(): Assignment {
    const left = this.expressions();
    if (this.next.kind === 'end')
      throw new Mistake(this.next.at, 'The statement has no "=". For a value, use np.expr.');
    if (!this.isAt('=', ...UPDATES)) throw this.unexpected('"=" or an update such as "+="');
    const { text, at } = this.take();
    const value = this.expressions();
    if (this.isAt('=', ...UPDATES))
      throw new Mistake(this.next.at, 'A statement has one "=". For several targets, write a, b = x, y.');
    this.end();
    const unpacks = left.kind === 'tuple' || left.kind === 'list';
    return {
      targets: unpacks ? left.items : [left],
      unpacks,
      operator: text === '=' ? undefined : text.slice(0, -1),
      value,
      at,
    };
  }
}

export const parseFormula = (parts: readonly string[]): Syntax => new Parser(tokensOf(parts)).formula();

export const parseAssignment = (parts: readonly string[]): Assignment => new Parser(tokensOf(parts)).assignment();
