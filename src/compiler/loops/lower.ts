// Checks a body's statements, and lowers them to the work on one element.
import { nearestName } from '../../support/arguments.js';
import { ArgumentError, DtypeError } from '../../support/errors.js';
import { isFloating } from '../../memory/items.js';
import { times } from '../../support/lists.js';
import { Accesses } from './accesses.js';
import { Arithmetic } from './arithmetic.js';
import { Builder } from './builder.js';
import type { Accumulated, LoopElement, Signature } from './element.js';
import { CONSTANTS, PUBLIC_FUNCTIONS } from './functions.js';
import { InnerLoops, jumpsIn } from './inner-loops.js';
import { KernelArguments } from './kernel-arguments.js';
import { constant, isConstant, type Accumulation, type Atom, type Variable } from './loop-ir.js';
import {
  atomsOf,
  boundsOf,
  literal,
  numberBetween,
  partsOf,
  typeOf,
  withAtoms,
  type Bounds,
  type Quantity,
} from './quantities.js';
import { Scratch } from './scratch.js';
import {
  errorAt,
  type Assignable,
  type Body,
  type Clause,
  type ClauseOf,
  type Declared,
  type Term,
  type TermOf,
} from './syntax.js';
import { Terms } from './terms.js';
import { VariableTypes } from './variables.js';

const MAX_INSTRUCTIONS = 200_000;
const MAX_ARGUMENTS = 2048;

/** What a lowering learns too late for itself. The body is lowered again until nothing is new. */
interface Findings {
  variables: VariableTypes;
  /** Whether single-precision elements are computed with in their own precision. */
  single: boolean;
  /** The integer arrays that are given fractional contributions. */
  fractional: Set<number>;
  /** The operands whose lines are assigned. */
  lines: Set<number>;
  batched: boolean;
  changed: boolean;
}

const shapeOfTerm = (term: Term): string =>
  JSON.stringify(term, (key, value: unknown) => (key === 'at' ? 0 : typeof value === 'bigint' ? `${value}` : value));

/** The operation and the contribution, if the assignment has one of the forms that accumulate. */
function accumulationIn({ target, operator, value }: ClauseOf<'assign'>): [Accumulation, Term] | undefined {
  if (operator === '+' || operator === '-') return ['sum', value];
  if (operator || value.kind !== 'call' || (value.name !== 'min' && value.name !== 'max')) return undefined;
  const others = value.operands.filter((operand) => shapeOfTerm(operand) !== shapeOfTerm(target));
  return others.length > 0 && others.length < value.operands.length
    ? [value.name, { ...value, operands: others }]
    : undefined;
}

/** The operator and the step, if the assignment adds to a variable or subtracts from it. */
function stepIn({ target, operator, value }: ClauseOf<'assign'>): ['+' | '-', Term] | undefined {
  if (!operator && value.kind === 'binary' && shapeOfTerm(value.left) === shapeOfTerm(target))
    return stepIn({ kind: 'assign', at: value.at, target, operator: value.operator, value: value.right });
  return operator === '+' || operator === '-' ? [operator, value] : undefined;
}

class Lowering {
  private readonly code = new Builder();
  private readonly on = new Arithmetic(this.code);
  private readonly args = new KernelArguments(this.code);
  private readonly accumulated = new Map<number, Accumulated>();
  private readonly assigned = new Set<number>();

  private readonly indices: Variable[];
  private readonly accesses: Accesses;
  private readonly terms: Terms;
  private readonly scratch: Scratch;
  private readonly loops: InnerLoops;

  constructor(
    private readonly body: Body,
    private readonly signature: Signature,
    private readonly findings: Findings,
  ) {
    this.indices = times(signature.rank, () => this.code.variable('i53'));
    this.accesses = new Accesses(this.on, this.args, signature, findings.batched, findings.lines);
    this.scratch = new Scratch(this.on, this.args, signature);
    this.terms = new Terms(body, signature, this.on, this.accesses, this.indices, this.scratch);
    const missed = findings.batched ? this.accesses.computed.logs.missed : undefined;
    this.loops = new InnerLoops(this.on, this.args, this.terms, (clauses) => this.clauses(clauses), missed);
  }

