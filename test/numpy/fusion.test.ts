import { np } from '../support/np.js';
import { expect, test } from 'vitest';
import { each, onRanks } from '../support/ranks.js';

test('a chain of elementwise work and views, with its reduction, is one loop, and only edges travel', async () => {
  const [text] = await onRanks(2, (world) => {
    const u = world.array('float64', [100, 100]);
    return np.explain(np.sum(np.exp(np.roll(u, 1, { axis: 0 }).minus(u).slice(null, [1, null]).pow(2))));
  });
  expect(text).toMatch(
    /^1\. one loop over 100×99, for sum\n +99 elements of other ranks, read in place\nAt its peak a rank holds 0 B of temp/,
  );
});

test('a step with a new number plans nothing, and shared work is done once', async () => {
  const results = await onRanks(3, async (world) => {
    const u = await np.ones([9, 8]);
    const step = (dt: number) => u.assign(np.fft.irfftn(np.fft.rfftn(u).times(dt)).plus(np.mean(u)));
    await step(0.5);
    const before = world.stats().plansBuilt;
    await step(0.25);
    const planned = world.stats().plansBuilt - before;
    const passes = np.explain(np.fft.fft(u).plus(1), np.fft.fft(u).minus(1)).match(/^\d+\. fft/gm);
    return [planned, passes?.length, await np.max(np.abs(u.minus(1.875)).lt(1e-14))];
  });
  expect(results).toEqual(each(3, [0, 1, true]));
});

test.each([{ ranks: 1, threads: 2 }, { ranks: 2 }])(
  'loops beside a large transform run on its bands, with the same result: %j',
  async (job) => {
    const results = await onRanks(job, async (world) => {
      const rows = 521 * world.size;
      const a = await np.random.uniform([rows, 1024], { seed: 1, dtype: 'complex128' });
      const cube = await np.reshape(np.real(a), [rows, 32, 32]);

      const outcomes = [];
      for (const build of [
        (step) => step(np.roll(a, 1, { axis: 0 }).times(2), (x) => step(np.fft.fft(x), np.abs)),
        (step) => step(np.fft.fft(a.permute()), (x) => x.times(np.arange(rows))),
        (step) => step(cube.plus(np.complex(1, 2)), (x) => np.fft.fftn(x)),
      ]) {
        const fused = build((x, next) => next(x));
        const apart = await build(async (x, next) => next(await x));
        outcomes.push([
          np.explain(fused).match(/on each band/g)?.length,
          await np.max(np.abs((await fused).minus(apart))).lt(1e-9),
        ]);
      }
      return outcomes;
    });
    expect(results).toEqual(
      each(job.ranks, [
        [2, true],
        [1, true],
        [1, true],
      ]),
    );
  },
);
