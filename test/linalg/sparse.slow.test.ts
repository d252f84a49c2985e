// Sparse matrices and the iterative solvers, against dense arithmetic and SciPy's files.
import { gzipSync } from 'node:zlib';
import { cg, gmres, loadSparse, sparseMatrix } from 'panarray/linalg';
import { expect, test } from 'vitest';
import { forAll } from '../support/draw.js';
import { range } from '../support/model.js';
import { np } from '../support/np.js';
import { describeWith, file, folder, PYTHON, python } from '../support/processes.js';
import { onRanks } from '../support/ranks.js';
import { failure } from '../support/runner.js';
import { adjoint, distance, flat, isComplex, matrixOf, times, unflat } from './plain.js';

const DTYPES = ['float64', 'complex128', 'float32', 'complex64'];

test('products, diagonals and transposes of any entries and types', () =>
  forAll(25, async (draw) => {
    const [m, n, width] = [draw.oneOf([0, 1, 9, 60, 300]), draw.oneOf([1, 9, 60]), draw.oneOf([undefined, 1, 3])];
    const [dtype, xType] = [draw.oneOf(DTYPES), draw.oneOf(DTYPES)];
    const whole = (type) => [draw.integer(-4, 4), isComplex(type) ? draw.integer(-4, 4) : 0];
    const entries = range(m && draw.oneOf([0, 5, 200])).map(() => [
      draw.oneOf([m - 1, draw.integer(0, m - 1)]),
      draw.integer(0, n - 1),
      whole(dtype),
    ]);
    const dense = matrixOf(m, n, () => [0, 0]);
    for (const [i, j, value] of entries) dense[i][j] = dense[i][j].map((part, k) => part + value[k]);
    const x = matrixOf(n, width ?? 1, () => whole(xType));
    const setting = { ranks: draw.integer(1, 5), backend: draw.oneOf(['native', 'native', 'wasm']) };
    const [found] = await onRanks(
      setting,
      async (world, shape, entries, dtype, xShape, xType, xValues) => {
        const filled = async (type, lengths, numbers) => {
          const array = world.array(type, lengths);
          if (world.rank === 0) await array.put((await array.get()).map((_, i) => numbers[i]));
          return (await world.syncAll(), array);
        };
        const [rows, columns] = [0, 1].map((axis) => Int32Array.from(entries, (entry) => entry[axis]));
        const values = await filled(
          dtype,
          [entries.length],
          entries.flatMap(([, , value]) => (dtype[0] === 'c' ? value : value[0])),
        );
        const a = await sparseMatrix(rows, columns, values, { shape });
        const results = [
          await np.matmul(a, await filled(xType, xShape, xValues)),
          a.diagonal(),
          await np.matmul(await a.transposed(), np.eye(shape[0])),
        ];
        await world.barrier();
        const read = await Promise.all(results.map(async (one) => [one.dtype, [...(await one.get())]]));
        return (await world.barrier(), [a.entries, ...read]);
      },
      [m, n],
      entries,
      dtype,
      width ? [n, width] : [n],
      xType,
      flat(x, xType),
    );
    const conjugate = (a) => matrixOf(a.length, a.n, (i, j) => [a[i][j][0], -a[i][j][1]]);
    const expected = [times(dense, x), matrixOf(Math.min(m, n), 1, (i) => dense[i][i]), conjugate(adjoint(dense))];
    expect(found[0]).toBe(new Set(entries.map(([i, j]) => `${i} ${j}`)).size);
    expect(
      expected.map((one, k) => distance(unflat(found[k + 1][1], one.length, one.n, found[k + 1][0]), one)),
    ).toEqual([0, 0, 0]);
  }));

