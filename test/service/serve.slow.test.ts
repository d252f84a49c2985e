// A cluster that applications connect to, that shows what it does, and whose calls can be aborted.
import { readdirSync, readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { BusyError, connect, FreedError, launch, RankFailedError } from 'panarray';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { ClientLink, identityOf } from '../../src/monitor/clients/link.js';
import { dial } from '../../src/transport/websocket/links/sockets.js';
import { forAll } from '../support/draw.js';
import { Hosts, NAMESPACES } from '../support/hosts.js';
import { CLI, describeWith, file, folder, output, panarray, program, run, start } from '../support/processes.js';
import { SECRET, servedModule, serving } from '../support/served.js';

const closing = (cluster) => (onTestFinished(() => cluster.close({ force: true })), cluster);
const client = async (address) => closing(await connect(address, { secret: SECRET }));
const launched = async (options) => closing(await launch({ ranks: 2, module: servedModule(), ...options }));
const until = (check) => vi.waitFor(check, { timeout: 10_000, interval: 20 });
const arraysOf = async (cluster) => (await cluster.status()).ranks.map(({ arrays }) => arrays);
const ramp = (length) => Float64Array.from({ length }, (_, i) => i);
const same = (a, b) => Buffer.from(a.buffer).equals(Buffer.from(b.buffer));

describe.each([
  ['launched', (ranks) => launched({ ranks })],
  ['connected', async (ranks) => client((await serving(['-n', `${ranks}`])).address)],
])('%s', (_, clusterOf) => {
  test.each([1, 3])('on %i ranks, an aborted call stops, and the cluster and its arrays live on', async (ranks) => {
    const cluster = await clusterOf(ranks);
    const a = await cluster.call('ramp', 2);
    for (const how of ['collectives', 'short', 'computing', 'listening', 'receiving']) {
      await expect(cluster.call({ name: 'runaway', signal: AbortSignal.timeout(150) }, how)).rejects.toThrow(/timeout/);
      expect(await cluster.call('total', a), how).toBe((601 * 602) / 2);
    }
    expect(await cluster.call('note', 'end')).toEqual([...Array(2 * ranks).fill('AbortError true'), 'end']);
    await expect(cluster.call('never')).rejects.toThrow(/never awaits a promise that nothing can settle/);
    expect(await cluster.call('echo', 1)).toBe(1);
  });

  test('errors keep their causes and fields, values that cannot travel are refused, and status answers meanwhile', async () => {
    const cluster = await clusterOf(3);
    const error = await cluster.call('fail').catch((thrown) => thrown);
    expect([
      error.name,
      error.status,
      error.cause instanceof RangeError,
      error.cause.limit,
      error.errors[0].message,
    ]).toEqual(['AggregateError', 418, true, 3n, 'one']);
    await expect(cluster.call('address')).rejects.toThrow(/a URL would arrive empty/);
    await expect(
      cluster.call('echo', [
        new (class Hidden {
          #a = 1;
          get a() {
            return this.#a;
          }
        })(),
      ]),
    ).rejects.toThrow(/a Hidden would/);
    const stop = new AbortController();
    const running = cluster.call({ name: 'straggle', signal: stop.signal }).catch(() => 'aborted');
    await until(async () =>
      expect(await cluster.status()).toMatchObject({
        straggler: 1,
        ranks: [
          { state: 'waiting', task: 'straggle', call: 'barrier()', waitingFor: 1, progress: { done: 1, total: 4 } },
          { state: 'computing', call: undefined },
          { state: 'waiting', waitingFor: 0 },
        ].map((rank) => JSON.parse(JSON.stringify(rank))),
      }),
    );
    stop.abort();
    expect([await running, await cluster.call('echo', 2)]).toEqual(['aborted', 2]);
  });

  test('close cuts off a call that never ends', async () => {
    const cluster = await clusterOf(2);
    const calls = Promise.allSettled([cluster.call('spin'), cluster.call('echo')]);
    expect(cluster.pending).toBe(1);
    await cluster.close({ timeout: 100 });
    expect([(await calls).map(({ reason }) => reason instanceof FreedError), await cluster.closed]).toEqual([
      [true, true],
      undefined,
    ]);
  });
});

test.each(['native', 'wasm'])(
  'named arrays outlive a client, its others go, and bulk data arrives whole (%s)',
  async (backend) => {
    const { address } = await serving(['-n', '3'], { env: { PANARRAY_BACKEND: backend } });
    const [first, second] = [await client(address), await client(address)];
    await first.keep('field', await first.call('ramp', 1000));
    const cyclic = await first.call('ramp', 1001, ['*', 'cyclic']);
    expect([same(await cyclic.get(), ramp(1001 * 301)), await arraysOf(second)]).toEqual([true, [2, 2, 2]]);
    await expect(second.call('total', cyclic)).rejects.toThrow(/belongs to/);
    await first.close();
    await until(async () => expect(await arraysOf(second)).toEqual([1, 1, 1]));
    const field = await second.find('field');
    const expected = ramp(301_000).fill(7, 301 * 400);
    await field.slice([400, null]).put(new Float64Array(301 * 600).fill(7));
    await field.free();
    expect(same(await (await second.find('field')).get(), expected)).toBe(true);
    await second.drop('field');
    expect(await second.find('field')).toBeUndefined();
    await second.close();
    const third = await client(address);
    await until(async () => expect(await arraysOf(third)).toEqual([0, 0, 0]));
  },
);

test('clients take turns, and none is harmed by one that lacks the secret, stalls, vanishes or sends rubbish', async () => {
  const { address } = await serving(['-n', '2']);
  const [a, b] = [await client(address), await client(address)];
  const calls = [a, b].flatMap((one, who) => [0, 1, 2].map(() => one.call('note', who, 30)));
  expect((await Promise.all(calls)).sort((x, y) => y.length - x.length)[0].join('')).toMatch(/^(010101|101010)$/);
  await expect(connect(address, { secret: 'another secret of that length' })).rejects.toThrow(/its secret/);
  const mine = await a.call('ramp', 2);
  const descriptors = await a.call('descriptors');

  const raw = async (envelope = () => {}) => {
    const destination = { rank: 0, host: '', address: '127.0.0.1', port: Number(address.split(':')[1]) };
    const socket = await dial(identityOf('client', SECRET), destination, 'off', new AbortController().signal);
    const line = new ClientLink(socket, true, { envelope, closed: () => envelope() });
    line.send({ head: { type: 'hello' }, parts: [] });
    return line;
  };
  const sound = {
    order: { type: 'call', name: 'echo' },
    label: { simple: [1], types: [], references: [] },
    dropped: [],
  };
  const RUBBISH = [
    null,
    7,
    'close',
    [],
    {},
    [{}],
    ['x'],
    { type: 'close' },
    { type: 'load', url: 'node:fs' },
    { type: 'get', via: [9] },
    { type: 'put', via: [0, 1] },
    { type: 'keep', name: 'x' },
    { types: ['Buffer'], references: [] },
    { types: [], references: [mine.reference] },
  ];
  await forAll(60, async (draw) => {
    const request = {
      ...sound,
      [draw.oneOf(['order', 'label', 'dropped'])]: draw.oneOf([...RUBBISH, [mine.reference.id]]),
    };
    const parts = draw.oneOf([[], [Uint8Array.of(255, 15, draw.integer(0, 255))]]);
    let resolve;
    const answered = new Promise((settle) => (resolve = settle));
    const line = await raw((answer) => answer?.head.type === 'welcome' || resolve());
    line.send({
      head: draw.oneOf([{ type: 'request', request }, { type: 'request', request }, draw.oneOf(RUBBISH)]),
      parts,
    });
    await answered;
    line.link.destroy();
  });
  const stalled = await raw();
  stalled.link.send(['piece'], Buffer.from(`${JSON.stringify([{ type: 'request', request: sound }, [2 ** 20]])}\n`));
  const vanishing = start([
    CLI[0],
    file(
      'app.js',
      `import { connect } from 'panarray';
    const cluster = await connect('${address}', { secret: '${SECRET}' });
    console.log('calling'), await cluster.call('runaway', 'computing');`,
    ),
  ]);
  await until(async () => expect((await b.status()).ranks[0].task).toBe('runaway'));
  vanishing.child.kill('SIGKILL');
  expect(await a.call('total', mine)).toBe((601 * 602) / 2);
  stalled.link.destroy();
  await until(async () => expect(await a.call('descriptors')).toBeLessThan(descriptors + 4));
});

test('a server is on loopback unless told, needs a secret beyond it, and comes back after a kill', async () => {
  const module = servedModule();
  expect(await panarray(['serve', module, '--listen', '0.0.0.0:0'], { env: { PANARRAY_SECRET: '' } })).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/needs a secret/),
  });
  const server = await serving(['-n', '2', '--max-restarts', '1', '--metrics', '0', '--env', 'A=b=c']);
  const cluster = await client(server.address);
  expect([server.address, await cluster.call('variable', 'A')]).toEqual([
    expect.stringMatching(/^127.0.0.1:/),
    ['b=c', 'b=c'],
  ]);
  const [, metrics] = /metrics on (\S+)\/metrics/.exec(server.text.stderr);
  const held = await cluster.call('ramp', 2);
  expect(await (await fetch(`${metrics}/metrics`)).text()).toMatch(
    /^panarray_array_bytes\{rank="1",host="[^"]+"\} 2408$/m,
  );
  const pids = await cluster.call('pids', held);
  process.kill(pids[1], 'SIGSTOP');
  // Until the signal has reached each thread, the rank can still answer.
  const threads = `/proc/${pids[1]}/task`;
  await until(() =>
    readdirSync(threads).forEach((id) => expect(readFileSync(`${threads}/${id}/stat`, 'utf8')).toMatch(/\) T /)),
  );
  expect((await fetch(`${metrics}/healthz`)).status).toBe(503);
  process.kill(pids[1], 'SIGCONT');
  expect((await fetch(`${metrics}/healthz`)).status).toBe(200);
  expect(await output([...CLI, 'status', server.address], { env: { PANARRAY_SECRET: SECRET } })).toMatch(
    /serve .*served.js[^]*idle/,
  );
  process.kill(pids[1], 'SIGKILL');
  expect(await cluster.closed).toBeInstanceOf(RankFailedError);
  const [, [, address]] = await server.lines(/serves? on (\S+)/, 2);
  expect(await (await client(address)).call('variable', 'PANARRAY_RESTART')).toEqual(['1', '1']);
});

