// Turns the work on one element into steps on a block of elements. A branch becomes a mask of the lanes that take it, and
// a variable that it sets is afterwards chosen from its two values.
import { UPDATE } from '../../../abi/kernels.js';
import { isFloating } from '../../../memory/items.js';
import type { KernelArgument, LoopElement } from '../element.js';
import {
  type Atom,
  BIT_OPERATIONS,
  constant,
  type Instruction,
  isConstant,
  type Operation,
  type Pointer,
  type ScalarType,
  type Variable,
} from '../loop-ir.js';
import { tileAxes } from '../nest.js';
import { type LaneType, vectorOperations } from './operations.js';
import type { Register, Step } from './steps.js';

type Kind<K extends Instruction['kind']> = Extract<Instruction, { kind: K }>;

const COMBINATIONS = ['sum', 'min', 'max'];

/** A branch of up to this many plain operations costs less than asking whether any lane takes it. */
const SHORT_BRANCH = 8;

const laneTypeOf = (type: ScalarType): LaneType => (type === 'bool' || type === 'i53' ? 'f64' : type);
const isPartial = (name: string): boolean => !!vectorOperations().get(`${name} f64`)?.partial;

/** The variables from outside that the instructions set. */
function setBy(instructions: Instruction[], found = new Set<number>()): Set<number> {
  for (const one of instructions) {
    if (one.kind === 'set') found.add(one.result.id);
    if (one.kind === 'if') for (const side of [one.yes, one.no]) setBy(side, found);
    if (one.kind === 'repeat') setBy(one.body, found);
  }
  return found;
}

function costOf(instructions: Instruction[]): number {
  const costOfOne = (one: Instruction): number => {
    if (one.kind === 'mark') return 0;
    if (one.kind === 'compute') return isPartial(one.operation) || one.operation === '%' ? Infinity : 1;
    if (one.kind === 'if') return 1 + costOf(one.yes) + costOf(one.no);
    return one.kind === 'set' || one.kind === 'define'
      ? 0
      : one.kind === 'load' || one.kind === 'accumulate'
        ? 1
        : Infinity;
  };
  return instructions.reduce((total, one) => total + costOfOne(one), 0);
}

class Vectoriser {
  readonly prologue: Step[] = [];
  readonly steps: Step[] = [];
  private readonly values = new Map<number, Register>();
  private readonly constants = new Map<string, Register>();
  private readonly argumentNumbers = new Map<Pointer | Variable, number>();
  /** The lanes that have come here. Absent for all. */
  private mask?: Register;

  constructor(
    private readonly element: LoopElement,
    private readonly seats: number,
  ) {
    for (const [number, { pointer, held }] of element.args.entries())
      for (const key of [pointer, ...(held?.variables ?? [])]) this.argumentNumbers.set(key, number);
  }

  private add(step: Step): Register {
    (step.out?.invariant ? this.prologue : this.steps).push(step);
    return step.out as Register;
  }

  private valueOf(atom: Atom): Register {
    if (!isConstant(atom)) return this.values.get(atom.id) as Register;
    const type = laneTypeOf(atom.type);
    const { value } = atom;
    const bits =
      type === 'f64'
        ? Float64Array.of(Number(value))
        : type === 'f32'
          ? Float32Array.of(Number(value), Number(value))
          : BigInt64Array.of(BigInt(value));
    const [number, other] = new Int32Array(bits.buffer);
    const key = `${type} ${number} ${other}`;
    if (!this.constants.has(key))
      this.constants.set(key, this.add({ name: 'fill', out: { type, invariant: true }, operands: [], number, other }));
    return this.constants.get(key) as Register;
  }

  private number(value: number): Register {
    return this.valueOf(constant('f64', value));
  }

  private apply(name: string, ...given: Register[]): Register {
    const { result, partial } = vectorOperations().get(`${name} ${given[given.length - 1].type}`) as {
      result: LaneType;
      partial?: object;
    };
    const invariant = given.every((one) => one.invariant);
    const operands = partial ? [...given, (invariant ? undefined : this.mask) ?? this.number(1)] : given;
    const signedZero = name === '*' || name === 'negate' || given.some((one) => one.signedZero);
    return this.add({ name, out: { type: result, invariant, signedZero }, operands });
  }

  private cast(value: Register, type: LaneType): Register {
    return value.type === type ? value : this.apply(`to ${type}`, value);
  }

  /** A register that later steps may overwrite. */
  private copyOf(value: Register): Register {
    return this.add({ name: `to ${value.type}`, out: { type: value.type, signedZero: true }, operands: [value] });
  }

