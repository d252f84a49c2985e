import { plainInteger } from '../chunks/store.js';

/** An attribute without typed arrays. NetCDF keeps a single value as a list of one. */
export function plainAttribute(value: unknown, isNetcdf: boolean): unknown {
  if (typeof value === 'bigint') return plainInteger(value);
  if (!Array.isArray(value) && !ArrayBuffer.isView(value)) return value;
  const entries = Array.from(value as ArrayLike<unknown>, (one) => plainAttribute(one, false));
  return isNetcdf && entries.length === 1 ? entries[0] : entries;
}
