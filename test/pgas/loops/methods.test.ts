// The array methods that are built on loops, against a serial model.
import { gmove } from 'panarray';
import { convolve, fftn, fftshift, ifftshift, planFft } from 'panarray/fft';
import { expect, test } from 'vitest';
import { manyKernelsTest, processorTest } from '../../support/devices.js';
import { threefry } from '../../../pgas/loops/threefry.js';
import { DTYPES, forAll } from '../../support/draw.js';
import { arrayOf, failure, flatIndex, indicesOf, packed, range, sizeOf, unpacked } from '../../support/model.js';
import { each, onRanks } from '../../support/ranks.js';

/** Calls a method of a section that holds these values, and returns the result's type, shape and elements. */
async function callOn(world, { dtype, layout, entries }, values, method, argument) {
  const array = arrayOf(world, dtype, layout);
  const a = entries ? array.slice(...entries) : array;
  await gmove(a, packed(dtype, values));
  const result = await a[method](argument);
  if (!result.shape) return result;
  await world.barrier();
  return [result.dtype, [...result.shape], unpacked(result.dtype, await result.get()).map((value) => value + 0)];
}

function drawSection(draw, shape, dtypes: readonly string[] = DTYPES) {
  const ranks = draw.integer(1, 4);
  const { shape: whole, entries } = draw.flag() ? { shape, entries: undefined } : draw.around(shape);
  return { ranks, dtype: draw.oneOf(dtypes), entries, layout: draw.layout(ranks, whole) };
}

const REAL = DTYPES.filter((dtype) => !dtype.startsWith('complex'));
const someValues = (count) => range(count).map((i) => ((i * i) % 11) - 4);

test('sums, means and extremes along axes', () =>
  forAll(40, async (draw) => {
    const [shape, method] = [draw.shape(3, 60), draw.oneOf(['sum', 'mean', 'min', 'max'])];
    const section = drawSection(draw, shape, method === 'sum' ? DTYPES : ['float64', 'int32', 'int64']);
    const axes = draw.permutation(shape.length).slice(0, draw.integer(1, shape.length));
    const without = (list) => list.filter((_, axis) => !axes.includes(axis));
    const [values, lines] = [someValues(sizeOf(shape)), range(sizeOf(without(shape))).map(() => [])];
    indicesOf(shape).forEach((index, i) => lines[flatIndex(without(index), without(shape))].push(values[i]));
    const sum = (line) => line.reduce((a, b) => a + b);
    const fold = {
      sum,
      mean: (line) => sum(line) / line.length,
      min: (line) => Math.min(...line),
      max: (line) => Math.max(...line),
    }[method];
    const dtype = (section.dtype.startsWith('int') && { sum: 'int64', mean: 'float64' }[method]) || section.dtype;
    const results = await onRanks(section.ranks, callOn, section, values, method, { axes });
    expect(results).toEqual(each(section.ranks, [dtype, without(shape), lines.map(fold)]));
  }));

test('cumulative sums', () =>
  forAll(20, async (draw) => {
    const shape = draw.shape(3, 60, 0);
    const [section, axis, values] = [
      drawSection(draw, shape),
      draw.integer(0, shape.length - 1),
      someValues(sizeOf(shape)),
    ];
    const expected = indicesOf(shape).map((index) =>
      range(index[axis] + 1).reduce((sum, i) => sum + values[flatIndex(index.with(axis, i), shape)], 0),
    );
    const results = await onRanks(section.ranks, callOn, section, values, 'cumsum', { axis: axis - shape.length });
    expect(results).toEqual(each(section.ranks, [section.dtype.replace('int32', 'int64'), shape, expected]));
  }));

test('sorting is stable, with NaN last', () =>
  forAll(16, async (draw) => {
    const count = draw.oneOf([0, 1, 3, 50, 3000]);
    const section = drawSection(draw, [count], REAL);
    const pool = section.dtype.startsWith('int')
      ? [0, -1, 5, -(2 ** 31)]
      : [NaN, 0, -0, Infinity, -Infinity, 1 + 2 ** -20, -(2 ** -140)];
    const fine = section.dtype === 'float64' ? 2 ** -45 : 1;
    const values = range(count).map((i) => (i % 3 ? 1 + (((i * i) % 1009) - 500) * fine : pool[(i * 5) % pool.length]));
    const order = range(count).sort(
      (a, b) => +Number.isNaN(values[a]) - +Number.isNaN(values[b]) || values[a] - values[b] || a - b,
    );
    expect((await onRanks(section.ranks, callOn, section, values, 'argsort', undefined))[0]).toEqual([
      'int64',
      [count],
      order,
    ]);
    expect((await onRanks(section.ranks, callOn, section, values, 'sort', undefined))[0][2]).toEqual(
      order.map((i) => values[i] + 0),
    );
  }));

