// The tags of messages. Those of collectives are numbers. The others are text, in the forms that this file writes and reads.
import type { MessageTag } from '../transport/protocol.js';

export type ProgramKind = 'message' | 'signal';

const LETTERS: Record<ProgramKind, string> = { message: 'm', signal: 's' };
const KINDS: Record<string, ProgramKind | undefined> = { m: 'message', s: 'signal' };

/** For what the program itself sends. `epoch` counts the job's restarts. */
export const programTag = (kind: ProgramKind, epoch: number, name: string): string =>
  `${LETTERS[kind]}${epoch} ${name}`;

/** Nothing, if the tag is the library's own. */
export function decodeProgramTag(tag: MessageTag): { kind: ProgramKind; epoch: number } | undefined {
  const kind = typeof tag === 'string' ? KINDS[tag[0]] : undefined;
  return kind && { kind, epoch: parseInt((tag as string).slice(1)) };
}

/** For one of several messages within a step of a collective. */
export const partTag = (step: number, part: string | number): string => `${step} ${part}`;

/** The steps of the world's collectives are negative. */
export const isWorldTag = (tag: MessageTag): boolean => (typeof tag === 'number' ? tag : parseInt(tag)) < 0;
