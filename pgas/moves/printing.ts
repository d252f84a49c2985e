// An array's values for people: as nested lists, and as text.
import { readable } from '../../src/device/access.js';
import { ShapeError } from '../../src/support/errors.js';
import { formatShape } from '../../src/support/format.js';
import { combinations, product, sameList, sum, times } from '../../src/support/lists.js';
import {
  dataOf,
  isComplex,
  isInteger,
  ITEMS,
  valueAt,
  type Complex,
  type Dtype,
  type Value,
} from '../layout/dtypes.js';
import { geometryOf, ownersOf } from '../layout/sections.js';
import { gatherAt, getSection } from './one-sided.js';
import { mustWait } from './queue.js';
import type { View } from './view.js';

/** Lists as deep as the array has axes. Without axes it is the value itself. */
export type Lists<T> = T | Lists<T>[];

const MAX_LISTED = 2 ** 26;
const MAX_SHOWN = 1000;
const EDGE_ITEMS = 3;
const LINE_WIDTH = 75;
const DIGITS = 8;

export async function listsOf(view: View): Promise<Lists<Value>> {
  const { shape, dtype } = view;
  if (product(shape.map((extent) => extent || 1)) > MAX_LISTED)
    throw new ShapeError(
      `toArray: ${formatShape(shape)} is over the limit of 2^26 elements. Use get, which gives a typed array.`,
    );
  const data = await getSection(view);
  let at = 0;
  const level = (axis: number): Lists<Value> =>
    axis === shape.length ? valueAt(dtype, data, at++) : times(shape[axis], () => level(axis + 1));
  return level(0);
}

/** For each axis, the indices that are shown. */
const shownOf = (shape: readonly number[]): number[][] =>
  shape.map((extent) =>
    product(shape) > MAX_SHOWN && extent > 2 * EDGE_ITEMS
      ? times(2 * EDGE_ITEMS, (i) => (i < EDGE_ITEMS ? i : extent - 2 * EDGE_ITEMS + i))
      : times(Math.min(extent, MAX_SHOWN), (i) => i),
  );

/** All in one notation, with their points below each other. */
function floatTexts(values: number[], isSingle: boolean, plus = ''): string[] {
  const sizes = values.filter((x) => Number.isFinite(x) && x !== 0).map(Math.abs);
  const least = sizes.reduce((a, b) => Math.min(a, b), Infinity);
  const most = sizes.reduce((a, b) => Math.max(a, b), 0);
  const isScientific = most >= 1e8 || least < 1e-4 || most / least > 1000;
  const shortest = (x: number): number =>
    isSingle ? (times(9, (i) => Number(x.toPrecision(i + 1))).find((y) => Math.fround(y) === x) ?? x) : x;
  const parts = values.map((x): [whole: string, fraction?: string, exponent?: string] => {
    const sign = x < 0 || Object.is(x, -0) ? '-' : plus;
    if (!Number.isFinite(x)) return [sign + (Number.isNaN(x) ? 'nan' : 'inf')];
    const size = shortest(Math.abs(x));
    const [whole, fraction, exponent] = (isScientific ? size.toExponential(DIGITS) : size.toFixed(DIGITS)).split(
      /[.e]/,
    );
    return [
      sign + whole,
      fraction.replace(/0+$/, ''),
      isScientific ? `e${exponent[0]}${exponent.slice(1).padStart(2, '0')}` : '',
    ];
  });
  const digits = parts.reduce((longest, [, fraction = '']) => Math.max(longest, fraction.length), 0);
  return parts.map(([whole, fraction, exponent]) =>
    fraction === undefined ? whole : `${whole}.${fraction.padEnd(digits, isScientific ? '0' : ' ')}${exponent}`,
  );
}

function alignNumbers(texts: string[]): string[] {
  const width = texts.reduce((widest, { length }) => Math.max(widest, length), 0);
  return texts.map((text) => text.padStart(width));
}

function textsOf(dtype: Dtype, values: Value[]): string[] {
  if (isInteger(dtype)) return alignNumbers(values.map(String));
  const isSingle = ITEMS[dtype].element === 'f32';
  if (!isComplex(dtype)) return alignNumbers(floatTexts(values as number[], isSingle));
  const [re, im] = [0, 1].map((part) =>
    alignNumbers(
      floatTexts(
        values.map((z) => (z as Complex)[part]),
        isSingle,
        part ? '+' : '',
      ),
    ),
  );
  return re.map((text, i) => text + im[i].replace(/ *$/, 'j$&'));
}

function textOfValues({ dtype, shape }: View, shown: number[][], values: Value[]): string {
  if (shape.includes(0)) return '[]';
  const texts = textsOf(dtype, values).values();
  function level(axis: number): string {
    if (axis === shape.length) return texts.next().value as string;
    const entries = shown[axis].map(() => level(axis + 1));
    if (shown[axis].length < shape[axis]) entries.splice(EDGE_ITEMS, 0, '...');
    const indent = ' '.repeat(axis + 1);
    if (axis < shape.length - 1) return `[${entries.join('\n'.repeat(shape.length - 1 - axis) + indent)}]`;
    const lines = entries.splice(0, 1);
    for (const entry of entries)
      if (2 * indent.length + `${lines.at(-1)} ${entry}`.length > LINE_WIDTH) lines.push(entry);
      else lines[lines.length - 1] += ` ${entry}`;
    return `[${lines.map((line, i) => (i < lines.length - 1 ? line.trimEnd() : line)).join(`\n${indent}`)}]`;
  }
  return level(0);
}

export async function formatView(view: View): Promise<string> {
  const shown = shownOf(view.shape);
  const indices = combinations(shown);
  const data = await (product(view.shape) > MAX_SHOWN ? gatherAt(view, indices) : getSection(view));
  return textOfValues(
    view,
    shown,
    indices.map((_, at) => valueAt(view.dtype, data, at)),
  );
}

/** Nothing, unless this rank holds all the elements and can read them now. */
export function formattedHere(view: View): string | undefined {
  const { storage, place, dtype, shape } = view;
  const { layout, team } = storage;
  const owners = ownersOf(layout, place);
  if (storage.isFreed || mustWait(storage, 'keep') || !owners || !sameList(owners.own.shape, shape)) return undefined;
  const { offset, strides } = geometryOf(layout, place, team.rank);
  const shown = shownOf(shape);
  const values = combinations(shown).map((index) => {
    const at = offset + sum(index.map((i, axis) => i * strides[axis]));
    return valueAt(dtype, dataOf(dtype, 1, readable(storage.memory, at * layout.itemBytes, layout.itemBytes)), 0);
  });
  return textOfValues(view, shown, values);
}
