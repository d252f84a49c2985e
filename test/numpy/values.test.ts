// Values that are easy to get silently wrong. Each is known exactly, and must not depend on the number of ranks.
import { forall, gmove, saveNpy, loadNpy } from 'panarray';
import { cg, gmres } from 'panarray/linalg';
import { describe, expect, test } from 'vitest';
import { failure, range } from '../support/model.js';
import { np } from '../support/np.js';
import { folder } from '../support/processes.js';
import { each, onRanks } from '../support/ranks.js';

const matching = (...patterns: RegExp[]) => patterns.map((pattern) => expect.stringMatching(pattern));

describe.each([1, 3])('on %i ranks', (ranks) => {
  const expectAll = async (main, expected, ...args) =>
    expect(await onRanks(ranks, main, ...args)).toEqual(each(ranks, expected));

  test('a gather reads through the indices and the outside number of its own run', () =>
    expectAll(async () => {
      const [x, indices] = await np.evaluate(np.arange(60000).plus(20000), np.arange(3));
      await indices.assign(np.sort(np.take(x, indices)));
      const found = [await np.take(x, indices).toArray()];
      const [at, y] = await np.evaluate(np.arange(12), np.zeros([12]));
      for (const outside of [5, 50000]) {
        await forall('(i) => y = x[at[i - 1]]', { y, x, at }, { outside });
        found.push(await np.sum(y.slice([0, 1])));
      }
      // The first is queued while the second has yet to change the indices.
      const calls = [np.take(x, at).toArray(), at.assign(at.plus(59000)), np.take(x, at).toArray()];
      return [...found, ...(await Promise.all(calls)).map((list) => list?.[1])];
    }, [[40000, 40001, 40002], 20005, 70000, 20001, undefined, 79001]));

  test('take checks its indices against what it takes from, be that a view or no array at all', () =>
    expectAll(
      async () => {
        const a = await np.arange(100);
        const sources = [
          np.reshape(a, [10, 10]).slice(0),
          np.arange(10),
          np.tile(a.slice([0, 5]), 2),
          np.roll(a.slice([0, 10]), 1, { axis: 0 }),
        ];
        const errors = [];
        for (const x of sources) errors.push(await failure(() => np.take(x, [13])));
        return [
          ...errors,
          await failure(() => np.take(np.arange(10), [-11])),
          await failure(() => np.take(np.arange(10), [0.5])),
        ];
      },
      [13, 13, 13, 13, -11, 0.5].map((index) =>
        expect.stringContaining(`take: an index is ${index}, but the axis has 10`),
      ),
    ));

  test('a call on an expression keeps its place, and writes nothing if that fails', () =>
    expectAll(
      async (world, path) => {
        const [a, b] = [world.array('float64', [8]), world.array('float64', [8]).fill(1)];
        const calls = [
          gmove(a, b.plus(0)),
          a.sum(),
          forall('a += x', { a, x: b.times(2) }),
          a.sum(),
          saveNpy(path, a.plus(1)),
          a.assign(0),
          loadNpy(world, path).then((loaded) => loaded.get()),
        ];
        const [, first, , second, , , saved] = await Promise.all(calls);
        const error = await failure(() => gmove(b, np.take(a, np.full([8], 9))));
        return [first, second, saved[0], error.slice(0, 10), await b.sum()];
      },
      [8, 24, 4, 'ShapeError', 8],
      `${folder()}/a.npy`,
    ));

  test('a complex result is one number, also in lists and after it has travelled', () =>
    expectAll(
      async (world) => {
        const u = await np.complex([1, 2], [3, 4]);
        const means = [await np.mean(u), await u.mean(), await world.broadcast(await u.mean())];
        means.push((await world.allgather({ mean: means[0] }))[0].mean, await world.allreduce(means[0], (a) => a));
        const differences = [];
        for (const mean of means) differences.push([...(await (await u.minus(mean)).get())]);
        const again = np.array(await u.toArray());
        const power = await world.allreduce(await np.complex(0, 1), 'product');
        return [differences, again.dtype, again.shape, np.array([1, 2]).dtype, Math.hypot(...power)];
      },
      [each(5, [-0.5, -0.5, 0.5, 0.5]), 'complex128', [2], 'float64', 1],
    ));

  test("JavaScript's arithmetic and subscripts are refused on arrays", () =>
    expectAll(
      async (world) => {
        const a = world.array('float64', [3]);
        const misuses = [() => a * 2, () => a.slice(0) + 1, () => (a[0] = 5), () => (a[a.gt(0)] = 5), () => a[1]];
        return [await Promise.all(misuses.map(failure)), `${a}`.slice(0, 11)];
      },
      [matching(/is no number/, /is no number/, /assign/, /assign/, /slice\(1\)/), 'GlobalArray'],
    ));

  test('means and variances keep their digits far from zero', () =>
    expectAll(async () => {
      const stamp = 1.7e9 + 0.1;
      const times = await np.full([500_000, 2], stamp);
      const means = [await np.mean(times), await times.mean(), await np.nanmean(times)];
      means.push(...(await np.mean(times, { axis: 0 }).toArray()));
      const spreads = [await np.std(times), await np.nanvar(times), await np.var(times.plus([-1, 1]))];
      return [means.map((mean) => mean - stamp), spreads, await np.mean([1, Infinity]), await np.mean([1e300, 3e300])];
    }, [each(5, 0), [0, 0, 1], Infinity, 2e300]));

  test('quantiles, norms and products neither overflow nor lose infinities', () =>
    expectAll(async () => {
      const { vectorNorm, matrixNorm } = np.linalg;
      const large = 2 ** 700;
      return np.evaluate(
        np.median([3, 4, Infinity, Infinity]),
        np.quantile([-Infinity, 1, 2], 0.25),
        np.median([-1.5e308, 1.5e308]),
        vectorNorm([3 * large, 4 * large]).div(large),
        vectorNorm([3 / large, 4 / large]).times(large),
        vectorNorm(np.complex([3 * large], [4 * large])).div(large),
        vectorNorm([large, 0], { ord: 3 }).div(large),
        vectorNorm([1 / large, Infinity], { ord: -2 }).times(large),
        vectorNorm([1, Infinity]),
        matrixNorm([[large, 0]]).div(large),
        np.prod(np.arange(1000)),
        np.prod(np.reshape(np.flip(np.arange(6000)), [3, 2000])),
        np.abs(np.prod(np.complex(np.arange(6000), 0))),
        np.prod(await np.array([1 / large, 1 / large, large, large, 3, 1])),
        np.prod([0, Infinity]),
      );
    }, [Infinity, -Infinity, 0, 5, 5, 5, 1, 1, Infinity, 1, 0, 0, 0, 3, NaN]));

  test('odd arguments mean what they do in NumPy, or are refused', () =>
    expectAll(async () => {
      const square = [
        [1, 2],
        [3, 4],
      ];
      const results = [
        np.roll(square, 1, { axis: null }),
        np.repeat(square, 2, { axis: null }),
        np.squeeze([[1, 2]], null),
        np.diff(Uint8Array.of(3, 1), { prepend: 0 }),
        np.diff([3, 1], { n: 0, prepend: 0 }),
        np.array([2n ** 63n, 1n]),
        np.asarray([2n ** 63n], { dtype: 'float64' }),
        np.arange(2n ** 60n, 2n ** 60n + 2n),
        np.arange(2 ** 60, 2 ** 60 + 512, 255, { dtype: 'int64' }),
      ];
      const refusals = [
        () => np.take(square, [0], { axis: null }),
        () => np.cumulativeSum(square, { axis: null }),
        () => np.extract([true, false], square),
        () => np.pow(Int32Array.of(1, 2), Int32Array.of(2, -3)),
        () => np.array([2n ** 60n + 1n, 1]),
        () => np.array([-1n, 2n ** 63n]),
        () => np.assign([np.zeros([2]), 1]),
      ];
      const [lists, errors] = [[], []];
      for (const result of results) lists.push(await result.toArray());
      for (const call of refusals) errors.push(await failure(call));
      return [lists, errors];
    }, [
      [
        [
          [4, 1],
          [2, 3],
        ],
        [1, 1, 2, 2, 3, 3, 4, 4],
        [1, 2],
        [3n, -2n],
        [3, 1],
        [2n ** 63n, 1n],
        [2 ** 63],
        [2n ** 60n, 2n ** 60n + 1n],
        [0n, 255n, 510n].map((i) => 2n ** 60n + i),
      ],
      matching(
        /along which axis/,
        /along which axis/,
        /one for each element/,
        /no negative powers, such as -3/,
        /would round/,
        /does not fit 64 bits/,
        /one \[target, value\] pair/,
      ),
    ]));

  test('a tall matrix keeps its real singular values, and drops those of rounding', () =>
    expectAll(
      async () => {
        const found = [];
        for (const dtype of ['float32', 'float64']) {
          const t = await np.linspace(0, 100, 100_000, { dtype });
          const [line, b] = [np.stack([np.onesLike(t), t], { axis: 1 }), t.times(3).plus(200)];
          const solutions = [(await np.linalg.lstsq(line, b)).solution, np.matmul(np.linalg.pinv(line), b)];
          for (const solution of solutions) found.push((await solution.toArray()).map(Math.round));
          found.push(
            (await np.linalg.lstsq(np.stack([np.onesLike(t), t, t.times(0.3).plus(0.7)], { axis: 1 }), b)).rank,
          );
        }
        return found;
      },
      each(2, [[200, 3], [200, 3], 2]).flat(),
    ));

  test('a solver converges only to a finite solution, and ends no worse than it began', () =>
    expectAll(
      async () => {
        const found = [];
        const neumann = await np.array([
          [1, -1, 0],
          [-1, 2, -1],
          [0, -1, 1],
        ]);
        for (const solve of [cg, gmres]) {
          for (const scale of [1e-200, 1e200]) {
            const { converged, solution } = await solve(await np.eye(2).times(scale), np.full([2], 1 / scale), {
              partial: true,
            });
            found.push(converged, await np.all(np.isfinite(solution)));
          }
          found.push((await solve(neumann, np.arange(3), { partial: true })).residual <= 1);
        }
        return found;
      },
      each(2, [false, true, false, true, true]).flat(),
    ));

  test('a draw without a seed depends on no other, and keeps its values', () =>
    expectAll(
      async (world) => {
        const team = await world.subset([0]);
        if (team) await np.sum(np.random.uniform([4], { team }));
        if (world.rank === 0) np.random.normal([4]);
        const [x, y] = [np.random.uniform([4]), np.random.uniform([4])];
        const sums = [await np.sum(x), await np.sum(x), await np.sum(y)];
        return [sums[0] === sums[1], sums[0] === sums[2]];
      },
      [true, false],
    ));

  test('thirty shuffles stay a small loop', () =>
    expectAll(async () => {
      let y = await np.arange(64);
      for (let i = 0; i < 30; i++) y = np.reshape(np.reshape(y, [2, 32]).permute(), [64]);
      // Six shuffles of 64 cards restore their order.
      return y.toArray();
    }, range(64)));
});
