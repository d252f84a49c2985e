// What a file holds, whatever its format.
import { existsSync, statSync } from 'node:fs';
import { checkArguments } from '../src/support/arguments.js';
import { afterAgreeing } from '../pgas/moves/queue.js';
import type { Team } from '../pgas/team.js';
import { checkTeam } from './chunks/load.js';
import type { FileDescription } from './chunks/store.js';
import { checkPath, isZip, onDiskLater, onFirst, startsWith, withOpenFile, type OpenFile } from './disk.js';
import { checkSignature } from './hdf5/load.js';
import { describeVariables } from './netcdf/load.js';
import { listNpy } from './npy/load.js';
import { savesOf } from './path-queue.js';
import { describeZarr, nearestOf } from './zarr/load.js';

/** @internal NetCDF counts as HDF5. */
export type FileFormat = 'zarr' | 'hdf5' | 'npy';

/** @internal */
export function formatByName(path: string): FileFormat {
  if (/\.zarr(\/|$)/i.test(path)) return 'zarr';
  return /\.(h5|hdf5?|he5|nc4?)$/i.test(path) ? 'hdf5' : 'npy';
}

async function formatByStart(file: OpenFile, path: string): Promise<FileFormat | undefined> {
  if (await startsWith(file, 'CDF')) return 'hdf5';
  if (!(await isZip(file))) return undefined;
  const { entries } = await (await import('./zip.js')).entriesIn(file, path);
  return [...entries.keys()].some((name) => /(^|\/)(zarr\.json|\.zarray|\.zgroup)$/.test(name)) ? 'zarr' : 'npy';
}

/** @internal By the content, or by the name where that does not tell. */
export async function formatOf(path: string): Promise<FileFormat> {
  if (!existsSync(path)) return statSync(nearestOf(path)).isFile() ? 'zarr' : formatByName(path);
  if (statSync(path).isDirectory()) return 'zarr';
  const found = await withOpenFile(path, (file) => formatByStart(file, path).finally(() => file.handle.close()));
  const isHdf5 = !found && (await checkSignature(path).then(Boolean, () => false));
  return found ?? (isHdf5 || formatByName(path) === 'hdf5' ? 'hdf5' : 'npy');
}

/** @internal */
export const descriptionOf = (path: string): Promise<FileDescription> =>
  onDiskLater('read', path, async () => {
    const format = await formatOf(path);
    if (format === 'npy') return { arrays: await listNpy(path), groups: [] };
    return format === 'zarr' ? describeZarr(path) : describeVariables(path);
  });

/** The arrays and groups of a Zarr, HDF5, NetCDF, .npy or .npz file, with their attributes. It reads no data. Collective. */
export async function describeFile(team: Team, file: string | URL): Promise<FileDescription> {
  checkArguments('describeFile', arguments, 2);
  checkTeam('describeFile', team);
  const path = checkPath('describeFile', file);
  const earlier = savesOf(path);
  return afterAgreeing(team, `describeFile(${path})`, [], async (call) => {
    await earlier;
    return onFirst(call, () => descriptionOf(path));
  });
}