  element(): LoopElement {
    const { code, terms, findings, indices, accumulated } = this;
    const { logs, groups, positions } = this.accesses.computed;
    const { seat, seats, list: scratch } = this.scratch;
    const work = code.capture(() => this.clauses(this.body.clauses));
    for (const [slot, at] of terms.numbersRead) {
      if (accumulated.has(slot))
        terms.refuse(
          at,
          `${this.nameOf(slot)} is accumulated, so it has no value until the loop ends. Read it in a second loop.`,
        );
    }
    if (findings.single && this.on.needsDouble)
      Object.assign(findings, { single: false, variables: new VariableTypes(), changed: true });
    if (!findings.variables.settle()) findings.changed = true;
    findings.changed ||= logs.used && !findings.batched;
    findings.batched ||= logs.used;
    const opening = findings.batched ? code.capture(() => logs.open()) : [];
    if (findings.batched) this.args.setting({ kind: 'commits' }, 'bool');
    return {
      code,
      indices,
      positions,
      seat,
      seats,
      groups,
      scratch,
      accumulated,
      batched: findings.batched,
      ...this.args.lists,
      instructions: opening.concat(work),
    };
  }

  private nameOf(slot: number): string {
    return this.signature.operands[slot].name;
  }

  private declare({ declared, value: term }: ClauseOf<'declare'>): void {
    const { code, terms, findings } = this;
    const value = terms.lower(term);
    if (!declared.mutable) {
      terms.forms.set(declared, terms.formOf(term));
      return void terms.declared.set(
        declared,
        withAtoms(value, (atom) => code.frozen(atom)),
      );
    }
    const type = findings.variables.declare(declared, typeOf(value));
    terms.declared.set(
      declared,
      withAtoms(this.on.widen(value, type), (atom) => code.define(atom)),
    );
  }

  private assignVariable(declared: Declared, clause: ClauseOf<'assign'>): void {
    const { code, on, terms, findings } = this;
    const variable = terms.declared.get(declared) as Quantity;
    const [operator, term] = stepIn(clause) ?? [];
    const step = term && terms.lower(term);
    const value = on.precise(operator && step ? on.binary(operator, variable, step) : this.newValue(clause));
    const turns = operator === '-' ? -this.loops.turns : this.loops.turns;
    const each = step && boundsOf(step);
    const ends = each && [each.low * turns, each.high * turns];
    const steps: Bounds | undefined = ends && numberBetween(Math.min(...ends), Math.max(...ends));
    const type = typeOf(variable);
    if (!findings.variables.assign(declared, type, typeOf(value), steps)) return;
    const copies = atomsOf(on.widen(value, type)).map((atom) => code.frozen(atom));
    atomsOf(variable).forEach((atom, i) => code.set(atom as Variable, copies[i]));
  }

  private declareScratch({ declared, length: term, at }: ClauseOf<'scratch'>): void {
    const length = this.terms.subscript(term);
    const form =
      length.form ??
      this.terms.refuse(
        term.at,
        "the length of a scratch vector cannot depend on an array's values. Pass the most that it needs as a number.",
      );
    this.scratch.declare(declared, this.findings.variables.declare(declared, typeOf(literal(0))), length, form, at);
  }

  private assignCell({ declared, subscript: term, at }: TermOf<'cell'>, clause: ClauseOf<'assign'>): void {
    const { scratch } = this;
    const subscript = this.terms.subscript(term);
    const value = this.on.precise(this.newValue(clause));
    if (this.findings.variables.assign(declared, scratch.typeOf(declared), typeOf(value)))
      scratch.write(declared, subscript, at, value);
  }

