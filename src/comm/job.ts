// What all the teams of a rank share.
import { statusBlock } from '../memory/status-block.js';
import { throwAtCaller } from '../support/call-site.js';
import { deferred, type Deferred } from '../support/deferred.js';
import { MismatchError } from '../support/errors.js';
import { turnIfDue } from '../support/event-loop.js';
import type { Membership } from './call.js';
import { LeftError } from './departures.js';
import { Locks } from './locks.js';
import { Outbox } from './outbox.js';
import { RemoteAccess } from './remote-access.js';
import type { Runtime } from './runtime.js';
import { decodeProgramTag, type ProgramKind, programTag } from './tags.js';
import type { Wait } from './watchdog.js';

interface Member extends Membership {
  readonly collectivesEntered: number;
  restart: () => void;
}

export class Job {
  /** Teams by their members. */
  readonly teams = new Map<string, Member>();
  readonly locks: Locks;
  /** How often the job has been restarted. */
  epoch = 0;
  /** Where the count of a team's collectives starts. */
  firstCollective = 0;
  /** If set, it collects the windows of new arrays, with their ranks. */
  newWindows?: Map<string, readonly number[]>;
  readonly outbox: Outbox;
  readonly remote: RemoteAccess;
  /** How many collectives and sends are under way. */
  private open = 0;
  private allClosed?: Deferred<void>;

  constructor(readonly runtime: Runtime) {
    this.locks = new Locks(runtime);
    this.outbox = new Outbox(runtime);
    this.remote = new RemoteAccess(runtime);
  }

  /** Runs a call that may wait for other ranks. Unless it is only `listening`, the rank will not leave before it ends. */
  async run<T>(wait: Wait, work: () => Promise<T> | T, listening = false): Promise<T> {
    const { runtime } = this;
    runtime.watchdog.begin(wait);
    if (!listening) this.open++;
    try {
      runtime.check();
      if (listening && statusBlock.isAborted) throw runtime.aborting.error;
      const result = await work();
      const turn = turnIfDue();
      if (turn) await turn;
      return result;
    } catch (error) {
      return throwAtCaller(error instanceof LeftError ? this.leftTooSoon(wait, error.peer) : error);
    } finally {
      runtime.watchdog.end(wait);
      if (!listening && --this.open === 0) this.allClosed?.resolve();
    }
  }

  private leftTooSoon({ text }: Wait, peer: number): MismatchError {
    return new MismatchError(
      `Rank ${this.runtime.rank} waits in ${text}, but rank ${peer} has left spmd. Make the matching call on rank ${peer} before it returns.`,
    );
  }

  tagFor(kind: ProgramKind, name: string): string {
    return programTag(kind, this.epoch, name);
  }

  /**
   * Forgets unread messages and unanswered waits, releases locks, and lets all teams go on from one count. Every rank
   * calls it at the same point, with no collective under way.
   */
  restart(firstCollective: number): void {
    this.epoch++;
    this.firstCollective = firstCollective;
    for (const team of this.teams.values()) team.restart();
    this.locks.releaseAll();
    this.runtime.restart((peer, tag, bytes) => {
      const sent = decodeProgramTag(tag);
      if (!sent || sent.epoch >= this.epoch) return false;
      if (sent.kind === 'message') this.outbox.credit(peer, bytes.length);
      return true;
    });
  }

  /** Fails the program's waits for messages, since their senders may have stopped. */
  heardOfAbort(): void {
    const { runtime } = this;
    runtime.aborting.notice();
    if (statusBlock.isAborted)
      runtime.rejectAwaited(runtime.aborting.error, (tag) => decodeProgramTag(tag) !== undefined);
  }

  /** Resolves once nothing that this rank began is under way. */
  async settle(): Promise<void> {
    do {
      if (this.open > 0) await (this.allClosed ??= deferred()).promise;
      this.allClosed = undefined;
      await this.remote.complete();
    } while (this.open > 0);
  }
}
