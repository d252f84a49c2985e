// Turns the plain values that users pass into nodes.
import { ArgumentError, ShapeError } from '../../src/support/errors.js';
import { show } from '../../src/support/format.js';
import { dataOf, type Data, type Dtype, type Table } from '../layout/dtypes.js';
import { MAX_DIMENSIONS } from '../layout/shape.js';
import { makeNode, scalarNode, type Node } from './node.js';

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

function listNode(call: string, list: readonly unknown[]): Node {
  const shape: number[] = [];
  let level: readonly unknown[] = [list];
  while (Array.isArray(level[0]) || isTable(level[0])) {
    const { length } = level[0] as unknown[];
    if (shape.push(length) > MAX_DIMENSIONS)
      throw new ShapeError(
        `${call}: the lists are nested over ${MAX_DIMENSIONS} deep, the most axes that an array has. Flatten some.`,
      );
    const odd = level.findIndex((row) => !(Array.isArray(row) || isTable(row)) || row.length !== length);
    if (odd >= 0)
      throw new ShapeError(
        `${call}: one list has ${length} entries, but beside it is ${show(level[odd])}. Give all lists of a level one length.`,
      );
    level = level.flatMap((row) => Array.from(row as unknown[]));
  }
  const odd = level.findIndex((value) => !['number', 'bigint', 'boolean'].includes(typeof value));
  if (odd >= 0)
    throw new ArgumentError(
      `${call}: a list holds ${show(level[odd])}. Lists hold numbers, bigints or booleans; np.stack joins arrays.`,
    );
  const has = (type: string): boolean => level.some((value) => typeof value === type);
  const dtype = has('number') || level.length === 0 ? 'float64' : has('bigint') ? 'int64' : 'bool';
  const data = dataOf(dtype, level.length);
  level.forEach((value, i) => (data[i] = dtype === 'int64' ? BigInt(value as bigint) : Number(value)));
  return constantNode(dtype, shape, data);
}

const isTable = (value: unknown): value is Table => ArrayBuffer.isView(value) && !(value instanceof DataView);

/** Data is copied, since the program may change it. */
export function plainNode(call: string, value: unknown): Node {
  if (typeof value === 'number')
    return scalarNode(value, Number.isInteger(value) && Math.abs(value) < 2 ** 63 ? 'int64' : 'float64', true);
  if (typeof value === 'boolean') return scalarNode(value, 'bool', true);
  if (typeof value === 'bigint') return scalarNode(value, 'int64', true);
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
