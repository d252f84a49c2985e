// Snapshots, jobs, and a server's life.
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect, launch } from 'panarray';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { forAll } from '../support/draw.js';
import { failure, range } from '../support/model.js';
import { folder, start } from '../support/processes.js';
import { SECRET, serving } from '../support/served.js';
import { watchedModule } from '../support/watched.js';

const until = (check) => vi.waitFor(check, { timeout: 30_000, interval: 20 });

async function client(address, options = {}) {
  const cluster = await connect(address, { secret: SECRET, ...options });
  onTestFinished(() => cluster.close({ force: true }));
  return cluster;
}

const STARTS = {
  async launched(ranks, env = {}) {
    const cluster = await launch({ ranks, module: watchedModule(), env });
    onTestFinished(() => cluster.close({ force: true }));
    return cluster;
  },
  served: async (ranks, env = {}) =>
    client((await serving(['-n', String(ranks)], { module: watchedModule(), env })).address),
};

describe.each(Object.entries(STARTS))('%s', (_, startCluster) => {
  test.each([
    [1, {}],
    [3, {}],
    [2, { PANARRAY_BACKEND: 'wasm' }],
  ])('any slice of a snapshot is read while a call computes, on %i ranks with %j', async (ranks, env) => {
    const cluster = await startCluster(ranks, env);
    await cluster.call('publishRamp', 'ramp', [7, 5, 3], 'int16');
    await cluster.call('publishRamp', 'single', []);
    await cluster.call('publishRamp', 'empty', [0, 2]);
    await cluster.call('publishRamp', 'long', [2, 3e6]);
    const job = await cluster.submit('spin');
    const ramp = await cluster.find('ramp');
    await forAll(40, async (draw) => {
      const picks = [7, 5, 3].map((extent) => {
        const [first, step] = [draw.integer(0, extent - 1), draw.oneOf([0, 1, 2, -1, -3])];
        const indices = range(extent)
          .map((k) => first + k * step)
          .filter((i) => i >= 0 && i < extent);
        return step ? { entry: [first, null, step], indices } : { entry: first, indices: [first] };
      });
      const [is, js, ks] = picks.map(({ indices }) => indices);
      const expected = is.flatMap((i) => js.flatMap((j) => ks.map((k) => 15 * i + 3 * j + k)));
      expect(await ramp.slice(...picks.map(({ entry }) => entry)).get()).toEqual(Int16Array.from(expected));
    });
    expect(await (await cluster.find('single')).get()).toEqual(Float64Array.of(0));
    expect(await (await cluster.find('empty')).get()).toHaveLength(0);
    const long = await (await cluster.find('long')).get();
    expect([long.length, long.every((value, i) => value === i)]).toEqual([6e6, true]);
    expect(await cluster.find('other')).toBeUndefined();
    expect(await cluster.names()).toContainEqual({ name: 'ramp', shape: [7, 5, 3], dtype: 'int16', version: 1 });
    expect(await failure(() => ramp.slice(0, 0).put(new Int16Array(3)))).toMatch(/can only be read/);
    await job.cancel();
    expect(await failure(() => job.result())).toMatch(/AbortError/);
  });

  test('a watcher gets whole and rising versions, and a handle keeps its own', async () => {
    const cluster = await startCluster(3);
    const job = await cluster.submit('count', 600);
    const seen = [];
    let kept, last;
    for await (const u of cluster.watch('u')) {
      kept ??= await cluster.find('u');
      expect(new Set(await u.get())).toEqual(new Set([u.version]));
      if (last) expect(await failure(() => last.get())).toMatch(/FreedError/);
      seen.push((last = u).version);
      if (u.version === 600) break;
      await sleep(30);
    }
    expect(seen).toEqual([...new Set(seen)].sort((a, b) => a - b));
    expect(seen.length).toBeLessThan(600);
    expect(new Set(await kept.get())).toEqual(new Set([kept.version]));
    expect(await cluster.call('total', (await job.result()).u)).toBe(600_000);
    expect(await (await job.result()).u.slice([1n, 3n]).get()).toEqual(Float64Array.of(600, 600));
    expect(await cluster.call('totalOf', 'u')).toBe(600_000);
    await cluster.drop('u');
    expect(await cluster.names()).toEqual([]);
  });

  test('jobs take turns, and have states, progress, errors and results', async () => {
    const cluster = await startCluster(2);
    const jobs = [await cluster.submit('count', 2), await cluster.submit('fail'), await cluster.submit('spin')];
    jobs.push(await cluster.submit('echo', 1), await cluster.submit('echo', new Float64Array(1e5).fill(2)));
    const states = async () => (await cluster.jobs()).map(({ state }) => state);
    await until(async () => expect(await states()).toEqual(['done', 'failed', 'running', 'queued', 'queued']));
    await jobs[3].cancel();
    await jobs[2].cancel();
    for (let i = 0; i < 2; i++) expect((await (await cluster.job(jobs[4].id)).result())[99_999]).toBe(2);
    expect(await states()).toEqual(['done', 'failed', 'cancelled', 'cancelled', 'done']);
    expect(await failure(() => jobs[1].result())).toMatch(/RangeError: <b>too far/);
    expect(await failure(() => jobs[3].result())).toMatch(/AbortError/);
    expect(await failure(() => cluster.submit('nothing'))).toMatch(/exports no function/);
    expect(await cluster.job('unknown')).toBeUndefined();
    const status = await cluster.status();
    expect(status).toMatchObject({ clients: 1, queued: 0, names: [{ name: 'u', version: 2 }] });
    expect(status.jobs[0]).toMatchObject({ id: jobs[0].id, name: 'count', progress: { done: 2, total: 2 } });
    expect(status.calls.find(({ name }) => name === 'fail')).toMatchObject({ calls: 1, errors: 1 });
  });

  test.each([1, 2])('a rejection that the module leaves unhandled reaches the client, on %i ranks', async (ranks) => {
    const cluster = await startCluster(ranks);
    expect(await failure(() => cluster.call('neglect'))).toMatch(/RankFailedError.*unhandled: TypeError: forgotten/);
  });
});

