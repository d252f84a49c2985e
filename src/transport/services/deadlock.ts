// Finds waits that cannot end. A rank is stuck when its main thread has nothing to run and awaits only other ranks. The
// job is deadlocked when two polls in a row find every rank stuck, with the same counts of frames and none in flight.
import { formatRanks } from '../../support/format.js';
import { sum } from '../../support/lists.js';
import type { Fields } from '../protocol.js';
import type { Peers } from './peers.js';

const POLL_MILLISECONDS = 300;

export class DeadlockDetector {
  /** By team, in shared memory: how many collectives this rank has entered, and the ordinal of a fill that it is making. */
  readonly counters = new Map<string, Float64Array>();
  /** Counts the messages that reach the main thread through shared memory. */
  bell: Int32Array = new Int32Array(1);
  /** Counts the messages that the main thread sends and receives on direct connections. */
  connectionCounts: Int32Array = new Int32Array(2);
  /** How many of each it had read when it got stuck, and the ranks whose messages it awaited. */
  heard = { bell: 0, connectionMessages: 0, senders: [] as number[] };
  /** How many ranks' calls this thread holds back until the main thread has made a fill. */
  heldForFills = 0;
  /** How often it has been told to let those go ahead. */
  releases = 0;
  private sentBeforeLeaving = new Map<number, number>();
  private waitingIn = '';
  private timer?: NodeJS.Timeout;
  private wave = 0;
  private statuses = new Map<number, Fields['status']>();
  private previous = '';
  private watchers?: Set<number> = new Set();

  constructor(
    private readonly peers: Peers,
    onLeft: (peer: number, sent: number) => void,
  ) {
    peers.handle({
      poll: (peer, [wave]) => {
        const rung = Atomics.load(this.bell, 0);
        // Adding it to both counts keeps their balance, and lets two polls differ.
        const [connectionSent, connectionReceived] = [0, 1].map((i) => Atomics.load(this.connectionCounts, i));
        const sent = peers.counts.sent + (rung >>> 0) + (connectionSent >>> 0);
        const received = peers.counts.received + (rung >>> 0) + (connectionReceived >>> 0);
        const stillStuck = this.hasHeard(rung, connectionReceived);
        peers.send(peer, [
          'status',
          wave,
          stillStuck ? this.waitingIn : '',
          sent,
          received,
          Math.sign(this.heldForFills),
        ]);
      },
      proceed: () => void this.releases++,
      status: (peer, status) => {
        if (status[0] === this.wave && this.statuses.set(peer, status).size === peers.config.size) this.judge();
      },
      watch: (peer) => (this.watchers ? this.watchers.add(peer) : this.sayLeft(peer)),
      left: (peer, [sent]) => onLeft(peer, sent),
      arrived: (peer, [request, counter, count]) =>
        peers.send(peer, ['reply', request, (this.counters.get(counter)?.[0] ?? 0) >= count ? '' : 'absent']),
    });
  }

  private hasHeard(rung: number, connectionReceived: number): boolean {
    return rung === this.heard.bell && connectionReceived === this.heard.connectionMessages;
  }

  /** Whether the main thread has nothing to run, and awaits a message from this rank. */
  isStuckOn(peer: number): boolean {
    const isStuck =
      !!this.waitingIn && this.hasHeard(Atomics.load(this.bell, 0), Atomics.load(this.connectionCounts, 1));
    return isStuck && this.heard.senders.includes(peer);
  }

  /** The calls that the main thread is stuck in, or '' as soon as it may be running again. */
  setWaiting(waitingIn: string): void {
    if (waitingIn === this.waitingIn) return;
    this.waitingIn = waitingIn;
    clearTimeout(this.timer);
    if (waitingIn && this.peers.config.rank === 0) this.poll();
  }

  /** The program has ended here. `sent` counts its messages to each rank. */
  leave(sent: Map<number, number>): void {
    this.sentBeforeLeaving = sent;
    for (const peer of this.watchers ?? []) this.sayLeft(peer);
    this.watchers = undefined;
  }

  private sayLeft(peer: number): void {
    this.peers.send(peer, ['left', this.sentBeforeLeaving.get(peer) ?? 0]);
  }

  private poll(): void {
    this.wave++;
    this.statuses = new Map();
    for (let peer = 0; peer < this.peers.config.size; peer++) this.peers.send(peer, ['poll', this.wave]);
  }

  private judge(): void {
    const statuses = [...this.statuses]
      .sort(([a], [b]) => a - b)
      .map(([, [, waitingIn, sent, received]]) => ({ waitingIn, sent, received }));
    // Some of the counts wrap at 32 bits.
    const inFlight = sum(statuses.map(({ sent, received }) => sent - received)) | 0;
    const stuck = statuses.every(({ waitingIn }) => waitingIn) && inFlight === 0;
    const state = stuck ? JSON.stringify(statuses) : '';
    const holder = [...this.statuses].find(([, [, , , , holds]]) => holds)?.[0];
    if (stuck && state === this.previous && holder !== undefined) this.peers.send(holder, ['proceed']);
    else if (stuck && state === this.previous) {
      const calls = [...new Set(statuses.map(({ waitingIn }) => waitingIn))].slice(0, 8);
      const parts = calls.map(
        (call) =>
          `${formatRanks(statuses.flatMap(({ waitingIn }, rank) => (waitingIn === call ? [rank] : [])))} in ${call}`,
      );
      const message = `Deadlock: every rank waits and nothing is under way: ${parts.join('; ')}. Each rank of a team must make the same collective calls in the same order, and each recv needs its send.`;
      return this.peers.fail({
        kind: 'deadlock',
        rank: 0,
        host: this.peers.hostOf(0),
        message: message.slice(0, 4000),
      });
    }
    this.previous = state;
    if (this.waitingIn) this.timer = setTimeout(() => this.poll(), POLL_MILLISECONDS);
  }
}
