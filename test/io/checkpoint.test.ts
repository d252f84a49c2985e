import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { checkpoint, cyclic, gblock, restore } from 'panarray';
import { localWavenumbers, rfft } from 'panarray/fft';
import { expect, test } from 'vitest';
import { failure } from '../support/model.js';
import { folder, ROOT } from '../support/processes.js';
import { each, onRanks } from '../support/ranks.js';

const save = (world, where) =>
  checkpoint(where, {
    arrays: {
      u: world
        .template([3, 4], ['*', cyclic(2)])
        .array('complex64', { shadow: [1, 0] })
        .fill((i, j) => [i, j]),
      'a/b': world.array('int64', [2]).fill((i) => 2n ** 60n + BigInt(i)),
    },
    values: { step: 7, seed: 2n ** 70n, history: Float64Array.of(0.5, NaN), names: new Map([['é', null]]) },
  });

async function expectWhole(ranks, where) {
  const read = async (world, where) => {
    const { arrays, values } = await restore(world, where);
    return [values, String(arrays.u), [...(await arrays.u.slice(2, [2, 4]).get())], [...(await arrays['a/b'].get())]];
  };
  const values = { step: 7, seed: 2n ** 70n, history: Float64Array.of(0.5, NaN), names: new Map([['é', null]]) };
  expect(await onRanks(ranks, read, where)).toEqual(
    each(ranks, [values, expect.stringMatching(/complex64 3×4/), [2, 2, 2, 3], [2n ** 60n, 2n ** 60n + 1n]]),
  );
}

test('a checkpoint is restored on other rank counts', async () => {
  const where = join(folder(), 'new/state');
  await onRanks(3, save, where);
  for (const ranks of [1, 2]) await expectWhole(ranks, where);
});

test('on the same rank count, each array has its owners and its half axis, and each rank its values', async () => {
  const where = folder();
  const results = await onRanks(
    3,
    async (world, where) => {
      const uneven = world
        .template([8, 2], [gblock([1, 0, 7]), '*'])
        .array('float64')
        .fill((i, j) => i + j);
      const columns = world
        .grid([1, 3])
        .template([4, 9], ['block', 'block'])
        .array('int32', { align: [{ axis: 1, offset: 2 }] });
      const arrays = { uneven, columns, half: await rfft(world.array('float64', [8])) };
      await checkpoint(where, { arrays, values: world.rank === 1 ? undefined : { seed: world.rank } });
      const { arrays: back, values } = await restore(world, where);
      const sameOwners = Object.keys(arrays).every((name) => back[name].ownership === arrays[name].ownership);
      return [
        sameOwners,
        await back.uneven.sum(),
        (await world.allgather([...localWavenumbers(back.half, 0)])).flat(),
        values.seed,
      ];
    },
    where,
  );
  expect(results).toEqual([0, 0, 2].map((seed) => [true, 64, [0, 1, 2, 3, 4], seed]));
  const fewer = await onRanks(
    2,
    async (world, where) => [
      await failure(() => restore(world, where)),
      (await restore(world, where, { valuesFrom: 2 })).values,
    ],
    where,
  );
  expect(fewer).toEqual(
    each(2, [expect.stringMatching(/different values for each of 3 ranks.*valuesFrom/), { seed: 2 }]),
  );
});

test('format version 1 opens', () => expectWhole(2, join(ROOT, 'test/io/checkpoint-v1')));

test.each([
  ['0.npy', (bytes) => bytes.fill(9, bytes.length - 1), /checksum of the array .u./],
  ['values.bin', (bytes) => bytes.fill(9, 5, 6), /checksum of its values/],
  ['../checkpoint.json', (bytes) => String(bytes).replace('"u"', '"v"'), /damaged/],
  ['../checkpoint.json', (bytes) => String(bytes).replace('"version":2', '"version":3'), /format version 3/],
])('a changed %s is refused', async (name, change, pattern) => {
  const where = folder();
  await onRanks(2, save, where);
  const path = join(
    where,
    readdirSync(where).find((entry) => entry.startsWith('set-')),
    name,
  );
  writeFileSync(path, change(readFileSync(path)));
  expect(await onRanks(2, (world, where) => failure(() => restore(world, where)), where)).toEqual(
    each(2, expect.stringMatching(pattern)),
  );
});