test('a cancel at any moment of a statement fails that statement on every rank', async () => {
  const cluster = await STARTS.served(2, { PANARRAY_THREADS: '1' });
  for (const i of range(150)) {
    const job = await cluster.submit('diffuse');
    await sleep(5 + (i % 10));
    await job.cancel();
    expect(await failure(() => job.result())).toMatch(/^AbortError/);
  }
});

test('only so many older versions and results stay', async () => {
  const cluster = await STARTS.served(1);
  const handles = [];
  for (let i = 0; i < 66; i++) handles.push((await cluster.call('publishRamp', 'a', [2]), await cluster.find('a')));
  expect(await failure(() => handles[0].get())).toMatch(/FreedError.*at most 64/);
  expect(await handles[1].get()).toEqual(Float64Array.of(0, 1));
  const jobs = [];
  for (const i of range(1001)) jobs.push(await cluster.submit('echo', i));
  expect([await jobs[1000].result(), await jobs[1].result()]).toEqual([1000, 1]);
  expect(await failure(() => jobs[0].result())).toMatch(/last 1000 results/);
});

test('memory stays flat over 10^4 versions, with watchers that stall and vanish', async () => {
  const { address } = await serving(['-n', '2'], { module: watchedModule() });
  const cluster = await client(address);
  const watcher = `import { connect } from 'panarray';
    for await (const u of (await connect('${address}')).watch('u')) { void u.get(); console.log('watching'); process.kill(process.pid, 'SIGSTOP'); }`;
  async function mebibytesAfter(versions) {
    const job = await cluster.submit('count', versions, 2 ** 15);
    const stalled = start([process.execPath, '--input-type=module', '-e', watcher], {
      env: { PANARRAY_SECRET: SECRET },
    });
    await stalled.lines(/watching/);
    await job.result();
    stalled.child.kill('SIGKILL');
    return (await cluster.status()).ranks.reduce((total, { memoryBytes }) => total + memoryBytes / 2 ** 20, 0);
  }
  const warm = await mebibytesAfter(5000);
  // Keeping these versions would take 2,500 MiB.
  expect((await mebibytesAfter(10_000)) - warm).toBeLessThan(60);
});

