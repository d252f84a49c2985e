import { gmove } from 'panarray';
import * as fft from 'panarray/fft';
import { describe, expect, test } from 'vitest';
import { binsOfNoise, noise, plainDft, plainTransform, relativeError, sampledError } from '../support/dft.js';
import { expectLongLine } from '../support/long-line.js';
import { sizeOf } from '../support/model.js';
import { BACKENDS, each, onRanks } from '../support/ranks.js';

describe.each(BACKENDS)('%s', (backend) => {
  test.each([1_000_003, 2 ** 24])('%d points, in place too', (n) => expectLongLine({ ranks: 1, backend }, n));
});

// Its slabs stay in a buffer until their last axis. The spectrum of an outer product is the outer product of the spectra.
test.each(BACKENDS.flatMap((backend) => [1, 2].map((threads) => [backend, threads])))(
  'a large block out of place, on %s with %d threads',
  async (backend, threads) => {
    const factors = [45, 100, 128].map((n) => noise(2 * n, n));
    const [error] = await onRanks(
      { ranks: 1, backend, threads },
      async (world, factors, spectra) => {
        const times = ([a, b], [c, d]) => [a * c - b * d, a * d + b * c];
        const outer = (lines) =>
          world
            .array(
              'complex128',
              lines.map(({ length }) => length / 2),
            )
            .fill((...index) =>
              lines.map((line, axis) => [line[2 * index[axis]], line[2 * index[axis] + 1]]).reduce(times),
            );
        const [x, spectrum] = [outer(factors), outer(spectra)];
        const plan = await fft.planFft(x);
        const [y, back] = [plan.allocateOutput(), world.array('complex128', x.shape)];
        await plan.forward(y, x);
        await plan.inverse(back, spectrum);
        return Math.max(relativeError(y.local.data, spectrum.local.data), relativeError(back.local.data, x.local.data));
      },
      factors,
      factors.map((factor) => plainDft(factor)),
    );
    expect(error).toBeLessThanOrEqual(1e-15);
  },
);

// A part of over 16 MiB goes through its work array in several pieces.
test.each([2, 3])('a matrix is transformed in place in several pieces, on %d ranks', async (ranks) => {
  const factors = [noise(2 * 2016, 1), noise(2 * 1625, 2)];
  const results = await onRanks(
    ranks,
    async (world, factors, spectra) => {
      // The spectrum of an outer product is the outer product of the spectra.
      const outer = ([a, b]) =>
        world
          .array('complex128', [a.length / 2, b.length / 2])
          .fill((i, j) => [
            a[2 * i] * b[2 * j] - a[2 * i + 1] * b[2 * j + 1],
            a[2 * i] * b[2 * j + 1] + a[2 * i + 1] * b[2 * j],
          ]);
      const x = outer(factors);
      const plan = await fft.planFft(x);
      const before = world.stats().exchanges;
      await plan.forward(x, x);
      const exchanges = world.stats().exchanges - before;
      const forward = relativeError(x.local.data, outer(spectra).local.data);
      await plan.inverse(x, x);
      return {
        exchanges,
        error: Math.max(forward, relativeError(x.local.data, outer(factors).local.data) / Math.SQRT2),
      };
    },
    factors,
    factors.map((factor) => plainDft(factor)),
  );
  for (const { exchanges, error } of results) {
    expect(exchanges).toBeGreaterThanOrEqual(4);
    expect(error).toBeLessThanOrEqual(1e-15);
  }
});

test.each([2, 3])('a vector is transformed in place in several pieces, on %d ranks', async (ranks) => {
  const n = 9 * 2 ** 19;
  const [{ exchanges, error }] = await onRanks(
    ranks,
    async (world, n, sample) => {
      const values = noise(2 * n);
      const x = world.array('complex128', [n]).fill((i) => [values[2 * i], values[2 * i + 1]]);
      const plan = await fft.planFft(x);
      const before = world.stats().exchanges;
      await plan.forward(x, x);
      const exchanges = world.stats().exchanges - before;
      const forward = world.rank ? 0 : sampledError(await x.get(), sample);
      await plan.inverse(x, x);
      const back = world.rank ? 0 : relativeError(await x.get(), values) / Math.SQRT2;
      await world.barrier();
      return { exchanges, error: Math.max(forward, back) };
    },
    n,
    binsOfNoise(n, 8),
  );
  expect(exchanges).toBeGreaterThan(4);
  expect(error).toBeLessThanOrEqual(1e-15);
});

test.each([
  ['c2c', [75, 70, 66], ['block', '*', '*'], 3],
  ['r2c', [75, 70, 125], ['block', 'block', '*'], 4],
  ['c2c', [625, 343], ['block', '*'], 3],
])('%s of %j in %j reaches into uneven parts of %d ranks, on two threads', async (kind, shape, dist, ranks) => {
  const options = { kind, axes: [...shape.keys()], decomposition: ranks === 4 ? 'pencil' : 'slab' };
  const values = noise(sizeOf(shape) * (kind === 'c2c' ? 2 : 1));
  const results = await onRanks(
    { ranks, threads: 2 },
    async (world, shape, dist, options, values, expected) => {
      const x = world.template(shape, dist).array(options.kind === 'c2c' ? 'complex128' : 'float64');
      await gmove(x, values);
      const plan = await fft.planFft(x, options);
      const y = plan.allocateOutput();
      await plan.forward(y, x);
      await plan.inverse(x.fill(0), y);
      const errors = [relativeError(await y.get(), expected), relativeError(await x.get(), values)];
      return [plan.describe().includes('gathered from'), Math.max(...errors) < 2e-15];
    },
    shape,
    dist,
    options,
    values,
    plainTransform(values, shape, options).data,
  );
  expect(results).toEqual(each(ranks, [true, true]));
});
