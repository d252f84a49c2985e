// Gives a new NetCDF-4 variable its dimensions. Each is a dataset too, a dimension scale, which the variables point to.
import { posix } from 'node:path';
import type { Dataset, File } from 'hdf5/node';
import { show } from '../../src/support/format.js';
import { sameList } from '../../src/support/lists.js';
import { create } from './create.js';
import { dimensionNamesOf } from './describe.js';
import type { Library } from './library.js';
import { BARE_DIMENSION, datasetsIn, dimensionsOf, entryAt, entryOf, isBareDimension, isUnlimited } from './netcdf.js';
import type { Request } from './plan.js';

const isScale = (dataset: Dataset): boolean => dataset.get_scale_name() !== null;

/** A variable sees the dimensions of its group, and of those around it. */
function scaleOf(h5: Library, file: File, group: string, name: string): Dataset | undefined {
  const entry = entryAt(h5, file, posix.join(group, name));
  if (entry instanceof h5.Dataset && isScale(entry)) return entry;
  return group === '.' ? undefined : scaleOf(h5, file, posix.dirname(group), name);
}

function makeScale(h5: Library, file: File, dataset: Dataset, label: string): Dataset {
  const scales = datasetsIn(h5, file).filter(isScale);
  const numbers = scales.map(({ attrs }) =>
    Object.hasOwn(attrs, '_Netcdf4Dimid') ? Number(attrs._Netcdf4Dimid.value) + 1 : 0,
  );
  dataset.make_scale(label);
  dataset.create_attribute('_Netcdf4Dimid', Int32Array.of(Math.max(scales.length, ...numbers)), []);
  return dataset;
}

function checkLength(h5: Library, file: File, scale: Dataset, length: number, isAppended: boolean): void {
  const name = show(posix.basename(scale.path));
  const own = scale.shape?.[0] ?? 0;
  if (isUnlimited(scale, 0)) {
    const longest = Math.max(own, dimensionsOf(h5, file, scale)[0]?.length ?? 0);
    if (isAppended || length >= longest) return;
    throw new Error(
      `its dimension ${name} has the length ${longest}, and the data ${length}. Append the data, or name another dimension`,
    );
  }
  if (isAppended)
    throw new Error(`its dimension ${name} is fixed, so nothing can be appended along it. Name another dimension`);
  if (own !== length)
    throw new Error(`its dimension ${name} has the length ${own}, and the data ${length}. Name another dimension`);
}

/** The variable, which is made if it is new. */
export function variableFor(h5: Library, file: File, { name, shape, part, netcdf }: Request, descr: string): Dataset {
  const group = posix.dirname(name);
  const stem = posix.basename(name);
  const given = netcdf?.dimensionNames;
  const earlier = entryOf(h5, file, name) as Dataset | null;
  if (earlier && !isBareDimension(earlier)) {
    const own = dimensionNamesOf(earlier) ?? [];
    if (!given || sameList(own, given)) return earlier;
    throw new Error(`its variable ${show(name)} has the dimensions ${show(own)}. Give those, or choose another name`);
  }
  const isCoordinate = shape.length === 1 && (given ? given[0] === stem : !!earlier);
  const names = isCoordinate ? [stem] : (given ?? shape.map((_, axis) => `${stem}_dim_${axis}`));
  if (names.length !== shape.length)
    throw new Error(`the new variable has ${shape.length} axes, and ${names.length} dimension names. Give one an axis`);
  if (!isCoordinate && (earlier || names.includes(stem)))
    throw new Error(`${show(stem)} names a dimension, so its variable must be a vector along it. Choose another name`);
  const isGrowing = (axis: number): boolean => axis === part?.append || shape[axis] === 0;
  if (earlier) {
    checkLength(h5, file, earlier, shape[0], part?.append === 0);
    earlier.delete_attribute('NAME');
    earlier.make_scale(stem);
    return earlier;
  }
  if (isCoordinate) return makeScale(h5, file, create(h5, file, name, shape, descr, [isGrowing(0)]), stem);
  const scales = names.map((dimension, axis) => {
    const found = scaleOf(h5, file, group, dimension);
    const path = posix.join(group, dimension);
    if (found) return (checkLength(h5, file, found, shape[axis], axis === part?.append), found);
    if (entryOf(h5, file, path))
      throw new Error(`${show(dimension)} is in it, and is no dimension. Name another dimension`);
    const bare = create(h5, file, path, [isGrowing(axis) ? 0 : shape[axis]], '<f8', [isGrowing(axis)]);
    return makeScale(h5, file, bare, BARE_DIMENSION + String(shape[axis]).padStart(10));
  });
  const variable = create(
    h5,
    file,
    name,
    shape,
    descr,
    scales.map((scale) => isUnlimited(scale, 0)),
  );
  scales.forEach((scale, axis) => variable.attach_scale(axis, scale.path));
  return variable;
}
