// Ways in which stored data could be lost.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { checkpoint, loadNpy, restore, saveNpy } from 'panarray';
import { expect, test } from 'vitest';
import { failure } from '../support/model.js';
import { folder } from '../support/processes.js';
import { each, onRanks } from '../support/ranks.js';

test('a call that names no arrays keeps the good set', async () => {
  const results = await onRanks(
    2,
    async (world, where) => {
      const u = world.array('float64', [4]).fill(2);
      await checkpoint(where, { arrays: { u } });
      const errors = [];
      for (const state of [{ u }, {}, undefined, { arrays: new Map([['u', u]]) }, { arrays: null }])
        errors.push((await failure(() => checkpoint(where, state))).split(':')[0]);
      return [errors, await (await restore(world, where)).arrays.u.sum()];
    },
    folder(),
  );
  expect(results).toEqual(each(2, [each(5, 'ArgumentError'), 8]));
});

test('a flipped bit in any byte of a header is noticed', async () => {
  const [errors] = await onRanks(
    1,
    async (world, where) => {
      await checkpoint(where, { arrays: { u: world.array('float64', [2, 2]) } });
      const path = `${where}/${readdirSync(where).find((name) => name.startsWith('set-'))}/0.npy`;
      const [good, errors] = [readFileSync(path), new Set()];
      for (let at = 0; at < 128; at++) {
        writeFileSync(path, good.with(at, good[at] ^ 2));
        errors.add((await failure(() => restore(world, where))).replace(where, ''));
      }
      return [...errors];
    },
    folder(),
  );
  expect(errors).toEqual([expect.stringMatching(/^FileError.* is damaged: the header/)]);
});

test('two jobs that checkpoint to one folder always leave a whole set', async () => {
  const where = folder();
  const job = async (world, where, own) => {
    const u = world.array('int32', [50]);
    const wrong = [];
    for (let step = own; step < own + 25; step++) {
      await checkpoint(where, { arrays: { u: u.fill(step) }, values: step });
      const { arrays, values } = await restore(world, where);
      if ((await arrays.u.sum()) !== 50 * values) wrong.push(step);
    }
    return wrong;
  };
  expect((await Promise.all([onRanks(1, job, where, 0), onRanks(2, job, where, 100)])).flat(2)).toEqual([]);
  expect(readdirSync(where)).toHaveLength(2);
});

test.each([`${'n'.repeat(251)}.npy`, `${'名'.repeat(83)}.npy`])(
  'an array that is freed during its save reaches a long name',
  async (name) => {
    const sums = await onRanks(
      2,
      async (world, path) => {
        const a = world.array('float64', [64], { shadow: 1 }).fill(1);
        const saving = saveNpy(path, a);
        a.free();
        await saving;
        return (await loadNpy(world, path)).sum();
      },
      `${folder()}/${name}`,
    );
    expect(sums).toEqual([64, 64]);
  },
);
