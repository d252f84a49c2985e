// forall and the methods built on it, beside Numba, NumPy and SciPy on one thread.
import { mkdtempSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { median } from '../../src/support/lists.js';
import { entryOn, FOLDER, job, python, startRanks } from '../contenders.js';
import { type Cases, race, ROUNDS, type Row } from '../race.js';

const NO_COMPILER = { env: { PANARRAY_LOOPS: 'vector' } };
const MiB = 2 ** 20;

async function kernels(): Promise<Row[]> {
  const rows: Row[] = [];
  for (const [title, name, ...args] of [
    ['7-point stencil', 'stencil', 256],
    ['scaling a spectrum', 'scaleSpectrum', 256],
    ['sum along axis 0', 'sumAlong', 256, 0],
    ['sum along axis 1', 'sumAlong', 256, 1],
    ['sum along axis 2', 'sumAlong', 256, 2],
  ] as const) {
    const t = await race({
      compiled: job(1)(name === 'sumAlong' ? 'sumAlongInLoop' : name, ...args),
      interpreted: job(1, NO_COMPILER)(name, ...args),
      numba: python(`${name}Numba`, ...args),
      numpy: python(name, ...args),
    });
    rows.push(
      { title: `${title}, 256³`, ours: t.compiled, peer: 'Numba', theirs: t.numba, target: 1 },
      { title: `${title}, 256³, no compiler`, ours: t.interpreted, peer: 'NumPy', theirs: t.numpy, target: 1 },
      {
        title: `${title}, 256³, no compiler`,
        ours: t.interpreted,
        peer: 'our compiled loop',
        theirs: t.compiled,
        target: 0.6,
      },
    );
  }
  return rows;
}

async function functions(): Promise<Row[]> {
  const rows: Row[] = [];
  for (const name of ['exp', 'sin', 'log']) {
    const t = await race({
      ours: job(1, NO_COMPILER)('elementary', name, 1e7),
      theirs: python('elementary', name, 1e7),
    });
    rows.push({ title: `${name} of 10^7, no compiler`, ...t, peer: 'NumPy', target: 1 });
  }
  return rows;
}

/** Each sample is a new process with an empty cache folder, so the first of its loops also loads the parser. */
async function firstRuns(): Promise<Row[]> {
  const samples: number[][] = [];
  for (let round = 0; round < ROUNDS; round++) {
    const XDG_CACHE_HOME = mkdtempSync(join(FOLDER, 'cache-'));
    const cluster = await startRanks({ ranks: 1, env: { XDG_CACHE_HOME } });
    samples.push(await cluster.call('firstRuns', 1e4).finally(() => cluster.close()));
    rmSync(XDG_CACHE_HOME, { recursive: true });
  }
  return ["a process's first loop", 'a new loop'].map((title, i) => ({
    title: `the first run of ${title}, 10^4 elements`,
    ours: median(samples.map((one) => one[i])),
    peer: 'allowed',
    theirs: 0.01,
    target: 1,
  }));
}

async function vortex(): Promise<Row[]> {
  const t = await race(
    { one: job(1)('vortex', 128), two: job(2)('vortex', 128), numpy: python('vortex', 128) },
    { rounds: 5 },
  );
  return [
    { title: 'a Navier-Stokes step, 128³', ours: t.one, peer: 'NumPy and SciPy', theirs: t.numpy, target: 3 },
    { title: 'a Navier-Stokes step, 128³, 2 ranks', ours: t.two, peer: 'our 1 rank', theirs: t.one, target: 1.6 },
  ];
}

async function particles(): Promise<Row[]> {
  const cluster = await startRanks({ ranks: 1 });
  const t = await race(
    { ours: entryOn(cluster, 'particles', [128, 1e6]), theirs: python('particles', 128, 1e6) },
    { rounds: 5 },
  );
  const bytes = await cluster.call('peakBytes').finally(() => cluster.close());
  const title = '10^6 particles on 128³';
  return [
    { title, ...t, peer: 'NumPy', target: 2 },
    { title: `${title}, memory`, ours: bytes / MiB, peer: 'allowed', theirs: 400, unit: 'MiB', target: 1 },
  ];
}

async function calls(): Promise<Row[]> {
  const one = job(1);
  const t = (await race({
    loop: one('shortAxpy', true),
    axpy: one('shortAxpy', false),
    ...Object.fromEntries(['fill', 'map', 'plain fill', 'plain map'].map((call) => [call, one('callbacks', call)])),
  })) as Record<string, number>;
  return [
    { title: 'forall on 64 elements', ours: t.loop, peer: 'our axpy', theirs: t.axpy, target: 0.5 },
    ...['fill', 'map'].map((call) => ({
      title: `${call} with a callback`,
      ours: t[call],
      peer: 'a plain loop',
      theirs: t[`plain ${call}`],
      target: 0.5,
    })),
  ];
}

async function sorting(): Promise<Row[]> {
  const t = await race({ ours: job(2)('sorting', 1e7), theirs: python('sorting', 1e7) }, { rounds: 5 });
  return [{ title: 'sort of 10^7, 2 ranks', ...t, peer: "NumPy's sort", target: 1 }];
}

async function solvers(): Promise<Row[]> {
  const rows: Row[] = [];
  for (const [title, name] of [
    ['a spectral time step', 'spectralStep'],
    ['a conjugate-gradient iteration', 'conjugateGradients'],
  ] as const) {
    const t = await race({ ours: job(2)(name, 256), theirs: job(1)(name, 256) }, { warmSeconds: 3, rounds: 15 });
    rows.push({ title: `${title}, 256², 2 ranks`, ...t, peer: 'our 1 rank', target: 1 });
  }
  return rows;
}

export const LOOP_CASES: Cases = {
  'loop-kernels': kernels,
  'loop-functions': functions,
  'loop-first': firstRuns,
  'loop-vortex': vortex,
  'loop-particles': particles,
  'loop-calls': calls,
  'loop-sorting': sorting,
  'loop-solvers': solvers,
};
