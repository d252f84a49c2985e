// The products and norms that verify HPL and DGEMM. They are loops, and so share no code with what they verify.
import { forall, type GlobalArray, gmove } from '../index.js';

type Reals = GlobalArray<'float64'>;

export async function valuesOf(vector: Reals): Promise<Float64Array> {
  const values = new Float64Array(vector.size);
  await gmove(values, vector);
  return values;
}

export async function timesVector(a: Reals, x: Float64Array): Promise<Float64Array> {
  const y = new Float64Array(a.shape[0]);
  await forall('(i, j) => y[i] += a * x[j]', { y, a, x });
  return y;
}

/** NaN wins. */
export const largestOf = (values: Float64Array): number =>
  values.reduce((most, value) => Math.max(most, Math.abs(value)), 0);

/** The largest sum of magnitudes down a column, and along a row. */
export async function matrixNorms(a: Reals): Promise<{ one: number; infinity: number }> {
  const [rows, columns] = a.shape.map((extent) => new Float64Array(extent));
  await forall('(i, j) => { rows[i] += abs(a); columns[j] += abs(a); }', { rows, columns, a });
  return { one: largestOf(columns), infinity: largestOf(rows) };
}
