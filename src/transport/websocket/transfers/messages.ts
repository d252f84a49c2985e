// Carries serialised JavaScript values, in frames of bounded size.
import { ProtocolError, type MessageTag } from '../../protocol.js';
import type { Mesh } from '../mesh/mesh.js';
import { DEFAULT_CHUNK_BYTES } from './transfers.js';

export class Messages {
  /** All frames of a message are queued at once, so each peer has at most one message under way. */
  private readonly partial = new Map<number, { bytes: Uint8Array; filled: number }>();

  constructor(
    private readonly mesh: Mesh,
    deliver: (peer: number, number: number | null, tag: MessageTag, bytes: Uint8Array) => void,
  ) {
    mesh.handle({
      message: (peer, [number, tag, totalBytes], payload) => {
        const message = this.partial.get(peer) ?? { bytes: new Uint8Array(totalBytes), filled: 0 };
        if (message.bytes.length !== totalBytes || message.filled + payload.length > totalBytes)
          throw new ProtocolError('a message longer than it said');
        message.bytes.set(payload, message.filled);
        message.filled += payload.length;
        if (message.filled < totalBytes) return void this.partial.set(peer, message);
        this.partial.delete(peer);
        deliver(peer, number, tag, message.bytes);
      },
    });
  }

  send(peer: number, number: number | null, tag: MessageTag, bytes: Uint8Array, written?: () => void): void {
    let at = 0;
    do {
      const piece = bytes.subarray(at, (at += DEFAULT_CHUNK_BYTES));
      this.mesh.send(peer, ['message', number, tag, bytes.length], piece, at >= bytes.length ? written : undefined);
    } while (at < bytes.length);
  }
}
