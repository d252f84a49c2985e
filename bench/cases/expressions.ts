// panarray/numpy beside NumPy, JAX and Dask, and beside our own transforms.
import { job, pythonScript } from '../contenders.js';
import { type Cases, race, type Row } from '../race.js';
import { PROGRAMS } from '../ranks/programs.js';

const python = pythonScript('programs');
const NO_COMPILER = { env: { PANARRAY_LOOPS: 'vector' } };

const raceOf = (name: string) =>
  race({
    one: job(1)('program', name),
    vector: job(1, NO_COMPILER)('program', name),
    two: job(2)('program', name),
    numpy: python('program', name, 'numpy'),
    jax: python('program', name, 'jax'),
    dask: python('program', name, 'dask'),
  });
type Times = Awaited<ReturnType<typeof raceOf>>;

const rowsOf = (title: string, t: Times, [numpy, jax, vector, two, dask]: number[]): Row[] => [
  { title, ours: t.one, peer: 'NumPy', theirs: t.numpy, target: numpy },
  { title, ours: t.one, peer: 'jax.jit', theirs: t.jax, target: jax },
  { title: `${title}, no compiler`, ours: t.vector, peer: 'NumPy', theirs: t.numpy, target: vector },
  { title: `${title}, 2 ranks`, ours: t.two, peer: 'our 1 rank', theirs: t.one, target: two },
  { title: `${title}, 2 ranks`, ours: t.two, peer: 'Dask', theirs: t.dask, target: dask },
];

async function programs(): Promise<Row[]> {
  const [names, all] = [Object.keys(PROGRAMS), [] as Times[]];
  for (const name of names) all.push(await raceOf(name));
  const meanOf = (key: string): number =>
    all.reduce((product, t) => product * t[key as keyof Times] ** (1 / all.length), 1);
  const mean = Object.fromEntries(Object.keys(all[0]).map((key) => [key, meanOf(key)])) as Times;
  return [
    ...all.flatMap((t, i) => rowsOf(names[i], t, [0.9])),
    ...rowsOf(`${all.length} NumPy programs, geometric mean`, mean, [3, 1, 1.5, 1.6, 3]),
  ];
}

async function besideNumpy(
  title: string,
  target: number,
  ours: 'climate' | 'vortexOnExpressions',
  theirs: string,
  ...args: number[]
): Promise<Row[]> {
  return [
    {
      title,
      ...(await race({ ours: job(1)(ours, ...args), theirs: python(theirs, ...args) }, { rounds: 5 })),
      peer: 'NumPy',
      target,
    },
  ];
}

async function sixStep(): Promise<Row[]> {
  const ranks = job(2);
  const t = await race({ ours: ranks('fusedSixStep', 2 ** 12), theirs: ranks('transform', [2 ** 24]) });
  return [{ title: 'the six-step as one expression, 2^24, 2 ranks', ...t, peer: 'our G-FFT', target: 0.906 }];
}

export const EXPRESSION_CASES: Cases = {
  'numpy-programs': programs,
  'numpy-six-step': sixStep,
  'numpy-vortex': () =>
    besideNumpy('a step of the vortex on expressions, 128³', 3, 'vortexOnExpressions', 'vortex', 128),
  'numpy-climate': () => besideNumpy('climate statistics, 480 × 90 × 180', 4, 'climate', 'climate', 40, 90, 180),
};
