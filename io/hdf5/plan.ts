// How a dataset can be saved into a file that is there.
import { resolve } from 'node:path';
import type { Dataset, File } from 'hdf5/node';
import { formatShape, show } from '../../src/support/format.js';
import { product, sameList } from '../../src/support/lists.js';
import type { Dtype } from '../../pgas/layout/dtypes.js';
import { packedOn } from '../../pgas/layout/place.js';
import { slicePlace, type SliceEntry } from '../../pgas/layout/slicing.js';
import { typeNameOf } from '../chunks/casts.js';
import { isInteger, type Packing, staleAttributes } from '../chunks/packing.js';
import { checkFirstPart, packingOfPart, type PartOptions, placeOfPart } from '../chunks/parts.js';
import { encodingOf } from '../chunks/stored-types.js';
import { type Attribute, copiesOf } from './attributes.js';
import { bitLayoutOf } from './bit-layout.js';
import { CLASSES, type Library } from './library.js';
import { externalPlaceOf } from './links.js';
import { packingIn } from './load.js';
import { descrOfDataset, dimensionsOf, entryOf, isBareDimension, isVariable, shapeOf } from './netcdf.js';
import { objectHeaderOf } from './object-header.js';

/** What is to be saved. */
export interface Request {
  call: string;
  name: string;
  dtype: Dtype;
  shape: readonly number[];
  descr: string;
  /** Whether the caller named that type, and whether the attributes say what the values mean. */
  isTypeGiven: boolean;
  describesValues: boolean;
  part?: PartOptions;
  /** Set for a NetCDF variable. */
  netcdf?: { dimensionNames?: string[] };
  attributes: Attribute[];
}

/** How it is saved into the file that is there. */
export interface Plan {
  /** Whether the draft starts as a copy of that file. */
  keepsFile: boolean;
  /** Whether the dataset is made, or is a dimension that becomes a variable. */
  isNew?: boolean;
  /** The dataset's shape afterwards, and the part of it that is written. */
  shape: readonly number[];
  region?: SliceEntry[];
  descr: string;
  packing?: Packing;
  /** The attributes to take from a dataset that stays, and those to give one that is made anew. */
  stale: string[];
  copies: Attribute[];
}

/** Whether the file holds anything but this dataset and the bare groups around it. */
function holdsMore(h5: Library, file: File, name: string): boolean {
  let entry: ReturnType<File['get']> = file;
  for (const part of name.split('/')) {
    if (!(entry instanceof h5.Group) || entry.keys().join('/') !== part || Object.keys(entry.attrs).length) return true;
    entry = entry.get(part);
  }
  return !(entry instanceof h5.Dataset);
}

function canTake({ metadata }: Dataset, shape: readonly number[]): boolean {
  const { shape: own, chunks, maxshape } = metadata;
  if (own?.length !== shape.length) return false;
  return sameList(own, shape) || (!!chunks && shape.every((extent, axis) => extent <= (maxshape?.[axis] ?? 0)));
}

function checkDimensions(h5: Library, file: File, dataset: Dataset, { name, shape }: Request): void {
  for (const [axis, dimension] of dimensionsOf(h5, file, dataset).entries()) {
    if (!dimension || shape[axis] === dimension.length || (dimension.unlimited && shape[axis] > dimension.length))
      continue;
    throw new Error(
      `its variable ${show(name)} has the dimension ${show(dimension.name.slice(1))} of length ${dimension.length}, and cannot become ${formatShape(shape)}. Choose another name for the dataset`,
    );
  }
}

export function planForNew({ call, shape, descr, part }: Request, keepsFile: boolean): Plan {
  checkFirstPart(call, shape, part);
  return { keepsFile, isNew: true, shape, descr, stale: [], copies: [] };
}

/** A region may lie in records that a NetCDF variable has yet to get. The dataset then grows just far enough. */
function placeInVariable(
  { call, name, shape: given }: Request,
  part: PartOptions,
  written: number[],
  whole: number[],
  hasFill: boolean,
): ReturnType<typeof placeOfPart> {
  if (!part.region) return placeOfPart(call, written, given, part);
  const { picks, fixed } = slicePlace(packedOn(0, whole, 1), placeOfPart(call, whole, given, part).region);
  const ranges = [...picks, ...fixed].sort((a, b) => a.axis - b.axis);
  const shape = ranges.map(({ start, count }, axis) => Math.max(written[axis], start + count));
  const isAllWritten =
    product(shape) - product(written) ===
    product(
      ranges.map(({ start, count }, axis) =>
        shape[axis] > written[axis] ? start + count - Math.max(start, written[axis]) : count,
      ),
    );
  if (!hasFill && !sameList(shape, written) && !isAllWritten)
    throw new Error(
      `its variable ${show(name)} has only ${formatShape(written)} written, and no fill value for a gap. Append whole records`,
    );
  return {
    shape,
    region: ranges.map((range) => (fixed.includes(range) ? range.start : [range.start, range.start + range.count])),
  };
}

