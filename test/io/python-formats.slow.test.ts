// Zarr, HDF5, NetCDF-4 and .npz, both ways against the Python libraries that users have.
import { readFileSync, renameSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { loadHdf5, loadNpy, loadZarr, saveHdf5, saveNpy, saveZarr } from 'panarray';
import { expect, test } from 'vitest';

import {
  CLI,
  describeWith,
  folder,
  FORMATS,
  formatsPython,
  output,
  panarray,
  program,
  start,
} from '../support/processes.js';
import { each, onRanks } from '../support/ranks.js';
import { errorsOf, expectLoaded, matching } from './oracle.js';

describeWith(FORMATS, 'beside the Python libraries', () => {
  test('Zarr 2 and 3 load as zarr-python and xarray write them', async () => {
    const cwd = await expectLoaded(
      `
def write(dtype, shape=(13, 9, 5), part=..., **options):
    path = f'z{len(kept)} ü.zarr'
    z = zarr.create_array(path, shape=shape, dtype=dtype, **{'chunks': (4, 4, 3)[:len(shape)], **options})
    z[part] = sample(dtype, shape)[part]
    keep(z[...], path)
for version in 2, 3:
    for dtype in '? i1 u1 i2 u2 i4 u4 i8 u8 f2 f4 f8 c8 c16'.split():
        write(dtype, zarr_format=version)
    for dtype, fill in ('f8', np.nan), ('f2', -np.inf), ('i8', -2**63 + 2), ('c8', 1 - 2j), ('u1', 7), ('>f4', 0.1), ('?', True):
        write(dtype, part=np.s_[:5, 4:], fill_value=fill, zarr_format=version)
    write('f8', (), zarr_format=version)
    write('f8', (0, 3), zarr_format=version)
for compressor in None, numcodecs.Blosc(), numcodecs.Blosc('zstd', 3, 2), numcodecs.Blosc('zlib'), numcodecs.GZip(), numcodecs.Zlib(), numcodecs.LZ4():
    write('>c16', zarr_format=2, order='F', compressors=compressor, chunk_key_encoding={'name': 'v2', 'separator': '/'})
write('<f4', zarr_format=2, filters=[numcodecs.Shuffle(4)])
for compressor in codecs.BloscCodec(), codecs.GzipCodec(), [codecs.ZstdCodec(checksum=True), codecs.Crc32cCodec()]:
    write('i2', compressors=compressor, filters=[codecs.TransposeCodec(order=(1, 2, 0))], serializer=codecs.BytesCodec(endian='big'))
write('f4', part=np.s_[:3], shards=(8, 8, 6), fill_value=5)
write('c16', shards={'shape': (4, 8, 3), 'index_location': 'start'}, chunk_key_encoding={'name': 'default', 'separator': '.'})
for version in 2, 3:
    data = xr.Dataset({'t': (('x', 'y', 'z'), sample('f4'), {'range': [np.nan, 1.5]})}, {'x': np.arange(13), 'y': list('abcdefghi')})
    data.to_zarr(f'x{version}.zarr', group='run/1', zarr_format=version)
    keep(data.t.values, f'x{version}.zarr/run/1/t')
image = zarr.open_group('image.zarr', zarr_format=2, attributes={'multiscales': [{'datasets': [{'path': '0'}]}]})
keep(image.create_array('0', data=sample('u2', (1, 2, 3, 10, 10)), chunks=(1, 1, 1, 8, 8), chunk_key_encoding={'name': 'v2', 'separator': '/'})[...], 'image.zarr/0')
zarr.create_array('lzma.zarr', data=sample('i4'), zarr_format=2, compressors=numcodecs.LZMA())
zarr.create_array('shard.zarr', data=sample('f8'), chunks=(4, 4, 3), shards=(16, 12, 6))`,
      62,
    );
    truncateSync(join(cwd, 'shard.zarr/c/0/0/0'), 2000);
    expect(await errorsOf(cwd, [['lzma.zarr'], ['shard.zarr'], ['x3.zarr/run/1/u'], ['x2.zarr/run/1/y']])).toEqual(
      matching(
        /codec 'lzma'/,
        /chunk c\/0\/0\/0 is truncated or damaged/,
        /It holds 't', 'x', 'y'/,
        /holds text of the type '<U1', not numbers/,
      ),
    );
    expect(await output([...CLI, 'info', join(cwd, 'x2.zarr')])).toMatch(/run\/1\/t +float32 +13×9×5 +13×9×5 +\w+/);
  });

  test('HDF5, NetCDF-4 and .npz load as h5py, netCDF4 and NumPy write them', async () => {
    const cwd = await expectLoaded(
      `
with h5py.File('a ü.h5', 'w', userblock_size=512) as f:
    def write(values, **options):
        name = f'g/d{len(kept)}'
        keep(f.create_dataset(name, data=values, **options)[()], 'a ü.h5', name)
    for dtype in '? i1 u1 i2 >u2 i4 u4 i8 u8 f2 >f2 f4 >f8 c8 c16 >c16'.split():
        write(sample(dtype))
        write(sample(dtype), chunks=(4, 4, 3), compression='gzip', shuffle=True, fletcher32=True)
    write(sample('f8', ()))
    write(sample('f8', (0, 2)))
    write(None, shape=(9, 9), dtype='f4', chunks=(2, 2), fillvalue=3)
    write(sample('f8', (700, 1000)), chunks=(300, 128))
    f['alias'] = h5py.SoftLink('/g/d2')
    keep(f['alias'][()], 'a ü.h5', 'alias')
    f['words'] = 'text'
    f.create_dataset('foreign', (4,), 'f8', compression=33333, allow_unknown_filter=True)
data = xr.Dataset({'t': (('x', 'y', 'z'), sample('f4'))}, {'x': np.arange(13.)})
data.to_netcdf('a.nc', engine='netcdf4', encoding={'t': {'zlib': True}}, unlimited_dims=['x'])
data.to_netcdf('old.nc', format='NETCDF3_64BIT')
keep(data.t.values, 'a.nc', 't')
arrays = {'a': sample('>i2'), 'b': np.asfortranarray(sample('c8')), 'long': sample('f8', (1200, 1000))}
for path, write in ('plain.npz', np.savez), ('packed.npz', np.savez_compressed):
    write(path, **arrays)
    for name in arrays: keep(arrays[name], path, name)
np.savez('one.npz', arrays['a'])
keep(arrays['a'], 'one.npz')`,
      45,
    );
    const spoiled = (from, to, spoil) => writeFileSync(join(cwd, to), spoil(readFileSync(join(cwd, from))));
    spoiled('a.nc', 'cut.nc', (bytes) => bytes.subarray(0, -500));
    spoiled('plain.npz', 'flipped.npz', (bytes) => ((bytes[2 ** 22] ^= 1), bytes));
    spoiled('packed.npz', 'cut.npz', (bytes) => bytes.subarray(0, 2 ** 22));
    const loads = [
      ['a ü.h5', 'words'],
      ['a ü.h5', 'foreign'],
      ['a.nc', 'y'],
      ['old.nc', 'q'],
      ['cut.nc', 't'],
      ['plain.npz', 'c'],
      ['plain.npz'],
      ['flipped.npz', 'long'],
      ['cut.npz', 'a'],
    ];
    expect(await errorsOf(cwd, loads)).toEqual(
      matching(
        /holds text/,
        /filter 33333/,
        /It holds 't', 'x'\.$/,
        /no array 'q'/,
        /truncated/,
        /It holds 'a', 'b', 'long'/,
        /Name the one/,
        /checksum/,
        /^FileError.*truncated/,
      ),
    );
    const listed = async (name) => JSON.parse(await output([...CLI, 'info', join(cwd, name), '--json']));
    expect((await listed('a.nc'))[0]).toMatchObject({
      name: 't',
      shape: [13, 9, 5],
      type: 'float32',
      codecs: ['shuffle', 'gzip'],
    });
    expect((await listed('packed.npz'))[1]).toEqual({
      name: 'b',
      shape: [13, 9, 5],
      type: 'complex64',
      codecs: ['deflate'],
      attributes: {},
    });
  });

  test('what we save opens in zarr-python, xarray, h5py and NumPy', async () => {
    const cwd = folder();
    await formatsPython(
      `import h5py, xarray as xr
np.save('x.npy', np.concatenate([np.random.default_rng(1).random(55) * 120, [0, 1e-7, 6e-8 / 2, 2049 / 32, 2051 / 32]]).reshape(6, 10))
for version in 2, 3: xr.Dataset({'old': ('n', [1., 2.]), 'u': ('m', [3.])}, attrs={'gap': np.nan}).to_zarr(f'in{version}.zarr', zarr_format=version, consolidated=True)
with h5py.File('a.h5', 'w') as f: f['old'] = ['some', 'words']`,
      cwd,
    );
    const types =
      'bool int8 uint8 int16 uint16 int32 uint32 int64 uint64 float16 float32 float64 complex64 complex128'.split(' ');
    await onRanks(
      3,
      async (world, cwd, types) => {
        const x = await loadNpy(world, `${cwd}/x.npy`);
        const attributes = { units: 'm/s ü', levels: [1, 2.5], gap: NaN, big: 2n ** 60n + 1n };
        for (const [i, dtype] of types.entries()) {
          const options = {
            dtype,
            attributes,
            chunks: [4, 3],
            dimensionNames: ['y', 'x'],
            compressor: ['zstd', 'blosc', 'gzip', 'none'][i % 4],
          };
          for (const format of [2, 3] as const)
            await saveZarr(`${cwd}/v${format}.zarr/${dtype}`, x, { ...options, format });
          await saveHdf5(`${cwd}/a.h5`, `g/${dtype}`, x, {
            dtype: dtype === 'float16' ? 'float32' : dtype,
            attributes,
          });
          await saveNpy(`${cwd}/${dtype}.npy`, x, { dtype });
        }
        for (const group of ['in2', 'in3'])
          for (const name of ['u', 'new']) await saveZarr(`${cwd}/${group}.zarr/${name}`, x);
        await saveHdf5(`${cwd}/a.h5`, 'one', x.slice(1, 2));
      },
      cwd,
      types,
    );
    const report = await formatsPython(
      `import h5py, xarray as xr, zarr
x, f = np.load('x.npy'), h5py.File('a.h5')
def same(found, due): assert found.dtype == due.dtype and np.array_equal(found, due), (found, due)
for dtype in ${JSON.stringify(types)}:
    due = x.astype(dtype)
    same(np.load(f'{dtype}.npy'), due)
    same(f['g'][dtype][()], {'float16': x.astype('f4')}.get(dtype, due))
    for version in 2, 3:
        same(zarr.open_array(f'v{version}.zarr/{dtype}')[...], due)
        variable = xr.open_zarr(f'v{version}.zarr', chunks=None)[dtype]
        same(variable.values, due)
        assert variable.dims == ('y', 'x')
        for attributes in variable.attrs, f['g'][dtype].attrs:
            assert attributes['units'] == 'm/s ü' and list(attributes['levels']) == [1, 2.5] and np.isnan(attributes['gap']) and attributes['big'] == 2**60 + 1
for version in 2, 3:
    data = xr.open_zarr(f'in{version}.zarr', consolidated=True, chunks=None)
    for name in 'u', 'new': same(data[name].values, x)
    print(data.old.values, data.attrs)
print(f['old'][()], f['one'][()] == x[1, 2])`,
      cwd,
    );
    expect(report).toBe("[1. 2.] {'gap': nan}\n[1. 2.] {'gap': nan}\n[b'some' b'words'] True\n");
  });

  test('panarray fft goes from any format to any other', async () => {
    const cwd = folder();
    await formatsPython(
      `import h5py, zarr
x = (np.random.default_rng(1).random((6, 10)) * 999).astype('>u2')
np.savez_compressed('in.npz', x=x, y=x.T); x.tofile('in.raw'); zarr.open_group('in.zarr').create_array('a/x', data=x)
with h5py.File('in.dat', 'w') as f: f['a/x'] = x`,
      cwd,
    );
    for (const words of [
      'in.npz --dataset x out.h5',
      'in.raw --stored >u2 --stored-shape 6x10 out.h5 --output-dataset raw',
      'in.zarr --dataset a/x in.zarr/a/y',
      'in.dat out.npy',
    ])
      await output([...CLI, 'fft', '-n', '2', ...words.split(' ')], { cwd });
    const { stderr } = await panarray(['fft', 'in.zarr', '--dataset', 'a/x', 'in.zarr/a/x'], { cwd });
    expect(stderr).toMatch(/is the input file/);
    const errors = await formatsPython(
      `import h5py, zarr
f, due = h5py.File('out.h5'), np.fft.fftn(np.load('in.npz')['x'])
print([bool(abs(y[...] - due).max() < 1e-10) for y in (f['spectrum'], f['raw'], zarr.open('in.zarr/a/y'), np.load('out.npy'))])`,
      cwd,
    );
    expect(errors).toBe('[True, True, True, True]\n');
  });

  test('a region beyond 4 GiB of an HDF5 file loads', async () => {
    const cwd = folder();
    await formatsPython(
      `import h5py\nwith h5py.File('big.h5', 'w') as f: f.create_dataset('u', (600, 2**20), 'f8')[-1, -3:] = [1, 2, 3]`,
      cwd,
    );
    const results = await onRanks(
      2,
      async (world, path) => {
        const tail = await loadHdf5(world, path, 'u', { region: [-1, [-4, null]] });
        return [...(await tail.get())];
      },
      join(cwd, 'big.h5'),
    );
    expect(results).toEqual(each(2, [0, 1, 2, 3]));
  });
});

test.each(['saveZarr(path, a, { onProgress })', "saveHdf5(path, 'u', a, { onProgress })"])(
  'a kill or a full disk in %s leaves the earlier data whole',
  async (call) => {
    const path = join(folder(), 'data');
    const saving = (n, onProgress = 'undefined') =>
      program(`const [path, onProgress] = [${JSON.stringify(path)}, ${onProgress}];
      const a = await world.array('float64', [${n}]).random({ seed: 1 });
      await panarray.${call};`);
    await output([...CLI, 'run', saving(5)]);
    const killed = await start([
      ...CLI,
      'run',
      '-n',
      '2',
      saving(2 ** 23, "(done) => done > 0.6 && process.kill(process.pid, 'SIGKILL')"),
    ]).ended;
    const full = await start([
      'sh',
      '-c',
      'trap "" XFSZ; ulimit -f 2000; exec "$@"',
      'sh',
      ...CLI,
      'run',
      saving(2 ** 23),
    ]).ended;
    expect([killed.stderr, full.stderr]).toEqual(matching(/SIGKILL/, /data cannot be written: .*(too large|EFBIG)/i));
    // A kill between the two renames of a Zarr array.
    if (call.includes('Zarr')) renameSync(path, join(path, '../.data.previous'));
    const load = async (world, path, isZarr) =>
      (await (isZarr ? loadZarr(world, path) : loadHdf5(world, path, 'u'))).shape;
    expect(await onRanks(2, load, path, call.includes('Zarr'))).toEqual(each(2, [5]));
  },
);
