// The integers of other widths, and truth values, through everything that moves or stores elements.
import { join } from 'node:path';
import {
  checkpoint,
  gmove,
  loadHdf5,
  loadNpy,
  loadZarr,
  restore,
  saveHdf5,
  saveNpy,
  saveZarr,
  transpose,
} from 'panarray';
import { expect, test } from 'vitest';
import { forAll } from '../support/draw.js';
import { arrayOf, range, sizeOf, VIEWS } from '../support/model.js';
import { folder } from '../support/processes.js';
import { each, onRanks } from '../support/ranks.js';

const NARROW = ['bool', 'int8', 'int16', 'uint8', 'uint16', 'uint32', 'uint64'] as const;
const valuesOf = (dtype, count) =>
  VIEWS[dtype].from(range(count), (i) =>
    dtype === 'uint64' ? BigInt(-i) : dtype === 'bool' ? Number(i % 3 === 1) : 7 - 23 * i,
  );

test('moves and one-sided calls keep each element', () =>
  forAll(35, async (draw) => {
    const [ranks, dtype, shape] = [
      draw.integer(1, 4),
      draw.oneOf(NARROW),
      draw.shape(3, draw.oneOf([30, 300, 60_000])),
    ];
    const layouts = [shape, shape.toReversed(), shape].map((one) => draw.layout(ranks, one));
    const values = valuesOf(dtype, sizeOf(shape));
    const results = await onRanks(
      ranks,
      async (world, dtype, layouts, values) => {
        const [a, b, c] = layouts.map((layout) => arrayOf(world, dtype, layout));
        if (world.rank === world.size - 1) await a.put(values);
        await transpose(b, a);
        await gmove(c.flip(0), b.permute().flip(0));
        const corners = [c.shape.map(() => 0), c.shape.map((n) => n - 1)];
        const found = [await c.get(), await c.gather(corners)];
        await world.barrier();
        return found.map((data) => data.join());
      },
      dtype,
      layouts,
      values,
    );
    expect(results).toEqual(each(ranks, [values.join(), [values[0], values.at(-1)].join()]));
  }));

test.each(NARROW.slice(1))('updates of %s wrap, and leave their neighbours alone', async (dtype) => {
  const results = await onRanks(
    3,
    async (world, dtype) => {
      const a = world.array(dtype, [7], { shadow: 1 });
      const of = (...numbers) => VIEWS[dtype].from(numbers, dtype === 'uint64' ? BigInt : Number);
      await a.scatter([1, 5, 5], of(100, -1, -1), 'sum');
      await a.slice([2, 4]).accumulate(of(1 << world.rank, 8), 'or');
      await a.slice(6).accumulate(of(-1 - world.rank), 'max');
      await a.slice(0).fetchAdd(3 as never);
      await a.reflect();
      return [(await a.get()).join(), of(9, 300, 7, 8, 0, -6, dtype.startsWith('u') ? -1 : 0).join()];
    },
    dtype,
  );
  expect(results.map(([found]) => found)).toEqual(results.map(([, wanted]) => wanted));
});

test.each(NARROW)('%s comes back from each kind of file', async (dtype) => {
  const values = valuesOf(dtype, 35);
  const results = await onRanks(
    3,
    async (world, dtype, values, path) => {
      const a = world.template([5, 7], ['*', 'cyclic']).array(dtype);
      await gmove(a, values);
      await saveNpy(`${path}.npy`, a);
      await saveZarr(`${path}.zarr`, a, { chunks: [2, 3] });
      await saveHdf5(`${path}.h5`, 'a', a);
      await checkpoint(path, { arrays: { a } });
      const loaded = [
        await loadNpy(world, `${path}.npy`, { dtype }),
        await loadZarr(world, `${path}.zarr`, { dtype }),
        await loadHdf5(world, `${path}.h5`, 'a', { dtype }),
        (await restore(world, path)).arrays.a,
      ];
      const found = await Promise.all(loaded.map(async (array) => `${array.dtype} ${await array.get()}`));
      await world.barrier();
      return found;
    },
    dtype,
    values,
    join(folder(), 'a'),
  );
  expect(results).toEqual(each(3, each(4, `${dtype} ${values}`)));
});

test.each([10, 10_000])('map gives its callback truth values, on %i elements', async (length) => {
  const seen = await onRanks(
    1,
    async (world, length) => {
      const kinds = new Set();
      const mask = world.array('bool', [length]).fill((i) => i % 2 === 0);
      mask.map((value) => (kinds.add(value), value));
      return [...kinds];
    },
    length,
  );
  expect(seen).toEqual([[true, false]]);
});
