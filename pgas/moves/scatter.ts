// Stores or adds values at listed elements, as one step of a collective. Each travels to its owners, which take the values in
// the order of the whole list. So the last of equal indices wins, and sums are the same, on any ranks.
import { exchangeCounts, orderByRank, sendPicked } from '../../src/comm/all-to-all.js';
import type { Call } from '../../src/comm/call.js';
import { updateAt } from '../../src/device/access.js';
import { LOCATED_AT_ONCE } from '../../src/memory/index-lists.js';
import { packedStrides } from '../../src/memory/strides.js';
import { sum } from '../../src/support/lists.js';
import { dataOf, ITEMS } from '../layout/dtypes.js';
import { locate, type Locations } from '../layout/locator.js';
import { ownData, type View } from './view.js';

/** The owner of each element, and its offset there in bytes. `places` count in row-major order. */
function locateAll({ storage: { layout }, place, shape }: View, places: Float64Array): Required<Locations> {
  const owners = new Int32Array(places.length);
  const offsets = new Float64Array(places.length);
  const strides = packedStrides(shape);
  const coordinates = new Float64Array(shape.length * Math.min(places.length, LOCATED_AT_ONCE));
  for (let first = 0; first < places.length; first += LOCATED_AT_ONCE) {
    const count = Math.min(LOCATED_AT_ONCE, places.length - first);
    for (let i = 0, at = 0; i < count; i++)
      for (let axis = 0, rest = places[first + i]; axis < shape.length; axis++, at++) {
        coordinates[at] = axis === shape.length - 1 ? rest : Math.floor(rest / strides[axis]);
        rest -= coordinates[at] * strides[axis];
      }
    const found = locate(layout, place, coordinates, 0, count);
    if (found.owners) owners.set(found.owners, first);
    offsets.set(found.offsets, first);
  }
  return { owners, offsets };
}

/** The places and the values have one layout, in which the ranks hold stretches of the row-major order. */
export async function scatterInOrder(
  call: Call,
  target: View,
  places: View,
  values: View,
  update: 'replace' | 'sum',
): Promise<void> {
  const { layout, memory } = target.storage;
  const { itemBytes } = layout;
  const item = ITEMS[layout.dtype];
  const { owners, offsets } = locateAll(target, ownData(places) as Float64Array);
  const given = ownData(values);
  if (call.team.size === 1) return updateAt(memory, item, update, offsets, given, undefined, true);
  for (const shift of layout.replicaShifts) {
    const { positions, sent } = orderByRank(shift ? owners.map((owner) => owner + shift) : owners, call.team.size);
    const counts = await exchangeCounts(call, sent);
    const at = await sendPicked(call, offsets, positions, counts, 8);
    const arrived = await sendPicked(call, given, positions, counts, itemBytes);
    updateAt(memory, item, update, dataOf('float64', sum(counts.received), at), arrived, undefined, true);
    at.release();
    arrived.release();
  }
}
