// Zarr's metadata files. Python writes NaN, infinities, 64-bit integers and floats such as 1.0 into them, which
// JSON.parse refuses, rounds or makes integers of. Those pass through here as literals that keep their text.

import { FileError, messageOf } from '../../src/support/errors.js';
import { plainInteger } from '../chunks/store.js';
import { FOLDERS, type Store } from './store.js';

const MARK = '\u{f8ff}literal ';
const TOKENS = /"[^"\\]*(?:\\.[^"\\]*)*"|NaN|-?Infinity|-?\d[\d.eE+-]*/g;

export type Json = Record<string, unknown>;

/** The text of a number that JSON cannot hold, or else the value itself. */
export const literalOf = (value: unknown): unknown => (typeof value === 'string' ? value.replace(MARK, '') : value);

/** With numbers in place of the literals. */
export function withNumbers(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(withNumbers);
  if (value && typeof value === 'object')
    return Object.fromEntries(Object.entries(value).map(([name, one]) => [name, withNumbers(one)]));
  if (typeof value !== 'string' || !value.startsWith(MARK)) return value;
  const text = value.slice(MARK.length);
  return /^-?\d+$/.test(text) ? plainInteger(BigInt(text)) : Number(text);
}

const isLost = (token: string): boolean => /^-?(NaN|Infinity|\d{16,}|\d+\.0)$/.test(token);

/** Nothing, if there is no such file. */
export function readJson(path: string, store: Store = FOLDERS): Json | undefined {
  const bytes = store.metadataAt(path);
  if (!bytes) return undefined;
  const text = new TextDecoder().decode(bytes);
  try {
    const value: unknown = JSON.parse(text.replace(TOKENS, (token) => (isLost(token) ? `"${MARK}${token}"` : token)));
    if (typeof value !== 'object' || !value) throw new Error('it is no object');
    return value as Json;
  } catch (error) {
    throw new FileError(`${path} is damaged: ${messageOf(error)}. Write it again.`);
  }
}

function withLiterals(_: string, value: unknown): unknown {
  if (ArrayBuffer.isView(value)) return Array.from(value as Float64Array);
  return typeof value === 'bigint' || (typeof value === 'number' && !Number.isFinite(value))
    ? MARK + String(value)
    : value;
}

export const formatJson = (value: Json): string =>
  `${JSON.stringify(value, withLiterals, 2).replace(new RegExp(`"${MARK}(-?(?:NaN|Infinity|[\\d.]+))"`, 'gu'), '$1')}\n`;
