import { expect, test } from 'vitest';
import { processorTest } from '../support/devices.js';
import { noise } from '../support/dft.js';
import { DTYPES, forAll } from '../support/draw.js';
import { arrayOf, failure, flatIndex, indicesOf, range, sizeOf } from '../support/model.js';
import { BACKENDS, each, onRanks } from '../support/ranks.js';

// The model is complex. Its numbers are small integers, which every type holds exactly.
const plus = ([a, b], [c, d]) => [a + c, b + d];
const times = ([a, b], [c, d]) => [a * c - b * d, a * d + b * c];
const conjugate = ([a, b]) => [a, -b];
const STATEMENTS = {
  copy: (_, b) => b,
  scale: (a, _, s) => times(s, a),
  add: plus,
  multiply: times,
  axpy: (a, b, s) => plus(a, times(s, b)),
  conjugate,
};
const plain = (values) => Array.from(values, (value) => Number(value) + 0);

test.each(BACKENDS)('statements and reductions equal the serial model, on %s', (backend) =>
  forAll(100, async (draw) => {
    const [ranks, dtype, shape] = [draw.integer(1, 4), draw.oneOf(DTYPES), draw.shape(3, 1000)];
    const [name, parts] = [draw.oneOf(Object.keys(STATEMENTS)), dtype[0] === 'c' ? 2 : 1];
    const pair = (re, im) => [re, parts === 2 ? im : 0];
    const [a, b] = [7, 11].map((m) => range(sizeOf(shape)).map((i) => pair(((i * i + 3) % m) - 4, (i % m) - 2)));
    const s = pair(3, draw.integer(-1, 1));
    const layout = { ...draw.layout(ranks, shape, ['block', 'wide', 'gblock']), shadow: draw.oneOf([0, 0, 1]) };
    const results = await onRanks(
      { ranks, backend },
      async (world, dtype, layouts, values, name, s) => {
        const of = (pair) => (dtype[0] === 'c' ? pair : pair[0]);
        const [a, b] = layouts.map((layout, i) =>
          arrayOf(world, dtype, layout).fill((...index) => of(values[i][flatIndex(index, layout.shape)])),
        );
        const ordered = dtype[0] === 'c' ? [] : [await a.minLocation(), await a.maxLocation()];
        const [sum, dot, norm] = [await a.sum(), await a.dot(b), await a.norm()];
        await a[name](...({ scale: [of(s)], axpy: [of(s), b], conjugate: [] }[name] ?? [b]));
        await world.barrier();
        return { sum, dot, norm, ordered, after: await a.get() };
      },
      dtype,
      [layout, draw.flag() ? { ...layout, shadow: 0 } : draw.layout(ranks, shape)],
      [a, b],
      name,
      s,
    );
    const { sum, dot, norm, ordered, after } = results[0];
    const stored = (pairs) => plain(pairs.flatMap((value) => value.slice(0, parts)));
    expect(results).toEqual(each(ranks, results[0]));
    expect(plain(after)).toEqual(stored(a.map((value, i) => STATEMENTS[name](value, b[i], s))));
    expect(plain([sum, dot].flat())).toEqual(
      stored([a.reduce(plus), a.map((value, i) => times(conjugate(value), b[i])).reduce(plus)]),
    );
    expect(norm).toBeCloseTo(Math.hypot(...a.flat()), 11);
    const reals = a.map(([re]) => re);
    ordered.forEach(({ value, index }, i) => {
      const extreme = [Math.min, Math.max][i](...reals);
      expect([Number(value), index]).toEqual([extreme, indicesOf(shape)[reals.indexOf(extreme)]]);
    });
  }),
);

processorTest('reductions give the same bits with any number of threads', async () => {
  const reduce = async (world) => {
    const a = world.array('float64', [3_000_001]);
    a.local.data.set(noise(a.local.data.length, world.rank + 1).map(Math.tan));
    await a.axpy(0.3, a);
    return [await a.sum(), await a.dot(a), await a.norm(), await a.max()];
  };
  const [one, three] = [await onRanks(2, reduce), await onRanks({ ranks: 2, threads: 3 }, reduce)];
  expect([...one, ...three]).toEqual(each(4, one[0]));
});

test('norm survives extreme magnitudes, NaN wins a max, and integer sums are exact', async () => {
  const [result] = await onRanks(2, async (world) => {
    const of = (dtype, values) => world.array(dtype, [values.length]).fill((i) => values[i]);
    return [
      await of('float64', [3e200, 4e200]).norm(),
      await of('float64', [3e-200, 4e-200]).norm(),
      await of('float32', [1, NaN, 3]).max(),
      await of('int32', [2 ** 31 - 1, 2 ** 31 - 1, 5]).sum(),
      await of('int64', [2n ** 60n, 1n]).sum(),
      await failure(() => of('complex128', [1]).max()),
      await failure(() => of('float64', []).min()),
    ];
  });
  expect([result[0] / 1e200, result[1] / 1e-200]).toEqual([expect.closeTo(5, 14), expect.closeTo(5, 14)]);
  expect(result.slice(2)).toEqual([
    NaN,
    2 ** 32 + 3,
    2n ** 60n + 1n,
    expect.stringMatching(/no order/),
    expect.stringMatching(/no elements/),
  ]);
});
