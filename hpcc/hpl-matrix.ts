// HPL's pseudo-random matrix. Its generator runs down the columns, and any element is two jumps from the seed.
import { forall, type GlobalArray } from '../index.js';
import { lcgJump } from './generators.js';

const SEED = 100n;
/** 0.5 − s / 2^64 for the unsigned state s, which moving s by 2^63 turns into a signed quotient. */
const VALUE = (state: string): string => `(${state} + half) / -(2 ** 32 * 2 ** 32)`;

/** Fills a matrix, or a vector, with the columns from `firstColumn` on. */
export async function fillLikeHpl(a: GlobalArray<'float64'>, firstColumn = 0): Promise<void> {
  const [rows, columns = 1] = a.shape;
  const [factors, increments, starts] = [rows, rows, columns].map((length) => new BigInt64Array(length));
  const [step, down, skipped] = [1, rows, rows * firstColumn].map(lcgJump);
  for (let i = 0; i < rows; i++) {
    factors[i] = step.factor * (factors[i - 1] ?? 1n);
    increments[i] = step.factor * (increments[i - 1] ?? 0n) + step.increment;
  }
  starts[0] = skipped.factor * SEED + skipped.increment;
  for (let j = 1; j < columns; j++) starts[j] = down.factor * starts[j - 1] + down.increment;
  const [head, column] = a.shape.length === 2 ? ['(i, j)', 'j'] : ['(i)', '0'];
  await forall(`${head} => a = ${VALUE(`factors[i] * starts[${column}] + increments[i]`)}`, {
    a,
    factors,
    increments,
    starts,
    half: 2n ** 63n,
  });
}
