// Reads, writes and accumulations of operands. Fixed subscripts become arguments that move with the loop. Computed ones are
// checked, and then reach the operand directly or through a log.
import type { Element } from '../../support/items.js';
import { times } from '../../support/lists.js';
import type { Arithmetic } from './arithmetic.js';
import type { Builder } from './builder.js';
import type { Accumulated, Mention, KernelArgument, Signature, Use } from './element.js';
import { Logs } from './logs.js';
import { type Atom, constant, integer, isFloat, truth } from './loop-ir.js';
import type { KernelArguments } from './kernel-arguments.js';
import {
  atomsOf,
  boundsOf,
  INT32,
  INT64,
  literal,
  magnitudeOf,
  partsOf,
  UINT64,
  type Quantity,
  quantityOf,
  type Subscript,
  subscriptOf,
} from './quantities.js';

/** Coordinates within an operand. They mean something only if `present`. */
interface Resolved {
  coordinates: Atom[];
  present: Atom;
}

/** Nothing, unless each is a constant or a different index plus one. */
function fixedSubscripts(values: Quantity[]): Subscript[] | undefined {
  const subscripts = values.map(subscriptOf).filter((one) => one !== undefined);
  const axes = subscripts.flatMap(({ axis }) => axis ?? []);
  return subscripts.length === values.length && new Set(axes).size === axes.length ? subscripts : undefined;
}

export class Accesses {
  readonly logs: Logs;
  private readonly code: Builder;

  /** `batched` is what an earlier lowering of the body found. */
  constructor(
    private readonly on: Arithmetic,
    private readonly args: KernelArguments,
    private readonly signature: Signature,
    private readonly batched: boolean,
  ) {
    this.code = on.code;
    this.logs = new Logs(on.code, args);
  }

  /** Stored numbers as a value of the language. */
  private valueOf(slot: number, parts: Atom[]): Quantity {
    const { kind, item, unsigned } = this.signature.operands[slot];
    if (item.element === 'f32' && !(this.signature.single && kind === 'array'))
      return quantityOf(parts.map((part) => this.code.convert(part, 'f64')));
    if (isFloat(parts[0])) return quantityOf(parts);
    if (unsigned) return { re: this.code.convert(parts[0], 'u64'), bounds: UINT64 };
    return { re: parts[0], bounds: item.element === 'i32' ? INT32 : INT64 };
  }

  private followsRows(subscripts: Subscript[]): boolean {
    return subscripts.some(({ axis }) => axis === this.signature.rank - 1);
  }

  private element(slot: number, mention: Mention, subscripts?: Subscript[]): Required<KernelArgument> {
    const { item, alongRows } = this.signature.operands[slot];
    const holding = { alongRows: subscripts ? this.followsRows(subscripts) : alongRows, stored: 'never' as const };
    return this.args.held({ kind: 'element', slot, subscripts, ...mention }, item, holding);
  }

  readBare(slot: number, mention: Mention): Quantity {
    const { code } = this;
    const { kind, item, bounds } = this.signature.operands[slot];
    if (kind !== 'number') return this.valueOf(slot, this.element(slot, mention).held.variables);
    const part = (part: number): Atom => this.args.setting({ kind: 'number', slot, part }, 'f64');
    if (!bounds) return quantityOf(times(item.parts, part));
    const fits = magnitudeOf(bounds) <= Number.MAX_SAFE_INTEGER;
    if (!bounds.exact) return { re: code.convert(part(0), fits && bounds.low >= 0 ? 'i53' : 'f64'), bounds };
    const [high, low] = times(2, (half) => code.convert(part(half), fits ? 'i53' : 'i64'));
    const re = code.affine(low, [high, 2 ** 32]);
    return { re: bounds.high > INT64.high ? code.convert(re, 'u64') : re, bounds };
  }

  private storedParts(value: Quantity, parts: number, element: Element): Atom[] {
    const given = value.im ? partsOf(value).map((re) => ({ re })) : [value, literal(0)];
    return given.slice(0, parts).map((part) => this.on.stored(part, element));
  }

  writeBare(slot: number, mention: Mention, value: Quantity): void {
    const { use, held, pointer } = this.element(slot, mention);
    (use as Extract<Use, { kind: 'element' }>).written ??= mention.at;
    held.stored = 'on commit';
    const parts = this.storedParts(value, held.variables.length, pointer.element);
    // The new parts may be the old ones exchanged.
    const copies = parts.map((part) => this.code.frozen(part));
    held.variables.forEach((variable, part) => this.code.set(variable, copies[part]));
  }

