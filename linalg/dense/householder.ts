// Householder reflectors H = I − τ·v·vᴴ, and QR by them. Several make up I − V·T·Vᴴ, where T is upper triangular (Schreiber and
// Van Loan), so that nearly all the work is matrix products.
import { addDots } from '../../src/device/algebra.js';
import { Dense } from './dense.js';

/** So many columns are factored one at a time. */
const LEAF_COLUMNS = 12;
/** So many are factored by halves. A wider T would add more work than it saves. */
const PANEL_COLUMNS = 10 * LEAF_COLUMNS;
/** So many reflectors are applied at once. */
const BLOCK_COLUMNS = 64;
/** Within these bounds a sum of squares has lost nothing. */
const LEAST_SQUARE = 1e-280;
const GREATEST_SQUARE = 1e280;

export interface Reflection {
  /** Hᴴ takes the vector to this real multiple of the first unit vector. */
  beta: number;
  tau: [re: number, im: number];
}

const sum = { data: new Float64Array(1), offset: 0 };

function squaredNorm(x: Dense): number {
  sum.data[0] = 0;
  addDots(sum, x, x, 1, 1);
  return sum.data[0];
}

/** Overwrites the vector with v, whose first element is 1. */
export function reflect(x: Dense): Reflection {
  const { data, offset, parts } = x;
  const rest = x.column(0, 1);
  let square = squaredNorm(rest);
  let scale = 1;
  const whole = square + squaredNorm(x.block(0, 0, 1));
  if (!(whole > LEAST_SQUARE && whole < GREATEST_SQUARE)) {
    scale = x.normalise();
    square = squaredNorm(rest);
  }
  const re = data[offset];
  const im = parts === 2 ? data[offset + 1] : 0;
  data.fill(0, offset, offset + parts)[offset] = 1;
  if (square === 0 && im === 0) return { beta: scale * re, tau: [0, 0] };
  const beta = (re < 0 ? 1 : -1) * Math.sqrt(re * re + im * im + square);
  const size = (re - beta) ** 2 + im * im;
  rest.scale((re - beta) / size, -im / size);
  return { beta: scale * beta, tau: [(beta - re) / beta, -im / beta] };
}

/** Completes column j of T, from the products of the earlier vectors with the j-th. */
function extend(t: Dense, j: number, products: Dense, [re, im]: Reflection['tau']): void {
  t.block(0, j, j, 1).addProduct(t.block(0, 0, j, j), products, -1);
  t.data[t.place(j, j)] = 1;
  t.block(0, j, j + 1, 1).scale(re, im);
}

/** x ← (I − V·T·Vᴴ)ᴴ·x */
function undo(v: Dense, t: Dense, x: Dense): void {
  x.addProduct(v, t.adjointTimes(v.adjointTimes(x)), -1);
}

/** Overwrites `a`, which is not wide, with V. It halves the columns (Elmroth and Gustavson). */
function factor(a: Dense, r: Dense, t: Dense, needsT: boolean): void {
  const { rows, columns } = a;
  const moveTop = (x: Dense, count: number, column: number): void => {
    r.block(0, column, count, x.columns).set(x.block(0, 0, count));
    x.block(0, 0, count).clear();
  };
  for (let j = 0; j < columns && columns <= LEAF_COLUMNS; j++) {
    const earlier = a.block(0, 0, rows, j);
    const x = a.column(j);
    if (j > 0) undo(earlier, t.block(0, 0, j, j), x);
    moveTop(x, j, j);
    const { beta, tau } = reflect(x.column(0, j));
    r.data[r.place(j, j)] = beta;
    extend(t, j, earlier.adjointTimes(x), tau);
  }
  if (columns <= LEAF_COLUMNS) return;
  const half = LEAF_COLUMNS * Math.ceil(Math.floor(columns / LEAF_COLUMNS) / 2);
  const left = a.block(0, 0, rows, half);
  const right = a.block(0, half);
  const first = t.block(0, 0, half, half);
  const second = t.block(half, half);
  factor(left, r.block(0, 0, half, half), first, true);
  undo(left, first, right);
  moveTop(right, half, half);
  factor(right.block(half, 0), r.block(half, half), second, needsT);
  if (needsT)
    t.block(0, half, half).addProduct(first, left.block(half, 0).adjointTimes(right.block(half, 0)).times(second), -1);
}

export interface Factored {
  /** It has no more rows than columns. */
  r: Dense;
  /** Sets `product` to Q·c, where c has the first rows and the others are zero. */
  expand: (c: Dense, product: Dense) => void;
}

/** QR of any matrix, which it overwrites. */
export function factorDense(a: Dense, needsQ: boolean): Factored {
  const count = Math.min(a.rows, a.columns);
  const r = a.like(count);
  const panels: { start: number; v: Dense; t: Dense }[] = [];
  for (let start = 0; start < count; start += PANEL_COLUMNS) {
    const width = Math.min(PANEL_COLUMNS, count - start);
    const v = a.block(start, start, undefined, width);
    const t = a.like(width, width);
    const right = a.block(start, start + width);
    factor(v, r.block(start, start, width, width), t, needsQ || right.columns > 0);
    if (right.columns > 0) undo(v, t, right);
    r.block(start, start + width, width).set(right.block(0, 0, width));
    panels.unshift({ start, v, t });
  }
  return {
    r,
    expand(c, product) {
      product.block(0, 0, c.rows).set(c);
      product.block(c.rows, 0).clear();
      for (const [i, { start, v, t }] of panels.entries()) {
        const part = product.block(start, 0);
        const filled = i === 0 ? c.rows - start : part.rows;
        part.addProduct(v, t.times(v.block(0, 0, filled).adjointTimes(part.block(0, 0, filled))), -1);
      }
    },
  };
}

/** A product of reflectors. Column j of `vectors` is zero above row j + `shift`. */
export interface Reflectors {
  vectors: Dense;
  taus: Reflection['tau'][];
  shift: number;
}

/** So many rows of their product, from `first` on. */
export function rowsOfProduct({ vectors, taus, shift }: Reflectors, first = 0, count = vectors.rows): Dense {
  const z = Dense.identity(count, vectors.rows, vectors.parts, first);
  for (let start = 0; start < taus.length; start += BLOCK_COLUMNS) {
    const width = Math.min(BLOCK_COLUMNS, taus.length - start);
    const v = vectors.block(start + shift, start, undefined, width);
    const part = z.block(0, start + shift);
    const products = v.adjointTimes(v);
    const t = v.like(width, width);
    for (let j = 0; j < width; j++) extend(t, j, products.block(0, j, j, 1), taus[start + j]);
    part.addProductWithAdjoint(part.times(v).times(t), v, -1);
  }
  return z;
}
