// Plans with a kind for each axis, padded plans and integer input, against the sums that define them.
import { gmove } from 'panarray';
import * as fft from 'panarray/fft';
import { expect, test } from 'vitest';
import { relativeError } from '../support/dft.js';
import { forAll } from '../support/draw.js';
import { range } from '../support/model.js';
import { np } from '../support/np.js';
import { onRanks } from '../support/ranks.js';
import { arrayOf } from '../support/runner.js';

const { cos, sin, PI } = Math;
const fourier = (j, k, n) => [cos((2 * PI * j * k) / n), -sin((2 * PI * j * k) / n)];
/** The weight of point j in bin k. */
const WEIGHTS = {
  c2c: fourier,
  r2c: fourier,
  dct1: (j, k, n) => [(j % (n - 1) ? 2 : 1) * cos((PI * j * k) / (n - 1)), 0],
  dct2: (j, k, n) => [2 * cos((PI * k * (j + 0.5)) / n), 0],
  dst2: (j, k, n) => [2 * sin((PI * (k + 1) * (j + 0.5)) / n), 0],
  dst4: (j, k, n) => [2 * sin((PI * (k + 0.5) * (j + 0.5)) / n), 0],
};

/** Of real values, as pairs. */
function transformed(values, shape, kinds) {
  let data = values.map((value) => [value, 0]);
  const extents = [...shape];
  for (const [axis, kind] of kinds.entries()) {
    const [n, inner, from] = [shape[axis], shape.slice(axis + 1).reduce((a, b) => a * b, 1), data];
    const bins = (extents[axis] = kind === 'r2c' ? (n >> 1) + 1 : n);
    data = range((from.length / n) * bins).map((at) => {
      const [outer, k] = [Math.floor(at / inner / bins), Math.floor(at / inner) % bins];
      return range(n).reduce(
        ([re, im], j) => {
          const [[a, b], [c, d]] = [from[(outer * n + j) * inner + (at % inner)], WEIGHTS[kind](j, k, n)];
          return [re + a * c - b * d, im + a * d + b * c];
        },
        [0, 0],
      );
    });
  }
  return data;
}

const noise = (shape) => range(shape.reduce((a, b) => a * b)).map((i) => ((i * i + 3 * i) % 23) - 11);

test('each axis has its own kind, with no more exchanges than a plain transform', () =>
  forAll(60, async (draw) => {
    const [ranks, shape] = [draw.integer(1, 4), range(draw.integer(1, 3)).map(() => draw.oneOf([2, 5, 8, 12, 17, 32]))];
    const kinds = shape.map(() => draw.oneOf(['c2c', 'dct1', 'dct2', 'dst2', 'dst4']));
    if (draw.flag()) kinds[draw.integer(0, shape.length - 1)] = 'r2c';
    const isComplex = kinds.some((kind) => kind.endsWith('2c'));
    const dtype = draw.oneOf(['float64', 'int32']);
    const [values, tuning] = [noise(shape), { packing: draw.oneOf(['auto', 'fused', 'separate']) }];
    const [found] = await onRanks(
      ranks,
      async (world, layout, dtype, kinds, values, tuning) => {
        const [x, back] = [arrayOf(world, dtype, layout), arrayOf(world, 'float64', layout)];
        await gmove(x, (dtype === 'int32' ? Int32Array : Float64Array).from(values));
        const real = kinds.indexOf('r2c');
        const axes = [...kinds.keys()].sort((a, b) => Number(a === real) - Number(b === real));
        const [plan, plain] = [
          await fft.planFft(x, { kinds, tuning }),
          await fft.planFft(x, { axes, tuning, kind: real < 0 ? 'c2c' : 'r2c' }),
        ];
        const [y, exchanges] = [plan.allocateOutput(), []];
        for (const [one, output] of [
          [plan, y],
          [plain, plain.allocateOutput()],
        ]) {
          const before = world.stats().exchanges;
          await one.forward(output, x);
          exchanges.push(world.stats().exchanges - before);
        }
        await plan.inverse(back, y);
        const result = { y: await y.get(), back: await back.get(), exchanges };
        await world.barrier();
        return result;
      },
      draw.layout(ranks, shape),
      dtype,
      kinds,
      values,
      tuning,
    );
    const expected = transformed(values, shape, kinds).flatMap((pair) => (isComplex ? pair : pair[0]));
    expect(relativeError(found.y, expected)).toBeLessThan(1e-13);
    expect(relativeError(found.back, values)).toBeLessThan(1e-14);
    if (shape.length > 1) expect(found.exchanges[0]).toBeLessThanOrEqual(found.exchanges[1]);
  }));

