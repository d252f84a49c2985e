import { product } from '../support/lists.js';
/** Radices with a kernel for the first pass, which has no twiddles. */
export const LEAF_RADICES = [2, 3, 4, 5, 6, 7, 8, 10, 11, 13, 16];
/** Radices with a kernel for the later passes. */
export const PASS_RADICES = [2, 3, 4, 5, 7, 8, 11, 13];
/** Radices whose last pass can store a contiguous line straight to the array. */
export const CLOSING_RADICES = [4, 8];
/** Radices with a second kernel for each pass, which also asks for the next unit's source. */
export const FETCHING_RADICES = [4, 8, 16];

export interface Vectors {
  hasFma: boolean;
  vectorBytes: number;
  lanes: number;
}

/** A contiguous line of these lengths is one kernel. */
export const STRAIGHT_LENGTHS = [64, 128, 256, 512, 1024];
/** In order of preference. */
const STRAIGHT_RADICES = [
  [8, 8],
  [16, 8],
  [8, 8, 4],
  [8, 8, 8],
  [8, 16, 8],
  [16, 16],
  [16, 8, 4],
  [16, 8, 8],
];

/** Those of that kernel. Without fused multiply-adds there is none, since such large radices would spill registers. */
export const straightRadices = (n: number, { lanes, hasFma }: Vectors): number[] | undefined =>
  STRAIGHT_RADICES.find(
    (radices) => hasFma && product(radices) === n && radices[0] >= lanes && n / radices[0] >= lanes,
  );

/** For a contiguous line of n points. A line that is too short to fill a square of 512-bit vectors takes 256-bit ones. */
export function rowVectors(n: number, widest: Vectors): Vectors {
  const isShort = widest.vectorBytes === 64 && n < widest.lanes ** 2 && STRAIGHT_LENGTHS.includes(n);
  return isShort ? { ...widest, vectorBytes: 32, lanes: widest.lanes / 2 } : widest;
}

/** Which of a vector's worth of neighbouring points a lane holds, if no shuffle crosses the halves of 256 bits. */
export function unzippedPoint({ vectorBytes, lanes }: Vectors, lane: number): number {
  const quarter = lanes / 4;
  return vectorBytes === 32 ? [0, 2, 1, 3][Math.floor(lane / quarter)] * quarter + (lane % quarter) : lane;
}
