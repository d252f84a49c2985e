// The GPU beside cuFFT and CuPy. These run only when they are named, and never on a processor's OpenCL.
import { job, pythonScript, startRanks } from '../contenders.js';
import { type Cases, race, type Row } from '../race.js';

const cupy = pythonScript('card');
const onCard = (ranks: number, env = {}): ReturnType<typeof job> =>
  job(ranks, { env: { PANARRAY_DEVICE: 'gpu', ...env } });
const cube = (n: number): number[] => [n, n, n];

async function checkCard(): Promise<void> {
  const cluster = await startRanks({ ranks: 1 });
  const name = await cluster.call('gpuName').finally(() => cluster.close());
  if (name.includes('not a GPU')) throw new Error(`The GPU cases need a real card, and this host has only ${name}.`);
  console.log(`The card is ${name}.`);
}

async function transforms(): Promise<Row[]> {
  const rows: Row[] = [];
  const COMPLEX = ['complex128', 'complex64'];
  const ALL = [...COMPLEX, 'float64', 'float32'];
  const problems: [title: string, shape: number[], dtypes: string[], target: number][] = [
    ['256³', cube(256), ALL, 1],
    ['512³', cube(512), ALL, 1],
    ['4096²', [4096, 4096], ALL, 1],
    ['G-FFT 2^24', [2 ** 24], COMPLEX, 0.9],
    ['G-FFT 2^28', [2 ** 28], COMPLEX, 0.9],
  ];
  for (const [title, shape, dtypes, target] of problems) {
    for (const dtype of dtypes) {
      const t = await race({
        ours: onCard(1)('transformOfZeros', dtype, shape),
        theirs: cupy('transform', dtype, ...shape),
      });
      rows.push({ title: `${title}, ${dtype}, on the GPU`, ...t, peer: 'cuFFT', target });
    }
  }
  return rows;
}

async function solvers(): Promise<Row[]> {
  const stencil = await race({ ours: onCard(1)('stencil', 512), theirs: cupy('copy', 512) });
  const vortex = await race({ ours: onCard(1)('vortex', 256), theirs: cupy('vortex', 256) });
  return [
    { title: '7-point stencil, 512³, on the GPU', ...stencil, peer: 'a copy on the GPU', target: 0.7 },
    { title: 'a Navier-Stokes step, 256³, on the GPU', ...vortex, peer: 'CuPy', target: 1.5 },
  ];
}

async function overlap(): Promise<Row[]> {
  const workload = ['transformOfZeros', 'complex128', cube(512)] as const;
  const t = await race({ ours: onCard(2)(...workload), theirs: onCard(2, { PANARRAY_GPU_OVERLAP: '0' })(...workload) });
  return [{ title: '512³, 2 ranks on one GPU', ...t, peer: 'one piece at a time', target: 1.3 }];
}

export const GPU_CASES: Cases = Object.fromEntries(
  Object.entries({ transforms, solvers, overlap }).map(([name, rows]) => [`gpu-${name}`, () => checkCard().then(rows)]),
);
