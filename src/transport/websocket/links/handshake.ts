// Mutual challenge and response, in three short messages. Each proof is an HMAC of both nonces, both ranks and the
// prover's role under the job's secret, so it fits no other link, direction or job.
import { createHmac, randomBytes, timingSafeEqual } from 'node:crypto';
import { messageOf, PanarrayError } from '../../../support/errors.js';
import { count, PROTOCOL_VERSION, record, text } from '../../protocol.js';

export const MAX_HANDSHAKE_BYTES = 256;

export interface Identity {
  rank: number;
  size: number;
  /** Tells apart jobs that share a secret. */
  job: string;
  secret: string;
}

/** A setting in which the two ends differ. With `own-tls-off`, it is this end that does not encrypt. */
export type Difference = 'secret' | 'own-tls-off' | 'peer-tls-off';

/** `lasting` marks a refusal that trying again cannot cure. */
export class HandshakeError extends PanarrayError {
  constructor(
    message: string,
    readonly lasting = false,
    readonly difference?: Difference,
  ) {
    super(message);
  }
}

const nonce = (): string => randomBytes(16).toString('base64url');

/** Tells apart two processes that claim one rank. */
const PROCESS = nonce();

function proof({ secret, job, size }: Identity, ...terms: (string | number)[]): string {
  return createHmac('sha256', secret)
    .update(JSON.stringify([PROTOCOL_VERSION, job, size, ...terms]))
    .digest('base64url');
}

function proves(given: string, expected: string): boolean {
  const a = Buffer.from(given);
  const b = Buffer.from(expected);
  return a.length === b.length && timingSafeEqual(a, b);
}

function parse<T>(message: string, fields: Record<keyof T, (value: unknown) => boolean>): T {
  let value: { panarray?: unknown; refused?: unknown; difference?: unknown } | undefined;
  try {
    value = message.length <= MAX_HANDSHAKE_BYTES ? (JSON.parse(message) as typeof value) : undefined;
  } catch {
    // Falls through to the error below.
  }
  if (typeof value?.panarray === 'number' && value.panarray !== PROTOCOL_VERSION) {
    throw new HandshakeError(
      `protocol version ${value.panarray} met protocol version ${PROTOCOL_VERSION}: install one release of panarray on every host`,
      true,
    );
  }
  if (typeof value?.refused === 'string')
    throw new HandshakeError(
      `it refused: ${value.refused.replace(/[^ -~]/g, '?')}`,
      true,
      AS_THE_OTHER_END_SEES.get(value.difference),
    );
  if (value?.panarray !== PROTOCOL_VERSION || !record(fields)(value))
    throw new HandshakeError('the other end is not a panarray rank');
  return value as T;
}

const message = (fields: object): string => JSON.stringify({ panarray: PROTOCOL_VERSION, ...fields });
export const refusal = (error: unknown): string =>
  message({ refused: messageOf(error), difference: error instanceof HandshakeError ? error.difference : undefined });
const AS_THE_OTHER_END_SEES = new Map<unknown, Difference>([
  ['secret', 'secret'],
  ['own-tls-off', 'peer-tls-off'],
  ['peer-tls-off', 'own-tls-off'],
]);
const WRONG_SECRET =
  'the two ends differ in secret, job or size; give every rank the same PANARRAY_SECRET and PANARRAY_SIZE';

/** The listener sends `challenge`, and answers the dialler's response with what `admit` returns. */
export function listenerSide(self: Identity): {
  challenge: string;
  admit: (response: string) => { peer: number; process: string; answer: string };
} {
  const mine = nonce();
  const admit = (response: string): { peer: number; process: string; answer: string } => {
    const theirs = parse<{ rank: number; process: string; nonce: string; proof: string }>(response, {
      rank: count,
      process: text,
      nonce: text,
      proof: text,
    });
    const terms = [theirs.rank, self.rank, theirs.process, theirs.nonce, mine];
    if (!proves(theirs.proof, proof(self, 'dialler', ...terms)))
      throw new HandshakeError(WRONG_SECRET, false, 'secret');
    if (theirs.rank >= self.size || theirs.rank === self.rank)
      throw new HandshakeError(`rank ${theirs.rank} is not another rank of this job`);
    return {
      peer: theirs.rank,
      process: theirs.process,
      answer: message({ proof: proof(self, 'listener', ...terms) }),
    };
  };
  return { challenge: message({ nonce: mine }), admit };
}

/** The dialler sends `response` to the challenge, and trusts the listener once `confirm` returns. */
export function diallerSide(
  self: Identity,
  peer: number,
  challenge: string,
): { response: string; confirm: (answer: string) => void } {
  const mine = nonce();
  const terms = [self.rank, peer, PROCESS, mine, parse<{ nonce: string }>(challenge, { nonce: text }).nonce];
  const confirm = (answer: string): void => {
    if (!proves(parse<{ proof: string }>(answer, { proof: text }).proof, proof(self, 'listener', ...terms)))
      throw new HandshakeError(WRONG_SECRET, true, 'secret');
  };
  return {
    response: message({ rank: self.rank, process: PROCESS, nonce: mine, proof: proof(self, 'dialler', ...terms) }),
    confirm,
  };
}
