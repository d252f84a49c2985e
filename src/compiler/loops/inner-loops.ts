// The loops within a body. `break` and `continue` set flags, which the rest of the turn and the next one look at.
import type { Arithmetic } from './arithmetic.js';
import type { Builder } from './builder.js';
import type { Form } from './forms.js';
import type { KernelArguments } from './kernel-arguments.js';
import { constant, integer, isConstant, truth, type Atom, type Variable } from './loop-ir.js';
import { literal, numberBetween, withAtoms } from './quantities.js';
import type { Clause, ClauseOf } from './syntax.js';
import type { Terms } from './terms.js';

export const MAX_TURNS = 2 ** 24;
/** Loops of up to this many turns are unrolled, while the nest stays small, so that their subscripts are fixed. */
const UNROLLED = { turns: 32, nest: 512 };

/** Whether the clauses can end a turn of the loop that they stand in. */
export const jumpsIn = (clauses: Clause[]): boolean =>
  clauses.some(
    (one) => one.kind === 'break' || one.kind === 'continue' || (one.kind === 'if' && jumpsIn([...one.yes, ...one.no])),
  );

export class InnerLoops {
  /** How often the open loops that are not unrolled run their body, at most. */
  turns = 1;
  private copies = 1;
  /** Of the innermost loop that has a jump. */
  private flags?: { done: Variable; skipped: Variable };
  private readonly code: Builder;

  /** Once `missed` is set, the element's values mean nothing, so it leaves every `while`. */
  constructor(
    private readonly on: Arithmetic,
    private readonly args: KernelArguments,
    private readonly terms: Terms,
    private readonly lower: (clauses: Clause[]) => void,
    private readonly missed?: Variable,
  ) {
    this.code = on.code;
  }

  jump(kind: 'break' | 'continue'): void {
    const { done, skipped } = this.flags as { done: Variable; skipped: Variable };
    this.code.set(skipped, truth(true));
    if (kind === 'break') this.code.set(done, truth(true));
  }

  private unless(flag: Variable, write: () => void): void {
    const test = this.code.apply('not', flag);
    this.code.emit({ kind: 'if', test, yes: this.terms.conditionally(write), no: [] });
  }

  unlessSkipped(clauses: Clause[]): void {
    this.unless(this.flags?.skipped as Variable, () => this.lower(clauses));
  }

  private turn(body: Clause[], done?: Variable): void {
    const outer = this.flags;
    if (done) this.flags = { done, skipped: this.code.define(truth(false)) };
    this.lower(body);
    this.flags = outer;
  }

  private repeat(count: Atom, most: number, write: (number: Variable) => void, until?: Variable): void {
    const { code, turns } = this;
    this.turns *= most;
    for (const instruction of this.terms.conditionally(() => code.repeat(count, write, { until })))
      code.emit(instruction);
    this.turns = turns;
  }

  /** One endless loop is likely one in every element, so the first to pass the limit stops the others from starting. */
  repeatWhile({ test, body, next, at }: ClauseOf<'while'>): void {
    const { code, on, terms, args, missed } = this;
    const halt = args.pointer({ kind: 'halt' }, 'f64');
    const done = code.define(code.apply('!=', code.load(halt, 0), 0));
    const write = (): void => {
      const goesOn = on.truthOf(terms.lower(test));
      code.set(done, code.apply('||', code.apply('not', goesOn), missed ?? truth(false)));
      this.unless(done, () => {
        this.turn(body, done);
        if (next.length) this.unless(done, () => this.lower(next));
      });
    };
    this.repeat(integer(MAX_TURNS + 1), MAX_TURNS + 1, () => terms.hazards.repeated(undefined, write), done);
    this.unless(done, () => {
      code.store(halt, integer(0), constant('f64', 1));
      args.fail({ at }, constant('f64', Infinity));
    });
  }

  count({ counter, start, until, bound, step, body, at }: ClauseOf<'for'>): void {
    const { code, on, terms } = this;
    const [first, last] = [start, bound].map((term) =>
      withAtoms(on.precise(terms.real(terms.lower(term), term.at, 'a bound')), (atom) => code.frozen(atom)),
    );
    const operands = [start, bound].flatMap((term) => terms.formOf(term) ?? []);
    const inclusive = until.endsWith('=');
    const steps = code.convert(on.binary('/', on.binary('-', last, first), literal(step)).re, 'f64');
    const turns = inclusive ? code.apply('+', code.apply('floor', steps), 1) : code.apply('ceil', steps);
    const known = isConstant(turns) ? Math.max(0, Number(turns.value)) || 0 : undefined;
    const done = jumpsIn(body) ? code.define(truth(false)) : undefined;
    const turn = (number: Atom): void => {
      const travelled = on.binary(
        '*',
        { re: number, bounds: numberBetween(0, Math.min(known ?? Infinity, MAX_TURNS)) },
        literal(Math.abs(step)),
      );
      const value = on.binary(step < 0 ? '-' : '+', first, travelled);
      const form: Form | undefined = operands.length === 2 ? { kind: 'counter', operands, step, inclusive } : undefined;
      terms.declared.set(counter, value);
      terms.forms.set(counter, isConstant(value.re) ? { kind: 'constant', value: Number(value.re.value) } : form);
      if (isConstant(number)) this.lower(body);
      else terms.hazards.repeated(value.re, () => this.turn(body, done));
    };
    if (known !== undefined && known > MAX_TURNS)
      terms.refuse(at, `this for has ${known} turns, and the limit is 2^24. Make it an axis of the loop.`);
    const { copies } = this;
    if (known !== undefined && known <= UNROLLED.turns && copies * known <= UNROLLED.nest && !done) {
      this.copies *= known;
      for (let number = 0; number < known; number++) turn(literal(number).re);
      this.copies = copies;
      return;
    }
    const none = constant('f64', 0);
    const tooMany = code.apply('>', turns, MAX_TURNS);
    code.when(tooMany, () => this.args.fail({ at }, turns));
    const count = code.convert(code.select(tooMany, none, code.select(code.apply('>', turns, 0), turns, none)), 'i53');
    this.repeat(count, known ?? MAX_TURNS, turn, done);
  }
}
