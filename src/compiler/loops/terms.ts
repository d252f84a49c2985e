// Checks the names and types of a body's expressions, and lowers them.
import { ArgumentError, DtypeError, ShapeError, type PanarrayError } from '../../support/errors.js';
import type { Accesses } from './accesses.js';
import type { Arithmetic } from './arithmetic.js';
import type { Builder } from './builder.js';
import { sumOfSquares } from './complex.js';
import type { Mention, OperandType, Signature } from './element.js';
import { formOf, narrowForm, type Form } from './forms.js';
import { CONSTANTS, FUNCTIONS, power, type LoopFunction } from './functions.js';
import { Hazards } from './hazards.js';
import { isConstant, type Atom, type Instruction, type Variable } from './loop-ir.js';
import {
  atomsOf,
  boundsOf,
  literal,
  magnitudeOf,
  numberBetween,
  partsOf,
  typeOf,
  wholeConstant,
  wider,
  withAtoms,
  type Quantity,
} from './quantities.js';
import type { Scratch } from './scratch.js';
import {
  BIT_OPERATORS,
  errorAt,
  ORDERINGS,
  type BinaryOperator,
  type Body,
  type Declared,
  type Term,
  type TermOf,
} from './syntax.js';

const OPPOSITES = { '<': '>=', '<=': '>', '>': '<=', '>=': '<' } as const;

export class Terms {
  readonly declared = new Map<Declared, Quantity>();
  readonly forms = new Map<Declared, Form | undefined>();
  /** Where each number is first read. */
  readonly numbersRead = new Map<number, number>();
  readonly hazards: Hazards;
  readonly slots: Map<string, number>;
  private readonly code: Builder;
  private conditions = 0;

  constructor(
    private readonly body: Body,
    private readonly signature: Signature,
    private readonly on: Arithmetic,
    private readonly accesses: Accesses,
    private readonly indices: Variable[],
    private readonly scratch: Scratch,
  ) {
    this.code = on.code;
    this.slots = new Map(signature.slots);
    this.hazards = new Hazards(signature, ({ slot, at }) =>
      this.refuse(
        at,
        `${signature.operands[slot].name} is read where the body may already have accumulated into it, but accumulations take effect only when the loop ends. Read it into a const first, or in a second loop.`,
      ),
    );
  }

  refuse(at: number, what: string, Kind: typeof PanarrayError = ArgumentError): never {
    throw errorAt(Kind, this.body.text, at, what);
  }

  mention(at: number): Mention {
    return { at, conditional: this.conditions > 0 };
  }

  /** Lowers what some elements may skip. */
  conditionally(write: () => void): Instruction[] {
    this.conditions++;
    const instructions = this.code.capture(write);
    this.conditions--;
    return instructions;
  }

  /** Runs `write` where the test is known to be true or false, which may narrow the forms of counters. */
  assuming<T>(test: Term, holds: boolean, write: () => T): T {
    if (test.kind === 'logical' && (test.operator === '&&') === holds)
      return this.assuming(test.left, holds, () => this.assuming(test.right, holds, write));
    if (test.kind !== 'binary' || test.left.kind !== 'declared') return write();
    const { declared } = test.left;
    const form = this.forms.get(declared);
    const limit = this.formOf(test.right);
    const ordering = ORDERINGS.find((one) => one === test.operator);
    if (!ordering || !form || form.kind === 'index' || !limit || !boundsOf(this.declared.get(declared) as Quantity))
      return write();
    this.forms.set(declared, narrowForm(form, holds ? ordering : OPPOSITES[ordering], limit));
    const result = write();
    this.forms.set(declared, form);
    return result;
  }

  real(value: Quantity, at: number, who: string): Quantity {
    return value.im
      ? this.refuse(at, `${who} needs a real number, not a complex one. Take re(), im() or abs() of it.`, DtypeError)
      : value;
  }

  /** The operand's slot, and the values of its subscripts. */
  subscripted({ name, subscripts, at }: TermOf<'subscript'>): [number, Quantity[]] {
    const slot = this.slots.get(name);
    if (slot === undefined || this.signature.operands[slot].kind === 'number')
      return this.refuse(at, `${name} is not an array, so it takes no subscript.`, ShapeError);
    const { rank } = this.signature.operands[slot];
    if (rank !== subscripts.length)
      this.refuse(
        at,
        `${name} has ${rank} ${rank === 1 ? 'axis' : 'axes'}, but is given ${subscripts.length} subscript${subscripts.length === 1 ? '' : 's'}. Give one an axis.`,
        ShapeError,
      );
    return [slot, subscripts.map((term) => this.subscript(term))];
  }

  subscript(term: Term): Quantity {
    return { ...this.on.precise(this.real(this.lower(term), term.at, 'a subscript')), form: this.formOf(term) };
  }

  formOf(term: Term): Form | undefined {
    return formOf(term, (leaf) => {
      if (leaf.kind === 'declared') return this.forms.get(leaf.declared);
      const slot = this.slots.get(leaf.name) ?? -1;
      const operand = this.signature.operands[slot] as OperandType | undefined;
      return operand?.kind === 'number' && operand.item.parts === 1 ? { kind: 'number', slot } : undefined;
    });
  }

  private element(term: TermOf<'subscript'>): Quantity {
    const [slot, subscripts] = this.subscripted(term);
    this.hazards.read({ slot, subscripts, at: term.at });
    return this.accesses.read(slot, subscripts, this.mention(term.at));
  }