  private assignSubscripted(clause: ClauseOf<'assign'>, slot: number, subscripts: Quantity[]): void {
    const { accesses, findings } = this;
    if (!accesses.isOnLine(slot, subscripts)) return this.accumulate(clause, slot, subscripts);
    if (this.accumulated.has(slot)) this.refuseMixing(slot, clause.at);
    findings.changed ||= !findings.lines.has(slot);
    findings.lines.add(slot);
    this.assigned.add(slot);
    const value = this.newValue(clause);
    this.checkHolds(slot, value, clause.at);
    accesses.writeLine(slot, subscripts, clause.at, value);
  }

  /** A contribution in the type that it is combined in. */
  private amountOf(value: Quantity, { operation, item, biased }: Accumulated, subtracts: boolean): Atom[] {
    const { code, on } = this;
    const counted = biased && operation === 'max' ? on.binary('>', value, literal(0)).re : undefined;
    const parts =
      item.element === 'i64'
        ? [on.stored(value, 'i64')]
        : partsOf(on.widen(value, { scalar: 'f64', complex: item.parts === 2 }));
    if (!biased) return subtracts ? parts.map((part) => code.apply('negate', part)) : parts;
    return [code.apply('+', counted ? code.select(counted, parts[0], constant('i64', 0)) : parts[0], 2 ** 63)];
  }

  private checkHolds(slot: number, value: Quantity, at: number): void {
    const { kind, item } = this.signature.operands[slot];
    const fix = kind === 'number' ? 'Pass it as [re, im], or take' : 'Make it complex, or take';
    if (value.im && item.parts === 1)
      this.terms.refuse(
        at,
        `${this.nameOf(slot)} is real, but is given a complex value. ${fix} re() or abs() of the value.`,
        DtypeError,
      );
  }

  private accumulate(clause: ClauseOf<'assign'>, slot: number, subscripts?: Quantity[]): void {
    const { terms, findings } = this;
    const { at } = clause;
    const { name, kind, item: own, unsigned } = this.signature.operands[slot];
    const [operation, term] =
      accumulationIn(clause) ??
      terms.refuse(
        at,
        `${kind === 'number' ? `${name} is a number, so it` : 'a subscripted element'} can only accumulate: t += x, t = min(t, x) or t = max(t, x). Assign an array by its bare name, or its lines with options.along.`,
      );
    const value = this.on.precise(terms.lower(term));
    this.checkHolds(slot, value, at);
    if (operation !== 'sum' && own.parts === 2)
      terms.refuse(at, `${name} is complex, and complex numbers have no order. Make it real.`, DtypeError);
    if (kind === 'number' && own.element === 'i64')
      terms.refuse(
        at,
        `${name} is a bigint, which cannot accumulate. Pass a number, or a BigInt64Array of one element.`,
        DtypeError,
      );
    const exact = !isFloating(own.element) && !findings.fractional.has(slot);
    const isOrdered = operation !== 'sum';
    if (exact && (!boundsOf(value) || (isOrdered && value.re.type === 'u64' && !unsigned))) {
      findings.fractional.add(slot);
      return void (findings.changed = true);
    }
    const how = this.accumulated.get(slot) ?? {
      operation,
      item: { element: exact ? 'i64' : 'f64', parts: own.parts },
      biased: exact && isOrdered && unsigned,
      repeatable: false,
    };
    if (how.operation !== operation || this.assigned.has(slot)) this.refuseMixing(slot, at);
    this.accumulated.set(slot, how);
    if (subscripts) terms.hazards.accumulate({ slot, subscripts, at });
    const amount = this.amountOf(value, how, clause.operator === '-');
    this.accesses.accumulate(slot, subscripts, amount, how, terms.mention(at));
  }

  private refuseMixing(slot: number, at: number): never {
    return this.terms.refuse(at, `${this.nameOf(slot)} is written in two different ways. Use one loop for each.`);
  }

  private newValue({ target, operator, value, at }: ClauseOf<'assign'>): Quantity {
    const { terms } = this;
    return operator ? terms.binary(operator, terms.lower(target), terms.lower(value), at) : terms.lower(value);
  }

  private slotOf({ name, at }: Extract<Assignable, { name: string }>): number {
    return this.terms.slots.get(name) ?? this.terms.refuse(at, `${name} is not an operand, so it cannot be assigned.`);
  }

