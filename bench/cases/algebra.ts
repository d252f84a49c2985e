// Sparse solves and factorizations, beside SciPy, PETSc and NumPy.
import { job, pythonScript } from '../contenders.js';
import { type Cases, race, type Row } from '../race.js';

const [python, onTwoRanks] = [pythonScript('algebra'), pythonScript('algebra', 2)];
const [UNKNOWNS, ITERATIONS] = [909_091, 50];

async function iterations(): Promise<Row[]> {
  const rows: Row[] = [];
  for (const kind of ['banded', 'random']) {
    const args = [kind, UNKNOWNS, ITERATIONS];
    const t = await race(
      {
        one: job(1)('sparseSolve', ...args),
        two: job(2)('sparseSolve', ...args),
        scipy: python('sparseSolve', ...args),
        petsc: onTwoRanks('sparseSolvePetsc', ...args),
      },
      { rounds: 5 },
    );
    const title = `a CG iteration, 10^7 entries, ${kind}`;
    rows.push(
      { title, ours: t.one / ITERATIONS, peer: 'SciPy', theirs: t.scipy / ITERATIONS, target: 1 },
      { title: `${title}, 2 ranks`, ours: t.two / ITERATIONS, peer: 'PETSc', theirs: t.petsc / ITERATIONS, target: 1 },
    );
  }
  return rows;
}

const factorization = (name: string, m: number, n: number, target: number) => async (): Promise<Row[]> => {
  const t = await race(
    { ours: job(2)('factorization', name, m, n), theirs: python('factorization', name, m, n) },
    { rounds: 5 },
  );
  return [{ title: `${name} of ${m} × ${n}, 2 ranks`, ...t, peer: 'NumPy, 2 threads', target }];
};

async function eigenvalues(): Promise<Row[]> {
  const side = Number(process.env.BENCH_EIGSH_SIDE ?? 100);
  const sides = [side - 1, side, side + 1];
  const entries = { ours: job(1)('laplacianTop', ...sides), theirs: python('laplacianTop', ...sides) };
  const t = await race(entries, { rounds: 5 });
  return [{ title: `eigsh, the 6 largest of a Laplacian on ${sides.join(' × ')}`, ...t, peer: 'SciPy', target: 1 }];
}

export const ALGEBRA_CASES: Cases = {
  'algebra-eigsh': eigenvalues,
  'algebra-cg': iterations,
  'algebra-svd': factorization('svd', 1e6, 100, 1.5),
  'algebra-lstsq': factorization('lstsq', 1e6, 100, 1.5),
  'algebra-cholesky': factorization('cholesky', 4096, 4096, 0.9),
  'algebra-eigh': factorization('eigh', 1024, 1024, 0.8),
};
