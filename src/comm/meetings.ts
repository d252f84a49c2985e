// Recursive doubling: whom a rank meets in each round of a collective. The first ranks pair up, and one of each pair
// takes a seat for both, which leaves a power of two.

import { memoize } from '../support/cache.js';

export interface Meeting {
  partner: number;
  sends: boolean;
  /** What this rank gets: the partner's share, or the result of all. */
  takes?: 'share' | 'result';
  /** The bit in which the two seats differ, or 0 within a pair. */
  bit: number;
}

export const seatCount = (size: number): number => 2 ** Math.floor(Math.log2(size));

export function seatOf(rank: number, size: number): number {
  const pairs = size - seatCount(size);
  return rank < 2 * pairs ? rank >> 1 : rank - pairs;
}

function planMeetings(size: number, rank: number): Meeting[] {
  const pairs = size - seatCount(size);
  const paired = rank < 2 * pairs;
  if (paired && rank % 2) return [{ partner: rank - 1, sends: true, takes: 'result', bit: 0 }];
  const meetings: Meeting[] = [];
  if (paired) meetings.push({ partner: rank + 1, sends: false, takes: 'share', bit: 0 });
  for (let bit = 1; bit < seatCount(size); bit *= 2) {
    const seat = seatOf(rank, size) ^ bit;
    meetings.push({ partner: seat < pairs ? 2 * seat : seat + pairs, sends: true, takes: 'share', bit });
  }
  if (paired) meetings.push({ partner: rank + 1, sends: true, takes: undefined, bit: 0 });
  return meetings;
}

export const meetingsOf = memoize(({ size, rank }: { size: number; rank: number }) => planMeetings(size, rank));

/** Whether what a rank gives its partner is on its way to the root. */
export function leadsTo(root: number, size: number, rank: number, partner: number, bit: number): boolean {
  if (bit === 0) return partner < rank || partner === root;
  return ((seatOf(rank, size) ^ seatOf(root, size)) & (2 * bit - 1)) === bit;
}
