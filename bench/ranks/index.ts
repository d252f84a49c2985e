// What our ranks run.
import { execFileSync } from 'node:child_process';
import { forall, type GlobalArray, type Team } from 'panarray';
import { proportionalBytes } from '../../src/support/machine.js';
import * as arrays from './arrays.js';
import { allToAll } from './blocks.js';
import * as expressions from './expressions.js';
import * as fft from './fft.js';
import * as files from './files.js';
import { call } from './calls.js';
import { partOfTransform } from './limits.js';
import * as linalg from './linalg.js';
import * as loops from './loops.js';
import * as npm from './npm.js';
import { program } from './programs.js';
import * as small from './small.js';
import { kernel } from './npbench.js';
import * as statements from './statements.js';
import * as subscripts from './subscripts.js';
import * as watched from './watched.js';
import type { Workload } from './workload.js';

export { chosenSchedule } from './blocks.js';
export { kernelNorm } from './npbench.js';
export { tunerRace } from './tuner.js';

const WORKLOADS = {
  ...arrays,
  ...fft,
  ...files,
  partOfTransform,
  ...linalg,
  ...loops,
  ...npm,
  ...small,
  ...subscripts,
  ...expressions,
  ...statements,
  ...watched,
  program,
  kernel,
  call,
  allToAll,
};
export type Name = keyof typeof WORKLOADS;
const prepared = new Map<string, Workload>();

export async function turn(world: Team, name: Name, args: unknown[], repetitions: number): Promise<number> {
  const [key, make] = [
    JSON.stringify([name, args]),
    WORKLOADS[name] as (world: Team, ...args: unknown[]) => Promise<Workload>,
  ];
  const workload = prepared.get(key) ?? (await make(world, ...args));
  prepared.set(key, workload);
  const { before, run } = workload;
  await before?.();
  await world.barrier();
  const started = performance.now();
  for (let i = 0; i < repetitions; i++) {
    const pending = run();
    if (pending instanceof Promise) await pending;
  }
  return world.allreduce((performance.now() - started) / 1000 / repetitions, 'max');
}

export const networkSpeeds = (world: Team): ReturnType<Team['networkSpeeds']> => world.networkSpeeds();
/** The seconds of the first runs of two loops. */
export async function firstRuns(world: Team, count: number): Promise<number[]> {
  const [x, y] = [1, 2].map((value) => world.array('float64', [count]).fill(value));
  const seconds = [];
  for (const body of ['y = 2 * x + sqrt(y)', '(i) => y = x[i - 1] > 0 ? x[i + 1] - 2 * x : exp(y)']) {
    const started = performance.now();
    await forall(body, { x, y }, { outside: 'periodic' });
    seconds.push((performance.now() - started) / 1000);
  }
  return seconds;
}

export const nothing = (): void => {};
export const vector = (world: Team, length: number): GlobalArray<'float64'> => world.array('float64', [length]).fill(1);
export function processorSeconds(world: Team): Promise<number> {
  const { user, system } = process.cpuUsage();
  return world.allreduce((user + system) / 1e6, 'sum');
}
export const pin = (world: Team): void => void execFileSync('taskset', ['-apc', `${world.rank}`, `${process.pid}`]);
export const gpuName = (world: Team): string => world.gpu;
export const ownBytes = (world: Team): Promise<number> => world.allreduce(proportionalBytes(), 'max');
export const peakBytes = (): number => 1024 * process.resourceUsage().maxRSS;
