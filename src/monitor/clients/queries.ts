// What an application asks of rank 0's monitor, which answers while a call computes.
import { deferred } from '../../support/deferred.js';
import { ArgumentError, sendable } from '../../support/errors.js';
import { show } from '../../support/format.js';
import type { Envelope, Part } from '../../transport/envelopes.js';
import { ProtocolError } from '../../transport/protocol.js';
import type { AnswerHead, Query, QueryHead } from '../messages.js';
import type { Catalogue } from '../snapshots/catalogue.js';
import type { Snapshot } from '../snapshots/parts.js';
import type { CallTotals, JobStatus } from '../status.js';
import type { Jobs } from './jobs.js';

/** Far more than any application has waiting. */
const MAX_OPEN_QUERIES = 10_000;

/** What queries are about. */
export interface Subjects {
  catalogue: Catalogue;
  jobs: Jobs;
  /** By the names of the exported functions. */
  calls: Map<string, CallTotals>;
  status: () => Promise<JobStatus>;
}

/** It resolves once the answer has been written. */
export type SendAnswer = (answer: Envelope<AnswerHead>) => Promise<void>;

/** The queries of one client. */
export class ClientQueries {
  /** What gives up each of those that wait for an event. */
  private readonly waiting = new Set<() => void>();
  private open = 0;
  /** One read is under way at a time, so a client that takes no answers holds little. */
  private lastRead: Promise<void> = Promise.resolve();
  private isClosed = false;

  constructor(
    private readonly client: string,
    private readonly subjects: Subjects,
    private readonly send: SendAnswer,
  ) {}

  /** It throws if the client breaks the protocol. */
  hear({ id, query }: QueryHead, parts: Part[]): void {
    if (++this.open > MAX_OPEN_QUERIES) throw new ProtocolError('too many queries');
    const respond = async (): Promise<void> => {
      let answer: Envelope<AnswerHead>;
      try {
        const { head: value, parts: data = [] } = await this.answer(query, parts);
        answer = { head: { type: 'answer', id, value }, parts: data };
      } catch (error) {
        answer = { head: { type: 'answer', id, error: sendable(error) }, parts: [] };
      }
      await this.send(answer);
      this.open--;
    };
    if (query.type === 'read') this.lastRead = this.lastRead.then(respond);
    else void respond();
  }

  private when<T>(listen: (take: (value: T) => void) => () => void): Promise<T> {
    const { promise, resolve } = deferred<T>();
    const giveUp = listen(resolve);
    this.waiting.add(giveUp);
    return promise.finally(() => this.waiting.delete(giveUp));
  }

  private held(snapshot: Snapshot): Snapshot {
    if (!this.isClosed) this.subjects.catalogue.hold(this.client, snapshot.id, 1);
    return snapshot;
  }

  private async answer(query: Query, parts: Part[]): Promise<{ head?: unknown; parts?: Part[] }> {
    const { catalogue, jobs, calls, status } = this.subjects;
    switch (query.type) {
      case 'status':
        return { head: await status() };
      case 'names':
        return { head: catalogue.names };
      case 'jobs':
        return { head: jobs.list };
      case 'find': {
        const snapshot = catalogue.newestOf(query.name);
        return { head: snapshot ? this.held(snapshot) : catalogue.isKept(query.name) };
      }
      case 'next':
        return {
          head: await this.when<Snapshot>((take) =>
            catalogue.whenNewer(query.name, query.after, (one) => take(this.held(one))),
          ),
        };
      case 'read':
        return { parts: await catalogue.read(query.snapshot, query.ranges) };
      case 'free':
        catalogue.hold(this.client, query.snapshot, -1);
        return {};
      case 'submit':
        if (!calls.has(query.name)) throw noSuchFunction(query.name, [...calls.keys()]);
        return { head: jobs.submit(this.client, query.name, { head: query.request, parts }, query.isHeld) };
      case 'cancel':
        jobs.cancel(query.job);
        return {};
      case 'run':
        jobs.release(query.job);
        await this.when((take) => jobs.whenEnded(query.job, take));
        return {};
      case 'result':
        return (await this.when<Envelope | undefined>((take) => jobs.whenEnded(query.job, take))) ?? {};
    }
  }

  close(): void {
    this.isClosed = true;
    for (const giveUp of this.waiting) giveUp();
    this.subjects.catalogue.forgetClient(this.client);
  }
}

export const noSuchFunction = (name: string, names: string[]): Error =>
  new ArgumentError(`The module exports no function ${show(name)}. It exports ${show(names)}.`);
