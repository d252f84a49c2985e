// Where a team shares memory, an exchange is no pass of its own. The transform before it scatters its lines into the
// other ranks' memory, or the one after it gathers them from there.
import { isRowMajor, type Layout } from '../../pgas/layout/layout.js';
import { HOST, sharedSweeps } from '../../src/device/devices.js';
import { type AxisPlan, contiguousSpec } from '../../src/device/fft/spec.js';
import type { Side } from '../../src/memory/box.js';
import { addressOf, type Memory, memoryAt, scatterGather, type ScatterGather } from '../../src/memory/memory.js';
import { packedStrides } from '../../src/memory/strides.js';
import { Cache } from '../../src/support/cache.js';
import { product, sum, times } from '../../src/support/lists.js';
import type { FullTuning } from '../tuner/tuning.js';
import { inBands, loopsBeside } from './banding.js';
import { Chain } from './chain.js';
import type { LineWork, Sharing, Step, Sweeps } from './step.js';
import { precisionOf, takesParts } from './transform-step.js';

const MAX_PIECES = 2 ** 16;

/** This rank's part, with the parts of its neighbours along the axis gathered in, so that the axis is whole. */
function wholeAlong(layout: Layout, axis: number, parts: Memory[]): ScatterGather {
  const { shape, coordinates } = layout.own;
  const { gridAxis } = layout.axes[axis].over as { gridAxis: number };
  const stride = packedStrides(layout.grid)[gridAxis];
  const peers = times(layout.grid[gridAxis], (p) => layout.ranks.rank + (p - coordinates[gridAxis]) * stride);
  const innerBytes = product(shape.slice(axis + 1)) * layout.itemBytes;
  const pieces = times(product(shape.slice(0, axis)), (i) =>
    peers.map((peer) => {
      const bytes = layout.part(peer).shape[axis] * innerBytes;
      return memoryAt(addressOf(parts[peer]) + i * bytes, bytes);
    }),
  );
  return scatterGather(pieces.flat().filter(({ byteLength }) => byteLength > 0));
}

/** A step in place of several. Its own `run` is for memory that turns out to be private. */
function sharedStep(steps: Step[], reached: Side[], describe: Step['describe'], prepare: Sharing['prepare']): Step {
  const plain = new Chain(steps);
  return {
    from: steps[0].from,
    to: steps[steps.length - 1].to,
    inPlace: 'never',
    sharing: { reached, steps, prepare },
    run: (context, dst, src, beside) => plain.run(context, dst, src, false, beside).finally(() => plain.trim()),
    describe,
  };
}

const isPlain = ({ replicated, order, axes }: Layout): boolean =>
  replicated.length === 0 && isRowMajor(order) && axes.every(({ over }) => !over?.distribution.width);

/** Whether each line that a rank holds `whole` along the axis lies in its neighbours' parts of `spread`. */
function linesLieIn(spread: Layout, whole: Layout, axis: number): boolean {
  const distribution = ({ axes, grid }: Layout, other: number): string => {
    const { over } = axes[other];
    return JSON.stringify([grid, over?.gridAxis, over?.offset, over?.distribution.key]);
  };
  const alike = (other: number): boolean =>
    spread.ranksAlong(other) === 1 || distribution(spread, other) === distribution(whole, other);
  return (
    [spread, whole].every(isPlain) &&
    spread.ranksAlong(axis) > 1 &&
    spread.shape.every((_, other) => other === axis || alike(other)) &&
    product(spread.blockShape.slice(0, axis)) * spread.ranksAlong(axis) <= MAX_PIECES
  );
}

const isExchange = (step?: Step): step is Step => !!step?.reordered && !step.work;

/** Whether a transform can do the work of an exchange on this side of it. */
function absorbs({ work, from, to }: Step, side: Side, exchange?: Step): exchange is Step {
  if (work?.lines.length !== 1 || takesParts(to, work) || !isExchange(exchange)) return false;
  const [{ axis, line }] = work.lines;
  const [spread, whole] = side === 'src' ? [exchange.from, exchange.to] : [exchange.to, exchange.from];
  // Lines along the last axis lie in different pieces from their neighbours, and kernels take several at once.
  return (
    axis < whole.shape.length - 1 &&
    sharedSweeps.takes(line) &&
    whole === (side === 'src' ? from : to) &&
    linesLieIn(spread, whole, axis)
  );
}

