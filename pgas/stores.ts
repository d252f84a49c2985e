// Several assignments as one collective, of which some go to listed elements.
import { ArgumentError } from '../src/support/errors.js';
import { sameList } from '../src/support/lists.js';
import { withArraysInOrder } from './graph/in-order.js';
import { assignOwners } from './graph/maps.js';
import type { Node } from './graph/node.js';
import { rootOf } from './graph/survey.js';
import { reshapePlace } from './layout/reshaping.js';
import { move } from './moves/move.js';
import { afterAgreeing, reading } from './moves/queue.js';
import { scatterInOrder } from './moves/scatter.js';
import { operandOf, textOf, type View, viewOf } from './moves/view.js';
import { assignRoots } from './tensor.js';

/** With `places`, which count the target's elements in row-major order, the value has their shape. Otherwise it has the target's. */
export interface Store {
  target: View;
  value: Node;
  places?: Node;
}

/** Every value and place is computed before anything is written, and the stores take effect in their order. It may throw at once. */
export function storeAll(call: string, stores: readonly Store[], update: 'replace' | 'sum' = 'replace'): Promise<void> {
  if (stores.every(({ places }) => !places))
    return assignRoots(
      call,
      stores.map(({ target, value }) => rootOf(value, target)),
    );
  const targets = stores.map(({ target }) => target);
  const { team } = targets[0].storage;
  if (targets.some(({ storage }) => storage.team !== team))
    throw new ArgumentError(`${call}: the targets are on different teams. Assign them one at a time.`);
  // These are no arrays, so they are copied, and a store cannot change them.
  const nodes = stores
    .flatMap(({ value, places }) => (places ? [places, value] : [value]))
    .map((x) => assignOwners(x, team));
  return withArraysInOrder(call, nodes, (views) =>
    afterAgreeing(
      team,
      `${call}(${targets.map(textOf).join(', ')})`,
      [...targets, ...views.map(reading)],
      async (step) => {
        const rest = [...views];
        for (const { target, places } of stores) {
          const first = rest.shift() as View;
          if (places) await scatterInOrder(step, target, first, rest.shift() as View, update);
          else await move(step, operandOf(target), operandOf(reshapedView(first, target.shape)));
        }
      },
    ),
  );
}

const reshapedView = (view: View, shape: readonly number[]): View =>
  sameList(view.shape, shape) ? view : viewOf(view.storage, reshapePlace(view.storage.layout, shape));
