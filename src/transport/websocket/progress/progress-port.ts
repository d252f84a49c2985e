// The main thread's line to the progress thread: commands go down it, and events come up.
import { type MessagePort, Worker } from 'node:worker_threads';
import { collectionHooks } from '../../../memory/pressure.js';
import { deferred, type Deferred } from '../../../support/deferred.js';
import { messageOf, RankFailedError, withAdvice } from '../../../support/errors.js';
import { errorOf, type MessageTag, type RankAddress } from '../../protocol.js';
import type { RecordListener } from '../../records.js';
import { Registrations } from '../../services/registrations.js';
import { CallLines } from '../direct/call-lines.js';
import { Connections } from '../direct/connections.js';
import type { Event, NetConfig, Notice, Request } from './commands.js';

type Done = Extract<Event, { type: 'done' }>;

export interface EndpointListener {
  message: (peer: number, number: number, tag: MessageTag, bytes: Uint8Array) => void;
  /** A message on a direct connection. */
  record: RecordListener;
  /** This thread has answered a one-sided call. */
  called: () => void;
  left: (peer: number, sent: number) => void;
  fault: (error: Error) => void;
}

/** The program of the progress thread, which must call `serveLinks`, and what it is given besides. */
export interface ThreadStart {
  entryPoint: string;
  setup: { port: MessagePort };
}

export class ProgressPort {
  readonly listening = deferred<RankAddress>();
  readonly joined = deferred<RankAddress[]>();
  /** Resolves once the job has failed and the other ranks have been told. */
  readonly faulted = deferred<Error>();
  readonly connections: Connections;
  readonly calls: CallLines;
  eventsSeen = 0;
  readonly windows: Registrations;
  protected failure?: Error;
  private readonly worker: Worker;
  private readonly requests = new Map<number, Deferred<Done>>();
  private lastRequest = 0;
  private readonly collect = (): void => this.post({ type: 'collect' });

  constructor(
    readonly config: NetConfig,
    private readonly listener: EndpointListener,
    { entryPoint, setup }: ThreadStart,
  ) {
    this.worker = new Worker(entryPoint, {
      workerData: { config, parent: process.ppid, setup },
      transferList: [setup.port],
      execArgv: [],
      resourceLimits: { maxYoungGenerationSizeMb: 4 },
    });
    this.worker.on('message', (event: Event) => this.receive(event));
    this.worker.on('error', (error) =>
      this.fail(
        new RankFailedError(
          `rank ${config.rank}'s progress thread failed: ${withAdvice(messageOf(error))}`,
          config.rank,
          '',
        ),
      ),
    );
    for (const { promise } of [this.listening, this.joined]) promise.catch(() => {});
    collectionHooks.add(this.collect);
    this.windows = new Registrations((notice) => this.post(notice));
    this.connections = new Connections(config, (notice) => this.post(notice), {
      message: listener.record,
      answer: (peer, outcome, _, payload) => this.calls.answered(peer, outcome, payload),
      called: listener.called,
      findWindow: (name) => this.windows.find(name),
    });
    this.calls = new CallLines(this.connections);
    const { counts, attended } = this.connections;
    this.post({ type: 'connectionCounts', counts, attended });
  }

  private receive(event: Event): void {
    this.eventsSeen++;
    switch (event.type) {
      case 'listening':
        return this.listening.resolve(event.listing);
      case 'joined':
        return this.joined.resolve(event.directory);
      case 'message':
        return this.listener.message(event.peer, event.number, event.tag, event.bytes);
      case 'connection':
        return this.connections.adopt(event.grant);
      case 'closed':
        return this.windows.closed(event.window);
      case 'left':
        return this.listener.left(event.peer, event.sent);
      case 'fault':
        return this.fail(errorOf(event.fault));
      case 'done':
        this.requests.get(event.id)?.resolve(event);
        this.requests.delete(event.id);
    }
  }

  private fail(error: Error): void {
    if (this.failure) return;
    this.failure = error;
    this.listener.fault(error);
    for (const pending of [this.listening, this.joined, ...this.requests.values()]) pending.reject(error);
    this.requests.clear();
    this.calls.fail(error);
    this.faulted.resolve(error);
  }

  protected post(notice: Notice): void {
    this.worker.postMessage(notice);
  }

  protected request(request: Request): Promise<Done> {
    if (this.failure) return Promise.reject(this.failure);
    const answer = deferred<Done>();
    this.requests.set(++this.lastRequest, answer);
    this.worker.postMessage({ ...request, id: this.lastRequest });
    return answer.promise;
  }

  /** Whether the progress thread keeps the process alive. */
  hold(alive: boolean): void {
    if (alive) this.worker.ref();
    else this.worker.unref();
  }

  async close(): Promise<void> {
    collectionHooks.delete(this.collect);
    await this.connections.close(!this.failure);
    await this.request({ type: 'close' });
    await this.worker.terminate();
    this.windows.clear();
  }
}
