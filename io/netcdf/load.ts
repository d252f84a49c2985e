// The loaders of HDF5 and NetCDF. Each reads all of these formats, since a name that ends in .nc may be either.
import type { Team } from '../../pgas/team.js';
import { load, type Loaded, type LoadOptions } from '../chunks/load.js';
import type { ChunkReader, FileDescription } from '../chunks/store.js';
import { type OpenFile, startsWith, withOpenFile } from '../disk.js';
import { describeHdf5 } from '../hdf5/describe.js';
import { checkDatasetName } from '../hdf5/library.js';
import { hdf5Reader } from '../hdf5/load.js';
import { classicReader, describeClassic } from './classic.js';

/** The file stays open if it is NetCDF-3 and `use` returns. */
const ifClassic = <T>(path: string, use: (file: OpenFile) => Promise<T> | T): Promise<T | undefined> =>
  withOpenFile(path, async (file) => ((await startsWith(file, 'CDF')) ? use(file) : void (await file.handle.close())));

/** @internal */
export async function describeVariables(path: string): Promise<FileDescription> {
  const classic = await ifClassic(path, async (file) => {
    const description = describeClassic(file);
    await file.handle.close();
    return description;
  });
  return classic ?? describeHdf5(path);
}

function loadVariable(name: string, args: IArguments): Promise<unknown> {
  const details = (): string => checkDatasetName(name, args[2]);
  const open = async (path: string): Promise<ChunkReader> =>
    (await ifClassic(path, (file) => classicReader(file, path, details()))) ?? hdf5Reader(path, details());
  return load({ name, positions: 3, details, load: (path, read) => read(() => open(path)) }, args);
}

/** A new array with the contents of a dataset of an HDF5 or NetCDF file. Collective. */
export function loadHdf5<const Options extends LoadOptions = LoadOptions>(
  team: Team,
  path: string | URL,
  dataset: string,
  options?: Options,
): Promise<Loaded<Options>>;
export function loadHdf5(): Promise<unknown> {
  return loadVariable('loadHdf5', arguments);
}

/** A new array with the contents of a variable of a NetCDF-3 or NetCDF-4 file. Collective. */
export function loadNetcdf<const Options extends LoadOptions = LoadOptions>(
  team: Team,
  path: string | URL,
  variable: string,
  options?: Options,
): Promise<Loaded<Options>>;
export function loadNetcdf(): Promise<unknown> {
  return loadVariable('loadNetcdf', arguments);
}
