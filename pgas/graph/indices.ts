// Views are maps of indices. An index is kept as a sum for as long as it is one, so that loops see the plainest subscripts.
import { callTerm, type Formula, infix, loopIndex } from '../../src/compiler/loops/build.js';
import { modulo } from '../../src/support/integers.js';
import { times } from '../../src/support/lists.js';
import { addSizes, formulaOfSize, keyOfSize, multiplySizes, type Size } from './sizes.js';

interface Summand {
  /** Equal only for equal formulas. */
  key: string;
  formula: Formula;
  factor: Size;
  /** Set if the formula is the loop's index along this axis. */
  axis?: number;
}

export interface Index {
  summands: readonly Summand[];
  offset: Size;
  /** Set if it is to be taken modulo this. Its summands then stay within one period. */
  period?: Size;
}

export const indexAt = (offset: Size): Index => ({ summands: [], offset });
export const indexOf = (key: string, formula: Formula, axis?: number): Index => ({
  summands: [{ key, formula, factor: 1, axis }],
  offset: 0,
});
export const loopIndices = (count: number): Index[] =>
  times(count, (axis) => indexOf(`i${axis}`, loopIndex(axis), axis));

/** Whether it moves by a fixed step along each of the loop's axes. */
export const isAffine = ({ summands }: Index): boolean => summands.every(({ axis }) => axis !== undefined);

export const keyOf = ({ summands, offset, period }: Index): string =>
  `${summands.map(({ key, factor }) => `${keyOfSize(factor)}${key}+`).join('')}${keyOfSize(offset)}${period ? `%${keyOfSize(period)}` : ''}`;

/** Without its period. */
export function sumOf({ summands, offset }: Index): Formula {
  const terms = summands.map(({ formula, factor }) =>
    factor === 1 ? formula : infix(formulaOfSize(factor), '*', formula),
  );
  return [...terms, ...(offset || terms.length === 0 ? [formulaOfSize(offset)] : [])].reduce((a, b) =>
    infix(a, '+', b),
  );
}

/** A function of an index. `onNumber` is the same for one that is constant, if it can be had. */
export function mapIndex(
  index: Index,
  name: string,
  onFormula: (x: Formula) => Formula,
  onNumber?: (x: number) => number,
): Index {
  const given = normaliseIndex(index);
  if (given.summands.length === 0 && typeof given.offset === 'number' && onNumber)
    return indexAt(onNumber(given.offset));
  return indexOf(`${name}(${keyOf(given)})`, onFormula(sumOf(given)));
}

export const remainderOf = (index: Index, divisor: Size): Index =>
  mapIndex(
    index,
    `mod${keyOfSize(divisor)}`,
    (x) => infix(x, '%', formulaOfSize(divisor)),
    typeof divisor === 'number' ? (x) => x % divisor : undefined,
  );

export const quotientOf = (index: Index, divisor: Size): Index =>
  divisor === 1
    ? index
    : mapIndex(
        index,
        `div${keyOfSize(divisor)}`,
        (x) => callTerm('floor', infix(x, '/', formulaOfSize(divisor))),
        typeof divisor === 'number' ? (x) => Math.floor(x / divisor) : undefined,
      );

/** With its period worked into its formula. Only a plain number can be an offset below 0. */
export function normaliseIndex({ summands, offset, period }: Index): Index {
  if (!period) return { summands, offset };
  const arePlain = typeof offset === 'number' && typeof period === 'number';
  return remainderOf({ summands, offset: arePlain ? modulo(offset, period) : offset }, period);
}

export const formulaOf = (index: Index): Formula => sumOf(normaliseIndex(index));

/** offset + Σ factor·index */
export function combineIndices(offset: Size, ...pairs: [Index, Size][]): Index {
  if (offset === 0 && pairs.length === 1 && pairs[0][1] === 1) return pairs[0][0];
  const all = pairs.map(([index, factor]) => [normaliseIndex(index), factor] as const);
  return {
    summands: all.flatMap(([{ summands }, factor]) =>
      factor ? summands.map((one) => ({ ...one, factor: multiplySizes(one.factor, factor) })) : [],
    ),
    offset: all.reduce((total, [index, factor]) => addSizes(total, multiplySizes(factor, index.offset)), offset),
  };
}

/** A key is about as long as its formula. */
const LONGEST_KEY = 48;

/** A reshape uses each index several times, so formulas would double with each unless the long ones were named. */
export function withLongTermsNamed(index: Index, name: (key: string, formula: Formula) => Index): Index {
  if (isAffine(index) || keyOf(index).length <= LONGEST_KEY) return index;
  const terms = { summands: index.summands, offset: 0 };
  return { ...index, summands: name(keyOf(terms), sumOf(terms)).summands };
}

/** The index, moved on round an axis by a shift from 0 to the period. Plain numbers take the shorter way. */
export function rotateIndex(index: Index, shift: Size, period: Size): Index {
  const given = index.period === period ? index : normaliseIndex(index);
  const offset = addSizes(given.offset, shift);
  const [first, ...others] = given.summands;
  if (typeof offset !== 'number' || typeof period !== 'number') {
    const moved = { summands: given.summands, offset, period };
    return others.length === 0 && isAffine(given) ? moved : normaliseIndex(moved);
  }
  if (!first || others.length > 0 || !((first.factor as number) > 0))
    return remainderOf(combineIndices(shift, [given, 1]), period);
  const rest = modulo(offset, period);
  return { summands: given.summands, offset: rest > period / 2 ? rest - period : rest, period };
}
