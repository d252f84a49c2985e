// np.linalg's factorizations, by scaled residuals and orthogonality.
import { gmove } from 'panarray';
import { describe, expect, test } from 'vitest';
import { forAll } from '../support/draw.js';
import { range } from '../support/model.js';
import { np } from '../support/np.js';
import { onRanks } from '../support/ranks.js';
import { arrayOf, failure } from '../support/runner.js';
import {
  adjoint,
  diagonal,
  distance,
  eye,
  flat,
  matrixOf,
  noise,
  scaled,
  SPECTRA,
  times,
  unflat,
  withSpectrum,
} from './plain.js';

const DTYPES = ['float64', 'complex128', 'float32', 'complex64'];
const isSingle = (dtype) => dtype === 'float32' || dtype === 'complex64';

/** The results by name, each with its shape and numbers. */
async function callOn(world, name, dtype, given, options) {
  const View = dtype === 'float32' || dtype === 'complex64' ? Float32Array : Float64Array;
  const operands = [];
  for (const { layout, values } of given)
    await gmove(operands[operands.push(arrayOf(world, dtype, layout)) - 1], View.from(values));
  const result = await np.linalg[name](...operands, ...(options ? [options] : []));
  const found = {};
  for (const [key, one] of result.constructor === Object ? Object.entries(result) : [['only', result]])
    found[key] = one.get
      ? { shape: one.shape, dtype: one.dtype, data: [...(await one.get())] }
      : { shape: [], dtype: Array.isArray(one) ? 'complex' : '', data: [one].flat() };
  await world.barrier();
  return found;
}

/** Draws ranks, a type and a stack. `check` gets each matrix's results, and `expectNear` takes LAPACK's 30 units of n·ε. */
function problem(draw, backend, longest) {
  const [ranks, dtype, batch] = [draw.integer(1, 6), draw.oneOf(DTYPES), draw.oneOf([[], [], [], [3], [2, 1]])];
  const count = batch.reduce((a, b) => a * b, 1);
  const unit = (isSingle(dtype) ? 2 ** -24 : 2 ** -53) * Math.max(1, Math.min(longest, 100));
  const huge = isSingle(dtype) ? 2 ** 110 : 2 ** 1000;
  async function run(name, stacks, options, isStacked = true) {
    const lead = isStacked ? batch : [];
    const given = stacks.map((stack) => ({
      layout: draw.layout(ranks, [...lead, stack[0].length, stack[0].n]),
      values: stack.slice(0, isStacked ? count : 1).flatMap((a) => flat(a, dtype)),
    }));
    const [found] = await onRanks({ ranks, backend }, callOn, name, dtype, given, options);
    const pieceOf = ({ shape, dtype: type, data }, i) => {
      const [m = 1, n = 1] = shape.slice(lead.length);
      return unflat(data.slice((i * data.length) / (isStacked ? count : 1)).map(Number), m, n, type);
    };
    return range(isStacked ? count : 1).map((i) =>
      Object.fromEntries(Object.entries(found).map(([key, one]) => [key, pieceOf(one, i)])),
    );
  }
  const expectNear = (what, a, b, slack = 1) =>
    expect(distance(a, b) / unit / slack, `${what}, ${dtype}`).toBeLessThan(30);
  return { dtype, count, run, expectNear, scale: draw.oneOf([1, 1, huge, 1 / huge]) };
}

const column = (values) => matrixOf(values.length, 1, (i) => [values[i], 0]);
const valuesOf = (vector) => vector.map(([[re]]) => re);
const triangle = (a, keeps) => matrixOf(a.length, a.n, (i, j) => (keeps(i, j) ? a[i][j] : [0, 0]));