  private convert(value: Register, from: ScalarType, to: ScalarType): Register {
    const isExact = from === 'i53' && value.signedZero && isFloating(to);
    const converted = this.cast(isExact ? this.apply('+', value, this.number(0)) : value, laneTypeOf(to));
    if (to === 'i53' && from === 'f64') converted.signedZero = true;
    return converted;
  }

  private compute(operation: Operation, type: ScalarType, atoms: Atom[]): Register {
    const operands = atoms.map((atom) => this.valueOf(atom));
    const [{ type: from }] = atoms;
    if (operation === 'convert') return this.convert(operands[0], from, type);
    if (operation === '&&') return this.apply('*', ...operands);
    if (from === 'i53' && (BIT_OPERATIONS as readonly string[]).includes(operation))
      return this.cast(this.apply(operation, ...operands.map((one) => this.cast(one, 'i64'))), 'f64');
    const name = operation === '%' && isFloating(from) ? 'fmod' : operation;
    if (from !== 'f32' || vectorOperations().has(`${name} f32`)) return this.apply(name, ...operands);
    return this.cast(this.apply(name, ...operands.map((one) => this.cast(one, 'f64'))), 'f32');
  }

  private within(mask: Register, write: () => void): void {
    const outer = this.mask;
    this.mask = mask;
    write();
    this.mask = outer;
  }

  /** Gives the variables that a block sets registers of their own, which `merge` updates. */
  private carry(body: Instruction[]): Map<number, Register> {
    const ids = [...setBy(body)].filter((id) => this.values.has(id));
    const carried = new Map(ids.map((id) => [id, this.copyOf(this.values.get(id) as Register)]));
    for (const [id, register] of carried) this.values.set(id, register);
    return carried;
  }

  private merge(carried: Map<number, Register>, mask?: Register): void {
    const kept = new Set(carried.values());
    // One variable may have been given the old value of another.
    const news = [...carried].map(([id, out]) => {
      const value = this.values.get(id) as Register;
      return value !== out && kept.has(value) ? this.copyOf(value) : value;
    });
    for (const [i, [id, out]] of [...carried].entries()) {
      this.add(
        mask
          ? { name: 'select', out, operands: [mask, news[i], out] }
          : { name: `to ${out.type}`, out, operands: [news[i]] },
      );
      this.values.set(id, out);
    }
  }

  /** Forgets the variables that a block defines, so that no outer block takes them for its own. */
  private block(instructions: Instruction[]): void {
    this.write(instructions);
    for (const one of instructions) if (one.kind === 'define') this.values.delete(one.result.id);
  }

  private branch({ test: atom, yes, no }: Kind<'if'>): void {
    const test = this.valueOf(atom);
    const masks = [
      this.mask ? this.apply('*', this.mask, test) : test,
      this.mask ? this.apply('and not', this.mask, test) : this.apply('not', test),
    ];
    if (costOf(yes) + costOf(no) <= SHORT_BRANCH) {
      const before = [...setBy([...yes, ...no])].flatMap((id) =>
        this.values.has(id) ? [[id, this.values.get(id) as Register] as const] : [],
      );
      const [ifYes, ifNo] = [yes, no].map((body, side) => {
        for (const [id, value] of before) this.values.set(id, value);
        this.within(masks[side], () => this.block(body));
        return before.map(([id]) => this.values.get(id) as Register);
      });
      return before.forEach(([id], i) => this.values.set(id, this.apply('select', test, ifYes[i], ifNo[i])));
    }
    for (const [side, body] of [yes, no].entries()) {
      if (body.length === 0) continue;
      const carried = this.carry(body);
      const end = { name: 'label', operands: [] };
      this.add({ name: 'skipIfNone', operands: [masks[side]], target: end });
      this.within(masks[side], () => this.block(body));
      this.merge(carried, masks[side]);
      this.add(end);
    }
  }

  private repeat({ counter, count, body, until }: Kind<'repeat'>): void {
    const turns = this.valueOf(count);
    const carried = this.carry(body);
    const turn = this.copyOf(this.number(0));
    const [start, end]: Step[] = [0, 1].map(() => ({ name: 'label', operands: [] }));
    this.values.set(counter.id, turn);
    this.add(start);
    const isDue = this.apply('<', turn, turns);
    const goesOn = until ? this.apply('and not', isDue, this.valueOf(until)) : isDue;
    const isUniform = !!turns.invariant && !until;
    const active = isUniform || !this.mask ? goesOn : this.apply('*', this.mask, goesOn);
    this.add({ name: 'skipIfNone', operands: [active], other: Number(isUniform), target: end });
    if (isUniform) this.block(body);
    else this.within(active, () => this.block(body));
    this.merge(carried, isUniform ? undefined : active);
    this.add({ name: '+', out: turn, operands: [turn, this.number(1)] });
    this.add({ name: 'jump', operands: [], target: start });
    this.add(end);
  }

