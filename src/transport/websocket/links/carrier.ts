// What writes a link's frames to its socket and feeds its reader: native code where it can, and otherwise Node's streams.
import type { Socket } from 'node:net';
import { SEND_FLAG } from '../../../abi/streams.js';
import { addressOf } from '../../../memory/memory.js';
import { padToWords } from '../../records.js';
import { errorFor, type Stream } from '../stream/stream.js';
import type { FrameReader, ReceiveBuffer } from './frames.js';
import { readingInto } from './reading-into.js';
import { oneRun, piecesOf, type Runs } from '../../runs.js';

export type Payload = Uint8Array | Runs;

export const lengthOf = (payload: Payload): number => ('spans' in payload ? payload.bytes : payload.length);

export interface Frame {
  /** All that goes before the payload. */
  head: Uint8Array;
  payload: Payload;
  /** Runs once the system has the frame. Unless the payload is lent, its memory may then be reused. */
  written?: () => void;
}

export interface CarrierEvents {
  heard: () => void;
  /** Nothing more will be read. `error` is set if the peer broke the protocol. */
  closed: (error?: unknown) => void;
}

export interface Carrier {
  write: (frame: Frame) => void;
  /** Reads what has come, even if that is too little to wake it. */
  poll: () => void;
  /** Tells the peer, once all is written, that no more will come. */
  end: () => void;
  destroy: () => void;
  hold: (alive: boolean) => void;
  giveUpAfter?: (seconds: number) => void;
}

const PADDING = new Uint8Array(8);
/** A payload up to this size leaves with its head, in one call. */
const COPIED_BYTES = 2 ** 15;
const READ_BYTES = 2 ** 18;

export class NativeCarrier implements Carrier {
  private queue: Frame[] = [];
  private next = 0;
  /** The frame that native code is writing, and what keeps its memory alive. */
  private writing?: { frame: Frame; runs?: Runs };
  private filling?: ReceiveBuffer;
  private state = { isEnding: false, hasEnded: false, isRead: false };

  constructor(
    private readonly stream: Stream,
    private readonly reader: FrameReader,
    private readonly events: CarrierEvents,
  ) {
    stream.listener = { readable: () => this.poll(), written: () => this.goOn() };
    stream.watchReading(true);
    // OpenSSL may hold what came with the handshake.
    queueMicrotask(() => this.poll());
  }

  write(frame: Frame): void {
    if (this.state.isEnding) return;
    this.queue.push(frame);
    if (!this.writing) this.goOn();
  }

  /** Whether the frame has gone whole. */
  private begin(frame: Frame): boolean {
    const { stream } = this;
    const { head, payload } = frame;
    if (!('spans' in payload) && payload.length <= COPIED_BYTES) {
      this.writing = { frame };
      return stream.send(addressOf(head), head.length, addressOf(payload), payload.length, 0) === 0 || stream.flush();
    }
    const runs = 'spans' in payload ? payload : oneRun(payload);
    this.writing = { frame, runs };
    stream.send(addressOf(head), head.length, 0, 0, SEND_FLAG.moreFollows);
    stream.pour(runs);
    return stream.flush();
  }

  private finish({ frame, runs }: { frame: Frame; runs?: Runs }): boolean {
    const padding = runs ? padToWords(runs.bytes) - runs.bytes : 0;
    this.writing = { frame };
    if (padding && this.stream.send(addressOf(PADDING), padding, 0, 0, 0) !== 0 && !this.stream.flush()) return false;
    this.writing = undefined;
    if (frame.written) queueMicrotask(frame.written);
    return true;
  }

  /** All that the stream was given is written. */
  private goOn(): void {
    while (!this.writing || this.finish(this.writing)) {
      if (this.next === this.queue.length) return this.rest();
      if (!this.begin(this.queue[this.next++])) break;
    }
    if (2 * this.next < this.queue.length) return;
    this.queue = this.queue.slice(this.next);
    this.next = 0;
  }

  private rest(): void {
    const { state, stream } = this;
    this.queue.length = this.next = 0;
    if (state.isEnding && !state.hasEnded) stream.end();
    state.hasEnded = state.isEnding;
    if (state.hasEnded && state.isRead) stream.close();
  }

