// Eigenvalues and singular values of a square matrix within a rank.
import type { Matrix } from '../../src/device/matrix.js';
import { ArgumentError } from '../../src/support/errors.js';
import { Dense } from './dense.js';
import { type Reflectors, rowsOfProduct } from './householder.js';
import { eigenpairsByLapack, singularValuesByLapack, suitsLapack } from './lapack.js';
import { diagonaliseBidiagonal, diagonaliseSymmetric } from './qr-iteration.js';
import { bidiagonalise, type Diagonals, tridiagonalise } from './reductions.js';

export function checkFinite(call: string, a: Dense): Dense {
  if (Number.isFinite(a.largest)) return a;
  throw notFinite(call);
}

export const notFinite = (call: string): Error =>
  new ArgumentError(`${call}: the matrix holds NaN or an infinity, or its norm overflows. Find them with np.isfinite.`);

export interface Tridiagonal extends Diagonals {
  q: Reflectors;
  scale: number;
}

/** Only the lower triangle counts. It overwrites the matrix. */
export function reduceHermitian(call: string, a: Dense): Tridiagonal {
  const mirror = a.adjoint();
  for (let j = 0; j < a.rows; j++) {
    a.block(0, j, j, 1).set(mirror.block(0, j, j, 1));
    if (a.parts === 2) a.data[a.place(j, j) + 1] = 0;
  }
  const scale = checkFinite(call, a).normalise();
  return { ...tridiagonalise(a), scale };
}

/** The same for a copy, unless LAPACK gives the whole answer. */
export function reduceOrSolve(
  call: string,
  matrix: Matrix,
  needsVectors: boolean,
  idleRanks: number,
): Tridiagonal | Eigenpairs {
  const a = Dense.from(matrix);
  if (!suitsLapack(a)) return reduceHermitian(call, a);
  for (let j = 0; j < a.rows; j++) a.block(0, j, j, 1).clear();
  const scale = checkFinite(call, a).normalise();
  const found = eigenpairsByLapack(a, needsVectors, idleRanks);
  if (!found) return reduceHermitian(call, a.load(matrix));
  return { ...found, values: found.values.map((value) => scale * value) };
}

export interface Eigenpairs {
  values: Float64Array;
  vectors: Dense;
}

/** In rising order, with `count` rows of the eigenvectors from `first` on. */
export function eigenpairsOf(reduced: Tridiagonal, first: number, count: number): Eigenpairs {
  const { main, q, scale } = reduced;
  const z = rowsOfProduct(q, first, count);
  diagonaliseSymmetric(reduced, count > 0 ? z : undefined);
  const order = [...main.keys()].sort((i, j) => main[i] - main[j]);
  return { values: Float64Array.from(order, (i) => scale * main[i]), vectors: z.pick(order) };
}

export interface Singular {
  /** In falling order. */
  values: Float64Array;
  /** They have no rows unless they were asked for. */
  u: Dense;
  v: Dense;
}

function singularValuesByQrSteps(a: Dense, needsVectors: boolean): Singular {
  const reduced = bidiagonalise(a);
  const { main, left, right } = reduced;
  const [u, v] = [left, right].map((reflectors) => (needsVectors ? rowsOfProduct(reflectors) : a.like(0)));
  diagonaliseBidiagonal(reduced, ...(needsVectors ? [u, v] : []));
  main.forEach((value, j) => value < 0 && v.column(j).scale(-1));
  const order = [...main.keys()].sort((i, j) => Math.abs(main[j]) - Math.abs(main[i]));
  const values = Float64Array.from(order, (i) => Math.abs(main[i]));
  return { values, u: u.pick(order), v: v.pick(order) };
}

/** a = u·diag(values)·vᴴ. It overwrites the matrix. */
export function singularValuesOf(call: string, a: Dense, needsVectors: boolean): Singular {
  const scale = checkFinite(call, a).normalise();
  const found = singularValuesByLapack(a, needsVectors) ?? singularValuesByQrSteps(a, needsVectors);
  const values = found.values.map((value) => scale * value);
  // Beside an infinite one, all others would count as zero.
  if (values[0] === Infinity) throw notFinite(call);
  return { ...found, values };
}
