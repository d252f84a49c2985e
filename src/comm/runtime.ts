// This process as one rank of a job: its messages, its counters, and how it ends.
import { setTimeout as sleep } from 'node:timers/promises';
import { backend, expectGpu, useAtomics } from '../device/devices.js';
import { setThreadCount, threadCount } from '../device/threads.js';
import { checkLauncher, leastThreadedBytes, prepareJoin, threadsFor } from '../launch/join.js';
import { findPlacement, type Placement } from '../launch/placement.js';
import { integerSetting, secondsSetting } from '../launch/settings.js';
import type { Memory } from '../memory/memory.js';
import { statusBlock } from '../memory/status-block.js';
import { addon, keepFallbackQuiet } from '../support/addon.js';
import { endOnSignals } from '../support/ending.js';
import { FreedError, MismatchError, PanarrayError } from '../support/errors.js';
import { cores, refuseBun } from '../support/machine.js';
import { packageFile } from '../support/package.js';
import { drawProgress } from '../support/progress.js';
import { report } from '../transport/channel.js';
import {
  Endpoint,
  type Fabric,
  type MpiLibrary,
  preloadMpi,
  type RankSide,
  type SharedTransport,
} from '../transport/index.js';
import type { Mailbox, Opener } from '../transport/mailbox.js';
import { type DeliveryMode, MessageLayer } from '../transport/message-layer.js';
import type { MessageTag, RankAddress } from '../transport/protocol.js';
import type { Transport } from '../transport/transport.js';
import { Aborting } from './aborting.js';
import { Departures } from './departures.js';
import { FailureReport } from './failure-report.js';
import { MonitorPort } from './monitor-port.js';
import type { Stats } from './stats.js';
import { Topology } from './topology.js';
import { type Wait, Watchdog } from './watchdog.js';

/** The id of the team of all ranks. */
export const WORLD = 'w';

/** How long a rank that threw waits to hear whether rank 0 did too. */
const DEFER_MILLISECONDS = 200;

let generation = 0;
let running = false;

export class Runtime {
  readonly placement: Placement = findPlacement(process.env);
  readonly rank = this.placement.rank;
  readonly size = this.placement.size;
  readonly stats: Stats = { bytesSent: 0, messagesSent: 0, exchanges: 0, teamsCreated: 0, plansBuilt: 0 };
  readonly warnSeconds = secondsSetting(process.env, 'PANARRAY_WARN_AFTER', 60);
  /** Absent in a job of one rank. */
  readonly endpoint?: Endpoint;
  readonly topology = new Topology();
  /** Present if this rank shares memory with any other. */
  shared?: SharedTransport;
  /** These two are present under the transport mpi. */
  readonly mpiLibrary?: MpiLibrary | Error;
  private fabric?: Fabric;

  readonly wantsSharing = integerSetting(process.env, 'PANARRAY_SHARED_MEMORY', 0, 1) !== 0;
  /** What to do when the program ends without closing the job. */
  onAbandoned = (): void => {};
  readonly messages = new MessageLayer(
    () => this.endpoint as Endpoint,
    (peer) => this.departures.note(peer),
  );
  private readonly mailbox = this.messages.mailbox;
  readonly watchdog: Watchdog;
  readonly monitor: MonitorPort;
  readonly aborting = new Aborting();
  private readonly departures: Departures = new Departures(
    this.rank,
    this.mailbox,
    (peer) => this.endpoint?.watch(peer),
    () => this.messages.poll(),
  );
  private readonly join?: () => Promise<RankAddress[]>;
  hasClosed = false;
  private failure?: Error;
  private readonly failures: FailureReport;

