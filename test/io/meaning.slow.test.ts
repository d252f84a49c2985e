// Files keep their meaning: packed and missing values, attributes, bit layouts and dimensions, against xarray and h5py.
import { lstatSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { checkpoint, loadHdf5, loadNpy, loadZarr, restore, saveHdf5, saveNpy, saveZarr } from 'panarray';
import { expect, test } from 'vitest';
import { failure } from '../support/model.js';
import { describeWith, folder, FORMATS, formatsPython, ROOT } from '../support/processes.js';
import { each, onRanks } from '../support/ranks.js';

const inPython = async (code: string, cwd: string) =>
  JSON.parse(
    await formatsPython(
      `import json, warnings, h5py, netCDF4, xarray as xr, zarr\nwarnings.simplefilter('ignore')\nout = []\n${code}\nprint(json.dumps(out))`,
      cwd,
    ),
  );

/** The type, the shape and the values of each, or its error. */
async function loaded(cwd: string, loads: [path: string, name?: string, options?: object][]) {
  const [texts] = await onRanks(
    2,
    async (world, cwd, loads) => {
      const texts = [];
      for (const [path, name, options] of loads) {
        const file = `${cwd}/${path}`;
        let a;
        const error = await failure(
          async () =>
            (a = await (name
              ? loadHdf5(world, file, name, options)
              : (path.endsWith('.npy') ? loadNpy : loadZarr)(world, file, options))),
        );
        texts.push(a ? `${a.dtype} ${a.shape.join('×')}: ${await a.get()}` : error);
      }
      return texts;
    },
    cwd,
    loads,
  );
  return texts;
}

describeWith(FORMATS, 'against xarray and h5py', () => {
  test('packed and missing values load as xarray decodes them', async () => {
    const cwd = folder();
    const loads = await inPython(
      `f4 = np.float32
cases = [
    ('i2', dict(scale_factor=0.01, add_offset=290.0, _FillValue=-3)), ('i2', dict(scale_factor=f4(0.1), add_offset=f4(7.3))),
    ('i4', dict(scale_factor=f4(0.1), add_offset=f4(7.3))), ('u1', dict(scale_factor=f4(0.3))), ('i2', dict(add_offset=f4(0.1))),
    ('i2', dict(_FillValue=-3)), ('i4', dict(missing_value=[-3, 0])), ('i8', dict(_FillValue=-3)), ('f8', dict(_FillValue=np.nan)),
    ('f4', dict(_FillValue=100, scale_factor=2.0)), ('i1', dict(_Unsigned='true', _FillValue=-3)), ('i2', dict(_Unsigned='true')),
    ('u1', dict(_Unsigned='false')), ('i4', dict(units='m'))]
for i, (dtype, attrs) in enumerate(cases):
    raw = xr.Dataset({'v': ('x', np.array([-3, 0, 100, -128, 17]).astype(dtype), attrs)})
    for name, write in [(f'{i}.nc', raw.to_netcdf), (f'{i}-2.zarr', lambda p: raw.to_zarr(p, zarr_format=2)), (f'{i}-3.zarr', raw.to_zarr)]:
        write(name)
        np.save(f'{name}.npy', xr.open_dataset(name).v.values)
        out.append([name, 'v'] if name.endswith('nc') else [name + '/v'])
zarr.create_array('plain.zarr', data=np.array([0, 1]), fill_value=0, zarr_format=2)`,
      cwd,
    );
    expect(await loaded(cwd, loads)).toEqual(
      await loaded(
        cwd,
        loads.map(([path]) => [`${path.replace('/v', '')}.npy`]),
      ),
    );
    expect(
      await loaded(cwd, [['0.nc', 'v', { decode: false }], ['plain.zarr'], ['5.nc', 'v', { dtype: 'int32' }]]),
    ).toEqual([
      'int32 5: -3,0,100,-128,17',
      'int64 2: 0,1',
      expect.stringMatching(/^FileError.*NaN does not fit int32/),
    ]);
  });

  test('a replaced array keeps its attributes and dimensions, and means what was saved', async () => {
    const cwd = folder();
    await inPython(
      `data = xr.Dataset({'t': ('x', [1.0, 2, 3], {'units': 'K', 'height': 2.0, 'valid_max': 9000})})
packed = {'t': dict(dtype='int16', scale_factor=0.01, add_offset=290.0, _FillValue=-32767)}
for format in (2, 3): data.to_zarr(f'{format}.zarr', encoding=packed, zarr_format=format)
data.to_netcdf('packed.nc', encoding=packed)
data.to_netcdf('masked.nc', encoding={'t': dict(_FillValue=280.25)})
for name, dtype in [('same.h5', 'f8'), ('other.h5', 'i2')]:
    with h5py.File(name, 'w') as file:
        file['t'] = np.ones(3, dtype)
        file['t'].attrs.update(units='K', height=np.float32(2), scale_factor=5.0, final=True)
        file['t'].dims[0].label = 'x'`,
      cwd,
    );
    const [errors] = await onRanks(
      2,
      async (world, cwd) => {
        const kelvin = world.array('float64', [3]).fill((i) => [280.25, NaN, 300][i]);
        for (const name of ['2.zarr/t', '3.zarr/t']) await saveZarr(`${cwd}/${name}`, kelvin);
        for (const name of ['packed.nc', 'masked.nc', 'same.h5', 'other.h5'])
          await saveHdf5(`${cwd}/${name}`, 't', kelvin);
        const tenths = world.array('float32', [2]).fill((i) => (i + 1) / 10);
        for (const format of [2, 3])
          await saveZarr(`${cwd}/fill-${format}.zarr/t`, tenths, { format, attributes: { _FillValue: 0.1 } });
        await saveHdf5(`${cwd}/fill.h5`, 't', tenths, { attributes: { _FillValue: 0.1 } });
        const refused = [
          world.array('float64', [3]).fill(1e6),
          world.array('float64', [3]).fill(290 - 327.67),
          kelvin.slice([0, 2]),
        ];
        const errors = [];
        for (const values of refused) errors.push(await failure(() => saveHdf5(`${cwd}/packed.nc`, 't', values)));
        return errors;
      },
      cwd,
    );
    expect(errors).toEqual(
      [/does not fit int16/, /cannot be packed/, /cannot become/].map((pattern) => expect.stringMatching(pattern)),
    );
    const seen = await inPython(
      `for name in ['2.zarr', '3.zarr', 'packed.nc', 'masked.nc']:
    t = xr.open_dataset(name).t
    out.append(f'{t.dims[0]} {t.units} {t.height} {t.values.round(6).tolist()}')
for name in ['same.h5', 'other.h5']:
    t = h5py.File(name)['t']
    assert t.attrs['final'] and 'scale_factor' not in t.attrs
    out.append(f"{t.dims[0].label} {t.attrs['units']} {t.attrs['height']} {t[:].tolist()}")
out += [np.isnan(xr.open_dataset(name).t.values).tolist() for name in ['fill-2.zarr', 'fill-3.zarr', 'fill.h5']]`,
      cwd,
    );
    expect(seen).toEqual([...each(6, 'x K 2.0 [280.25, nan, 300.0]'), ...each(3, [true, false])]);
    expect(await loaded(cwd, [['fill-2.zarr'], ['fill-3.zarr'], ['fill.h5', 't']])).toEqual(
      each(3, `float32 2: NaN,${Math.fround(0.2)}`),
    );
  });

  test('a value half way between two packed ones goes where xarray puts it', async () => {
    const cwd = folder();
    await inPython(
      `packed = {'t': dict(dtype='int16', scale_factor=0.5, _FillValue=-32767)}
xr.Dataset({'t': ('x', np.zeros(8))}).to_netcdf('ours.nc', encoding=packed)
xr.Dataset({'t': ('x', np.arange(8) / 2 - 1.75)}).to_netcdf('theirs.nc', encoding=packed)`,
      cwd,
    );
    await onRanks(
      2,
      (world, cwd) =>
        saveHdf5(
          `${cwd}/ours.nc`,
          't',
          world.array('float64', [8]).fill((i) => i / 2 - 1.75),
        ),
      cwd,
    );
    const seen = await inPython(`out += [h5py.File(name)['t'][:].tolist() for name in ['ours.nc', 'theirs.nc']]`, cwd);
    expect(seen).toEqual(each(2, [-4, -2, -2, 0, 0, 2, 2, 4]));
  });

  test.each(['earliest', 'latest'])('an HDF5 type is judged by its bits (%s layout)', async (libver) => {
    const cwd = folder();
    await inPython(
      `from h5py import h5d, h5s, h5t
def floats(base, fields, precision, size, bias):
    kind = base.copy()
    kind.set_fields(*fields), kind.set_precision(precision), kind.set_size(size), kind.set_ebias(bias)
    return kind
def integers(base, precision, offset=0):
    kind = base.copy()
    kind.set_precision(precision), kind.set_offset(offset)
    return kind
with h5py.File('types.h5', 'w', libver='${libver}', userblock_size=512) as file:
    named = integers(h5t.STD_I16LE, 12)
    named.commit(file.id, b'kind')
    pair = h5t.create(h5t.COMPOUND, 8)
    pair.insert(b'r', 0, h5t.IEEE_F32LE), pair.insert(b'i', 4, floats(h5t.IEEE_F32LE, (31, 24, 7, 0, 24), 32, 4, 63))
    h5d.create(file.id, b'pair', pair, h5s.create_simple((3,)))
    kinds = dict(brain=floats(h5t.IEEE_F32LE, (15, 7, 8, 0, 7), 16, 2, 127), named=named, shifted=integers(h5t.STD_I32BE, 20, 5),
                 long=integers(h5t.STD_I64LE, 40, 3), biased=floats(h5t.IEEE_F32LE, (31, 23, 8, 0, 23), 32, 4, 100))
    for name, kind in kinds.items():
        h5d.create(file.id, name.encode(), kind, h5s.create_simple((3,))).write(h5s.ALL, h5s.ALL, np.array([5.0, -5, -1024]))
        for i in range(40): file[name].attrs[f'note {i}'] = i`,
      cwd,
    );
    expect(
      await loaded(
        cwd,
        ['brain', 'named', 'shifted', 'long', 'biased', 'pair'].map((name) => ['types.h5', name]),
      ),
    ).toEqual([
      ...['float32', 'int32', 'int32', 'int64'].map((dtype) => `${dtype} 3: 5,-5,-1024`),
      ...each(2, expect.stringMatching(/^FileError.*in a layout of their own/)),
    ]);
    const [error] = await onRanks(
      1,
      (world, path) => failure(() => saveHdf5(path, 'named', world.array('int32', [3]), { dtype: 'int16' })),
      join(cwd, 'types.h5'),
    );
    expect(error).toMatch(/is integers of 12 bits 3, and cannot become int16/);
  });

  test("a NetCDF variable has its dimensions' lengths and its own name", async () => {
    const cwd = folder();
    await inPython(
      `with netCDF4.Dataset('a.nc', 'w') as file:
    for name, length in dict(time=None, run=None, x=2).items(): file.createDimension(name, length)
    file.createVariable('time', 'i4', 'time')[:1] = [7]
    file.createVariable('full', 'i4', ('time', 'run'))[:] = np.ones((3, 2))
    file.createVariable('part', 'f8', ('time', 'run'), fill_value=-9)[:2, :1] = [[5], [6]]
    file.createVariable('x', 'i4', ('time', 'x'))[:] = [[1, 2], [3, 4], [5, 6]]`,
      cwd,
    );
    expect(
      await loaded(
        cwd,
        ['part', 'time', 'x', 'none'].map((name) => ['a.nc', name]),
      ),
    ).toEqual([
      'float64 3×2: 5,NaN,6,NaN,NaN,NaN',
      'int32 3: 7,-2147483647,-2147483647',
      'int32 3×2: 1,2,3,4,5,6',
      expect.stringMatching(/It holds ('(full|part|time|x)'(, )?){4}\./),
    ]);
  });
});

test('what release 0.1 saved is decoded like any file, and loads as it did then without that', async () => {
  const files = [
    ['2.zarr', undefined],
    ['3.zarr', undefined],
    ['u.h5', 'u'],
  ];
  expect(await loaded(join(ROOT, 'test/io/saved-by-0.1'), files)).toEqual(each(3, 'float64 3: NaN,2,4'));
  const loads = files.map((names) => [...names, { decode: false }]);
  expect(await loaded(join(ROOT, 'test/io/saved-by-0.1'), loads)).toEqual(each(3, 'int32 3: 0,1,2'));
});

test("Zarr's extensions are refused, unless they may be ignored", async () => {
  const cwd = folder();
  await onRanks(1, (world, path) => saveZarr(path, world.array('int32', [2])), join(cwd, 'a.zarr'));
  const path = join(cwd, 'a.zarr/zarr.json');
  const json = JSON.parse(readFileSync(path, 'utf8'));
  const texts = [];
  for (const shift of [{ by: 1 }, { must_understand: true }, { must_understand: false }]) {
    writeFileSync(path, JSON.stringify({ ...json, shift }));
    texts.push(...(await loaded(cwd, [['a.zarr']])));
  }
  expect(texts).toEqual([...each(2, expect.stringMatching(/^FileError.*the extension 'shift'/)), 'int32 2: 0,0']);
});

test('saving writes through a link whose target does not exist yet', async () => {
  const cwd = folder();
  const names = ['a.npy', 'a.h5', 'a.zarr', 'group.zarr', 'state'];
  for (const name of names) symlinkSync(`real-${name}`, join(cwd, name));
  const [total] = await onRanks(
    2,
    async (world, cwd) => {
      const a = world.array('int32', [2]).fill(4);
      await saveNpy(`${cwd}/a.npy`, a);
      await saveHdf5(`${cwd}/a.h5`, 'u', a);
      for (const name of ['a.zarr', 'group.zarr/u']) await saveZarr(`${cwd}/${name}`, a);
      await checkpoint(`${cwd}/state`, { arrays: { a } });
      return (await restore(world, `${cwd}/real-state`)).arrays.a.sum();
    },
    cwd,
  );
  expect([total, names.filter((name) => lstatSync(join(cwd, name)).isSymbolicLink())]).toEqual([8, names]);
  expect(await loaded(cwd, [['real-a.npy'], ['real-a.h5', 'u'], ['real-a.zarr'], ['real-group.zarr']])).toEqual(
    each(4, 'int32 2: 4,4'),
  );
});
