// The offsets, extents and shifts in a plan. One that serves many bindings has them as slots, which each call fills from
// its nodes. In an exact plan they are plain numbers.
import type { RULE_KIND } from '../../src/abi/plans.js';
import type { Formula } from '../../src/compiler/loops/build.js';
import type { Node, NodeOf } from './node.js';

export interface Slot {
  table: SlotTable;
  place: number;
}

export type Size = number | Slot;

/** A slot is a constant, one of a node's `numbers` or of its extents, a scalar's value, or a sum or a product of two earlier slots. */
export interface Rule {
  kind: keyof typeof RULE_KIND;
  a: number;
  b: number;
}

export class SlotTable {
  readonly rules: Rule[] = [];
  private readonly known = new Map<string, Slot>();
  /** The places of the slots that formulas name. */
  readonly byName = new Map<string, number>();

  slot(kind: Rule['kind'], a: number, b = 0): Slot {
    const key = `${kind} ${a} ${b}`;
    if (!this.known.has(key)) {
      this.known.set(key, { table: this, place: this.rules.length });
      this.rules.push({ kind, a, b });
    }
    return this.known.get(key) as Slot;
  }

  placeOf(size: Size): number {
    return (typeof size === 'number' ? this.slot('constant', size) : size).place;
  }

  valuesFor(nodes: readonly Node[]): number[] {
    const { rules } = this;
    const values: number[] = [];
    for (let place = 0; place < rules.length; place++) {
      const { kind, a, b } = rules[place];
      if (kind === 'constant') values.push(a);
      else if (kind === 'number') values.push((nodes[a].numbers as number[])[b]);
      else if (kind === 'value') values.push((nodes[a] as NodeOf<'scalar'>).value as number);
      else if (kind === 'extent') values.push(nodes[a].shape[b]);
      else values.push(kind === 'sum' ? values[a] + values[b] : values[a] * values[b]);
    }
    return values;
  }
}

function combine(kind: 'sum' | 'product', a: Size, b: Size): Slot {
  const { table } = (typeof a === 'number' ? b : a) as Slot;
  return table.slot(kind, table.placeOf(a), table.placeOf(b));
}

export function addSizes(a: Size, b: Size): Size {
  if (typeof a === 'number' && typeof b === 'number') return a + b;
  return a === 0 ? b : b === 0 ? a : combine('sum', a, b);
}

export function multiplySizes(a: Size, b: Size): Size {
  if (typeof a === 'number' && typeof b === 'number') return a * b;
  return a === 0 || b === 0 ? 0 : a === 1 ? b : b === 1 ? a : combine('product', a, b);
}

export const keyOfSize = (size: Size): string => (typeof size === 'number' ? `${size}` : `s${size.place}`);

export function formulaOfSize(size: Size): Formula {
  if (typeof size === 'number') return size;
  size.table.byName.set(keyOfSize(size), size.place);
  return keyOfSize(size);
}

/** What a node's formulas may know of it, beside its structure. */
export interface NodeSizes {
  number: (place: number) => Size;
  extent: (axis: number) => Size;
  /** Of its first input. */
  innerExtent: (axis: number) => Size;
  /** Whether the memory that holds its first input has no gaps along the axes that it merges. */
  isPacked: boolean;
}
