// What a rank finds in its own part of an array: its sum, its product with another, its norm and its extremes.
import { accumulation, callTerm, type Formula, infix } from '../../src/compiler/loops/build.js';
import { AXIS_FIELDS } from '../../src/compiler/loops/nest.js';
import { copyBoxes } from '../../src/device/access.js';
import { deviceOf } from '../../src/device/devices.js';
import { FAULT_WIDTH, mergeRows } from '../../src/device/loop-results.js';
import { statementsOf, type StatementSpec, type Strided } from '../../src/device/statement.js';
import type { TileTable } from '../../src/device/tiles.js';
import { isBig, isFloating, type Item, itemBytesOf } from '../../src/memory/items.js';
import { packedStrides, unflatten } from '../../src/memory/strides.js';
import { combinations, product, sum, times } from '../../src/support/lists.js';
import { type Complex, type Data, dataOf, type Dtype, type Value, valueAt } from '../layout/dtypes.js';
import type { Operand } from '../moves/view.js';
import { runsOf } from './arithmetic.js';

const DOUBLE: Item = { element: 'f64', parts: 1 };

const floating = statementsOf((name: 'sum' | 'dot', item): StatementSpec => {
  const term = name === 'sum' ? 'a' : infix(callTerm('conj', 'a'), '*', 'b');
  return {
    clauses: [accumulation('sum', 'total', term)],
    arrays: name === 'sum' ? { a: item } : { a: item, b: item },
    numbers: { total: { ...DOUBLE, parts: item.parts } },
  };
});

/** Σ a, or Σ conj(a) · b. */
export function floatingTotal(arrays: Operand[], asReals = false): Complex {
  const { shape, item, sides } = runsOf(arrays, asReals);
  const { results, rows, units } = floating(arrays.length === 1 ? 'sum' : 'dot', item).run(
    deviceOf(sides[0].memory),
    shape,
    sides,
  );
  const [re, im = 0] = mergeRows(results, rows, units).slice(FAULT_WIDTH);
  return [re, im];
}

/** An integer as a sum of limbs, each times 2^shift. A term of up to 32 bits can be added 2^20 times in a double. */
function termsOf(name: 'sum' | 'dot', item: Item): { term: Formula; shift: number }[] {
  const bits = name === 'sum' ? 32 : 16;
  const limbsOf = (array: string): ReturnType<typeof termsOf> =>
    times(Math.ceil((8 * itemBytesOf(item)) / bits), (limb) => {
      const shift = limb * bits;
      const shifted = shift ? infix(array, '>>', shift) : array;
      return { term: shift + bits < 8 * itemBytesOf(item) ? infix(shifted, '&', 2 ** bits - 1) : shifted, shift };
    });
  if (name === 'sum') return limbsOf('a');
  return combinations([limbsOf('a'), limbsOf('b')]).map(([a, b]) => ({
    term: infix(a.term, '*', b.term),
    shift: a.shift + b.shift,
  }));
}

const exact = statementsOf((name: 'sum' | 'dot', item): StatementSpec => {
  const terms = termsOf(name, item);
  return {
    clauses: terms.map(({ term }, i) => accumulation('sum', `total${i}`, term)),
    arrays: name === 'sum' ? { a: item } : { a: item, b: item },
    numbers: Object.fromEntries(terms.map((_, i) => [`total${i}`, DOUBLE])),
    inShortUnits: true,
  };
});

/** It never wraps. */
export function integerTotal(arrays: Operand[]): bigint {
  const { shape, item, sides } = runsOf(arrays);
  const name = arrays.length === 1 ? 'sum' : 'dot';
  const { results, rows, units } = exact(name, item).run(deviceOf(sides[0].memory), shape, sides);
  let total = 0n;
  for (const [i, { shift }] of termsOf(name, item).entries())
    for (let unit = 0; unit < units; unit++)
      total += BigInt(rows[unit * results.width + FAULT_WIDTH + i]) << BigInt(shift);
  return total;
}

