// Factorizations and sparse matrices, by the identities that define them. The slow tests have the hard cases.
import { cg, eigsh, sparseMatrix } from 'panarray/linalg';
import { expect, test } from 'vitest';
import { range } from '../support/model.js';
import { np } from '../support/np.js';
import { onRanks } from '../support/ranks.js';

/** The largest error of each identity, on a stack of matrices of this shape. */
async function errorsOn(_, shape, dtype) {
  const { linalg, matmul, matrixTranspose } = np;
  const n = shape.at(-1);
  const a = await np.astype(np.random.normal(shape, { seed: 1 }), dtype);
  const one = np.astype(np.eye(n), dtype);
  const positive = await matmul(a, matrixTranspose(a)).div(n).plus(one);
  const scaled = (vectors, values) => vectors.times(np.expandDims(values, shape.length - 2));
  const [{ Q, R }, { U, S, Vh }, L] = [await linalg.qr(a), await linalg.svd(a), await linalg.cholesky(positive)];
  const { eigenvalues, eigenvectors: V } = await linalg.eigh(positive);
  const sides = {
    qr: [matmul(Q, np.triu(R)), a],
    orthogonalQ: [matmul(matrixTranspose(Q), Q), one],
    svd: [matmul(scaled(U, S), Vh), a],
    orthogonalU: [matmul(matrixTranspose(U), U), one],
    falling: [np.flip(np.sort(await linalg.svdvals(a)), { axis: -1 }), S],
    cholesky: [matmul(np.tril(L), matrixTranspose(L)), positive],
    eigh: [matmul(scaled(V, eigenvalues), matrixTranspose(V)), positive],
    rising: [np.sort(await linalg.eigvalsh(positive)), eigenvalues],
    solve: [matmul(positive, await linalg.solve(positive, a)), a],
    inv: [matmul(positive, await linalg.inv(positive)), one],
    det: [(await linalg.slogdet(positive)).logabsdet, np.sum(np.log(eigenvalues), { axis: -1 })],
  };
  const errors = {};
  for (const [name, [left, right]] of Object.entries(sides))
    errors[name] = await np.max(np.abs(np.subtract(left, right)));
  return errors;
}

test.each([
  [[7, 1, 1], 'float64', {}],
  [[50, 3, 3], 'float64', {}],
  [[2, 5, 9, 9], 'float32', {}],
  [[4, 20, 20], 'float64', {}],
  [[150, 150], 'float64', {}],
  [[150, 150], 'float64', { PANARRAY_LAPACK: 'none' }],
])('the factors of %j in %s give the matrix back, with %j', async (shape, dtype, env) => {
  const [errors] = await onRanks({ ranks: 3, env }, errorsOn, shape, dtype);
  const unit = shape.at(-1) * (dtype === 'float32' ? 2 ** -24 : 2 ** -53);
  for (const [name, error] of Object.entries(errors)) expect(error / unit, name).toBeLessThan(60);
});

test('the second difference has its known solution and eigenvalues', async () => {
  const [[highest, top]] = await onRanks(3, async () => {
    const [all, most] = [np.arange(100), np.arange(99)];
    const [rows, columns] = [np.concat([all, most, most.plus(1)]), np.concat([all, most.plus(1), most])];
    const a = await sparseMatrix(rows, columns, np.concat([np.full([100], 2), np.full([198], -1)]));
    const { solution } = await cg(a, np.ones([100]));
    return [await solution.max(), await np.max((await eigsh(a, { k: 2, which: 'largest' })).eigenvalues)];
  });
  expect(highest).toBeCloseTo((50 * 51) / 2, 4);
  expect(top).toBeCloseTo(2 + 2 * Math.cos(Math.PI / 101), 9);
});

test.each(['float32', 'complex64', 'float64', 'complex128'])(
  'a small product of long factors is exact in %s',
  async (dtype) => {
    for (const [ranks, rows, depth] of [
      [2, 22, 343],
      [3, 7, 5001],
      [2, 70, 343],
      [4, 4, 40_000],
    ]) {
      const [found] = await onRanks(
        ranks,
        async (world, dtype, rows, depth) => {
          const a = world.template([rows, depth], ['*', 'block']).array(dtype);
          await a.assign(np.expr`(arange(${rows})[:, None] + arange(${depth})) % 3`);
          return [...(await np.real(np.matmul(a, a.T)).get())];
        },
        dtype,
        rows,
        depth,
      );
      const entry = (i, j) => range(depth).reduce((total, k) => total + ((i + k) % 3) * ((j + k) % 3), 0);
      expect(found).toEqual(range(rows).flatMap((i) => range(rows).map((j) => entry(i, j))));
    }
  },
);
