// Reads, writes and accumulations of operands. Fixed subscripts become arguments that move with the loop. The others are
// computed.
import type { Element } from '../../memory/items.js';
import { times } from '../../support/lists.js';
import type { Arithmetic } from './arithmetic.js';
import type { Builder } from './builder.js';
import { ComputedAccesses } from './computed.js';
import type { Accumulated, KernelArgument, Mention, Signature, Use } from './element.js';
import type { KernelArguments } from './kernel-arguments.js';
import { isFloat, type Atom } from './loop-ir.js';
import {
  boundsOfElement,
  INT64,
  literal,
  magnitudeOf,
  partsOf,
  quantityOf,
  subscriptOf,
  UINT64,
  type Quantity,
  type Subscript,
} from './quantities.js';

/** Nothing, unless each is a constant or a different index plus one. */
function fixedSubscripts(values: Quantity[]): Subscript[] | undefined {
  const subscripts = values.map(subscriptOf).filter((one) => one !== undefined);
  const axes = subscripts.flatMap(({ axis }) => axis ?? []);
  return subscripts.length === values.length && new Set(axes).size === axes.length ? subscripts : undefined;
}

export class Accesses {
  readonly computed: ComputedAccesses;
  private readonly code: Builder;

  /** `batched`, and the operands whose `lines` are assigned, are what an earlier lowering of the body found. */
  constructor(
    private readonly on: Arithmetic,
    private readonly args: KernelArguments,
    private readonly signature: Signature,
    batched: boolean,
    private readonly lines: Set<number>,
  ) {
    this.code = on.code;
    this.computed = new ComputedAccesses(on, args, signature, batched);
  }

  /** Stored numbers as a value of the language. */
  private valueOf(slot: number, parts: Atom[]): Quantity {
    const { kind, item, unsigned } = this.signature.operands[slot];
    if (item.element === 'f32' && !(this.signature.single && kind === 'array'))
      return quantityOf(parts.map((part) => this.code.convert(part, 'f64')));
    if (isFloat(parts[0])) return quantityOf(parts);
    if (unsigned) return { re: this.code.convert(parts[0], 'u64'), bounds: UINT64 };
    return { re: parts[0], bounds: boundsOfElement(item.element) };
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

  /** Raises a fault with the value unless the test holds. */
  require(holds: Atom, value: Quantity, at: number): void {
    const { code } = this;
    code.when(code.apply('not', holds), () => this.args.fail({ at, isExplicit: true }, value.re));
  }

  /** Whether the subscripts lie on the line that the element has to itself. */
  isOnLine(slot: number, subscripts: Quantity[]): boolean {
    const { along, rank, operands } = this.signature;
    if (along === undefined || operands[slot].kind !== 'array' || subscripts.length !== rank + 1) return false;
    return subscripts.toSpliced(along, 1).every(({ form }, axis) => form?.kind === 'index' && form.axis === axis);
  }

  read(slot: number, subscripts: Quantity[], mention: Mention): Quantity {
    const { computed, signature } = this;
    const { item, computedReads } = signature.operands[slot];
    const isLine = this.lines.has(slot) && this.isOnLine(slot, subscripts);
    const fixed = computedReads || isLine ? undefined : fixedSubscripts(subscripts);
    if (!fixed) {
      const beyond = (re: Atom): Atom[] => this.storedParts({ re }, item.parts, item.element);
      return this.valueOf(slot, computed.read(slot, isLine ? 'lines' : 'read', subscripts, mention.at, beyond));
    }
    if (signature.guarded && mention.conditional) computed.check(slot, subscripts, mention.at);
    return this.valueOf(slot, this.element(slot, mention, fixed).held.variables);
  }

  writeLine(slot: number, subscripts: Quantity[], at: number, value: Quantity): void {
    const { parts, element } = this.signature.operands[slot].item;
    this.computed.write(slot, subscripts, at, this.storedParts(value, parts, element));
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
    const { computedWrites } = this.signature.operands[slot];

    const intoArgument = (use: Use, alongRows: boolean): void => {
      const { held } = args.held(use, item, { alongRows, stored: 'on commit', operation });
      held.variables.forEach((total, part) => code.emit({ kind: 'accumulate', operation, total, value: amount[part] }));
    };
    if (!subscripts) return intoArgument({ kind: 'total', slot }, false);
    const fixed = fixedSubscripts(subscripts);
    how.repeatable ||= fixed !== undefined;
    if (fixed && !computedWrites)
      return intoArgument({ kind: 'contribution', slot, subscripts: fixed, ...mention }, this.followsRows(fixed));
    this.computed.accumulate(slot, subscripts, mention.at, how, amount);
  }
}
