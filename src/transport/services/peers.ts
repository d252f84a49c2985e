// What the progress thread's services need of a transport. They know of no socket.
import type { Fault, Handlers, Header } from '../protocol.js';

export interface Peers {
  readonly config: { rank: number; size: number };
  /** The frames that can make a rank go on. */
  readonly counts: { sent: number; received: number };
  handle: (handlers: Handlers) => void;
  send: (peer: number, header: Header, payload?: Uint8Array) => void;
  hostOf: (rank: number) => string;
  /** These end the job. */
  blame: (peer: number, what: string) => void;
  fail: (fault: Fault) => void;
}
