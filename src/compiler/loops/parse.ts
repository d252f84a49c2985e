// Reads a body with a JavaScript parser, keeps what belongs to the language, and resolves its own names.
import { createRequire } from 'node:module';
import type * as Js from 'acorn';
import { ArgumentError, messageOf } from '../../support/errors.js';
import {
  ARITHMETIC,
  type Assignable,
  BINARY_OPERATORS,
  type BinaryOperator,
  type Body,
  type Clause,
  type ClauseOf,
  type Declared,
  errorAt,
  type FreeName,
  ORDERINGS,
  type Term,
} from './syntax.js';

export const MAX_BODY_CHARACTERS = 2 ** 16;
export const MAX_NESTING = 256;

const isOneOf = <T>(choices: readonly T[], value: unknown): value is T => choices.includes(value as T);
const inWords = (type: string): string => type.replace(/(?<=.)[A-Z]/g, ' $&').toLowerCase();

class Reader {
  readonly names = new Map<string, FreeName>();
  /** Each holds declared names, or the axes of the indices. */
  private readonly scopes = [new Map<string, Declared | number>()];
  private depth = 0;
  hasBigints = false;

  constructor(private readonly text: string) {}

  private refuse({ start }: Js.Node, what: string): never {
    throw errorAt(ArgumentError, this.text, start, what);
  }

  private forbid(node: Js.Node, what = inWords(node.type)): never {
    const source = this.text.slice(node.start, node.end).split('\n')[0].slice(0, 40).replace(/\p{C}/gu, ' ');
    return this.refuse(
      node,
      `this ${what} (${source}) is not part of the language. A body has assignments, const, let, if, for and arithmetic.`,
    );
  }

  private nested<T>(node: Js.Node, read: () => T): T {
    if (++this.depth > MAX_NESTING)
      this.refuse(node, `the body is nested over ${MAX_NESTING} deep. Name its parts with const.`);
    const result = read();
    this.depth--;
    return result;
  }

  private scoped<T>(read: () => T): T {
    this.scopes.push(new Map());
    const result = read();
    this.scopes.pop();
    return result;
  }

  private find(name: string): Declared | number | undefined {
    return this.scopes.findLast((scope) => scope.has(name))?.get(name);
  }

  private free(node: Js.Identifier, role: string): FreeName {
    const { name, start } = node;
    if (this.find(name) !== undefined) this.refuse(node, `${name} is a single number here, so it cannot be ${role}.`);
    if (!this.names.has(name)) this.names.set(name, { name, at: start });
    return this.names.get(name) as FreeName;
  }

  private declare(id: Js.Pattern, meaning: (name: string) => Declared | number): void {
    if (id.type !== 'Identifier') this.forbid(id);
    const scope = this.scopes[this.scopes.length - 1];
    if (scope.has(id.name)) this.refuse(id, `${id.name} is declared twice. Give it another name.`);
    scope.set(id.name, meaning(id.name));
  }

  private identifier(node: Js.Identifier): Term {
    const [at, found] = [node.start, this.find(node.name)];
    if (typeof found === 'number') return { kind: 'index', at, axis: found };
    if (found) return { kind: 'declared', at, declared: found };
    this.free(node, 'bare').bareAt ??= at;
    return { kind: 'name', at, name: node.name };
  }

  private subscript(node: Js.MemberExpression): Term {
    const { object, property } = node;
    if (object.type === 'Identifier' && object.name === 'Math')
      this.refuse(node, 'Math is not needed. Write sqrt(x) or PI without it.');
    if (object.type === 'MemberExpression')
      this.refuse(node, 'an array takes all of its subscripts at once. Write a[i, j].');
    if (object.type !== 'Identifier' || !node.computed || property.type === 'PrivateIdentifier')
      this.forbid(node, 'property');
    const { name } = this.free(object, 'subscripted');
    const entries = property.type === 'SequenceExpression' ? property.expressions : [property];
    return { kind: 'subscript', at: node.start, name, subscripts: entries.map((entry) => this.term(entry)) };
  }

