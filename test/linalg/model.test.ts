// Products and solves against plain loops, for any distribution.
import { gmove } from 'panarray';
import { gemm, lu, matmul, solve } from 'panarray/linalg';
import { describe, expect, test } from 'vitest';
import { processorTest } from '../support/devices.js';
import { forAll } from '../support/draw.js';
import { arrayOf, failure, range, sizeOf } from '../support/model.js';
import { BACKENDS, each, onRanks } from '../support/ranks.js';

const DTYPES = ['float64', 'float32', 'complex128', 'complex64'];
const SIZES = [0, 1, 2, 7, 13, 31, 53];

/** Small whole numbers as pairs, so that products are exact in every type. */
const pairsOf = (count, seed, dtype) =>
  range(count).map((i) => [((i * i + seed * i) % 7) - 3, dtype[0] === 'c' ? ((i * seed) % 5) - 2 : 0]);
const times = ([a, b], [c, d]) => [a * c - b * d, a * d + b * c];
const plus = ([a, b], [c, d]) => [a + c, b + d];
const flat = (pairs, dtype) => pairs.flatMap((pair) => pair.slice(0, dtype[0] === 'c' ? 2 : 1).map((part) => part + 0));
const product = (a, b, m, k, n) =>
  range(m * n).map((at) =>
    range(k).reduce((sum, l) => plus(sum, times(a[Math.floor(at / n) * k + l], b[l * n + (at % n)])), [0, 0]),
  );

/** An array, a section of one, or the transpose of either. */
function drawOperand(draw, ranks, shape, values) {
  const turned = shape.length === 2 && draw.flag();
  const stored = turned ? shape.toReversed() : shape;
  const { shape: whole, entries } = draw.integer(0, 2) ? { shape: stored, entries: [] } : draw.around(stored);
  return { layout: draw.layout(ranks, whole), entries, turned, values };
}

/** The elements of the result, and then those of each operand. */
async function callOn(world, call, dtype, described, options) {
  const View = dtype === 'float32' || dtype === 'complex64' ? Float32Array : Float64Array;
  const operands = [];
  for (const { layout, entries, turned, values } of described) {
    const section = arrayOf(world, dtype, layout).slice(...entries);
    operands.push(turned ? section.permute() : section);
    await gmove(operands.at(-1), View.from(values));
  }
  const run = { matmul, gemm, solve }[call];
  const result = await run(...operands, options);
  await world.barrier();
  return Promise.all(
    [result ?? operands[0], ...operands].map(async (one) => [...(await one.get())].map((value) => value + 0)),
  );
}

describe.each(BACKENDS)('%s', (backend) => {
  test('products of any shapes, types and distributions', () =>
    forAll(50, async (draw) => {
      const [ranks, dtype, call] = [draw.integer(1, 5), draw.oneOf(DTYPES), draw.oneOf(['matmul', 'gemm'])];
      const [rows, columns] = range(2).map(() => (draw.integer(0, 4) ? [draw.oneOf(SIZES)] : []));
      const [m, k, n] = [sizeOf(rows), draw.oneOf([...SIZES, 530]), sizeOf(columns)];
      const shapes = [
        [...rows, ...columns],
        [...rows, k],
        [k, ...columns],
      ];
      const [c, a, b] = shapes.map((shape, i) => pairsOf(sizeOf(shape), i + 1, dtype));
      const [alpha, beta] =
        call === 'gemm'
          ? [
              [2, -1],
              draw.oneOf([
                [0, 0],
                [1, 0],
                [-1, 3],
              ]),
            ].map(([re, im]) => [re, dtype[0] === 'c' ? im : 0])
          : [
              [1, 0],
              [0, 0],
            ];
      const operands = [c, a, b]
        .map((values, i) => drawOperand(draw, ranks, shapes[i], flat(values, dtype)))
        .slice(call === 'gemm' ? 0 : 1);
      const options =
        call === 'gemm'
          ? { alpha: dtype[0] === 'c' ? alpha : alpha[0], beta: dtype[0] === 'c' ? beta : beta[0] }
          : undefined;
      const expected = product(a, b, m, k, n).map((value, i) => plus(times(alpha, value), times(beta, c[i])));
      const results = await onRanks({ ranks, backend }, callOn, call, dtype, operands, options);
      expect(results.map(([result]) => result)).toEqual(each(ranks, flat(expected, dtype)));
    }));

  test('systems that need a swap at nearly every step', () =>
    forAll(24, async (draw) => {
      const [ranks, dtype, n] = [draw.oneOf([1, 2, 3, 4, 6]), draw.oneOf(DTYPES), draw.oneOf([...SIZES, 101])];
      const columns = draw.flag() ? [] : [draw.oneOf([0, 1, 5, 29])];
      const order = draw.permutation(n);
      const a = pairsOf(n * n, 3, dtype).map((pair, at) =>
        order[Math.floor(at / n)] === at % n ? [6 * n, pair[1]] : pair,
      );
      const x = pairsOf(n * sizeOf(columns), 2, dtype);
      const given = [flat(a, dtype), flat(product(a, x, n, n, sizeOf(columns)), dtype)];
      const operands = [
        [n, n],
        [n, ...columns],
      ].map((shape, i) => drawOperand(draw, ranks, shape, given[i]));
      const [[result, ...after]] = await onRanks({ ranks, backend }, callOn, 'solve', dtype, operands, undefined);
      expect(result).toEqual(
        flat(x, dtype).map((value) => expect.closeTo(value, dtype === 'float64' || dtype === 'complex128' ? 12 : 4)),
      );
      expect(after).toEqual(given);
    }));
});

