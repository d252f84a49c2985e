import type { Socket } from 'node:net';
import { Packr } from 'msgpackr';
import { checkHeader, type Header, ProtocolError } from '../../protocol.js';
import { padToWords, RECORD_HEADER_BYTES, type RecordSpace, spaceOf } from '../../records.js';
import { type Carrier, lengthOf, NativeCarrier, type Payload, PortableCarrier } from './carrier.js';
import { FrameReader, ReceiveBuffer, MAX_LEAD_BYTES, writeLead } from './frames.js';
import { oneRun } from '../../runs.js';
import { streamOf } from './secure-socket.js';

// Records would have the decoder compile code from the peer's keys.
const packr = new Packr({ useRecords: false, structuredClone: false });
export const NO_PAYLOAD = new Uint8Array(0);
let heads = spaceOf(2 ** 12);

/** All that goes before a payload of this length. */
export function headOf(header: Header, payloadBytes: number, masked: boolean): Uint8Array {
  const label = packr.pack(header);
  const headBytes = RECORD_HEADER_BYTES + padToWords(label.length);
  if (heads.byteLength < MAX_LEAD_BYTES + headBytes) heads = spaceOf(MAX_LEAD_BYTES + headBytes);
  const lead = writeLead(heads, headBytes + padToWords(payloadBytes), masked);
  return Buffer.from(heads.bytes.subarray(0, heads.writeLabelled(lead, label, payloadBytes)));
}

export function headerAt(space: RecordSpace, at: number): Header {
  let value: unknown;
  try {
    value = packr.unpack(space.labelAt(at));
  } catch {
    throw new ProtocolError('a header that is not msgpack');
  }
  return checkHeader(value);
}

export interface LinkEvents {
  /** The payload lasts only as long as the call. */
  frame: (link: Link, header: Header, payload: Uint8Array) => void;
  /** Where a long payload belongs, if it can be read straight there. */
  divert: (link: Link, header: Header, payloadBytes: number) => ReceiveBuffer | undefined;
  /** The link can carry no more. `error` is set if the peer broke the protocol. */
  closed: (link: Link, error?: unknown) => void;
}

/** An authenticated WebSocket connection to one rank. */
export class Link {
  /** Heartbeat ticks since any byte arrived. */
  silentTicks = 0;
  readonly localAddress: string;
  private readonly carrier: Carrier;
  /** For long payloads that have no place of their own. */
  private staging = NO_PAYLOAD;

  constructor(
    readonly peer: number,
    socket: Socket,
    private readonly dialled: boolean,
    private readonly events: LinkEvents,
    readonly isPipe = false,
  ) {
    this.localAddress = socket.localAddress ?? '';
    const reader = new FrameReader(!dialled, {
      record: (space, at) => {
        const start = space.payloadStartAt(at);
        events.frame(this, headerAt(space, at), space.bytes.subarray(start, start + space.payloadBytesAt(at)));
      },
      divert: (space, at) => this.divert(headerAt(space, at), space.payloadBytesAt(at)),
    });
    const heed = { heard: () => (this.silentTicks = 0), closed: (error?: unknown) => events.closed(this, error) };
    const stream = streamOf(socket, isPipe);
    this.carrier = stream ? new NativeCarrier(stream, reader, heed) : new PortableCarrier(socket, reader, heed);
  }

  private divert(header: Header, bytes: number): ReceiveBuffer {
    const receiveBuffer = this.events.divert(this, header, bytes);
    if (receiveBuffer) return receiveBuffer;
    if (this.staging.length < bytes) this.staging = new Uint8Array(bytes);
    const payload = this.staging.subarray(0, bytes);
    return new ReceiveBuffer(oneRun(payload), () => this.events.frame(this, header, payload));
  }

  /** Part of a frame is a sign of life too, so whatever has come is read. */
  poll(): void {
    this.carrier.poll();
  }

  beat(): void {
    this.poll();
    this.send(['ping']);
  }

  send(header: Header, payload: Payload = NO_PAYLOAD, written?: () => void): void {
    this.carrier.write({ head: headOf(header, lengthOf(payload), this.dialled), payload, written });
  }

  end(): void {
    this.carrier.end();
  }

  /** Closes it at once, and drops what is unwritten. */
  destroy(): void {
    this.carrier.destroy();
  }

  /** Has the system close it once bytes have gone unacknowledged for so long, or with 0 after its usual time. It needs the addon. */
  giveUpAfter(seconds: number): void {
    this.carrier.giveUpAfter?.(seconds);
  }

  /** Whether it keeps the process alive. */
  hold(alive: boolean): void {
    this.carrier.hold(alive);
  }
}
