// QR, the singular values and eigenvalues, and what is solved by them. The long side of a matrix is spread over the ranks, and the
// square core that is left is solved on the first.
import { blockOf, type Matrix, transposeOf } from '../src/device/matrix.js';
import { ShapeError } from '../src/support/errors.js';
import { formatShape } from '../src/support/format.js';
import { type Dtype, realOf } from '../pgas/layout/dtypes.js';
import { Dense, numbersOf, vectorOf } from './dense/dense.js';
import {
  checkFinite,
  eigenpairsOf,
  type Eigenpairs,
  reduceOrSolve,
  type Tridiagonal,
  type Singular,
  singularValuesOf,
} from './dense/spectra.js';
import { solvedIfRegular } from './dense/triangular.js';
import type { Piece, Routine } from './routine.js';
import { factorTall, type Ranks, type SpreadFactors } from './tall-qr.js';

const MAX_CORE_SIDE = 8000;
/** A matrix is spread only if it is at least this much longer than its core. */
const SPREAD_ASPECT = 2;

export interface Matrices {
  dtype: Dtype;
  rows: number;
  columns: number;
}

function checkCore(call: string, { rows, columns }: Matrices, side: number, advice = 'Work on fewer columns'): void {
  if (side <= MAX_CORE_SIDE) return;
  throw new ShapeError(
    `${call}: a matrix of ${formatShape([rows, columns])} needs a square of side ${side} on one rank, over the limit of ${MAX_CORE_SIDE}. ${advice}.`,
  );
}

/** A matrix and its pieces, turned so that it is tall. */
class Upright {
  readonly long: number;
  readonly short: number;
  private readonly isWide: boolean;
  private readonly isSpread: boolean;

  /** With `isFull`, Q is square. */
  constructor(
    call: string,
    private readonly a: Matrices,
    readonly isFull = false,
    advice?: string,
  ) {
    this.long = Math.max(a.rows, a.columns);
    this.short = Math.min(a.rows, a.columns);
    this.isWide = a.rows < a.columns;
    this.isSpread = !isFull && this.long >= SPREAD_ASPECT * this.short;
    checkCore(call, a, this.short);
    checkCore(call, a, this.kept, advice);
  }

  /** The columns of Q. */
  get kept(): number {
    return this.isFull ? this.long : this.short;
  }

  /** With a row for each of the long side's, before it is turned back. */
  tall(columns: number, isTurned = this.isWide): Piece {
    const shape = isTurned ? [columns, this.long] : [this.long, columns];
    return { dtype: this.a.dtype, shape, spread: this.isSpread ? Number(isTurned) : undefined };
  }

  small(...shape: number[]): Piece {
    return { dtype: this.a.dtype, shape };
  }

  get values(): Piece {
    return { dtype: realOf(this.a.dtype), shape: [this.short] };
  }

  turned(matrix: Matrix): Matrix {
    return this.isWide ? transposeOf(matrix) : matrix;
  }

  /** Sets q to Q times the core, which goes on as the identity if Q is square. */
  expand(factors: SpreadFactors, core: Dense | undefined, q: Matrix): Promise<void> {
    const c = core && Dense.identity(this.kept, this.kept, core.parts);
    c?.block(0, 0, this.short, this.short).set(core as Dense);
    return factors.expand(c, (block, first) => block.store(blockOf(q, first, 0, block.rows)));
  }
}

/** A square Q needs all of its rows in one block. */
const factorUpright = (ranks: Ranks, upright: Upright, a: Matrix, needsQ: boolean): Promise<SpreadFactors> =>
  factorTall(ranks, [upright.turned(a)], needsQ, upright.isFull);

/** For a matrix that is not wide. */
export function qrRoutine(a: Matrices, isComplete: boolean): Routine {
  const upright = new Upright('qr', a, isComplete, "Leave out { mode: 'complete' }");
  const { short, kept } = upright;
  return {
    name: 'qr',
    kernel: kept === short ? 'qr' : undefined,
    inputs: [upright.tall(short)],
    outputs: [upright.tall(kept), upright.small(kept, short)],
    async run(ranks, [q, r], [matrix]) {
      const factors = await factorUpright(ranks, upright, matrix, true);
      const core = await ranks.onFirst(() => {
        const whole = factors.r.like(kept);
        whole.block(0, 0, short).set(checkFinite('qr', factors.r));
        whole.store(r);
        return Dense.identity(short, short, whole.parts);
      });
      await upright.expand(factors, core, q);
    },
  };
}

export function svdRoutine(a: Matrices, isFull: boolean): Routine {
  const upright = new Upright('svd', a, isFull, 'Pass { fullMatrices: false }');
  const { short, kept } = upright;
  const sides = [upright.tall(kept), upright.small(short, short)];
  const ordered = <T>([first, second]: T[]): T[] => (a.rows < a.columns ? [second, first] : [first, second]);
  return {
    name: 'svd',
    kernel: a.rows === a.columns ? 'svd' : undefined,
    inputs: [upright.tall(short)],
    outputs: [upright.values, ...ordered(sides)],
    async run(ranks, [s, ...vectors], [matrix]) {
      const [u, vh] = ordered(vectors).map((one) => upright.turned(one));
      const factors = await factorUpright(ranks, upright, matrix, true);
      const core = await ranks.onFirst(() => {
        const { values, u: left, v } = singularValuesOf('svd', factors.r, true);
        vectorOf(values).store(s);
        v.adjoint().store(vh);
        return left;
      });
      await upright.expand(factors, core, u);
    },
  };
}

