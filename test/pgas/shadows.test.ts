import { expect, test } from 'vitest';
import { MOST_RANKS, processorTest } from '../support/devices.js';
import { DTYPES, forAll } from '../support/draw.js';
import { localOf, setLocal } from '../support/local.js';
import {
  arrayOf,
  assembled,
  crossed,
  failure,
  flatIndex,
  held,
  localAt,
  numbered,
  packed,
  range,
  sizeOf,
} from '../support/model.js';
import { each, onRanks, BULK } from '../support/ranks.js';

function drawCase(draw) {
  const [ranks, shape] = [draw.integer(1, MOST_RANKS), draw.shape(3, 100)];
  const shadow = shape.map((_, axis) => draw.integer(axis ? 0 : 1, 4));
  const width = shadow.map((most) => draw.oneOf([most, most, draw.integer(0, most)]));
  const options = { periodic: shape.map(() => draw.flag()), corners: draw.flag(), width };
  const layout = { ...draw.layout(ranks, shape, ['block', 'wide', 'gblock']), shadow };
  /** For each cell of a rank's memory: whether it is in the shadow, and the element that it stands for, if any. */
  const cellsOf = (owned: number[][]) =>
    crossed(
      owned.map((list, axis) => range(list.length + 2 * shadow[axis]).map((i) => list[0] + i - shadow[axis])),
    ).map((index) => {
      const beyond = index.map((i, axis) => Math.max(0, owned[axis][0] - i, i - owned[axis].at(-1)));
      const outside = beyond.filter(Boolean).length;
      const wrapped = index.map((i, axis) => (options.periodic[axis] ? (i + 4 * shape[axis]) % shape[axis] : i));
      const covered =
        (options.corners || outside < 2) &&
        wrapped.every((i, axis) => i >= 0 && i < shape[axis] && beyond[axis] <= width[axis]);
      return { outside, flat: covered ? flatIndex(wrapped, shape) : undefined };
    });
  return { ranks, shape, layout, options, cellsOf };
}

test('reflect fills the shadow cells that its options name, and no others', () =>
  forAll(100, async (draw) => {
    const { ranks, layout, options, cellsOf } = drawCase(draw);
    const parts = await onRanks(
      ranks,
      async (world, dtype, layout, options) => {
        const a = numbered(world, dtype, layout);
        await a.reflect(options);
        const cells = crossed(
          localOf(a).shape.map((n, axis) => range(n + 2 * layout.shadow[axis]).map((i) => i - layout.shadow[axis])),
        );
        const local = localOf(a);
        return {
          owned: a.shape.map((_, axis) => a.localIndices(axis)),
          values: cells.map((index) => localAt(a, index, local)),
        };
      },
      draw.oneOf(DTYPES),
      layout,
      options,
    );
    for (const { owned, values } of parts.filter(({ owned }) => owned.every((list) => list.length)))
      expect(values).toEqual(cellsOf(owned).map(({ flat = -1 }) => flat + 1));
  }));

test('reduceShadow adds each shadow cell to the element that it stands for', () =>
  forAll(60, async (draw) => {
    const { ranks, shape, layout, options, cellsOf } = drawCase(draw);
    const parts = await onRanks(
      ranks,
      async (world, dtype, layout, options) => {
        const a = arrayOf(world, dtype, layout);
        setLocal(a, packed(dtype, Array(localOf(a).data.length / (dtype[0] === 'c' ? 2 : 1)).fill(1)));
        await a.reduceShadow(options);
        return { owned: a.shape.map((_, axis) => a.localIndices(axis)), held: held(a) };
      },
      draw.oneOf(DTYPES),
      layout,
      options,
    );
    const counts = Array(sizeOf(shape)).fill(0);
    // Replicas hold the same cells, and each sums its own.
    for (const owned of new Set(parts.filter(({ held }) => held.length).map(({ owned }) => JSON.stringify(owned))))
      for (const { flat } of cellsOf(JSON.parse(owned))) if (flat !== undefined) counts[flat]++;
    expect(assembled(parts.map(({ held }) => held))).toEqual(counts);
  }));

if (!process.env.TEST_MPI)
  processorTest(
    'on sockets, large shadows arrive while the caller computes, before it awaits the reflect',
    async () => {
      const results = await onRanks({ ranks: 2, env: BULK }, async (world) => {
        const a = world.array('int32', [8], { shadow: 1 }).fill((i) => i + 1);
        await world.barrier();
        const pending = a.reflect({ periodic: true });
        for (const end = Date.now() + 5000; Date.now() < end && !Atomics.load(a.local.data, 0););
        const early = a.local.data[0];
        await pending;
        return early;
      });
      expect(results).toEqual([8, 4]);
    },
  );

test('a reflect that the shadow cannot serve is refused', async () => {
  const results = await onRanks(2, (world) =>
    Promise.all([
      failure(() => world.array('int32', [8]).reflect()),
      failure(() => world.array('int32', [8], { shadow: 1 }).reflect({ width: 2 })),
    ]),
  );
  expect(results).toEqual(
    each(2, [expect.stringMatching(/has no shadow/), expect.stringMatching(/whose shadow is 1/)]),
  );
});