  private term(node: Js.Expression | Js.SpreadElement | Js.PrivateIdentifier | Js.Pattern): Term {
    const at = node.start;
    return this.nested(node, (): Term => {
      switch (node.type) {
        case 'Literal': {
          const { value } = node;
          if (typeof value !== 'number' && typeof value !== 'bigint' && typeof value !== 'boolean') this.forbid(node);
          this.hasBigints ||= typeof value === 'bigint';
          return { kind: 'literal', at, value };
        }
        case 'Identifier':
          return this.identifier(node);
        case 'MemberExpression':
          return this.subscript(node);
        case 'CallExpression': {
          const { callee } = node;
          if (callee.type === 'MemberExpression') this.subscript(callee);
          if (callee.type !== 'Identifier') this.forbid(node);
          return {
            kind: 'call',
            at,
            name: this.free(callee, 'called').name,
            operands: node.arguments.map((one) => this.term(one)),
          };
        }
        case 'UnaryExpression':
          if (!isOneOf(['+', '-', '!'] as const, node.operator)) this.forbid(node, 'operator');
          return { kind: 'unary', at, operator: node.operator, operand: this.term(node.argument) };
        case 'BinaryExpression':
          if (node.operator === '^') this.refuse(node, '^ is not part of the language. A power is written **.');
          if (!isOneOf(BINARY_OPERATORS, node.operator)) this.forbid(node, 'operator');
          return {
            kind: 'binary',
            at,
            operator: node.operator,
            left: this.term(node.left),
            right: this.term(node.right),
          };
        case 'LogicalExpression':
          if (node.operator === '??') this.forbid(node, 'operator');
          return {
            kind: 'logical',
            at,
            operator: node.operator,
            left: this.term(node.left),
            right: this.term(node.right),
          };
        case 'ConditionalExpression':
          return {
            kind: 'choice',
            at,
            test: this.term(node.test),
            yes: this.term(node.consequent),
            no: this.term(node.alternate),
          };
        case 'AssignmentExpression':
        case 'UpdateExpression':
          return this.refuse(node, 'an assignment has no value here. Make it a statement of its own.');
        default:
          return this.forbid(node);
      }
    });
  }

  private target(node: Js.Pattern | Js.Expression): Assignable {
    const term = this.term(node);
    if (term.kind === 'name') (this.names.get(term.name) as FreeName).assignedAt ??= term.at;
    if (term.kind === 'name' || term.kind === 'subscript' || (term.kind === 'declared' && term.declared.mutable))
      return term;
    return this.refuse(node, 'an index, a counter or a const cannot be assigned. Declare a variable with let.');
  }

  effects(node: Js.Expression): Clause[] {
    const at = node.start;
    if (node.type === 'SequenceExpression')
      return this.nested(node, () => node.expressions.flatMap((one) => this.effects(one)));
    if (node.type === 'UpdateExpression') {
      const operator = node.operator === '++' ? '+' : '-';
      return [
        { kind: 'assign', at, target: this.target(node.argument), operator, value: { kind: 'literal', at, value: 1 } },
      ];
    }
    if (node.type !== 'AssignmentExpression') {
      this.term(node);
      this.refuse(node, 'this value goes nowhere. Assign it, as in y = x + 1.');
    }
    const operator = (node.operator.slice(0, -1) || undefined) as BinaryOperator | undefined;
    if (operator && !isOneOf(ARITHMETIC, operator)) this.forbid(node, 'operator');
    return [{ kind: 'assign', at, target: this.target(node.left), operator, value: this.term(node.right) }];
  }

  private declarations(node: Js.VariableDeclaration, mutable = node.kind === 'let'): ClauseOf<'declare'>[] {
    if (node.kind !== 'let' && node.kind !== 'const') this.forbid(node, 'declaration');
    return node.declarations.map(({ id, init, start: at }) => {
      const value: Term = init ? this.term(init) : { kind: 'literal', at, value: 0 };
      const declared = { name: '', mutable };
      this.declare(id, (name) => Object.assign(declared, { name }));
      return { kind: 'declare', at, declared, value };
    });
  }