  /** Checks one subscript. */
  private resolveOne(slot: number, axis: number, subscript: Quantity, at: number): Resolved {
    const { code, args } = this;
    const { outside } = this.signature;
    const extent = args.setting({ kind: 'extent', slot, axis }, 'i53');
    const bounds = boundsOf(subscript);
    const fits = bounds && magnitudeOf(bounds) <= Number.MAX_SAFE_INTEGER;
    const [value] = this.on.floats(subscript).map(({ re }) => code.convert(re, 'f64'));
    const isWhole = (): Atom =>
      code.apply(
        '&&',
        code.apply('==', code.apply('floor', value), value),
        code.apply('<', code.apply('abs', value), 2 ** 53),
      );
    const whole = fits ? code.apply('not', subscript.isNan ?? truth(false)) : isWhole();
    const number = fits ? code.convert(subscript.re, 'i53') : value;
    const given = code.convert(code.select(whole, number, constant(number.type, -1)), 'i53');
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
    return { coordinates: [coordinate], present };
  }

  private resolve(slot: number, subscripts: Quantity[], at: number): Resolved {
    const { code } = this;
    const all = subscripts.map((one, axis) =>
      code.once(`subscript ${slot} ${axis}`, atomsOf(one), () => this.resolveOne(slot, axis, one, at)),
    );
    return {
      coordinates: all.flatMap(({ coordinates }) => coordinates),
      present: all.map(({ present }) => present).reduce((a, b) => code.apply('&&', a, b)),
    };
  }

  read(slot: number, subscripts: Quantity[], mention: Mention): Quantity {
    const { code, args, signature } = this;
    const { item, spread, computedReads } = signature.operands[slot];
    const fixed = computedReads ? undefined : fixedSubscripts(subscripts);
    if (fixed) {
      if (signature.guarded && mention.conditional) this.resolve(slot, subscripts, mention.at);
      return this.valueOf(slot, this.element(slot, mention, fixed).held.variables);
    }
    const { coordinates, present } = this.resolve(slot, subscripts, mention.at);
    const beyond = signature.outside === 'number' ? args.setting({ kind: 'outside' }, 'f64') : integer(0);
    const parts = this.storedParts({ re: beyond }, item.parts, item.element).map((part) => code.define(part));
    const direct = (): Atom[] => {
      const steps = coordinates.map((one, axis): [Atom, Atom] => [
        one,
        args.setting({ kind: 'stride', slot, axis }, 'i53'),
      ]);
      const offset = code.affine(integer(0), ...steps);
      return times(item.parts, (part) =>
        code.load(args.pointer({ kind: 'whole', slot }, item.element), code.apply('+', offset, part)),
      );
    };
    code.when(present, () =>
      (spread ? this.logs.read(slot, item, coordinates) : direct()).forEach((value, part) =>
        code.set(parts[part], value),
      ),
    );
    return this.valueOf(slot, parts);
  }

  /** `subscripts` are absent for a number. `amount` has the parts of `how.item`. */
  accumulate(
    slot: number,
    subscripts: Quantity[] | undefined,
    amount: Atom[],
    how: Accumulated,
    mention: Mention,
  ): void {
    const { code, args } = this;
    const { operation, item } = how;
    const { spread, computedWrites } = this.signature.operands[slot];

    const intoArgument = (use: Use, alongRows: boolean): void => {
      const { held } = args.held(use, item, { alongRows, stored: 'on commit', summed: operation === 'sum' });
      held.variables.forEach((total, part) => code.emit({ kind: 'accumulate', operation, total, value: amount[part] }));
    };
    if (!subscripts) return intoArgument({ kind: 'total', slot }, false);
    const fixed = fixedSubscripts(subscripts);
    how.repeatable ||= fixed !== undefined;
    if (fixed && !computedWrites)
      return intoArgument({ kind: 'contribution', slot, subscripts: fixed, ...mention }, this.followsRows(fixed));
    const { coordinates, present } = this.resolve(slot, subscripts, mention.at);
    if (spread) return code.when(present, () => this.logs.accumulate(slot, item, coordinates, amount));
    code.when(this.batched ? code.apply('&&', present, this.logs.commits) : present, () =>
      this.intoPartial(slot, how, coordinates, amount),
    );
  }

  private intoPartial(
    slot: number,
    { operation, item: { element, parts } }: Accumulated,
    coordinates: Atom[],
    amount: Atom[],
  ): void {
    const { code, args } = this;
    const partial = args.pointer({ kind: 'partial', slot }, element);
    const flat = coordinates.reduce((outer, one, axis) =>
      code.affine(one, [outer, args.setting({ kind: 'extent', slot, axis }, 'i53')]),
    );
    for (let part = 0; part < parts; part++) {
      const offset = code.affine(integer(part), [flat, parts]);

      code.emit({ kind: 'combine', operation, pointer: partial, offset, value: amount[part] });
    }
  }
}
