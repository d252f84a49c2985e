// A loop's results: the first check that failed, and the numbers that it accumulates. Each unit leaves a row of them.
import type { Accumulated, LoopElement, Use } from '../compiler/loops/element.js';
import type { Accumulation } from '../compiler/loops/loop-ir.js';

/** A row starts with the number of the check, and the value that failed it. */
const FAULT_WIDTH = 2;

export interface Results {
  memory: number;
  width: number;
  totals: { slot: number; offset: number; how: Accumulated }[];
  /** Whether there is any total or any check. */
  any: boolean;
}

const COMBINATIONS: Record<Accumulation, (a: number, b: number) => number> = {
  sum: (a, b) => a + b,
  min: Math.min,
  max: Math.max,
};

export function resultsOf({ args, accumulated, checks }: LoopElement, memory: number): Results {
  let width = FAULT_WIDTH;
  const totals = args.flatMap(({ use }) => {
    if (use.kind !== 'total') return [];
    const how = accumulated.get(use.slot) as Accumulated;
    return { slot: use.slot, offset: (width += how.item.parts) - how.item.parts, how };
  });
  return { memory, width, totals, any: checks.length + totals.length > 0 };
}

/** Where an argument of the results lies in a row. */
export const offsetInRow = ({ totals }: Results, use: Use): number =>
  totals.find(({ slot }) => use.kind === 'total' && slot === use.slot)?.offset ?? 0;

/** The operators serve numbers and bigints alike, so both pass under the type of numbers. */
export function identityOf({ operation, item }: Pick<Accumulated, 'operation' | 'item'>): number {
  if (item.element === 'i64')
    return (operation === 'sum' ? 0n : operation === 'min' ? 2n ** 63n - 1n : -(2n ** 63n)) as unknown as number;
  return operation === 'sum' ? 0 : operation === 'min' ? Infinity : -Infinity;
}

function emptyRow({ totals }: Results): number[] {
  const row = [0, 0];
  for (const { how } of totals) for (let part = 0; part < how.item.parts; part++) row.push(identityOf(how));
  return row;
}

export function clearRows(results: Results, rows: Float64Array, count = rows.length / results.width): void {
  const row = emptyRow(results);
  for (let at = 0; at < count * row.length; at++) rows[at] = row[at % row.length];
}

export function mergeRow({ totals }: Results, into: number[], from: ArrayLike<number>, at = 0): number[] {
  if (into[0] === 0) {
    into[0] = from[at];
    into[1] = from[at + 1];
  }
  for (const { offset, how } of totals)
    for (let i = offset; i < offset + how.item.parts; i++) into[i] = COMBINATIONS[how.operation](into[i], from[at + i]);
  return into;
}

/** All rows as one. Sums are Kahan and Neumaier's, so that their error does not grow with the number of units. */
export function mergeRows(results: Results, rows: Float64Array, count = rows.length / results.width): number[] {
  const all = emptyRow(results);
  const lost = all.map(() => 0);
  for (let at = 0; at < count * all.length; at += all.length) {
    for (let i = FAULT_WIDTH; i < all.length; i++) {
      const total = all[i];
      const next = rows[at + i];
      lost[i] += Math.abs(total) >= Math.abs(next) ? total - (total + next) + next : next - (total + next) + total;
    }
    mergeRow(results, all, rows, at);
  }
  for (const { offset, how } of results.totals)
    for (let i = offset; i < offset + how.item.parts; i++)
      if (how.operation === 'sum' && Number.isFinite(all[i])) all[i] += lost[i];
  return all;
}
