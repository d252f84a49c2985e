// What could go wrong where shared memory and sockets meet. Each test holds on any transport.
import { gmove } from 'panarray';
import { planFft } from 'panarray/fft';
import { expect, test } from 'vitest';
import { noise, plainDft, relativeError } from '../../support/dft.js';
import { range } from '../../support/model.js';
import { each, onRanks } from '../../support/ranks.js';

test('the world names its transport', async () => {
  const { TEST_HOSTS, PANARRAY_SHARED_MEMORY } = process.env;
  const expected = TEST_HOSTS
    ? 'shared memory and WebSockets'
    : PANARRAY_SHARED_MEMORY
      ? 'WebSockets'
      : 'shared memory';
  expect(await onRanks(4, (world) => world.transport)).toEqual(each(4, expected));
  expect(await onRanks(1, (world) => world.transport)).toEqual(['none']);
});

test('messages keep their order, whether they fit a ring or not', async () => {
  const [, numbers] = await onRanks(4, async (world) => {
    const sizes = range(600).map((i) => (i % 50 === 7 ? 100_000 : 900));
    if (world.rank === 0) await Promise.all(sizes.map((size, i) => world.send([i, new Uint8Array(size)], 1)));
    if (world.rank === 1) return Promise.all(sizes.map(async () => (await world.recv(0))[0]));
  });
  expect(numbers).toEqual(range(600));
});

test.each(['float32', 'float64', 'int32', 'int64', 'complex64', 'complex128'])(
  'no update of %s is lost, whichever way it comes',
  async (dtype) => {
    const totals = await onRanks(
      4,
      async (world, dtype) => {
        const a = world.template([2], ['block']).array(dtype);
        const ones = world.array(dtype, [4 * 500]).fill(1).local.data;
        for (let round = 0; round < 40; round++) await a.scatter(new Int32Array(500), ones, 'sum');
        return Number([await a.sum()].flat()[0]);
      },
      dtype,
    );
    expect(totals).toEqual(each(4, 4 * 40 * 500));
  },
);

test('a move and a transform reach memory that is private on one rank', async () => {
  const n = 360;
  const errors = await onRanks(
    4,
    async (world, n, expected) => {
      const [shared, spare] = [0, 1].map(() => world.array('complex128', [n]));
      const own = new Uint8Array(new SharedArrayBuffer(16 * n));
      const x = world.array('complex128', [n], { memory: world.rank === 1 ? own : spare.memory });
      const values = noise(2 * n);
      await gmove(shared.flip(0), values);
      await gmove(x, shared.flip(0));
      await (await planFft(x)).forward(shared, x);
      await gmove(values, shared);
      return relativeError(values, expected);
    },
    n,
    plainDft(noise(2 * n)),
  );
  expect(Math.max(...errors)).toBeLessThan(1e-15);
});
