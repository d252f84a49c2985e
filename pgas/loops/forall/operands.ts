// Sorts what a call of `forall` is given into numbers, tables and arrays.
import { isBuiltIn } from '../../../src/compiler/loops/functions.js';
import { checkNames } from '../../../src/compiler/loops/lower.js';
import { INT64, UINT64 } from '../../../src/compiler/loops/quantities.js';
import { type Body, errorAt } from '../../../src/compiler/loops/syntax.js';
import { ArgumentError } from '../../../src/support/errors.js';
import { show } from '../../../src/support/format.js';
import { hashText, mixHashes } from '../../../src/support/hash.js';
import { wordsOfBigint } from '../../../src/support/integers.js';
import { type Dtype, isInteger, ITEMS, type Table } from '../../layout/dtypes.js';
import { placeHash, samePlace } from '../../layout/place.js';
import { isView, type View } from '../../moves/view.js';

export type Given =
  | { kind: 'number'; dtype: 'float64' | 'complex128' | 'int64'; parts: readonly number[]; value: unknown }
  | { kind: 'table'; dtype: Dtype; table: Table }
  /** Arrays that share memory have the same `family`. */
  | { kind: 'array'; dtype: Dtype; view: View; family: number };

/** What may be kept of an operand, which holds none of its memory. */
export interface OperandKind extends Pick<Given, 'kind' | 'dtype'> {
  unsigned: boolean;
  /** Of a table. */
  length: number;
}

export const kindOf = (given: Given): OperandKind => ({
  kind: given.kind,
  dtype: given.dtype,
  unsigned: isUnsigned(given),
  length: given.kind === 'table' ? given.table.length : 0,
});

export interface Operands {
  given: Given[];
  /** For each of the body's free names, its place in `given`, or −1. Names of one array or table have the same. */
  slots: number[];
  /** For each that is whole and may meet an exact integer, its place in `WHOLE_RANGES`, and otherwise −1. */
  ranges: number[];
}

const TABLE_TYPES: Record<string, Dtype> = {
  Float64Array: 'float64',
  Float32Array: 'float32',
  BigInt64Array: 'int64',
  BigUint64Array: 'int64',
  Uint32Array: 'int64',
};
const DTYPE_HASHES = Object.fromEntries(Object.keys(ITEMS).map((dtype) => [dtype, hashText(dtype)]));

/** A kernel serves all whole values in one of these. The narrower ones let it compute without 64-bit integers. */
export const WHOLE_RANGES = [
  ...[2 ** 21, 2 ** 52, 2 ** 63 - 1024].flatMap((high) => [0, -high].map((low) => ({ low, high }))),
  INT64,
  UINT64,
];

export const isUnsigned = (given: Given): boolean =>
  given.kind === 'table' ? given.table[Symbol.toStringTag] === 'BigUint64Array' : given.dtype === 'uint64';

function rangeOf(given: Given, _: number, all: Given[]): number {
  const value = given.kind === 'number' ? given.value : undefined;
  if (typeof value !== 'bigint' && !(Number.isInteger(value) && Math.abs(value as number) < 2 ** 63)) return -1;
  if (typeof value === 'bigint' && value >= 2n ** 63n && all.some(isUnsigned)) return WHOLE_RANGES.indexOf(UINT64);
  const signed =
    typeof value === 'bigint' ? Number(BigInt.asIntN(64, value)) : Object.is(value, -0) ? -1 : (value as number);
  return WHOLE_RANGES.findIndex(({ low, high }) => signed >= low && signed <= high);
}

const isPair = (value: unknown): value is readonly number[] =>
  Array.isArray(value) && value.length === 2 && typeof value[0] === 'number' && typeof value[1] === 'number';

function sort(value: unknown, earlier: Given[]): Given | undefined {
  if (typeof value === 'number' || typeof value === 'boolean')
    return { kind: 'number', dtype: 'float64', parts: [Number(value)], value: Number(value) };
  if (isView(value)) {
    const kin = earlier.findIndex(
      (other) => other.kind === 'array' && other.view.storage.usage === value.storage.usage,
    );
    return { kind: 'array', dtype: value.dtype, view: value, family: kin < 0 ? earlier.length : kin };
  }
  if (typeof value === 'bigint')
    return {
      kind: 'number',
      dtype: 'int64',
      value,
      parts: wordsOfBigint(value),
    };
  if (isPair(value)) return { kind: 'number', dtype: 'complex128', parts: [value[0], value[1]], value };
  if (!ArrayBuffer.isView(value) || value instanceof DataView) return undefined;
  const table = value as Table;
  return { kind: 'table', dtype: TABLE_TYPES[table[Symbol.toStringTag]] ?? 'int32', table };
}

function isSame(a: Given, b: Given): boolean {
  if (a.kind === 'table') return b.kind === 'table' && a.table === b.table;
  return (
    a.kind === 'array' &&
    b.kind === 'array' &&
    a.view.storage === b.view.storage &&
    samePlace(a.view.place, b.view.place)
  );
}

function hashOf(given: Given): number {
  if (given.kind === 'array') return mixHashes(placeHash(given.view.place), given.family);
  return mixHashes(
    DTYPE_HASHES[given.dtype],
    given.kind === 'table' ? 2 * given.table.length + 1 + Number(isUnsigned(given)) : 0,
  );
}

/** Of everything but the values. */
export const hashOfOperands = ({ given, slots }: Operands): number =>
  [...slots, ...given.map(hashOf)].reduce(mixHashes, 0);

export function sortOperands(body: Body, operands: Readonly<Record<string, unknown>>): Operands {
  const given: Given[] = [];
  const slots: number[] = [];
  for (const { name, at } of body.names) {
    if (!Object.hasOwn(operands, name)) {
      if (!isBuiltIn(name)) checkNames(body, Object.keys(operands));
      slots.push(-1);
      continue;
    }
    const one = sort(operands[name], given);
    if (!one)
      throw errorAt(
        ArgumentError,
        body.text,
        at,
        `the operand ${name} is ${show(operands[name])}. Pass a global array, a section, a number, [re, im] or a typed array.`,
      );
    const same = one.kind === 'number' ? -1 : given.findIndex((other) => isSame(one, other));
    slots.push(same < 0 ? given.length : same);
    if (same < 0) given.push(one);
  }
  const hasIntegers = body.hasBigints || given.some(({ dtype }) => isInteger(dtype));
  return { given, slots, ranges: hasIntegers ? given.map(rangeOf) : [] };
}

/** The array that the loop runs over, if `options.on` does not say. */
export function defaultTarget(
  { names, indices }: Body,
  { given, slots }: Operands,
  hasLines: boolean,
): View | undefined {
  let best: View | undefined;
  let bestPlace = Infinity;
  for (let i = 0; i < names.length; i++) {
    const one = given[slots[i]] as Given | undefined;
    if (one?.kind !== 'array') continue;
    const { assignedAt, bareAt, storedAt, at } = names[i];
    const isOfLines = one.view.shape.length === (indices ?? 0) + 1;
    if (hasLines && !isOfLines) continue;
    // An assigned array comes before any bare one, and that before any that is only subscripted.
    const place = hasLines
      ? (storedAt ?? at + 2 ** 20)
      : (assignedAt ??
        (bareAt !== undefined ? bareAt + 2 ** 20 : one.view.shape.length === indices ? at + 2 ** 21 : Infinity));
    if (place < bestPlace) {
      best = one.view;
      bestPlace = place;
    }
  }
  return best;
}
