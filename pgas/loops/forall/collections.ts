// Brings what a loop has accumulated to its arrays and tables. Contributions are combined in a wide type and a fixed
// order, and are then applied to each element once.
import type { Call } from '../../../src/comm/call.js';
import { allreduceLarge, isLarge } from '../../../src/comm/large-values.js';
import { OPERATORS } from '../../../src/comm/reductions.js';
import type { Accumulated } from '../../../src/compiler/loops/element.js';
import { onHost } from '../../../src/device/access.js';
import { HOST } from '../../../src/device/devices.js';
import { applyToRun, combineBox } from '../../../src/device/elementwise.js';
import { identityOf } from '../../../src/device/loop-results.js';
import { forEachOffset, simplifyDims } from '../../../src/memory/box.js';
import { ELEMENT_BYTES, type Item, itemBytesOf, signedItem, VIEWS } from '../../../src/memory/items.js';
import type { Memory } from '../../../src/memory/memory.js';
import { packedStrides } from '../../../src/memory/strides.js';
import { product } from '../../../src/support/lists.js';
import { type Data, isInteger, ITEMS } from '../../layout/dtypes.js';
import type { Collection, Connection, LoopPlan } from './plan-types.js';
import type { Workspace } from './workspace.js';

// The operators serve numbers and bigints alike, so both pass under the type of numbers.
type Numbers = Float64Array;

/** The plan's collections, with the layers that this run's scatters need. */
export function connectCollection(
  { collections, markings }: LoopPlan,
  workspace: Workspace,
  connections: Connection[],
): Collection[] {
  if (connections.length === 0) return collections;
  return collections.map((collection) => {
    const { slot, layers, item } = collection;
    const connection = connections.find(
      (_, i) => markings[i].group.slot === slot && markings[i].group.role === 'accumulated',
    );
    if (!connection || !layers) return collection;
    const length = connection.sources * layers.layout.own.elements * item.parts;
    if (workspace.lengthOf(layers.memory) !== length) workspace.resize(layers.memory, length);
    return { ...collection, layers: { ...layers, sources: connection.sources, gathering: connection.transfer } };
  });
}

export function clearCollections(collections: Collection[], workspace: Workspace): void {
  for (const collection of collections) {
    if (workspace.isNew && collection.operation === 'sum') continue;
    for (const memory of new Set([collection.partial, collection.layers?.memory]))
      if (memory !== undefined) workspace.fill(memory, identityOf(collection));
  }
}

const STATEMENTS = { sum: 'add', min: 'min', max: 'max' } as const;

function combineInto({ operation, item: { element } }: Accumulated, into: Numbers, from: Numbers): void {
  applyToRun(
    HOST,
    STATEMENTS[operation],
    { element, parts: 1 },
    into.length,
    [into, into, from].map((memory) => [memory, 0]),
  );
}

/** Folds `count` layers of a buffer into its first, on its device. */
function foldLayers(
  { operation, item: { element } }: Accumulated,
  workspace: Workspace,
  id: number,
  count: number,
): void {
  const length = workspace.lengthOf(id) / count;
  for (let layer = 1; layer < count && length > 0; layer++)
    applyToRun(
      workspace.device,
      STATEMENTS[operation],
      { element, parts: 1 },
      length,
      [0, 0, 8 * layer * length].map((at) => [workspace.list[id].memory, at]),
    );
}

/** How one number of the target takes a total: as in JavaScript, and stored as a typed array would. */
function applier(
  { operation, item, biased }: Accumulated,
  target: Item,
  unsigned: boolean,
): (old: number, total: number) => number {
  const operator = OPERATORS[operation];
  const big = (value: number): number => BigInt(Number.isFinite(value) ? Math.trunc(value) : 0) as unknown as number;
  const signless = (bits: number, bias = 0n): number =>
    BigInt.asUintN(64, (bits as unknown as bigint) + bias) as unknown as number;
  if (biased) return (old, total) => operator(signless(old), signless(total, 2n ** 63n));
  if (target.element === 'i64' && item.element === 'f64')
    return (old, total) => big(operator(Number(unsigned ? signless(old) : old), total));
  if (target.element === 'b8') return (old, total) => Number(operator(old, Number(total)) !== 0);
  if (target.element !== 'i64' && item.element === 'i64')
    return (old, total) => Number(BigInt.asIntN(32, operator(big(old), total) as unknown as bigint));
  return operator;
}

