// Files that Python's libraries write, and what we make of them.
import { loadHdf5, loadNpy, loadZarr } from 'panarray';
import { expect } from 'vitest';
import { failure } from '../support/model.js';
import { folder, formatsPython } from '../support/processes.js';
import { onRanks } from '../support/ranks.js';

/** Each writer calls `keep` with where it put an array. NumPy's own file of it is the oracle. */
export const PRELUDE = `
import json, h5py, netCDF4, numcodecs, xarray as xr, zarr
from zarr import codecs
kept = []
def sample(dtype, shape=(13, 9, 5)):
    values = np.random.default_rng(len(kept)).random((2, *shape)) * 100
    return np.asarray(values[0] + 1j * values[1] if np.dtype(dtype).kind == 'c' else values[0] - 40 * (np.dtype(dtype).kind in 'if')).astype(dtype)
def keep(values, path, name=None):
    np.save(f'{len(kept)}.npy', values)
    kept.append([path, name])
`;

export async function expectLoaded(code: string, count: number) {
  const cwd = folder();
  const kept = JSON.parse(await formatsPython(`${PRELUDE}${code}\nprint(json.dumps(kept))`, cwd));
  const [wrong] = await onRanks(
    3,
    async (world, cwd, kept) => {
      const wrong = [];
      for (const [i, [path, name]] of kept.entries()) {
        const oracle = await loadNpy(world, `${cwd}/${i}.npy`);
        const options = {
          dist: oracle.shape.map((_, axis) => (axis === i % oracle.shape.length ? (i % 2 ? 'cyclic' : 'block') : '*')),
        };
        const [file, text] = [`${cwd}/${path}`, async (a) => `${a.dtype} ${a.shape} ${await a.get()}`];
        const array = await (path.includes('.zarr')
          ? loadZarr(world, file, options)
          : path.endsWith('.npz')
            ? loadNpy(world, file, { ...options, name: name ?? undefined })
            : loadHdf5(world, file, name, options));
        if ((await text(array)) !== (await text(oracle))) wrong.push([path, name]);
      }
      return wrong;
    },
    cwd,
    kept,
  );
  expect([kept.length, wrong]).toEqual([count, []]);
  return cwd;
}

export const errorsOf = async (cwd: string, loads: string[][]) => {
  const [first, second] = await onRanks(
    2,
    async (world, cwd, loads) => {
      const errors = [];
      for (const [path, name] of loads) {
        const file = `${cwd}/${path}`;
        errors.push(
          await failure(() =>
            path.includes('.zarr')
              ? loadZarr(world, file)
              : path.endsWith('.npz')
                ? loadNpy(world, file, { name })
                : loadHdf5(world, file, name),
          ),
        );
      }
      return errors;
    },
    cwd,
    loads,
  );
  expect(second).toEqual(first);
  return first;
};
export const matching = (...patterns: RegExp[]) => patterns.map((pattern) => expect.stringMatching(pattern));
