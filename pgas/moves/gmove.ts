// Collective assignment between views.
import type { Call } from '../../src/comm/call.js';
import type { Communicator } from '../../src/comm/communicator.js';
import { checkExchangeOptions, type ExchangeOptions } from '../../src/comm/exchange/settings.js';
import { copyBoxes, copyBytes } from '../../src/device/access.js';
import { overlap, type Memory } from '../../src/memory/memory.js';
import { formatShape } from '../../src/support/format.js';
import { product } from '../../src/support/lists.js';
import { checkData, scalarData, type Data } from '../layout/dtypes.js';
import { packedOn } from '../layout/place.js';
import { planReceives } from '../layout/planner.js';
import { replicatedLayout } from '../layout/templates.js';
import { assignAcrossTeams } from './cross-team.js';
import { agreeOn, fingerprintsFor } from './equal-values.js';
import { agreeAndMove, move } from './move.js';
import { afterAgreeing, onArrays, reading } from './queue.js';
import { allocateAmong } from './storage.js';
import { checkAssignable, checkView, isView, operand, operandOf, textOf, type View } from './view.js';

export interface AssignOptions extends ExchangeOptions {
  team?: Communicator;
}

/** One collective that makes each pair's first view equal to its second. All pairs are of the same two arrays. */
export function assign(name: string, pairs: [dst: View, src: View][], options: AssignOptions = {}): Promise<void> {
  const [[dst, src]] = pairs;
  const { team } = dst.storage;
  const settings = checkExchangeOptions(options);
  for (const pair of pairs) checkAssignable(name, ...pair);
  if (team !== src.storage.team || (options.team ?? team) !== team)
    return assignAcrossTeams(name, pairs, options.team, settings);
  const how = settings.schedule === 'auto' ? '' : `, ${settings.schedule}`;
  const views = pairs.length === 1 ? [dst, reading(src)] : pairs.flatMap(([to, from]) => [to, reading(from)]);
  return onArrays(team, `${name}(${textOf(dst)}${how})`, views, (call, wrote) => {
    const assignments = pairs.map(([to, from]) => ({ dst: to.place, src: from.place }));
    return agreeAndMove(
      call,
      wrote,
      { dtype: dst.dtype, dst: dst.storage.memory, src: src.storage.memory, assignments },
      settings,
    );
  });
}

/** A buffer can be shrunk or transferred while the ranks meet. */
function checkStillThere(data: Data, { dtype, shape }: View): void {
  checkData('gmove, whose typed array changed its length meanwhile', dtype, product(shape), data);
}

/** Runs `use` on every rank with all of the view's elements, packed. */
async function withAllOf(call: Call, src: View, options: AssignOptions, use: (all: Memory) => void): Promise<void> {
  const { team, layout } = src.storage;
  const everywhere = replicatedLayout(team, layout.dtype, src.shape);
  const all = allocateAmong(team, everywhere.ownBytes);
  await move(call, operand(everywhere, all), operandOf(src), options);
  use(all);
  all.release();
}

function assignToLocal(data: unknown, src: View, options: AssignOptions): Promise<void> {
  const { storage, dtype, shape } = src;
  checkData('gmove', dtype, product(shape), data);
  return afterAgreeing(storage.team, `gmove(local data, ${dtype} ${formatShape(shape)})`, [reading(src)], (call) =>
    withAllOf(call, src, options, (all) => {
      checkStillThere(data, src);
      copyBytes(data, 0, all, 0, data.byteLength);
    }),
  );
}

/** Copies what this rank owns from packed data. With `repeated`, the data is one element for all. */
function copyOwned({ storage, shape, place }: View, data: Memory, repeated: boolean): void {
  const { itemBytes } = storage.layout;
  const me = storage.team.runtime.rank;
  const src = packedOn(me, shape, repeated ? 0 : itemBytes);
  for (const { boxes } of planReceives([{ dst: place, src }], me)) copyBoxes(storage.memory, data, boxes, itemBytes);
}

function assignElement(dst: View, src: View, options: AssignOptions): Promise<void> {
  checkAssignable('gmove', dst, { dtype: src.dtype, shape: dst.shape });
  const text = `gmove(${dst.dtype} ${formatShape(dst.shape)}, an element)`;
  return afterAgreeing(dst.storage.team, text, [dst, reading(src)], (call) =>
    withAllOf(call, src, options, (element) => copyOwned(dst, element, true)),
  );
}

/** Each rank copies what it owns from its own copy of the data. */
function assignLocal(dst: View, value: unknown): Promise<void> {
  const { storage, dtype, shape } = dst;
  const whole = ArrayBuffer.isView(value);
  if (whole) checkData('gmove', dtype, product(shape), value);
  const given = whole ? (value as Data) : scalarData('gmove', dtype, value);
  const data = overlap(given, storage.memory) ? given.slice() : given;
  const text = `gmove(${dtype} ${formatShape(shape)}, ${whole ? 'local data' : 'a scalar'})`;
  return onArrays(storage.team, text, [dst], async (call) => {
    await agreeOn(call, fingerprintsFor(storage.layout, 'the source', data));
    if (whole) checkStillThere(data, dst);
    copyOwned(dst, data, !whole);
  });
}

/** `gmove`, for any of its sources. */
export async function assignAny(dst: unknown, src: unknown, options: AssignOptions): Promise<void> {
  if (ArrayBuffer.isView(dst) && isView(src)) return assignToLocal(dst, src, checkExchangeOptions(options));
  if (dst !== undefined) checkView('gmove', 'destination', dst);
  if (src !== undefined && !isView(src)) return dst && assignLocal(dst, src);
  src?.storage.check('gmove');
  if (dst?.shape.length && src?.shape.length === 0 && dst.storage.team === src.storage.team)
    return assignElement(dst, src, checkExchangeOptions(options));
  if (dst && src) return assign('gmove', [[dst, src]], options);
  return assignAcrossTeams('gmove', [[dst, src]], options.team, checkExchangeOptions(options));
}
