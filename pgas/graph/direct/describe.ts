// Says in words what a direct plan does for one call.
import { packedLike, type Region } from '../../../src/executor/loops.js';
import { itemBytesOf } from '../../../src/memory/items.js';
import { formatShape } from '../../../src/support/format.js';
import { sum } from '../../../src/support/lists.js';
import { regionIn, turnsOf } from '../../binding/access.js';
import { followedAxes, readsInPlace } from '../../binding/binder.js';
import { capacityBytes } from '../../moves/storage.js';
import type { View } from '../../moves/view.js';
import type { Node, NodeOf } from '../node.js';
import type { Description } from '../tasks.js';
import { shapeOfStep, shareOf } from './shares.js';
import type { Circumstances } from './tasks.js';
import type { DirectPlan, Reach, Site, Step } from './types.js';

/** The elements that this rank reads of other ranks' pieces. */
function elementsOfOthers({ storage, place }: View, { access }: Reach, slots: number[], region: Region): number {
  const { pieces } = storage.layout;
  const others = pieces.readBy(storage.team.rank).filter((piece) => piece !== pieces.own);
  const followed = followedAxes(access, region.high.length);
  const parts = turnsOf(access, slots, region).flatMap((turn) =>
    others.flatMap(
      (piece) => regionIn(piece, pieces.spreadAxes, place, turn.access, slots, turn.region, turn.shifts) ?? [],
    ),
  );
  return sum(parts.map((part) => packedLike(part, followed, 1).length));
}

export function describeDirect(
  { steps, sites }: DirectPlan,
  slots: number[],
  nodes: Node[],
  { team, outputs }: Pick<Circumstances, 'team' | 'outputs'>,
): Description {
  function spreadViewOf({ isSpread, root, number }: Site): View | undefined {
    if (!isSpread) return undefined;
    return root === undefined ? (nodes[number] as NodeOf<'array'>).view : outputs[root];
  }
  function travelOf(step: Step, shape: number[]): string[] {
    const anchor = step.anchor && spreadViewOf(step.anchor.site);
    const region = shape.includes(0) ? undefined : shareOf(step, shape, slots, anchor, team, team.rank);
    const counts = step.reads.map((reach) => {
      const view = spreadViewOf(reach.site);
      return view && region ? elementsOfOthers(view, reach, slots, region) : 0;
    });
    const gathers = step.kernel?.computed.some(({ site }) => site.isSpread);
    const way = readsInPlace(team) ? 'read in place' : 'sent along with the agreement';
    const lines = [
      ...(sum(counts) ? [`${sum(counts)} elements of other ranks, ${way}`] : []),
      ...(gathers ? ['elements at computed subscripts, read in place'] : []),
    ];
    return lines.length ? lines : ['no elements travel'];
  }
  function linesOf(step: Step): string[] {
    const shape = shapeOfStep(step, slots);
    if (step.kind === 'pass') return [`${step.name}, to ${formatShape(shape)}`, 'each rank does all of it'];
    const what = { loop: 'one loop', copy: 'one copy', product: 'one product' }[step.kind];
    return [`${what} over ${formatShape(shape)}, for ${step.name}`, ...travelOf(step, shape)];
  }
  const bytesOfSite = ({ root, number, item, kind }: Site): number =>
    root === undefined && kind === 'new' ? nodes[number].size * itemBytesOf(item) : 0;
  const live = new Set<Site>();
  let peakBytes = 0;
  for (const { outputs: written, spent } of steps) {
    for (const { site } of written) live.add(site);
    peakBytes = Math.max(peakBytes, sum([...live].map(bytesOfSite)));
    for (const site of spent) live.delete(site);
  }
  const made = sites.filter(({ root, kind }) => root !== undefined && kind === 'new');
  const resultBytes = sum(made.map(({ root }) => capacityBytes((outputs[root as number] as View).storage.layout)));
  return { steps: steps.map(linesOf), peakBytes, resultBytes };
}
