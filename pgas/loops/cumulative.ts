// Cumulative sums. Each rank sums its own stretch of each line, after the totals of the stretches before it.
import type { Call } from '../../src/comm/call.js';
import { scanValues } from '../../src/comm/scan.js';
import { onHost, readable } from '../../src/device/access.js';
import { ArgumentError } from '../../src/support/errors.js';
import { formatShape } from '../../src/support/format.js';
import { product } from '../../src/support/lists.js';
import { ITEMS } from '../layout/dtypes.js';
import { blockLayout } from '../layout/templates.js';
import { layoutLike } from '../moves/copies.js';
import { afterAgreeing } from '../moves/queue.js';
import type { Storage } from '../moves/storage.js';
import { derivedFrom, textOf, viewOf, type View } from '../moves/view.js';
import { checkedAxes } from './along-axes.js';
import { dataIn } from './elements.js';
import { prepareLoop } from './forall/loop.js';

// The same additions serve bigints, so they pass under the type of numbers.
type Numbers = Float64Array;

/** Adds each line's elements to its total, and with `keep` leaves the running totals in their places. */
function sumLines(data: Numbers, totals: Numbers, length: number, inner: number, keep: boolean): void {
  for (let first = 0, at = 0; first < totals.length; first += inner) {
    for (let k = 0; k < length; k++) {
      for (let line = first; line < first + inner; line++, at++) {
        totals[line] += data[at];
        if (keep) data[at] = totals[line];
      }
    }
  }
}

/** The axis is whole on each rank, or it alone is spread, in blocks. */
async function sumInPlace(call: Call, { layout, memory }: Storage, axis: number): Promise<void> {
  const { shape } = layout.own;
  const inner = product(shape.slice(axis + 1)) * ITEMS[layout.dtype].parts;
  const zeros = (): Numbers =>
    new (layout.dtype === 'int64' ? BigInt64Array : Float64Array)(product(shape.slice(0, axis)) * inner) as Numbers;
  let before = zeros();
  if (layout.ranksAlong(axis) > 1) {
    sumLines(dataIn(layout, readable(memory, 0, layout.ownBytes)) as Numbers, before, shape[axis], inner, false);
    const { below } = await scanValues(call, before, (lower, higher) => lower.map((total, i) => total + higher[i]));
    before = below?.[0] ?? zeros();
  }
  onHost(memory, layout.ownBytes, (host) =>
    sumLines(dataIn(layout, host) as Numbers, before, shape[axis], inner, true),
  );
}

/** As in NumPy, integers are summed in int64. */
export async function cumulativeSum(view: View, given?: number): Promise<Storage> {
  const { storage, shape } = view;
  storage.check('cumsum');
  if (given === undefined && shape.length !== 1)
    throw new ArgumentError(`cumsum: the array is ${formatShape(shape)}. Say along which axis, as in { axis: 0 }.`);
  const [axis] = checkedAxes('cumsum', shape.length, [given ?? 0]);
  const dtype = view.dtype === 'int32' ? 'int64' : view.dtype;
  const owners = layoutLike(view, dtype);
  const result = derivedFrom(
    view,
    owners.ranksAlong(axis) === 1 ? owners : blockLayout(owners.ranks, dtype, shape, axis),
  );
  const copying = prepareLoop('to = from', { to: viewOf(result), from: view }, { name: 'cumsum' });
  await afterAgreeing(storage.team, `cumsum(${textOf(view)}, along ${axis})`, copying.views, async (call) => {
    await copying.run(call);
    await sumInPlace(call, result, axis);
  });
  return result;
}