describe.each([
  ['native', 1],
  ['wasm', 0.25],
])('%s', (backend, share) => {
  test('qr, svd, pinv and lstsq of tall, wide and square matrices', () =>
    forAll(20 * share, async (draw) => {
      const [long, short] = draw.oneOf([
        [1, 1],
        [5, 0],
        [7, 1],
        [9, 4],
        [30, 30],
        [45, 38],
        [120, 17],
        [75, 70],
        [7000, 20],
      ]);
      const [m, n] = draw.flag() ? [long, short] : [short, long];
      const { dtype, count, run, expectNear, scale } = problem(draw, backend, long);
      if (long > 1000 && count > 1) return;
      const kind = draw.oneOf(Object.keys(SPECTRA));
      const s = range(short).map((i) => SPECTRA[kind](i, short));
      const stack = range(count).map((i) => withSpectrum(s, m, n, dtype, [i, 7]));
      const [given, isFull] = [stack.map((a) => scaled(a, scale)), long < 100 && draw.flag()];
      for (const [i, { Q, R }] of (await run('qr', [given], { mode: isFull ? 'complete' : 'reduced' })).entries()) {
        expectNear('QR', times(Q, scaled(R, 1 / scale)), stack[i]);
        expectNear('Q', times(adjoint(Q), Q), eye(isFull ? m : short));
        expect(
          distance(
            R,
            triangle(R, (row, j) => row <= j),
          ),
        ).toBe(0);
      }
      for (const [i, { U, S, Vh }] of (await run('svd', [given], { fullMatrices: isFull })).entries()) {
        expectNear('S', scaled(S, 1 / scale), column(s));
        expectNear('SVD', times(U, diagonal(valuesOf(scaled(S, 1 / scale)), U.n, Vh.length), Vh), stack[i]);
        expectNear('U', times(adjoint(U), U), eye(isFull ? m : short));
        expectNear('Vh', times(Vh, adjoint(Vh)), eye(isFull ? n : short));
      }
      for (const { only } of await run('svdvals', [given])) expectNear('svdvals', scaled(only, 1 / scale), column(s));
      if (kind === 'graded') return;
      const rank = s.filter(Boolean).length;
      const inverseOf = (i) =>
        withSpectrum(
          s.map((value) => value && 1 / value),
          n,
          m,
          dtype,
          [7, i],
        );
      for (const [i, { only }] of (await run('pinv', [given])).entries())
        expectNear('pinv', scaled(only, scale), inverseOf(i), 100);
      for (const { only } of await run('matrixRank', [given])) expect(only[0][0][0]).toBe(rank);
      const b = noise(m, 2, dtype, 5);
      const [found] = await run('lstsq', [stack, [b]], undefined, false);
      const x = times(inverseOf(0), b);
      expectNear('lstsq', found.solution, x, 100 * Math.sqrt(long));
      const squares = range(2).map((j) =>
        times(stack[0], x).reduce(
          (total, row, i) => total + (row[j][0] - b[i][j][0]) ** 2 + (row[j][1] - b[i][j][1]) ** 2,
          0,
        ),
      );
      expectNear('residuals', found.residuals, column(rank === n && m > n ? squares : []), long);
      expect(found.rank[0][0][0]).toBe(rank);
    }));

  test('eigh, cholesky, inv, solve and det of square matrices', () =>
    forAll(20 * share, async (draw) => {
      const n = draw.oneOf([0, 1, 2, 3, 13, 50, 73, 130]);
      const { dtype, count, run, expectNear, scale } = problem(draw, backend, n);
      const [kind, sign] = [draw.oneOf(Object.keys(SPECTRA)), draw.oneOf([1, -1])];
      const w = range(n).map((i) => SPECTRA[kind](i, n) * sign ** i);
      const hermitian = (values) => range(count).map((i) => withSpectrum(values, n, n, dtype, [i, i]));
      const lowerOf = (a) =>
        matrixOf(n, n, (i, j) =>
          j > i
            ? [NaN, NaN]
            : scaled(
                matrixOf(1, 1, () => a[i][j]),
                scale,
              )[0][0],
        );
      const [stack, rising] = [hermitian(w), column(w.toSorted((a, b) => a - b))];
      for (const [i, { eigenvalues, eigenvectors: v }] of (await run('eigh', [stack.map(lowerOf)])).entries()) {
        expectNear('eigenvalues', scaled(eigenvalues, 1 / scale), rising);
        expectNear('eigh', times(stack[i], v), times(v, diagonal(valuesOf(rising))));
        expectNear('eigenvectors', times(adjoint(v), v), eye(n));
      }
      for (const { only } of await run('eigvalsh', [stack])) expectNear('eigvalsh', only, rising);

      const s = range(n).map((i) => SPECTRA.even(i, n));
      const [positive, upper] = [hermitian(s), draw.flag()];
      for (const [i, { only }] of (
        await run('cholesky', [positive.map((a) => (upper ? adjoint(lowerOf(a)) : lowerOf(a)))], { upper })
      ).entries()) {
        const l = scaled(upper ? adjoint(only) : only, scale ** -0.5);
        expectNear('cholesky', times(l, adjoint(l)), positive[i]);
        expect(
          distance(
            l,
            triangle(l, (row, j) => row >= j),
          ),
        ).toBe(0);
      }
      const b = range(count).map((i) => noise(n, 3, dtype, i));
      for (const [i, { only }] of (await run('solveTriangular', [positive, b], { upper })).entries())
        expectNear(
          'solveTriangular',
          times(
            triangle(positive[i], (row, j) => (upper ? row <= j : row >= j)),
            only,
          ),
          b[i],
          10,
        );
      // Reversed rows need pivoting, and change the determinant's sign.
      const general = positive.map((a) => Object.assign(a.toReversed(), { n }));
      for (const [i, { only }] of (await run('inv', [general])).entries())
        expectNear('inv', times(general[i], only), eye(n), 10);
      for (const [i, { only }] of (await run('solve', [general, b])).entries())
        expectNear('solve', times(general[i], only), b[i], 10);
      const [parity, logarithm] = [(-1) ** Math.floor(n / 2), s.reduce((total, value) => total + Math.log(value), 0)];
      for (const { sign: found, logabsdet } of await run('slogdet', [general.map((a) => scaled(a, scale))])) {
        expectNear('sign', found, column([parity]), 10);
        expectNear('logabsdet', logabsdet, column([logarithm + n * Math.log(scale)]), 1000);
      }
      for (const { only } of n < 100 ? await run('det', [general]) : [])
        expectNear('det', scaled(only, Math.exp(-logarithm)), column([parity]), 10);
    }));
});

