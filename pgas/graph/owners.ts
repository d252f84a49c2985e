// Who holds the elements of each node.
import type { Communicator } from '../../src/comm/communicator.js';
import { product } from '../../src/support/lists.js';
import { deal } from '../layout/distribution.js';
import { Layout, NO_SHADOW, type AxisMap, type Ranks } from '../layout/layout.js';
import { isSpread } from '../layout/sections.js';
import { MAX_DIMENSIONS } from '../layout/shape.js';
import { blockLayout, replicatedLayout } from '../layout/templates.js';
import { layoutLike } from '../moves/copies.js';
import { sizeOf, type Node, type Owners } from './node.js';

/** Every rank computes a temporary of up to this many elements for itself, unless an array has decided its owners. */
const REPLICATED_ELEMENTS = 2 ** 12;

/**
 * Owners for another shape. `from` gives the axis that each new one follows, and `starts` where along that it begins, if it
 * takes its indices one by one. Otherwise a spread axis whose extent changes is dealt anew. Nothing, if a spread axis is lost.
 */
export function followOwners(
  inner: Layout,
  shape: readonly number[],
  from: readonly (number | undefined)[],
  starts: readonly (number | undefined)[] = [],
): Owners {
  if (inner.shape.some((_, axis) => inner.ranksAlong(axis) > 1 && !from.includes(axis))) return undefined;
  const axes = shape.map((extent, axis): AxisMap => {
    const source = from[axis];
    const start = starts[axis];
    const over = source === undefined || inner.ranksAlong(source) === 1 ? undefined : inner.axes[source].over;
    if (!over || (start === undefined && extent === inner.shape[source as number]))
      return { extent, shadow: NO_SHADOW, over };
    const distribution = start === undefined ? deal('block', extent, over.distribution.ranks, axis) : over.distribution;
    return {
      extent,
      shadow: NO_SHADOW,
      over: { ...over, distribution, offset: start === undefined ? 0 : over.offset + start },
    };
  });
  return new Layout(inner.dtype, inner.ranks, inner.grid, axes);
}

/** The last axes stay the last. A small array that every rank holds decides nothing. */
export function broadcastOwners(inner: Layout, shape: readonly number[]): Owners {
  if (!isSpread(inner) && product(inner.shape) < product(shape)) return undefined;
  const added = shape.length - inner.shape.length;
  return followOwners(
    inner,
    shape,
    shape.map((_, axis) => (axis >= added ? axis - added : undefined)),
  );
}

/** In blocks along the first axis, unless that is too short for the ranks and another is longer. */
export function defaultLayout(team: Ranks, { dtype, shape }: Pick<Node, 'dtype' | 'shape'>): Layout {
  return blockLayout(team, dtype, shape, shape[0] >= team.members.length ? 0 : shape.indexOf(Math.max(...shape)));
}

export const temporaryLayout = (team: Ranks, node: Node): Layout =>
  sizeOf(node) <= REPLICATED_ELEMENTS ? replicatedLayout(team, node.dtype, node.shape) : defaultLayout(team, node);

/** The same owners if they hold the axis whole. Otherwise blocks along the longest other axis, if there is one. */
export function withWholeAxis(owners: Layout, axis: number): Layout {
  const { ranks, dtype, shape } = owners;
  const others = shape.with(axis, -1);
  return owners.ranksAlong(axis) === 1 || shape.length === 1
    ? owners
    : blockLayout(ranks, dtype, shape, others.indexOf(Math.max(...others)));
}

/** `inputs` are the owners of the node's. Those of a pass are its own affair. */
export function ownersOfNode(node: Exclude<Node, { kind: 'pass' }>, inputs: Owners[], team: Communicator): Owners {
  const { shape } = node;
  const [first] = inputs;
  const largest = (): Owners =>
    inputs.reduce((best, one) => (one && (!best || product(one.shape) > product(best.shape)) ? one : best), undefined);
  switch (node.kind) {
    case 'array':
      return shape.length > MAX_DIMENSIONS ? undefined : layoutLike(node.view);
    case 'constant':
    case 'scalar':
      return undefined;
    case 'map': {
      const best = largest();
      return node.owners?.(team) ?? (best && broadcastOwners(best, shape));
    }
    case 'view':
      return first && node.owners(first);
    case 'reduce':
      return (
        first &&
        followOwners(
          first,
          shape,
          [...first.shape.keys()].filter((axis) => !node.axes.includes(axis)),
        )
      );
    case 'gather':
      return first?.shape.length === shape.length
        ? followOwners(first, shape, [...shape.keys()])
        : inputs[1] && broadcastOwners(inputs[1], shape);
    case 'join': {
      const best = largest();
      return best && followOwners(best, shape, [...shape.keys()]);
    }
  }
}
