// Operands for the collectives that walk through elements in row-major order.
import type { Communicator } from '../../src/comm/communicator.js';
import type { Layout } from '../layout/layout.js';
import { blockLayout } from '../layout/templates.js';
import { worldOnceJoined } from '../moves/current-world.js';
import { isWhole, type View, viewOf } from '../moves/view.js';
import { withArraysFor } from './evaluate.js';
import { assignOwners } from './maps.js';
import type { Node } from './node.js';
import { whatChanged } from './staleness.js';
import { rootOf, survey } from './survey.js';
import { reshapedNode } from './views.js';

/** In blocks along the first axis, so that each rank has one stretch of that order. A first axis too short for the ranks is merged with the rest. */
function orderedLayout(team: Communicator, { dtype, shape, size }: Node): Layout {
  return blockLayout(team, dtype, shape.length > 0 && shape[0] >= team.size ? shape : [size]);
}

/**
 * Runs `use` at once, on whole arrays of the nodes' elements in such a layout. An array that has it already is not copied.
 * Nodes of one shape get the same owners.
 */
export function withArraysInOrder<T>(
  call: string,
  nodes: readonly Node[],
  use: (views: View[]) => Promise<T>,
): Promise<T> {
  const team = survey(nodes.map((x) => rootOf(x))).team ?? worldOnceJoined();
  if (team instanceof Promise) return team.then(() => withArraysInOrder(call, nodes, use));
  const ready: (View | undefined)[] = [];
  const computed: Node[] = [];
  for (const x of nodes) {
    const layout = orderedLayout(team, x);
    const isReady =
      x.kind === 'array' && isWhole(x.view) && x.view.storage.layout.key === layout.key && !whatChanged(x);
    ready.push(isReady ? x.view : undefined);
    if (!isReady) computed.push(assignOwners(reshapedNode(x, layout.shape), team, () => layout, layout.key));
  }
  return withArraysFor(call, computed, (arrays) => {
    const made = arrays.map((storage) => viewOf(storage));
    return use(ready.map((view) => view ?? (made.shift() as View)));
  });
}
