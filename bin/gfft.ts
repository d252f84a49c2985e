import { hostname } from 'node:os';
import { checkGfftSize, gfft, type GfftResult } from '../hpcc/gfft.js';
import { formatSize, sweepChart, sweepGfft, sweepTable } from '../hpcc/sweep.js';
import type { Team } from '../index.js';
import { chooseDevice } from '../src/device/devices.js';
import { writeAtomically } from '../src/support/atomic-file.js';
import { PanarrayError } from '../src/support/errors.js';
import { formatBytes, formatTransport } from '../src/support/format.js';
import { progressBar } from '../src/support/progress.js';
import { checkWritable, onRanks, type JobOptions } from './job.js';

interface Options extends JobOptions {
  size: number;
  repeat: number;
  json?: boolean;
  sweep?: boolean;
  output: string;
}

function describe(
  {
    n,
    ranks,
    threads,
    backend,
    gpu,
    seconds,
    gflops,
    maxError,
    binError,
    passed,
    peakRssBytes,
    phases,
    ...links
  }: GfftResult,
  repeat: number,
): string {
  const ms = (time: number): string => `${Number((1000 * time).toPrecision(4))} ms`;
  return [
    `G-FFT of ${formatSize(n)} points on ${ranks} ${ranks > 1 ? 'ranks' : 'rank'} × ${threads} ${threads > 1 ? 'threads' : 'thread'}, ${gpu ? `on ${gpu}` : `${backend} kernels`}${formatTransport(links)}`,
    `rate    ${Number(gflops.toPrecision(4))} Gflop/s`,
    `time    ${ms(seconds)}${repeat > 1 ? `, the median of ${repeat}` : ''}`,
    `phases  FFT ${ms(phases.fft)}, pack ${ms(phases.pack)}, exchange wait ${ms(phases.wait)}`,
    `memory  ${formatBytes(peakRssBytes)} on the largest rank`,
    `check   ${passed ? 'PASSED' : 'FAILED'}: round trip within ${maxError.toExponential(2)}, direct sums within ${binError.toExponential(2)}`,
  ].join('\n');
}

async function sweep(world: Team, { size, repeat, json, output, device }: Options): Promise<GfftResult[]> {
  const bar = world.rank === 0 ? progressBar('sweep') : undefined;
  if (bar) checkWritable('chart', `${output}.svg`);
  const results = await sweepGfft(world, size, repeat, (label, fraction) => bar?.update(fraction, label), device);
  if (!bar) return [];
  bar.finish();
  writeAtomically(`${output}.txt`, `${sweepTable(results)}\n`);
  writeAtomically(`${output}.svg`, sweepChart(results, hostname()));
  console.log(json ? JSON.stringify(results) : `${sweepTable(results)}\n\nWrote ${output}.txt and ${output}.svg`);
  return results;
}

export async function gfftCommand(options: Options): Promise<void> {
  const { size, repeat, json } = options;
  checkGfftSize(size);
  let results: GfftResult[] = [];
  await onRanks(options, async (world) => {
    const device = chooseDevice('gfft').name;
    results = options.sweep
      ? await sweep(world, { ...options, device })
      : [await gfft(world, { size, repeat, device })];
    if (world.rank === 0 && !options.sweep)
      console.log(json ? JSON.stringify(results[0]) : describe(results[0], repeat));
  });
  if (results.some(({ passed }) => !passed)) throw new PanarrayError('G-FFT failed its verification.');
}
