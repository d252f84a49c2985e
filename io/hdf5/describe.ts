// What an HDF5 or NetCDF-4 file holds.
import { posix } from 'node:path';
import type { Dataset, Group } from 'hdf5/node';
import { typeNameOf } from '../chunks/casts.js';
import type { Attributes, FileDescription, Listing } from '../chunks/store.js';
import { encodingOf } from '../chunks/stored-types.js';
import { plainAttribute } from '../netcdf/attributes.js';
import { bitLayoutOf } from './bit-layout.js';
import { CLASSES, descrOfType } from './library.js';
import { leadsOutside } from './links.js';
import { FILTERS, withFile } from './load.js';
import { descrOfDataset, dimensionOf, entriesIn, shapeOf, variablesIn } from './netcdf.js';
import { objectHeaderOf } from './object-header.js';

/** How the two libraries keep their books. */
const INTERNAL = /^(DIMENSION_(LIST|LABELS)|REFERENCE_LIST|_Netcdf4(Dimid|Coordinates)|_NCProperties|_nc3_strict)$/;

/** One that is neither text nor numbers is null. */
function attributesIn({ attrs }: Dataset | Group, isNetcdf: boolean): Attributes {
  const isScale = Object.hasOwn(attrs, 'CLASS') && attrs.CLASS.value === 'DIMENSION_SCALE';
  const names = Object.keys(attrs).filter((name) => !INTERNAL.test(name) && !(isScale && /^(CLASS|NAME)$/.test(name)));
  function valueOf(name: string): unknown {
    const { metadata, shape } = attrs[name];
    const isNumber = /^.([biu].|f[48])$/.test(descrOfType(metadata));
    return shape && (isNumber || metadata.type === CLASSES.text) ? plainAttribute(attrs[name].value, isNetcdf) : null;
  }
  return Object.fromEntries(names.map((name) => [name, valueOf(name)]));
}

export function dimensionNamesOf(dataset: Dataset): Listing['dimensionNames'] {
  const labels = Object.hasOwn(dataset.attrs, 'DIMENSION_LABELS') ? dataset.get_dimension_labels() : [];
  const names = (dataset.shape ?? []).map(
    (_, axis) => labels[axis] || posix.basename(dimensionOf(dataset, axis) ?? '') || null,
  );
  return names.some(Boolean) ? names : undefined;
}

export const describeHdf5 = (path: string): Promise<FileDescription> =>
  withFile(path, (h5, file) => {
    const entries = [file, ...entriesIn(file)];
    const isNetcdf = entries.some(
      (one) => one && 'attrs' in one && ('_NCProperties' in one.attrs || '_Netcdf4Dimid' in one.attrs),
    );
    const arrays = [...variablesIn(h5, file)].map(([name, dataset]): Listing => {
      const descr = descrOfDataset(dataset);
      const hasHeader = encodingOf(descr) && !leadsOutside(h5, file, dataset.path);
      const unusual = hasHeader ? bitLayoutOf(objectHeaderOf(path, dataset).datatype).unusual : undefined;
      return {
        name,
        shape: shapeOf(h5, file, dataset),
        type: unusual ?? typeNameOf(descr),
        chunks: dataset.metadata.chunks ?? undefined,
        codecs: dataset.filters.map((filter) => FILTERS[filter.id] ?? filter.name),
        dimensionNames: dimensionNamesOf(dataset),
        attributes: attributesIn(dataset, isNetcdf),
      };
    });
    const groups = entries
      .filter((one) => one instanceof h5.Group)
      .map((group) => ({ name: group.path.slice(1), attributes: attributesIn(group, isNetcdf) }));
    file.close();
    return { arrays, groups };
  });
