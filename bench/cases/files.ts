// 1 GiB in and out of files, beside zarr-python, h5py and xarray. The files are in the system's cache.
import { mkdtempSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { FOLDER, job, pythonScript } from '../contenders.js';
import { type Cases, race, type Row } from '../race.js';

const python = pythonScript('files');
const FEW = { rounds: 5 };

/** A case on the files that peers/files.py prepares. */
const withFiles = (measure: (folder: string) => Promise<Row[]>) => async (): Promise<Row[]> => {
  const folder = mkdtempSync(join(FOLDER, 'files-'));
  try {
    const prepared = await python('prepare', folder)();
    if (!prepared) return [];
    await prepared.close?.();
    return await measure(folder);
  } finally {
    rmSync(folder, { recursive: true });
  }
};

async function loading(folder: string): Promise<Row[]> {
  const rows: Row[] = [];
  for (const [name, title, peer, target] of [
    ['zstd.zarr', 'Zarr, zstd', 'zarr-python', 1],
    ['blosc.zarr', 'Zarr, blosc', 'zarr-python', 1],
    ['contiguous.h5', 'HDF5, contiguous', 'h5py', 0.8],
    ['gzip.h5', 'HDF5, gzip', 'h5py', 0.8],
    ['packed.nc', 'NetCDF-4, packed', 'xarray', 1.5],
  ] as const) {
    const path = join(folder, name);
    const t = await race({ ours: job(2)('loading', path), theirs: python('loading', path) }, FEW);
    rows.push({ title: `loading 1 GiB of ${title}, 2 ranks`, ...t, peer, target });
  }
  return rows;
}

async function saving(folder: string): Promise<Row[]> {
  const rows: Row[] = [];
  for (const compressor of ['zstd', 'blosc']) {
    const [source, ours, theirs] = ['u.npy', 'ours.zarr', 'theirs.zarr'].map((name) => join(folder, name));
    const options = { compressor, chunks: [64, 128, 64] };
    const t = await race(
      { ours: job(2)('saving', source, ours, options), theirs: python('saving', source, theirs, compressor) },
      FEW,
    );
    rows.push({ title: `saving 1 GiB of Zarr, ${compressor}, 2 ranks`, ...t, peer: 'zarr-python', target: 1.2 });
  }
  return rows;
}

async function appending(folder: string): Promise<Row[]> {
  const two = job(2);
  const t = await race(
    {
      ours: two('appending', join(folder, 'long.zarr'), 1000),
      theirs: two('appending', join(folder, 'short.zarr'), 10),
    },
    FEW,
  );
  return [{ title: 'appending 1 MiB to Zarr after 1,000 steps, 2 ranks', ...t, peer: 'after 10', target: 0.5 }];
}

export const FILE_CASES: Cases = {
  'files-loading': withFiles(loading),
  'files-saving': withFiles(saving),
  'files-appending': withFiles(appending),
};
