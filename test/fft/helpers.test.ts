import { gmove, loadNpy } from 'panarray';
import * as fft from 'panarray/fft';
import { expect, test } from 'vitest';
import { noise, relativeError, widened } from '../support/dft.js';
import { forAll } from '../support/draw.js';
import { arrayOf, flatIndex, indicesOf, sizeOf } from '../support/model.js';
import { describeWith, folder, NUMPY, python } from '../support/processes.js';
import { each, onRanks } from '../support/ranks.js';

test('convolution equals the sum that defines it', () =>
  forAll(60, async (draw) => {
    const [ranks, shape] = [draw.integer(1, 4), draw.shape(3, 150)];
    const axes = draw.permutation(shape.length).slice(0, draw.integer(1, shape.length));
    const [error] = await onRanks(
      ranks,
      async (world, layouts, complex, options) => {
        const { shape } = layouts[0];
        const values = [1, 2].map((seed) => noise(sizeOf(shape) * (complex ? 2 : 1), seed));
        const arrays = layouts.map((layout) => arrayOf(world, complex ? 'complex128' : 'float64', layout));
        for (const i of [0, 1]) await gmove(arrays[i], values[i]);
        const [a, b, c] = [...values, await (await fft.convolve(...arrays, options)).get()].map((x) =>
          complex ? x : widened(x),
        );
        const expected = new Float64Array(a.length);
        for (const j of indicesOf(shape)) {
          for (const k of indicesOf(shape)) {
            const at = j.map((i, axis) => (options.axes.includes(axis) ? i + k[axis] : i === k[axis] ? i : NaN));
            if (at.some((i, axis) => !(i < (options.dealias ? shape[axis] : Infinity)))) continue;
            const [p, q, r] = [j, k, at.map((i, axis) => i % shape[axis])].map((index) => 2 * flatIndex(index, shape));
            expected[r] += a[p] * b[q] - a[p + 1] * b[q + 1];
            expected[r + 1] += a[p] * b[q + 1] + a[p + 1] * b[q];
          }
        }
        return relativeError(c, expected);
      },
      [draw.layout(ranks, shape), draw.layout(ranks, shape)],
      draw.flag(),
      { axes, dealias: draw.flag() },
    );
    expect(error).toBeLessThan(3e-15);
  }));

test('convolution skips the ordering exchanges, and sends no rows of padding', async () => {
  const [[vector, plain, dealiased]] = await onRanks(2, async (world) => {
    const costs = [];
    for (const [shape, dealias] of [
      [[4096], false],
      [[64, 64], false],
      [[64, 64], true],
    ]) {
      const [a, before] = [world.array('complex128', shape), world.stats()];
      await fft.convolve(a, a, { dealias });
      costs.push({
        exchanges: world.stats().exchanges - before.exchanges,
        bytes: world.stats().bytesSent - before.bytesSent,
      });
    }
    return costs;
  });
  expect([vector.exchanges, plain.exchanges]).toEqual([6, 3]);
  // Padding both axes before the exchange would give 4.
  expect(dealiased.bytes / plain.bytes).toBeCloseTo(2, 1);
});

test('frequencies and the wavenumbers of a part', async () => {
  expect([...fft.fftfreq(5, 0.1)]).toEqual([0, 2, 4, -4, -2]);
  expect([...fft.fftfreq(4)]).toEqual([0, 0.25, -0.5, -0.25]);
  expect([...fft.rfftfreq(4, 0.5)]).toEqual([0, 0.5, 1]);
  const parts = await onRanks(2, (world) => {
    const y = world.template([6, 3], ['cyclic', '*']).array('complex128');
    return [[...fft.localWavenumbers(y, 0)], [...fft.localWavenumbers(y, 1, { half: true, period: Math.PI })]];
  });
  expect(parts).toEqual([
    [
      [0, 2, -2],
      [0, 2, 4],
    ],
    [
      [1, -3, -1],
      [0, 2, 4],
    ],
  ]);
});

describeWith(NUMPY, 'beside numpy.fft', () => {
  test.each([
    ['fft', 'z', { n: 12, axis: 0 }],
    ['fft', 'x', {}],
    ['ifft', 'z', { n: 4, axis: 1, norm: 'ortho' }],
    ['rfft', 'x', { n: 9, axis: 0 }],
    ['irfft', 'z', {}],
    ['irfft', 'z', { n: 9, axis: 0, norm: 'forward' }],
    ['hfft', 'z', { axis: 0 }],
    ['ihfft', 'x', { axis: 0, norm: 'forward' }],
    ['fft2', 'z', {}],
    ['ifft2', 'z', { axes: [1, 0], shape: [3, 10] }],
    ['rfft2', 'x', { axes: [2, 0] }],
    ['irfft2', 'z', { axes: [0, 1], shape: [7, 11] }],
    ['fftn', 'z', { shape: [8, 4] }],
    ['rfftn', 'x', { shape: [4, 9, 6] }],
    ['irfftn', 'z', {}],
    ['fftshift', 'z', {}],
    ['ifftshift', 'x', { axes: [0, 2] }],
    ['fft', 'v', { n: 50 }],
    ['irfft', 'v', { n: 31 }],
    ['irfft', 'v', {}],
    ['hfft', 'v', { n: 100 }],
  ])('%s(%s, %j)', async (name, input, options) => {
    const where = folder();
    await python(
      `r = np.random.default_rng(1); x = r.random((7, 6, 5)); z = x + 1j * r.random(x.shape); v = z.ravel()[:37]
np.save('in.npy', ${input}); np.save('out.npy', np.fft.${name}(${input}, **${JSON.stringify(options).replace('shape', 's')}))`,
      where,
    );
    const results = await onRanks(
      3,
      async (world, where, name, options) => {
        const [x, expected] = [await loadNpy(world, `${where}/in.npy`), await loadNpy(world, `${where}/out.npy`)];
        const y = await fft[name](x, options);
        const same = y.dtype === expected.dtype && String(y.shape) === String(expected.shape);
        return same && relativeError(await y.get(), await expected.get()) < 2e-15;
      },
      where,
      name,
      options,
    );
    expect(results).toEqual(each(3, true));
  });
});