export function singularValuesRoutine(name: string, a: Matrices): Routine {
  const upright = new Upright(name, a);
  return {
    name,
    inputs: [upright.tall(upright.short)],
    outputs: [upright.values],
    kernel: a.rows === a.columns ? 'svd' : undefined,
    async run(ranks, [s], [matrix]) {
      const { r } = await factorUpright(ranks, upright, matrix, false);
      await ranks.onFirst(() => {
        vectorOf(singularValuesOf(name, r, false).values).store(s);
        // They may overflow only now, in single precision.
        checkFinite(name, Dense.from(s));
      });
    },
  };
}

/** Divides the columns of u by the singular values, or clears them where those are negligible. It gives the rank. */
function invertValues({ values, u }: Singular, rtol: number): number {
  const rank = values.filter((value) => value > rtol * values[0]).length;
  values.forEach((value, j) => u.column(j).scale(j < rank ? 1 / value : 0));
  return rank;
}

/** Its second input is the tolerance. */
export function pseudoInverseRoutine(name: string, a: Matrices): Routine {
  const upright = new Upright(name, a);
  return {
    name,
    inputs: [upright.tall(upright.short), { dtype: 'float64', shape: [1] }],
    outputs: [upright.tall(upright.short, a.rows >= a.columns)],
    async run(ranks, [inverse], [matrix, tolerance]) {
      const factors = await factorUpright(ranks, upright, matrix, true);
      const core = await ranks.onFirst(() => {
        const singular = singularValuesOf(name, factors.r, true);
        invertValues(singular, numbersOf(tolerance)[tolerance.offset / 8]);
        return singular.u.like().addProductWithAdjoint(singular.u, singular.v);
      });
      const target = transposeOf(upright.turned(inverse));
      await factors.expand(core, (block, first) => block.conjugate().store(blockOf(target, first, 0, block.rows)));
    },
  };
}

/** Of R·x = b. Only an R that may be singular needs its singular values, and is then overwritten. */
function leastNormSolution(r: Dense, b: Dense, rtol: number): { x: Dense; rank: number } {
  const x = solvedIfRegular(r, b, rtol);
  if (x) return { x, rank: r.rows };
  const singular = singularValuesOf('lstsq', r, true);
  const rank = invertValues(singular, rtol);
  return { x: singular.v.times(singular.u.adjointTimes(b)), rank };
}

/** For a matrix that is not wide. The R of a and b side by side has Qᴴ·b, and below that the residuals, so Q is not kept. */
export function leastSquaresRoutine(a: Matrices, count: number, rtol: number): Routine {
  const upright = new Upright('lstsq', a);
  const { columns: n, dtype } = a;
  checkCore('lstsq', a, Math.min(a.rows, n + count), 'Solve for fewer right-hand sides at a time');
  return {
    name: 'lstsq',
    details: `rtol ${rtol}`,
    inputs: [upright.tall(n), upright.tall(count)],
    outputs: [upright.small(n, count), { dtype: realOf(dtype), shape: [count] }, { dtype: 'float64', shape: [] }],
    async run(ranks, [solution, residuals, rank], sides) {
      const { r } = await factorTall(ranks, sides, false);
      await ranks.onFirst(() => {
        const found = leastNormSolution(checkFinite('lstsq', r).block(0, 0, n, n), r.block(0, n, n), rtol);
        vectorOf(Float64Array.of(found.rank)).store(rank);
        found.x.store(solution);
        const squareOf = (x: Dense): number => x.adjointTimes(x).data[0];
        vectorOf(new Float64Array(count).map((_, j) => squareOf(r.column(n + j, n)))).store(residuals);
      });
    },
  };
}

/** The reflectors or the eigenvectors travel apart from the rest. */
function withVectors(found: Tridiagonal | Eigenpairs, given: Dense | undefined): Tridiagonal | Eigenpairs {
  const vectors = given as Dense;
  return 'q' in found ? { ...found, q: { ...found.q, vectors } } : { ...found, vectors };
}

/** Below this side, the first rank finds all of the eigenvectors too. */
const SHARED_SIDE = 128;

/** The first rank reduces the matrix. Each then finds its own rows of the eigenvectors, unless LAPACK has found them all. */
export function eigenRoutine(name: string, a: Matrices, needsVectors: boolean): Routine {
  const { dtype, rows: n } = a;
  checkCore(name, a, n, 'Project it onto fewer vectors first');
  const vectors = { dtype, shape: [n, n], spread: n >= SHARED_SIDE ? 0 : undefined };
  return {
    name,
    inputs: [{ dtype, shape: [n, n] }],
    outputs: [{ dtype: realOf(dtype), shape: [n] }, ...(needsVectors ? [vectors] : [])],
    kernel: 'eigh',
    async run(ranks, [w, v], [matrix]) {
      const first = ranks.rank * Math.ceil(n / ranks.size);
      const count = needsVectors ? v.rows : 0;
      const own = await ranks.onFirst(() => reduceOrSolve(name, matrix, needsVectors, ranks.size - 1));
      const reduced = await ranks.fromFirst(own && withVectors(own, undefined));
      const vectors = await ranks.matrixFromFirst(own && ('q' in own ? own.q : own).vectors);
      const whole = withVectors(reduced, vectors);
      const found =
        'q' in whole ? eigenpairsOf(whole, first, count) : { ...whole, vectors: vectors.block(first, 0, count) };
      if (ranks.rank === 0) vectorOf(found.values).store(w);
      if (needsVectors) found.vectors.store(v);
    },
  };
}
