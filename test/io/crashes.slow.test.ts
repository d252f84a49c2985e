import { readdirSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { loadNpy, restore } from 'panarray';
import { expect, test } from 'vitest';
import { CLI, describeWith, folder, output, program, start } from '../support/processes.js';
import { each, onRanks } from '../support/ranks.js';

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

test('a set whose job was killed just before its commit goes with the next checkpoint', async () => {
  const where = folder();
  const save = `await panarray.checkpoint('${where}', { values: 1 });`;
  const killed = program(`const { default: fs } = await import('node:fs'), { renameSync } = fs;
    fs.renameSync = (from, to) => (to.endsWith('checkpoint.json') ? process.kill(process.pid, 'SIGKILL') : renameSync(from, to));
    (await import('node:module')).syncBuiltinESMExports();
    ${save}`);
  expect((await start([process.execPath, killed]).ended).code).toBe('SIGKILL');
  expect(readdirSync(where)).toEqual([expect.stringMatching(/^set-/)]);
  await output([process.execPath, program(save)]);
  const [, ...sets] = readdirSync(where);
  expect(sets.map((set) => readdirSync(`${where}/${set}`))).toEqual([['values.bin']]);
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
