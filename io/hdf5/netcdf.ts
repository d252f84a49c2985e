// How NetCDF-4 keeps its variables and dimensions in HDF5.
import type { Dataset, File } from 'hdf5/node';
import { CLASSES, descrOfType, type Library } from './library.js';

/** Marks a variable that has the name of a dimension, but is not its coordinate. */
const NOT_A_COORDINATE = '_nc4_non_coord_';

/** What NetCDF reads where nothing was written, unless `_FillValue` says. */
export const DEFAULT_FILLS: Record<string, number | bigint> = {
  i1: -127,
  u1: 255,
  i2: -32767,
  u2: 65535,
  i4: -2147483647,
  u4: 4294967295,
  i8: -(2n ** 63n) + 2n,
  u8: 2n ** 64n - 2n,
  f4: 15 * 2 ** 119,
  f8: 15 * 2 ** 119,
};

export const BARE_DIMENSION = 'This is a netCDF dimension but not a netCDF variable.';

/** NetCDF keeps each dimension as a dataset, which holds nothing unless it is also a variable. */
export const isBareDimension = (dataset: Dataset): boolean =>
  dataset.get_scale_name()?.startsWith(BARE_DIMENSION) ?? false;

type Entry = ReturnType<File['get']>;

/** A soft link that leads nowhere gives null. */
export function entriesIn(file: File): Entry[] {
  return file.paths().map((name) => {
    try {
      return file.get(name);
    } catch (error) {
      if (file.get_link(name)) return null;
      throw error;
    }
  });
}

export const datasetsIn = (h5: Library, file: File): Dataset[] =>
  entriesIn(file).filter((entry) => entry instanceof h5.Dataset);

/** The file's arrays, by the names that their readers know. */
export function variablesIn(h5: Library, file: File): Map<string, Dataset> {
  const variables = datasetsIn(h5, file).filter((dataset) => !isBareDimension(dataset));
  return new Map(variables.map((dataset) => [dataset.path.replace(`/${NOT_A_COORDINATE}`, '/').slice(1), dataset]));
}

export function entryAt(h5: Library, file: File, name: string): Entry {
  let entry: Entry = file;
  for (const part of name.split('/'))
    entry = entry instanceof h5.Group && entry.keys().includes(part) ? entry.get(part) : null;
  return entry;
}

/** What has this name within the file, if anything does. */
export const entryOf = (h5: Library, file: File, name: string): Entry =>
  entryAt(
    h5,
    file,
    name.replace(/[^/]*$/, (last) => NOT_A_COORDINATE + last),
  ) ?? entryAt(h5, file, name);

export const isVariable = (h5: Library, entry: Entry): entry is Dataset =>
  entry instanceof h5.Dataset && !isBareDimension(entry);

export function dimensionOf(dataset: Dataset, axis: number): string | undefined {
  if (Object.hasOwn(dataset.attrs, 'DIMENSION_LIST')) return dataset.get_attached_scales(axis)[0];
  return axis === 0 && dataset.get_scale_name() !== null ? dataset.path : undefined;
}

export const isUnlimited = ({ metadata }: Dataset, axis: number): boolean => (metadata.maxshape?.[axis] ?? 0) > 2 ** 62;

export interface Dimension {
  name: string;
  length: number;
  unlimited: boolean;
}

/**
 * One for each axis that has a NetCDF dimension. An unlimited one is as long as the longest of its variables, of which
 * this one is left out.
 */
export function dimensionsOf(h5: Library, file: File, dataset: Dataset): (Dimension | undefined)[] {
  return (dataset.shape ?? []).map((_, axis) => {
    const name = dimensionOf(dataset, axis);
    const scale = name === undefined ? null : file.get(name);
    if (name === undefined || !(scale instanceof h5.Dataset)) return undefined;
    const isNetcdf = '_NCProperties' in file.attrs || '_Netcdf4Dimid' in scale.attrs || isBareDimension(scale);
    if (!isNetcdf) return undefined;
    if (!isUnlimited(scale, 0)) return { name, length: scale.shape?.[0] ?? 0, unlimited: false };
    let length = 0;
    for (const other of datasetsIn(h5, file).filter(({ path }) => path !== dataset.path))
      for (const [along, extent] of (other.shape ?? []).entries())
        if (extent > length && isUnlimited(other, along) && dimensionOf(other, along) === name) length = extent;
    return { name, length, unlimited: true };
  });
}

/** A variable's shape is that of its dimensions, though its last records may not have been written. */
export function shapeOf(h5: Library, file: File, dataset: Dataset): number[] {
  const shape = dataset.shape ?? [];
  const dimensions = shape.some((_, axis) => isUnlimited(dataset, axis)) ? dimensionsOf(h5, file, dataset) : [];
  return shape.map((extent, axis) => Math.max(extent, dimensions[axis]?.length ?? 0));
}

/** Those of a dataset's attributes with these names, in the form that `packingOf` takes. */
export function attributesOf({ attrs }: Dataset, names: string[]): Record<string, unknown> {
  const valueOf = (name: string): unknown => {
    const { metadata, value } = attrs[name];
    const isSingle = metadata.type === CLASSES.float && metadata.size === 4;
    return isSingle && typeof value === 'number' ? Float32Array.of(value) : value;
  };
  return Object.fromEntries(names.filter((name) => name in attrs).map((name) => [name, valueOf(name)]));
}

/** The type of the values, in this machine's byte order. xarray marks bytes that stand for booleans. */
export function descrOfDataset({ metadata, attrs }: Dataset): string {
  const descr = descrOfType(metadata).replace('>', '<');
  return descr === '|i1' && Object.hasOwn(attrs, 'dtype') && attrs.dtype.value === 'bool' ? '|b1' : descr;
}

export function fillValueOf(dataset: Dataset, descr: string): unknown {
  const { _FillValue: given } = attributesOf(dataset, ['_FillValue']);
  return (ArrayBuffer.isView(given) ? (given as Float64Array)[0] : given) ?? DEFAULT_FILLS[descr.slice(1)];
}