test.each([
  [1, 'float64', 1],
  [3, 'float64', 1],
  [2, 'float32', 1],
  [2, 'float64', 2],
  [3, 'float32', 3],
])('%d ranks multiply many scattered rows of uneven length, in %s by %d columns', async (ranks, dtype, width) => {
  const n = 150_001;
  const lengthOf = (row) => (row % 1000 === 0 ? 50 : (row * row) % 7);
  const rows = Int32Array.from(range(n).flatMap((row) => Array(lengthOf(row)).fill(row)));
  const [columns, values] = [rows.map((row, k) => (row * 7919 + k * 104_729) % n), rows.map((_, k) => (k % 9) - 4)];
  const expected = new Float64Array(n * width);
  rows.forEach((row, k) =>
    range(width).forEach((j) => (expected[row * width + j] += values[k] * ((columns[k] + j) % 11))),
  );
  const [found] = await onRanks(
    { ranks, threads: ranks === 3 ? 1 : 2 },
    async (world, n, width, dtype, rows, columns, values) => {
      const a = await sparseMatrix(rows, columns, np.astype(values, dtype), { shape: [n, n] });
      const y = await np.matmul(
        a,
        world.array(dtype, [n, width]).fill((i, j) => (i + j) % 11),
      );
      const all = world.rank === 0 ? await y.get() : [];
      return (await world.barrier(), all);
    },
    n,
    width,
    dtype,
    rows,
    columns,
    values,
  );
  expect([found.length, expected.findIndex((value, i) => value !== found[i])]).toEqual([n * width, -1]);
});

test('a product sends only the elements that others need, and the ranks have about equal entries', async () => {
  const found = await onRanks(3, async (world) => {
    const i = np.arange(3000);
    const [rows, columns] = [np.concat([i, i, np.floor(i.div(100))]), np.concat([i, i.plus(1).mod(3000), i.mod(100)])];
    const a = await sparseMatrix(rows, columns, np.ones([9000]));
    const x = await np.matmul(a, np.ones([3000]));
    const before = world.stats().bytesSent;
    await np.matmul(a, x);
    return [x.local.shape[0], world.stats().bytesSent - before];
  });
  expect(found[0][0]).toBeLessThan(400);
  for (const [, bytes] of found) expect(bytes).toBeLessThan(100);
});

test.each([1, 3, 4])('cg and gmres solve with each kind of operator, on %i ranks', async (ranks) => {
  const [{ errors, counts, refusals, partial }] = await onRanks(ranks, async (world) => {
    const [n, errors, counts] = [200, [], []];
    const i = np.arange(n);
    const banded = (below, above) =>
      sparseMatrix(
        np.concat([i, i, i]),
        np.concat([i, i.plus(1).mod(n), i.minus(1).mod(n)]),
        np.concat([i.plus(3), np.ones([n]).times(above), np.ones([n]).times(below)]),
      );
    const imaginary = await np.astype(np.sqrt(np.astype(-1, 'complex128')), 'complex128');
    const turn = world.array('complex128', [1]).fill(imaginary);
    for (const [solve, a] of [
      [cg, await banded(-1, -1)],
      [cg, await banded(turn, turn.neg())],
      [gmres, await banded(-1, 0.5)],
      [gmres, await banded(turn, 1)],
    ]) {
      const [x, diagonal] = [await np.sin(i), a.diagonal()];
      const b = await np.matmul(a, x);
      const kinds = [
        [a],
        [await np.matmul(a, np.eye(n))],
        [(v) => np.matmul(a, v), { start: 1 }],
        [a, { preconditioner: async (v) => v.div(diagonal) }],
      ];
      for (const [operator, options] of kinds) {
        let seen = 0;
        const { solution, iterations, residual } = await solve(operator, b, {
          rtol: 1e-12,
          onProgress: () => seen++,
          ...options,
        });
        errors.push(await np.max(np.abs(solution.minus(x))), residual * 1e3, seen - iterations);
        counts.push(iterations);
      }
    }
    const grid = world.array('float32', [9, 7]).fill((j, k) => j - k);
    for (const solve of [cg, gmres])
      errors.push(
        1e-6 *
          (await np.max(
            np.abs(
              (await solve((u) => u.times(4).minus(np.flip(u)), grid)).solution
                .times(4)
                .minus(np.flip((await solve((u) => u.times(4).minus(np.flip(u)), grid)).solution))
                .minus(grid),
            ),
          )),
      );
    const [a, b] = [await banded(-1, -1), np.ones([n])];
    errors.push((await cg(a, np.zeros([n]))).iterations);
    const refusals = [];
    for (const call of [
      () => cg(a, b, { maxIterations: 3 }),
      () => gmres(np.zeros([n, n]), b),
      () => cg(a, b, { rtol: 0 }),
      () => cg(a, b.div(0)),
      () => gmres(a, np.ones([5])),
      () => gmres((v) => v.times(turn), b),
      () => sparseMatrix([0, 5], [0, 0], [1, 1], { shape: [5, 5] }),
    ])
      refusals.push(await failure(call));
    const { converged, iterations } = await gmres(a, b, { maxIterations: 3, partial: true });
    return { errors, counts, refusals, partial: [converged, iterations] };
  });
  expect(errors.filter((error) => !(Math.abs(error) < 1e-8))).toEqual([]);
  for (let i = 0; i < counts.length; i += 4) expect(counts[i + 3]).toBeLessThan(counts[i] / 3);
  expect(refusals).toEqual(
    [
      /^ConvergenceError.*after 3 it/,
      /^ConvergenceError/,
      /^ConvergenceError/,
      /NaN or an inf/,
      /200×200 and b is 5/,
      /Give b a complex type/,
      /entry 1 has the row 5/,
    ].map((text) => expect.stringMatching(text)),
  );
  expect(partial).toEqual([false, 3]);
});

