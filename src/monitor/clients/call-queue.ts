// The calls and the jobs of all clients, which the ranks run one at a time, in the order of their arrival.
import type { Envelope, Part } from '../../transport/envelopes.js';
import type { MonitorEvent } from '../messages.js';

export interface Turn {
  client: string;
  request: Envelope;
  /** Set if it is one. */
  job?: string;
  onStart?: () => void;
  /** A turn that is cancelled before it starts gets no reply. `error` is the message, if it threw. */
  onEnd: (reply?: Envelope, error?: string) => void;
}

export interface QueueHost {
  post: (event: MonitorEvent, parts?: Part[]) => void;
  /** With `escalates`, a call that goes on for too long ends the ranks. */
  abort: (call: number, escalates: boolean) => void;
}

/** An application that has launched the ranks numbers its own calls, from 1. */
const FIRST_NUMBER = 2 ** 40;

export class CallQueue {
  private readonly waiting = new Set<Turn>();
  private running?: Turn;
  private number = FIRST_NUMBER;
  /** The clients that have gone, and whose handles their jobs may still need. */
  private readonly leaving = new Set<string>();
  private onStopped?: () => void;
  private isStopping = false;

  constructor(private readonly host: QueueHost) {}

  get length(): number {
    return this.waiting.size;
  }

  add(turn: Turn): void {
    this.waiting.add(turn);
    this.startNext();
  }

  private startNext(): void {
    const [turn] = this.waiting;
    if (this.running || !turn || this.isStopping) return;
    const { client, request, job } = turn;
    this.waiting.delete(turn);
    this.running = turn;
    turn.onStart?.();
    this.host.post({ type: 'request', client, job, number: ++this.number, envelope: request }, request.parts);
  }

  /** The ranks have ended the running turn. */
  reply(reply: Envelope, error?: string): void {
    const { running, onStopped } = this;
    this.running = this.onStopped = undefined;
    running?.onEnd(reply, error);
    if (running) this.reviewLeaving(running.client);
    onStopped?.();
    this.startNext();
  }

  cancel(turn: Turn, escalates: boolean): void {
    if (turn === this.running) this.host.abort(this.number, escalates);
    if (!this.waiting.delete(turn)) return;
    turn.onEnd();
    this.reviewLeaving(turn.client);
  }

  /** The ranks let go of the client's handles once it has no turn left. */
  leave(client: string): void {
    this.leaving.add(client);
    this.reviewLeaving(client);
  }

  private reviewLeaving(client: string): void {
    if (!this.leaving.has(client) || [this.running, ...this.waiting].some((turn) => turn?.client === client)) return;
    this.leaving.delete(client);
    this.host.post({ type: 'left', client });
  }

  /** Aborts the running turn, and starts no other. */
  stop(onStopped: () => void): void {
    this.isStopping = true;
    if (!this.running) return onStopped();
    this.onStopped = onStopped;
    this.host.abort(this.number, false);
  }
}
