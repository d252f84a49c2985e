// Whose fault a silence is. A rank that is cut off hears the same as one whose only peer is, so it asks other hosts.
import type { RankAddress } from '../../protocol.js';

type Listing = Pick<RankAddress, 'rank' | 'network'>;

const MAX_WITNESSES = 3;

/** Ranks that could show that this one still reaches other hosts. They are on different hosts, the suspect's last. */
export function witnessesFor(directory: readonly Listing[], own: number, suspect: number): number[] {
  const others = directory.filter(({ rank, network }) => rank !== suspect && network !== directory[own].network);
  const byHost = new Map(others.map(({ network, rank }) => [network, rank]));
  const isBeside = (rank: number): number => Number(directory[rank].network === directory[suspect].network);
  return [...byHost.values()].sort((a, b) => isBeside(a) - isBeside(b)).slice(0, MAX_WITNESSES);
}

/**
 * Whether it is this rank that the others cannot hear, given the ranks that it has heard lately. Of two hosts that have
 * lost each other, that is the one with fewer ranks, or else the one without rank 0.
 */
export function isCutOff(
  directory: readonly Listing[],
  own: number,
  suspect: number,
  heard: readonly number[],
): boolean {
  const isHere = (rank: number): boolean => directory[rank].network === directory[own].network;
  if (isHere(suspect) || !heard.every(isHere) || witnessesFor(directory, own, suspect).length === 0) return false;
  const others = directory.filter(({ rank }) => !isHere(rank));
  if (others.some(({ network }) => network !== others[0].network)) return true;
  const lead = directory.length - 2 * others.length;
  return lead < 0 || (lead === 0 && !isHere(0));
}
