// A client's link to one rank of a server, and the answers that it awaits there.
import {
  type ClientHead,
  type Dialling,
  dialServer,
  formatAddress,
  type ServerHead,
  type ServerLink,
} from '../src/launch/serving.js';
import { secondsSetting } from '../src/launch/settings.js';
import { deferred, type Deferred } from '../src/support/deferred.js';
import { messageOf, RankFailedError, reviveError } from '../src/support/errors.js';
import type { Envelope, Part } from '../src/transport/envelopes.js';
import { Queries } from './queries.js';

type Answer<Type> = Envelope<ServerHead & { type: Type }>;

/** A server pings every two seconds. Ticks are counted, so that a client which computes does not take that for silence. */
const TICK_SECONDS = 1;
const LEAST_TICKS = 5;

export class ServerLine {
  readonly ended = deferred<unknown>();
  failure?: { reason: unknown };
  /** Where the next download belongs. */
  destination?: Part;
  readonly queries = new Queries(({ head, parts }) => this.send(head, parts));
  private link?: ServerLink;
  private timer?: NodeJS.Timeout;
  private readonly awaited = new Map<string, Deferred<Envelope<ServerHead>>>();

  static async open(dialling: Dialling): Promise<ServerLine> {
    const line = new ServerLine();
    const { host, port } = dialling.address;
    const seconds = secondsSetting(process.env, 'PANARRAY_HEARTBEAT_TIMEOUT', 30);
    const lose = (what: string): void =>
      line.close(new RankFailedError(`The server at ${formatAddress(host, port)} ${what}.`, 0, host));
    const { link } = (line.link = await dialServer(dialling, {
      envelope: (envelope) => line.receive(envelope),
      allocate: ([bytes], { type }) =>
        type === 'download' && bytes === line.destination?.byteLength ? [line.destination] : undefined,
      closed: (error) => lose(error ? `sent what cannot be taken (${messageOf(error)})` : 'has closed the connection'),
    }));
    const tick = (): void => {
      link.poll();
      if (++link.silentTicks > Math.max(LEAST_TICKS, seconds / TICK_SECONDS))
        lose(`has been silent for ${link.silentTicks - 1} s`);
    };
    line.timer = setInterval(tick, 1000 * TICK_SECONDS).unref();
    return line;
  }

  private receive(envelope: Envelope<ServerHead>): void {
    const { head } = envelope;
    if (head.type === 'failed') return this.close(reviveError(head.error));
    if (head.type === 'answer') return this.queries.receive({ head, parts: envelope.parts });
    this.awaited.get(head.type)?.resolve(envelope);
    this.awaited.delete(head.type);
  }

  send(head: ClientHead, parts: Part[] = []): void {
    this.link?.send({ head, parts });
  }

  /** Those who await one type at the same time get the same answer. */
  expect<Type extends ServerHead['type']>(type: Type): Promise<Answer<Type>> {
    if (this.failure) return Promise.reject(this.failure.reason as Error);
    if (!this.awaited.has(type)) this.awaited.set(type, deferred());
    return this.awaited.get(type)?.promise as Promise<Answer<Type>>;
  }

  async ask<Type extends ServerHead['type']>(head: ClientHead, type: Type, parts?: Part[]): Promise<Answer<Type>> {
    if (!this.awaited.has(type)) this.send(head, parts);
    return this.expect(type);
  }

  hold(alive: boolean): void {
    this.link?.link.hold(alive);
  }

  close(reason: unknown): void {
    if (this.failure) return;
    this.failure = { reason };
    clearInterval(this.timer);
    this.link?.link.destroy();
    for (const { reject } of this.awaited.values()) reject(reason);
    this.queries.fail(reason);
    this.ended.resolve(reason);
  }
}