  constructor() {
    refuseBun();
    if (running)
      throw new PanarrayError(
        'This process is already a rank of a job. Pass its world on, or close it before the next spmd or init.',
      );
    checkLauncher(process.env, this.placement);
    if (this.rank > 0) keepFallbackQuiet();
    backend();
    endOnSignals();
    threadsFor(process.env, this.placement, []);
    this.monitor = new MonitorPort(this.rank, this.size);
    if (this.size > 1) {
      const { config, join } = prepareJoin(process.env, this.placement, generation++);
      if (config.transport === 'mpi') this.mpiLibrary = preloadMpi();
      const endpoint = (this.endpoint = new Endpoint(
        config,
        {
          message: (peer, number, tag, bytes) => this.messages.arrived(peer, number, tag, bytes),
          record: this.messages.record,
          called: this.messages.expect,
          left: (peer, sent) => this.messages.left(peer, sent),
          fault: (error) => this.fail(error),
        },
        { entryPoint: packageFile('dist/src/monitor/progress-thread.js'), setup: this.monitor.setup },
      ));
      this.join = () => join(endpoint);
      process.env.PANARRAY_RANK_PID = String(process.pid);
    }
    this.failures = new FailureReport(this.placement);
    running = true;
    this.watchdog = new Watchdog(this.endpoint, this.warnSeconds, this.stats, {
      events: () =>
        (this.endpoint?.eventsSeen ?? 0) +
        (this.endpoint?.connections.counts[1] ?? 0) +
        (this.shared?.signals.own.bell ?? 0),
      quiet: () => this.departures.check(),
      idle: (waitingIn) => this.idle(waitingIn),
    });
  }

  async start(): Promise<void> {
    const { topology } = this;
    topology.directory = (await this.join?.()) ?? [];
    setThreadCount(threadsFor(process.env, this.placement, topology.directory), leastThreadedBytes(process.env));
    expectGpu(topology.positionOf(this.rank), (error) => {
      if (this.endpoint) void this.abort(error);
      this.failure ??= error;
    });

    this.messages.polls =
      this.size > 1 && addon() !== null && topology.rivalsOf(this.rank) * threadCount() <= cores().count;

    if (this.endpoint) this.endpoint.calls.polls = this.messages.polls;
    this.endpoint?.hold(false);
  }

  /** What the shared transport and the fabric need of this rank. */
  get side(): RankSide {
    const { rank, messages } = this;
    return {
      rank,
      network: this.fabric ?? (this.endpoint as Endpoint),
      receive: (peer, tag) => this.receive(peer, tag),
      send: (peer, tag, bytes) =>
        void (peer === rank ? this.mailbox.deliver(peer, tag, bytes) : messages.send(peer, tag, bytes)),
      record: messages.record,
      woken: messages.expect,
    };
  }

  useFabric(fabric: Fabric): void {
    this.fabric = this.messages.fabric = fabric;
    this.topology.mpiLibrary = fabric.title;
  }

  /** `groups` are equal for ranks that share memory, and empty for a rank that shares with none. */
  share(groups: string[], transport?: SharedTransport): void {
    Object.assign(this.stats, { bytesSent: 0, messagesSent: 0 });
    this.topology.sharingGroups = groups;
    this.shared = transport;
    if (!transport) return;
    useAtomics(true);
    this.endpoint?.share(transport.signals.own.words);
    this.messages.signals = transport.signals;
  }

  /** Up to how many bytes this rank and the peer exchange as one message. Both find the same number. */
  eagerBytesWith(peer: number): number {
    const {
      topology: { directory },
      rank,
      shared,
    } = this;
    const agreed = Math.min(directory[rank].eagerBytes, directory[peer].eagerBytes);
    return shared?.reaches(peer) ? Math.min(agreed, shared.eagerBytes) : agreed;
  }

  /** What carries exchanges. Only a job of several ranks has one. */
  get transport(): Transport {
    return this.shared ?? this.fabric ?? (this.endpoint as Endpoint);
  }

  /** The arena of a rank that shares memory with this one, from this offset on. */
  memoryOf(peer: number, offset: number): Memory {
    return (this.shared as SharedTransport).memoryOf(peer, offset);
  }

  get isWorking(): boolean {
    return this.failure === undefined;
  }

  /** Throws if the job has failed or closed. */
  check(): void {
    if (this.failure) throw this.failure;
  }

  async wait<T>(wait: Wait, work: Promise<T>): Promise<T> {
    this.watchdog.begin(wait);
    try {
      return await statusBlock.waitingFor(wait.peer ?? -1, work);
    } finally {
      this.watchdog.end(wait);
    }
  }

  count(bytes: number): void {
    this.stats.bytesSent += bytes;
    this.stats.messagesSent++;
  }

  /** The bytes may be reused at once. */
  send(peer: number, tag: MessageTag, bytes: Uint8Array, mode?: 'more follows'): void {
    void this.dispatch(peer, tag, bytes, mode);
  }

