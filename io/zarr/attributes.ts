// An array's attributes and dimension names, in the forms that xarray reads and writes.

import { dirname, join } from 'node:path';
import { FILL_ATTRIBUTES, isInteger, type Packing, packingOf, staleAttributes } from '../chunks/packing.js';
import { type Json, literalOf, readJson, withNumbers } from './json.js';
import type { Node } from './metadata.js';

export const DIMENSIONS = '_ARRAY_DIMENSIONS';

export const attributesOf = ({ format, file, json, store }: Node): Json => ({
  ...((format === 2 ? readJson(join(dirname(file), '.zattrs'), store) : json.attributes) as Json | undefined),
});

/** A number may be a literal or, for a fill value, the eight bytes of a double in base 64. */
function numberOf(given: unknown): unknown {
  const value = literalOf(given);
  if (Array.isArray(value)) return value.map(numberOf);
  if (typeof value !== 'string') return value;
  if (/^[\w+/]{11}=$/.test(value)) return Buffer.from(value, 'base64').readDoubleLE();
  return /^-?\d+$/.test(value) ? BigInt(value) : /^-?(NaN|Infinity|[\d.]+)$/.test(value) ? Number(value) : value;
}

/** xarray keeps `_FillValue` as the fill value of Zarr 2. Any other writer means only what a missing chunk holds. */
export function packingAt(node: Node, descr: string): Packing | undefined {
  const attributes = attributesOf(node);
  if (node.format === 2 && DIMENSIONS in attributes)
    attributes._FillValue = node.json.fill_value ?? attributes._FillValue;
  return packingOf(
    descr,
    Object.fromEntries(Object.entries(attributes).map(([name, value]) => [name, numberOf(value)])),
  );
}

/** As a program is to see them. */
export function describedBy(node: Node): { attributes: Json; dimensionNames?: (string | null)[] } {
  const { [DIMENSIONS]: listed, ...attributes } = withNumbers(attributesOf(node)) as Json;
  if ('_FillValue' in attributes) attributes._FillValue = numberOf(attributes._FillValue);
  const names = node.json.dimension_names ?? listed;
  const dimensionNames = Array.isArray(names)
    ? names.map((name) => (typeof name === 'string' ? name : null))
    : undefined;
  return { attributes, dimensionNames };
}

/** What an array that is replaced hands on. */
export function inheritance(node: Node | undefined, axes: number): { attributes: Json; names?: string[] } {
  if (!node) return { attributes: {} };
  const attributes = attributesOf(node);
  const names = node.format === 2 ? attributes[DIMENSIONS] : node.json.dimension_names;
  for (const name of [DIMENSIONS, ...staleAttributes(Object.keys(attributes))]) delete attributes[name];
  return { attributes, names: Array.isArray(names) && names.length === axes ? (names as string[]) : undefined };
}

function inBase64(value: number): string {
  const bytes = Buffer.alloc(8);
  bytes.writeDoubleLE(value);
  return bytes.toString('base64');
}

/** Floating fill values get the precision of the data, which xarray compares them with, and its encoding for Zarr 3. */
export function withStoredFills(given: Json, descr: string, format: 2 | 3): Json {
  const attributes = { ...given };
  const isSingle = /f4|c8/.test(descr);
  for (const name of isInteger(descr) || descr.endsWith('b1') ? [] : FILL_ATTRIBUTES) {
    const isEncoded = format === 3 && name === '_FillValue';
    const stored = (value: unknown): unknown => {
      if (typeof value !== 'number' && typeof value !== 'bigint') return value;
      const number = isSingle ? Math.fround(Number(value)) : Number(value);
      return isEncoded ? inBase64(number) : number;
    };
    const fill = attributes[name];
    const entries = ArrayBuffer.isView(fill) || Array.isArray(fill) ? Array.from(fill as number[]) : [fill];
    if (isEncoded && descr.includes('c') && fill !== undefined)
      attributes[name] = [entries[0], entries[1] ?? 0].map(stored);
    else if (fill !== undefined) attributes[name] = entries.length === 1 ? stored(entries[0]) : entries.map(stored);
  }
  return attributes;
}