test('an elimination that overflows gives NaN, and never a finite wrong inverse', async () => {
  const [inverses] = await onRanks(2, async () => {
    const found = [];
    for (const [dtype, size] of [
      ['float64', 1.5e308],
      ['float32', 3e38],
    ])
      found.push(
        await np.linalg
          .inv(
            np.astype(
              [
                [size, size],
                [-size, size],
              ],
              dtype,
            ),
          )
          .toArray(),
      );
    return found;
  });
  const [double, single] = inverses.map((inverse) => inverse.flat());
  expect(double).toEqual(Array(4).fill(NaN));
  // A small matrix is eliminated in double precision, where this one does not overflow.
  expect(single.map((value) => value * 6e38)).toEqual([1, -1, 1, 1].map((value) => expect.closeTo(value, 5)));
});

test('what cannot be factored is refused by name on every rank, and the job goes on', async () => {
  const found = await onRanks(3, async () => {
    const { linalg } = np;
    const spoilt = (shape, value) =>
      np.where(np.reshape(np.arange(shape.reduce((a, b) => a * b)), shape).eq(shape.at(-1)), value, 1);
    const calls = [
      ...['qr', 'svd', 'svdvals', 'pinv'].flatMap((name) =>
        [
          [40, 3],
          [3, 40],
          [2, 4, 4],
        ].map((shape) => () => linalg[name](spoilt(shape, shape[0] === 3 ? Infinity : NaN))),
      ),
      ...['eigh', 'eigvalsh', 'inv', 'det'].flatMap((name) =>
        [
          [130, 130],
          [2, 4, 4],
        ].map((shape) => () => linalg[name](spoilt(shape, NaN))),
      ),
      () => linalg.lstsq(np.ones([40, 3]), spoilt([40, 1], NaN)),
      ...['pinv', 'matrixRank'].map((name) => () => linalg[name](np.eye(2).plus(1).times(6.5e307))),
      () => linalg.lstsq(np.eye(2).plus(1).times(6.5e307), [1, 1]),
      () => linalg.matrixRank(np.astype(np.eye(2).plus(1).times(1.5e38), 'float32')),
    ];
    const errors = [];
    for (const call of calls) errors.push(await failure(call));
    const others = [
      await failure(() => linalg.cholesky(np.eye(60).times(np.arange(60).neq(50)))),
      await failure(() => linalg.cholesky(np.ones([4, 2, 2]))),
      await failure(() => linalg.inv(np.ones([30, 30]))),
      await failure(() => linalg.solveTriangular(np.zeros([2, 2]), [1, 2])),
      await failure(() => linalg.eigvalsh(np.zeros([8001, 8001]))),
      await failure(() => linalg.svd(np.zeros([100_000, 2]))),
    ];
    const a = [
      [1, 2],
      [3, 4],
    ];
    const values = [
      linalg.det(a),
      linalg.det(np.ones([30, 30])),
      linalg.matrixNorm(
        [
          [0, -3],
          [2, 0],
        ],
        { ord: 'nuc' },
      ),
      linalg.matrixNorm(
        [
          [0, -3],
          [2, 0],
        ],
        { ord: -2 },
      ),
      np.sum(
        linalg.matrixPower(
          [
            [2, 0],
            [0, 4],
          ],
          -2,
        ),
      ),
    ];
    return { errors, others, values: await np.evaluate(...values) };
  });
  for (const { errors, others, values } of found) {
    expect(errors).toEqual(errors.map(() => expect.stringMatching(/holds NaN or an infinity/)));
    expect(others).toEqual(
      [
        /not positive definite.*column 50/,
        /column 1 has no/,
        /^SingularError/,
        /^SingularError/,
        /over the limit of 8000/,
        /fullMatrices: false/,
      ].map((text) => expect.stringMatching(text)),
    );
    expect(values).toEqual([-2, 0, 5, 2, 0.3125].map((value) => expect.closeTo(value, 13)));
  }
});