  private accumulate({ operation, total, value }: Kind<'accumulate'>): void {
    const number = this.argumentNumbers.get(total) as number;
    const part = this.element.args[number].held?.variables.indexOf(total) as number;
    const extremes = total.type === 'i64' ? [2n ** 63n - 1n, -(2n ** 63n)] : [Infinity, -Infinity];
    const neutral = (): Register =>
      this.valueOf(constant(total.type, [0, ...extremes][COMBINATIONS.indexOf(operation)]));
    const amount = this.mask ? this.apply('select', this.mask, this.valueOf(value), neutral()) : this.valueOf(value);
    this.add({ name: 'accumulate', operands: [amount], number, other: 2 * UPDATE[operation] + part });
  }

  private reach(instruction: Kind<'load' | 'store' | 'combine'>): void {
    const number = this.argumentNumbers.get(instruction.pointer);
    const operands = [this.valueOf(instruction.offset), this.mask];
    if (instruction.kind === 'load') {
      const out = { type: laneTypeOf(instruction.result.type) };
      return void this.values.set(instruction.result.id, this.add({ name: 'gather', out, operands, number }));
    }
    const other = instruction.kind === 'combine' ? UPDATE[instruction.operation] : undefined;
    this.add({
      name: other === undefined ? 'scatter' : 'combine',
      operands: [...operands, this.valueOf(instruction.value)],
      number,
      other,
    });
  }

  private write(instructions: Instruction[]): void {
    for (const one of instructions) {
      if (one.kind === 'compute')
        this.values.set(one.result.id, this.compute(one.operation, one.result.type, one.operands));
      else if (one.kind === 'define' || one.kind === 'set') this.values.set(one.result.id, this.valueOf(one.value));
      else if (one.kind === 'if') this.branch(one);
      else if (one.kind === 'repeat') this.repeat(one);
      else if (one.kind === 'accumulate') this.accumulate(one);
      else if (one.kind === 'load' || one.kind === 'store' || one.kind === 'combine') this.reach(one);
      else if (one.kind === 'fail')
        this.add({
          name: 'fail',
          operands: [this.valueOf(one.value), this.mask],
          number: this.argumentNumbers.get(one.fault[0]),
          other: one.check,
        });
    }
  }

  private load({ held }: Required<KernelArgument>, number: number): Register[] {
    const [out, second] = held.variables.map((variable) => {
      const register = { type: laneTypeOf(variable.type), pinned: true };
      this.values.set(variable.id, register);
      return register;
    });
    this.add({ name: 'load', out, second, operands: [], number, other: Number(held.stored === 'never') });
    return [out, second];
  }

  run(): this {
    const { settings, indices, positions, seat, seats, args, instructions } = this.element;
    for (const [number, { variable }] of settings.entries())
      this.values.set(
        variable.id,
        this.add({ name: 'setting', out: { type: 'f64', invariant: true }, operands: [], number }),
      );
    // The last of the interpreter's indices counts the lanes.
    const counters = [
      ...indices.flatMap((index, axis) => [index, positions[axis]]).entries(),
      [2 * tileAxes(indices.length), seat] as const,
    ];
    for (const [number, { id }] of counters)
      this.values.set(id, this.add({ name: 'index', out: { type: 'f64' }, operands: [], number }));
    this.values.set(seats.id, this.number(this.seats));
    const elements = [...args.entries()].filter(([, { use }]) => use.kind === 'element' || use.kind === 'pitch') as [
      number,
      Required<KernelArgument>,
    ][];
    const written = elements.filter(([, { held }]) => held.stored !== 'never');
    const loaded = new Map(elements.map(([number, arg]) => [number, this.load(arg, number)]));
    this.write(instructions);
    // A result that is the old value of a written argument may lie in that argument's memory.
    const overwritten = written.flatMap(([number]) => loaded.get(number) as Register[]);
    const results = written.map(([, { held }]) =>
      held.variables
        .map((variable) => this.valueOf(variable))
        .map((value) => (overwritten.includes(value) ? this.copyOf(value) : value)),
    );
    for (const [i, [number]] of written.entries())
      this.add({ name: 'store', out: { type: 'f64', pinned: true }, operands: results[i], number });
    return this;
  }
}

/** The steps that run once, and those that run for each block. The element must not run in batches. */
export const vectorise = (element: LoopElement, seats: number): { prologue: Step[]; steps: Step[] } =>
  new Vectoriser(element, seats).run();
