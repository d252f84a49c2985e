// The sections of an HPCC run, in its order: which benchmark each runs, on which ranks, and under which keys.
import type { Team } from '../index.js';
import { sum, times } from '../src/support/lists.js';
import { dgemm } from './dgemm.js';
import type { GeneratorName } from './generators.js';
import { gfft, type GfftResult } from './gfft.js';
import { hplKeys, hplLines, type HplRun } from './hpl-report.js';
import { hpl, type HplOptions, type HplResult } from './hpl.js';
import { latencyBandwidth } from './latency-bandwidth.js';
import { ptrans, type PtransOptions, type PtransResult } from './ptrans.js';
import { randomAccess } from './random-access.js';
import {
  gridRanks,
  type Mode,
  on,
  type Outcome,
  ranksOf,
  type SectionKind,
  separately,
  type Setting,
  WARM_UP,
} from './section-kinds.js';
import { stream } from './stream.js';

function randomAccessSections(generator: GeneratorName, name: string): SectionKind[] {
  const global: SectionKind['run'] = async ({ world, sizes, boundSeconds }) => {
    const size = sizes.globalRandomAccess;
    const { seconds, checkSeconds, errors, updates, gups, passed } = await randomAccess(world, {
      size,
      generator,
      boundSeconds,
    });
    const values = {
      N: size,
      time: seconds,
      CheckTime: checkSeconds,
      Errors: errors,
      ErrorsFraction: errors / size,
      ExeUpdates: updates,
      GUPs: gups,
      TimeBound: boundSeconds,
    };
    return {
      passed,
      values: Object.fromEntries(Object.entries(values).map(([key, value]) => [`MPI${name}_${key}`, value])),
    };
  };
  const local =
    (mode: Mode): SectionKind['run'] =>
    async ({ world, sizes: { randomAccess: size }, boundSeconds }) => {
      const [rate, passed] = await separately(world, mode, (alone) =>
        randomAccess(alone, { size, generator, boundSeconds }).then((one) => [one.gups, one.passed]),
      );
      return { passed, values: { [`${name}_N`]: size, [`${mode}${name}_GUPs`]: rate } };
    };
  return (['MPI', 'Star', 'Single'] as const).map((mode) => ({
    name: mode + name,
    benchmark: 'randomaccess',
    run: mode === 'MPI' ? global : local(mode),
  }));
}

async function runPtrans({ world, input: { threshold, byColumns }, sizes }: Setting): Promise<Outcome> {
  const runCase = (options: PtransOptions): Promise<PtransResult> =>
    on(world, gridRanks(options.grid, byColumns), (team) => ptrans(team, options));
  const [first] = sizes.ptrans;
  await runCase({ ...first, n: Math.min(first.n, WARM_UP.order), warmUpSeconds: WARM_UP.seconds });
  const runs = [];
  for (const options of sizes.ptrans) runs.push({ ...options, ...(await runCase({ ...options, threshold })) });
  const { gigabytesPerSecond, seconds, residual, n, blockSize, grid } = runs.reduce((a, b) =>
    b.gigabytesPerSecond > a.gigabytesPerSecond ? b : a,
  );
  return {
    passed: runs.every(({ passed }) => passed),
    values: {
      PTRANS_GBs: gigabytesPerSecond,
      PTRANS_time: seconds,
      PTRANS_residual: residual,
      PTRANS_n: n,
      PTRANS_nb: blockSize,
      PTRANS_nprow: grid[0],
      PTRANS_npcol: grid[1],
    },
    notes: runs.map(
      (run) =>
        `n ${run.n}, blocks of ${run.blockSize}, grid ${run.grid.join('x')}: ${run.gigabytesPerSecond.toPrecision(4)} GB/s, ${run.passed ? 'PASSED' : 'FAILED'}`,
    ),
  };
}

const runStream =
  (mode: Mode) =>
  async ({ world, sizes: { stream: size } }: Setting): Promise<Outcome> => {
    const { copy, scale, add, triad, passed } = await on(world, ranksOf(world, mode), (team) => stream(team, { size }));
    const name = `${mode}STREAM`;
    return {
      passed,
      values: {
        STREAM_VectorSize: size,
        STREAM_Threads: world.threads,
        [`${name}_Copy`]: copy,
        [`${name}_Scale`]: scale,
        [`${name}_Add`]: add,
        [`${name}_Triad`]: triad,
      },
    };
  };

/** What HPCC times: one transform, the first on its arrays. */
async function firstTransform(team: Team, size: number, threshold: number): Promise<GfftResult> {
  await gfft(team, { size: Math.max(2, Math.min(size / 4, WARM_UP.points)), warmUpSeconds: WARM_UP.seconds });
  return gfft(team, { size, threshold });
}

