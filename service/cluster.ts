// Ranks that an application calls: those that it has launched, or those of a server. This is the application's side, where
// reading should begin. rank.ts is the side of the ranks.
import { AsyncLocalStorage } from 'node:async_hooks';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Dtype } from '../pgas/layout/dtypes.js';
import { checkName } from '../pgas/names.js';
import type { Query } from '../src/monitor/messages.js';
import type { Snapshot } from '../src/monitor/snapshots/parts.js';
import type { JobInfo, JobStatus, NameInfo } from '../src/monitor/status.js';
import { checkArguments, checkOptions } from '../src/support/arguments.js';
import { deferred, type Deferred } from '../src/support/deferred.js';
import { ArgumentError, FreedError } from '../src/support/errors.js';
import { show } from '../src/support/format.js';
import type { Backend } from './backend.js';
import { ArrayHandle, pack } from './handle.js';
import { SubmittedJob } from './job.js';
import type { AnyModule, ArgumentsOf, Functions, ResultOf } from './remote-types.js';
import type { Order, RequestHead } from './requests.js';
import { type Scheduler, Session } from './session.js';
import { Turns } from './turns.js';

export interface CallOptions<Name extends string = string> {
  name: Name;
  /**
   * Aborting it rejects the call at once. A call that still waits for its turn never runs. In one that runs, `world.signal` is
   * aborted and the next collective fails.
   */
  signal?: AbortSignal;
}

export interface CloseOptions {
  /** Rejects the pending calls at once. */
  force?: boolean;
  /** The milliseconds that pending calls have to finish. By default 30,000. */
  timeout?: number;
}

/** @internal Where a cluster's ranks come from. */
export interface Source {
  maxQueue?: number;
  /** Starts the ranks again after a failure, or gives nothing. */
  restart?: (signal: AbortSignal) => Promise<Backend> | undefined;
  /** Runs before any other call on each start of the ranks. */
  prepare?: (session: Session) => Promise<void>;
}

const CLOSE_MILLISECONDS = 30_000;
/** How long `close` waits for a call that has been aborted. */
const ABORTED_MILLISECONDS = 1000;
const LONGEST_TIMER = 2 ** 31 - 1;

export class Cluster<Module = AnyModule> {
  private readonly ending = deferred<unknown>();
  /** Resolves once the cluster has ended: with nothing after `close()`, and otherwise with the error that ended it. */
  readonly closed = this.ending.promise as Promise<Error | undefined>;
  private session: Session;
  private readonly turns: Turns;
  /** The calls that are made while the ranks are being prepared take turns of their own. */
  private readonly preparing = new AsyncLocalStorage<Turns>();
  private readonly stopping = new AbortController();
  private failure?: { reason: unknown };
  private closing?: Promise<void>;
  private queries = 0;
  private isStarting = false;
  /** Set while the ranks start again. */
  private restarted?: Deferred<void>;
  /** Keeps the application alive meanwhile, if it waits for them. */
  private readonly keepAlive = setInterval(() => {}, LONGEST_TIMER).unref();
  /** The last `keep` or `drop` of each name that has yet to run. */
  private readonly renamings = new Map<string, Promise<unknown>>();

  /** @internal */
  constructor(
    backend: Backend,
    private readonly source: Source,
  ) {
    this.session = new Session(backend, this.schedule, this.staying);
    this.turns = this.newTurns(source.maxQueue);
  }

  /** The number of ranks. */
  get size(): number {
    return this.session.backend.size;
  }

  /** How many calls wait for their turn. */
  get pending(): number {
    return this.turns.pending;
  }

  private newTurns(most = Infinity): Turns {
    return new Turns(most, { busy: () => this.hold(), aborted: () => this.session.backend.abort() });
  }

  /** Only work that is pending keeps the application alive. */
  private hold(): void {
    const isNeeded = this.turns.isBusy || this.queries > 0 || this.isStarting || !!this.closing;
    this.session.backend.hold(isNeeded);
    this.keepAlive[isNeeded && this.restarted ? 'ref' : 'unref']();
  }

  private readonly staying = <T>(work: Promise<T>): Promise<T> => {
    this.queries++;
    this.hold();
    return work.finally(() => (this.queries--, this.hold()));
  };

  /** The session, once its ranks are there. */
  private readonly liveSession = async (): Promise<Session> => {
    const isInSetup = this.preparing.getStore() !== undefined;
    while (!this.failure && !isInSetup && (this.restarted || this.session.backend.failure))
      await this.staying(this.restarted?.promise ?? this.session.backend.ended.then(() => nextTurn()));
    if (this.closing) throw new FreedError('The cluster is closed. Launch or connect anew.');
    if (this.failure) throw this.failure.reason;
    return this.session;
  };

  private async query<T>(query: Query): Promise<T> {
    return (await (await this.liveSession()).query<T>(query)).head;
  }

  /** @internal Prepares the first ranks, and then starts them again after each failure. */
  async start(): Promise<this> {
    try {
      await this.prepare();
    } catch (error) {
      this.end(error);
      await this.session.backend.ended;
      throw error;
    }
    void this.restartAfterFailures();
    return this;
  }

