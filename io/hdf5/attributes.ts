// The attributes that a saved dataset gets: the caller's, and those of the dataset that it replaces.
import type { Dataset, GuessableDataTypes } from 'hdf5/node';
import { ArgumentError } from '../../src/support/errors.js';
import { show } from '../../src/support/format.js';
import { fillBytesOf } from '../chunks/fill-value.js';
import { FILL_ATTRIBUTES, isInteger } from '../chunks/packing.js';
import type { Hdf5Attribute } from './attribute-type.js';
import { CLASSES, type Library, typeOfDescr, withHeap } from './library.js';
import { DEFAULT_FILLS } from './netcdf.js';

/** The format keeps an attribute within 64 KiB, and texts apart from it. */
const MAX_ATTRIBUTE_ENTRIES = 4000;

export type Attribute = [name: string, values: GuessableDataTypes, shape: number[]];

export function attributeOf(call: string, [name, value]: [string, Hdf5Attribute]): Attribute {
  const isList = Array.isArray(value) || ArrayBuffer.isView(value);
  const entries: unknown[] = isList ? Array.from(value as ArrayLike<unknown>) : [value];
  const all = (type: string): boolean => entries.every((entry) => typeof entry === type);
  const shape = isList ? [entries.length] : [];
  if (name && entries.length <= MAX_ATTRIBUTE_ENTRIES) {
    if (ArrayBuffer.isView(value)) return [name, value.slice(), shape];
    if (all('number')) return [name, Float64Array.from(entries as number[]), shape];
    if (all('string')) return [name, (isList ? entries : value) as string, shape];
    if (all('bigint')) return [name, BigInt64Array.from(entries as bigint[]), shape];
    if (all('boolean')) return [name, Uint8Array.from(entries, Number), shape];
  }
  throw new ArgumentError(
    `${call}: the attribute ${show(name)} is ${show(value)}. Give a number or a text, or a list of up to ${MAX_ATTRIBUTE_ENTRIES} of one kind.`,
  );
}

const INTEGERS = [
  [Uint8Array, Int8Array],
  [Uint16Array, Int16Array],
  [Uint32Array, Int32Array],
  [BigUint64Array, BigInt64Array],
];

/** Those that can be written again, which are texts and numbers. The truth values of h5py become bytes. */
export function copiesOf({ attrs }: Dataset, names: string[]): Attribute[] {
  return names.map((name) => {
    const { metadata, value, shape } = attrs[name];
    const { type, size, signed } = metadata;
    const isNumber = type === CLASSES.integer || type === CLASSES.float || type === CLASSES.enumeration;
    if (!shape || !(isNumber || type === CLASSES.text))
      throw new Error(
        `its attribute ${show(name)} cannot be kept for data of another type or shape. Choose another name for the dataset`,
      );
    if (!isNumber || ArrayBuffer.isView(value)) return [name, value as GuessableDataTypes, shape];
    const Numbers =
      type === CLASSES.float ? (size === 8 ? Float64Array : Float32Array) : INTEGERS[Math.log2(size)][Number(signed)];
    return [name, (Numbers as Float64ArrayConstructor).of(value as number), shape];
  });
}

/** NetCDF wants a fill value in the type of its data, and xarray compares the two exactly. */
function writeFill(h5: Library, dataset: Dataset, [name, values, shape]: Attribute, descr: string): void {
  const entries = Array.from(values as Float64Array);
  const bytes = Buffer.concat(entries.map((entry) => fillBytesOf(descr, entry)));
  const extents = shape.map(BigInt);
  withHeap(h5, bytes.length, (pointer, heap) => {
    heap().set(bytes);
    h5.Module.create_attribute(dataset.file_id, dataset.path, name, pointer, {
      ...typeOfDescr(descr),
      shape: extents,
      maxshape: extents,
    });
  });
}

function fits(descr: string, value: number | bigint): boolean {
  if (!isInteger(descr)) return descr[1] === 'f';
  const wrap = descr[1] === 'u' ? 'asUintN' : 'asIntN';
  return Number.isInteger(Number(value)) && BigInt[wrap](8 * Number(descr.slice(2)), BigInt(value)) === BigInt(value);
}

/** The fill value that a new NetCDF variable gets. */
export function fillFor(attributes: Attribute[], descr: string): number | bigint {
  const values = attributes.find(([name]) => name === '_FillValue')?.[1];
  const given = ArrayBuffer.isView(values) ? (values as Float64Array).at(0) : undefined;
  return given !== undefined && fits(descr, given) ? given : DEFAULT_FILLS[descr.slice(1)];
}

const MAX_CHARACTER_BYTES = 60_000;
const CHARACTER_SETS = { ascii: 0, utf8: 1 };

/** A text of fixed length is NetCDF's `NC_CHAR`, which is all that many programs in C and Fortran read. */
function writeCharacters(h5: Library, dataset: Dataset, name: string, text: string): void {
  const bytes = Buffer.from(text || '\0');
  const cset = bytes.length === (text.length || 1) ? CHARACTER_SETS.ascii : CHARACTER_SETS.utf8;
  const type = { ...typeOfDescr('|u1'), type: CLASSES.text, size: bytes.length, cset, shape: [], maxshape: [] };
  withHeap(h5, bytes.length, (pointer, heap) => {
    heap().set(bytes);
    h5.Module.create_attribute(dataset.file_id, dataset.path, name, pointer, type);
  });
}

export function writeAttributes(
  h5: Library,
  dataset: Dataset,
  attributes: Attribute[],
  descr: string,
  isNetcdf: boolean,
): void {
  for (const attribute of attributes) {
    const [name, values, shape] = attribute;
    if (Object.hasOwn(dataset.attrs, name)) dataset.delete_attribute(name);
    const isFill = FILL_ATTRIBUTES.includes(name) && ArrayBuffer.isView(values);
    if (isFill && Array.from(values as Float64Array).every((value) => fits(descr, value)))
      writeFill(h5, dataset, attribute, descr);
    else if (isNetcdf && typeof values === 'string' && Buffer.byteLength(values) <= MAX_CHARACTER_BYTES)
      writeCharacters(h5, dataset, name, values);
    else dataset.create_attribute(name, values, shape);
  }
}
