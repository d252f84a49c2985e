// Complex matrices as lists of rows of pairs, and the hard kinds of LAPACK's tests, whose spectra are known.
import { range } from '../support/model.js';

export const matrixOf = (m, n, at) =>
  Object.assign(
    range(m).map((i) => range(n).map((j) => at(i, j))),
    { n },
  );
export const eye = (m, n = m) => matrixOf(m, n, (i, j) => [Number(i === j), 0]);
export const diagonal = (values, m = values.length, n = m) => matrixOf(m, n, (i, j) => [i === j ? values[i] : 0, 0]);
export const adjoint = (a) => matrixOf(a.n, a.length, (i, j) => [a[j][i][0], -a[j][i][1]]);
export const scaled = (a, factor) => matrixOf(a.length, a.n, (i, j) => a[i][j].map((x) => x * factor));

export const times = (...factors) =>
  factors.reduce((a, b) =>
    matrixOf(a.length, b.n, (i, j) => {
      let [re, im] = [0, 0];
      for (let k = 0; k < a.n; k++) {
        re += a[i][k][0] * b[k][j][0] - a[i][k][1] * b[k][j][1];
        im += a[i][k][0] * b[k][j][1] + a[i][k][1] * b[k][j][0];
      }
      return [re, im];
    }),
  );

/** The greatest difference between elements, or NaN. */
export function distance(a, b) {
  if (a.length !== b.length || a.n !== b.n) return NaN;
  return a.reduce(
    (most, row, i) => row.reduce((m, [x, y], j) => Math.max(m, Math.hypot(x - b[i][j][0], y - b[i][j][1])), most),
    0,
  );
}

export const isComplex = (dtype) => dtype.startsWith('complex');
export const flat = (a, dtype) => a.flat().flatMap((pair) => (isComplex(dtype) ? pair : pair[0]));
export const unflat = (data, m, n, dtype) =>
  matrixOf(m, n, (i, j) =>
    isComplex(dtype) ? [data[2 * (i * n + j)], data[2 * (i * n + j) + 1]] : [data[i * n + j], 0],
  );

export const noise = (m, n, dtype, seed) =>
  matrixOf(m, n, (i, j) =>
    [1, 2].map((part) =>
      part === 1 || isComplex(dtype) ? (Math.sin(seed + 12.9 * i + 78.2 * j * part + part) * 43758.5) % 1 : 0,
    ),
  );

/** Three reflections of its rows. */
function mixed(a, dtype, seed) {
  for (const step of a.length ? [1, 2, 3] : []) {
    const v = noise(a.length, 1, dtype, seed + step);
    const change = scaled(times(v, times(adjoint(v), a)), 2 / times(adjoint(v), v)[0][0][0]);
    const before = a;
    a = matrixOf(a.length, a.n, (i, j) => before[i][j].map((x, part) => x - change[i][j][part]));
  }
  return a;
}

/** The i-th of k falling values, from 1. */
export const SPECTRA = {
  even: (i, k) => 1 - (0.9 * i) / k,
  graded: (i, k) => 1e-18 ** (i / k),
  clustered: (i, k) => (i < k / 2 ? 1 : 0.5) - 1e-15 * i,
  deficient: (i, k) => (i < k / 2 ? 1 - i / k : 0),
  zero: () => 0,
};

/** With these singular values. With one seed for both sides it is Hermitian, and they are its eigenvalues. */
export const withSpectrum = (values, m, n, dtype, [left, right]) =>
  mixed(adjoint(mixed(diagonal(values, n, m), dtype, right)), dtype, left);
