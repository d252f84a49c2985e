// A link between an application and a rank. It carries envelopes, and is authenticated and encrypted as links between ranks are.
import type { Socket } from 'node:net';
import { type Envelope, EnvelopeReader, framesOf, type Part } from '../../transport/envelopes.js';
import { ProtocolError } from '../../transport/protocol.js';
import { ReceiveBuffer, type Identity, Link, oneRun } from '../../transport/links.js';

/** In the handshake, a server is rank 0 of two and each client rank 1. */
export const identityOf = (side: 'server' | 'client', secret: string): Identity => ({
  rank: side === 'server' ? 0 : 1,
  size: 2,
  job: 'a client',
  secret,
});

export interface ClientLinkEvents<Head> {
  envelope: (envelope: Envelope<Head>) => void;
  /** The memory for an envelope's parts, if there is a place for them. It may throw, to refuse them. */
  allocate?: (sizes: number[], head: Head) => Part[] | undefined;
  closed: (error?: unknown) => void;
}

export class ClientLink<Head> {
  readonly link: Link;

  constructor(socket: Socket, dialled: boolean, events: ClientLinkEvents<Head>) {
    const reader = new EnvelopeReader(events.envelope, events.allocate);
    this.link = new Link(Number(!dialled), socket, dialled, {
      frame: (_, [kind], payload) => {
        if (kind === 'piece') reader.take(payload);
        else if (kind !== 'ping') throw new ProtocolError(`an unexpected '${kind}'`);
      },
      divert: (_, [kind], bytes) => {
        const piece = kind === 'piece' ? reader.nextPiece : undefined;
        return piece?.length === bytes ? new ReceiveBuffer(oneRun(piece), () => reader.pieceFilled()) : undefined;
      },
      closed: (link, error) => (link.destroy(), events.closed(error)),
    });
  }

  /** The parts must stay unchanged until `written` runs. */
  send(envelope: Envelope, written?: () => void): void {
    const frames = framesOf(envelope);
    frames.forEach((frame, i) => this.link.send(['piece'], frame, i === frames.length - 1 ? written : undefined));
  }
}
