// What the ranks' monitors ask and tell each other. Only rank 0 has a link to every rank, so it is one end of each.
import { deferred } from '../support/deferred.js';
import type { Peers } from '../transport/links.js';
import type { Range } from './snapshots/parts.js';

export type Question =
  /** The status of one rank, and that of the job. Both answers are JSON. */
  | { type: 'rank' | 'job' }
  | { type: 'read'; id: number; ranges: Range[] }
  | { type: 'reduce'; id: number; ranges: Range[]; cells: number[] }
  /** The rest need no answer. */
  | { type: 'cancel'; call: number; escalates: boolean }
  | { type: 'discard'; id: number }
  | { type: 'stop' };

export type Answerer = (question: Question) => Uint8Array | Promise<Uint8Array> | void;

const FRAME_BYTES = 2 ** 20;

interface Awaited {
  resolve: (answer: Uint8Array | undefined) => void;
  bytes?: Uint8Array;
  filled: number;
}

export const asJson = (value: unknown): Uint8Array => Buffer.from(JSON.stringify(value));
export const fromJson = <T>(bytes: Uint8Array): T => JSON.parse(new TextDecoder().decode(bytes)) as T;

export class Questions {
  readonly rank: number;
  readonly size: number;
  private readonly awaited = new Map<number, Awaited>();
  private requests = 0;

  /** A job of one rank has no `peers`. */
  constructor(
    private readonly answer: Answerer,
    readonly peers?: Peers,
  ) {
    this.rank = peers?.config.rank ?? 0;
    this.size = peers?.config.size ?? 1;
    peers?.handle({
      question: (peer, [request], payload) => void this.reply(peer, request, fromJson(payload)),
      answer: (_, [request, totalBytes], payload) => this.take(request, totalBytes, payload),
    });
  }

  private async reply(peer: number, request: number, question: Question): Promise<void> {
    const bytes = await this.answer(question);
    for (let at = 0; bytes && (at === 0 || at < bytes.length); at += FRAME_BYTES)
      this.peers?.send(peer, ['answer', request, bytes.length], bytes.subarray(at, at + FRAME_BYTES));
  }

  private take(request: number, totalBytes: number, piece: Uint8Array): void {
    const awaited = this.awaited.get(request);
    if (!awaited) return;
    (awaited.bytes ??= Buffer.allocUnsafeSlow(totalBytes)).set(piece, awaited.filled);
    if ((awaited.filled += piece.length) === totalBytes) awaited.resolve(awaited.bytes);
  }

  /** Nothing, if the answer takes longer than so many milliseconds. */
  async ask(rank: number, question: Question, milliseconds?: number): Promise<Uint8Array | undefined> {
    if (rank === this.rank) return (await this.answer(question)) ?? undefined;
    const request = ++this.requests;
    const { promise, resolve } = deferred<Uint8Array | undefined>();
    const timer = milliseconds && setTimeout(() => resolve(undefined), milliseconds);
    this.awaited.set(request, { resolve, filled: 0 });
    this.peers?.send(rank, ['question', request], asJson(question));
    return promise.finally(() => (clearTimeout(timer), this.awaited.delete(request)));
  }

  tell(rank: number, question: Question): void {
    if (rank === this.rank) void this.answer(question);
    else this.peers?.send(rank, ['question', 0], asJson(question));
  }

  /** From rank 0, which hears it last. */
  tellAll(question: Question): void {
    for (let rank = this.size - 1; rank >= 0; rank--) this.tell(rank, question);
  }
}
