// The one redistribution planner: which strided boxes of my memory go to which strided boxes of yours?
import type { Exchange, Traffic } from '../../src/comm/exchange/types.js';
import { type Box, simplifyDims } from '../../src/memory/box.js';
import type { Item } from '../../src/memory/items.js';
import { combinations, sum } from '../../src/support/lists.js';
import type { PeerBoxes } from '../../src/transport/transport.js';
import { intersect } from './index-sets.js';
import { type Place, type Region, regionsOf } from './place.js';

/** Position by position, `dst` takes the value of `src`. */
export interface Assignment {
  dst: Place;
  src: Place;
}

/** Each axis is solved alone, and the answers are multiplied out. */
function boxesBetween(from: Region[], to: Region[]): Box[] {
  const boxes: Box[] = [];
  for (const src of from) {
    for (const dst of to) {
      if (src.sets.some((set, axis) => set.first >= dst.sets[axis].end || dst.sets[axis].first >= set.end)) continue;
      for (const pieces of combinations(src.sets.map((set, axis) => intersect(set, dst.sets[axis])))) {
        const dims = simplifyDims(pieces.flatMap((piece) => piece.dims));
        boxes.push({
          src: src.offset + sum(pieces.map((piece) => piece.src)),
          dst: dst.offset + sum(pieces.map((piece) => piece.dst)),
          dims,
        });
      }
    }
  }
  return boxes;
}

/** The boxes between `member` and each rank, itself included, starting with the rank after it. */
function withEach(assignments: readonly Assignment[], member: number, own: 'src' | 'dst'): PeerBoxes[] {
  const byPeer = new Map<number, Box[]>();
  for (const { dst, src } of assignments) {
    const [mine, theirs] = own === 'src' ? [regionsOf(src, member), dst] : [regionsOf(dst, member), src];
    for (const peer of mine.length ? theirs.source.members : []) {
      if (!(own === 'src' ? src.source.serves(member, peer) : src.source.serves(peer, member))) continue;
      const boxes = own === 'src' ? boxesBetween(mine, regionsOf(dst, peer)) : boxesBetween(regionsOf(src, peer), mine);
      if (boxes.length) byPeer.set(peer, byPeer.get(peer)?.concat(boxes) ?? boxes);
    }
  }
  const after = (peer: number): number => (peer > member ? peer : peer + 2 ** 16);
  return [...byPeer].map(([peer, boxes]) => ({ peer, boxes })).sort((a, b) => after(a.peer) - after(b.peer));
}

export const planSends = (assignments: readonly Assignment[], member: number): PeerBoxes[] =>
  withEach(assignments, member, 'src');
export const planReceives = (assignments: readonly Assignment[], member: number): PeerBoxes[] =>
  withEach(assignments, member, 'dst');

export function planTraffic(assignments: readonly Assignment[], member: number): Traffic {
  const all = planSends(assignments, member);
  return {
    local: all.find(({ peer }) => peer === member)?.boxes ?? [],
    sends: all.filter(({ peer }) => peer !== member),
  };
}

export const planExchange = (assignments: readonly Assignment[], member: number, item: Item): Exchange => ({
  ...planTraffic(assignments, member),
  receives: planReceives(assignments, member).filter(({ peer }) => peer !== member),
  item,
});
