// The two ways to a cluster.
import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { MAX_THREADS } from '../src/device/threads.js';
import { findPlacement } from '../src/launch/placement.js';
import { MAX_RESTARTS, Restarts } from '../src/launch/restarts.js';
import { addressSetting, clientTlsSetting, secretSetting } from '../src/launch/settings.js';
import { checkArguments } from '../src/support/arguments.js';
import { checkInteger } from '../src/support/checks.js';
import { ArgumentError } from '../src/support/errors.js';
import { show } from '../src/support/format.js';
import { Cluster } from './cluster.js';
import { pack } from './handle.js';
import { LaunchedRanks } from './launched.js';
import type { AnyModule } from './remote-types.js';
import type { Session } from './session.js';
import { SharedBuffer } from './shared-buffer.js';

export interface LaunchOptions<Module = AnyModule> {
  /** The module whose exported functions can be called: a file URL or a path, of TypeScript or JavaScript. */
  module: URL | string;
  /** By default 1, or the slots of the host file. */
  ranks?: number;
  threads?: number;
  /** Starts the ranks over ssh. */
  hostfile?: string;
  /** Aborting it kills the ranks, and rejects pending calls with its reason. */
  signal?: AbortSignal;
  /** More environment variables for the ranks. */
  env?: Record<string, string>;
  /** With so many calls waiting, another is a `BusyError`. By default there is no limit. */
  maxQueue?: number;
  /** How often the ranks start again after a failure. By default never. */
  restarts?: number;
  /** Runs at each start of the ranks, the first too, before any other call. */
  setup?: (cluster: Cluster<Module>) => unknown;
}

export interface ConnectOptions {
  /** By default `PANARRAY_SECRET` or its file, and on loopback this user's own. */
  secret?: string;
  /** As for `launch`. */
  maxQueue?: number;
  /** Whether it connects again by itself when the server has gone. By default it does. */
  reconnect?: boolean;
  /** Aborting it disconnects, and rejects pending calls with its reason. */
  signal?: AbortSignal;
}

const checkQueue = (call: string, maxQueue?: number): number | undefined =>
  maxQueue === undefined || maxQueue === Infinity ? maxQueue : checkInteger(`${call}: maxQueue`, maxQueue, 0);

function programOf(module: unknown): string {
  if (typeof module !== 'string' && !(module instanceof URL && module.protocol === 'file:'))
    throw new ArgumentError(`launch: module must be a file URL or a path, not ${show(module)}.`);
  const named = typeof module === 'string' && !module.startsWith('file:') ? resolve(module) : fileURLToPath(module);
  // TypeScript names a module by what it would compile to.
  const program = [named, named.replace(/\.([cm]?)js$/, '.$1ts')].find((path) => existsSync(path));
  if (program) return program;
  throw new ArgumentError(`launch: there is no module ${named}. Give the file that exports the functions.`);
}

function refuseLauncher({ ranks, hostfile }: Pick<LaunchOptions, 'ranks' | 'hostfile'>): void {
  if (ranks !== undefined || hostfile !== undefined) return;
  const { launcher, size } = findPlacement(process.env);
  if (size === 1) return;
  throw new ArgumentError(
    `launch: this process is one of ${size} (launcher: ${launcher}), and each would get a cluster of one rank. Run panarray serve under the launcher and connect to it, or give launch its \`ranks\`.`,
  );
}

async function load(session: Session, program: string, shares: boolean): Promise<void> {
  const trial = shares ? SharedBuffer.create(1) : undefined;
  try {
    const order = { type: 'load', url: pathToFileURL(program).href, sharedBuffer: trial?.offer } as const;
    (session.backend as LaunchedRanks).sharedBuffers.usable = (await session.ask(order, pack('launch', []))) === true;
  } finally {
    trial?.close();
  }
}

async function waitForStart<Module>(cluster: Cluster<Module>, signal?: AbortSignal): Promise<Cluster<Module>> {
  const abort = (): void => cluster.end(signal?.reason);
  const forget = (): void => signal?.removeEventListener('abort', abort);
  signal?.addEventListener('abort', abort);
  void cluster.closed.then(forget);
  return cluster.start().catch((error: unknown) => (forget(), Promise.reject(error as Error)));
}

/** Starts ranks that load the module and wait for calls. */
export async function launch<Module = AnyModule>(options: LaunchOptions<Module>): Promise<Cluster<Module>> {
  checkArguments('launch', arguments, 0, {
    known: ['module', 'ranks', 'threads', 'hostfile', 'signal', 'env', 'maxQueue', 'restarts', 'setup'],
    required: ['module'],
  });
  const { ranks, hostfile, threads, signal, setup } = options;
  const program = programOf(options.module);
  const env = { ...options.env };
  const maxQueue = checkQueue('launch', options.maxQueue);
  if (threads !== undefined) env.PANARRAY_THREADS = String(checkInteger('launch: threads', threads, 1, MAX_THREADS));
  if (setup !== undefined && typeof setup !== 'function')
    throw new ArgumentError(`launch: setup must be a function of the cluster, not ${show(setup)}.`);
  const most =
    options.restarts === Infinity ? Infinity : checkInteger('launch: restarts', options.restarts ?? 0, 0, MAX_RESTARTS);
  refuseLauncher(options);
  signal?.throwIfAborted();
  const restarts = new Restarts({ ranks, hostfile, env }, most);
  const restart = (stop: AbortSignal): Promise<LaunchedRanks> | undefined =>
    restarts.areLeft ? restarts.next(stop).then((start) => new LaunchedRanks(program, start)) : undefined;
  const cluster: Cluster<Module> = new Cluster(new LaunchedRanks(program, restarts.start()), {
    maxQueue,
    restart: most > 0 ? restart : undefined,
    async prepare(session) {
      await load(session, program, { ...process.env, ...env }.PANARRAY_SHARED_MEMORY !== '0');
      await setup?.(cluster);
    },
  });
  return waitForStart(cluster, signal);
}

/** Connects to `panarray serve` at `HOST:PORT`, or at a port of loopback. */
export async function connect<Module = AnyModule>(
  address: string | number,
  options: ConnectOptions = {},
): Promise<Cluster<Module>> {
  checkArguments('connect', arguments, 1, { known: ['secret', 'maxQueue', 'reconnect', 'signal'] });
  const { signal = new AbortController().signal } = options;
  const where = addressSetting('connect: the address', String(address) || ' ') as { host: string; port: number };
  const maxQueue = checkQueue('connect', options.maxQueue);
  if (options.secret !== undefined && typeof options.secret !== 'string')
    throw new ArgumentError('connect: the secret must be a string.');
  const [{ secretFor }, { ConnectedRanks }] = await Promise.all([
    import('../src/launch/serving.js'),
    import('./connected.js'),
  ]);
  const secret =
    secretSetting({ PANARRAY_SECRET: options.secret }) ??
    secretFor(where, "Give connect the server's as { secret }, or set PANARRAY_SECRET.");
  signal.throwIfAborted();
  const dialling = { address: where, secret, tls: clientTlsSetting(process.env), signal };
  const restart =
    options.reconnect === false ? undefined : (stop: AbortSignal) => ConnectedRanks.reopen(dialling, stop);
  return waitForStart(new Cluster<Module>(await ConnectedRanks.open(dialling), { maxQueue, restart }), signal);
}
