// Ranks that this process has started.
import type { Start } from '../src/launch/restarts.js';
import { stopSeconds } from '../src/launch/settings.js';
import { loaderArgs, Supervisor } from '../src/launch/supervisor.js';
import type { AnswerHead } from '../src/monitor/messages.js';
import { deferred, type Deferred } from '../src/support/deferred.js';
import { MemoryError, RankFailedError } from '../src/support/errors.js';
import { formatBytes } from '../src/support/format.js';
import { packageFile } from '../src/support/package.js';
import { envelopeParser, envelopeWriter, writeEnvelope } from '../src/transport/channel.js';
import type { Part } from '../src/transport/envelopes.js';
import type { Ask, Backend } from './backend.js';
import { Queries } from './queries.js';
import { errorOf, ownRequest, type Reply, type Request, type Thrown } from './requests.js';
import { SHARED_BUFFER_FROM_BYTES, type SharedBuffer, SharedBuffers } from './shared-buffer.js';

export class LaunchedRanks implements Backend {
  readonly size: number;
  readonly ended: Promise<unknown>;
  readonly sharedBuffers = new SharedBuffers();
  failure?: { reason: unknown };
  private readonly supervisor: Supervisor;
  readonly isLaunched = true;
  private readonly control = envelopeWriter((bytes) => this.supervisor.send('control', bytes));
  readonly queries = new Queries(this.control);
  private reply?: Deferred<Reply>;
  private thrown?: Thrown;
  private requests = 0;
  /** Ranks that are told to close and have not ended by then are killed. */
  private readonly stopSeconds: number;

  constructor(program: string, start: Start) {
    this.stopSeconds = stopSeconds({ ...process.env, ...start.env });
    const onReply = envelopeParser<Reply['head']>((reply) => this.reply?.resolve(reply));
    const onAnswer = envelopeParser<AnswerHead>((answer) => this.queries.receive(answer));
    this.supervisor = new Supervisor({
      ...start,
      env: { ...start.env, PANARRAY_PROGRAM: program },
      args: [...loaderArgs(program), packageFile('dist/service/launched-rank.js')],
      onLine: (line, { buffer, byteOffset, length }) =>
        (line === 'calls' ? onReply : onAnswer)(Buffer.from(buffer, byteOffset, length)),
      onThrown: (thrown) => void (this.thrown = this.reply && (this.thrown ?? thrown)),
      onFailure: ({ message, rank, host }) => this.fail(new RankFailedError(message, rank, host)),
    });
    this.size = this.supervisor.size;
    this.ended = this.supervisor.ended.then(() => {
      this.sharedBuffers.close();
      return this.fail(new RankFailedError('The ranks have exited. Launch a new cluster.', 0, ''));
    });
  }

  private fail(reason: unknown): unknown {
    this.failure ??= { reason };
    this.reply?.reject(this.thrown ? errorOf(this.thrown) : reason);
    this.queries.fail(reason);
    return this.failure.reason;
  }

  private send(request: Request): Promise<void> {
    return writeEnvelope(request, (bytes) => this.supervisor.send('calls', bytes));
  }

  exchange({ head, parts }: Request): Promise<Reply> {
    if (this.failure) return Promise.reject(this.failure.reason as Error);
    const reply = (this.reply = deferred<Reply>());
    this.send({ head: { ...head, number: ++this.requests }, parts }).catch(reply.reject);
    return reply.promise.finally(() => (this.reply = this.thrown = undefined));
  }

  abort(): void {
    void this.control({ head: { type: 'cancel', number: this.requests }, parts: [] });
  }

  hold(alive: boolean): void {
    this.supervisor.hold(alive);
  }

  movesBulk(bytes: number): boolean {
    return this.sharedBuffers.usable && bytes >= SHARED_BUFFER_FROM_BYTES;
  }

  private sharedBufferFor({ byteLength }: Part): SharedBuffer {
    const sharedBuffer = this.sharedBuffers.take(byteLength);
    if (sharedBuffer) return sharedBuffer;
    throw new MemoryError(`${formatBytes(byteLength)} cannot be shared with the ranks. Use slices.`);
  }

  async get(_: unknown, data: Part, ask: Ask): Promise<void> {
    const sharedBuffer = this.sharedBufferFor(data);
    try {
      await ask({ type: 'get', sharedBuffer: sharedBuffer.offer });
      sharedBuffer.read(data);
    } finally {
      this.sharedBuffers.giveBack(sharedBuffer);
    }
  }

  preparePut(_: unknown, data: Part): (ask?: Ask) => Promise<void> {
    const sharedBuffer = this.sharedBufferFor(data);
    sharedBuffer.write(data);
    return async (ask) => {
      try {
        await ask?.({ type: 'put', sharedBuffer: sharedBuffer.offer });
      } finally {
        this.sharedBuffers.giveBack(sharedBuffer);
      }
    };
  }

  close(reason?: unknown): void {
    const kill = (): void => this.supervisor.signal('SIGKILL');
    if (reason !== undefined) {
      this.thrown = undefined;
      this.fail(reason);
      return kill();
    }
    if (!this.failure) void this.send(ownRequest({ type: 'close' }));
    const timer = setTimeout(kill, 1000 * this.stopSeconds);
    void this.ended.then(() => clearTimeout(timer));
  }
}
