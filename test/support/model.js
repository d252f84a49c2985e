// A serial model of arrays: a list of numbers in row-major order. It shares no code with the library.
import { localOf } from './local.js';

export const range = (count) => Array.from({ length: count }, (_, i) => i);
export const sizeOf = (shape) => shape.reduce((a, b) => a * b, 1);
export const flatIndex = (index, shape) => index.reduce((flat, i, axis) => flat * shape[axis] + i, 0);

/** Every way to take one entry from each list, in row-major order. */
export const crossed = (lists) =>
  lists.reduce((heads, list) => heads.flatMap((head) => list.map((i) => [...head, i])), [[]]);
export const indicesOf = (shape) => crossed(shape.map(range));

/** The flat indices that slice entries pick, in the section's order. */
export function picked(shape, entries) {
  const along = shape.map((n, axis) => {
    const entry = entries[axis] ?? [0, n];
    if (typeof entry === 'number') return [entry];
    const [start, stop, step = 1] = entry;
    return range(n).filter((i) => i >= start && i < stop && (i - start) % step === 0);
  });
  return crossed(along).map((index) => flatIndex(index, shape));
}

/** Which of `ranks` holds index i of n. */
export function ownerAlong(dist, i, n, ranks) {
  if (dist === 'block') return Math.floor(i / Math.ceil(n / ranks));
  if (dist.kind === 'block') return Math.floor(i / dist.size);
  if (dist.kind === 'gblock') return dist.sizes.flatMap((size, rank) => Array(size).fill(rank))[i];
  return Math.floor(i / (dist.width ?? 1)) % ranks;
}

/** A model's number as an element. A complex one gets a different imaginary part, so that halves cannot mix unseen. */
export const element = (dtype, n) => (dtype === 'int64' ? BigInt(n) : dtype.startsWith('complex') ? [n, -2 * n] : n);

export const VIEWS = {
  bool: Uint8Array,
  int8: Int8Array,
  int16: Int16Array,
  int32: Int32Array,
  int64: BigInt64Array,
  uint8: Uint8Array,
  uint16: Uint16Array,
  uint32: Uint32Array,
  uint64: BigUint64Array,
  float32: Float32Array,
  float64: Float64Array,
  complex64: Float32Array,
  complex128: Float64Array,
};
export const packed = (dtype, numbers) => VIEWS[dtype].from(numbers.flatMap((n) => element(dtype, n)));

export function unpacked(dtype, data) {
  if (!dtype.startsWith('complex')) return Array.from(data, Number);
  return range(data.length / 2).map((i) => (data[2 * i + 1] === -2 * data[2 * i] ? data[2 * i] : NaN));
}

/** The array that a drawn layout describes. */
export const arrayOf = (team, dtype, { grid, extents, dist, ...options }) =>
  team.grid(grid).template(extents, dist).array(dtype, options);

/** The same, with element i holding `first + i`. */
export const numbered = (team, dtype, layout, first = 1) =>
  arrayOf(team, dtype, layout).fill((...index) => element(dtype, first + flatIndex(index, layout.shape)));

/** The number at a local index, which may lie in the shadow. */
export function localAt(array, index, { data, stride, offset } = localOf(array)) {
  const { dtype } = array;
  const [at, parts] = [index.reduce((sum, i, axis) => sum + i * stride[axis], offset), dtype[0] === 'c' ? 2 : 1];
  return unpacked(dtype, data.subarray(parts * at, parts * (at + 1)))[0];
}

/** [flat global index, number] for each element in this rank's memory. */
export function held(array) {
  const global = crossed(array.shape.map((_, axis) => array.localIndices(axis)));
  const local = localOf(array);
  return indicesOf(local.shape).map((index, i) => [flatIndex(global[i], array.shape), localAt(array, index, local)]);
}

/** The whole array from every rank's `held`. Replicas that differ give NaN. */
export function assembled(parts) {
  const whole = [];
  for (const [i, value] of parts.flat()) whole[i] = (whole[i] ?? value) === value ? value : NaN;
  return Array.from(whole);
}

/** `Name: message` of what the call throws or rejects with. */
export async function failure(call) {
  try {
    await call();
    return 'no error';
  } catch (error) {
    return `${error.name}: ${error.message}`;
  }
}
