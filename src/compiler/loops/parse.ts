// Reads a body with a JavaScript parser, keeps what belongs to the language, and resolves its own names.
import { createRequire } from 'node:module';
import type * as Js from 'acorn';
import { ArgumentError, messageOf } from '../../support/errors.js';
import { asCounted, markConstants } from './simplify.js';
import {
  ARITHMETIC,
  BINARY_OPERATORS,
  BIT_OPERATORS,
  errorAt,
  type Assignable,
  type BinaryOperator,
  type Body,
  type Clause,
  type ClauseOf,
  type Declared,
  type FreeName,
  type Term,
} from './syntax.js';

const MAX_BODY_CHARACTERS = 2 ** 16;
const MAX_NESTING = 256;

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
      `this ${what} (${source}) is not part of the language. A body has assignments, const, let, if, for, while and arithmetic.`,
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
    const at = node.start;
    const found = this.find(node.name);
    if (typeof found === 'number') return { kind: 'index', at, axis: found };
    if (found?.isVector)
      this.refuse(node, `${node.name} is a scratch vector. Give it a subscript, as in ${node.name}[0].`);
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
    const declared = this.find(object.name);
    if (typeof declared === 'object' && declared.isVector) {
      if (property.type === 'SequenceExpression')
        this.refuse(node, 'a scratch vector takes one subscript. Compute it, as in c[n * j + k].');
      return { kind: 'cell', at: node.start, declared, subscript: this.term(property) };
    }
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
          if (callee.name === 'scratch')
            this.refuse(node, 'a scratch vector needs a name of its own, as in const c = scratch(n).');
          const free = this.free(callee, 'called');
          free.calledAt ??= at;
          return { kind: 'call', at, name: free.name, operands: node.arguments.map((one) => this.term(one)) };
        }
        case 'UnaryExpression':
          if (node.operator === '~')
            return {
              kind: 'binary',
              at,
              operator: '^',
              left: this.term(node.argument),
              right: { kind: 'literal', at, value: -1 },
            };
          if (!isOneOf(['+', '-', '!'] as const, node.operator)) this.forbid(node, 'operator');
          return { kind: 'unary', at, operator: node.operator, operand: this.term(node.argument) };
        case 'BinaryExpression':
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
    if (term.kind === 'subscript') (this.names.get(term.name) as FreeName).storedAt ??= term.at;
    if (
      term.kind === 'name' ||
      term.kind === 'subscript' ||
      term.kind === 'cell' ||
      (term.kind === 'declared' && term.declared.mutable)
    )
      return term;
    return this.refuse(node, 'an index or a const cannot be assigned. Declare a variable with let.');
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
    if (operator && !isOneOf([...ARITHMETIC, ...BIT_OPERATORS], operator)) this.forbid(node, 'operator');
    return [{ kind: 'assign', at, target: this.target(node.left), operator, value: this.term(node.right) }];
  }

  private declarations(node: Js.VariableDeclaration, mutable = node.kind === 'let'): ClauseOf<'declare' | 'scratch'>[] {
    if (node.kind !== 'let' && node.kind !== 'const') this.forbid(node, 'declaration');
    return node.declarations.map(({ id, init, start: at }) => {
      const isVector =
        init?.type === 'CallExpression' &&
        init.callee.type === 'Identifier' &&
        init.callee.name === 'scratch' &&
        init.arguments.length === 1;
      const value: Term = init ? this.term(isVector ? init.arguments[0] : init) : { kind: 'literal', at, value: 0 };
      const declared = { name: '', mutable, isVector };
      this.declare(id, (name) => Object.assign(declared, { name }));
      return isVector ? { kind: 'scratch', at, declared, length: value } : { kind: 'declare', at, declared, value };
    });
  }

  private repeated({
    init,
    test,
    update,
    body,
    start: at,
  }: Pick<Js.ForStatement, 'init' | 'test' | 'update' | 'body' | 'start'>): Clause[] {
    const first = !init ? [] : init.type === 'VariableDeclaration' ? this.declarations(init, true) : this.effects(init);
    const loop: ClauseOf<'while'> = {
      kind: 'while',
      at,
      test: test ? this.term(test) : { kind: 'literal', at, value: true },
      next: update ? this.effects(update) : [],
      body: this.clauses(body),
    };
    return asCounted(first, loop) ?? [...first, loop];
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
          const test = this.term(node.test);
          const yes = this.clauses(node.consequent);
          return [{ kind: 'if', at: node.start, test, yes, no: node.alternate ? this.clauses(node.alternate) : [] }];
        }
        case 'ForStatement':
        case 'WhileStatement':
          return this.scoped(() => this.repeated(node));
        case 'BreakStatement':
        case 'ContinueStatement':
          return [{ kind: node.type === 'BreakStatement' ? 'break' : 'continue', at: node.start }];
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
  markConstants([...opening, ...rest]);
  return {
    text,
    indices: head?.params.length || undefined,
    hasBigints: reader.hasBigints,
    clauses: [...opening, ...rest],
    names: [...reader.names.values()],
  };
}