test('a section converts, and reduces to a number', () =>
  forAll(8, async (draw) => {
    const [section, values] = [
      drawSection(draw, [3, 4], ['float64', 'float32']),
      someValues(12).map((value) => value / 2),
    ];
    const call = async (method, argument?) =>
      (await onRanks(section.ranks, callOn, section, values, method, argument))[0];
    expect(await call('astype', 'int32')).toEqual(['int32', [3, 4], [...Int32Array.from(values)]]);
    expect([await call('sum'), await call('mean'), await call('max')]).toEqual([-2, -2 / 12, 2.5]);
    expect(await call('minLocation')).toEqual({ value: -2, index: [0, 0] });
  }));

test("histograms have NumPy's bins", async () => {
  const results = await onRanks(3, async (world) => {
    const a = world.array('float64', [11]).fill((i) => i / 10);
    const weights = world
      .template([11], ['cyclic'])
      .array('int32')
      .fill((i) => i);
    const all = [{}, { bins: 2, range: [0.2, 0.6], weights }, { bins: [0, 0.25, 0.3, 1] }].map((options) =>
      a.histogram(options),
    );
    const lone = await a.slice([3, 4]).histogram({ bins: 1 });
    return [
      ...(await Promise.all(all)).map(({ counts }) => [...counts]),
      [...lone.edges],
      await failure(() => a.fill(NaN).histogram()),
    ];
  });
  // The edges 3 × 0.1, 6 × 0.1 and 7 × 0.1 lie just above 0.3, 0.6 and 0.7.
  const expected = [
    [1, 1, 2, 0, 1, 2, 1, 0, 1, 2],
    [5, 15],
    [3, 0, 8],
    [0.3 - 0.5, 0.8],
    expect.stringMatching(/the range is \[ NaN, NaN \]/),
  ];
  expect(results).toEqual(each(3, expected));
});

test("the generator gives Threefry's published answers", () => {
  const words = new Int32Array(2);
  threefry(0x13198a2e, 0x03707344, 0x243f6a88, 0x85a308d3, words);
  expect([...new Uint32Array(words.buffer)]).toEqual([0xc4923a9c, 0x483df7a0]);
});

test('random values depend on the seed alone, and have the right moments', async () => {
  const draws = (ranks, dist) =>
    onRanks(
      ranks,
      async (world, dist) => {
        const a = world.template([200, 100], dist).array('float64');
        await a.slice([0, 100]).random({ seed: 5 });
        await a.slice([100, null]).random({ seed: 6, distribution: 'normal' });
        const whole = await world.template([100, 100], dist).array('float64').random({ seed: 5 });
        await world.barrier();
        return [await a.get(), await whole.get()];
      },
      dist,
    );
  const [[values, whole]] = await draws(1, ['block', '*']);
  expect((await draws(4, ['cyclic', { kind: 'cyclic', width: 3 }]))[0]).toEqual([values, whole]);
  expect(values.subarray(0, 1e4)).toEqual(whole);
  const moment = (list, power) => list.reduce((sum, value) => sum + value ** power, 0) / list.length;
  const moments = [
    moment(whole, 1),
    moment(whole, 2),
    moment(values.subarray(1e4), 1),
    moment(values.subarray(1e4), 2),
  ];
  expect(moments).toEqual([0.5, 1 / 3, 0, 1].map((value) => expect.closeTo(value, 1)));
});

processorTest.each([1, 3, 5])('a scan combines the lower of %i ranks in order', async (ranks) => {
  const results = await onRanks(ranks, async (world) => [
    await world.scan(world.rank + 1, 'sum'),
    await world.scan([world.rank + 1], 'product', { exclusive: true }),
    await world.scan(`${world.rank}`, (a, b) => a + b, { exclusive: true }),
    await failure(() => world.scan(world.rank, (a, b) => (b === 2 ? JSON.parse('') : a))),
  ]);
  const error = expect.stringMatching(ranks > 2 ? /JSON/ : /no error/);
  expect(results).toEqual(
    range(ranks).map((r) => [((r + 1) * (r + 2)) / 2, [[1, 1, 2, 6, 24][r]], range(r).join('') || undefined, error]),
  );
});

