// Every format's round trip against a serial model, and what is refused. The Python libraries have their own tests.
import { mkdirSync, readdirSync, readFileSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { loadHdf5, loadNpy, loadRaw, loadZarr, saveHdf5, saveNpy, saveZarr } from 'panarray';
import { expect, test } from 'vitest';
import { DTYPES, forAll } from '../support/draw.js';
import { assembled, failure, held, numbered, picked } from '../support/model.js';
import { file, folder } from '../support/processes.js';
import { each, onRanks } from '../support/ranks.js';

test('a section that any ranks save is loaded in part by any others, in any type and format', () =>
  forAll(45, async (draw) => {
    const [format, dtype] = [draw.oneOf(['zarr', 'zarr', 'h5', 'npy']), draw.oneOf(DTYPES)];
    const wanted = draw.shape(3, 60, draw.oneOf([0, 1, 1, 1]));
    const region = draw.around(wanted);
    const saved = region.shape.length < 4 ? draw.around(region.shape) : { shape: region.shape, entries: [] };
    const [writers, readers] = [draw.integer(1, 3), draw.integer(1, 4)];
    const path = join(folder(), `a.${format}`);
    const [stored, loaded] = [0, 1].map((side) =>
      draw.oneOf(
        dtype[0] === 'c'
          ? ['complex64', 'complex128']
          : side
            ? DTYPES.filter((one) => one[0] !== 'c')
            : ['uint32', 'float32', 'uint64', dtype],
      ),
    );
    const zarr = {
      chunks: region.shape.map((n) => draw.integer(Math.ceil(n / 3) || 1, n + 2)),
      compressor: draw.oneOf(['zstd', 'blosc', 'gzip', 'none']),
      format: draw.oneOf([2, 3]),
    };
    // Without the addon, the compressors are WebAssembly too.
    const backend = draw.oneOf(['', '', 'wasm']);
    await onRanks(
      backend ? { ranks: writers, backend } : writers,
      (world, path, dtype, layout, entries, stored, zarr) => {
        const section = numbered(world, dtype, layout).slice(...entries);
        if (path.endsWith('h5')) return saveHdf5(path, 'some/u', section, { dtype: stored });
        return path.endsWith('npy')
          ? saveNpy(path, section, { dtype: stored })
          : saveZarr(path, section, { dtype: stored, ...zarr });
      },
      ...([path, dtype, draw.layout(writers, saved.shape), saved.entries, stored, zarr] as const),
    );
    const spread = draw.integer(0, wanted.length - 1);
    const dist = wanted.map((n, axis) => (axis === spread ? draw.distribution(n, readers) : '*'));
    const parts = await onRanks(
      backend || readers > 2 ? readers : { ranks: readers, backend: 'wasm' },
      async (world, path, options) => {
        const load = path.endsWith('h5')
          ? loadHdf5(world, path, '/some/u', options)
          : (path.endsWith('npy') ? loadNpy : loadZarr)(world, path, options);
        const array = await load;
        return [array.dtype, array.shape, held(array)];
      },
      path,
      { region: region.entries, dist, dtype: loaded },
    );
    const inFile = picked(saved.shape, saved.entries);
    expect(parts.map(([type, shape]) => [type, shape])).toEqual(each(readers, [loaded, wanted]));
    expect(assembled(parts.map((part) => part[2]))).toEqual(
      picked(region.shape, region.entries).map((i) => inFile[i] + 1),
    );
  }));

test('raw bytes load in either order, from an offset, backwards', async () => {
  const path = file('raw', Buffer.of(9, 9, 9, 0, 1, 0, 2, 0, 3, 0, 4, 0, 5, 1, 0, 7));
  const results = await onRanks(
    3,
    async (world, path) => {
      const options = { stored: '>u2', shape: [2, 3], offset: 3 };
      const values = async (more) => [...(await (await loadRaw(world, path, { ...options, ...more })).get())];
      return [
        await values({}),
        await values({ order: 'F' }),
        await values({ region: [1, [null, null, -1]], dtype: 'complex64' }),
        await failure(() => values({ shape: [7] })),
        await failure(() => values({ stored: 'text' })),
      ];
    },
    path,
  );
  expect(results).toEqual(
    each(3, [
      [1, 2, 3, 4, 5, 256],
      [1, 3, 5, 2, 4, 256],
      [256, 0, 5, 0, 4, 0],
      expect.stringMatching(/^FileError.* holds 16 bytes.* needs 17/),
      expect.stringMatching(/^DtypeError.*'text'/),
    ]),
  );
});

test('a value that the stored type cannot hold is refused, and the earlier data stays', async () => {
  const home = folder();
  const results = await onRanks(
    2,
    async (world, home) => {
      const a = world.array('float64', [4]).fill((i) => 100 * i + 0.9);
      const outcomes = [];
      for (const [save, load] of [
        [(dtype) => saveNpy(`${home}/a.npy`, a, { dtype }), () => loadNpy(world, `${home}/a.npy`)],
        [(dtype) => saveZarr(`${home}/a.zarr`, a, { dtype }), () => loadZarr(world, `${home}/a.zarr`)],
        [(dtype) => saveHdf5(`${home}/a.h5`, 'a', a, { dtype }), () => loadHdf5(world, `${home}/a.h5`, 'a')],
      ] as const) {
        await save('uint16');
        outcomes.push([await failure(() => save('uint8')), [...(await (await load()).get())]]);
      }
      return outcomes;
    },
    home,
  );
  expect(results).toEqual(each(2, each(3, [expect.stringMatching(/300.9 does not fit uint8/), [0, 100, 200, 300]])));
  expect(readdirSync(home).sort()).toEqual(['a.h5', 'a.npy', 'a.zarr']);
});

test('saving replaces only an array, and keeps the other datasets of a file', async () => {
  const home = folder();
  mkdirSync(join(home, 'photos'));
  writeFileSync(join(home, 'photos/1'), 'mine');
  const results = await onRanks(
    2,
    async (world, home) => {
      const ramp = (n) => world.array('float64', [n]).fill((i) => n + i);
      await Promise.all([
        ...['u', 'v', 'u'].map((name, i) => saveHdf5(`${home}/a.h5`, name, ramp(i + 1))),
        ...['u', 'v', 'u'].map((name, i) => saveZarr(`${home}/a.zarr/${name}`, ramp(i + 1))),
      ]);
      const arrays = await Promise.all(
        ['u', 'v'].flatMap((name) => [
          loadHdf5(world, `${home}/a.h5`, name),
          loadZarr(world, `${home}/a.zarr/${name}`),
        ]),
      );
      if (world.rank === 0) writeFileSync(`${home}/a.zarr/v/notes.txt`, 'mine');
      const errors = [];
      for (const call of [
        () => saveZarr(`${home}/photos`, ramp(2)),
        () => saveZarr(`${home}/a.zarr`, ramp(2)),
        () => saveZarr(`${home}/a.zarr/v`, ramp(2)),
        () => saveZarr(`${home}/a.h5`, ramp(2)),
        () => saveHdf5(`${home}/photos/1`, 'u', ramp(2)),
        () => saveHdf5(`${home}/a.h5`, 'u', ramp(2), { dtype: 'int8' }),
        () => loadHdf5(world, `${home}/a.h5`, 'w/x'),
        () => loadZarr(world, `${home}/a.zarr/w`),
        () => loadZarr(world, `${home}/a.zarr`),
      ])
        errors.push(await failure(call));
      return [await Promise.all(arrays.map(async (array) => [...(await array.get())])), errors];
    },
    home,
  );
  const errors = [
    /no Zarr array/,
    /is a group/,
    /'notes.txt'/,
    /is a file/,
    /not an HDF5/,
    /float64 3, and cannot become int8 2/,
    ...each(3, /It holds 'u', 'v'/),
  ];
  expect(results).toEqual(
    each(2, [[...each(2, [3, 4, 5]), ...each(2, [2, 3])], errors.map((one) => expect.stringMatching(one))]),
  );
  expect(['photos/1', 'a.zarr/v/notes.txt'].map((name) => readFileSync(join(home, name), 'utf8'))).toEqual([
    'mine',
    'mine',
  ]);
});

test.each([
  ['an unknown codec', (json) => json.codecs.push({ name: 'numcodecs.pcodec' }), /codec 'pcodec', which is unknown/],
  [
    'more than memory',
    (json) => Object.assign(json, { shape: [2 ** 20, 2 ** 12], data_type: 'complex128' }),
    /^MemoryError.* needs 64 GiB/,
  ],
  ['more than can be addressed', (json) => (json.shape = [2 ** 40, 2 ** 10]), /^ShapeError/],
  ['vast chunks', (json) => (json.chunk_grid.configuration.chunk_shape = [2 ** 30, 8]), /chunks of .* over the limit/],
  ['no chunks', (json) => (json.chunk_grid.configuration.chunk_shape = [0, 8]), /as its chunks/],
  ['text', (json) => (json.data_type = 'string'), /holds 'string', not numbers/],
  ...['zstd', 'blosc', 'gzip', 'none'].map((name) => [name, undefined, /chunk c\/1\/0 is truncated or damaged/]),
])('a Zarr array is refused on every rank: %s', async (name, spoil, pattern) => {
  const path = join(folder(), 'a.zarr');
  const options = { chunks: [4, 8], compressor: spoil ? 'zstd' : name };
  await onRanks(
    2,
    async (world, path, options) => saveZarr(path, await world.array('float64', [8, 8]).random(), options),
    path,
    options,
  );
  const json = JSON.parse(readFileSync(join(path, 'zarr.json'), 'utf8'));
  if (spoil) (spoil as (json: unknown) => void)(json);
  else truncateSync(join(path, 'c/1/0'), 100);
  writeFileSync(join(path, 'zarr.json'), JSON.stringify(json));
  const errors = await onRanks(2, (world, path) => failure(() => loadZarr(world, path)), path);
  expect(errors).toEqual(each(2, expect.stringMatching(pattern as RegExp)));
});
