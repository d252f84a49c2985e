// eigsh against SciPy's, and against spectra that are known in closed form.
import { eigsh, sparseMatrix } from 'panarray/linalg';
import { expect, test } from 'vitest';
import { failure } from '../support/model.js';
import { np } from '../support/np.js';
import { describeWith, folder, PYTHON, python } from '../support/processes.js';
import { each, onRanks } from '../support/ranks.js';

/** The eigenvalues, and how far the vectors are from being orthonormal eigenvectors. */
async function pairsOf(job, matrix, options) {
  const results = await onRanks(
    job,
    async (_, { rows, columns, re, im, dtype, isDense }, options) => {
      const values = np.astype(im ? np.complex(re, im) : np.asarray(re), dtype);
      const sparse = await sparseMatrix(Int32Array.from(rows), Int32Array.from(columns), values);
      const dense = await np.matmul(sparse, np.eye(sparse.shape[0], { dtype }));
      const { eigenvalues: w, eigenvectors: v } = await eigsh(isDense ? dense : sparse, options);
      return {
        dtypes: [w.dtype, v.dtype],
        values: [...(await w.get())],
        residual: await np.expr`max(abs(${dense} @ ${v} - ${v} * ${w})) / max(abs(${dense}))`,
        skew: await np.expr`max(abs(conj(${v}.T) @ ${v} - eye(${w.size})))`,
      };
    },
    matrix,
    options,
  );
  expect(results).toEqual(each(results.length, results[0]));
  return results[0];
}

const MATRICES = `
import json, numpy as np, scipy.sparse as sp, scipy.sparse.linalg as sl
rng = np.random.default_rng(1)
line = sp.diags([-1, 2, -1], [-1, 0, 1], shape=(7, 7))
def turned(values, is_complex=False):
    n = len(values)
    q = np.linalg.qr(rng.standard_normal((n, n)) + (1j * rng.standard_normal((n, n)) if is_complex else 0))[0]
    a = q * values @ q.conj().T
    return (a + a.conj().T) / 2
matrices = {
    'repeated': sp.kronsum(sp.kronsum(line, line), line),
    'clustered': turned(np.r_[-3 - 1e-7 * np.arange(9), np.linspace(-2, 2, 60), 3 + 1e-5 * np.arange(15)]),
    'outlying': turned(np.r_[-1e4, np.linspace(1, 2, 70), 5e3, 1e4]),
    'complex': turned(np.r_[[-5] * 3, rng.standard_normal(50), [6] * 4], True),
    'tiny': 1e-200 * sp.kronsum(line, line),
}
def case(name, a):
    a = sp.coo_matrix(a)
    unit = abs(a).max()
    # With a basis of nearly all vectors, Lanczos's method finds every copy of an eigenvalue.
    real = sp.bmat([[a.real, -a.imag], [a.imag, a.real]]) if name == 'complex' else a
    copies = real.shape[0] // a.shape[0]
    ends = {end: (unit * np.sort(sl.eigsh(real / unit, 7 * copies, which=code, ncv=real.shape[0] - 1)[0])[::copies]).tolist()
            for end, code in [('largest', 'LA'), ('smallest', 'SA')]}
    return dict(name=name, rows=a.row.tolist(), columns=a.col.tolist(), re=a.data.real.tolist(),
                im=a.data.imag.tolist() if name == 'complex' else None, unit=unit, **ends)
print(json.dumps([case(*item) for item in matrices.items()]))`;

describeWith({ 'python3-scipy': `${PYTHON} -c 'import scipy'` }, "SciPy's eigenvalues", () => {
  test.each([
    { job: { ranks: 1 }, isDense: false, isSingle: false },
    { job: { ranks: 3 }, isDense: false, isSingle: false },
    { job: { ranks: 2, backend: 'wasm' }, isDense: true, isSingle: false },
    { job: { ranks: 2 }, isDense: true, isSingle: true },
  ])('%j', async ({ job, isDense, isSingle }) => {
    for (const matrix of JSON.parse(await python(MATRICES, folder()))) {
      if (isSingle && matrix.name === 'tiny') continue;
      const real = isSingle ? 'float32' : 'float64';
      const dtype = matrix.im ? (isSingle ? 'complex64' : 'complex128') : real;
      for (const which of ['largest', 'smallest']) {
        const found = await pairsOf(job, { ...matrix, dtype, isDense }, { k: 7, which });
        const errors = found.values.map((value, i) => Math.abs(value - matrix[which][i]) / matrix.unit);
        expect(found.dtypes).toEqual([real, dtype]);
        expect(Math.max(...errors, found.residual, found.skew), `${matrix.name}, ${which}`).toBeLessThan(
          isSingle ? 2e-4 : 2e-9,
        );
      }
    }
  });
});

test.each([1, 5])('all of a small spectrum, the identity and zeros, on %i ranks', async (ranks) => {
  for (const re of [[3, -1, 2], [1, 1, 1, 1, 1, 1, 1, 1, 1], [0, 0, 0], [7]]) {
    const matrix = { rows: [...re.keys()], columns: [...re.keys()], re, dtype: 'float64' };
    const k = Math.min(3, re.length);
    const found = await pairsOf(ranks, matrix, { k });
    expect(found.values).toEqual(
      re
        .toSorted()
        .slice(-k)
        .map((value) => expect.closeTo(value, 12)),
    );
    expect(found.skew).toBeLessThan(1e-12);
  }
});

test('a function on a periodic grid', async () => {
  const [found] = await onRanks(3, async () => {
    const laplacian = (u) =>
      np.expr`4 * ${u} - roll(${u}, 1, 0) - roll(${u}, -1, 0) - roll(${u}, 1, 1) - roll(${u}, -1, 1)`;
    const { eigenvalues, eigenvectors } = await eigsh(laplacian, { k: 5, which: 'smallest', start: np.ones([40, 40]) });
    return [eigenvectors.shape, ...(await eigenvalues.get())];
  });
  const second = expect.closeTo(2 - 2 * Math.cos(Math.PI / 20), 10);
  expect(found).toEqual([[40, 40, 5], expect.closeTo(0, 10), second, second, second, second]);
});

test('bad input is an error on every rank', async () => {
  const results = await onRanks(2, async () => [
    await failure(() => eigsh((x) => x)),
    await failure(() => eigsh(np.ones([3, 4]))),
    await failure(() => eigsh(np.eye(4))),
    await failure(() => eigsh(np.eye(9), { which: 'LM' })),
    await failure(() => eigsh(np.triu(np.ones([9, 9])), { k: 2 })),
    await failure(() => eigsh(np.full([9, 9], NaN))),
    await failure(() => eigsh(np.diag(np.arange(300)), { maxIterations: 1 })),
  ]);
  const messages = [
    /Give \{ start \}/,
    /square matrix/,
    /k must be.* 4/,
    /which/,
    /not symmetric/,
    /NaN/,
    /ConvergenceError/,
  ];
  expect(results).toEqual(
    each(
      2,
      messages.map((message) => expect.stringMatching(message)),
    ),
  );
});