test.each([
  ['float64', 1, 1e-170],
  ['float64', 1, 1e170],
  ['float64', 1e-120, 1e-120],
  ['complex128', 1e120, 1e120],
  ['float32', 1e-25, 1e-25],
  ['complex64', 1, 1e30],
])('the solvers do not depend on units: %s, with a near %d and b near %d', async (dtype, aUnit, bUnit) => {
  const [solutions] = await onRanks(
    2,
    async (_, dtype, aUnit, bUnit) => {
      const inUnits = (values, unit) => np.astype(np.multiply(values, unit), dtype);
      const a = await sparseMatrix([0, 1, 2, 0, 1], [0, 1, 2, 1, 0], inUnits([2, 3, 4, 1, 1], aUnit));
      const found = [];
      for (const solve of [cg, gmres])
        for (const start of [undefined, inUnits([1, 0, 1], bUnit / aUnit)]) {
          const { solution } = await solve(a, inUnits([4, 7, 12], bUnit), { start });
          found.push(
            await np
              .real(solution)
              .div(bUnit / aUnit)
              .toArray(),
          );
        }
      return found;
    },
    dtype,
    aUnit,
    bUnit,
  );
  expect(solutions).toEqual(Array(4).fill([1, 2, 3].map((value) => expect.closeTo(value, 3))));
});

/** The matrix in a file as numbers, or why it is refused. */
const loaded = async (ranks, paths) =>
  (
    await onRanks(
      ranks,
      async (world, paths) => {
        const found = [];
        for (const path of paths)
          await loadSparse(world, path).then(
            async (a) => found.push((await np.matmul(a, np.eye(a.shape[1])).toArray()).flat(2).map((x) => x + 0)),
            (error) => found.push(error.message),
          );
        return found;
      },
      paths,
    )
  )[0];

