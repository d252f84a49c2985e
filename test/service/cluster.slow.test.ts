import { readFileSync } from 'node:fs';
import { launch, RankFailedError } from 'panarray';
import { expect, onTestFinished, test, vi } from 'vitest';
import { file, output, start } from '../support/processes.js';

const module = file(
  'solver.ts',
  `import type { Section, Team } from 'panarray';
   const log: unknown[] = [];
   function hidden() {}
   export const constant = hidden.length;
   export const pids = (world: Team) => world.allgather(process.pid);
   export const note = async (world: Team, value: number) => (await new Promise((done) => setTimeout(done, value)), log.push(value), [...log]);
   export const make = (world: Team) => ({ grid: world.array('float64', [5, 4]).fill((i, j) => 10 * i + j) });
   export const total = async (_: Team, a: Section<'float64'>) => (await a.get()).reduce((x, y) => x + y);
   export const ends = (_: Team, bytes: Uint8Array) => [bytes.length, bytes.at(-2), bytes.at(-1)];
   export async function fail(world: Team, wait: boolean) { if (world.rank === 1) throw new RangeError('too far'); if (wait) await world.barrier(); }
   export const spin = () => { for (;;); };`,
);

async function launched(options = {}) {
  const cluster = await launch({ ranks: 3, module, ...options });
  onTestFinished(() => cluster.close());
  return cluster;
}

const alive = (pid) => {
  try {
    return !/^\d+ \(.*\) Z/.test(readFileSync(`/proc/${pid}/stat`, 'utf8'));
  } catch {
    return false;
  }
};
const gone = (pids) => vi.waitFor(() => expect(pids.filter(alive)).toEqual([]), 2000);

test('calls queue in order, and close ends the ranks', async () => {
  const cluster = await launched();
  const [pids, ...notes] = await Promise.all([cluster.call('pids'), cluster.call('note', 60), cluster.call('note', 1)]);
  expect(notes).toEqual([[60], [60, 1]]);
  await cluster.close();
  expect(pids.filter(alive)).toEqual([]);
  await expect(cluster.call('pids')).rejects.toThrow(/closed/);
});

test('arrays stay on the ranks, behind handles', async () => {
  const cluster = await launched();
  const { grid } = await cluster.call('make');
  expect([grid.dtype, grid.shape, await grid.slice([1, 5, 2], 3).get()]).toEqual([
    'float64',
    [5, 4],
    Float64Array.of(13, 33),
  ]);
  await grid.slice(4).put(Float64Array.of(1, 2, 3, 4));
  expect([await cluster.call('total', grid), await cluster.call('total', grid.slice(4))]).toEqual([274, 10]);
  await grid.free();
  await expect(grid.get()).rejects.toThrow(/freed/);
});

test('a typed array above 2 GiB travels', async () => {
  const [length, cluster] = [2 ** 31 + 5, await launched({ ranks: 1 })];
  expect(await cluster.call('ends', new Uint8Array(length).fill(7, -1))).toEqual([length, 0, 7]);
});

test.each([false, true])('an error arrives with its rank and stack (others waiting: %s)', async (wait) => {
  const cluster = await launched();
  await expect(cluster.call('fail', wait)).rejects.toMatchObject({
    name: 'RangeError',
    message: 'too far',
    rank: 1,
    stack: expect.stringMatching(/solver\.ts/),
  });
  if (!wait) expect(await cluster.call('note', 1)).toEqual([1]);
});

test('only exported functions can be called', async () => {
  const cluster = await launched({ ranks: 1 });
  for (const name of ['hidden', 'constant', 'constructor', '__proto__', 'toString'])
    await expect(cluster.call(name)).rejects.toThrow(/export/);
  await expect(launch({ module: 'absent.js' })).rejects.toThrow(/no module/);
  await expect(launch({ ranks: 2, module: file('broken.js', 'throw new Error("at load")') })).rejects.toThrow(
    /at load/,
  );
});

test('a dead rank rejects the pending calls', async () => {
  const cluster = await launched();
  const pids = await cluster.call('pids');
  const pending = Promise.allSettled([cluster.call('spin'), cluster.call('pids')]);
  process.kill(pids[2], 'SIGKILL');
  for (const { reason } of await pending) expect([reason instanceof RankFailedError, reason.rank]).toEqual([true, 2]);
  await gone(pids);
});

test('an AbortSignal ends the ranks', async () => {
  const controller = new AbortController();
  const cluster = await launched({ signal: controller.signal });
  const [pids, pending] = [await cluster.call('pids'), cluster.call('spin')];
  controller.abort(new Error('enough'));
  await expect(pending).rejects.toThrow('enough');
  await gone(pids);
});

test('no rank outlives an application that returns or is killed', async () => {
  const app = (rest) => [
    process.execPath,
    file(
      'app.js',
      `import { launch } from 'panarray'; const c = await launch({ ranks: 2, module: ${JSON.stringify(module)} }); console.log(String(await c.call('pids'))); ${rest}`,
    ),
  ];
  await gone((await output(app(''))).trim().split(','));
  const busy = start(app(`await c.call('spin')`));
  const [[, ...pids]] = await busy.lines(/(\d+),(\d+)\n/);
  busy.child.kill('SIGKILL');
  await gone(pids);
});
