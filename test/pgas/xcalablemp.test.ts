// Statements that XcalableMP allows.
import { checkpoint, gmove, restore, transpose } from 'panarray';
import { expect, test } from 'vitest';
import { folder } from '../support/processes.js';
import { each, onRanks } from '../support/ranks.js';

test('gmove takes a local destination, one element as its source, and negative steps', async () => {
  const results = await onRanks(3, async (world) => {
    const a = world.array('int32', [7]).fill((i) => i);
    const b = world.template([2, 2], ['*', 'cyclic']).array('int32');
    const [down, filled] = [new Int32Array(4), new Int32Array(4)];
    await gmove(down, a.slice([6, -1, -2]));
    await gmove(b, a.slice(5));
    await gmove(filled, b);
    return [[...down], [...filled], a.slice([3, 3, -1]).size];
  });
  expect(results).toEqual(each(3, [[6, 4, 2, 0], [5, 5, 5, 5], 0]));
});

test('transpose goes between teams', async () => {
  const results = await onRanks(3, async (world) => {
    const source = (await world.subset([0]))?.array('int32', [2, 3]).fill((i, j) => 10 * i + j);
    const result = (await world.subset([1, 2]))?.array('int32', [3, 2]);
    await transpose(result, source);
    return (await result?.get())?.join();
  });
  expect(results).toEqual([undefined, '0,10,1,11,2,12', '0,10,1,11,2,12']);
});

test('a shadow has a width of its own on each side, which a checkpoint keeps', async () => {
  const results = await onRanks(
    2,
    async (world, where) => {
      const a = world.array('int32', [6], { shadow: [[2, 0]] }).fill((i) => i + 1);
      await checkpoint(where, { arrays: { a } });
      const b = (await restore(world, where)).arrays.a;
      await a.reflect({ periodic: true });
      await b.reflect({ width: [[1, 0]] });
      const reflected = [a, b].map(({ local }) => local.data.join());
      await a.reduceShadow({ periodic: true });
      return [...reflected, (await a.get()).join(), await b.sum(), b.spread[0].shadowSides];
    },
    folder(),
  );
  expect(results).toEqual([
    ['5,6,1,2,3', '0,0,1,2,3', '1,4,6,4,10,12', 21, [2, 0]],
    ['2,3,4,5,6', '0,3,4,5,6', '1,4,6,4,10,12', 21, [2, 0]],
  ]);
});
