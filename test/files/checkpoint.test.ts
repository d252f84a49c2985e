import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { checkpoint, cyclic, loadNpy, restore } from 'panarray';
import { expect, test } from 'vitest';
import { failure } from '../support/model.js';
import { CLI, describeWith, folder, output, program, ROOT, start } from '../support/processes.js';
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

test('format version 1 opens', () => expectWhole(2, join(ROOT, 'test/files/checkpoint-v1')));

test.each([
  ['0.npy', (bytes) => bytes.fill(9, bytes.length - 1), /checksum of the array .u./],
  ['values.bin', (bytes) => bytes.fill(9, 5, 6), /checksum of its values/],
  ['../checkpoint.json', (bytes) => String(bytes).replace('"u"', '"v"'), /damaged/],
  ['../checkpoint.json', (bytes) => String(bytes).replace('"version":1', '"version":2'), /format version 2/],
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

test('kills in mid-write leave whole files', async () => {
  const where = folder();
  const writer = program(`const [u, v] = [0, 1].map(() => world.array('float64', [2 ** 20]));
    for (let step = 1; ; step++) {
      await panarray.checkpoint('${where}/state', { arrays: { u: u.fill(step), v: v.fill(-step) }, values: step });
      await panarray.saveNpy('${where}/u.npy', u);
      if (step === 1) console.log('pid', process.pid);
    }`);
  for (const delay of [3, 11, 19, 29, 41, 59]) {
    const job = start([...CLI, 'run', '-n', '2', writer]);
    const pids = await job.lines(/pid (\d+)\n/, 2);
    await sleep(delay);
    for (const [, pid] of pids) process.kill(Number(pid), 'SIGKILL');
    await job.ended;
    const read = async (world, where) => {
      const [{ arrays, values }, alone] = [
        await restore(world, `${where}/state`),
        await loadNpy(world, `${where}/u.npy`),
      ];
      return [
        (await arrays.u.sum()) / values,
        (await arrays.v.sum()) / values,
        (await alone.sum()) / (await alone.max()),
      ];
    };
    expect(await onRanks(3, read, where)).toEqual(each(3, [2 ** 20, -(2 ** 20), 2 ** 20]));
  }
  expect(readdirSync(where).length).toBeLessThanOrEqual(3);
  expect(readdirSync(`${where}/state`).filter((name) => name.startsWith('set-')).length).toBeLessThanOrEqual(2);
});

describeWith(
  { 'the right to mount a file system (root)': 'unshare -m mount -t tmpfs none /mnt' },
  'a full disk',
  () => {
    test('leaves the earlier files whole', async () => {
      const where = folder();
      const main = program(`process.chdir('${where}');
      const saves = (u) => [() => panarray.saveNpy('u.npy', u), () => panarray.checkpoint('state', { arrays: { u } })];
      for (const save of saves(world.array('int32', [10]).fill(1))) await save();
      for (const save of saves(world.array('int32', [1e6]).fill(2))) await save().catch((error) => console.log(error.code));
      console.log(await (await panarray.loadNpy(world, 'u.npy')).sum(), await (await panarray.restore(world, 'state')).arrays.u.sum());`);
      const text = await output([
        'unshare',
        '-m',
        'sh',
        '-c',
        'mount -t tmpfs -o size=1m none "$0" && exec "$@"',
        where,
        ...CLI,
        'run',
        '-n',
        '2',
        main,
      ]);
      expect(text.trim().split('\n').sort()).toEqual([...each(2, '10 10'), ...each(4, 'ENOSPC')]);
    });
  },
);
