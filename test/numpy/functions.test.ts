// What oracle.slow.test.ts does not draw, against values worked out from the definitions.
import { join } from 'node:path';
import { forall, gmove, loadNpy, saveNpy } from 'panarray';
import { fft, localWavenumbers } from 'panarray/fft';
import { solve } from 'panarray/linalg';
import { expect, test } from 'vitest';
import { forAll } from '../support/draw.js';
import { arrayOf, range } from '../support/model.js';
import { np } from '../support/np.js';
import { folder } from '../support/processes.js';
import { each, onRanks } from '../support/ranks.js';

test('creation', async () => {
  const results = await onRanks(3, async (world) => {
    const cyclic = await np.ones([4], { dist: ['cyclic'], dtype: 'int8' });
    const made = [
      np.arange(2, 4, 0.5),
      np.arange(3, { dtype: 'int32' }),
      np.linspace(0, 1, 3),
      np.linspace(0, 1, 2, { endpoint: false }),
      np.eye(2, 3, { k: 1 }),
      np.full([2], true),
      np.fullLike(cyclic, 3),
      np.array([[1n], [2n]]),
      np.meshgrid([
        [1, 2],
        [3, 4, 5],
      ])[1],
      np.fft.fftfreq(4, 0.5),
      np.unstack(
        [
          [1, 2],
          [3, 4],
        ],
        { axis: 1 },
      )[1],
      np.squeeze([[7]], 0),
      np.linalg.matrixPower(
        [
          [1, 1],
          [1, 0],
        ],
        6,
      ),
      np.argsort([1, 2, 1], { descending: true }),
    ];
    const lists = [];
    for (const x of made) lists.push(await x.toArray());
    const [drawn, filled] = [np.random.normal([5]), await world.array('float64', [5]).random({ seed: 3 })];
    const checks = [
      await np.all((await drawn).eq(drawn)),
      await np.any(drawn.eq(np.random.normal([5]))),
      await np.all(filled.eq(np.random.uniform([5], { seed: 3 }))),
    ];
    return [lists, checks, (await np.zerosLike(cyclic)).ownership === cyclic.ownership, cyclic.owner(3)];
  });
  const lists = [
    [2, 2.5, 3, 3.5],
    [0, 1, 2],
    [0, 0.5, 1],
    [0, 0.5],
    [
      [0, 1, 0],
      [0, 0, 1],
    ],
    [true, true],
    [3, 3, 3, 3],
    [[1n], [2n]],
    [
      [3, 3],
      [4, 4],
      [5, 5],
    ],
    [0, 0.5, -1, -0.5],
    [2, 4],
    [7],
    [
      [13, 8],
      [8, 5],
    ],
    [1n, 0n, 2n],
  ];
  expect(results).toEqual(each(3, [lists, [true, false, true], true, 0]));
});

test('shapes from data', () =>
  forAll(12, async (draw) => {
    const [ranks, shape] = [draw.integer(1, 4), [draw.integer(0, 5), draw.integer(1, 7)]];
    const values = range(shape[0] * shape[1]).map(() => draw.integer(0, 5));
    const [found] = await onRanks(
      ranks,
      async (world, layout, values) => {
        const a = arrayOf(world, 'int32', layout);
        await gmove(a, Int32Array.from(values));
        const flat = np.reshape(a, [values.length]);
        const arrays = [
          ...(await np.nonzero(a)),
          await np.extract(a.gt(2), a),
          ...Object.values(await np.uniqueAll(a)),
          await np.uniqueValues(a),
          await np.bincount(flat, { minlength: 6 }),
          await np.bincount(flat, { weights: flat.div(2), minlength: 6 }),
          await np.repeat(flat, flat),
        ];
        const lists = await Promise.all(arrays.map(async (array) => Array.from(await array.get(), Number)));
        await world.barrier();
        return lists;
      },
      draw.layout(ranks, shape),
      values,
    );
    const [places, unique] = [range(values.length).filter((i) => values[i]), [...new Set(values)].sort()];
    const count = (value) => values.filter((one) => one === value).length;
    expect(found).toEqual([
      places.map((i) => Math.floor(i / shape[1])),
      places.map((i) => i % shape[1]),
      values.filter((value) => value > 2),
      unique,
      unique.map((value) => values.indexOf(value)),
      values.map((value) => unique.indexOf(value)),
      unique.map(count),
      unique,
      range(6).map(count),
      range(6).map((value) => (count(value) * value) / 2),
      values.flatMap((value) => each(value, value)),
    ]);
  }));