  private assign(clause: ClauseOf<'assign'>): void {
    const { terms } = this;
    const { target, at } = clause;
    if (target.kind === 'declared') return this.assignVariable(target.declared, clause);
    if (target.kind === 'cell') return this.assignCell(target, clause);
    if (target.kind === 'subscript') return this.assignSubscripted(clause, ...terms.subscripted(target));
    const slot = this.slotOf(target);
    const { kind } = this.signature.operands[slot];
    if (kind === 'number') return this.accumulate(clause, slot);
    if (kind === 'table')
      terms.refuse(
        at,
        `${target.name} is a table, which every rank holds. It can only accumulate: ${target.name}[i] += x.`,
      );
    if (this.accumulated.has(slot)) this.refuseMixing(slot, at);
    const value = this.newValue(clause);
    this.checkHolds(slot, value, at);
    this.assigned.add(slot);
    this.accesses.writeBare(slot, terms.mention(at), value);
  }

  private branch({ test: term, yes, no }: ClauseOf<'if'>): void {
    const test = this.on.truthOf(this.terms.lower(term));
    if (isConstant(test)) return this.clauses(test.value ? yes : no);
    const lowerings = [yes, no].map(
      (clauses, side) => () =>
        this.terms.conditionally(() => this.terms.assuming(term, side === 0, () => this.clauses(clauses))),
    );
    const [first, second] = this.terms.hazards.alternatives(...lowerings);
    this.code.emit({ kind: 'if', test, yes: first, no: second });
  }

  private clauses(clauses: Clause[]): void {
    for (const [place, clause] of clauses.entries()) {
      if (clause.kind === 'declare') this.declare(clause);
      else if (clause.kind === 'assign') this.assign(clause);
      else if (clause.kind === 'if') this.branch(clause);
      else if (clause.kind === 'scratch') this.declareScratch(clause);
      else if (clause.kind === 'for') this.loops.count(clause);
      else if (clause.kind === 'while') this.loops.repeatWhile(clause);
      else return this.loops.jump(clause.kind);
      if (jumpsIn([clause]) && place + 1 < clauses.length) return this.loops.unlessSkipped(clauses.slice(place + 1));
      if (this.code.size > MAX_INSTRUCTIONS || this.args.count > MAX_ARGUMENTS)
        this.terms.refuse(
          clause.at,
          `with its short loops unrolled, the body has over ${MAX_INSTRUCTIONS} operations or ${MAX_ARGUMENTS} different elements. Split it into several loops.`,
        );
    }
  }
}

/** Throws unless every free name of the body is an operand, a constant or a function. */
export function checkNames({ text, names }: Body, operands: readonly string[]): void {
  const known = [...operands, ...CONSTANTS.keys(), ...PUBLIC_FUNCTIONS];
  for (const { name, at, calledAt } of names) {
    if (known.includes(name)) continue;
    const meant = nearestName(name, calledAt === undefined ? known : PUBLIC_FUNCTIONS);
    const fix =
      name === 'random'
        ? 'Fill an array with its random(), and pass that'
        : calledAt !== undefined
          ? 'A body can call the functions of Math, isNaN, isFinite, erf, complex, re, im, conj and arg. Write any other out'
          : `Pass it among the operands, as in { ${name} }, or declare it first`;
    throw errorAt(
      ArgumentError,
      text,
      at,
      `${name} is not known. ${meant && name.length > 2 ? `Did you mean ${meant}? ` : ''}${fix}.`,
    );
  }
}

export function lowerBody(body: Body, signature: Signature): LoopElement {
  const findings: Findings = {
    variables: new VariableTypes(),
    single: signature.single,
    fractional: new Set(),
    lines: new Set(),
    batched: false,
    changed: false,
  };
  for (;;) {
    findings.changed = false;
    const element = new Lowering(body, { ...signature, single: findings.single }, findings).element();
    if (!findings.changed) return element;
  }
}
