import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { transpose } from 'panarray';
import { expect, test } from 'vitest';
import { folder, panarray, program } from '../../support/processes.js';
import { each, onRanks } from '../../support/ranks.js';

test('collectives take logarithmic steps', async () => {
  const counts = await onRanks(16, async (world) => {
    const sent = [];
    for (const call of [
      () => world.barrier(),
      () => world.allreduce(1, 'sum'),
      () => world.broadcast(1),
      () => world.allgather(1),
    ]) {
      const before = world.stats().messagesSent;
      await call();
      sent.push(world.stats().messagesSent - before);
    }
    return sent;
  });
  expect(Math.max(...counts.flat())).toBe(4);
});

test.each([
  ['collectives', (w) => (w.rank === 2 ? w.barrier() : w.allreduce(1, 'sum')), /allreduce.*barrier|barrier.*allreduce/],
  ['roots', (w) => w.broadcast(1, w.rank === 2 ? 2 : 0), /broadcast/],
  ['operations', (w) => w.allreduce(1, w.rank === 2 ? 'max' : 'sum'), /max/],
  ['shapes', (w) => w.array('float64', [w.rank === 2 ? 9 : 8]).sum(), /9/],
  ['transposes', (w) => transpose(...[0, 1].map(() => w.array('int32', w.rank === 2 ? [9, 9] : [8, 8]))), /9/],
])('different %s are an error on every rank', async (_, call, pattern) => {
  const main = program(`const { transpose } = panarray;
    await (${String(call).replace(/__vi\w*__\./g, '')})(world).catch((error) => console.log(error.name, error.message));`);
  const lines = (await panarray(['run', '-n', '3', main])).stdout.trim().split('\n');
  expect(lines).toEqual(each(3, expect.stringMatching(/^MismatchError .*rank 2/)));
  expect(lines).toEqual(each(3, expect.stringMatching(pattern)));
});

test.each([
  [
    'a rank that leaves',
    'if (world.rank !== 1) await world.allreduce(1, "sum")',
    /allreduce.*\n?.*rank 1|rank 1.*\n?.*allreduce/,
  ],
  ['a message that nobody sends', 'if (world.rank === 0) await world.recv(1)', /recv/],
  ['ranks that wait for each other', 'await world.recv((world.rank + 1) % 3)', /Deadlock.*recv/s],
  ['a post that never comes', 'await (world.rank ? world.barrier() : world.wait(1))', /Deadlock/],
])('%s ends the job', async (_, body, pattern) => {
  expect(await panarray(['run', '-n', '3', program(body)])).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(pattern),
  });
});

test.each([
  ['0', ['FFT', 'pack', 'send', 'wait']],
  ['1', ['FFT', 'wait']],
])('--trace writes one timeline of all ranks, with PANARRAY_SHARED_MEMORY=%s', async (value, names) => {
  const path = join(folder(), 'trace.json');
  // A transform's long runs go to the socket from the array itself, and a cyclic array's short ones are packed.
  const main = program(`await fft.fft(world.array('complex128', [2 ** 19]));
    await panarray.gmove(world.template([2 ** 19], ['cyclic']).array('float64'), world.array('float64', [2 ** 19]));`);
  const env = { PANARRAY_SHARED_MEMORY: value };
  expect(await panarray(['run', '-n', '2', '--trace', path, main], { env })).toMatchObject({ code: 0 });
  const spans = JSON.parse(readFileSync(path, 'utf8')).traceEvents.filter(({ ph }) => ph === 'X');
  expect(spans.every(({ ts, dur }) => ts >= 0 && dur >= 0)).toBe(true);
  for (const rank of [0, 1]) {
    const own = spans
      .filter(({ pid }) => pid === rank + 1)
      .map(({ name }) => name.replace(` for rank ${1 - rank}`, ''));
    expect(own).toEqual(expect.arrayContaining(names));
  }
});