function planForPart(
  dataset: Dataset,
  own: string,
  packing: Packing | undefined,
  request: Request,
  { shape, region }: ReturnType<typeof placeOfPart>,
): Plan {
  const { call, name, dtype, isTypeGiven } = request;
  if (!canTake(dataset, shape))
    throw new Error(
      `its dataset ${show(name)} cannot grow to ${formatShape(shape)}, since it was made with a fixed size. Make it with append, or choose another name`,
    );
  const wanted = isTypeGiven ? request.descr : undefined;
  return {
    keepsFile: true,
    shape,
    region,
    descr: own,
    packing: packingOfPart(call, own, packing, { dtype, wanted }),
    stale: [],
    copies: [],
  };
}

/** The library cannot remove a dataset, so one that is not alone in its file must be able to take the new data. */
function planFor(h5: Library, file: File, request: Request): Plan {
  const { name, shape, descr, part, describesValues } = request;
  const place = externalPlaceOf(h5, file, name);
  if (place) throw new Error(`${show(name)} is a link to ${show(place.name)} in ${show(place.path)}. Save it there`);
  const dataset = entryOf(h5, file, name);
  if (!dataset) return planForNew(request, true);
  if (request.netcdf && dataset instanceof h5.Dataset && isBareDimension(dataset)) return planForNew(request, true);
  if (!isVariable(h5, dataset))
    throw new Error(`${show(name)} is a group, a link or a dimension in it. Choose another name for the dataset`);
  const header = objectHeaderOf(file.filename, dataset);
  if (header.liesElsewhere)
    throw new Error(
      `its dataset ${show(name)} is virtual or external, so a save would change data that lies elsewhere. Choose another name for the dataset`,
    );
  const own = descrOfDataset(dataset);
  const isEnumeration = dataset.metadata.type === CLASSES.enumeration && own !== '|b1';
  const unusual = isEnumeration ? 'an enumeration' : encodingOf(own) && bitLayoutOf(header.datatype).unusual;
  if (part && (unusual || !encodingOf(own) || own === '<f2'))
    throw new Error(
      `its dataset ${show(name)} holds ${unusual ?? typeNameOf(own)}, which can only be read. Choose another name for the dataset`,
    );
  if (part) {
    const place = placeInVariable(request, part, dataset.shape ?? [], shapeOf(h5, file, dataset), header.hasFill);
    return planForPart(dataset, own, describesValues ? undefined : packingIn(dataset, own), request, place);
  }
  const hasType = !unusual && (own === descr || (own === '|u1' && descr === '|b1'));
  const names = Object.keys(dataset.attrs);
  const stale = staleAttributes(names).filter((one) => names.includes(one));
  const isAlone = !holdsMore(h5, file, name);
  const fits = canTake(dataset, shape);
  if (isAlone && !(hasType && fits && names.length > 0)) {
    const isKept = (one: string): boolean =>
      !stale.includes(one) &&
      !(one === 'dtype' && own === '|b1') &&
      !(request.netcdf && /^(CLASS|NAME|_Netcdf4.*)$/.test(one)) &&
      (one !== 'DIMENSION_LABELS' || dataset.shape?.length === shape.length);
    return { keepsFile: false, isNew: true, shape, descr, stale: [], copies: copiesOf(dataset, names.filter(isKept)) };
  }
  const mayPack = !request.isTypeGiven && !describesValues && !request.dtype.startsWith('complex');
  const packing = !hasType && !unusual && mayPack && isInteger(own) ? packingIn(dataset, own) : undefined;
  if (!fits || !(hasType || packing))
    throw new Error(
      `its dataset ${show(name)} is ${unusual ?? typeNameOf(own)} ${formatShape(dataset.shape ?? [])}, and cannot become ${typeNameOf(descr)} ${formatShape(shape)}. Choose another name for the dataset`,
    );
  checkDimensions(h5, file, dataset, request);
  return { keepsFile: true, shape, descr: packing ? own : descr, packing, stale: packing ? [] : stale, copies: [] };
}

export function planAt(h5: Library, path: string, request: Request): Plan {
  const file = new h5.File(resolve(path), 'r');
  try {
    return planFor(h5, file, request);
  } finally {
    file.close();
  }
}
