// Turns the plain values that users pass into nodes.
import { isComplexValue } from '../../src/support/complex.js';
import { ArgumentError, DtypeError, ShapeError } from '../../src/support/errors.js';
import { show } from '../../src/support/format.js';
import { isBig } from '../../src/memory/items.js';
import { type Data, dataOf, type Dtype, ITEMS, type Table, writer } from '../layout/dtypes.js';
import { MAX_DIMENSIONS } from '../layout/shape.js';
import { holds } from './maps.js';
import { makeNode, type Node, scalarNode } from './node.js';

const DTYPES_OF_TABLES: Record<string, Dtype> = {
  Float64Array: 'float64',
  Float32Array: 'float32',
  Int32Array: 'int32',
  Int16Array: 'int16',
  Int8Array: 'int8',
  Uint32Array: 'uint32',
  Uint16Array: 'uint16',
  Uint8Array: 'uint8',
  Uint8ClampedArray: 'uint8',
  BigInt64Array: 'int64',
  BigUint64Array: 'uint64',
};

/** It takes over the data. */
const constantNode = (dtype: Dtype, shape: readonly number[], data: Data): Node =>
  makeNode('constant', dtype, shape, [], { kind: 'constant', data });

const isRow = (value: unknown): value is ArrayLike<unknown> =>
  (Array.isArray(value) && !isComplexValue(value)) || isTable(value);

/** As in NumPy, bigints are signed unless one needs the last bit. */
function typeOfBigints(call: string, values: readonly bigint[]): Dtype {
  const dtype = (['int64', 'uint64'] as const).find((one) => values.every((value) => holds(one, value)));
  if (dtype) return dtype;
  const odd = values.find((value) => !holds('int64', value));
  throw new DtypeError(`${call}: ${show(odd)} does not fit 64 bits here. Convert it with Number().`);
}

function typeOfEntries(call: string, entries: readonly unknown[]): Dtype {
  const bigints = entries.filter((value) => typeof value === 'bigint');
  const hasPairs = entries.some(isComplexValue);
  if (entries.length > 0 && !hasPairs && !entries.some((value) => typeof value === 'number'))
    return bigints.length ? typeOfBigints(call, bigints) : 'bool';
  const rounded = bigints.find((value) => !Number.isFinite(Number(value)) || BigInt(Number(value)) !== value);
  if (rounded === undefined) return hasPairs ? 'complex128' : 'float64';
  throw new DtypeError(
    `${call}: a list with numbers holds doubles, which would round ${show(rounded)}. Write all entries as bigints, or none.`,
  );
}

function listNode(call: string, list: readonly unknown[]): Node {
  const shape: number[] = [];
  let level: readonly unknown[] = [list];
  while (isRow(level[0])) {
    const { length } = level[0];
    if (shape.push(length) > MAX_DIMENSIONS)
      throw new ShapeError(
        `${call}: the lists are nested over ${MAX_DIMENSIONS} deep, the most axes that an array has. Flatten some.`,
      );
    const odd = level.findIndex((row) => !isRow(row) || row.length !== length);
    if (odd >= 0)
      throw new ShapeError(
        `${call}: one list has ${length} entries, but beside it is ${show(level[odd])}. Give all lists of a level one length.`,
      );
    level = level.flatMap((row) => Array.from(row as unknown[]));
  }
  const odd = level.findIndex(
    (value) => !['number', 'bigint', 'boolean'].includes(typeof value) && !isComplexValue(value),
  );
  if (odd >= 0)
    throw new ArgumentError(
      `${call}: a list holds ${show(level[odd])}. Lists hold numbers, bigints or booleans; np.stack joins arrays.`,
    );
  const dtype = typeOfEntries(call, level);
  const data = dataOf(dtype, level.length);
  const write = writer(call, dtype, data);
  const convert = isBig(ITEMS[dtype].element) ? BigInt : Number;
  level.forEach((value, i) => write(i, isComplexValue(value) ? value : convert(value as number)));
  return constantNode(dtype, shape, data);
}

const isTable = (value: unknown): value is Table => ArrayBuffer.isView(value) && !(value instanceof DataView);

/** Whether a value is a number that meets arrays as an integer. */
export const countsAsInteger = (value: unknown): boolean =>
  Number.isInteger(value) && Math.abs(value as number) < 2 ** 63;

/** Data is copied, since the program may change it. */
export function plainNode(call: string, value: unknown): Node {
  if (typeof value === 'number') return scalarNode(value, countsAsInteger(value) ? 'int64' : 'float64', true);
  if (typeof value === 'boolean') return scalarNode(value, 'bool', true);
  if (typeof value === 'bigint') return scalarNode(value, typeOfBigints(call, [value]), true);
  if (isComplexValue(value)) return scalarNode([value[0], value[1]], 'complex128', true);
  if (Array.isArray(value)) return listNode(call, value);
  if (!isTable(value)) {
    const fix =
      value instanceof Promise ? 'Await it first' : 'Pass an array, an expression, a number, a typed array or a list';
    throw new ArgumentError(`${call}: an operand is ${show(value)}. ${fix}.`);
  }
  const dtype = DTYPES_OF_TABLES[value[Symbol.toStringTag]];
  const data = dataOf(dtype, value.length);
  (data as Float64Array).set(value as Float64Array);
  return constantNode(dtype, [value.length], data);
}