  end(): void {
    this.state.isEnding = true;
    if (!this.writing) this.rest();
  }

  destroy(): void {
    this.state = { isEnding: true, hasEnded: true, isRead: true };
    this.stream.close();
    this.queue = [];
  }

  hold(alive: boolean): void {
    this.stream.hold(alive);
  }

  giveUpAfter(seconds: number): void {
    this.stream.giveUpAfter(seconds);
  }

  poll(): void {
    try {
      while (
        !this.state.isRead &&
        (this.reader.receiveBuffer?.isWanted ? this.fill(this.reader.receiveBuffer) : this.read())
      );
    } catch (error) {
      this.stopReading(error);
    }
  }

  /** These two give whether more may have come. */
  private fill(receiveBuffer: ReceiveBuffer): boolean {
    const { stream } = this;
    if (this.filling !== receiveBuffer) {
      stream.fill(receiveBuffer.runs, receiveBuffer.position);
      this.filling = receiveBuffer;
      receiveBuffer.onAbandoned = () => {
        if (this.filling !== receiveBuffer) return;
        this.filling = undefined;
        receiveBuffer.position = receiveBuffer.runs.bytes - stream.stopFilling();
      };
    }
    const left = stream.take();
    if (left < 0) return this.stopReading(errorFor(left));
    if (receiveBuffer.runs.bytes - left > receiveBuffer.position) this.events.heard();
    receiveBuffer.position = receiveBuffer.runs.bytes - left;
    if (left > 0) return false;
    this.filling = undefined;
    this.reader.completeBuffer();
    return true;
  }

  private read(): boolean {
    const { reader } = this;
    const { receiveBuffer, space, filled } = reader;
    const room = receiveBuffer
      ? Math.min(space.byteLength, receiveBuffer.runs.bytes - receiveBuffer.position)
      : reader.room;
    const bytes = this.stream.receive(addressOf(space) + filled, room);
    if (bytes < 0) return this.stopReading(errorFor(bytes));
    if (bytes === 0) return false;
    this.events.heard();
    if (receiveBuffer) reader.feed(space.bytes.subarray(0, bytes));
    else reader.advance(bytes);
    return bytes === room || !!reader.receiveBuffer;
  }

  private stopReading(error?: unknown): false {
    this.state.isRead = true;
    this.stream.stopFilling();
    this.stream.watchReading(false);
    this.events.closed(error);
    return false;
  }
}

/** What all of a thread's portable carriers read into. */
let chunk: Buffer | undefined;

export class PortableCarrier implements Carrier {
  private readonly socket: Socket;

  constructor(socket: Socket, reader: FrameReader, events: CarrierEvents) {
    let isOpen = true;
    const close = (error?: unknown): void => {
      if (!isOpen) return;
      isOpen = false;
      events.closed(error);
    };
    const take = (bytes: Uint8Array): boolean => {
      events.heard();
      try {
        if (isOpen) reader.feed(bytes);
      } catch (error) {
        close(error);
      }
      return true;
    };
    const buffer = (chunk ??= Buffer.allocUnsafeSlow(READ_BYTES));
    socket.setNoDelay(true).setTimeout(0);
    this.socket =
      readingInto(socket, { buffer, callback: (count) => take(buffer.subarray(0, count)) }) ?? socket.on('data', take);
    for (const event of ['end', 'close', 'error']) this.socket.on(event, () => close());
    this.socket.resume();
  }

  write({ head, payload, written }: Frame): void {
    const { socket } = this;
    if (!socket.writable) return;
    const padding = PADDING.subarray(0, padToWords(lengthOf(payload)) - lengthOf(payload));
    const pieces = [head, ...('spans' in payload ? piecesOf(payload) : [payload]), padding].filter(
      ({ length }) => length,
    );
    const finished = (error?: Error | null): void => void (error || written?.());
    socket.cork();
    pieces.forEach((piece, i) => socket.write(piece, i === pieces.length - 1 ? finished : undefined));
    socket.uncork();
  }

  /** Node reads whatever comes. */
  poll(): void {}

  end(): void {
    this.socket.end();
  }

  destroy(): void {
    this.socket.destroy();
  }

  hold(alive: boolean): void {
    this.socket[alive ? 'ref' : 'unref']();
  }
}
