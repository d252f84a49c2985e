// Ranks that an application starts and keeps.
import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { MAX_THREADS } from '../../src/device/threads.js';
import { loaderArgs, Supervisor } from '../../src/launch/supervisor.js';
import { whenCollected } from '../../src/memory/collected.js';
import { addPressure } from '../../src/memory/pressure.js';
import { checkArguments, checkOptions } from '../../src/support/arguments.js';
import { checkInteger } from '../../src/support/checks.js';
import { deferred, type Deferred } from '../../src/support/deferred.js';
import { ArgumentError, FreedError, RankFailedError, revived } from '../../src/support/errors.js';
import { show } from '../../src/support/format.js';
import { packageFile } from '../../src/support/package.js';
import type { Section } from '../section.js';
import type { Team } from '../team.js';
import { ArrayHandle, type Lease } from './handle.js';
import { SharedBuffer, SharedBuffers } from './shared-buffer.js';
import {
  messageParser,
  writeMessage,
  type ArrayReference,
  type Message,
  type Order,
  type Reply,
  type Thrown,
} from './line.js';
import { unwrap, wrap } from './payload.js';

export interface LaunchOptions {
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
}

/** A value as the application sees it: with a handle in place of each global array or section. */
export type Remote<T> =
  T extends Section<infer D>
    ? ArrayHandle<D>
    : T extends ArrayBufferView | ArrayBuffer | Date | RegExp | Error
      ? T
      : T extends Map<infer K, infer V>
        ? Map<K, Remote<V>>
        : T extends Set<infer V>
          ? Set<Remote<V>>
          : T extends object
            ? { [K in keyof T]: Remote<T[K]> }
            : T;

type Functions<Module> = {
  [K in keyof Module]: Module[K] extends (world: Team, ...args: never[]) => unknown ? K : never;
}[keyof Module] &
  string;
type ArgumentsOf<F> = F extends (world: Team, ...args: infer A) => unknown ? { [K in keyof A]: Remote<A[K]> } : never;
type ResultOf<F> = F extends (...args: never[]) => infer R ? Remote<Awaited<R>> : never;

/** What the function threw, with the rank and host where it did. */
const errorOf = ({ error, rank, host }: Thrown): Error => Object.assign(revived(error), { rank, host });

function unlessAborted<T>(result: Promise<T>, signal: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal.reason as Error);
    signal.addEventListener('abort', abort);
    void result.then(resolve, reject).finally(() => signal.removeEventListener('abort', abort));
  });
}

export interface CallOptions<Name extends string = string> {
  name: Name;
  /**
   * Aborting it rejects the call at once. A call that still waits for its turn never runs. One that already runs goes on to
   * its end on the ranks, and its result is dropped.
   */
  signal?: AbortSignal;
}

/** Made apart from the lease, which it must not keep alive. */
const dropper = (dropped: string[], id: string) => (): void => void dropped.push(id);

export class Cluster<Module = Record<string, (world: Team, ...args: unknown[]) => unknown>> {
  /** The number of ranks. */
  readonly size: number;
  private readonly supervisor: Supervisor;
  private tail: Promise<unknown> = Promise.resolve();
  private pending = 0;
  private reply?: Deferred<Message<Reply>>;
  private thrown?: Thrown;
  private failure?: { reason: unknown };
  private closing?: Promise<void>;
  /** @internal */
  readonly sharedBuffers = new SharedBuffers();
  private readonly dropped: string[] = [];

