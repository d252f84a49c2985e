// Fuses packing into the transforms beside an exchange (Popovici et al.). The one before stores its result with each
// peer's share in long runs, which the socket takes as they are, and the one after loads them in the order they came.
// Every rank must choose the same orders, so they rest on global shapes alone.
import { isRowMajor } from '../../pgas/layout/layout.js';
import { capacityBytes } from '../../pgas/moves/storage.js';
import type { Team } from '../../pgas/team.js';
import { HOST } from '../../src/device/devices.js';
import { times } from '../../src/support/lists.js';
import { withSharedSteps } from './shared-steps.js';
import { fewestSlots, INPUT, OUTPUT, type SlotBudget } from './slots.js';
import type { Step } from './step.js';
import type { FullTuning } from '../tuner/tuning.js';

/** Where fusing was measured to gain: runs that were short become long, and transposed stores stay within the cache. */
const GAINS = { shortRunBytes: 2 ** 11, longRunBytes: 2 ** 13, linePoints: 1024, partBytes: 2 ** 22 };

/** The memory order for an exchange: the axis of the tiles, then those that it splits, then the rest. */
function orderFor({ from, to }: Step, lineAxes: readonly number[]): number[] {
  const axes = times(from.shape.length, (axis) => axis);
  const split = axes.filter((axis) => to.ranksAlong(axis) > 1 && from.ranksAlong(axis) === 1);
  const others = axes.filter((axis) => !split.includes(axis) && from.shape[axis] > 1);
  // The tiles' axis goes first only if another is left to make the runs.
  const tiled = others.length > 1 ? others.filter((axis) => !lineAxes.includes(axis)).slice(0, 1) : [];
  return split.length ? [...new Set([...tiled, ...split, ...axes])] : axes;
}

function runBytes({ from, to }: Step, order: readonly number[]): number {
  let bytes = from.itemBytes;
  for (const axis of order.toReversed()) {
    const [held, sent] = [from, to].map((layout) => layout.blockShape[axis]);
    bytes *= Math.min(held, sent);
    if (sent < held) break;
  }
  return bytes;
}

function gains(step: Step, order: readonly number[], lineAxes: readonly number[]): boolean {
  const { shape, meanBytes, order: plain } = step.from;
  return (
    runBytes(step, plain) <= GAINS.shortRunBytes &&
    runBytes(step, order) >= GAINS.longRunBytes &&
    lineAxes.every((axis) => shape[axis] <= GAINS.linePoints) &&
    meanBytes >= GAINS.partBytes &&
    // Tiles would cut the runs short again.
    !lineAxes.includes(order[0])
  );
}

/** The same steps with other memory orders between them, or nothing if none would change. */
function fuse(steps: readonly Step[], everywhere: boolean, spares: boolean): Step[] | undefined {
  const layouts = steps.map(({ from, to }) => ({ from, to }));
  const transforms = (i: number): boolean => !!steps[i]?.lineAxes && !!steps[i].reordered;
  const exchanges = (i: number): boolean => !!steps[i]?.reordered && !steps[i].lineAxes;
  for (const [i, step] of steps.entries()) {
    if (!exchanges(i) || !transforms(i - 1) || steps[i - 1].to !== step.from) continue;
    const lineAxes = steps[i - 1].lineAxes as readonly number[];
    const order = orderFor(step, lineAxes);
    if (isRowMajor(order) || !(everywhere || gains(step, order, lineAxes))) continue;
    layouts[i - 1].to = layouts[i].from = step.from.inOrder(order);
    // The last transform is quicker in place, so what it loads is put in its own order on arrival.
    if (transforms(i + 1) && exchanges(i + 2) && steps[i + 1].from === step.to)
      layouts[i].to = layouts[i + 1].from = step.to.inOrder(order);
  }
  const changed = (i: number): boolean => layouts[i].from !== steps[i].from || layouts[i].to !== steps[i].to;
  if (!steps.some((_, i) => changed(i))) return undefined;
  return steps.map((step, i) => {
    const { from, to } = layouts[i];
    const same = step.reordered && changed(i) ? step.reordered(from, to) : step;
    return { ...same, apart: spares && exchanges(i) && transforms(i - 1) };
  });
}

/** What the choice rests on. It must be the same on all ranks, and they then need no message to choose alike. */
export interface PackingTerms {
  packing: FullTuning['packing'];
  /** Whether stages are computed in tiles. */
  overlapping: boolean;
  /** Whether the exchanges cross no network. */
  isLocal: boolean;
  sharesMemory: boolean;
  destroyInput: boolean;
  inPlace?: boolean;
}

export const packingTerms = (
  { isLocal, transport }: Team,
  { packing, tileBytes }: FullTuning,
  destroyInput: boolean,
  device = HOST,
): PackingTerms => ({
  // A GPU packs each piece of an exchange as it leaves.
  packing: device.worksInUnits ? packing : 'separate',
  overlapping: tileBytes < Infinity,
  isLocal,
  sharesMemory: transport === 'shared memory',
  destroyInput,
});

/** The steps with fused packing where the terms call for it. Unless it was asked for, it must not cost a workspace. */
export function withPacking(steps: readonly Step[], terms: PackingTerms): readonly Step[] {
  const { packing, overlapping, isLocal, destroyInput, inPlace } = terms;
  if (packing === 'separate') return steps;
  if (packing === 'auto' && terms.sharesMemory) return withSharedSteps(steps, !!inPlace);
  // Within a host, short runs cost more than the wait for an exchange, so fusing need not leave room for overlap.
  const fused = fuse(steps, packing === 'fused', overlapping && (packing === 'fused' || !isLocal));
  if (!fused || packing === 'fused') return fused ?? steps;
  const room: SlotBudget = {
    bytes: [destroyInput && !inPlace ? capacityBytes(steps[0].from) : -1, capacityBytes(steps[steps.length - 1].to)],
    start: inPlace ? OUTPUT : INPUT,
  };
  const lastSlot = (chain: readonly Step[]): number =>
    Math.max(...fewestSlots(chain, room, ({ largestPart, itemBytes }) => largestPart * itemBytes));
  return lastSlot(fused) <= lastSlot(steps) ? fused : steps;
}
