// Regions, appending and NetCDF-4, against NumPy's model of the same writes.
import { mkdirSync, readdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { loadZarr, saveHdf5, saveNetcdf, saveZarr } from 'panarray';
import { expect, test } from 'vitest';
import { failure } from '../support/model.js';
import { describeWith, folder, FORMATS, formatsPython } from '../support/processes.js';
import { onRanks } from '../support/ranks.js';
import { PRELUDE } from './oracle.js';

const MODEL = `${PRELUDE}
def block(shape, first): return first + np.arange(np.prod(shape), dtype='f8').reshape(shape)
model = np.concatenate([block((2, 5, 7), 0), block((3, 5, 7), 100), block((1, 5, 7), 300)])
model[1:4, 2, 3:] = block((3, 4), 400)
`;

describeWith(FORMATS, 'parts of arrays', () => {
  test.each([1, 3])('appending and regions, on %i ranks', async (ranks) => {
    const cwd = folder();
    await formatsPython(
      `${PRELUDE}
zarr.create_array('fortran.zarr', shape=(0, 5, 7), chunks=(4, 2, 3), dtype='>f8', order='F', zarr_format=2, compressors=numcodecs.CRC32())
data = xr.Dataset({'u': (('t', 'y', 'x'), np.zeros((0, 5, 7)))})
packing = {'u': dict(dtype='i2', scale_factor=0.5, add_offset=20000.0 / 4, _FillValue=-1)}
data.to_zarr('packed.zarr', encoding=packing), data.to_netcdf('packed.nc', encoding=packing, unlimited_dims=['t'])`,
      cwd,
    );
    await onRanks(
      ranks,
      async (world, cwd) => {
        const block = (shape, first) =>
          world
            .template(
              shape,
              shape.map((_, axis) => (axis === shape.length - 1 ? 'cyclic' : '*')),
            )
            .array('float64')
            .fill((...index) => first + index.slice(0, shape.length).reduce((at, i, axis) => at * shape[axis] + i, 0));
        for (const save of [
          (a, part) =>
            saveZarr(`${cwd}/new.zarr/u`, a, { ...part, ...(a.shape.length === 3 && { chunks: [4, 3, 7] }) }),
          (a, part) => saveZarr(`${cwd}/fortran.zarr`, a, part),
          (a, part) => saveZarr(`${cwd}/packed.zarr/u`, a, { ...part, attributes: { units: 'K' } }),
          (a, part) => saveHdf5(`${cwd}/new.h5`, 'g/u', a, part),
          (a, part) =>
            saveNetcdf(`${cwd}/new.nc`, 'u', a, {
              ...part,
              dimensionNames: ['t', 'y', 'x'],
              attributes: { units: 'K' },
            }),
          (a, part) => saveNetcdf(`${cwd}/packed.nc`, 'u', a, part),
        ]) {
          await save(block([2, 5, 7], 0), { append: 0 });
          await save(block([3, 5, 7], 100), { append: 0 });
          await save(block([0, 5, 7], 100), { append: 0 });
          await save(block([5, 7], 300), { append: 0 });
          await save(block([3, 4], 400), { region: [[1, 4], 2, [3, null]] });
        }
        await saveNetcdf(`${cwd}/new.nc`, 'x', block([7], 10), { dimensionNames: ['x'] });
        for (let t = 0; t < 6; t++)
          await saveNetcdf(`${cwd}/new.nc`, 't', block([1], t), { dimensionNames: ['t'], append: 0 });
        await saveNetcdf(`${cwd}/new.nc`, 'z', block([2], 1), { dimensionNames: ['z'], dtype: 'int16' });
        await saveNetcdf(`${cwd}/new.nc`, 'g/w', block([2, 5], 0), { dimensionNames: ['z', 'y'] });
        await saveNetcdf(`${cwd}/packed.nc`, 'v', block([7, 2], 0), { dimensionNames: ['x', 'two'] });
      },
      cwd,
    );
    const printed = await formatsPython(
      `${MODEL}
for found in [xr.open_zarr('new.zarr').u, zarr.open('fortran.zarr')[...], xr.open_zarr('packed.zarr').u, h5py.File('new.h5')['g/u'], xr.load_dataset('new.nc').u, xr.load_dataset('packed.nc').u]:
    np.testing.assert_array_equal(found, model)
with netCDF4.Dataset('new.nc', 'a') as f:
    f['u'][6], f['t'][6] = 1, 6
    f.createVariable('more', 'f4', ('t', 'y'))[:] = np.ones((7, 5))
    print([(d.name, len(d), d.isunlimited()) for d in f.dimensions.values()], f['g/w'].dimensions)
data = xr.load_dataset('new.nc')
print(data.u.units, xr.open_zarr('packed.zarr').u.units, data.x.values, data.t.values, data.z.dtype, xr.load_dataset('packed.nc').v.dims)`,
      cwd,
    );
    expect(printed.trim().split('\n')).toEqual([
      "[('t', 7, True), ('y', 5, False), ('x', 7, False), ('z', 2, False)] ('z', 'y')",
      "K K [10. 11. 12. 13. 14. 15. 16.] [0. 1. 2. 3. 4. 5. 6.] int16 ('x', 'two')",
    ]);
  });
});

test('a part that does not fit is refused on every rank, and changes nothing', async () => {
  const found = await onRanks(
    2,
    async (world, cwd) => {
      const ones = (shape, dtype = 'int32') => world.array(dtype, shape).fill(1);
      const errors = [];
      const names = { dimensionNames: ['y', 'x'] };
      for (const save of [
        (a, part) => saveZarr(`${cwd}/u.zarr`, a, part),
        (a, part) => saveNetcdf(`${cwd}/u.nc`, 'u', a, { ...names, ...part }),
      ]) {
        errors.push(await failure(() => save(ones([2, 3]), { region: [] })));
        await save(ones([2, 3]));
        errors.push(await failure(() => save(ones([2, 4]), { append: 0 })));
        errors.push(await failure(() => save(ones([2, 3]), { region: [0] })));
        errors.push(await failure(() => save(ones([2]), { region: [0, [0, 3, 2]] })));
        errors.push(await failure(() => save(ones([3], 'float64'), { region: [0] })));
        errors.push(await failure(() => save(world.array('int64', [2, 3]).fill(2n ** 40n), { region: [] })));
      }
      errors.push(await failure(() => saveNetcdf(`${cwd}/u.nc`, 'u', ones([3]), { append: 0 })));
      errors.push(await failure(() => saveNetcdf(`${cwd}/u.nc`, 'v', ones([3, 3]), names)));
      return [errors, await (await loadZarr(world, `${cwd}/u.zarr`)).sum()];
    },
    folder(),
  );
  const each = [
    /Save the whole array first/,
    /does not fit after axis 0/,
    /does not fit the region/,
    /steps/,
    /pass { dtype: 'int32' }/,
    /does not fit int32/,
  ];
  for (const [errors, total] of found) {
    expect(errors).toEqual(
      [...each, ...each, /fixed size/, /dimension 'y' has the length 2/].map((text) => expect.stringMatching(text)),
    );
    expect(Number(total)).toBe(6);
  }
});

test('a region whose save was killed while its chunks moved in loads whole, and the next save finishes it', async () => {
  const cwd = folder();
  const save = (name, value, options) =>
    onRanks(
      2,
      (world, path, value, options) => saveZarr(path, world.array('int32', [4]).fill(value), options),
      join(cwd, name),
      value,
      options,
    );
  const loaded = async () =>
    (
      await onRanks(2, async (world, path) => [...(await (await loadZarr(world, path)).get())].join(''), join(cwd, 'u'))
    )[0];
  await save('u', 1, { chunks: [2] });
  await save('next', 2, { chunks: [2] });
  mkdirSync(join(cwd, '.u.pending'));
  writeFileSync(join(cwd, 'u/c/0'), readFileSync(join(cwd, 'next/c/0')));
  renameSync(join(cwd, 'next/c/1'), join(cwd, '.u.pending/c_1'));
  expect(await loaded()).toBe('2222');
  await save('u', 3, { append: 0 });
  expect([await loaded(), readdirSync(cwd).sort()]).toEqual(['22223333', ['next', 'u']]);
});
