// Solves with the R of a QR, which is upper triangular and has a real diagonal.
import { Dense } from './dense.js';

/** Below this, a computed inverse says little of the true one. */
const LEAST_TOLERANCE = 1e-14;

/** Overwrites b with R⁻¹·b. */
function solveUpper(r: Dense, b: Dense): Dense {
  if (r.rows === 1) return b.scale(1 / r.data[r.offset]);
  const half = r.rows >> 1;
  const lower = solveUpper(r.block(half, half), b.block(half, 0));
  solveUpper(r.block(0, 0, half, half), b.block(0, 0, half).addProduct(r.block(0, half, half), lower, -1));
  return b;
}

/** R⁻¹·b, if a bound on R's condition shows that no singular value is below `rtol` times the greatest. */
export function solvedIfRegular(r: Dense, b: Dense, rtol: number): Dense | undefined {
  if (r.rows === 0) return undefined;
  const inverse = solveUpper(r, Dense.identity(r.rows, r.rows, r.parts));
  const condition = r.length * r.largest * (r.length * inverse.largest);
  if (!(condition * Math.max(rtol, LEAST_TOLERANCE) < 1)) return undefined;
  const x = solveUpper(r, b.copy());
  return Number.isFinite(x.largest) ? x : undefined;
}
