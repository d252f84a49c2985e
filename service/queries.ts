// An application's queries to rank 0's monitor, which wait for no call.
import type { AnswerHead, Query, QueryHead } from '../src/monitor/messages.js';
import { type Deferred, deferred } from '../src/support/deferred.js';
import { reviveError } from '../src/support/errors.js';
import type { Envelope, Part } from '../src/transport/envelopes.js';

export class Queries {
  private readonly awaited = new Map<number, Deferred<Envelope>>();
  private lastId = 0;
  private failure?: { reason: unknown };

  constructor(private readonly send: (envelope: Envelope<QueryHead>) => unknown) {}

  /** The answer's head is its value. */
  async ask(query: Query, parts: Part[] = []): Promise<Envelope> {
    if (this.failure) throw this.failure.reason;
    const id = ++this.lastId;
    const answer = deferred<Envelope>();
    this.awaited.set(id, answer);
    try {
      const [, envelope] = await Promise.all([
        this.send({ head: { type: 'query', id, query }, parts }),
        answer.promise,
      ]);
      return envelope;
    } finally {
      this.awaited.delete(id);
    }
  }

  receive({ head: { id, value, error }, parts }: Envelope<AnswerHead>): void {
    const answer = this.awaited.get(id);
    if (error) answer?.reject(reviveError(error));
    else answer?.resolve({ head: value, parts });
  }

  fail(reason: unknown): void {
    this.failure ??= { reason };
    for (const { reject } of this.awaited.values()) reject(reason);
  }
}
