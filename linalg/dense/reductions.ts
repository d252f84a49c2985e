// Reduces a square matrix to a real tridiagonal or bidiagonal one, by reflectors from both sides.
import { addSymmetricProduct } from '../../src/device/algebra.js';
import type { Dense } from './dense.js';
import { reflect, type Reflectors } from './householder.js';

/** So many updates of rank one are put off, and then made as one product. */
const DELAYED = 32;
/** A triangle is updated in strips of this width. */
const STRIP_COLUMNS = 120;

/** The matrix a − p·qᴴ. Its methods take the block from a row and a column on. */
class Updated {
  private readonly p: Dense;
  private readonly q: Dense;
  private count = 0;

  /** Of a symmetric one it keeps only the lower triangle, which halves the work. */
  constructor(
    private readonly a: Dense,
    private readonly isSymmetric = false,
  ) {
    [this.p, this.q] = [a, a].map(() => a.like(a.rows, Math.min(DELAYED, 2 * a.rows)));
  }

  private factors(row: number, column: number): [Dense, Dense] {
    return [this.p.block(row, 0, undefined, this.count), this.q.block(column, 0, undefined, this.count)];
  }

  firstColumn(row: number, column: number): Dense {
    const [p, q] = this.factors(row, column);
    return this.a
      .column(column, row)
      .copy()
      .addProduct(p, q.block(0, 0, 1).adjoint(), -1);
  }

  /** As a column of conjugates. */
  firstRow(row: number, column: number): Dense {
    const [p, q] = this.factors(row, column);
    return this.a
      .block(row, column, 1)
      .adjoint()
      .addProduct(q, p.block(0, 0, 1).adjoint(), -1);
  }

  times(row: number, column: number, x: Dense): Dense {
    const [p, q] = this.factors(row, column);
    return this.a.block(row, column).times(x).addProduct(p, q.adjointTimes(x), -1);
  }

  adjointTimes(row: number, column: number, x: Dense): Dense {
    const [p, q] = this.factors(row, column);
    const block = this.a.block(row, column);
    const y = x.like(q.rows);
    if (this.isSymmetric) addSymmetricProduct(y, block, x);
    else y.addAdjointProduct(block, x);
    return y.addProduct(q, p.adjointTimes(x), -1);
  }

  /** Subtracts x·yᴴ. What lies before the block is of no more use. */
  subtract(row: number, column: number, x: Dense, y: Dense): void {
    this.p.column(this.count, row).set(x);
    this.q.column(this.count, column).set(y);
    if (++this.count < this.p.columns) return;
    const block = this.a.block(row, column);
    const [p, q] = this.factors(row, column);
    const width = this.isSymmetric ? STRIP_COLUMNS : block.columns;
    for (let first = 0; first < block.columns; first += width) {
      const count = Math.min(width, block.columns - first);
      block
        .block(first, first, undefined, count)
        .addProductWithAdjoint(p.block(first, 0), q.block(first, 0, count), -1);
    }
    this.count = 0;
  }
}

export interface Diagonals {
  main: Float64Array;
  /** One shorter. */
  beside: Float64Array;
}

const diagonalsFor = ({ rows }: Dense): Diagonals => ({
  main: new Float64Array(rows),
  beside: new Float64Array(Math.max(0, rows - 1)),
});
const reflectorsFor = (a: Dense, shift: number): Reflectors => ({ vectors: a.like(), taus: [], shift });

/** Adds the reflector of x to the others, and gives what is left of x. */
function addReflector({ vectors, taus, shift }: Reflectors, x: Dense): number {
  const { beta, tau } = reflect(x);
  vectors.column(taus.length, taus.length + shift).set(x);
  taus.push(tau);
  return beta;
}

/** a = Q·T·Qᴴ, for a Hermitian matrix, which it overwrites. */
export function tridiagonalise(a: Dense): Diagonals & { q: Reflectors } {
  const rest = new Updated(a, a.parts === 1);
  const q = reflectorsFor(a, 1);
  const { main, beside } = diagonalsFor(a);
  for (let j = 0; j < a.rows; j++) {
    const column = rest.firstColumn(j, j);
    main[j] = column.data[column.offset];
    if (j === a.rows - 1) break;
    const v = column.column(0, 1);
    beside[j] = addReflector(q, v);
    const [re, im] = q.taus[j];
    const w = rest.adjointTimes(j + 1, j + 1, v).scale(re, im);
    w.addProduct(v, w.adjointTimes(v).scale(re, im), -0.5);
    rest.subtract(j + 1, j + 1, v, w);
    rest.subtract(j + 1, j + 1, w, v);
  }
  return { main, beside, q };
}

/** a = left·B·rightᴴ with B upper bidiagonal, for a square matrix, which it overwrites. */
export function bidiagonalise(a: Dense): Diagonals & { left: Reflectors; right: Reflectors } {
  const rest = new Updated(a);
  const left = reflectorsFor(a, 0);
  const right = reflectorsFor(a, 1);
  const { main, beside } = diagonalsFor(a);
  for (let j = 0; j < a.rows; j++) {
    const u = rest.firstColumn(j, j);
    main[j] = addReflector(left, u);
    if (j === a.rows - 1) break;
    rest.subtract(j, j + 1, u, rest.adjointTimes(j, j + 1, u).scale(...left.taus[j]));
    const v = rest.firstRow(j, j + 1);
    beside[j] = addReflector(right, v);
    rest.subtract(j + 1, j + 1, rest.times(j + 1, j + 1, v).scale(...right.taus[j]), v);
  }
  return { main, beside, left, right };
}