  private async prepare(): Promise<void> {
    const { session, preparing } = this;
    this.isStarting = true;
    this.turns.pause(true);
    this.hold();
    try {
      const turns = this.newTurns();
      await preparing.run(turns, () => this.source.prepare?.(session));
      await turns.idle();
    } finally {
      preparing.disable();
      this.isStarting = false;
    }
    this.turns.pause(false);
  }

  private async restartAfterFailures(): Promise<void> {
    const { signal } = this.stopping;
    let reason: unknown;
    try {
      for (;;) {
        reason = await this.session.backend.ended;
        const restarting = signal.aborted ? undefined : this.source.restart?.(signal);
        if (!restarting) break;
        this.turns.pause(true);
        this.restarted = deferred();
        this.hold();
        this.session = new Session(await restarting, this.schedule, this.staying);
        await this.prepare().catch((error: unknown) => this.session.backend.close(error));
        if (signal.aborted) this.session.backend.close(signal.reason);
        this.restarted.resolve();
        this.restarted = undefined;
        this.hold();
      }
    } catch (error) {
      reason = error;
    }
    this.end(reason);
    this.ending.resolve(this.closing ? undefined : this.failure?.reason);
  }

  /** @internal Rejects all calls with this reason, and kills the ranks or disconnects. */
  end(reason: unknown): void {
    this.failure ??= { reason };
    this.stopping.abort(reason);
    this.restarted?.resolve();
    clearInterval(this.keepAlive);
    this.turns.rejectAll(this.failure.reason);
    this.session.backend.close(this.failure.reason);
  }

  private readonly schedule: Scheduler = async (prepare, signal) => {
    const turns = this.preparing.getStore() ?? this.turns;
    signal?.throwIfAborted();
    if (this.closing && turns === this.turns) throw new FreedError('The cluster is closed. Launch or connect anew.');
    if (this.failure) throw this.failure.reason;
    turns.checkRoom();
    const [work, giveUp] = prepare();
    const run = (): ReturnType<typeof work> => work(this.session).finally(() => this.holdBackIfFailed());
    this.holdBackIfFailed();
    return turns.take(run, { signal, giveUp });
  };

  /** The calls that wait are for the next start of the ranks, if there is one. */
  private holdBackIfFailed(): void {
    if (this.session.backend.failure && this.source.restart) this.turns.pause(true);
  }

  private ask(order: Order, values: unknown[], signal?: AbortSignal): Promise<unknown> {
    return this.schedule(() => {
      const packed = pack(order.type, values);
      return [(session) => session.ask(order, packed)];
    }, signal);
  }

  /** Runs the exported function on every rank, with the world and these arguments, and gives rank 0's result. Calls run in order. */
  async call<Name extends Functions<Module>>(
    name: Name | CallOptions<Name>,
    ...args: ArgumentsOf<Module[Name]> & unknown[]
  ): Promise<ResultOf<Module[Name]>> {
    const options = typeof name === 'object' && name ? name : { name };
    checkOptions('call', options, { known: ['name', 'signal'] });
    const { name: exported, signal } = options as CallOptions;
    if (typeof exported !== 'string')
      throw new ArgumentError(`call needs the name of an exported function, not ${show(exported)}.`);
    if (signal !== undefined && !(signal instanceof AbortSignal))
      throw new ArgumentError(`call: the signal must be an AbortSignal, not ${show(signal)}.`);
    return this.ask({ type: 'call', name: exported }, args, signal) as Promise<ResultOf<Module[Name]>>;
  }

  /** Starts a call that outlives this application. It takes its turn like any other. */
  async submit<Name extends Functions<Module>>(
    name: Name,
    ...args: ArgumentsOf<Module[Name]> & unknown[]
  ): Promise<SubmittedJob<ResultOf<Module[Name]>>> {
    if (typeof name !== 'string')
      throw new ArgumentError(`submit needs the name of an exported function, not ${show(name)}.`);
    const { payload, leases } = pack('submit', args);
    const request: RequestHead = { order: { type: 'call', name }, label: payload.label, dropped: [], number: 0 };
    const hand = async (session: Session, isHeld: boolean): Promise<string> => {
      session.checkOwn(leases);
      return (await session.query<string>({ type: 'submit', name, request, isHeld }, payload.parts)).head;
    };
    if (!this.session.backend.isLaunched)
      return new SubmittedJob(await this.schedule(() => [(session) => hand(session, false)]), this.liveSession);
    // The turns of launched ranks are taken here, so the job is listed at once and runs in its turn.
    const id = deferred<string>();
    const run = async (session: Session): Promise<unknown> => {
      await session.query({ type: 'run', job: await id.promise });
      return leases;
    };
    const handOver = (): [typeof run] => {
      this.liveSession()
        .then((session) => hand(session, true))
        .then(id.resolve, id.reject);
      return [run];
    };
    this.schedule(handOver).catch(id.reject);
    return new SubmittedJob(await id.promise, this.liveSession);
  }