async function runGlobalFft({ world, input: { threshold }, sizes }: Setting): Promise<Outcome> {
  const { n, gflops, maxError, passed, phases } = await on(
    world,
    times(sizes.fftRanks, (rank) => rank),
    (team) => firstTransform(team, sizes.globalFft, threshold),
  );
  const notes = [
    `Seconds by phase: ${Object.entries(phases)
      .map(([phase, seconds]) => `${phase} ${seconds.toPrecision(3)}`)
      .join(', ')}`,
  ];
  return {
    passed,
    notes,
    values: { MPIFFT_N: n, MPIFFT_Gflops: gflops, MPIFFT_maxErr: maxError, MPIFFT_Procs: sizes.fftRanks },
  };
}

const runFft =
  (mode: Mode) =>
  async ({ world, input: { threshold }, sizes: { fft: size } }: Setting): Promise<Outcome> => {
    const [rate, passed] = await separately(world, mode, (alone) =>
      firstTransform(alone, size, threshold).then((one) => [one.gflops, one.passed]),
    );
    return { passed, values: { FFT_N: size, [`${mode}FFT_Gflops`]: rate } };
  };

const runDgemm =
  (mode: Mode) =>
  async ({ world, input: { threshold }, sizes: { dgemm: n } }: Setting): Promise<Outcome> => {
    const [rate, passed] = await separately(world, mode, async (alone) => {
      await dgemm(alone, { n: Math.min(n, WARM_UP.order) });
      const one = await dgemm(alone, { n, threshold });
      return [one.gflops, one.passed];
    });
    return { passed, values: { DGEMM_N: n, [`${mode}DGEMM_Gflops`]: rate } };
  };

async function runHpl({ world, input: { threshold, byColumns }, sizes }: Setting): Promise<Outcome> {
  const runCase = (options: HplOptions): Promise<HplResult> =>
    on(world, gridRanks(options.grid, byColumns), (team) => hpl(team, options));
  const [first] = sizes.hpl;
  await runCase({ ...first, n: Math.min(first.n, WARM_UP.order) });
  const runs: HplRun[] = [];
  for (const options of sizes.hpl) runs.push({ ...options, ...(await runCase({ ...options, threshold })) });
  const keys = Object.entries(hplKeys(runs, byColumns));
  return {
    passed: runs.every(({ passed }) => passed),
    values: Object.fromEntries(keys.filter(([, value]) => typeof value === 'number')) as Outcome['values'],
    letters: Object.fromEntries(keys.filter(([, value]) => typeof value === 'string')) as Outcome['letters'],
    lines: hplLines(runs, byColumns, threshold),
  };
}

async function runLatencyBandwidth({ world }: Setting): Promise<Outcome | undefined> {
  const result = await latencyBandwidth(world, { warmUpSeconds: WARM_UP.seconds });
  if (!result) return undefined;
  const { pingPongs, naturalRing, randomRing, passed } = result;
  const values: Outcome['values'] = {};
  for (const [key, field, unit] of [
    ['Latency_usec', 'latencySeconds', 1e6],
    ['Bandwidth_GBytes', 'bytesPerSecond', 1e-9],
  ] as const) {
    const pairs = pingPongs.map((pair) => pair[field]);
    const figures = {
      MinPingPong: Math.min(...pairs),
      AvgPingPong: sum(pairs) / pairs.length,
      MaxPingPong: Math.max(...pairs),
      NaturallyOrderedRing: naturalRing[field],
      RandomlyOrderedRing: randomRing[field],
    };
    for (const [name, figure] of Object.entries(figures)) values[name + key] = figure * unit;
  }
  return { passed, values };
}

export const SECTIONS: SectionKind[] = [
  ...randomAccessSections('shift', 'RandomAccess'),
  ...randomAccessSections('lcg', 'RandomAccess_LCG'),
  { name: 'PTRANS', benchmark: 'ptrans', run: runPtrans },
  { name: 'StarDGEMM', benchmark: 'dgemm', run: runDgemm('Star') },
  { name: 'SingleDGEMM', benchmark: 'dgemm', run: runDgemm('Single') },
  { name: 'StarSTREAM', benchmark: 'stream', run: runStream('Star') },
  { name: 'SingleSTREAM', benchmark: 'stream', run: runStream('Single') },
  { name: 'MPIFFT', benchmark: 'fft', run: runGlobalFft },
  { name: 'StarFFT', benchmark: 'fft', run: runFft('Star') },
  { name: 'SingleFFT', benchmark: 'fft', run: runFft('Single') },
  { name: 'LatencyBandwidth', benchmark: 'latency', run: runLatencyBandwidth },
  { name: 'HPL', benchmark: 'hpl', run: runHpl },
];