  private counted(node: Js.ForStatement): Clause {
    const refuse = (): never =>
      this.refuse(node, 'a for must count, as in for (let k = 0; k < 8; k++), by a literal step towards its bound.');
    const { init, test, update } = node;
    if (init?.type !== 'VariableDeclaration' || init.declarations.length !== 1 || !test || !update) return refuse();
    const [{ declared: counter, value: start }] = this.declarations(init, true);
    const isCounter = (term: Term): boolean => term.kind === 'declared' && term.declared === counter;
    const condition = this.term(test);
    const [change, ...more] = this.effects(update);
    counter.mutable = false;
    if (condition.kind !== 'binary' || !isOneOf(ORDERINGS, condition.operator) || !isCounter(condition.left))
      return refuse();
    if (more.length || change.kind !== 'assign' || !isCounter(change.target) || change.value.kind !== 'literal')
      return refuse();
    const step = Number(change.value.value) * (change.operator === '+' ? 1 : change.operator === '-' ? -1 : NaN);
    if (!Number.isFinite(step) || Math.sign(step) !== (condition.operator.startsWith('<') ? 1 : -1)) return refuse();
    return {
      kind: 'for',
      at: node.start,
      counter,
      start,
      until: condition.operator,
      bound: condition.right,
      step,
      body: this.clauses(node.body),
    };
  }

  clauses(node: Js.Statement | Js.ModuleDeclaration): Clause[] {
    return this.nested(node, (): Clause[] => {
      switch (node.type) {
        case 'EmptyStatement':
          return [];
        case 'ExpressionStatement':
          return this.effects(node.expression);
        case 'VariableDeclaration':
          return this.declarations(node);
        case 'BlockStatement':
          return this.scoped(() => node.body.flatMap((one) => this.clauses(one)));
        case 'IfStatement': {
          const [test, yes] = [this.term(node.test), this.clauses(node.consequent)];
          return [{ kind: 'if', at: node.start, test, yes, no: node.alternate ? this.clauses(node.alternate) : [] }];
        }
        case 'ForStatement':
          return [this.scoped(() => this.counted(node))];
        default:
          return this.forbid(node);
      }
    });
  }

  head(node: Js.ArrowFunctionExpression): Clause[] {
    if (node.async) this.forbid(node);
    node.params.forEach((index, axis) => this.declare(index, () => axis));
    return node.body.type === 'BlockStatement' ? this.clauses(node.body) : this.effects(node.body);
  }
}

function parseJavaScript(text: string): Js.Program {
  // Only a program with loops pays for loading the parser.
  const acorn = createRequire(import.meta.url)('acorn') as typeof Js;
  try {
    return acorn.parse(text, { ecmaVersion: 2022 });
  } catch (error) {
    const what = /stack/.test(messageOf(error))
      ? `the body is nested over ${MAX_NESTING} deep. Name its parts with const.`
      : `${messageOf(error)
          .replace(/ \(\d+:\d+\)$/, '')
          .replace(/\p{C}/gu, ' ')}. A body is written in JavaScript's syntax.`;
    throw errorAt(ArgumentError, text, (error as { pos?: number }).pos ?? 0, what);
  }
}

export function parseBody(text: string): Body {
  if (text.length > MAX_BODY_CHARACTERS)
    throw new ArgumentError(
      `forall: the body has ${text.length} characters, and the limit is ${MAX_BODY_CHARACTERS}. Split it into several loops.`,
    );
  const statements = parseJavaScript(text).body;
  const [first] = statements;
  const head =
    first?.type === 'ExpressionStatement' && first.expression.type === 'ArrowFunctionExpression'
      ? first.expression
      : undefined;
  const reader = new Reader(text);
  const opening = head ? reader.head(head) : [];
  const rest = statements.slice(head ? 1 : 0).flatMap((statement) => reader.clauses(statement));
  return {
    text,
    indices: head?.params.length || undefined,
    hasBigints: reader.hasBigints,
    clauses: [...opening, ...rest],
    names: [...reader.names.values()],
  };
}
