// Computed subscripts into an operand beyond the caches, where a kernel also computes those of later elements.
import { forall } from 'panarray';
import { expect, test } from 'vitest';
import { range } from '../../support/model.js';
import { each, onRanks } from '../../support/ranks.js';

const LARGE = 2 ** 20 + 3;
const spread = (i) => (7919 * i + 5) % LARGE;

// Rows of 16 are too short to look ahead in, and those of 17 have one element that does.
test.each([
  [1, 1000],
  [5, 16],
  [5, 17],
])('each of %i × %i elements gathers, scatters and counts once', async (rows, columns) => {
  const [[gathered, touched, totals]] = await onRanks(
    1,
    async (world, n, shape) => {
      const next = world.array('float64', [n]).fill((i) => (7919 * i + 5) % n);
      const first = world.array('int32', shape).fill((i, j) => (shape[1] * i + j) >> 1);
      const [y, bins] = [world.array('float64', shape), world.array('float64', [n])];
      const body = `(i, j) => {
        let at = next[first];
        for (let k = 0; k < 2; k++) at = next[at];
        first += 1;
        y += next[at];
        bins[next[first]] += 0.5;
        total += at;
      }`;
      const totals = await forall(body, { next, first, y, bins, total: 0 });
      const touched = [...(await bins.get())].flatMap((value, i) => (value ? [[i, value]] : []));
      return [[...(await y.get())], touched, totals];
    },
    LARGE,
    [rows, columns],
  );
  const firsts = range(rows * columns).map((i) => i >> 1);
  const ends = firsts.map((first) => spread(spread(spread(first))));
  const bins = new Map();
  for (const first of firsts) bins.set(spread(first + 1), (bins.get(spread(first + 1)) ?? 0) + 0.5);
  expect(gathered).toEqual(ends.map(spread));
  expect(new Map(touched)).toEqual(bins);
  expect(totals).toEqual({ total: ends.reduce((a, b) => a + b) });
});

test('a wild subscript is an error only where the loop reaches it', async () => {
  const results = await onRanks(
    2,
    async (world, n) => {
      const table = new Float64Array(n).fill(1);
      const at = world.array('float64', [100]).fill((i) => (i === 70 ? 2 ** 45 : i));
      const guarded = await forall('(i) => { if (i !== 70) s += table[table[at]]; }', { table, at, s: 0 });
      const error = await forall('(i) => s += table[table[at]]', { table, at, s: 0 }).catch(({ name }) => name);
      return [guarded, error];
    },
    LARGE,
  );
  expect(results).toEqual(each(2, [{ s: 99 }, 'ShapeError']));
});
