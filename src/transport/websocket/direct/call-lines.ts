// The order of a rank's one-sided calls to each other rank. A lone update goes on a direct connection, and is answered in
// one round trip. Calls that come in numbers go by the link, which has many under way at once.
import { addon } from '../../../support/addon.js';
import { deferred, type Deferred } from '../../../support/deferred.js';
import type { ElementUpdates } from '../progress/commands.js';
import type { Connection } from './connection.js';
import type { Connections } from './connections.js';
import { callOf, SERVED_CALL } from './direct-calls.js';

/** More calls than this behind a direct one take the link. */
const FEW_CALLS = 4;
const BLOCK_MILLISECONDS = 0.2;
/** The owner's progress thread may be waiting for this very core. */
const POLLS_A_YIELD = 8;

type Answer = Uint8Array | undefined;

interface Queued {
  updates?: ElementUpdates;
  byLink: () => Promise<Answer>;
  answer: Deferred<Answer>;
}

interface Line {
  /** The first is on the direct connection. */
  queue: Queued[];
  onLink: number;
}

export class CallLines {
  /** Whether a core is free for polling. */
  polls = false;
  private readonly lines: Line[] = [];

  constructor(private readonly connections: Connections) {}

  call(peer: number, byLink: Queued['byLink'], updates?: ElementUpdates): Promise<Answer> {
    const line = (this.lines[peer] ??= { queue: [], onLink: 0 });
    const answer = deferred<Answer>();
    if (line.queue.push({ updates, byLink, answer }) === 1) {
      const connection = this.start(peer, line);
      if (connection && this.polls) this.awaitAnswer(connection, line);
    }
    return answer.promise;
  }

  private start(peer: number, line: Line): Connection | undefined {
    const { updates } = line.queue[0];
    const connection = updates && this.connections.forCalls(peer);
    const isAlone = line.onLink === 0 && line.queue.length <= FEW_CALLS;
    if (isAlone && connection?.trySend(0, updates?.target.window ?? '', callOf(updates as ElementUpdates), false))
      return connection;
    return void this.takeLink(line);
  }

  private awaitAnswer(connection: Connection, { queue }: Line): void {
    const end = performance.now() + BLOCK_MILLISECONDS;
    for (let polls = 1; queue.length > 0; polls++) {
      connection.poll();
      if (polls % POLLS_A_YIELD) continue;
      // Two ranks may be calling each other.
      this.connections.answerCalls();
      if (performance.now() > end) return;
      addon()?.mapping?.yieldCore();
    }
  }

  private takeLink(line: Line): void {
    const ended = (): number => line.onLink--;
    for (const { byLink, answer } of line.queue.splice(0)) {
      const answered = byLink();
      line.onLink++;
      answered.then(ended, ended);
      answered.then(answer.resolve, answer.reject);
    }
  }

  /** Takes the answer to a direct call. */
  answered(peer: number, outcome: number, payload: Uint8Array): void {
    const line = this.lines[peer];
    if (!line?.queue.length) return;
    if (outcome !== SERVED_CALL) return this.takeLink(line);
    line.queue.shift()?.answer.resolve(payload.length ? new Uint8Array(payload) : undefined);
    if (line.queue.length) this.start(peer, line);
  }

  fail(error: Error): void {
    for (const line of this.lines) for (const { answer } of line?.queue.splice(0) ?? []) answer.reject(error);
  }
}
