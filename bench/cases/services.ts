// What an application pays for its ranks: for a call, for data through a handle, for a restart, and for watching them.
import { fork, spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { createInterface } from 'node:readline';
import type { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { type Cluster, connect } from 'panarray';
import { WebSocket } from 'ws';
import { median, sum, times } from '../../src/support/lists.js';
import { CLI, entryOn, fromRoot, peer, startRanks } from '../contenders.js';
import { type Cases, type Contender, type Entry, race, ROUNDS, type Row, timing } from '../race.js';
import type * as Ranks from '../ranks/index.js';

async function echo(): Promise<Contender> {
  const child = fork(fromRoot('bench/peers/echo.js'), { execArgv: [] });
  const socket = new WebSocket(`ws://127.0.0.1:${(await once(child, 'message'))[0]}`);
  await once(socket, 'open');
  const { turn } = (await timing(() => (socket.send('call'), once(socket, 'message')))()) as Contender;
  return { turn, close: async () => (socket.terminate(), child.disconnect()) };
}

/** `next` gives a new client of the server's next start, and `again` one of the same. */
function serve(module: string, ...options: string[]) {
  const child = spawn(process.execPath, [
    CLI,
    'serve',
    fromRoot(module),
    '-n',
    '2',
    '-t',
    '1',
    '--listen',
    '0',
    ...options,
  ]);
  const lines = createInterface(child.stdout)[Symbol.asyncIterator]();
  let address = '';
  const again = (): Promise<Cluster<typeof Ranks>> => connect(address);
  return {
    again,
    next: async () => ((address = String((await lines.next()).value).replace(/.* on /, '')), again()),
    stop: () => (child.kill(), once(child, 'close')),
  };
}

async function calls(): Promise<Row[]> {
  const server = serve('bench/ranks/index.ts');
  const clusters = { launched: await startRanks({ ranks: 2 }), connected: await server.next() };
  const [launched, connected] = Object.values(clusters).map((cluster) => timing(() => cluster.call('nothing')));
  const t = await race({ launched, connected, theirs: echo }, { warmSeconds: 5 });
  const handle = await clusters.connected.call('vector', 2 ** 23);
  const bulk = await race({ ours: timing(() => handle.get()), theirs: peer('limits', ['stream'], 2) });
  await Promise.all([clusters.launched.close(), server.stop()]);
  return [
    ...(['launched', 'connected'] as const).map((how) => ({
      title: `an empty call, 2 ranks, ${how}`,
      ours: t[how],
      peer: 'a ws round trip',
      theirs: t.theirs,
      target: 1 / 2,
    })),
    { title: 'get of 64 MiB through a handle, on TCP', ...bulk, peer: 'raw TCP, one way', target: 0.5 },
  ];
}

async function handles(): Promise<Row[]> {
  const cluster = await startRanks({ ranks: 2 });
  const [data, copy] = [1, 2].map((value) => new Float64Array(2 ** 23).fill(value));
  const handle = await cluster.call('vector', data.length);
  const t = await race({
    put: timing(() => handle.put(data)),
    get: timing(() => handle.get()),
    copy: timing(() => copy.set(data)),
  });
  await cluster.close();
  return (['put', 'get'] as const).map((way) => ({
    title: `${way} of 64 MiB through a handle, 2 ranks`,
    ours: t[way],
    peer: 'a memory copy',
    theirs: t.copy,
    target: 1 / 4,
  }));
}

async function restart(): Promise<Row[]> {
  const server = serve('bench/idle-module.js', '--max-restarts', `${ROUNDS}`);
  const seconds = [];
  for (let round = 0, cluster = await server.next(); round < ROUNDS; round++) {
    const started = performance.now();
    process.kill((await cluster.status()).ranks[1].pid, 'SIGKILL');
    cluster = await server.next();
    seconds.push((performance.now() - started) / 1000);
  }
  await server.stop();
  return [
    {
      title: 'from a killed rank to serving again, 2 ranks',
      ours: median(seconds),
      peer: 'the limit',
      theirs: 3,
      target: 1,
    },
  ];
}

/** Timing two runs cannot show one part in a hundred, so this takes the processor time that the answers cost an idle job. */
async function watching(): Promise<Row[]> {
  const cluster = await startRanks({ ranks: 2, env: { PANARRAY_METRICS: '19400' } });
  const ask = async (): Promise<unknown> => (
    await cluster.status(),
    (await fetch('http://127.0.0.1:19400/metrics')).text()
  );
  await ask();
  const costs = [];
  for (let round = 0; round < ROUNDS; round++) {
    const before = await cluster.call('processorSeconds');
    for (let i = 0; i < 10; i++) await ask();
    costs.push(((await cluster.call('processorSeconds')) - before) / 10);
  }
  await cluster.close();
  return [
    {
      title: "the ranks' time for a status and a scrape",
      ours: median(costs),
      peer: '1% of a second',
      theirs: 0.01,
      target: 1,
    },
  ];
}

async function snapshots(): Promise<Row[]> {
  const server = serve('bench/ranks/index.ts');
  const cluster = await server.next();
  const length = 2 ** 24;
  const publish = await race({
    ours: entryOn(cluster, 'publishing', [length, true]),
    theirs: entryOn(cluster, 'publishing', [length, false]),
  });
  const slice = (await cluster.find('u'))?.slice([length / 2 - 2 ** 16, length / 2 + 2 ** 16]);
  const reading = (await timing(() => slice?.get())()) as Contender;
  async function turn(repetitions: number): Promise<number> {
    const job = await cluster.submit('turn', 'diffusing', [], 1e9);
    await sleep(50);
    return reading.turn(repetitions).finally(() => job.cancel().then(() => job.result().catch(() => {})));
  }
  const get = await race({ ours: async () => ({ turn }), theirs: async () => reading });
  await server.stop();
  return [
    { title: 'publish of 128 MiB, 2 ranks', ...publish, peer: 'a copy', target: 0.7 },
    { title: 'get of 1 MiB of a snapshot, while a call computes', ...get, peer: 'an idle server', target: 1 / 3 },
  ];
}

/** Where its pages happen to lie changes a step's time by more than watching does, so each turn has arrays of its own. */
const onNewArrays =
  (cluster: Cluster<typeof Ranks>): Entry =>
  async () => {
    let turns = 0;
    return { turn: (repetitions) => cluster.call('turn', 'diffusing', [turns++], repetitions) };
  };

/** This process asks for what the page asks for, as often. A browser would run on another machine. */
async function profiled(): Promise<Row[]> {
  const words = [CLI, 'serve', fromRoot('bench/ranks/index.ts'), '-n', '2', '-t', '1', '--listen', '0'];
  const child = spawn(process.execPath, [...words, '--profile', '--dashboard', '0']);
  const lastWordOf = async (stream: Readable): Promise<string> =>
    String((await once(createInterface(stream), 'line'))[0]).replace(/.* /, '');
  const [address, page] = await Promise.all([child.stdout, child.stderr].map(lastWordOf));
  const plain = serve('bench/ranks/index.ts');
  const watched = await connect<typeof Ranks>(address);
  const asking = setInterval(() => {
    for (const path of ['state', 'picture?name=u&slice=:,:&most=420,800'])
      void fetch(page + path).then((response) => response.arrayBuffer());
  }, 1000);
  const entries = { ours: onNewArrays(watched), theirs: onNewArrays(await plain.next()) };
  const t = await race(entries, { turnSeconds: 1, rounds: 11, warmSeconds: 2 });
  clearInterval(asking);
  child.kill();
  await Promise.all([once(child, 'close'), plain.stop()]);
  return [{ title: 'a step with the page open and --profile on', ...t, peer: 'without', target: 0.95 }];
}

/** After a first 10^5 calls, what a second 10^5 add. Eight clients at a time make 50 each, and go. */
async function endurance(): Promise<Row[]> {
  const server = serve('bench/ranks/index.ts');
  const watcher = await server.next();
  async function visit(): Promise<void> {
    const cluster = await server.again();
    await cluster.call('vector', 1000);
    for (let i = 1; i < 50; i++) await cluster.call('nothing');
    await cluster.close();
  }
  async function measure(): Promise<number[]> {
    await Promise.all(
      times(8, async () => {
        for (let i = 0; i < 250; i++) await visit();
      }),
    );
    await watcher.call('nothing');
    const { ranks } = await watcher.status();
    return [
      sum(ranks.map(({ memoryBytes }) => memoryBytes / 2 ** 20)),
      sum(ranks.map(({ pid }) => readdirSync(`/proc/${pid}/fd`).length)),
    ];
  }
  const [first, second] = [await measure(), await measure()];
  await server.stop();
  return ['MiB', 'descriptors'].map((unit, i) => ({
    title: `a server's ${unit} after 2·10^5 calls`,
    ours: second[i],
    peer: 'after 10^5',
    theirs: first[i],
    unit,
  }));
}

export const SERVICE_CASES: Cases = {
  'service-calls': calls,
  'service-handles': handles,
  'service-snapshots': snapshots,
  'service-profiled': profiled,
  'service-restart': restart,
  'service-watching': watching,
  'service-endurance': endurance,
};