test('launched ranks start again and are set up, before the calls that waited', async () => {
  let held;
  const setup = async (cluster) => void ((held = await cluster.call('ramp', 1)), await cluster.call('note', 'set up'));
  const cluster = await launched({ restarts: 2, setup, env: { PANARRAY_CANCEL_TIMEOUT: '0.2' } });
  const [old, [pid]] = [held, await cluster.call('pids')];
  const calls = Promise.allSettled([cluster.call('spin'), cluster.call('note', 'waited')]);
  process.kill(pid, 'SIGKILL');
  expect(await calls).toMatchObject([{ reason: { rank: 0 } }, { value: ['set up', 'waited'] }]);
  await expect(old.get()).rejects.toThrow(/lost when the ranks started again/);
  expect(await cluster.call('total', held)).toBe(150 * 301);
  await expect(cluster.call({ name: 'spin', signal: AbortSignal.timeout(50) })).rejects.toThrow();
  expect(await cluster.call('variable', 'PANARRAY_RESTART')).toEqual(['2', '2']);
  await expect(cluster.call({ name: 'spin', signal: AbortSignal.timeout(50) })).rejects.toThrow();
  expect((await cluster.closed).message).toMatch(/still ran spin 0.2 s after/);
});

test('a full queue rejects at once, an aborted call lets go of its arguments, and ranks outlast a SIGTERM', async () => {
  const application = file(
    'app.js',
    `import { launch } from 'panarray';
    const cluster = await launch({ ranks: 2, maxQueue: 3, module: ${JSON.stringify(servedModule())} });
    for (const pid of await cluster.call('pids')) process.kill(pid, 'SIGTERM');
    const running = cluster.call('note', 'long', 1500);
    for (let i = 0; i < 30; i++) {
      const stop = new AbortController(), call = cluster.call({ name: 'echo', signal: stop.signal }, new Float64Array(2 ** 20));
      stop.abort(), await call.catch(() => {});
    }
    gc(), await new Promise((resolve) => setTimeout(resolve, 100)), gc();
    const isLean = process.memoryUsage().arrayBuffers < 2 ** 25;
    const calls = await Promise.allSettled([1, 2, 3, 4].map((i) => cluster.call('echo', i)));
    console.log(isLean, await running, ...calls.map(({ value, reason }) => value ?? reason.name));`,
  );
  expect(await output([CLI[0], '--expose-gc', application])).toBe(`true [ 'long' ] 1 2 3 ${BusyError.name}\n`);
});