/** One step for a transform and the exchanges that it absorbs. */
function fusedWith(transform: Step, exchanges: Partial<Record<Side, Step>>): Step {
  const { from, to } = transform;
  const { twiddle, lines, scale = 1 } = transform.work as LineWork;
  const [{ axis }] = lines;
  const reached = (['src', 'dst'] as const).flatMap((side) => {
    const [spread, whole] = side === 'src' ? [exchanges.src?.from, from] : [exchanges.dst?.to, to];
    if (!spread) return [];
    const strides = packedStrides(spread.own.shape.with(axis, spread.shape[axis]), spread.itemBytes);
    const start = sum(
      strides.map((stride, other) => (spread.ranksAlong(other) > 1 ? 0 : stride * whole.ownIndex(other))),
    );
    return {
      side,
      spread,
      strides,
      start,
      remoteBytes: Math.round(whole.ownBytes * (1 - spread.own.shape[axis] / spread.shape[axis])),
    };
  });
  const spec = {
    precision: precisionOf(to),
    shape: to.own.shape,
    src: from.ownStrides,
    dst: to.ownStrides,
    ...Object.fromEntries(reached.map(({ side, strides }) => [side, strides])),
    lines,
    scale,
    inPlace: false,
    twiddle: twiddle && { ...twiddle, turn: 1, first: (twiddle.first ?? 0) + to.ownIndex(twiddle.axis) },
    scatterGather: true,
  };
  const how = reached.map(
    ({ side, spread }) => `${side === 'src' ? 'gathered from' : 'scattered to'} ${spread.toString()}`,
  );
  const [rowAxis] = to.order;
  const planFor = ({ gatherBytes }: FullTuning, rows = spec.shape[rowAxis]): AxisPlan =>
    HOST.planStage({ ...spec, shape: spec.shape.with(rowAxis, rows), gatherBytes });
  const describe: Step['describe'] = (tuning) =>
    `transform ${from.toString()}, ${how.join(' and ')} in shared memory: ${planFor(tuning).description}`;
  const steps = [exchanges.src, transform, exchanges.dst].filter((step) => step !== undefined);
  const step = sharedStep(
    steps,
    reached.map(({ side }) => side),
    describe,
    (tuning, parts, own) => {
      const { run } = planFor(tuning);
      const ends: Record<Side, [Memory, number]> = { src: [own.src, 0], dst: [own.dst, 0] };
      for (const [i, { side, spread, start }] of reached.entries())
        ends[side] = [wholeAlong(spread, axis, parts[i]), start];
      const plans = new Cache<AxisPlan, number>(2);
      const runBand = (count: number, dstRow: number, srcRow: number): void =>
        plans
          .get(count, () => planFor(tuning, count))
          .run(
            ends.dst[0],
            ends.dst[1] + dstRow * spec.dst[rowAxis],
            ends.src[0],
            ends.src[1] + srcRow * spec.src[rowAxis],
          );
      return {
        runs: [
          (beside, sink) =>
            beside.before || beside.after ? inBands(to, beside, false, runBand) : run(...ends.dst, ...ends.src, sink),
        ],
        remoteBytes: sum(reached.map(({ remoteBytes }) => remoteBytes)),
      };
    },
  );
  const { before, after, fewestRows } = loopsBeside(from, to, { lines, twiddle });
  return { ...step, takesLoops: { before: before && !exchanges.src, after: after && !exchanges.dst, fewestRows } };
}

/** A vector is transformed by the same two or three sweeps as on one rank, and the ranks share each like threads. */
function sharedVector(steps: Step[], { n, inverse, scale }: NonNullable<Step['opens']>): Step | undefined {
  const { from } = steps[0];
  const { to } = steps[steps.length - 1];
  if (![from, to].every((side) => isPlain(side) && side.shape[0] === n && side.ranksAlong(0) > 1)) return undefined;
  const whole = contiguousSpec(precisionOf(to), { kind: 'c2c', n, inverse }, scale);
  const sweepsFor = sharedSweeps.sweepsOf(whole, from.ranks.rank, from.members.length);
  if (!sweepsFor) return undefined;
  const describe: Step['describe'] = ({ gatherBytes }) =>
    `transform ${from.toString()} in shared memory: ${sweepsFor(gatherBytes)
      .map((one) => one.description)
      .join('; ')}`;
  return sharedStep(steps, ['dst', 'src'], describe, (_tuning, [dsts, srcs], _own, gatherBytes) => {
    const output = wholeAlong(to, 0, dsts);
    const input = wholeAlong(from, 0, srcs);
    const sweeps = sweepsFor(gatherBytes);
    const runs = sweeps.map(
      ({ run }, i): Sweeps['runs'][0] =>
        (_, sink) =>
          run(output, 0, i > 0 ? output : input, 0, sink),
    );
    const ownRange = (side: Layout): [number, number] => [
      side.ownIndex(0) * side.itemBytes,
      side.ownIndex(0) * side.itemBytes + side.ownBytes,
    ];
    const remote = sweeps.map(
      ({ bytesOutside }, i) => bytesOutside('src', ownRange(i > 0 ? to : from)) + bytesOutside('dst', ownRange(to)),
    );
    return { runs, remoteBytes: sum(remote) };
  });
}

/** The steps for a team that shares memory. A transform in place keeps the exchanges of its vector. */
export function withSharedSteps(steps: readonly Step[], inPlace: boolean): Step[] {
  const result: Step[] = [];
  for (let i = 0; i < steps.length; i++) {
    const step = steps[i];
    const { opens } = step;

    const vector = opens && !inPlace ? sharedVector(steps.slice(i, i + opens.steps), opens) : undefined;
    if (vector && opens) {
      i += opens.steps - 1;
      result.push(vector);
      continue;
    }
    const before = result.at(-1);
    const after = steps[i + 1];
    const exchanges = {
      src: absorbs(step, 'src', before) ? before : undefined,
      dst: absorbs(step, 'dst', after) ? after : undefined,
    };
    if (exchanges.src) result.pop();
    if (exchanges.dst) i++;
    result.push(exchanges.src || exchanges.dst ? fusedWith(step, exchanges) : step);
  }
  return result;
}
