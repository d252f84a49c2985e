// Writes frames to a socket in order. On Linux a payload can be lent: the socket then refers to the array's own pages,
// and the system copies nothing on the way out.
import type { Socket } from 'node:net';
import { TLSSocket } from 'node:tls';
import { addressOf, bytesOf, type Memory } from '../../memory/memory.js';
import { addon } from '../../support/addon.js';
import { sum, times } from '../../support/lists.js';
import { frameEnds } from './frames.js';
import type { Header } from '../protocol.js';

/** Runs of memory that must stay unchanged until the peer says that it has read them. */
export interface ZeroCopySend {
  memory: Memory;
  /** Pairs of an offset and a length. */
  runs: number[];
  bytes: number;
}

export type Payload = readonly Uint8Array[] | ZeroCopySend;

interface Frame {
  head: Uint8Array;
  payload: Payload;
  tail: Uint8Array[];
  /** How much of the head and the payload the socket has. */
  sent: number;
  written?: () => void;
}

/** Node tells when a full socket has room only by finishing a write, so this much of a zero-copy send is then copied. */
const WAITING_BYTES = 2 ** 13;

export const canLend = (): boolean => !!addon()?.lend;

export function piecesOf(payload: Payload): readonly Uint8Array[] {
  if (!('runs' in payload)) return payload;
  const { memory, runs } = payload;
  return times(runs.length / 2, (i) => bytesOf(memory, runs[2 * i], runs[2 * i + 1]));
}

/** Bytes `start` to `stop` of a frame's head and payload. */
function between({ head, payload }: Frame, start: number, stop: number): Uint8Array[] {
  const pieces = start < head.length ? [head.subarray(start, stop)] : [];
  const { memory, runs } = payload as ZeroCopySend;
  for (let i = 0, at = head.length; i < runs.length && at < stop; at += runs[i + 1], i += 2) {
    const [low, high] = [Math.max(0, start - at), Math.min(runs[i + 1], stop - at)];
    if (low < high) pieces.push(bytesOf(memory, runs[i] + low, high - low));
  }
  return pieces;
}

/** The socket's file descriptor, if what is written to it goes out unchanged. */
export function descriptorOf(socket: Socket): number | undefined {
  const fd = (socket as unknown as { _handle?: { fd?: number } })._handle?.fd ?? -1;
  return fd < 0 || socket instanceof TLSSocket ? undefined : fd;
}

export class Writer {
  private readonly queue: Frame[] = [];
  private ending = false;
  private lends = true;
  /** Writes that Node has not finished. A zero-copy send goes round Node, so it waits for them. */
  private unfinished = 0;

  constructor(
    private readonly socket: Socket,
    private readonly masked: boolean,
  ) {}

  /** `written` runs once the system has the frame. Unless the payload is a zero-copy send, its memory may then be reused. */
  send(header: Header, payload: Payload, written?: () => void): void {
    if (this.ending || !this.socket.writable) return;
    const bytes = 'runs' in payload ? payload.bytes : sum(payload.map(({ length }) => length));
    const [head, ...tail] = frameEnds(header, bytes, this.masked);
    if (this.queue.push({ head, payload, tail, sent: 0, written }) === 1) this.flush();
  }

  end(): void {
    this.ending = true;
    if (this.queue.length === 0) this.socket.end();
  }

  private flush(): void {
    for (let frame; (frame = this.queue[0]); this.queue.shift()) {
      const { head, payload, tail, written } = frame;
      if (!this.socket.writable) return;
      if (!('runs' in payload)) this.write([head, ...payload, ...tail], written);
      else if (this.lendWhole(frame, payload)) this.write([...between(frame, frame.sent, Infinity), ...tail], written);
      else return;
    }
    if (this.ending) this.socket.end();
  }

  /** Lends what the socket takes. False if more is to be lent once Node's writes have finished. */
  private lendWhole(frame: Frame, { memory, runs, bytes }: ZeroCopySend): boolean {
    const [lend, fd] = [addon()?.lend, descriptorOf(this.socket)];
    if (!this.lends || !lend || fd === undefined) return true;
    if (this.unfinished) return false;
    const [start, places] = [addressOf(memory), new Float64Array(runs)];
    for (let i = 0; i < places.length; i += 2) places[i] += start;
    const reached = lend(fd, frame.head, places, frame.sent);
    if (reached < 0) this.lends = false;
    else frame.sent = reached;
    if (!this.lends || frame.head.length + bytes - frame.sent <= WAITING_BYTES) return true;
    this.write(between(frame, frame.sent, (frame.sent += WAITING_BYTES)));
    return false;
  }

  private write(pieces: Uint8Array[], written?: () => void): void {
    if (pieces.length === 0) return written && process.nextTick(written);
    const finished = (error?: Error | null): void => {
      if (error) return;
      if (--this.unfinished === 0 && this.queue.length) this.flush();
      written?.();
    };
    this.unfinished++;
    this.socket.cork();
    pieces.forEach((piece, i) => this.socket.write(piece, i === pieces.length - 1 ? finished : undefined));
    this.socket.uncork();
  }
}
