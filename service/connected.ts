// The ranks of a server. Requests go to rank 0. The bulk data of a handle goes in slabs, straight to each rank that can be reached.
import { setTimeout as sleep } from 'node:timers/promises';
import { addressesOf, type Dialling, type RankEndpoint, type ServerHead } from '../src/launch/serving.js';
import { secondsSetting } from '../src/launch/settings.js';
import { askForHugePages } from '../src/memory/segment.js';
import { FreedError, RankFailedError } from '../src/support/errors.js';
import { type Part, partOf, piecesOf } from '../src/transport/envelopes.js';
import type { Ask, Backend } from './backend.js';
import type { Queries } from './queries.js';
import { type ArrayReference, type Reply, type Request, slabOf } from './requests.js';
import { ServerLine } from './server-line.js';

/** Less goes in the reply as quickly. */
const BULK_BYTES = 2 ** 20;
/** A rank that does not answer within this long is taken to be out of reach. */
const DIAL_MILLISECONDS = 1000;
/** More would add connections, and no speed. */
const MAX_DATA_LINES = 16;

const RETRY_MILLISECONDS = { first: 100, longest: 2000 };

type Welcome = Extract<ServerHead, { type: 'welcome' }>;

export class ConnectedRanks implements Backend {
  readonly size: number;
  readonly ended: Promise<unknown>;
  readonly isLaunched = false;
  /** By rank. Nothing stands for one that is out of reach. */
  private readonly dataLines = new Map<number, ServerLine | undefined>();

  private constructor(
    private readonly line: ServerLine,
    private readonly welcome: Welcome,
    private readonly dialling: Dialling,
  ) {
    this.size = welcome.size;
    this.ended = line.ended.promise.then((reason) => (this.closeDataLines(reason), reason));
  }

  static async open(dialling: Dialling): Promise<ConnectedRanks> {
    const line = await ServerLine.open(dialling);
    const { signal } = dialling;
    const abort = (): void => line.close(signal.reason);
    signal.addEventListener('abort', abort);
    const { head } = await line
      .ask({ type: 'hello' }, 'welcome')
      .finally(() => signal.removeEventListener('abort', abort));
    return new ConnectedRanks(line, head, dialling);
  }

  /** Tries until the server is back, for as long as its ranks have to start. */
  static async reopen(dialling: Dialling, stop: AbortSignal): Promise<ConnectedRanks> {
    const deadline = performance.now() + 1000 * secondsSetting(process.env, 'PANARRAY_STARTUP_TIMEOUT', 120);
    for (let delay = RETRY_MILLISECONDS.first; ; delay = Math.min(1.5 * delay, RETRY_MILLISECONDS.longest)) {
      await sleep(delay, undefined, { signal: stop, ref: false });
      const attempt = new AbortController();
      const giveUp = (): void =>
        attempt.abort(
          new RankFailedError(
            'The server has not come back in time. PANARRAY_STARTUP_TIMEOUT sets how long a client waits.',
            0,
            dialling.address.host,
          ),
        );
      const timer = setTimeout(giveUp, Math.max(deadline - performance.now(), DIAL_MILLISECONDS)).unref();
      stop.addEventListener('abort', giveUp);
      try {
        return await ConnectedRanks.open({ ...dialling, signal: attempt.signal });
      } catch (error) {
        if (performance.now() > deadline) throw error;
      } finally {
        clearTimeout(timer);
        stop.removeEventListener('abort', giveUp);
      }
    }
  }

  get failure(): Backend['failure'] {
    return this.line.failure;
  }

  async exchange({ head, parts }: Request): Promise<Reply | undefined> {
    const answer = await this.line.ask({ type: 'request', request: head }, 'reply', parts);
    return answer.head.reply ? { head: answer.head.reply as Reply['head'], parts: answer.parts } : undefined;
  }

  abort(): void {
    this.line.send({ type: 'cancel' });
  }

  get queries(): Queries {
    return this.line.queries;
  }

  hold(alive: boolean): void {
    this.line.hold(alive);
  }

  movesBulk(bytes: number): boolean {
    return bytes >= BULK_BYTES;
  }

  private async dial(dialling: Dialling): Promise<ServerLine> {
    const line = await ServerLine.open(dialling);
    await line.ask({ type: 'data', client: this.welcome.client }, 'ready');
    line.hold(false);
    if (this.failure) line.close(this.failure.reason);
    return line;
  }

  /** Rank 0 is where the requests go, whatever addresses it knows of itself. */
  private async dialRank(endpoint: RankEndpoint): Promise<ServerLine | undefined> {
    if (endpoint.rank === 0) return this.dial({ ...this.dialling, signal: new AbortController().signal });
    for (const host of addressesOf(endpoint).slice(0, 3)) {
      const address = { host, port: endpoint.port, name: endpoint.host };
      const line = await this.dial({ ...this.dialling, address, signal: AbortSignal.timeout(DIAL_MILLISECONDS) }).catch(
        () => undefined,
      );
      if (line) return line;
    }
    return undefined;
  }

  private async slabsOf(
    { members, shape: [rows] }: ArrayReference,
    data: Part,
  ): Promise<{ via: number[]; slabs: [ServerLine, Part][] }> {
    const { dataLines } = this;
    const endpoints = this.welcome.endpoints.filter(({ rank }) => members.includes(rank));
    const spread = endpoints.filter((_, i) => i % Math.ceil(endpoints.length / MAX_DATA_LINES) === 0);
    const unknown = spread.filter(({ rank }) => !dataLines.has(rank) || dataLines.get(rank)?.failure);
    await Promise.all(unknown.map(async (endpoint) => dataLines.set(endpoint.rank, await this.dialRank(endpoint))));
    const via = members.filter((rank) => dataLines.get(rank));
    const rowBytes = data.byteLength / rows;
    const slabs = via.map((rank, i): [ServerLine, Part] => {
      const [low, high] = slabOf(rows, i, via.length);
      const slab = {
        buffer: data.buffer,
        byteOffset: data.byteOffset + low * rowBytes,
        byteLength: (high - low) * rowBytes,
      };
      return [dataLines.get(rank) as ServerLine, slab];
    });
    return { via, slabs };
  }

  async get(reference: ArrayReference, data: Part, ask: Ask): Promise<void> {
    const { via, slabs } = await this.slabsOf(reference, data);
    const downloads = slabs.map(([line, slab]) => ((line.destination = slab), line.expect('download')));
    try {
      await Promise.all([ask({ type: 'get', via }), ...downloads]);
    } catch (error) {
      // Some ranks may yet send, and that must not pass for the next download.
      this.closeDataLines(error);
      throw error;
    } finally {
      for (const [line] of slabs) line.destination = undefined;
    }
  }

  preparePut(reference: ArrayReference, data: Part): (ask?: Ask) => Promise<void> {
    const copy = partOf(new ArrayBuffer(data.byteLength));
    askForHugePages(copy);
    const pieces = [...piecesOf([data])];
    [...piecesOf([copy])].forEach((piece, i) => piece.set(pieces[i]));
    pieces.length = 0;
    return async (ask) => {
      if (!ask) return;
      const { via, slabs } = await this.slabsOf(reference, copy);
      await Promise.all(slabs.map(([line, slab]) => line.ask({ type: 'upload' }, 'ready', [slab])));
      await ask({ type: 'put', via });
    };
  }

  private closeDataLines(reason: unknown): void {
    for (const line of this.dataLines.values()) line?.close(reason);
  }

  close(reason: unknown = new FreedError('The cluster is closed.')): void {
    this.line.close(reason);
  }
}
