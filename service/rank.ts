// A rank of a cluster: it runs the requests of applications, one after another.
import { hostname } from 'node:os';
import { namesOf } from '../pgas/names.js';
import type { Section } from '../pgas/section.js';
import type { Team } from '../pgas/team.js';
import { followLines, profile } from '../src/comm/profile.js';
import { FIELD, statusBlock } from '../src/memory/status-block.js';
import { noSuchFunction } from '../src/monitor/clients/queries.js';
import { describeFailure } from '../src/support/call-site.js';
import { PanarrayError, reviveError, sendable } from '../src/support/errors.js';
import { drawProgress } from '../src/support/progress.js';
import { report } from '../src/transport/channel.js';
import { partOf, piecesOf } from '../src/transport/envelopes.js';
import { endCall } from './call-ending.js';
import { KeptArrays } from './kept-arrays.js';
import { checkOneVersion, type Exports, loadModule } from './module.js';
import { unwrap } from './payload.js';
import type { RequestSource } from './request-sources.js';
import {
  payloadOf,
  plainPayload,
  type Reply,
  replyOf,
  type Request,
  type RequestHead,
  type Thrown,
} from './requests.js';

const REQUEST_TAG = '\0request';
const REPORTED_LENGTH = 2 ** 14;
/** The ranks call these themselves. */
const HOOKS = ['onStart', 'onStop'];

type Exported = (world: Team, ...args: unknown[]) => unknown;

export class ClusterRank {
  private readonly arrays: KeptArrays;
  private exported: Exports = {};

  /** Only rank 0 has a source. */
  constructor(
    private readonly world: Team,
    private readonly source?: RequestSource,
  ) {
    const { runtime, job } = world;
    this.arrays = new KeptArrays(world.rank, runtime.monitor, namesOf(job));
    runtime.monitor.listener = (event) => {
      if (event.type === 'aborted') job.heardOfAbort();
      else if (event.type === 'downloaded') this.arrays.endDownload(event.id);
      else if (event.type !== 'upload') source?.hear(event);
      else if (event.part) this.arrays.uploads.set(event.client, event.part);
      else this.arrays.uploads.delete(event.client);
    };
    process.on('unhandledRejection', (error) => {
      if (process.listenerCount('unhandledRejection') > 1 || !runtime.isWorking) return;
      runtime.monitor.post({ type: 'end', what: `left a rejection unhandled: ${describeFailure(error)}` });
    });
  }

  async serve(): Promise<void> {
    const { source } = this;
    for (;;) {
      const followed = profile;
      followed?.end();
      followLines(undefined);
      statusBlock.setIdle(true);
      const request = await this.share(await source?.next());
      followLines(followed);
      statusBlock.setIdle(false);
      profile?.skipIdleTime();
      if (request.head.order.type === 'close') return this.answerOrThrow(request);
      const reply = await this.answer(request);
      await source?.reply(request, reply);
    }
  }

  /** For a request whose failure ends the ranks. */
  async answerOrThrow(request: Request): Promise<void> {
    const reply = await this.answer(request);
    if (reply.head.threw) throw reviveError((unwrap(payloadOf(reply), () => undefined) as Thrown).error);
  }

  private get functions(): string[] {
    return Object.keys(this.exported).filter(
      (name) => typeof this.exported[name] === 'function' && !HOOKS.includes(name),
    );
  }

  private async runHook(name: (typeof HOOKS)[number]): Promise<void> {
    const hook = this.exported[name];
    statusBlock.task.set(name);
    if (typeof hook === 'function') await (hook as Exported)(this.world);
  }

  /** Rank 0's request, on every rank. Ranks wait for a message, since a long wait in a collective draws a warning. */
  private async share(own?: Request): Promise<Request> {
    const { world } = this;
    const { rank, size } = world;
    // Only rank 0 needs the data of a put.
    const sizesOf = ({ head, parts }: Request): number[] =>
      parts.map(({ byteLength }, i) => (i === 0 || head.order.type === 'call' ? byteLength : 0));
    if (own && size === 1) return own;
    const opening = own ? Buffer.from(JSON.stringify([own.head, sizesOf(own)])) : await this.awaitOpening();
    const bytes = new Uint8Array(opening.buffer, opening.byteOffset, opening.length);
    for (const child of [2 * rank + 1, 2 * rank + 2]) if (child < size) await world.send(bytes, child, REQUEST_TAG);
    const [head, sizes] = own ? [own.head, sizesOf(own)] : (JSON.parse(opening.toString()) as [RequestHead, number[]]);
    const parts = own?.parts ?? sizes.map((byteLength) => partOf(new ArrayBuffer(byteLength)));
    for (const piece of piecesOf(parts.filter((_, i) => sizes[i] > 0))) piece.set(await world.broadcast(piece));
    return { head, parts };
  }