test('a module may be CommonJS, a syntax error has its place, and a launcher is no place for launch', async () => {
  const home = folder();
  const cluster = await launched({ module: file('old.cjs', 'module.exports = { a: () => 1, b() { return 2; } };') });
  expect([await cluster.call('a'), await cluster.call('b')]).toEqual([1, 2]);
  file('inner.js', '\n\nexport const a = ;', home);
  for (const [name, text, place] of [
    ['outer.js', "import './inner.js';", /inner.js:3/],
    ['own.ts', '\nexport const a: = 1;', /own.ts:2/],
    ['own.cjs', '\nconst = 1;', /own.cjs:2/],
  ])
    await expect(launch({ ranks: 2, module: file(name, text, home) })).rejects.toThrow(place);
  const application = file(
    'app.js',
    `import { launch } from 'panarray'; await launch({ module: ${JSON.stringify(servedModule())} });`,
  );
  const env = { OMPI_COMM_WORLD_RANK: '1', OMPI_COMM_WORLD_SIZE: '4' };
  expect((await run([CLI[0], application], { env })).stderr).toMatch(/one of 4 \(launcher: openmpi\)/);
});

test.each([1, 2])('status finds a job of %i ranks on this host, while it computes', async (ranks) => {
  const env = { PANARRAY_STATUS_FOLDER: folder('/tmp') };
  const job = start(
    [
      ...CLI,
      'run',
      '-n',
      `${ranks}`,
      program(
        `await sleep(400); console.log('busy'); world.progress(1, 2); if (world.rank === 0) spin(60); await world.barrier();`,
      ),
    ],
    { env },
  );
  await job.lines(/busy/);
  await sleep(300);
  const text = await output([...CLI, 'status'], { env });
  expect(text).toMatch(ranks > 1 ? /barrier\(\).*rank 0[^]*The straggler is rank 0/ : /computing.*#####-----/);
  const watching = start([...CLI, 'status', '--watch', '--json'], { env });
  const [, [line]] = await watching.lines(/^.*\n|(?<=\n).+\n/, 2);
  expect(JSON.parse(line)).toMatchObject([{ program: expect.stringMatching(/program.js/), ranks: { length: ranks } }]);
  job.child.kill('SIGINT');
  await job.ended;
  expect(await output([...CLI, 'status'], { env })).toMatch(/no job/);
});

test.each([
  ['its end', '', 0],
  ['a failure', "if (world.rank) throw new Error('no'); spin(60);", 1],
  ['SIGINT', "console.log('ready'); await sleep(60_000);", 130],
])('a stall shows in the timeline that is written at %s', async (_, ending, code) => {
  const home = folder();
  const main = program(
    `if (world.rank) spin(0.3); await world.barrier(); await world.array('float64', [9]).sum(); ${ending}`,
  );
  const job = start([...CLI, 'run', '-n', '2', '--trace', `${home}/trace.json`, main]);
  if (code === 130) await job.lines(/ready/, 2).then(() => job.child.kill('SIGINT'));
  expect((await job.ended).code).toBe(code);
  const spans = JSON.parse(readFileSync(`${home}/trace.json`, 'utf8')).traceEvents.filter(({ ph }) => ph === 'X');
  const long = spans.filter(({ pid, dur }) => pid === 1 && dur > 200_000).map(({ name }) => name);
  expect(long).toEqual(expect.arrayContaining(['barrier()', 'wait for rank 1']));
  expect([spans.some(({ pid, name }) => pid === 2 && name.startsWith('sum')), await output(['ls', home])]).toEqual([
    true,
    'trace.json\n',
  ]);
});

test("one client's free leaves another's handle, also once the name is gone", async () => {
  const { address } = await serving(['-n', '2']);
  const [first, second] = [await client(address), await client(address)];
  const own = await first.keep('field', await first.call('ramp', 2));
  const other = await second.find('field');
  await first.drop('field');
  await own.free();
  expect(await second.call('total', other)).toBe((602 * 601) / 2);
  await other.free();
  expect(await arraysOf(first)).toEqual([0, 0]);
});

test('the counters of the status never fall', async () => {
  const cluster = await launched({});
  const running = (async () => {
    for (let i = 0; i < 300; i++) await cluster.call('pids');
  })();
  const readings = [];
  for (let i = 0; i < 300; i++) readings.push((await cluster.status()).ranks[1].totals);
  await running;
  for (const name of ['computingSeconds', 'waitingSeconds'])
    expect(readings.filter((one, i) => one[name] < readings[i - 1]?.[name])).toEqual([]);
});

test('ranks that hold different versions of an imported file refuse to serve', async () => {
  const port = 20_000 + (process.pid % 10_000);
  const ranks = [1, 2].map((answer, rank) => {
    const where = folder();
    file('answer.js', `export const answer = ${answer};`, where);
    const module = file('solver.js', "import { answer } from './answer.js'; export const ask = () => answer;", where);
    const env = { PANARRAY_RANK: `${rank}`, PANARRAY_SIZE: '2', PANARRAY_COORDINATOR: `127.0.0.1:${port}` };
    return panarray(['serve', module, '--listen', '0'], { env: { ...env, PANARRAY_SECRET: SECRET } });
  });
  const ended = await Promise.all(ranks);
  expect(ended.map(({ code }) => code)).not.toContain(0);
  expect(ended[0].stderr).toMatch(/Rank 0 and rank 1 hold different versions of solver.js/);
});

describeWith(NAMESPACES, 'on two hosts', () => {
  test('a client whose network vanishes during its call soon lets the next one in', async () => {
    const hosts = new Hosts(2, folder());
    onTestFinished(() => hosts.remove());
    const env = { PANARRAY_SECRET: SECRET, PANARRAY_HEARTBEAT_TIMEOUT: '2' };
    await serving(['-n', '1', '--listen', '0.0.0.0:7400'], { before: hosts.on(0, []), env });
    const calling = (host, call) => {
      const source = `import { connect } from 'panarray'; const cluster = await connect('${hosts.address(0)}:7400');
        const done = cluster.call(${call}); await cluster.status(); console.log('called'); console.log(await done); await cluster.close();`;
      return start(hosts.on(host, [CLI[0], file('client.mjs', source)]), { env });
    };
    await calling(1, "'runaway', 'listening'").lines(/called/);
    await sleep(200);
    hosts.shell(1, 'ip address flush dev eth0');
    const started = Date.now();
    expect((await calling(0, "'echo', 7").ended).stdout).toBe('called\n7\n');
    expect(Date.now() - started).toBeLessThan(30_000);
  });
});