test('slices count from the end, and may be open', async () => {
  const entries = [-1, [-3, -1], [2, null], [null, -3], [null, null, -2], [-2, 0, -1], [2, -1, -1]];
  const [picked] = await onRanks(
    2,
    async (world, entries) => {
      const a = world.array('int32', [5]).fill((i) => i);
      await world.barrier();
      return Promise.all(entries.map(async (entry) => [...(await a.slice(entry).get())]));
    },
    entries,
  );
  expect(picked).toEqual([[4], [2, 3], [2, 3, 4], [0, 1], [4, 2, 0], [3, 2, 1], [2, 1, 0]]);
});

test('fill and map of a large part call back with every index, and refuse what a small one does', async () => {
  const results = await onRanks(2, async (world) => {
    const z = world.template([90, 101], ['*', { kind: 'cyclic', width: 4 }]).array('complex128');
    z.fill((i, j) => (j % 2 ? [i, j] : i)).map(([re, im], i, j) => [re - i + 1, im - (j % 2) * j]);
    return [await z.sum(), await failure(() => z.fill(() => 'a' as never))];
  });
  expect(results).toEqual(each(2, [[90 * 101, 0], expect.stringMatching(/^DtypeError: fill/)]));
});

manyKernelsTest('transforms take sections, convolve a small kernel, and fftshift a typed array', async () => {
  const [results] = await onRanks(3, async (world) => {
    const a = world.array('float64', [3, 8]).fill((i, j) => (i === 1 && j === 2 ? 1 : 0));
    const [row, kernel] = [a.slice(1, [null, null, 2]), world.array('float64', [3]).fill((i) => i + 1)];
    const plan = await planFft(row);
    const half = plan.allocateOutput();
    await plan.forward(half, row);
    const all = [
      await fftn(row),
      half,
      await convolve(row, kernel),
      await convolve(row, kernel, { centered: true }),
      await fftshift(row),
    ];
    await world.barrier();
    return Promise.all(
      all.map(async (one) => [...(await one.get())].map((value) => Math.round(1e12 * value) / 1e12 + 0)),
    );
  });
  expect(results).toEqual([
    [1, 0, 0, -1, -1, 0, 0, 1],
    [1, 0, 0, -1, -1, 0],
    [0, 1, 2, 3],
    [1, 2, 3, 0],
    [0, 0, 0, 1],
  ]);
  expect([fftshift(Int32Array.of(0, 1, 2, -2, -1)), ifftshift(Float32Array.of(-1, 0, 1))]).toEqual([
    Int32Array.of(-2, -1, 0, 1, 2),
    Float32Array.of(0, 1, -1),
  ]);
});

test('sums of single precision are as good as those of the same numbers in double', async () => {
  const [results] = await onRanks(2, async (world) => {
    const x = world.array('float32', [300_001]).fill(273.15);
    const z = world.array('complex64', [100_003]).fill([0.1, 3e38]);
    return [await x.mean(), (await x.dot(x)) / x.size, ...(await z.mean()), (await z.dot(z))[0] / z.size];
  });
  const [x, re, im] = [273.15, 0.1, 3e38].map(Math.fround);
  expect([x, x * x, re, im, im * im].map((value, i) => results[i] / value)).toEqual(each(5, expect.closeTo(1, 12)));
});

test("a histogram's edges have the precision of its data, and its range holds the extremes", async () => {
  const [[singles, longs]] = await onRanks(2, async (world) => [
    await world
      .array('float32', [11])
      .fill((i) => i / 100)
      .histogram({ bins: 10, range: [0, 0.1] }),
    await world
      .array('int64', [2])
      .fill((i) => (i ? 2n ** 60n + 1n : -(2n ** 60n) - 1n))
      .histogram({ bins: 2 }),
  ]);
  expect([[...singles.counts], singles.edges[10], [...longs.counts]]).toEqual([
    [...each(9, 1), 2],
    Math.fround(0.1),
    [1, 1],
  ]);
});
