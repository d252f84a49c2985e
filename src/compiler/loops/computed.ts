// Accesses at computed subscripts. Each is checked as far as its route asks, one axis at a time. It then reaches memory
// that the planner has chosen for the tile, or else goes through a log.
import type { Item } from '../../memory/items.js';
import { times } from '../../support/lists.js';
import type { Arithmetic } from './arithmetic.js';
import type { Builder } from './builder.js';
import type { Accumulated, Group, Route, Signature } from './element.js';
import { familyOf } from './forms.js';
import type { KernelArguments } from './kernel-arguments.js';
import { Logs } from './logs.js';
import { constant, integer, isConstant, truth, type Atom, type Pointer, type Variable } from './loop-ir.js';
import { atomsOf, boundsOf, magnitudeOf, type Quantity } from './quantities.js';

/** A coordinate means something only if it is `present`. */
interface Resolved {
  coordinate: Atom;
  present: Atom;
}

/** A group's number and its route, and the coordinates of one of its accesses. */
interface Reached {
  group: number;
  route?: Route;
  all: Resolved[];
  present: Atom;
}

/** A subscript as an integer, with whether it is a whole number at all, and as a double for errors. It is −1 if it is not. */
export function wholeSubscript(on: Arithmetic, subscript: Quantity): { given: Atom; whole: Atom; value: Atom } {
  const { code } = on;
  const bounds = boundsOf(subscript);
  const fits = bounds && magnitudeOf(bounds) <= Number.MAX_SAFE_INTEGER;
  const [value] = on.floats(subscript).map(({ re }) => code.convert(re, 'f64'));
  const isWhole = (): Atom =>
    code.apply(
      '&&',
      code.apply('==', code.apply('floor', value), value),
      code.apply('<', code.apply('abs', value), 2 ** 53),
    );
  const whole = fits ? code.apply('not', subscript.isNan ?? truth(false)) : isWhole();
  const number = fits ? code.convert(subscript.re, 'i53') : value;
  return { given: code.convert(code.select(whole, number, constant(number.type, -1)), 'i53'), whole, value };
}

export class ComputedAccesses {
  readonly groups: Group[] = [];
  readonly positions: Variable[];
  readonly logs: Logs;
  private readonly code: Builder;

  constructor(
    private readonly on: Arithmetic,
    private readonly args: KernelArguments,
    private readonly signature: Signature,
    private readonly batched: boolean,
  ) {
    this.code = on.code;
    this.logs = new Logs(on.code, args);
    this.positions = times(signature.rank, () => on.code.variable('i53'));
  }

  private extentOf(slot: number, axis: number): Atom {
    return this.args.setting({ kind: 'extent', slot, axis }, 'i53');
  }

  private checkInFull(slot: number, axis: number, subscript: Quantity, at: number): Resolved {
    const { code, args } = this;
    const outside = this.signature.operands[slot].outside[axis];
    const extent = this.extentOf(slot, axis);
    const { given, whole, value } = wholeSubscript(this.on, subscript);
    const [coordinate, present] = [given, truth(true)].map((first) => code.define(first));
    const miss = (): void => code.set(present, truth(false));
    const fail = (): void => {
      miss();
      args.fail({ at, subscript: { slot, axis } }, value);
    };
    const bringInside = (): void => {
      const nearest = (): Atom => code.select(code.apply('<', given, 0), integer(0), code.apply('-', extent, 1));
      const wrapped = (): Atom => code.apply('%', code.apply('+', code.apply('%', given, extent), extent), extent);
      code.set(coordinate, outside === 'periodic' ? wrapped() : nearest());
    };
    code.when(code.apply('||', code.apply('<', given, 0), code.apply('>=', given, extent)), () => {
      if (outside === 'error') fail();
      else if (outside === 'number') code.when(whole, miss, fail);
      else code.when(code.apply('&&', whole, code.apply('>', extent, 0)), bringInside, fail);
    });
    return { coordinate, present };
  }

  private bringNear(slot: number, axis: number, given: Atom): Atom {
    const { code } = this;
    const extent = this.extentOf(slot, axis);
    const wraps = this.signature.operands[slot].outside[axis] === 'periodic';
    const [ifBelow, ifAbove] = wraps
      ? [code.apply('+', given, extent), code.apply('-', given, extent)]
      : [integer(0), code.apply('-', extent, 1)];
    return code.select(code.apply('<', given, 0), ifBelow, code.select(code.apply('<', given, extent), given, ifAbove));
  }

  private resolve(slot: number, axis: number, subscript: Quantity, at: number, route?: Route): Resolved {
    const { code } = this;
    const { form, re } = subscript;
    const check = route?.checks[axis] ?? 'full';
    if (check === 'full')
      return code.once(`subscript ${slot} ${axis}`, atomsOf(subscript), () =>
        this.checkInFull(slot, axis, subscript, at),
      );
    const given =
      route?.byPosition[axis] && form?.kind === 'index' ? this.positions[form.axis] : code.convert(re, 'i53');
    return { coordinate: check === 'near' ? this.bringNear(slot, axis, given) : given, present: truth(true) };
  }

  /** Only raises the fault of subscripts that leave the operand. */
  check(slot: number, subscripts: Quantity[], at: number): void {
    subscripts.forEach((subscript, axis) => this.resolve(slot, axis, subscript, at));
  }