  /** Between calls a rank does not poll, since the application needs a core too. */
  private async awaitOpening(): Promise<Buffer> {
    const { messages } = this.world.runtime;
    const { polls } = messages;
    messages.polls = false;
    const { buffer } = await this.world.recv<Uint8Array>((this.world.rank - 1) >> 1, REQUEST_TAG);
    messages.polls = polls;
    return Buffer.from(buffer);
  }

  private async obey(request: Request): Promise<unknown> {
    const { world, arrays, exported } = this;
    const { order } = request.head;
    const values = unwrap(payloadOf(request), arrays.sectionOf) as unknown[];
    if (order.type === 'load') {
      await checkOneVersion(world, order.url);
      this.exported = await loadModule(order.url, world.rank);
      if (world.rank === 0) world.runtime.monitor.post({ type: 'exports', names: this.functions });
      await this.runHook('onStart');
      return world.rank === 0 && !!order.sharedBuffer && !!arrays.sharedBufferFor(order.sharedBuffer);
    }
    if (order.type === 'close') return this.runHook('onStop');
    if (order.type !== 'call') return arrays.obey(request.head, values as [Section]);
    const { functions } = this;
    if (!functions.includes(order.name)) throw noSuchFunction(order.name, functions);
    return (exported[order.name] as Exported)(world, ...values);
  }

  /** Node says when a rank has nothing left to run. One that listens for its abort may still be waiting for that. */
  private unlessStuck(name: string, work: Promise<unknown>): Promise<unknown> {
    const { runtime } = this.world;
    const { onAbandoned } = runtime;
    return new Promise((resolve, reject) => {
      runtime.onAbandoned = () => {
        if (runtime.aborting.isListenedFor) return void setTimeout(() => {}, 250);
        runtime.watchdog.wake();
        setImmediate(
          reject,
          new PanarrayError(
            `${name} awaits a promise that nothing can settle: no timer, socket or call of this rank is pending.`,
          ),
        );
      };
      work.then(resolve, reject);
    }).finally(() => (runtime.onAbandoned = onAbandoned));
  }

  private thrownOf(error: unknown): Thrown {
    const { world } = this;
    world.runtime.check();
    // Other ranks may be waiting for them.
    world.job.locks.releaseAll();
    const thrown = { error: sendable(error), rank: world.rank, host: hostname() };
    const { name, message, stack } = thrown.error;
    // Should the others never come to the end of the call, the application still learns the cause.
    report({
      type: 'thrown',
      ...thrown,
      error: { name, message: message.slice(0, REPORTED_LENGTH), stack: stack?.slice(0, REPORTED_LENGTH) },
    });
    return thrown;
  }

  async answer(request: Request): Promise<Reply> {
    const { world, arrays } = this;
    const { order, dropped, number } = request.head;
    const name = order.type === 'call' ? order.name : order.type;
    const found = new Map<string, Section>();
    let [payload, own]: [ReturnType<typeof plainPayload>, Thrown?] = [plainPayload()];
    const started = performance.now();
    arrays.forget(dropped);
    world.job.newWindows = new Map();
    statusBlock.task.set(name);
    statusBlock.numbers[FIELD.total] = 0;
    world.runtime.aborting.begin(order.type === 'call' ? number : 0);
    try {
      payload = arrays.wrapResult(await this.unlessStuck(name, this.obey(request)), found);
    } catch (error) {
      own = this.thrownOf(error);
    }
    world.runtime.aborting.begin(0);
    drawProgress(1);
    const { thrown, ids } = await endCall(world, { thrown: own, ids: world.rank ? [] : [...found.keys()] });
    arrays.keep(found, ids, request.head.client);
    if (world.rank === 0 && order.type === 'call')
      world.runtime.monitor.post({
        type: 'called',
        name,
        seconds: (performance.now() - started) / 1000,
        threw: !!thrown,
      });
    return thrown ? replyOf(plainPayload(thrown), true) : replyOf(payload);
  }
}
