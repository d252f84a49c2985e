// The size of each benchmark, by HPCC's formulas.
import { ArgumentError } from '../index.js';
import { gridFor, type HpccInput } from './input.js';

export interface Sizes {
  /** What HPL's matrix would take on a rank. */
  rankBytes: number;
  globalFft: number;
  fftRanks: number;
  fft: number;
  stream: number;
  globalRandomAccess: number;
  randomAccess: number;
  ptrans: { n: number; blockSize: number; grid: [number, number] }[];
  hpl: Sizes['ptrans'];
  dgemm: number;
  warnings: string[];
}

function powerOfTwoBelow(x: number): number {
  let power = 1;
  while (2 * power <= x) power *= 2;
  return x < 1 ? 0 : power;
}

export function sizesFor(
  { sizes, blockSizes, grids, extraPtransSizes, extraPtransBlockSizes }: HpccInput,
  ranks: number,
): Sizes {
  const largest = Math.max(...sizes);
  const rankBytes = Math.floor((8 * largest ** 2) / Math.min(...grids.map(([p, q]) => p * q)));
  if (rankBytes < 128)
    throw new ArgumentError(
      `N = ${largest} leaves a rank ${rankBytes} bytes, and the benchmarks need 128. Use a larger N, or more memory.`,
    );
  let fftRanks = powerOfTwoBelow(ranks);
  while (rankBytes < 64 * fftRanks) fftRanks /= 2;
  const fitted = new Map(
    grids
      .map(([p, q]) => (p * q > ranks ? gridFor(ranks) : ([p, q] as [number, number])))
      .map((grid) => [grid.join(), grid]),
  );
  const orders = [
    ...extraPtransSizes.filter((n) => n >= (0.9486 * largest) / 2),
    ...sizes.map((n) => Math.floor(n / 2)).filter(Boolean),
  ];
  return {
    rankBytes,
    globalFft: powerOfTwoBelow(rankBytes / (64 * fftRanks)) * fftRanks ** 2,
    fftRanks,
    fft: powerOfTwoBelow(rankBytes / 32),
    stream: Math.floor(rankBytes / 24),
    globalRandomAccess: powerOfTwoBelow((ranks * rankBytes) / 8),
    randomAccess: powerOfTwoBelow(rankBytes / 8),
    ptrans: [...fitted.values()].flatMap((grid) =>
      orders.flatMap((n) => [...extraPtransBlockSizes, ...blockSizes].map((blockSize) => ({ n, blockSize, grid }))),
    ),
    hpl: [...fitted.values()].flatMap((grid) =>
      sizes.flatMap((n) => blockSizes.map((blockSize) => ({ n, blockSize, grid }))),
    ),
    dgemm: Math.floor(Math.sqrt(rankBytes / 24 + 0.25) - 0.5),
    warnings: grids
      .filter(([p, q]) => p * q > ranks)
      .map(
        ([p, q]) =>
          `The grid ${p}×${q} needs ${p * q} ranks, and the job has ${ranks}: the sizes are kept, and HPL and PTRANS run on ${gridFor(ranks).join('×')}.`,
      ),
  };
}