  /** Like `send`. A message that is not yet with the system gives a promise of that. */
  sendAndConfirm(peer: number, tag: MessageTag, bytes: Uint8Array): Promise<void> | void {
    return this.dispatch(peer, tag, bytes, 'confirmed');
  }

  private dispatch(peer: number, tag: MessageTag, bytes: Uint8Array, mode?: DeliveryMode): Promise<void> | void {
    if (peer === this.rank) return this.mailbox.deliver(peer, tag, bytes, true);
    this.count(bytes.length);
    return this.messages.send(peer, tag, bytes, mode);
  }

  /** The opened message if it comes within a moment. Otherwise the caller awaits `receive`. */
  take<T extends object | true>(peer: number, tag: MessageTag, open: Opener<T>): T | undefined {
    this.check();
    return peer === this.rank ? undefined : this.messages.take(peer, tag, open);
  }

  receive<T = Uint8Array>(peer: number, tag: MessageTag, open?: Opener<T>): Promise<T> {
    if (this.failure) return Promise.reject(this.failure);
    const message = this.mailbox.receive(peer, tag, open);
    if (this.messages.isQuick(peer)) this.messages.expect();
    if (this.departures.hasLeft(peer)) this.departures.check();
    return statusBlock.waitingFor(peer, message);
  }

  /** Gives up all waits, and drops the messages that `discards` takes. */
  restart(discards: Parameters<Mailbox['restart']>[0]): void {
    this.mailbox.restart(discards);
    this.watchdog.clear();
    statusBlock.endWaiting();
  }

  private idle(waitingIn: string): void {
    if (!waitingIn) return this.onAbandoned();
    if (this.messages.poll()) return this.watchdog.wake();
    this.fabric?.sleep();
    const senders = [...new Set(this.mailbox.awaited().map(([peer]) => peer))];
    if (this.endpoint) return this.endpoint.reportIdle(waitingIn, this.shared?.signals.bellHeard ?? 0, senders);
    const error = new MismatchError(
      `Deadlock: rank 0 waits in ${waitingIn}, and there is no other rank. Each recv or wait needs its send or post.`,
    );
    setImmediate(() => this.rejectAwaited(error));
  }

  rejectAwaited(error: Error, which = (_: MessageTag) => true): void {
    for (const [peer, tag] of this.mailbox.awaited()) if (which(tag)) this.mailbox.reject(peer, tag, error);
  }

  /** The program may catch the error and tidy up, but the process ends after the grace, and never with success. */
  private fail(error: Error): void {
    this.failure = error;
    this.watchdog.stop();
    this.messages.polls = false;
    this.failures.heard(error);
    this.failures.endAfterGrace(error, this.endpoint?.config.graceSeconds ?? 0);
    this.endpoint?.hold(false);
    this.rejectAwaited(error);
  }

  /** Tells the other ranks that this one threw, and resolves once they have been told. */
  async abort(error: unknown): Promise<void> {
    const { endpoint, failures } = this;
    if (endpoint && !this.failure && failures.defersToOthers)
      await Promise.race([endpoint.faulted.promise, sleep(DEFER_MILLISECONDS)]);
    if (this.failure) return failures.followed(error);
    if (!endpoint) return (failures.mayEscape(error), this.close(false));
    failures.threw(error);
    this.watchdog.stop();
    endpoint.hold(true);
    endpoint.abort(`threw ${String(error)}`);
    await endpoint.faulted.promise;
  }

  async close(isWhole = true): Promise<void> {
    this.watchdog.stop();
    this.failures.close();
    this.messages.polls = false;
    this.messages.fabric = undefined;
    this.fabric?.close(isWhole && !this.failure, this.endpoint?.config.heartbeatSeconds ?? 0);
    this.failure ??= new FreedError(
      'The job has closed. Use its teams and arrays only inside spmd, or before world.close().',
    );
    this.endpoint?.hold(true);
    drawProgress(1);
    await this.monitor.close(isWhole);
    await this.endpoint?.close();
    this.messages.close();
    this.shared?.close();
    useAtomics(false);
    setThreadCount(1);
    this.hasClosed = true;
    running = false;
    if (this.endpoint) report({ type: 'closed' });
  }
}