test.each([
  [1, [9]],
  [1, [6, 5, 8]],
  [1, [13, 13, 12, 12, 11]],
  [2, [5, 1, 401]],
  [3, [2, 12]],
  [4, [7, 6, 10]],
])('a padded real transform in place, on %i ranks, of %j', async (ranks, shape) => {
  const values = noise(shape);
  const [found] = await onRanks(
    ranks,
    async (world, shape, values) => {
      const n = shape.at(-1);
      const dist = shape.map((_, axis) => (axis === 0 && shape.length > 1 ? 'block' : '*'));
      const x = world
        .template(shape.with(-1, 2 * ((n >> 1) + 1)), dist)
        .array('float64')
        .fill(NaN);
      const signal = x.slice(...shape.map((extent) => [0, extent]));
      await gmove(signal, Float64Array.from(values));
      const plan = await fft.planFft(x, { padded: n });
      const y = plan.spectrumIn(x);
      await plan.forward(y, x);
      const [spectrum, mean] = [await x.get(), await y.slice(...shape.map(() => [0, 1])).sum()];
      await world.barrier();
      await plan.inverse(x, y);
      const back = await signal.get();
      await world.barrier();
      return { spectrum, mean, back };
    },
    shape,
    values,
  );
  const expected = transformed(
    values,
    shape,
    shape.map((_, axis) => (axis < shape.length - 1 ? 'c2c' : 'r2c')),
  ).flat();
  expect(relativeError(found.spectrum, expected)).toBeLessThan(1e-12);
  expect(found.mean[0]).toBeCloseTo(expected[0], 8);
  expect(relativeError(found.back, values)).toBeLessThan(1e-14);
});

test.each([1, 3])('calls on a padded array and on its spectrum keep one order, on %i ranks', async (ranks) => {
  const found = await onRanks(ranks, async (world) => {
    const x = world.template([300, 66], ['block', '*']).array('float64');
    const y = (await fft.planFft(x, { padded: 64 })).spectrumIn(x);
    const [, total, , [re]] = await Promise.all([y.assign(np.complex(1, 2)), x.sum(), x.assign(5), y.sum()]);
    const [, last] = await Promise.all([y.assign(np.complex(3, 4)), x.slice(299, [64, 66]).get()]);
    await world.barrier();
    return [total, re, ...last];
  });
  expect(found).toEqual(Array(ranks).fill([3 * 300 * 33, 5 * 300 * 33, 3, 4]));
});

test('convolve takes integers', async () => {
  const [found] = await onRanks(3, async (world) => {
    const [counts, ones, halves] = [
      world.array('uint8', [5]).fill((i) => 60 * i),
      world.array('int32', [2]).fill(1),
      world.array('float32', [2]).fill(0.5),
    ];
    const results = [];
    for (const c of [await fft.convolve(counts, ones), await fft.convolve(counts, halves)])
      results.push([c.dtype, ...(await c.get()).map(Math.round)]);
    await world.barrier();
    return results;
  });
  expect(found).toEqual([
    ['float64', 240, 60, 180, 300, 420],
    ['float32', 120, 30, 90, 150, 210],
  ]);
});