const scaled = statementsOf((name: 'largest' | 'squares', a) => {
  const quotient = infix('a', '/', 'scale');
  return {
    clauses: [
      name === 'largest'
        ? accumulation('max', 'total', callTerm('abs', quotient))
        : accumulation('sum', 'total', infix(quotient, '**', 2)),
    ],
    arrays: { a },
    numbers: { scale: DOUBLE, total: DOUBLE },
  };
});

export function ownNorm(array: Operand): number {
  const { shape, item, sides } = runsOf([array], true);
  const squares = isFloating(item.element) ? floatingTotal([array, array], true)[0] : NaN;
  if (squares < Infinity && squares > 1e-280) return Math.sqrt(squares);
  // Integers, and squares that overflow or vanish, are scaled by the largest magnitude.
  const totalOf = (name: 'largest' | 'squares', scale: number): number => {
    const { results, rows, units } = scaled(name, item).run(deviceOf(array.memory), shape, sides, [scale]);
    return mergeRows(results, rows, units)[FAULT_WIDTH];
  };
  const largest = Math.max(0, totalOf('largest', 1));
  if (largest === 0 || !Number.isFinite(largest)) return largest;
  const scale = 2 ** Math.floor(Math.log2(largest) - 1) || largest;
  return scale * Math.sqrt(totalOf('squares', scale));
}

const extremes = statementsOf((name: 'min' | 'max', a) => ({
  clauses: [accumulation(name, 'best', 'a')],
  arrays: { a },
  numbers: { best: DOUBLE },
  inShortUnits: true,
}));

export interface Located<D extends Dtype = Dtype> {
  value: Value<D>;
  index: number[];
}

/** NaN beats every number. */
export const beats = (name: 'min' | 'max', a: Value, b: Value): boolean =>
  b === b && (a !== a || (name === 'min' ? a < b : a > b));

/** The elements of one unit, and the place of each among all, in row-major order. A unit is a run of that order. */
function elementsOfUnit(
  { layout }: Operand,
  shape: number[],
  side: Strided,
  { tiles, width }: TileTable,
  unit: number,
): [Data, number] {
  const [counts, firsts] = [0, 1].map((field) =>
    shape.map((_, axis) => tiles[unit * width + AXIS_FIELDS * axis + field]),
  );
  const placeBy = (strides: readonly number[]): number => sum(firsts.map((first, axis) => first * strides[axis]));
  const values = dataOf(layout.dtype, product(counts));
  const packed = packedStrides(counts, layout.itemBytes);
  const dims = counts.map((count, axis) => ({ count, src: side.strides[axis], dst: packed[axis] }));
  copyBoxes(values, side.memory, [{ src: side.offset + placeBy(side.strides), dst: 0, dims }], layout.itemBytes);
  return [values, placeBy(packedStrides(shape))];
}

/** The statement finds the unit, and only that is searched for the place. Without `locates`, the index may be empty. */
export function ownExtreme(name: 'min' | 'max', array: Operand, locates: boolean): Located | undefined {
  const { layout, memory } = array;
  const { shape, item, sides } = runsOf([array]);
  const { results, rows, units, tiles } = extremes(name, item).run(deviceOf(memory), shape, sides);
  if (units === 0) return undefined;
  const best = mergeRows(results, rows, units)[FAULT_WIDTH];
  const isRounded = isBig(item.element) && !Number.isSafeInteger(best);
  const value = isBig(item.element) ? BigInt(best) : best;
  if (!locates && !isRounded) return { value: item.element === 'b8' ? best === 1 : value, index: [] };
  let found: { value: Value; place: number } | undefined;
  for (let unit = 0; unit < units && (!found || isRounded); unit++) {
    if (beats(name, best, rows[unit * results.width + FAULT_WIDTH])) continue;
    const [values, first] = elementsOfUnit(array, shape, sides[0], tiles, unit);
    let at = (values as Float64Array).indexOf(value as number);
    if (at < 0 || isRounded)
      for (let i = (at = 0); i < values.length; i++) if (beats(name, values[i], values[at])) at = i;
    if (!found || beats(name, values[at], found.value))
      found = { value: valueAt(layout.dtype, values, at), place: first + at };
  }
  return (
    found && {
      value: found.value,
      index: unflatten(found.place, layout.own.shape).map((i, axis) => layout.ownIndex(axis, i)),
    }
  );
}