  /** @internal */
  constructor(program: string, { ranks, threads, hostfile, signal, env }: LaunchOptions) {
    const onCalls = messageParser<Reply>((reply) => this.reply?.resolve(reply));
    this.supervisor = new Supervisor({
      ranks,
      hostfile,
      args: [...loaderArgs(program), packageFile('dist/pgas/cluster/rank.js')],
      env: {
        ...env,
        ...(threads === undefined
          ? {}
          : { PANARRAY_THREADS: String(checkInteger('launch: threads', threads, 1, MAX_THREADS)) }),
      },
      onCalls: (bytes) => onCalls(Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length)),
      onThrown: (thrown) => void (this.thrown = this.reply && (this.thrown ?? thrown)),
      onFailure: ({ message, rank, host }) => this.fail(new RankFailedError(message, rank, host)),
    });
    this.size = this.supervisor.size;
    const abort = (): void => {
      this.thrown = undefined;
      this.fail(signal?.reason);
      this.supervisor.signal('SIGKILL');
    };
    signal?.addEventListener('abort', abort);
    void this.supervisor.ended.then(() => {
      signal?.removeEventListener('abort', abort);
      this.sharedBuffers.close();
      this.fail(new RankFailedError('The ranks have exited. Launch a new cluster.', 0, ''));
    });
  }

  private fail(reason: unknown): void {
    this.failure ??= { reason };
    this.reply?.reject(this.thrown ? errorOf(this.thrown) : reason);
  }

  /** @internal */
  readonly submit = async (order: Order, values: unknown[], signal?: AbortSignal): Promise<unknown> => {
    signal?.throwIfAborted();
    if (this.closing) throw new FreedError('The cluster is closed. Launch a new one.');
    const payload = wrap(values, (object) => {
      if (!(object instanceof ArrayHandle)) return undefined;
      object.check(order.type);
      if (object.lease.submit !== this.submit)
        throw new ArgumentError('A handle belongs to the cluster that returned it. Copy the data with get().');
      return object.reference;
    });
    // Holding the values keeps their arrays on the ranks until this call has run.
    const result = this.inTurn(() => (void values, signal?.throwIfAborted(), this.exchange(order, payload))).then(
      (reply) => {
        if (reply.head.thrown) throw errorOf(reply.head.thrown);
        return unwrap(reply.payload, (reference) => this.handleFor(reference));
      },
    );
    return signal ? unlessAborted(result, signal) : result;
  };

  private handleFor(reference: ArrayReference): ArrayHandle {
    const lease: Lease = { submit: this.submit, sharedBuffers: this.sharedBuffers, freed: false };
    whenCollected(lease, dropper(this.dropped, reference.id));
    // Only a collection here tells the ranks of a dropped handle, and its few bytes would never cause one.
    addPressure(reference.bytes);
    return new ArrayHandle(lease, reference);
  }

  /** Only work that is pending keeps the application alive. */
  private inTurn<T>(work: () => Promise<T>): Promise<T> {
    if (this.pending++ === 0) this.supervisor.hold(true);
    const result = this.tail.then(work).finally(() => --this.pending || this.supervisor.hold(false));
    this.tail = result.then(
      () => {},
      () => {},
    );
    return result;
  }

  private send(order: Order, payload: Message<Reply>['payload']): void {
    void writeMessage({ head: { ...order, dropped: this.dropped.splice(0) }, payload }, (bytes) =>
      this.supervisor.sendCalls(bytes),
    );
  }

  private async exchange(order: Order, payload: Message<Reply>['payload']): Promise<Message<Reply>> {
    if (this.failure) throw this.failure.reason;
    addPressure(0);
    this.reply = deferred();
    this.send(order, payload);
    return this.reply.promise.finally(() => (this.reply = this.thrown = undefined));
  }

  /** Runs the exported function on every rank, with the world and these arguments, and gives rank 0's result. Calls run in order. */
  call<Name extends Functions<Module>>(
    name: Name | CallOptions<Name>,
    ...args: ArgumentsOf<Module[Name]> & unknown[]
  ): Promise<ResultOf<Module[Name]>> {
    try {
      const options = typeof name === 'object' && name ? name : { name };
      checkOptions('call', options, { known: ['name', 'signal'] });
      const { name: exported, signal } = options as CallOptions;
      if (typeof exported !== 'string')
        throw new ArgumentError(`call needs the name of an exported function, not ${show(exported)}.`);
      if (signal !== undefined && !(signal instanceof AbortSignal))
        throw new ArgumentError(`call: the signal must be an AbortSignal, not ${show(signal)}.`);
      return this.submit({ type: 'call', name: exported }, args, signal) as Promise<ResultOf<Module[Name]>>;
    } catch (error) {
      return Promise.reject(error as Error);
    }
  }

  /** For `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** For `using`, which does not wait for the ranks to end. */
  [Symbol.dispose](): void {
    void this.close();
  }

  /** Lets the pending calls finish, and resolves once every rank has ended. */
  close(): Promise<void> {
    return (this.closing ??= this.inTurn(async () => {
      if (!this.failure)
        this.send(
          { type: 'close' },
          wrap<ArrayReference>([], () => undefined),
        );
      await this.supervisor.ended;
    }));
  }
}

/** Starts ranks that load the module and wait for calls. */
export async function launch<Module = Record<string, (world: Team, ...args: unknown[]) => unknown>>(
  options: LaunchOptions,
): Promise<Cluster<Module>> {
  checkArguments('launch', arguments, 0, {
    known: ['module', 'ranks', 'threads', 'hostfile', 'signal', 'env'],
    required: ['module'],
  });
  const { module, signal } = options ?? {};
  if (typeof module !== 'string' && !(module instanceof URL && module.protocol === 'file:'))
    throw new ArgumentError(`launch: module must be a file URL or a path, not ${show(module)}.`);
  const named = typeof module === 'string' && !module.startsWith('file:') ? resolve(module) : fileURLToPath(module);
  // TypeScript names a module by what it would compile to.
  const program = [named, named.replace(/\.(m?)js$/, '.$1ts')].find((path) => existsSync(path));
  if (!program)
    throw new ArgumentError(`launch: there is no module ${named}. Give the file that exports the functions.`);
  signal?.throwIfAborted();
  const cluster = new Cluster<Module>(program, options);
  const trial = { ...process.env, ...options.env }.PANARRAY_SHARED_MEMORY === '0' ? undefined : SharedBuffer.create(1);
  try {
    const order = { type: 'load', url: pathToFileURL(program).href, sharedBuffer: trial?.offer } as const;
    cluster.sharedBuffers.usable = (await cluster.submit(order, [])) === true;
  } catch (error) {
    await cluster.close();
    throw error;
  } finally {
    trial?.close();
  }
  return cluster;
}
