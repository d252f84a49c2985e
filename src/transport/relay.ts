// All-to-all through intermediate ranks: fewer, larger messages, at the price of carrying some bytes more than once.
import { roundUp } from '../support/integers.js';
import { ProtocolError } from './protocol.js';

/** One message out and one in. `blocks` are the (source, destination) pairs that go out. */
export interface Hop {
  to: number;
  from: number;
  blocks: [source: number, destination: number][];
}

/** Hops that run at once. */
export type Round = Hop[];

export interface MessageLayer {
  send: (peer: number, round: number, bytes: Uint8Array) => void;
  receive: (peer: number, round: number) => Promise<Uint8Array>;
  /** Hears the length of each block that came here on its way to another rank. */
  onPassing?: (bytes: number) => void;
}

type Block = [source: number, destination: number, bytes: Uint8Array];
const LABEL_BYTES = 8;
const WORD_BYTES = 8;

function joinBlocks(blocks: Block[]): Uint8Array {
  const bytes = new Uint8Array(
    blocks.reduce((total, block) => total + LABEL_BYTES + roundUp(block[2].length, WORD_BYTES), 0),
  );
  const view = new DataView(bytes.buffer);
  let at = 0;
  for (const [source, destination, content] of blocks) {
    view.setUint16(at, source, true);
    view.setUint16(at + 2, destination, true);
    view.setUint32(at + 4, content.length, true);
    bytes.set(content, at + LABEL_BYTES);
    at += LABEL_BYTES + roundUp(content.length, WORD_BYTES);
  }
  return bytes;
}

function* splitBlocks(bytes: Uint8Array): Generator<Block> {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  for (let at = 0; at < bytes.length;) {
    const length = at + LABEL_BYTES <= bytes.length ? view.getUint32(at + 4, true) : Infinity;
    if (at + LABEL_BYTES + length > bytes.length) throw new ProtocolError('a block longer than its message');
    yield [
      view.getUint16(at, true),
      view.getUint16(at + 2, true),
      bytes.subarray(at + LABEL_BYTES, at + LABEL_BYTES + length),
    ];
    at += LABEL_BYTES + roundUp(length, WORD_BYTES);
  }
}

/** Takes this rank's blocks by destination, and returns those for it by source. */
export async function relay(
  rank: number,
  rounds: Round[],
  outgoing: Map<number, Uint8Array>,
  messages: MessageLayer,
): Promise<Map<number, Uint8Array>> {
  const keyOf = (source: number, destination: number): number => source * 2 ** 16 + destination;
  const held = new Map<number, Block>([...outgoing].map(([to, bytes]) => [keyOf(rank, to), [rank, to, bytes]]));
  for (const [number, round] of rounds.entries()) {
    for (const { to, blocks } of round) {
      const keys = blocks.map(([source, destination]) => keyOf(source, destination)).filter((key) => held.has(key));
      messages.send(to, number, joinBlocks(keys.map((key) => held.get(key) as Block)));
      for (const key of keys) held.delete(key);
    }
    for (const bytes of await Promise.all(round.map(({ from }) => messages.receive(from, number)))) {
      for (const block of splitBlocks(bytes)) {
        const [source, destination, content] = block;
        held.set(keyOf(source, destination), block);
        if (destination !== rank) messages.onPassing?.(content.length);
      }
    }
  }
  return new Map([...held.values()].map(([source, , bytes]) => [source, bytes]));
}