function applyTotals(collection: Collection, totals: Numbers, memory: Memory, unsigned: boolean): void {
  const { layout, offset, strides } = collection.target;
  const item = signedItem(ITEMS[layout.dtype]);
  const { shape } = layout.own;
  const packed = packedStrides(shape);
  const dims = simplifyDims([
    ...shape.map((count, axis) => ({ count, src: packed[axis] * item.parts, dst: strides[axis] * item.parts })),
    { count: item.parts, src: 1, dst: 1 },
  ]);
  const { count, src, dst } = dims.pop() ?? { count: 1, src: 1, dst: 1 };
  const length = Math.min(2 ** 32, Math.floor(memory.byteLength / ELEMENT_BYTES[item.element]));
  const data = new VIEWS[item.element](memory.buffer as ArrayBuffer, memory.byteOffset, length) as Data as Numbers;
  const apply = applier(collection, item, unsigned);
  const identity = identityOf(collection);
  const inRuns =
    !collection.biased && item.element === collection.item.element && src === 1 && dst === 1 && count >= 256;
  forEachOffset(dims, dims.length, 0, offset * item.parts, (from, to) => {
    if (inRuns) return combineInto(collection, data.subarray(to, to + count), totals.subarray(from, from + count));
    for (let i = 0; i < count; i++, from += src, to += dst)
      if (totals[from] !== identity) data[to] = apply(data[to], totals[from]);
  });
}

async function totalsOf(call: Call, collection: Collection, plan: LoopPlan, workspace: Workspace): Promise<Numbers> {
  const { layers, partial, item, operation, target } = collection;
  const length = product(target.layout.own.shape) * item.parts;
  const own = (workspace.download(layers?.memory ?? (partial as number)) as Numbers).subarray(0, length);
  if (layers) return own;
  if (!plan.counts) own.fill(identityOf(collection));
  if (call.team.size === 1) return own;
  if (isLarge(own, call.team.size)) return allreduceLarge(call, own, operation);
  return call.allreduce(own, (lower, higher) => lower.map((value, i) => OPERATORS[operation](value, higher[i])));
}

/** Applies the totals on their device, for floating numbers that no other rank adds to any more. */
function applyInPlace(
  { layers, partial, target, operation, item }: Collection,
  { device }: LoopPlan,
  workspace: Workspace,
): void {
  const { layout, offset, strides } = target;
  const { shape } = layout.own;
  if (product(shape) === 0) return;
  const [memory, totals] = [target.memory, layers?.memory ?? (partial as number)].map(
    (id) => workspace.list[id].memory,
  );

  const packed = packedStrides(shape, itemBytesOf(item));
  const dims = shape.map((extent, axis) => ({
    count: extent,
    src: packed[axis],
    dst: strides[axis] * layout.itemBytes,
  }));
  const box = { src: 0, dst: offset * layout.itemBytes, dims };
  combineBox(device, STATEMENTS[operation], [memory, ITEMS[layout.dtype]], [totals, item], box);
}

export async function collect(
  call: Call,
  plan: LoopPlan,
  collections: Collection[],
  workspace: Workspace,
): Promise<void> {
  for (const collection of collections) {
    const { layers, partial, target } = collection;
    const { memory } = workspace.list[target.memory];
    if (partial !== undefined && plan.memories[partial].inCopies)
      foldLayers(collection, workspace, partial, workspace.launch.copies);
    if (layers?.gathering) await workspace.move(() => call.nextTag(), [layers.gathering]);
    if (layers) foldLayers(collection, workspace, layers.memory, layers.sources);
    const hasFractions = !isInteger(target.layout.dtype) && collection.item.element === 'f64';
    if (hasFractions && (layers || call.team.size === 1)) applyInPlace(collection, plan, workspace);
    else {
      const totals = await totalsOf(call, collection, plan, workspace);
      const { unsigned = false } = plan.signature.operands[collection.slot];
      if (totals.length) onHost(memory, memory.byteLength, (host) => applyTotals(collection, totals, host, unsigned));
    }
    if (collection.back) await workspace.move(() => call.nextTag(), [collection.back]);
  }
}
