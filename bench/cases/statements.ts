// Programs of many small statements, beside NumPy: our versions of NPBench's kernels, and single statements.
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { entryOn, fromRoot, PYTHON, pythonScript, startRanks, TCP } from '../contenders.js';
import { type Cases, type Entry, race, type Row } from '../race.js';
import { type KernelName, KERNELS } from '../ranks/npbench.js';

const NAMES = Object.keys(KERNELS) as KernelName[];
const PEER = fromRoot('bench/peers/npbench.py');
const NO_COMPILER = { env: { PANARRAY_LOOPS: 'vector' } };
const BRIEFLY = { rounds: 5, warmSeconds: 0.1, turnSeconds: 0.02 };

const geometricMean = (values: number[]): number =>
  values.reduce((mean, value) => mean * value ** (1 / values.length), 1);

function withMean(title: string, rows: Row[], target: number): Row[] {
  const [ours, theirs] = (['ours', 'theirs'] as const).map((side) => geometricMean(rows.map((row) => row[side])));
  return [
    ...rows,
    { title: `${rows.length} kernels, ${title}, geometric mean`, ours, peer: rows[0].peer, theirs, target },
  ];
}

async function warmKernels(): Promise<Row[]> {
  const norms = JSON.parse(execFileSync(PYTHON, ['-B', PEER, 'norms'], { encoding: 'utf8' })) as Record<string, number>;
  const clusters = await Promise.all([{ ranks: 1 }, { ranks: 1, ...NO_COMPILER }, { ranks: 2 }].map(startRanks));
  const python = await pythonScript('npbench')('kernels')();
  const times = [];
  try {
    for (const name of NAMES) {
      for (const cluster of clusters) {
        const norm = await cluster.call('kernelNorm', name);
        if (!(Math.abs(norm / norms[name] - 1) < 1e-9)) throw new Error(`${name} gives ${norm}, not ${norms[name]}.`);
      }
      const [one, vector, two] = clusters.map((cluster) => entryOn(cluster, 'kernel', [name]));
      const numpy: Entry = async () => python && { turn: (repetitions) => python.turn(repetitions, name) };
      times.push({ name, ...(await race({ one, vector, two, numpy }, BRIEFLY)) });
    }
  } finally {
    await Promise.all([...clusters.map((cluster) => cluster.close()), python?.close?.()]);
  }
  const besideNumpy = times.map(({ name, one, numpy }) => ({
    title: name,
    ours: one,
    peer: 'NumPy',
    theirs: numpy,
    target: 0.2,
  }));
  const onTwo = times.map(({ name, one, two }) => ({
    title: `${name}, 2 ranks`,
    ours: two,
    peer: 'our 1 rank',
    theirs: one,
    target: 0.4,
  }));
  const interpreted = times.map(({ name, vector, numpy }) => ({
    title: name,
    ours: vector,
    peer: 'NumPy',
    theirs: numpy,
  }));
  return [
    ...withMean('1 rank', besideNumpy, 1),
    ...withMean('2 ranks', onTwo, 1),
    ...withMean('no compiler', interpreted, 0.7).slice(-1),
  ];
}

/** Each turn is a new process, which runs every kernel once. */
async function firstRuns(): Promise<Row[]> {
  const inNewProcess =
    (start: Entry): Entry =>
    async () => ({
      async turn() {
        const contender = await start();
        const seconds = [];
        for (const name of NAMES) seconds.push((await contender?.turn(1, name)) ?? NaN);
        await contender?.close?.();
        return geometricMean(seconds);
      },
    });
  const ours: Entry = async () => {
    const cluster = await startRanks({ ranks: 1 });
    return { turn: (count, name) => cluster.call('turn', 'kernel', [name], count), close: () => cluster.close() };
  };
  const entries = { ours: inNewProcess(ours), theirs: inNewProcess(pythonScript('npbench')('kernels')) };
  const title = `${NAMES.length} kernels, first run, geometric mean`;
  return [{ title, ...(await race(entries, { rounds: 5, warmSeconds: 0 })), peer: 'NumPy', target: 0.4 }];
}

/** Of the kernels' bodies, without white space. */
function characters(): Row[] {
  const count = (path: string, body: RegExp): number =>
    [...readFileSync(path, 'utf8').matchAll(body)].reduce(
      (total, [, text]) => total + text.replace(/\s/g, '').length,
      0,
    );
  const ours = count(fromRoot('bench/ranks/npbench.ts'), /async \([\w, ]+\) => \{\n(.*?)\n {2}\}\),/gs);
  const theirs = count(PEER, /^@on.*?\):\n(.*?)\n\n/gms);
  return [{ title: 'the kernels, as text', ours, peer: 'NumPy', theirs, unit: 'characters', target: 1 / 1.3 }];
}

async function statements(): Promise<Row[]> {
  const [one, two, tcp] = await Promise.all([{ ranks: 1 }, { ranks: 2 }, { ranks: 2, ...TCP }].map(startRanks));
  const python = pythonScript('programs');
  const rows: Row[] = [];
  for (const kind of ['fixed', 'moving', 'growing']) {
    const t = await race(
      {
        one: entryOn(one, 'statement', [kind]),
        two: entryOn(two, 'statement', [kind]),
        numpy: python('statement', kind),
      },
      { warmSeconds: 1 },
    );
    rows.push(
      { title: `a ${kind} statement`, ours: t.one, peer: 'NumPy', theirs: t.numpy, target: 1 / 3 },
      { title: `a ${kind} statement, 2 ranks`, ours: t.two, peer: 'our 1 rank', theirs: t.one, target: 1 / 2.5 },
    );
  }
  const overTcp = await race({ ours: entryOn(tcp, 'statement', ['moving']), theirs: entryOn(tcp, 'allreduce') });
  const formula = await race({
    ours: entryOn(one, 'statement', ['formula']),
    theirs: entryOn(one, 'statement', ['moving']),
  });
  const dropped = await race({ ours: entryOn(one, 'doubling', [false]), theirs: entryOn(one, 'doubling', [true]) });
  await Promise.all([one, two, tcp].map((cluster) => cluster.close()));
  return [
    ...rows,
    { title: 'a moving statement, 2 ranks on TCP', ...overTcp, peer: 'our allreduce', target: 1 / 2 },
    { title: 'a moving statement as a formula', ...formula, peer: 'its methods', target: 0.9 },
    { title: 'x = await x.times(2) on 50 MB', ...dropped, peer: 'the same with free()', target: 0.7 },
  ];
}

async function firstStatements(): Promise<Row[]> {
  const inNewJob =
    (ranks: number): Entry =>
    async () => ({
      async turn() {
        const cluster = await startRanks({ ranks });
        return cluster.call('turn', 'statement', ['fixed'], 10_000).finally(() => cluster.close());
      },
    });
  const entries = { one: inNewJob(1), two: inNewJob(2), numpy: pythonScript('programs')('statement', 'fixed') };
  const t = await race(entries, { rounds: 5, warmSeconds: 0 });
  return [
    { title: "a job's first 10,000 statements", ours: t.one, peer: 'NumPy', theirs: t.numpy, target: 1 / 12 },
    {
      title: "a job's first 10,000 statements, 2 ranks",
      ours: t.two,
      peer: 'our 1 rank',
      theirs: t.one,
      target: 1 / 2.5,
    },
  ];
}

export const STATEMENT_CASES: Cases = {
  'npbench-warm': warmKernels,
  'npbench-first': firstRuns,
  'npbench-text': async () => characters(),
  'statements-warm': statements,
  'statements-first': firstStatements,
};
