import { spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { readHpccSummary, type Summary } from 'panarray/hpcc';
import { hpccInput } from '../../test/support/hpcc-input.js';
import { median } from '../../src/support/lists.js';
import { CLI, FOLDER, job, PEER_ENVIRONMENT, python, SHARED_MEMORY } from '../contenders.js';
import { type Cases, race, type Row } from '../race.js';

const ORDER = Number(process.env.BENCH_HPCC_N ?? 8000);
/** Not one of HPCC's keys. */
const WALL_TIME = 'the whole suite';
const KEYS: [key: string, unit: string, target?: number][] = [
  ['HPL_Tflops', 'Tflop/s', 0.95],
  ['StarDGEMM_Gflops', 'Gflop/s', 1],
  ['MPIFFT_Gflops', 'Gflop/s', 2],
  ['StarFFT_Gflops', 'Gflop/s', 2],
  ['StarSTREAM_Triad', 'GB/s', 1],
  ['PTRANS_GBs', 'GB/s', 1],
  ['MPIRandomAccess_GUPs', 'GUP/s', 2],
  ['StarRandomAccess_GUPs', 'GUP/s', 1],
  ['SingleRandomAccess_GUPs', 'GUP/s', 1],
  [WALL_TIME, 's', 1],
  ['AvgPingPongLatency_usec', 'µs', 1 / 5],
  ['AvgPingPongBandwidth_GBytes', 'GB/s', 0.8],
];

async function hpcc(): Promise<Row[]> {
  const cwd = mkdtempSync(join(FOLDER, 'hpcc-'));
  writeFileSync(join(cwd, 'hpccinf.txt'), `${hpccInput({ sizes: [ORDER] }).join('\n')}\n`);
  const commands = [
    { words: [process.execPath, CLI, 'hpcc', '-n', '2'], env: process.env },
    {
      words: ['mpirun.openmpi', ...SHARED_MEMORY, '-n', '2', 'hpcc'],
      env: { ...PEER_ENVIRONMENT, OPENBLAS_NUM_THREADS: '1' },
    },
  ];
  const runs = commands.map((): Summary[] => []);
  for (let round = 0; round < 5; round++)
    commands.forEach(({ words: [command, ...args], env }, i) => {
      const started = performance.now();
      const { status } = spawnSync(command, args, { cwd, env });
      const seconds = (performance.now() - started) / 1000;
      runs[i].push(status === 0 ? { ...readHpccSummary(join(cwd, 'hpccoutf.txt')), [WALL_TIME]: seconds } : {});
    });
  rmSync(cwd, { recursive: true });
  return KEYS.map(([key, unit, target]) => {
    const [ours, theirs] = runs.map((all) => median(all.map((summary) => Number(summary[key]))));
    const title = `${key}, N = ${ORDER}, 2 ranks`;
    return { title, ours, peer: 'hpcc, shared memory', theirs, unit, moreIsBetter: unit.includes('/'), target };
  });
}

async function product(): Promise<Row[]> {
  const t = await race({ ours: job(2)('product', 4096), theirs: python('productOnTwoThreads', 4096) }, { rounds: 5 });
  return [{ title: 'matmul of 4096², 2 ranks', ...t, peer: 'OpenBLAS, 2 threads', target: 0.85 }];
}

export const HPCC_CASES: Cases = { hpcc, product };
