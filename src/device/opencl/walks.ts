// How the kernels that copy are told of strided memory.
import { indexTypeFor, type IndexType } from '../../compiler/gpu/dialect.js';
import { product } from '../../support/lists.js';
import { listOf } from './driver.js';

/** Where some operands start, and their loops, innermost first. All are in each operand's words. */
export interface Walk {
  offsets: number[];
  dims: { count: number; strides: number[] }[];
}

/** A kernel serves up to this many dimensions, or else exactly as many as there are. */
const USUAL_DIMENSIONS = 3;

/** As the kernels take it. */
export function encodeWalk({ offsets, dims }: Walk): { fields: BigInt64Array; dimensions: number; type: IndexType } {
  const all = [...dims];
  while (all.length !== 1 && all.length < USUAL_DIMENSIONS) all.push({ count: 1, strides: offsets.map(() => 0) });
  const reach = (offset: number, i: number): number =>
    dims.reduce((far, { count, strides }) => far + count * Math.abs(strides[i]), offset);
  return {
    fields: listOf(...offsets, ...all.flatMap(({ count, strides }) => [count, ...strides])),
    dimensions: all.length,
    type: indexTypeFor(Math.max(product(dims.map(({ count }) => count)), ...offsets.map(reach))),
  };
}
