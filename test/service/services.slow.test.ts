// A cluster that serves many calls, some of which fail.
import { launch } from 'panarray';
import { afterAll, expect, test } from 'vitest';
import { file, output, program } from '../support/processes.js';

const module = file(
  'service.js',
  `import { readFileSync } from 'node:fs';
   const refuse = () => { throw new Error('a bad request'); };
   export async function pass(world, message, fails) {
     await world.send(message, 1 - world.rank);
     await world.post(1 - world.rank);
     if (fails) { world.recv(1 - world.rank, 'never'); refuse(); }
     await world.wait(1 - world.rank);
     return world.recv(1 - world.rank);
   }
   export async function locked(world, fails) {
     const unlock = await world.lock('l');
     if (fails) refuse();
     await unlock();
     return 'unlocked';
   }
   export async function inTeam(world, fails) {
     if (fails && world.rank === 1) refuse();
     const a = (await world.subset([1, 0])).array('int32', [4]).fill(1);
     return fails || a.sum();
   }
   export const halfMade = (world) => (world.rank === 1 ? refuse() : world.array('float64', [2 ** 22]).fill(1).sum());
   export const ones = (world) => world.array('float64', [2 ** 19]).fill(1);
   export const mebibytes = () => /^Pss: +(\\d+)/m.exec(readFileSync('/proc/self/smaps_rollup', 'utf8'))[1] / 1024;`,
);
const cluster = await launch({ ranks: 2, module });
afterAll(() => cluster.close());

test.each([
  ['messages', ['pass', 'first', true], ['pass', 'second'], 'second'],
  ['locks', ['locked', true], ['locked'], 'unlocked'],
  ['teams', ['inTeam', true], ['inTeam'], 4],
])("a failed call's %s do not affect the next", async (_, failing, next, result) => {
  await expect(cluster.call(...failing)).rejects.toThrow('a bad request');
  expect(await cluster.call(...next)).toBe(result);
});

test.each([
  ['the arrays of failed calls', 'halfMade', 40, 'a bad request'],
  ['dropped handles', 'ones', 400, 'a handle of 524288'],
])('%s do not pile up', async (_, name, calls, outcome) => {
  const before = await cluster.call('mebibytes');
  for (let i = 0; i < calls; i++)
    expect(await cluster.call(name).then(({ shape }) => `a handle of ${shape}`, String)).toContain(outcome);
  expect((await cluster.call('mebibytes')) - before).toBeLessThan(200);
});

test('one-shot plans hold a bounded number of bytes, and free() returns a workspace at once', async () => {
  const main = program(`const mebibytes = () => process.memoryUsage.rss() / 2 ** 20;
    const x = world.array('complex128', [1024, 4096]).fill(1), real = world.array('float64', [1024, 8190]).fill(1);
    const plan = await fft.planFft(real);
    await plan.inverse(real, x);
    const before = mebibytes();
    plan.free();
    console.log(before - mebibytes());
    x.free(), real.free();
    for (let n = 1_000_000; n < 1_000_025; n++) {
      const x = world.array('complex128', [n]).fill(1);
      (await fft.fft(x)).free(), x.free();
    }
    console.log(mebibytes());`);
  const [returned, held] = (await output([process.execPath, main])).split('\n').map(Number);
  expect(returned).toBeGreaterThan(60);
  expect(held).toBeLessThan(700);
});