  private name({ name, at }: TermOf<'name'>): Quantity {
    const slot = this.slots.get(name);
    if (slot === undefined)
      return CONSTANTS.get(name) ?? this.refuse(at, `${name} is a function. Call it, as in ${name}(x).`);
    if (this.signature.operands[slot].kind !== 'number') this.hazards.read({ slot, at });
    else if (!this.numbersRead.has(slot)) this.numbersRead.set(slot, at);
    return this.accesses.readBare(slot, this.mention(at));
  }

  private call({ name, operands, at }: TermOf<'call'>): Quantity {
    if (name === '#check') {
      const [test, value] = operands.map((term) => this.lower(term));
      this.accesses.require(this.on.truthOf(test), value, at);
      return value;
    }
    const known = FUNCTIONS.get(name);
    if (this.slots.has(name) || !known)
      return this.refuse(
        at,
        `${name} is ${this.slots.has(name) ? 'an operand' : 'a constant'} here, not a function. An array is subscripted as ${name}[i].`,
      );
    const [fewest, most] = known.takes;
    if (operands.length < fewest || operands.length > most)
      this.refuse(
        at,
        `${name} takes ${fewest === most ? fewest : `${fewest} to ${most}`} argument${most > 1 ? 's' : ''}, not ${operands.length}.`,
      );
    if (name === 'floor' && operands[0].kind === 'binary' && operands[0].operator === '/')
      return this.floorOfQuotient(operands[0]);
    const values = operands.map((term) =>
      known.complex ? this.lower(term) : this.real(this.lower(term), term.at, name),
    );
    return known.lower(this.on, ...values);
  }

  binary(operator: BinaryOperator, left: Quantity, right: Quantity, at: number): Quantity {
    if (operator === '**') return power(this.on, left, right);
    if (operator === '%' || ([...ORDERINGS, ...BIT_OPERATORS] as string[]).includes(operator))
      for (const side of [left, right]) this.real(side, at, operator);
    return this.on.binary(operator, left, right);
  }

  /** Whole numbers stay integers, which spares a subscript two conversions. */
  private floorOfQuotient({ left, right, at }: TermOf<'binary'>): Quantity {
    const a = this.lower(left);
    const b = this.lower(right);
    const [bounds, divisor = 0] = [boundsOf(a), wholeConstant(b)];
    if (!bounds || a.re.type !== 'i53' || a.isNan || divisor < 1 || magnitudeOf(bounds) > 2 ** 50)
      return (FUNCTIONS.get('floor') as LoopFunction).lower(
        this.on,
        this.real(this.binary('/', a, b, at), at, 'floor'),
      );
    return {
      re: this.code.apply('floorDivide', a.re, divisor),
      bounds: numberBetween(Math.floor(bounds.low / divisor), Math.floor(bounds.high / divisor)),
    };
  }

  /** abs(z) ** 2 needs no root. */
  private squaredLength({ operator, left, right }: TermOf<'binary'>): Quantity | undefined {
    if (operator !== '**' || right.kind !== 'literal' || wholeConstant(literal(right.value)) !== 2) return undefined;
    if (left.kind !== 'call' || left.name !== 'abs' || left.operands.length !== 1 || this.slots.has('abs'))
      return undefined;
    return { re: sumOfSquares(this.code, partsOf(this.on.floats(this.lower(left.operands[0]))[0])) };
  }

  /** Evaluates only the side that is chosen. */
  private choose(test: Atom, yes: () => Quantity, no: () => Quantity): Quantity {
    const { code, on } = this;
    if (isConstant(test)) return test.value ? yes() : no();
    const values: Quantity[] = [];
    const blocks = [yes, no].map((side) => this.conditionally(() => values.push(side())));
    const type = wider(...values.map(typeOf));
    const result = withAtoms(on.widen(literal(0), type), (zero) => code.define(zero));
    const variables = atomsOf(result) as Variable[];
    const [first, second] = blocks.map((block, side) => [
      ...block,
      ...code.capture(() => atomsOf(on.widen(values[side], type)).forEach((atom, i) => code.set(variables[i], atom))),
    ]);
    code.emit({ kind: 'if', test, yes: first, no: second });
    return result;
  }

  lower(term: Term): Quantity {
    const { on } = this;
    switch (term.kind) {
      case 'literal':
        return literal(
          term.value,
          this.signature.operands.some(({ unsigned }) => unsigned),
        );
      case 'index':
        return {
          re: this.indices[term.axis],
          bounds: numberBetween(0, this.signature.indexBound),
          shifted: { axis: term.axis, offset: 0 },
        };
      case 'declared':
        return this.declared.get(term.declared) as Quantity;
      case 'name':
        return this.name(term);
      case 'subscript':
        return this.element(term);
      case 'cell':
        return this.scratch.read(term.declared, this.subscript(term.subscript), term.at);
      case 'call':
        return this.call(term);
      case 'unary': {
        const value = this.lower(term.operand);
        if (term.operator === '!') return { re: this.code.apply('not', on.truthOf(value)) };
        return term.operator === '-' ? on.negate(value) : value;
      }
      case 'binary':
        return (
          this.squaredLength(term) ?? this.binary(term.operator, this.lower(term.left), this.lower(term.right), term.at)
        );
      case 'logical': {
        const value = this.lower(term.left);
        const left = (): Quantity => value;
        const right = (): Quantity => this.assuming(term.left, term.operator === '&&', () => this.lower(term.right));
        return term.operator === '&&'
          ? this.choose(on.truthOf(value), right, left)
          : this.choose(on.truthOf(value), left, right);
      }
      case 'choice':
        return this.choose(
          on.truthOf(this.lower(term.test)),
          () => this.assuming(term.test, true, () => this.lower(term.yes)),
          () => this.assuming(term.test, false, () => this.lower(term.no)),
        );
    }
  }
}
