// Small steps, beside Open MPI and FFTW-MPI or MKL on the same transport.
import { entryOn, bestFft, job, overTcp, peer, python, SHARED_MEMORY, startRanks, TCP } from '../contenders.js';
import { type Cases, race, type Row } from '../race.js';

/** With both cores polling, V8 takes a while to compile. */
const WARM = { warmSeconds: 5, rounds: 15 };

const CALLS = 1000;

async function oneSided(cluster: Awaited<ReturnType<typeof startRanks>>): Promise<Row[]> {
  const t = await race(
    {
      busy: entryOn(cluster, 'putToBusy', [CALLS]),
      allreduce: entryOn(cluster, 'allreduce'),
      puts: entryOn(cluster, 'manyPuts', [CALLS, 128]),
      sends: entryOn(cluster, 'manySends', [CALLS, 128]),
    },
    WARM,
  );
  return [
    {
      title: 'an awaited put, owner computing, on TCP',
      ours: t.busy / CALLS,
      peer: 'our allreduce',
      theirs: t.allreduce,
      target: 1 / 4,
    },
    {
      title: 'un-awaited puts of 1 KiB on TCP',
      ours: t.puts / CALLS,
      peer: 'our send',
      theirs: t.sends / CALLS,
      target: 1,
    },
  ];
}

async function smallSteps(onTcp: boolean): Promise<Row[]> {
  const cluster = await startRanks({ ranks: 2, ...(onTcp && TCP) });
  const transport = onTcp ? overTcp() : SHARED_MEMORY;
  const where = onTcp ? '2 ranks on TCP' : '2 ranks';
  const rows: Row[] = [];
  for (const [name, title] of [
    ['barrier', 'barrier'],
    ['allreduce', 'allreduce of one number'],
    ['pingPong', 'ping-pong'],
  ] as const) {
    const t = await race({ ours: entryOn(cluster, name), theirs: peer('latency', [name], 2, transport) }, WARM);
    rows.push({ title: `${title}, ${where}`, ...t, peer: 'Open MPI', target: onTcp ? 1 / 2 : 1 / 4 });
  }
  for (const [name, title, most] of [
    ['dot', 'dot of 64×64', onTcp ? 2 : 5],
    ['reflect', 'reflect of 64×64', onTcp ? 2 : 5],
    ['put', 'an awaited put', onTcp ? 1.5 : 2],
  ] as const) {
    const t = await race({ ours: entryOn(cluster, name), theirs: entryOn(cluster, 'allreduce') }, WARM);
    rows.push({ title: `${title}, ${where}`, ...t, peer: 'our allreduce', target: 1 / most });
  }
  for (const [title, shape, target] of [
    ['32³', [32, 32, 32], 0.7],
    ['G-FFT 2^16', [2 ** 16], 1],
  ] as const) {
    const entries = {
      ours: entryOn(cluster, 'transform', [shape]),
      theirs: bestFft('c2c', [...shape], { ranks: 2, transport }),
    };
    rows.push({ title: `${title}, ${where}`, ...(await race(entries, WARM)), peer: 'FFTW-MPI or MKL', target });
  }
  if (onTcp) rows.push(...(await oneSided(cluster)));
  await cluster.close();
  return rows;
}

async function indexLists(): Promise<Row[]> {
  const t = await race({ ours: job(1)('gather', 1e7), theirs: python('gather', 1e7) });
  const { ours } = await race({ ours: job(2)('manyPuts', 1e6) }, { rounds: 5 });
  return [
    { title: 'gather of 10^7 random indices', ...t, peer: 'NumPy', target: 1 },
    { title: '10^6 un-awaited puts', ours, peer: '300,000 a second', theirs: 1e6 / 3e5, target: 1 },
  ];
}

export const SMALL_CASES: Cases = {
  'small-host': () => smallSteps(false),
  'small-tcp': () => smallSteps(true),
  'index-lists': indexLists,
};
