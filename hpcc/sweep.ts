// G-FFT over sizes and rank counts.
import type { DeviceName, Team } from '../index.js';
import { lineChart } from './chart.js';
import { formatTransport } from '../src/support/format.js';
import { isPowerOfTwo } from '../src/support/integers.js';
import { times } from '../src/support/lists.js';
import { formatTable } from '../src/support/table.js';
import { gfft, type GfftResult } from './gfft.js';
import { checkRoom } from './measure.js';

const SIZES = 5;

export const formatSize = (n: number): string => (isPowerOfTwo(n) ? `2^${Math.round(Math.log2(n))}` : String(n));

/** Runs `largest` and a few sizes below it, each a quarter of the next, on 1, 2, 4, … ranks and on all. Rank 0 gets every result. */
export async function sweepGfft(
  world: Team,
  largest: number,
  repeat: number,
  onRun: (label: string, fraction: number) => void,
  device?: DeviceName,
): Promise<GfftResult[]> {
  const sizes = times(SIZES, (i) => largest / 4 ** (SIZES - 1 - i)).filter((n) => Number.isInteger(n) && n >= 2);
  const counts = [...times(Math.ceil(Math.log2(world.size)), (i) => 2 ** i), world.size];
  await checkRoom(world, `G-FFT of ${largest} points`, (32 * largest) / world.size);
  const hosts = await world.hostMemory();
  const results = [] as GfftResult[];
  for (const [i, ranks] of counts.entries()) {
    const team = await world.subset(times(ranks, (rank) => rank));
    // Fewer ranks may lack the memory for the largest sizes.
    const fits = (n: number): boolean =>
      hosts.every(
        ({ host, freeBytes }) =>
          (world.hosts.slice(0, ranks).filter((name) => name === host).length * 32 * n) / ranks < 0.9 * freeBytes,
      );
    for (const [j, size] of sizes.entries()) {
      onRun(`${formatSize(size)} on ${ranks}`, (i + j / sizes.length) / counts.length);
      if (team && (fits(size) || team === world)) results.push(await gfft(team, { size, repeat, device }));
      await world.barrier();
    }
  }
  return results;
}

export const sweepTable = (results: GfftResult[]): string =>
  formatTable(
    ['size', 'ranks', 'threads', 'seconds', 'Gflop/s', 'check'],
    results.map(({ n, ranks, threads, seconds, gflops, passed }) => [
      formatSize(n),
      String(ranks),
      String(threads),
      seconds.toPrecision(3),
      gflops.toPrecision(3),
      passed ? 'passed' : 'FAILED',
    ]),
  );

export function sweepChart(results: GfftResult[], host: string): string {
  const [sizes, counts] = (['n', 'ranks'] as const).map((key) =>
    [...new Set(results.map((result) => result[key]))].sort((a, b) => a - b),
  );
  const series = counts.map((ranks) => ({
    name: `${ranks} ${ranks > 1 ? 'ranks' : 'rank'}`,
    values: sizes.map((n) => results.find((one) => one.n === n && one.ranks === ranks)?.gflops),
  }));
  return lineChart(
    `G-FFT on ${host}, ${results[0].gpu ?? `${results[0].backend} kernels`}${formatTransport(results.at(-1))}: Gflop/s by size`,
    sizes.map(formatSize),
    series,
  );
}
