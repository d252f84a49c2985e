// A rank's part as it lies in memory, shadows included. For a GPU that is a copy, which no public call gives.
import { copyBytes } from '../../dist/src/device/access.js';

const VIEWS = { int32: Int32Array, int64: BigInt64Array, float32: Float32Array, complex64: Float32Array };

export function localOf(array) {
  if (array.device === 'cpu') return array.local;
  const { own, ownBytes } = array.layout;
  const data = new (VIEWS[array.dtype] ?? Float64Array)(new ArrayBuffer(ownBytes));
  copyBytes(data, 0, array.storage.memory, 0, ownBytes);
  return { data, shape: own.shape, stride: own.stride, offset: own.offset };
}

export const setLocal = (array, data) => copyBytes(array.storage.memory, 0, data, 0, data.byteLength);