  private reach(slot: number, role: Group['role'], subscripts: Quantity[], at: number): Reached {
    const { code, groups } = this;
    const key = `${slot} ${role} ${role === 'read' ? subscripts.map(({ form }) => familyOf(form)).join() : ''}`;
    let group = groups.findIndex((one) => one.key === key);
    if (group < 0) group = groups.push({ key, slot, role, forms: subscripts.map(() => []), mentions: [] }) - 1;
    subscripts.forEach(({ form }, axis) => groups[group].forms[axis].push(form));
    groups[group].mentions.push(at);
    const route = this.signature.routes?.[key] ?? this.signature.operands[slot].route;
    const all = subscripts.map((subscript, axis) => this.resolve(slot, axis, subscript, at, route));
    return { group, route, all, present: all.map(({ present }) => present).reduce((a, b) => code.apply('&&', a, b)) };
  }

  private blockOrigin(slot: number, group: number, coordinate: Atom): Atom {
    const { code, args } = this;
    const scaled = code.apply('*', code.convert(coordinate, 'f64'), args.setting({ kind: 'scale', slot }, 'f64'));
    const block = code.apply('floor', code.apply('+', scaled, args.setting({ kind: 'shift', slot }, 'f64')));
    return code.loadInteger(args.pointer({ kind: 'owners', slot, group }, 'f64'), code.convert(block, 'i53'));
  }

  /** The memory of an access that is present, and the offset of each of its parts. */
  private locate(slot: number, { element, parts }: Item, { group, route, all }: Reached): [Pointer, Atom[]] {
    const { code, args } = this;
    const pitchOf = (axis: number): Atom | number =>
      route?.unitStride && axis === all.length - 1
        ? parts
        : args.held(
            { kind: 'pitch', slot, group, axis },
            { element: 'f64', parts: 1 },
            { alongRows: false, stored: 'never' },
            'i53',
          ).held.variables[0];
    if (route?.marked !== undefined) {
      const share = code.apply(
        '*',
        code.convert(all[route.marked].coordinate, 'f64'),
        args.setting({ kind: 'granularity', group }, 'f64'),
      );
      code.emit({
        kind: 'mark',
        pointer: args.pointer({ kind: 'marks', slot, group }, 'f64'),
        offset: code.convert(code.apply('floor', share), 'i53'),
      });
    }
    const offset = code.affine(
      route?.across === undefined ? integer(0) : this.blockOrigin(slot, group, all[route.across].coordinate),
      ...all.map(({ coordinate }, axis): [Atom, Atom | number] => [coordinate, pitchOf(axis)]),
    );
    return [
      args.pointer({ kind: 'origin', slot, group }, element),
      times(parts, (part) => code.apply('+', offset, part)),
    ];
  }

  /** `stored` gives what the operand would hold of a number. Past several ends, the number of the last axis counts. */
  read(
    slot: number,
    role: 'read' | 'lines',
    subscripts: Quantity[],
    at: number,
    stored: (number: Atom) => Atom[],
  ): Atom[] {
    const { code, args } = this;
    const { item, outside } = this.signature.operands[slot];
    const reached = this.reach(slot, role, subscripts, at);
    const { route, all, present } = reached;
    const fetch = (): Atom[] => {
      if (route?.batched)
        return this.logs.read(
          slot,
          item,
          all.map(({ coordinate }) => coordinate),
        );
      const [pointer, offsets] = this.locate(slot, item, reached);
      return offsets.map((offset) => code.load(pointer, offset));
    };
    if (isConstant(present)) return fetch();
    const beyond = all.reduce(
      (other: Atom, one, axis) =>
        outside[axis] === 'number'
          ? code.select(one.present, other, args.setting({ kind: 'outside', slot, axis }, 'f64'))
          : other,
      constant('f64', 0),
    );
    const parts = stored(isConstant(beyond) ? integer(0) : beyond).map((part) => code.define(part));
    code.when(present, () => fetch().forEach((value, part) => code.set(parts[part], value)));
    return parts;
  }

  write(slot: number, subscripts: Quantity[], at: number, parts: Atom[]): void {
    const reached = this.reach(slot, 'lines', subscripts, at);
    this.code.when(reached.present, () => {
      const [pointer, offsets] = this.locate(slot, this.signature.operands[slot].item, reached);
      offsets.forEach((offset, part) => this.code.store(pointer, offset, parts[part]));
    });
  }

  accumulate(slot: number, subscripts: Quantity[], at: number, { operation, item }: Accumulated, amount: Atom[]): void {
    const { code, logs } = this;
    const reached = this.reach(slot, 'accumulated', subscripts, at);
    const { route, all, present } = reached;
    if (route?.batched)
      return code.when(present, () =>
        logs.accumulate(
          slot,
          item,
          all.map(({ coordinate }) => coordinate),
          amount,
        ),
      );
    code.when(this.batched ? code.apply('&&', present, logs.commits) : present, () => {
      const [pointer, offsets] = this.locate(slot, item, reached);
      offsets.forEach((offset, part) =>
        code.emit({ kind: 'combine', operation, pointer, offset, value: amount[part] }),
      );
    });
  }
}
