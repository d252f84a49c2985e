// Reductions, sorts and scatters at sizes where their vector loops and batches run, against plain JavaScript.
import { describe, expect, test } from 'vitest';
import { range } from '../support/model.js';
import { np } from '../support/np.js';
import { each, onRanks } from '../support/ranks.js';

describe.each([
  { ranks: 1, env: { PANARRAY_LOOPS: 'c' } },
  { ranks: 3, threads: 2 },
  { ranks: 2, env: { PANARRAY_SHARED_MEMORY: '0' } },
])('%j', (job) => {
  const expectNoFaults = async (main) => expect(await onRanks(job, main)).toEqual(each(job.ranks, []));

  test('extremes and their places mind NaN, −0 and ties, wherever those lie in a row', () =>
    expectNoFaults(async () => {
      const faults = [];
      const specials = [NaN, -0, 0, Infinity, -Infinity, 5e-324, -5e-324];
      for (const length of [7, 37, 301]) {
        const rows = range(3000).map((row) => {
          const line = range(length).map((i) => [-1, 0, 1][row % 3] * (1 + ((i * row) % 5)));
          line[row % length] = specials[row % 7];
          line[(5 * row) % length] = specials[row % 11] ?? line[0];
          return line;
        });
        const x = await np.reshape(Float64Array.from(rows.flat()), [rows.length, length]);
        for (const name of ['min', 'max']) {
          const best = rows.map((line) => Math[name](...line));
          const expected = {
            [name]: best,
            [`arg${name}`]: rows.map((line, row) => line.findIndex((v) => v === best[row] || v !== v)),
            [`nan${name}`]: rows.map((line) => Math[name](...line.filter((v) => v === v))),
          };
          for (const [call, values] of Object.entries(expected)) {
            const found = await np[call](x, { axis: 1 }).get();
            const wrong = values.findIndex((value, row) => !Object.is(value, Number(found[row])));
            if (wrong >= 0) faults.push(`${call} of row ${wrong} of ${length}: ${found[wrong]}`);
          }
        }
      }
      return faults;
    }));

  test('any, all and a count find one element at any place', () =>
    expectNoFaults(async () => {
      const faults = [];
      const n = 600_001;
      const x = await np.zeros(n);
      for (const at of [-1, 0, 2047, 2048, 300_000, n - 1]) {
        await x.assign(np.arange(n).eq(at));
        const mask = await x.gt(0);
        const found = await np.evaluate(np.any(mask), np.countNonzero(np.logicalNot(mask)));
        const apart = [await np.any(x), await np.all(x.eq(0)), await np.any(x, { where: x.lt(1) })];
        const expected = [at >= 0, n - Number(at >= 0), at >= 0, at < 0, false];
        if (String([...found, ...apart]) !== String(expected)) faults.push(`${at}: ${found} ${apart}`);
        // A loop that also stores must go on to its end.
        const [, doubled] = await np.evaluate(np.any(x.gt(0)), x.plus(2));
        if ((await doubled.sum()) !== 2 * n + Number(at >= 0)) faults.push(`${at}: a store has stopped`);
      }
      if ((await np.countNonzero(x.gt(-1))) !== BigInt(n)) faults.push('a count has wrapped');
      return faults;
    }));

  test('products of many factors keep their signs and exponents, and their zeros and infinities', () =>
    expectNoFaults(async () => {
      const faults = [];
      const length = 1203;
      const factors = [2 ** 900, -(2 ** -899), 2 ** -3, 4, 1.5, 1 / 1.5];
      const odd = [3, 0, -Infinity, NaN, 2 ** -1060];
      const rows = range(300).map(() => range(length).map((i) => (i < 1200 ? factors[i % 6] : 1)));
      for (const [row, line] of rows.entries()) line.splice((row * 7) % length, 0, odd[row % 5]);
      const x = await np.reshape(Float64Array.from(rows.flat()), [300, length + 1]);
      for (const found of [await np.prod(x, { axis: 1 }).get(), await np.prod(await x.T, { axis: 0 }).get()])
        for (const [row, value] of found.entries())
          if (!Object.is(value, odd[row % 5]) && !(Math.abs(value / odd[row % 5] - 1) < 1e-12))
            faults.push(`row ${row}: ${value}`);
      return faults;
    }));

  test('integers of few values are sorted stably, also from another shape', () =>
    expectNoFaults(async () => {
      const faults = [];
      const n = 600_000;
      for (const [dtype, low, spread] of [
        ['int32', -2, 5],
        ['int32', 2 ** 31 - 3000, 3000],
        ['int64', -(2 ** 52), 100_003],
      ]) {
        const values = Float64Array.from(range(n), (i) => low + ((i * i) % spread));
        const x = await np.reshape(values, [600, 1000]).astype(dtype);
        const order = range(n).sort((a, b) => values[a] - values[b]);
        const [sorted, indices] = [await np.sort(x.reshape(-1)).get(), await np.argsort(x.plus(0).reshape(-1)).get()];
        const unique = await np.uniqueInverse(x);
        const [distinct, inverse] = [await unique.values.get(), await unique.inverseIndices.get()];
        const isRight = (at, i) =>
          Number(indices[i]) === at && Number(sorted[i]) === values[at] && Number(distinct[inverse[i]]) === values[i];
        if (!order.every(isRight) || distinct.length !== new Set(values).size) faults.push(`${dtype} from ${low}`);
      }
      const ends = BigInt64Array.from(range(100), (i) => (i % 2 ? -(2n ** 63n) : 2n ** 63n - 1n));
      if (String(await np.sort(ends).get()) !== String(ends.toSorted())) faults.push('the ends of int64');
      return faults;
    }));

  test('a long list is stored and added in its order, in any type and layout', () =>
    expectNoFaults(async (world) => {
      const faults = [];
      const places = range(30_000).map((i) => (i * i) % 1001);
      const values = range(30_000).map((i) => i % 7);
      const [i, j, v] = await np.evaluate(
        ...[places.map((at) => Math.floor(at / 13)), places.map((at) => at % 13), values].map((list) =>
          np.asarray(Int32Array.from(list)),
        ),
      );
      const [stored, added] = [new Array(1001).fill(0), new Array(1001).fill(0)];
      for (const [k, at] of places.entries()) {
        stored[at] = values[k];
        added[at] += values[k];
      }
      for (const dtype of ['float64', 'float32', 'int32', 'int16'])
        for (const dist of [
          ['block', '*'],
          ['*', 'cyclic'],
          ['*', '*'],
        ]) {
          const [a, b] = [0, 1].map(() => world.template([77, 13], dist).array(dtype));
          await np.exec`${a}[${i}, ${j}] = ${v}`;
          await np.addAt(b, [i, j], np.astype(v, dtype));
          if (String([await a.get(), await b.get()]) !== String([stored, added])) faults.push(`${dtype} ${dist}`);
        }
      return faults;
    }));

  test('four axes are padded round their ends', () =>
    expectNoFaults(async () => {
      const found = await np.pad(np.arange(3 ** 4).reshape([3, 3, 3, 3]), [1, 2], { mode: 'wrap' }).get();
      const source = (at) => [216, 36, 6, 1].reduce((flat, step) => 3 * flat + ((Math.floor(at / step) + 2) % 3), 0);
      return range(6 ** 4).filter((at) => Number(found[at]) !== source(at));
    }));
});
