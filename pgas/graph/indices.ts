// Views are maps of indices. An index is kept as a sum for as long as it is one, so that loops see the plainest subscripts.
import { callTerm, infix, loopIndex, type Formula } from '../../src/compiler/loops/build.js';
import { modulo } from '../../src/support/integers.js';
import { times } from '../../src/support/lists.js';

interface Summand {
  /** Equal only for equal formulas. */
  key: string;
  formula: Formula;
  factor: number;
}

export interface Index {
  summands: readonly Summand[];
  offset: number;
  /** Set if it is to be taken modulo this. It is then above minus the period. */
  period?: number;
}

export const indexAt = (offset: number): Index => ({ summands: [], offset });
export const indexOf = (key: string, formula: Formula): Index => ({
  summands: [{ key, formula, factor: 1 }],
  offset: 0,
});
export const loopIndices = (count: number): Index[] => times(count, (axis) => indexOf(`i${axis}`, loopIndex(axis)));

export const keyOf = ({ summands, offset, period }: Index): string =>
  `${summands.map(({ key, factor }) => `${factor}${key}+`).join('')}${offset}${period ? `%${period}` : ''}`;

/** Without its period. */
export function sumOf({ summands, offset }: Index): Formula {
  const terms = summands.map(({ formula, factor }) => (factor === 1 ? formula : infix(factor, '*', formula)));
  return [...terms, ...(offset || terms.length === 0 ? [offset] : [])].reduce((a, b) => infix(a, '+', b));
}

/** A function of an index. `onNumber` is the same for one that is constant. */
export function mapIndex(
  index: Index,
  name: string,
  onFormula: (x: Formula) => Formula,
  onNumber: (x: number) => number,
): Index {
  const given = normaliseIndex(index);
  return given.summands.length
    ? indexOf(`${name}(${keyOf(given)})`, onFormula(sumOf(given)))
    : indexAt(onNumber(given.offset));
}

export const remainderOf = (index: Index, divisor: number): Index =>
  mapIndex(
    index,
    `mod${divisor}`,
    (x) => infix(x, '%', divisor),
    (x) => x % divisor,
  );

export const quotientOf = (index: Index, divisor: number): Index =>
  divisor === 1
    ? index
    : mapIndex(
        index,
        `div${divisor}`,
        (x) => callTerm('floor', infix(x, '/', divisor)),
        (x) => Math.floor(x / divisor),
      );

/** With its period worked into its formula. */
export const normaliseIndex = ({ summands, offset, period }: Index): Index =>
  period ? remainderOf({ summands, offset: modulo(offset, period) }, period) : { summands, offset };

export const formulaOf = (index: Index): Formula => sumOf(normaliseIndex(index));

/** offset + Σ factor·index */
export function combineIndices(offset: number, ...pairs: [Index, number][]): Index {
  if (offset === 0 && pairs.length === 1 && pairs[0][1] === 1) return pairs[0][0];
  const all = pairs.map(([index, factor]) => [normaliseIndex(index), factor] as const);
  return {
    summands: all.flatMap(([{ summands }, factor]) =>
      factor ? summands.map((one) => ({ ...one, factor: one.factor * factor })) : [],
    ),
    offset: all.reduce((total, [index, factor]) => total + factor * index.offset, offset),
  };
}

/** A key is about as long as its formula. */
const LONGEST_KEY = 48;

/** A reshape uses each index several times, so formulas would double with each unless the long ones were named. */
export function withLongTermsNamed(index: Index, name: (key: string, formula: Formula) => Index): Index {
  if (keyOf(index).length <= LONGEST_KEY) return index;
  const terms = { summands: index.summands, offset: 0 };
  return { ...index, summands: name(keyOf(terms), sumOf(terms)).summands };
}

/** The index, moved round an axis by the shorter way. */
export function rotateIndex(index: Index, shift: number, period: number): Index {
  const given = index.period === period ? index : normaliseIndex(index);
  const isPlain = given.summands.length === 1 && given.summands[0].factor > 0;
  if (!isPlain) return remainderOf(combineIndices(modulo(shift, period), [given, 1]), period);
  const offset = modulo(given.offset + shift, period);
  return { summands: given.summands, offset: offset > period / 2 ? offset - period : offset, period };
}
