// Series of steps, NetCDF's conventions and booleans, against xarray, netCDF4 and h5py.
import {
  describeFile,
  loadHdf5,
  loadNetcdf,
  loadNpy,
  loadZarr,
  saveHdf5,
  saveNetcdf,
  saveNpy,
  saveZarr,
} from 'panarray';
import { expect, test } from 'vitest';
import { failure } from '../support/model.js';
import { np } from '../support/np.js';
import { describeWith, folder, FORMATS, formatsPython } from '../support/processes.js';
import { onRanks } from '../support/ranks.js';

const inPython = async (code: string, cwd: string) =>
  JSON.parse(
    await formatsPython(`import json, h5py, netCDF4, xarray as xr\nout = []\n${code}\nprint(json.dumps(out))`, cwd),
  );

test('appends check dimension names, and take a frame or a number as one step', async () => {
  const [results] = await onRanks(
    2,
    async (world, cwd) => {
      const formats = [
        [
          (name, ...rest) => saveZarr(`${cwd}/s.zarr/${name}`, ...rest),
          (name) => loadZarr(world, `${cwd}/s.zarr/${name}`),
        ],
        [(...rest) => saveNetcdf(`${cwd}/s.nc`, ...rest), (name) => loadNetcdf(world, `${cwd}/s.nc`, name)],
      ];
      const found = [];
      for (const [save, load] of formats) {
        for (const step of [2, 2.5]) {
          await save('u', await np.full([2, 2], step), { append: 0, dimensionNames: ['t', 'y', 'x'] });
          await save('energy', step, { append: 0, dimensionNames: ['t'] });
        }
        const error = await failure(() =>
          save('u', np.ones([1, 2, 2]), { append: 0, dimensionNames: ['t', 'x', 'y'] }),
        );
        found.push([(await load('u')).shape, await (await load('energy')).toArray(), /dimensions/.test(error)]);
      }
      return found;
    },
    folder(),
  );
  expect(results).toEqual(Array(2).fill([[2, 2, 2], [2, 2.5], true]));
});

describeWith(FORMATS, 'against xarray, netCDF4 and h5py', () => {
  test('a new variable opens, whatever its type, its axes and the length of its name', async () => {
    const cwd = folder();
    const [expected] = await onRanks(
      1,
      async (_, cwd) => {
        const sums = [];
        for (const dtype of ['bool', 'int8', 'int16', 'float32', 'float64'])
          for (const shape of [[2], [2, 2], [2, 1, 2], [1, 2, 2, 2]])
            for (const save of [saveNetcdf, saveHdf5]) {
              const name = 'v'.repeat(1 + (sums.length % 9));
              await save(`${cwd}/${sums.length}.nc`, name, np.ones(shape, { dtype }));
              sums.push(shape.reduce((a, b) => a * b));
            }
        return sums;
      },
      cwd,
    );
    const code = `for i in range(${expected.length}): out.append(int(h5py.File(f'{i}.nc')['v' * (1 + i % 9)][()].sum()))`;
    expect(await inPython(code, cwd)).toEqual(expected);
  });

  test('booleans stay booleans in every format', async () => {
    const cwd = folder();
    const [loaded] = await onRanks(
      2,
      async (world, cwd) => {
        const mask = [true, false, true];
        await saveNpy(`${cwd}/m.npy`, mask);
        await saveZarr(`${cwd}/m.zarr/m`, mask);
        for (const save of [saveHdf5, saveNetcdf])
          for (let turn = 0; turn < 2; turn++) await save(`${cwd}/${save.name}.h5`, 'm', mask, { append: 0 });
        const arrays = [await loadNpy(world, `${cwd}/m.npy`), await loadZarr(world, `${cwd}/m.zarr/m`)];
        for (const name of ['saveHdf5', 'saveNetcdf'])
          arrays.push((await loadHdf5(world, `${cwd}/${name}.h5`, 'm')).slice([3, 6]));
        return Promise.all(arrays.map((a) => a.toArray()));
      },
      cwd,
    );
    expect(loaded).toEqual(Array(4).fill([true, false, true]));
    const code = `out = [h5py.File('saveHdf5.h5')['m'][:3].tolist(), xr.open_dataset('saveNetcdf.h5').m.values[:3].tolist()]`;
    expect(await inPython(code, cwd)).toEqual(Array(2).fill([true, false, true]));
  });

  test('NetCDF has fill values and characters, and takes regions of unwritten records and late coordinates', async () => {
    const cwd = folder();
    await inPython(
      `with netCDF4.Dataset('theirs.nc', 'w') as f:
    f.createDimension('time', None), f.createDimension('x', 2)
    f.createVariable('u', 'f8', ('time', 'x'))[:3] = 1
    f.createVariable('v', 'f8', ('time', 'x'), fill_value=-9.0)`,
      cwd,
    );
    const [attributes] = await onRanks(
      2,
      async (world, cwd) => {
        const attributes = { _FillValue: -9999, units: 'K', title: 'µ °C', empty: '' };
        const options = { append: 0, dimensionNames: ['time', 'x'], attributes };
        for (const name of ['a', 'b', 'a', 'a']) await saveNetcdf(`${cwd}/own.nc`, name, np.ones([1, 2]), options);
        await saveNetcdf(`${cwd}/own.nc`, 'b', [5, 6], { region: [-1] });
        await saveNetcdf(`${cwd}/theirs.nc`, 'v', [5, 6], { region: [1] });
        for (const name of ['own', 'theirs']) {
          await saveNetcdf(`${cwd}/${name}.nc`, 'x', [0.1, 0.2]);
          await saveNetcdf(`${cwd}/${name}.nc`, 'time', [2n ** 60n + 1n, 2n, 3n], { append: 0 });
        }
        return (await describeFile(world, `${cwd}/own.nc`)).arrays.find(({ name }) => name === 'a').attributes;
      },
      cwd,
    );
    expect(attributes).toMatchObject({ units: 'K', title: 'µ °C', empty: '' });
    const seen = await inPython(
      `for name, variable in [('own', 'b'), ('theirs', 'v')]:
    d = xr.open_dataset(name + '.nc')
    out.append([d[variable].fillna(0).values[:, 0].tolist(), d.x.values.tolist(), str(d.time.values[0])])
a = h5py.File('own.nc')['a']
out.append([a.attrs.get_id('units').dtype.kind, a.fillvalue, xr.open_dataset('own.nc').a.title])`,
      cwd,
    );
    const coordinates = [[0.1, 0.2], `${2n ** 60n + 1n}`];
    expect(seen).toEqual([
      [[1, 0, 5], ...coordinates],
      [[0, 5, 0], ...coordinates],
      ['S', -9999, 'µ °C'],
    ]);
  });

  test("a tree's consolidated metadata still lists all of each group", async () => {
    const cwd = folder();
    await inPython(
      `xr.DataTree.from_dict({name: xr.Dataset({'t': ('x', np.arange(4.0))}) for name in ('air', 'sea')}).to_zarr('tree.zarr', zarr_format=3)`,
      cwd,
    );
    await onRanks(1, (_, cwd) => saveZarr(`${cwd}/tree.zarr/air/wind`, np.ones([4]), { dimensionNames: ['x'] }), cwd);
    const code = `out = [key for key in json.load(open('tree.zarr/zarr.json'))['consolidated_metadata']['metadata'] if '/' in key]`;
    expect(await inPython(code, cwd)).toEqual(['air/t', 'air/wind', 'sea/t']);
  });
});
