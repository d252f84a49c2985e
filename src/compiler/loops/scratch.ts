// Scratch vectors: zeros that an element has to itself. One has a memory for each atom of its type.
import type { Arithmetic } from './arithmetic.js';
import { wholeSubscript } from './computed.js';
import type { LoopElement, Signature } from './element.js';
import type { Form } from './forms.js';
import type { KernelArguments } from './kernel-arguments.js';
import { isLong, type Atom, type Pointer, type Variable } from './loop-ir.js';
import { atomsOf, literal, withAtoms, type Quantity, type QuantityType } from './quantities.js';
import type { Declared } from './syntax.js';

export const MAX_SCRATCH = 2 ** 16;

interface Vector {
  number: number;
  type: QuantityType;
  length: Atom;
}

export class Scratch {
  readonly list: LoopElement['scratch'] = [];
  readonly seat: Variable;
  readonly seats: Variable;
  private readonly vectors = new Map<Declared, Vector>();

  constructor(
    private readonly on: Arithmetic,
    private readonly args: KernelArguments,
    private readonly signature: Signature,
  ) {
    this.seat = on.code.variable('i53');
    this.seats = on.code.variable('i53');
  }

  typeOf(declared: Declared): QuantityType {
    return (this.vectors.get(declared) as Vector).type;
  }

  private zeroOf({ type }: Vector): Quantity {
    return this.on.widen(literal(0), type);
  }

  private place({ number }: Vector, index: Atom, value: Atom, atom: number): [Pointer, Atom] {
    const pointer = this.args.pointer({ kind: 'scratch', vector: number, atom }, isLong(value) ? 'i64' : 'f64');
    return [pointer, this.on.code.affine(this.seat, [index, this.seats])];
  }

  private store(vector: Vector, index: Atom, value: Quantity): void {
    atomsOf(value).forEach((one, atom) => this.on.code.store(...this.place(vector, index, one, atom), one));
  }

  /** The planner has checked the length's form against the limit. */
  declare(declared: Declared, type: QuantityType, length: Quantity, form: Form, at: number): void {
    const { code } = this.on;
    const number = this.vectors.get(declared)?.number ?? this.list.push({ at, lengths: [], subscripts: [] }) - 1;
    const vector = { number, type, length: code.frozen(code.convert(length.re, 'i53')) };
    this.list[number].lengths.push(form);
    this.vectors.set(declared, vector);
    code.repeat(vector.length, (index) => this.store(vector, index, this.zeroOf(vector)));
  }

  private reach(declared: Declared, subscript: Quantity, at: number, use: (index: Atom) => void): void {
    const { code } = this.on;
    const { number, length } = this.vectors.get(declared) as Vector;
    this.list[number].subscripts.push(subscript.form);
    if (this.signature.provenScratch?.[number]) return use(code.convert(subscript.re, 'i53'));
    const { given, value } = wholeSubscript(this.on, subscript);
    const isInside = code.apply('&&', code.apply('>=', given, 0), code.apply('<', given, length));
    code.when(
      isInside,
      () => use(given),
      () => this.args.fail({ at, scratch: declared.name }, value),
    );
  }

  read(declared: Declared, subscript: Quantity, at: number): Quantity {
    const { code } = this.on;
    const vector = this.vectors.get(declared) as Vector;
    const result = withAtoms(this.zeroOf(vector), (zero) => code.define(zero));
    this.reach(declared, subscript, at, (index) =>
      (atomsOf(result) as Variable[]).forEach((variable, atom) => {
        const stored = code.load(...this.place(vector, index, variable, atom));
        code.set(
          variable,
          variable.type === 'bool' ? code.apply('!=', stored, 0) : code.convert(stored, variable.type),
        );
      }),
    );
    return result;
  }

  write(declared: Declared, subscript: Quantity, at: number, value: Quantity): void {
    const vector = this.vectors.get(declared) as Vector;
    const widened = this.on.widen(value, vector.type);
    this.reach(declared, subscript, at, (index) => this.store(vector, index, widened));
  }
}