test.each([1, 3])(
  'Matrix Market files load as people save them, and a mistake names its line, on %i ranks',
  async (ranks) => {
    const text =
      '%%MatrixMarket matrix coordinate real symmetric\n% é\n\n2 2 2\n1 1 1.5D0\n' +
      '% more\n\n'.repeat(30) +
      '2 1 -2e0\n';
    const saved = [
      text,
      text.trimEnd(),
      text.replaceAll('\n', '\r\n'),
      text.replaceAll('\n', '\r'),
      `\ufeff${text}`,
      text.replaceAll(' ', ' \t'),
      text.toUpperCase(),
      gzipSync(text),
    ];
    const spoilt = [
      text.replace('2 1 -2', '3 1 -2'),
      text.replace('-2e0', '-2,5'),
      text.replace('2 2 2', '2 2 3'),
      text.replace(' -2e0', ''),
      text.replace('coordinate', 'list'),
      Buffer.from(`\ufeff${text}`, 'utf16le'),
      '',
      gzipSync(text).subarray(0, 60),
      'x'.repeat(2 ** 17),
      text.replace('2 2 2', '2 2 1'),
      text.replace('1 1 1.5D0', '1 2 -2'),
      text.replace('symmetric', 'skew-symmetric'),
    ];
    const found = await loaded(
      ranks,
      [...saved, ...spoilt].map((content) => file('a.mtx', content)),
    );
    expect(found).toEqual([
      ...saved.map(() => [1.5, -2, -2, 0]),
      ...[
        /line 66: the position \(3, 1\)/,
        /line 66: '-2,5' is not/,
        /line 4: it announces 3 entries, but 2/,
        /line 66: expected 3 numbers/,
        /line 1: its format is 'list'/,
        /UTF-16/,
        /ends before/,
        /cannot be read/,
        /line of over/,
        /announces 1 entries, but 2 follow. Correct/,
        /both sides of the diagonal/,
        /line 5: a skew-symmetric matrix has only zeros/,
      ].map((pattern) => expect.stringMatching(pattern)),
    ]);
  },
);

describeWith({ 'python3-scipy': `${PYTHON} -c 'import scipy'` }, "SciPy's files", () => {
  test('each kind that it writes loads as the matrix that it held', async () => {
    const home = folder();
    const expected = JSON.parse(
      await python(
        `import json, scipy.io, scipy.sparse as sp
a = sp.random(40, 40, 0.1, random_state=1, format='lil'); a[10:25] = 0; a = (a * 64).tocsr().rint(); z = a + 1j * a.T
found = {}
def note(name, m): found[name] = np.ascontiguousarray(m.toarray() + 0.0).view(float).ravel().tolist()
for name, m in dict(general=a[:, :31], symmetric=a + a.T, skew=a - a.T, hermitian=z + z.conj().T, complex=z, integer=a.astype(int)).items():
    scipy.io.mmwrite(name, m); note(name + '.mtx', m)
    for kind in ['csr', 'csc', 'coo']: sp.save_npz(name + kind, m.asformat(kind), compressed=kind != 'csc'); note(name + kind + '.npz', m)
scipy.io.mmwrite('pattern', a, field='pattern'); a.data[:] = 1; note('pattern.mtx', a)
sp.save_npz('dia', sp.eye(3)); np.savez('dense', x=1)
print(json.dumps(found))`,
        home,
      ),
    );
    const found = await loaded(
      4,
      [...Object.keys(expected), 'dia.npz', 'dense.npz'].map((name) => `${home}/${name}`),
    );
    expect(found).toEqual([
      ...Object.values(expected).map((numbers) => numbers.map((x) => x + 0)),
      expect.stringMatching(/tocsr/),
      expect.stringMatching(/no sparse matrix/),
    ]);
  });
});

test.each([
  [
    'array real general\n2 2\n1\n2\n3\n0',
    [
      [1, 3],
      [2, 0],
    ],
  ],
  [
    'array integer symmetric\n2 2\n1\n2\n3',
    [
      [1, 2],
      [2, 3],
    ],
  ],
  [
    'array real skew-symmetric\n2 2\n5',
    [
      [0, -5],
      [5, 0],
    ],
  ],
  [
    'coordinate pattern general\n2 2 1\n1 2 7',
    [
      [0, 1],
      [0, 0],
    ],
  ],
])('Matrix Market: %j', async (text, expected) => {
  const path = file('a.mtx', `%%MatrixMarket matrix ${text}\n`);
  const [dense] = await onRanks(
    2,
    async (world, path) =>
      np
        .matmul(await loadSparse(world, path), np.eye(2))
        .plus(0)
        .toArray(),
    path,
  );
  expect(dense).toEqual(expected);
});