test('products that are large enough for the kernel, transposed, deep and in stacks', () =>
  forAll(10, async (draw) => {
    const [ranks, m, n, k, batch] = [
      draw.integer(1, 4),
      draw.integer(8, 20),
      draw.integer(8, 20),
      draw.oneOf([70, 301]),
      draw.oneOf([[], [], [3]]),
    ];
    const isTransposed = draw.flag();
    const layouts = [
      [...batch, ...(isTransposed ? [k, m] : [m, k])],
      [...draw.oneOf([batch, []]), k, n],
    ].map((shape) => draw.layout(ranks, shape));
    const results = await onRanks(
      ranks,
      async (world, layouts, isTransposed) => {
        const [a, b] = layouts.map((layout) =>
          arrayOf(world, 'float64', layout).fill((...index) => index.reduce((hash, i) => (5 * hash + i * i) % 11, 1)),
        );
        const left = isTransposed ? np.matrixTranspose(a) : a;
        const exact = np.matmul(np.astype(left, 'int32'), np.astype(b, 'int32'));
        return [/matmul/.test(np.explain(np.matmul(left, b))), await np.all(np.matmul(left, b).eq(exact))];
      },
      layouts,
      isTransposed,
    );
    expect(results).toEqual(each(ranks, [true, true]));
  }));

test('long lines sort as typed arrays do, whatever their values crowd round', async () => {
  const results = await onRanks(3, async () => {
    const u = await np.random.uniform([30_011], { seed: 1 });
    const agree = [];
    for (const values of [
      u,
      np.exp(u.times(1400).minus(700)),
      np.floor(u.times(9)).minus(4),
      np.where(u.lt(0.1), NaN, np.log(np.floor(u.times(5000)))),
      np.astype(u.times(2 ** 62), 'int64'),
      np.astype(np.tan(u.times(3)), 'float32'),
    ]) {
      const [x, sorted, order] = await np.evaluate(values, np.sort(values), np.argsort(values));
      const [data, indices] = [await x.get(), await order.get()];
      const wanted = data.toSorted();
      const isStable = indices.every(
        (at, i) => Object.is(data[at], wanted[i]) && (!Object.is(wanted[i], wanted[i - 1]) || at > indices[i - 1]),
      );
      agree.push(isStable && (await sorted.get()).join() === wanted.join());
    }
    return agree;
  });
  expect(results).toEqual(each(3, each(6, true)));
});

test('every right side of an assignment sees the values from before', async () => {
  const results = await onRanks(3, async (world) => {
    const [u, v] = [await np.arange(5), await np.arange(5, { dist: ['cyclic'] }).times(10)];
    await np.assign([u, np.roll(v, 1)], [v, u.plus(np.sum(v))]);
    await np.assign([u.slice([0, 2]), u.slice([3, 5])], [u.slice([2, 5]), u.slice([0, 3])]);
    const lists = [await u.toArray(), await v.toArray()];
    await world.barrier();
    return lists;
  });
  expect(results).toEqual(
    each(3, [
      [20, 30, 40, 0, 10],
      [100, 101, 102, 103, 104],
    ]),
  );
});

test('calls that only read take expressions', async () => {
  const results = await onRanks(
    2,
    async (world, path) => {
      const [x, y] = [np.arange(4), world.array('float64', [4])];
      await saveNpy(path, x.times(2));
      await gmove(y, x.plus(1));
      const { total } = await forall('total += y * z', { y, z: y.minus(np.max(y)), total: 0 });
      const arrays = [await loadNpy(world, path), await solve(np.eye(4).times(2), y), await fft([1, 2, 3, 4])];
      const lists = await Promise.all(arrays.map(async (array) => Array.from(await array.get(), Number)));
      const waves = localWavenumbers(await np.abs(np.fft.rfft(np.ones([4], { dist: ['*'] }))), 0);
      await world.barrier();
      return [total, ...lists, [...waves]];
    },
    join(folder(), 'a.npy'),
  );
  expect(results).toEqual(each(2, [-10, [0, 2, 4, 6], [0.5, 1, 1.5, 2], [10, 0, -2, 2, -2, 0, -2, -2], [0, 1, 2]]));
});

test('values are shown as NumPy shows them', async () => {
  const [texts] = await onRanks(2, async () => [
    await np
      .array([
        [0.5, -10],
        [NaN, 2.125],
      ])
      .format(),
    await np.array([1e-7, 25]).format(),
    await np.complex([1, 2.5], [-1, 0]).format(),
    await np.reshape(np.arange(2000, { dtype: 'int32' }), [2, -1]).format(),
    await np.astype([0.1], 'float32').format(),
  ]);
  expect(texts).toEqual([
    '[[  0.5   -10.   ]\n [    nan   2.125]]',
    '[1.0e-07 2.5e+01]',
    '[1. -1.j 2.5+0.j]',
    '[[   0    1    2 ...  997  998  999]\n [1000 1001 1002 ... 1997 1998 1999]]',
    '[0.1]',
  ]);
});

test('questions about types', () => {
  expect([
    np.resultType('int8', 'uint8', 1),
    np.canCast('int64', 'float32'),
    np.iinfo('uint16').max,
    np.finfo('complex64').eps,
    np.isdtype('bool', ['numeric', 'integral']),
  ]).toEqual(['int16', false, 65535, 2 ** -23, false]);
});