test('gemm may overwrite its own factors, and ignores what c held if beta is 0', async () => {
  const [results] = await onRanks(3, async (world) => {
    const [a, c] = [(i, j) => i + j, () => NaN].map((value) => world.array('float64', [2, 2]).fill(value));
    await gemm(c, a, a);
    await gemm(a, a, a.permute(), { beta: 1 });
    await world.barrier();
    return [[...(await c.get())], [...(await a.get())]];
  });
  expect(results).toEqual([
    [1, 2, 2, 5],
    [1, 3, 3, 7],
  ]);
});

processorTest('threads change no bit of a product', async () => {
  const run = (threads) =>
    onRanks({ ranks: 2, threads }, async (world) => {
      const a = await world.array('float64', [301, 301]).random({ seed: 1 });
      const norms = [];
      for (let round = 0; round < 20; round++) norms.push(await (await matmul(a, a)).norm());
      return norms;
    });
  expect(await run(3)).toEqual(await run(1));
});

test('bad operands give an error that shows both, and stay as they were', async () => {
  const results = await onRanks(3, async (world) => {
    const singular = world
      .array('float64', [60, 60])
      .fill((i, j) => (j === 41 ? 0 : Math.sin(i * j + j) + Number(i === j)));
    const [wide, single, b] = [
      world.array('float64', [2, 3]),
      world.array('float32', [3]),
      world.array('float64', [60]).fill(1),
    ];
    const before = await singular.norm();
    const factors = await lu(singular.slice([0, 40], [0, 40]));
    factors.free();
    const calls = [
      () => matmul(wide, wide),
      () => matmul(wide, single as never),
      () => gemm(wide, wide, wide.permute()),
      () => solve(wide, b),
      () => solve(singular, b.slice([1, null])),
      () => solve(singular, b),
      () => lu(world.array('int32', [2, 2])),
      () => factors.solve(b),
    ];
    const errors = [];
    for (const call of calls) errors.push(await failure(call));
    return [errors, (await singular.norm()) === before, await b.sum()];
  });
  const patterns = [
    /^ShapeError: matmul: a is 2×3 and b is 2×3/,
    /^DtypeError: matmul: a holds float64, but b holds float32/,
    /c is 2×3, but the product of 2×3 and 3×2 is 2×2/,
    /a is 2×3. Give a square/,
    /a is 60×60, but b is 59/,
    /^SingularError: solve.* Column 41 /,
    /a holds int32/,
    /^FreedError/,
  ];
  expect(results).toEqual(each(3, [patterns.map((pattern) => expect.stringMatching(pattern)), true, 60]));
});

test('as in BLAS, gemm reads neither a nor b if alpha is 0, and not c if beta is', async () => {
  const results = await onRanks(2, async (world) => {
    const [c, d, ones, bad] = [1, NaN, 1, NaN].map((value) => world.array('float64', [3, 3]).fill(value));
    await gemm(c, bad, ones, { alpha: 0, beta: 2 });
    await gemm(d, ones, ones, { beta: 0 });
    return [await c.sum(), await d.sum()];
  });
  expect(results).toEqual([0, 1].map(() => [18, 27]));
});
