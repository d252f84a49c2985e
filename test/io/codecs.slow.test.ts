// NetCDF-3, HDF5's plugins, and Zarr's filters and zip archives, as Python's libraries write them.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describeFile, loadHdf5, loadNetcdf, loadZarr, saveHdf5 } from 'panarray';
import { expect, test } from 'vitest';
import { forAll } from '../support/draw.js';
import { failure } from '../support/model.js';
import { CLI, describeWith, folder, FORMATS, formatsPython, output } from '../support/processes.js';
import { onRanks } from '../support/ranks.js';
import { errorsOf, expectLoaded, PRELUDE } from './oracle.js';

describeWith(FORMATS, 'more formats', () => {
  test('NetCDF-3 in its three variants, with records and without', () =>
    expectLoaded(
      `
for format in ['NETCDF3_CLASSIC', 'NETCDF3_64BIT_OFFSET', 'NETCDF3_64BIT_DATA']:
    types = ['i1', 'i2', 'i4', 'f4', 'f8'] + ['u1', 'u2', 'u4', 'i8', 'u8'] * format.endswith('DATA')
    with netCDF4.Dataset(format + '.nc', 'w', format=format) as f, netCDF4.Dataset(format + '1.nc', 'w', format=format) as lone:
        for file in f, lone:
            for name, length in dict(t=None, z=13, y=9, x=5).items(): file.createDimension(name, length)
        for file, name, dtype, first in [(f, a + d, d, a) for d in types for a in 'tz'] + [(lone, 'ü', 'i2', 't')]:
            file.createVariable(name, dtype, (first, 'y', 'x'))[:] = values = sample(dtype)
            keep(values, file.filepath(), name)
        f.createVariable('scalar', 'f8')[...] = 4.5
        keep(np.array(4.5), f.filepath(), 'scalar')
for name, shape in [('long', (300000, 3)), ('wide', (2, 600001))]:
    data = xr.Dataset({'u': (('t', 'x'), sample('f4', shape)), 'v': ('t', sample('i2', shape[:1]))})
    data.to_netcdf(name + '.nc', format='NETCDF3_64BIT', unlimited_dims=['t'])
    keep(data.u.values, name + '.nc', 'u')`,
      48,
    ));

  test("HDF5's plugins and enumerations", async () => {
    const cwd = await expectLoaded(
      `
import hdf5plugin as p
with h5py.File('a.h5', 'w') as f:
    for i, options in enumerate([dict(compression='lzf'), p.LZ4(), p.Zstd(), p.Blosc(), p.Blosc('zstd', shuffle=2), p.Bitshuffle(), p.Bitshuffle(cname='zstd'), p.BZip2(), p.Blosc2()]):
        keep(f.create_dataset(f'{i}', data=sample('i2', (130, 9, 5)) // 20, chunks=(60, 9, 4), **options)[...], 'a.h5', f'{i}')
    for dtype, high in [('i1', -3), ('u1', 200), ('i2', -300), ('u4', 2**32 - 1)]:
        f.create_dataset(dtype, data=[0, high, 1], dtype=h5py.enum_dtype(dict(A=0, B=1, C=high), dtype))
        keep(np.array([0, high, 1], dtype), 'a.h5', dtype)
    f.create_dataset('big', (2,), h5py.enum_dtype(dict(A=0), '>i2'))
    f.create_dataset('ragged', (2,), h5py.vlen_dtype('i4'))`,
      13,
    );
    expect(
      await errorsOf(cwd, [
        ['a.h5', 'ragged'],
        ['a.h5', 'big'],
      ]),
    ).toEqual([/lists of varying length/, /big-endian enumeration/].map((text) => expect.stringMatching(text)));
  });

  test("HDF5's links into other files load, are listed, and are never saved through", async () => {
    const cwd = await expectLoaded(
      `
import os
with h5py.File('far.h5', 'w') as f:
    f['pad'], f['g/u'], f['round'] = np.ones(999), sample('f4'), h5py.ExternalLink('a.h5', '/round')
with h5py.File('a.h5', 'w') as f:
    f['u'], f['group'] = h5py.ExternalLink('far.h5', '/g/u'), h5py.ExternalLink('/moved/far.h5', '/g')
    f['in/soft'], f['loop'], f['in/broken'] = h5py.SoftLink('/group/u'), h5py.SoftLink('/loop'), h5py.SoftLink('no/thing')
    f['gone'], f['round'] = h5py.ExternalLink('gone.h5', '/u'), h5py.ExternalLink('far.h5', '/round')
    layout = h5py.VirtualLayout(f['u'].shape, 'f4'); layout[...] = h5py.VirtualSource('far.h5', 'g/u', f['u'].shape)
    f.create_virtual_dataset('virtual', layout)
    f.create_dataset('raw', data=sample('f4'), external=os.path.abspath('raw.bin'))
    for name in 'u', 'group/u', 'in/soft', 'raw': keep(f[name][...], 'a.h5', name)`,
      4,
    );
    expect(
      await errorsOf(
        cwd,
        ['gone', 'loop', 'round'].map((name) => ['a.h5', name]),
      ),
    ).toEqual(
      [/link into .*gone.h5', which is not there/, /over 16 links/, /over 16 links/].map((text) =>
        expect.stringMatching(text),
      ),
    );
    const [{ names, refusals }] = await onRanks(
      2,
      async (world, path) => {
        const [u, refusals] = [await loadHdf5(world, path, 'u'), []];
        for (const name of ['u', 'group/new', 'in/soft', 'virtual', 'raw'])
          refusals.push(await failure(() => saveHdf5(path, name, u)));
        return { names: (await describeFile(world, path)).arrays.map(({ name }) => name), refusals };
      },
      `${cwd}/a.h5`,
    );
    expect(names).toEqual(['in/soft', 'raw', 'u', 'virtual']);
    expect(refusals).toEqual(
      [
        ...Array(3).fill(/is a link to 'g\/\w+' in .*far.h5'. Save it there/),
        ...Array(2).fill(/virtual or external/),
      ].map((text) => expect.stringMatching(text)),
    );
  });

  test("Zarr's filters, checksums and zip archives", async () => {
    const cwd = await expectLoaded(
      `
import shutil, zipfile
n = numcodecs
for i, (dtype, filters, compressor) in enumerate([
    ('i4', [n.Delta('i4', 'i2')], n.BZ2()), ('u1', [n.Delta('u1')], None), ('>i8', [n.Delta('>i8')], n.Zlib()), ('f4', [n.Delta('f4')], None),
    ('f8', [n.FixedScaleOffset(-40, 100, 'f8', 'u2'), n.Delta('u2')], n.Blosc()), ('f8', [n.Quantize(2, 'f8', 'f4')], None), ('f8', [n.AsType('f4', 'f8')], None),
    *[('i1', [], c) for c in [n.CRC32(), n.CRC32(location='end'), n.Adler32(), n.Fletcher32(), n.JenkinsLookup3(initval=7)]], ('f4', [], n.JenkinsLookup3())]):
    keep(zarr.create_array(f'{i}.zarr', data=sample(dtype), chunks=(5, 9, 3), zarr_format=2, filters=filters, compressors=compressor)[...], f'{i}.zarr')
n3 = zarr.codecs.numcodecs
keep(zarr.create_array('three.zarr', data=sample('i4'), filters=[n3.Delta(dtype='int32')], compressors=[n3.BZ2(), n3.CRC32()])[...], 'three.zarr')
for format, method in [(2, zipfile.ZIP_STORED), (3, zipfile.ZIP_STORED), (3, zipfile.ZIP_DEFLATED)]:
    path = f'{format}{method}.zarr.zip'
    with zarr.storage.ZipStore(path, mode='w', compression=method) as store:
        array = zarr.group(store, zarr_format=format).create_array('g/u', data=sample('f8'), chunks=(4, 3, 5), shards=(8, 9, 5) if format == 3 else None)
        keep(array[...], path + '/g/u'), keep(array[...], path)
keep(zarr.open('0.zarr')[...], shutil.make_archive('outer.zarr', 'zip', '.', '0.zarr').split('/')[-1])
for i in range(7, 13):
    shutil.copytree(f'{i}.zarr', f'bad{i}.zarr')
    with open(f'bad{i}.zarr/0.0.0', 'r+b') as f: f.seek(20), f.write(b'?!')
zarr.create_array('bomb.zarr', shape=(4,), dtype='u1', zarr_format=2, compressors=n.BZ2())
open('bomb.zarr/0', 'wb').write(n.BZ2().encode(bytes(10**8)))
np.savez('plain.zarr.npz', a=[1])`,
      21,
    );
    const bad = [7, 8, 9, 10, 11, 12].map((i) => [`bad${i}.zarr`]);
    expect(await errorsOf(cwd, [...bad, ['bomb.zarr'], ['30.zarr.zip/g/v'], ['plain.zarr.npz']])).toEqual(
      [...bad.map(() => /checksum/), /damaged/, /has no array 'v'/, /no Zarr array in it/].map((text) =>
        expect.stringMatching(text),
      ),
    );
  });

  test('describeFile and info give names, dimensions and attributes as text', async () => {
    const cwd = folder();
    await formatsPython(
      `${PRELUDE}
data = xr.Dataset({'u': (('y', 'x'), np.ones((2, 3), 'f4'), {'units': 'm\\x1b[2J\\n°', 'range': [1.5, 2.5], 'n': np.int32(7)})}, attrs={'title': 'run'})
data.to_netcdf('4.nc'), data.to_netcdf('3.nc', format='NETCDF3_64BIT'), data.to_zarr('2.zarr', zarr_format=2), data.to_zarr('3.zarr')`,
      cwd,
    );
    for (const name of ['4.nc', '3.nc', '2.zarr', '3.zarr']) {
      const [, found] = await onRanks(2, (world, path) => describeFile(world, path), join(cwd, name));
      const attributes = { units: 'm\x1b[2J\n°', range: [1.5, 2.5], n: 7 };
      expect(found.arrays, name).toMatchObject([
        { name: 'u', shape: [2, 3], type: 'float32', dimensionNames: ['y', 'x'], attributes },
      ]);
      expect(found.groups).toEqual([{ name: '', attributes: { title: 'run' } }]);
      const text = await output([...CLI, 'info', join(cwd, name)]);
      expect(text).toMatch(/y, x\n[^]*title = 'run'[^]*units = 'm\\x1B\[2J\\n°'/);
    }
  });

  test('a damaged or cut NetCDF-3 file or zip archive loads, or is refused by name', async () => {
    const cwd = folder();
    await formatsPython(
      `${PRELUDE}
data = xr.Dataset({'u': (('t', 'x'), np.ones((2, 3)), {'scale_factor': 2.0}), 'v': ('t', [1.0, 2.0])})
for format in 'NETCDF3_CLASSIC', 'NETCDF3_64BIT_DATA': data.to_netcdf(format, format=format, unlimited_dims=['t'], engine='netcdf4')
with zarr.storage.ZipStore('zip', mode='w') as store: zarr.create_array(store, data=np.ones(4))`,
      cwd,
    );
    const paths = [];
    await forAll(500, (draw) => {
      const name = draw.oneOf(['NETCDF3_CLASSIC', 'NETCDF3_64BIT_DATA', 'zip']);
      const bytes = readFileSync(join(cwd, name));
      for (let i = draw.integer(1, 3); i > 0; i--)
        bytes[draw.integer(3, bytes.length - 1)] = draw.oneOf([0, 1, 7, 127, 255]);
      paths.push(join(cwd, `${paths.length}.${name}`));
      writeFileSync(paths.at(-1), draw.integer(0, 4) ? bytes : bytes.subarray(0, draw.integer(0, bytes.length)));
    });
    const [{ errors, kibibytes }] = await onRanks(
      // A rank of its own, since a process's peak never falls.
      { ranks: 1, env: { TEST_PEAK: 'damaged files' } },
      async (world, paths) => {
        const errors = [];
        for (const path of paths)
          errors.push(
            await failure(async () =>
              (await (path.endsWith('zip') ? loadZarr(world, path) : loadNetcdf(world, path, 'u'))).free(),
            ),
          );
        return {
          errors: errors.filter((error) => /^\w*Error/.test(error)),
          kibibytes: Number(/VmHWM:\s*(\d+)/.exec(readFileSync('/proc/self/status', 'utf8'))[1]),
        };
      },
      paths,
    );
    expect(errors.length).toBeGreaterThan(150);
    expect(errors.filter((error) => !error.startsWith('FileError'))).toEqual([]);
    expect(kibibytes).toBeLessThan(2 ** 19);
  });
});