test('a job and its arguments outlive their client, and a client that leaves cannot end the server', async () => {
  const { address } = await serving(['-n', '2'], { module: watchedModule(), env: { PANARRAY_CANCEL_TIMEOUT: '0.2' } });
  const [first, second, third] = [await client(address), await client(address), await client(address)];
  const { u } = await first.call('count', 3);
  second.call('stubborn', 1.5).catch(() => {});
  await until(async () => expect((await third.status()).ranks[0].task).toBe('stubborn'));
  const { id } = await first.submit('total', u);
  await Promise.all([first.close(), second.close({ force: true })]);
  expect(await (await third.job(id)).result()).toBe(3000);
});

const hooks = (path: string) => `import { appendFileSync } from 'node:fs';
  export const onStart = (world) => void world.keep('field', world.array('float64', [10]).fill(2));
  export async function onStop(world) {
    const total = await (await world.find('field')).sum();
    if (world.rank === 0) appendFileSync(${JSON.stringify(path)}, String(total));
  }
  setInterval(() => {}, 1000);`;

test.each([1, 3])(
  'SIGTERM aborts the call, runs onStop and exits with 0, and clients connect again, on %i ranks',
  async (ranks) => {
    const path = join(folder(), 'stopped');
    const module = watchedModule(hooks(path));
    const server = await serving(['-n', String(ranks)], { module });
    const [cluster, once] = [await client(server.address), await client(server.address, { reconnect: false })];
    const watching = cluster.watch('a').next();
    expect(await failure(() => cluster.call('onStop'))).toMatch(/exports no function/);
    const running = failure(() => cluster.call('spin'));
    await until(async () => expect((await once.status()).ranks[0].task).toBe('spin'));
    server.child.kill('SIGTERM');
    expect((await server.ended).code).toBe(0);
    expect(readFileSync(path, 'utf8')).toBe('20');
    expect(await running).toMatch(/AbortError/);
    expect(String(await once.closed)).toMatch(/SIGTERM/);
    const waiting = cluster.call('publishRamp', 'a', [3]);
    await serving(['-n', '2', '--listen', server.address], { module });
    expect(await waiting).toBe(1);
    expect(await (await watching).value.get()).toEqual(Float64Array.of(0, 1, 2));
    expect(await cluster.call('total', await cluster.find('field'))).toBe(20);
  },
);

test('a call that outlasts the grace ends the server, and a client gives up on one that stays away', async () => {
  const path = join(folder(), 'stopped');
  const server = await serving(['-n', '2'], {
    module: watchedModule(hooks(path)),
    env: { PANARRAY_STOP_TIMEOUT: '0.5' },
  });
  const cluster = await client(server.address);
  vi.stubEnv('PANARRAY_STARTUP_TIMEOUT', '1');
  onTestFinished(() => void vi.unstubAllEnvs());
  const running = failure(() => cluster.call('stubborn', 60));
  await until(async () => expect((await cluster.status()).ranks[0].task).toBe('stubborn'));
  server.child.kill('SIGTERM');
  expect(await running).toMatch(/still ran stubborn 0.5 s after SIGTERM/);
  expect((await server.ended).code).not.toBe(0);
  expect(existsSync(path)).toBe(false);
  expect(String(await cluster.closed)).toMatch(/cannot be reached|not come back/);
});

test('launched ranks run onStart, and onStop when they are closed', async () => {
  const path = join(folder(), 'stopped');
  await (await launch({ ranks: 2, module: watchedModule(hooks(path)) })).close();
  expect(readFileSync(path, 'utf8')).toBe('20');
});
