import type { Socket } from 'node:net';
import { addon } from '../../support/addon.js';
import type { Header } from '../protocol.js';
import { FrameReader, type ReceiveBuffer } from './frames.js';
import { readingInto } from './reading-into.js';
import { SecureSocket } from './secure-socket.js';
import { descriptorOf, Writer, type Payload } from './writer.js';

/** A Unix socket's buffer does not grow by itself, and at first holds less than a frame. */
const PIPE_BUFFER_BYTES = 2 ** 20;
/** TCP wakes its reader for each packet. While a frame lacks more than this, it is told to wait for the whole. */
const LOW_WATER_BYTES = 2 ** 16;

export interface LinkEvents {
  frame: (link: Link, header: Header, payload: Uint8Array) => void;
  divert: (link: Link, header: Header, payloadBytes: number) => ReceiveBuffer | undefined;
  /** The link can carry no more. `error` is set if the peer broke the protocol. */
  closed: (link: Link, error?: unknown) => void;
}

/** An authenticated WebSocket connection to one rank. */
export class Link {
  /** Heartbeat ticks since any byte arrived. */
  silentTicks = 0;
  readonly localAddress: string;
  private readonly socket: Socket;
  private readonly writer: Writer;
  private open = true;
  private lowWater = 1;

  constructor(
    readonly peer: number,
    socket: Socket,
    dialled: boolean,
    events: LinkEvents,
    readonly isPipe = false,
  ) {
    const fd = descriptorOf(socket);
    if (isPipe && fd !== undefined) addon()?.setSendBuffer(fd, PIPE_BUFFER_BYTES);
    this.localAddress = socket.localAddress ?? '';
    const reader = new FrameReader(
      !dialled,
      (header, payload) => events.frame(this, header, payload),
      fd !== undefined && addon() ? (header, bytes) => events.divert(this, header, bytes) : undefined,
    );
    const close = (error?: unknown): void => {
      if (!this.open) return;
      this.open = false;
      events.closed(this, error);
    };
    const guarded =
      <T>(take: (input: T) => void) =>
      (input: T): boolean => {
        this.silentTicks = 0;
        try {
          if (this.open) take(input);
        } catch (error) {
          close(error);
        }
        return true;
      };
    socket.setNoDelay(true).setTimeout(0);
    const callback = guarded((bytes: number) => {
      reader.advance(bytes);
      if (fd !== undefined) reader.pull(fd);
      if (!isPipe) this.wakeAt(reader.missing > LOW_WATER_BYTES ? reader.missing : 1);
    });
    const onread = { buffer: () => reader.room(), callback };
    this.socket =
      (socket instanceof SecureSocket ? socket.readingInto(onread) : readingInto(socket, onread)) ??
      socket.on(
        'data',
        guarded((chunk: Buffer) => reader.feed(chunk)),
      );
    for (const event of ['end', 'close', 'error']) this.socket.on(event, () => close());
    this.socket.resume();
    this.writer = new Writer(this.socket, dialled);
  }

  private wakeAt(bytes: number): void {
    const fd = bytes === this.lowWater ? undefined : descriptorOf(this.socket);
    if (fd !== undefined) addon()?.setLowWater?.(fd, (this.lowWater = bytes));
  }

  /** A heartbeat. Part of a frame is a sign of life too, so whatever has come is read. */
  beat(): void {
    this.wakeAt(1);
    this.send(['ping']);
  }

  send(header: Header, payload: Payload = [], written?: () => void): void {
    this.writer.send(header, payload, written);
  }

  end(): void {
    this.writer.end();
  }
}
