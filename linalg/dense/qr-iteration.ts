// The implicit QR iteration with Wilkinson's shift, on a symmetric tridiagonal matrix and on a bidiagonal one (Golub and Kahan).
// Its scalars are JavaScript's, so every rank that runs it finds the same rotations.
import { rotateColumns } from '../../src/device/algebra.js';
import { ConvergenceError } from '../../src/support/errors.js';
import { type Dense, newDoubles } from './dense.js';
import type { Diagonals } from './reductions.js';

const EPSILON = 2 ** -53;
/** It takes about two sweeps for each value. */
const MOST_SWEEPS_A_VALUE = 30;
const ROTATIONS_AT_ONCE = 2 ** 16;
/** Below this, squares lose digits. */
const TINY = 1e-140;

/** Makes rotations, and applies them to the columns of a matrix in batches. */
class Rotations {
  c = 1;
  s = 0;
  private readonly batch: Float64Array;
  private filled = 0;

  constructor(private readonly matrix?: Dense) {
    this.batch = newDoubles(4 * Math.min(ROTATIONS_AT_ONCE, 2 * (matrix?.columns ?? 0) ** 2));
  }

  /** The one that takes (x, y) to (r, 0), on these two columns. It gives r. */
  add(first: number, second: number, x: number, y: number): number {
    let r = Math.sqrt(x * x + y * y);
    if (r > TINY) {
      this.c = x / r;
      this.s = y / r;
    } else r = this.fromTiny(x, y);
    const { batch } = this;
    if (batch.length === 0) return r;
    batch[this.filled++] = first;
    batch[this.filled++] = second;
    batch[this.filled++] = this.c;
    batch[this.filled++] = this.s;
    if (this.filled === batch.length) this.flush();
    return r;
  }

  private fromTiny(x: number, y: number): number {
    const r = Math.sqrt((x / TINY / TINY) ** 2 + (y / TINY / TINY) ** 2);
    [this.c, this.s] = r > 0 ? [x / TINY / TINY / r, y / TINY / TINY / r] : [1, 0];
    return r * TINY * TINY;
  }

  flush(): void {
    if (this.matrix) rotateColumns(this.matrix, this.batch.subarray(0, this.filled));
    this.filled = 0;
  }
}

/** The eigenvalue of [[a, b], [b, d]] that is nearer to d. */
function shiftOf(a: number, b: number, d: number): number {
  const ratio = (a - d) / (2 * b);
  return b === 0 ? d : d - b / (ratio + (ratio < 0 ? -1 : 1) * Math.sqrt(ratio * ratio + 1));
}

/** Runs `sweep` on the last block that has no negligible element beside its diagonal, until none is left. */
function iterate({ main, beside }: Diagonals, sweep: (low: number, high: number, size: number) => void): void {
  for (let high = main.length - 1, sweeps = 0; high > 0;) {
    let low = high;
    let size = Math.abs(main[high]);
    for (; low > 0 && Math.abs(beside[low - 1]) > EPSILON * (Math.abs(main[low - 1]) + Math.abs(main[low])); low--)
      size = Math.max(size, Math.abs(main[low - 1]), Math.abs(beside[low - 1]));
    if (low > 0) beside[low - 1] = 0;
    let split = low;
    while (split < high && Math.abs(beside[split]) > Math.max(EPSILON * size, 1e-290)) split++;
    if (low === high) high--;
    else if (split < high) beside[split] = 0;
    else if (++sweeps <= MOST_SWEEPS_A_VALUE * main.length) sweep(low, high, size);
    else
      throw new ConvergenceError(
        `The QR iteration did not converge in ${sweeps - 1} sweeps. Please report the matrix.`,
      );
  }
}

/** Leaves the eigenvalues in `main`, in no order, and multiplies `z` by the eigenvectors. */
export function diagonaliseSymmetric(diagonals: Diagonals, z?: Dense): void {
  const { main: d, beside: e } = diagonals;
  const rotations = new Rotations(z);
  iterate(diagonals, (low, high) => {
    let x = d[low] - shiftOf(d[high - 1], e[high - 1], d[high]);
    for (let k = low, bulge = e[low]; k < high; k++) {
      const r = rotations.add(k, k + 1, x, bulge);
      const { c, s } = rotations;
      if (k > low) e[k - 1] = r;
      const mixed = s * (d[k + 1] - d[k]) + 2 * c * e[k];
      d[k] += s * mixed;
      d[k + 1] -= s * mixed;
      x = e[k] = c * mixed - e[k];
      if (k === high - 1) break;
      bulge = s * e[k + 1];
      e[k + 1] *= c;
    }
  });
  rotations.flush();
}

/** With a zero on the diagonal, rotations clear the rest of its row, or of its column if it is the last. */
function chaseZero(
  { main: d, beside: e }: Diagonals,
  zero: number,
  [low, high]: number[],
  left: Rotations,
  right: Rotations,
): void {
  const [step, rotations, end] = zero < high ? [1, left, high] : [-1, right, low];
  const besideOf = (k: number): number => (step > 0 ? k : k - 1);
  let bulge = e[besideOf(zero)];
  d[zero] = e[besideOf(zero)] = 0;
  for (let k = zero + step; ; k += step) {
    d[k] = rotations.add(k, zero, d[k], bulge);
    if (k === end) return;
    bulge = -rotations.s * e[besideOf(k)];
    e[besideOf(k)] *= rotations.c;
  }
}

/** Leaves the singular values in `main`, in no order and with any signs, and multiplies `u` and `v` by the singular vectors. */
export function diagonaliseBidiagonal(diagonals: Diagonals, u?: Dense, v?: Dense): void {
  const { main: d, beside: e } = diagonals;
  const left = new Rotations(u);
  const right = new Rotations(v);
  iterate(diagonals, (low, high, size) => {
    for (let k = high; k >= low; k--)
      if (Math.abs(d[k]) <= EPSILON * size) return chaseZero(diagonals, k, [low, high], left, right);
    const [a, b, last, above] = [d[high - 1], e[high - 1], d[high], high - 1 > low ? e[high - 2] : 0].map(
      (x) => x / size,
    );
    let x = (d[low] / size) ** 2 - shiftOf(a * a + above * above, a * b, last * last + b * b);
    for (let k = low, bulge = (d[low] / size) * (e[low] / size); k < high; k++) {
      const r = right.add(k, k + 1, x, bulge);
      if (k > low) e[k - 1] = r;
      const corner = right.c * e[k] - right.s * d[k];
      const below = right.c * d[k + 1];
      d[k] = left.add(k, k + 1, right.c * d[k] + right.s * e[k], right.s * d[k + 1]);
      x = e[k] = left.c * corner + left.s * below;
      d[k + 1] = left.c * below - left.s * corner;
      if (k === high - 1) break;
      bulge = left.s * e[k + 1];
      e[k + 1] *= left.c;
    }
  });
  left.flush();
  right.flush();
}
