// Loops with computed subscripts: beside Numba on one rank, and beside themselves on two.
import { job, pythonScript, TCP } from '../contenders.js';
import { type Cases, race, type Row } from '../race.js';
import type { Name } from '../ranks/index.js';

const python = pythonScript('subscripts');

async function local(name: Name): Promise<Row[]> {
  const t = await race({ one: job(1)(name), two: job(2)(name), tcp: job(2, TCP)(name), numba: python(name) });
  return [
    { title: name, ours: t.one, peer: 'Numba', theirs: t.numba, target: 1 },
    { title: `${name}, 2 ranks`, ours: t.two, peer: 'our 1 rank', theirs: t.one, target: 1.5 },
    { title: `${name}, 2 ranks on TCP`, ours: t.tcp, peer: 'our 1 rank', theirs: t.one, target: 1.2 },
  ];
}

async function besideNumba(title: string, name: Name, ...args: number[]): Promise<Row[]> {
  return [
    {
      title,
      ...(await race({ ours: job(1)(name, ...args), theirs: python(name, ...args) })),
      peer: 'Numba',
      target: 1,
    },
  ];
}

async function onTwo(title: string, target: number, name: Name, ...args: number[]): Promise<Row[]> {
  const t = await race({ ours: job(2)(name, ...args), theirs: job(1)(name, ...args) });
  return [{ title: `${title}, 2 ranks`, ...t, peer: 'our 1 rank', target }];
}

async function vCycle(): Promise<Row[]> {
  const t = await race(
    { one: job(1)('vCycle', 256), two: job(2)('vCycle', 256), numpy: python('vCycle', 256) },
    { rounds: 5 },
  );
  return [
    { title: 'a V-cycle of MG, 256³', ours: t.one, peer: 'NumPy', theirs: t.numpy, target: 4 },
    { title: 'a V-cycle of MG, 256³, 2 ranks', ours: t.two, peer: 'our 1 rank', theirs: t.one, target: 1.6 },
  ];
}

export const SUBSCRIPT_CASES: Cases = {
  ...Object.fromEntries(
    (['season', 'climatology', 'restrict', 'prolong', 'row'] as const).map((name) => [
      `subscripts-${name}`,
      () => local(name),
    ]),
  ),
  'subscripts-thomas': () => besideNumba('Thomas, 256³', 'thomas', 256),
  'subscripts-k-means': () => besideNumba('k-means, 10^5 × 16 in 16 clusters', 'kMeans', 1e5, 16, 16),
  'subscripts-triplets': () => onTwo('y[row] += value * x[column], 10^7 entries', 1.2, 'triplets', 1e7, 1e6),
  'subscripts-frames': () => onTwo('8,192 frames of 1,024 samples', 1.3, 'frames', 8192),
  'subscripts-mg': vCycle,
};
