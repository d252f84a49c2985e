// How a command becomes a job: it starts its ranks, or finds that it is one.
import { accessSync, constants, statSync } from 'node:fs';
import { hostname } from 'node:os';
import { dirname, resolve } from 'node:path';
import type { Team } from '../index.js';
import { isToBePrinted } from '../src/comm/failure-report.js';
import { checkLauncher } from '../src/launch/join.js';
import { findPlacement } from '../src/launch/placement.js';
import { Restarts } from '../src/launch/restarts.js';
import { addressSetting, dashboardSetting } from '../src/launch/settings.js';
import { Supervisor } from '../src/launch/supervisor.js';
import type { DeviceName } from '../src/memory/memory.js';
import { joinParts, removeParts } from '../src/monitor/trace-file.js';
import { ArgumentError, messageOf, PanarrayError, RankFailedError } from '../src/support/errors.js';
import { show } from '../src/support/format.js';
import { packageFile } from '../src/support/package.js';
import { isSupervised, report } from '../src/transport/channel.js';
import type { TransportSetting } from '../src/transport/protocol.js';

/** As a shell reports an end by SIGPIPE. */
export const BROKEN_PIPE_CODE = 141;

let supervising = false;
export const isSupervising = (): boolean => supervising;

export interface JobOptions {
  ranks?: number;
  threads?: number;
  hostfile?: string;
  transport?: TransportSetting;
  prefix?: boolean;
  trace?: string;
  device?: DeviceName;
  env?: Record<string, string>;
  metrics?: string;
  dashboard?: string;
  profile?: boolean;
  maxRestarts?: number;
}

/** Refuses a file that could not be written, before the work that it is to hold. */
export function checkWritable(what: string, path: string): void {
  try {
    const stats = statSync(path, { throwIfNoEntry: false });
    if (stats?.isDirectory()) throw new Error('it is a folder');
    accessSync(stats ? path : dirname(path), constants.W_OK);
  } catch (error) {
    throw new ArgumentError(
      `The ${what} ${show(path)} cannot be written (${(error as NodeJS.ErrnoException).code ?? messageOf(error)}). Choose another path.`,
    );
  }
}

/** Whether this process is a rank already. Either way, the options are now in its environment. */
export function isRank(options: JobOptions): boolean {
  const { ranks, threads, hostfile, trace, device, env, metrics, dashboard, profile, maxRestarts } = options;
  if (dashboardSetting({ ...process.env, ...env, PANARRAY_DASHBOARD: dashboard }))
    process.env.PANARRAY_DASHBOARD = dashboard;
  if (profile) process.env.PANARRAY_PROFILE = '1';
  if (profile || trace) process.setSourceMapsEnabled(true);
  if (addressSetting('--metrics', metrics)) process.env.PANARRAY_METRICS = metrics;
  if (options.transport) process.env.PANARRAY_TRANSPORT = options.transport;
  if (device) process.env.PANARRAY_DEVICE = device;
  if (threads) process.env.PANARRAY_THREADS = String(threads);
  if (trace) process.env.PANARRAY_TRACE = resolve(trace);
  const placement = findPlacement(process.env);
  const { launcher, rank, size } = placement;
  checkLauncher(process.env, placement);
  if (trace && rank === 0) checkWritable('trace file', trace);
  if (isSupervised()) return true;
  const isPlaced =
    size === 1 ? launcher !== 'none' && !ranks && !hostfile && !maxRestarts : !hostfile && (ranks ?? size) === size;
  if (isPlaced && maxRestarts)
    throw new ArgumentError(
      `--max-restarts works only where panarray starts the ranks. Here that is the launcher's job (${launcher}): see the manual's examples.`,
    );
  if (isPlaced) Object.assign(process.env, env);
  if (isPlaced || size === 1) return isPlaced;
  throw new ArgumentError(
    `This process is already rank ${rank} of ${size} (launcher: ${launcher}). Leave out -n and --hostfile, and let the launcher place the ranks.`,
  );
}

/** Runs Node with these arguments on each rank, and takes the job's exit code. */
export async function supervise(options: JobOptions, args: string[]): Promise<void> {
  const { prefix, maxRestarts = 0 } = options;
  const trace = process.env.PANARRAY_TRACE;
  const restarts = new Restarts(options, maxRestarts);
  const stopping = new AbortController();
  if (trace) removeParts(trace);
  let supervisor = new Supervisor({ ...restarts.start(), prefix, args });
  let interrupted: NodeJS.Signals | undefined;
  let interruptedAt = 0;
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const) {
    process.on(signal, () => {
      // npx passes on the Ctrl-C that the terminal also sent here, so a repeat counts only a moment later.
      if (interrupted && performance.now() - interruptedAt > 500) return supervisor.signal('SIGKILL');
      if (!interrupted) supervisor.signal(signal);
      stopping.abort();
      interrupted = signal;
      interruptedAt = performance.now();
    });
  }
  // Ranks lead process groups of their own, which the terminal does not stop, and which ignore SIGTSTP.
  process.on('SIGTSTP', () => {
    supervisor.signal('SIGSTOP');
    process.kill(process.pid, 'SIGSTOP');
  });
  process.on('SIGCONT', () => supervisor.signal('SIGCONT'));
  supervising = true;
  for (const stream of [process.stdout, process.stderr]) {
    stream.on('error', () => {
      interrupted = 'SIGPIPE';
      supervisor.terminate();
    });
  }
  let failure = await supervisor.ended;
  while (failure && !interrupted && restarts.areLeft) {
    console.error(`panarray: ${failure.message}`);
    const start = await restarts
      .next(stopping.signal)
      .catch((error: unknown) => (interrupted ? undefined : Promise.reject(error as Error)));
    if (!start) break;
    if (trace) removeParts(trace);
    supervisor = new Supervisor({ ...start, prefix, args });
    const without = restarts.dead.length ? `, without ${restarts.dead.map(({ name }) => name).join(', ')}` : '';
    console.error(`panarray: restart ${restarts.count} of ${maxRestarts}, on ${supervisor.size} ranks${without}`);
    failure = await supervisor.ended;
  }
  if (trace) {
    joinParts(trace);
    removeParts(trace);
  }
  if (failure && !interrupted) console.error(`panarray: ${failure.message}`);
  process.exitCode = interrupted === 'SIGPIPE' ? BROKEN_PIPE_CODE : (failure?.code ?? 0);
}

/** Runs one of our own commands on every rank. */
export async function onRanks(options: JobOptions, main: (world: Team) => Promise<void>): Promise<void> {
  if (!isRank(options) && (options.hostfile || options.prefix || options.maxRestarts || (options.ranks ?? 1) > 1))
    return supervise(options, [packageFile('bin/panarray.js'), ...process.argv.slice(2)]);
  Object.assign(process.env, isSupervised() ? {} : options.env);
  const { spmd } = await import('../index.js');
  await spmd(main);
}

/** Says in one line why the command failed. Of the ranks that we started, only their supervisor speaks. */
export function reportFailure(error: unknown): void {
  const expected = error instanceof PanarrayError;
  process.exitCode = 1;
  if (expected && !isSupervised() && !isToBePrinted(error)) return;
  if (!expected || !isSupervised()) return console.error(expected ? `panarray: ${error.message}` : error);
  if (error instanceof RankFailedError) return;
  report({
    type: 'failed',
    message: error.message,
    rank: Number(process.env.PANARRAY_RANK),
    host: hostname(),
    own: true,
    plain: true,
  });
}
