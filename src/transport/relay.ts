// All-to-all through intermediate ranks: fewer, larger messages, at the price of carrying some bytes more than once.
import { ProtocolError } from './protocol.js';

/** One message out and one in. `eagerMessages` are the (source, destination) pairs that go out. */
export interface Hop {
  to: number;
  from: number;
  eagerMessages: [source: number, destination: number][];
}

/** Hops that run at once. */
export type Round = Hop[];

export interface MessageLayer {
  send: (peer: number, round: number, bytes: Uint8Array) => void;
  receive: (peer: number, round: number) => Promise<Uint8Array>;
  /** Hears the length of each eager message that came here on its way to another rank. */
  onPassing?: (bytes: number) => void;
}

type EagerMessage = [source: number, destination: number, bytes: Uint8Array];
const padded = (bytes: number): number => Math.ceil(bytes / 8) * 8;
const LABEL_BYTES = 8;

function joinEagerMessages(eagerMessages: EagerMessage[]): Uint8Array {
  const bytes = new Uint8Array(
    eagerMessages.reduce((total, eagerMessage) => total + LABEL_BYTES + padded(eagerMessage[2].length), 0),
  );
  const view = new DataView(bytes.buffer);
  let at = 0;
  for (const [source, destination, content] of eagerMessages) {
    view.setUint16(at, source, true);
    view.setUint16(at + 2, destination, true);
    view.setUint32(at + 4, content.length, true);
    bytes.set(content, at + LABEL_BYTES);
    at += LABEL_BYTES + padded(content.length);
  }
  return bytes;
}

function* splitEagerMessages(bytes: Uint8Array): Generator<EagerMessage> {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  for (let at = 0; at < bytes.length;) {
    const length = at + LABEL_BYTES <= bytes.length ? view.getUint32(at + 4, true) : Infinity;
    if (at + LABEL_BYTES + length > bytes.length) throw new ProtocolError('an eager message longer than its message');
    yield [
      view.getUint16(at, true),
      view.getUint16(at + 2, true),
      bytes.subarray(at + LABEL_BYTES, at + LABEL_BYTES + length),
    ];
    at += LABEL_BYTES + padded(length);
  }
}

/** Takes this rank's eager messages by destination, and returns those for it by source. */
export async function relay(
  rank: number,
  rounds: Round[],
  outgoing: Map<number, Uint8Array>,
  messages: MessageLayer,
): Promise<Map<number, Uint8Array>> {
  const keyOf = (source: number, destination: number): number => source * 2 ** 16 + destination;
  const held = new Map<number, EagerMessage>([...outgoing].map(([to, bytes]) => [keyOf(rank, to), [rank, to, bytes]]));
  for (const [number, round] of rounds.entries()) {
    for (const { to, eagerMessages } of round) {
      const keys = eagerMessages
        .map(([source, destination]) => keyOf(source, destination))
        .filter((key) => held.has(key));
      messages.send(to, number, joinEagerMessages(keys.map((key) => held.get(key) as EagerMessage)));
      for (const key of keys) held.delete(key);
    }
    for (const bytes of await Promise.all(round.map(({ from }) => messages.receive(from, number)))) {
      for (const eagerMessage of splitEagerMessages(bytes)) {
        const [source, destination, content] = eagerMessage;
        held.set(keyOf(source, destination), eagerMessage);
        if (destination !== rank) messages.onPassing?.(content.length);
      }
    }
  }
  return new Map([...held.values()].map(([source, , bytes]) => [source, bytes]));
}
