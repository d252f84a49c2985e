// Writes instructions, folds those on constants, and computes nothing twice.
import type { Element } from '../../memory/items.js';
import {
  type Atom,
  constant,
  type Instruction,
  integer,
  isConstant,
  isFloat,
  isLong,
  type Operation,
  type Pointer,
  type ScalarType,
  scalarTypeOf,
  type Total,
  type Variable,
} from './loop-ir.js';

/** Enough to work out the subscripts of an unrolled loop. All are exact, so every renderer would agree. */
const FOLDS: Partial<Record<Operation, (a: number, b: number) => number | boolean>> = {
  '+': (a, b) => a + b,
  '-': (a, b) => a - b,
  '*': (a, b) => a * b,
  '/': (a, b) => a / b,
  '%': (a, b) => a % b,
  '<': (a, b) => a < b,
  '<=': (a, b) => a <= b,
  '>': (a, b) => a > b,
  '>=': (a, b) => a >= b,
  '==': (a, b) => a === b,
  '!=': (a, b) => a !== b,
  '&&': (a, b) => a && b,
  '||': (a, b) => a || b,
  not: (a) => !a,
  negate: (a) => -a,
  abs: Math.abs,
  copysign: (a, b) => (b < 0 || Object.is(b, -0) ? -Math.abs(a) : Math.abs(a)),
  floor: Math.floor,
  floorDivide: (a, b) => Math.floor(a / b),
  ceil: Math.ceil,
  trunc: Math.trunc,
};
const TESTS: Operation[] = ['<', '<=', '>', '>=', '==', '!='];

export class Builder {
  /** How many instructions have been written. */
  size = 0;
  private ids = 0;
  private block: Instruction[] = [];
  /** What each open block has computed, the innermost last. */
  private known = [new Map<string, unknown>()];
  /** How often each variable has been set. */
  private readonly versions = new Map<number, number>();
  /** The singles that doubles were made of. */
  private readonly singles = new Map<Atom, Atom>();
  private readonly results = new Set<Atom>();

  variable(type: ScalarType): Variable {
    return { type, id: this.ids++ };
  }

  pointer(element: Element): Pointer {
    return { element, id: this.ids++ };
  }

  emit(instruction: Instruction): void {
    this.size++;
    this.block.push(instruction);
  }

  /** The instructions that `write` emits, kept apart. */
  capture(write: () => void): Instruction[] {
    const outer = this.block;
    const inner = (this.block = []);
    this.known.push(new Map());
    write();
    this.known.pop();
    this.block = outer;
    return inner;
  }

  /** What `make` gave for the same name and values earlier on every path to here, or else what it gives now. */
  once<T>(name: string, values: Atom[], make: () => T): T {
    const nameOf = (atom: Atom): string =>
      isConstant(atom)
        ? `${atom.type} ${Object.is(atom.value, -0) ? '-0' : atom.value}`
        : `${atom.id}.${this.versions.get(atom.id)}`;
    const key = `${name} ${values.map(nameOf).join()}`;
    const scope = this.known.findLast((one) => one.has(key));
    if (scope) return scope.get(key) as T;
    const made = make();
    this.known[this.known.length - 1].set(key, made);
    return made;
  }

  /** The atom's present value, whatever is set later. */
  frozen(atom: Atom): Atom {
    return isConstant(atom) || this.results.has(atom) ? atom : this.computed(atom.type, 'convert', [atom]);
  }

  private computed(type: ScalarType, operation: Operation, operands: Atom[]): Variable {
    return this.once(`${type} ${operation}`, operands, () => {
      const result = this.variable(type);
      this.emit({ kind: 'compute', result, operation, operands });
      this.results.add(result);
      return result;
    });
  }

  /** Plain numbers among the operands take the type of the first. */
  apply(operation: Operation, first: Atom, second?: Atom | number): Atom {
    const other = typeof second === 'number' ? constant(first.type, second) : second;
    const operands = other ? [first, other] : [first];
    const narrow = operation === 'toInt32' || operation === 'clz32';
    const type = TESTS.includes(operation) ? 'bool' : narrow ? 'i53' : operation === 'toInt64' ? 'i64' : first.type;
    const neutral =
      other && isConstant(other) && !isFloat(first) && Number(other.value) === (operation === '*' ? 1 : 0);
    if (neutral && (operation === '+' || operation === '*')) return first;
    if (operation === '*' && other && isConstant(other) && Number(other.value) === -1)
      return this.apply('negate', first);
    if (operation === '&' && isConstant(first) && other && isConstant(other))
      return constant(type, BigInt(first.value) & BigInt(other.value));
    const known = (operation === '&&' || operation === '||') && operands.find(isConstant);
    if (known && other) return Boolean(known.value) === (operation === '||') ? known : known === first ? other : first;
    const fold = FOLDS[operation];
    if (!fold || isLong(first) || !operands.every(isConstant)) return this.computed(type, operation, operands);
    return constant(type, fold(Number(operands[0].value), Number(operands[1]?.value)));
  }

  select(test: Atom, yes: Atom, no: Atom): Atom {
    return isConstant(test) ? (test.value ? yes : no) : this.computed(yes.type, 'select', [test, yes, no]);
  }

  convert(atom: Atom, type: ScalarType): Atom {
    if (atom.type === type) return atom;
    const folds = isConstant(atom) && (isFloat({ type }) || !isFloat(atom) || Number.isInteger(atom.value));
    if (folds) return constant(type, atom.value);
    const result = (type === 'f32' && this.singles.get(atom)) || this.computed(type, 'convert', [atom]);
    if (atom.type === 'f32' && type === 'f64') this.singles.set(result, this.frozen(atom));
    return result;
  }

  /** start + Σ a·b over the pairs. */
  affine(start: Atom, ...pairs: [Atom, Atom | number][]): Atom {
    return pairs.reduce((total, [a, b]) => this.apply('+', total, this.apply('*', a, b)), start);
  }

  /** A variable that can be set again. */
  define(value: Atom, result = this.variable(value.type)): Variable {
    this.emit({ kind: 'define', result, value });
    return result;
  }

  set(result: Variable, value: Atom): void {
    this.versions.set(result.id, (this.versions.get(result.id) ?? 0) + 1);
    this.emit({ kind: 'set', result, value });
  }

  increment(counter: Variable): void {
    this.set(counter, this.apply('+', counter, 1));
  }

  load(pointer: Pointer, offset: Atom | number): Variable {
    const result = this.variable(scalarTypeOf(pointer.element));
    this.emit({ kind: 'load', result, pointer, offset: typeof offset === 'number' ? integer(offset) : offset });
    return result;
  }

  /** A whole number that is kept as a double. */
  loadInteger(pointer: Pointer, offset: Atom | number): Atom {
    return this.convert(this.load(pointer, offset), 'i53');
  }

  store(pointer: Pointer, offset: Atom, value: Atom): void {
    this.emit({ kind: 'store', pointer, offset, value: this.convert(value, scalarTypeOf(pointer.element)) });
  }

  when(test: Atom, yes: () => void, no = (): void => {}): void {
    if (isConstant(test)) return test.value ? yes() : no();
    this.emit({ kind: 'if', test, yes: this.capture(yes), no: this.capture(no) });
  }

  repeat(
    count: Atom,
    write: (counter: Variable) => void,
    { independent, until }: { independent?: Total[]; until?: Variable } = {},
  ): void {
    const counter = this.variable('i53');
    // A later turn may see other values than those before the loop.
    const { known } = this;
    this.known = [];
    const body = this.capture(() => write(counter));
    this.known = known;
    this.emit({ kind: 'repeat', counter, count, body, independent, until });
  }
}