  /** The jobs that wait or run, and those whose results are kept, the oldest first. */
  async jobs(): Promise<JobInfo[]> {
    checkArguments('jobs', arguments, 0);
    return this.query({ type: 'jobs' });
  }

  /** The job of this id, if the ranks still know it. */
  async job<Result = unknown>(id: string): Promise<SubmittedJob<Result> | undefined> {
    checkArguments('job', arguments, 1);
    return (await this.jobs()).some((one) => one.id === id) ? new SubmittedJob(id, this.liveSession) : undefined;
  }

  private async rename(order: Order & { name: string }, values: unknown[]): Promise<void> {
    const { renamings } = this;
    const renaming = this.ask(order, values);
    renamings.set(order.name, renaming);
    await renaming.finally(() => renamings.get(order.name) === renaming && renamings.delete(order.name));
  }

  /** Keeps the array under a name, in place of any other, for as long as the ranks live. It gives the handle back. */
  async keep<D extends Dtype>(name: string, handle: ArrayHandle<D>): Promise<ArrayHandle<D>> {
    checkArguments('keep', arguments, 2);
    if (!(handle instanceof ArrayHandle))
      throw new ArgumentError(`keep needs the handle of an array, which a call has returned, not ${show(handle)}.`);
    await this.rename({ type: 'keep', name: checkName('keep', name) }, [handle]);
    return handle;
  }

  /** The array under this name, if there is one. Only for one that is kept, and not published, does it wait for its turn. */
  async find<D extends Dtype = Dtype>(name: string): Promise<ArrayHandle<D> | undefined> {
    checkArguments('find', arguments, 1);
    await this.renamings.get(checkName('find', name))?.catch(() => {});
    const session = await this.liveSession();
    const { head: found } = await session.query<Snapshot | boolean>({ type: 'find', name });
    if (typeof found === 'object') return session.snapshotHandle(found) as ArrayHandle<D>;
    return found ? ((await this.ask({ type: 'find', name }, [])) as ArrayHandle<D> | undefined) : undefined;
  }

  /** Every name, with its array's shape, type and version. */
  async names(): Promise<NameInfo[]> {
    checkArguments('names', arguments, 0);
    return this.query({ type: 'names' });
  }

  /**
   * Handles to the newest version that is published under the name, as it changes. Each is freed when the next is taken, and versions
   * that come meanwhile are skipped. It goes on after a restart, and ends when the cluster is closed.
   */
  watch<D extends Dtype = Dtype>(name: string): AsyncGenerator<ArrayHandle<D>, void> {
    checkArguments('watch', arguments, 1);
    return this.versionsOf(checkName('watch', name)) as AsyncGenerator<ArrayHandle<D>, void>;
  }

  private async *versionsOf(name: string): AsyncGenerator<ArrayHandle, void> {
    let last: { session?: Session; id: number } = { id: 0 };
    while (!this.closing) {
      let session: Session | undefined;
      let snapshot: Snapshot;
      try {
        session = await this.liveSession();
        snapshot = (
          await session.query<Snapshot>({ type: 'next', name, after: session === last.session ? last.id : 0 })
        ).head;
      } catch (error) {
        if (this.closing || session?.backend.failure) continue;
        throw error;
      }
      last = { session, id: snapshot.id };
      const handle = session.snapshotHandle(snapshot);
      try {
        yield handle;
      } finally {
        void handle.free();
      }
    }
  }

  /** Takes the name away. The array goes with its last handle. */
  async drop(name: string): Promise<void> {
    checkArguments('drop', arguments, 1);
    await this.rename({ type: 'drop', name: checkName('drop', name) }, []);
  }

  /** What `panarray status` shows. It does not wait for any call. */
  async status(): Promise<JobStatus> {
    checkArguments('status', arguments, 0);
    return this.query({ type: 'status' });
  }

  /** For `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** For `using`, which does not wait for the ranks to end. */
  [Symbol.dispose](): void {
    void this.close();
  }

  /** Lets the pending calls finish. It then ends the ranks that were launched, or disconnects from a server. */
  async close(options: CloseOptions = {}): Promise<void> {
    checkArguments('close', arguments, 0, { known: ['force', 'timeout'] });
    const { force, timeout = this.turns.isAbandoned ? ABORTED_MILLISECONDS : CLOSE_MILLISECONDS } = options;
    if (!(timeout >= 0)) throw new ArgumentError(`close: the timeout must be milliseconds, not ${show(timeout)}.`);
    const cutShort = (): void => this.end(new FreedError('The cluster was closed before this call had ended.'));
    const timer = setTimeout(cutShort, Math.min(timeout, LONGEST_TIMER));
    this.closing ??= this.turns.idle().then(async () => {
      clearTimeout(timer);
      this.stopping.abort(new FreedError('The cluster is closed.'));
      this.session.backend.close();
      await this.closed;
    });
    this.hold();
    if (force) cutShort();
    await this.closing.finally(() => clearTimeout(timer));
  }
}
