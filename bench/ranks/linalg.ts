import type { Team } from 'panarray';
import { cg, eigsh, matmul, sparseMatrix } from 'panarray/linalg';
import * as np from 'panarray/numpy';
import type { Workload } from './workload.js';

export async function product(world: Team, n: number): Promise<Workload> {
  const [a, b] = await Promise.all([1, 2].map((seed) => world.array('float64', [n, n]).random({ seed })));
  return { run: async () => (await matmul(a, b)).free() };
}

/** A symmetric matrix of 11 entries a row. Its neighbours are adjacent, or lie where five multipliers scatter them. */
export async function sparseSolve(
  world: Team,
  kind: 'banded' | 'random',
  n: number,
  maxIterations: number,
): Promise<Workload> {
  const node = np.arange(n);
  const near = [1, 2, 3, 4, 5].map((k) =>
    kind === 'banded' ? node.plus(k) : node.times(7919 * k * k + 104_729).plus(k),
  );
  const [from, to] = [np.concat(near.map(() => node)), np.concat(near).mod(n)];
  const values = np.concat([np.full([10 * n], -1), np.full([n], 10.001)]);
  const a = await sparseMatrix(np.concat([from, to, node]), np.concat([to, from, node]), values, { shape: [n, n] });
  const b = await world.array('float64', [n]).random({ seed: 1 });
  const options = { rtol: 0, maxIterations, partial: true };
  return { run: async () => (await cg(a, b, options)).solution.free() };
}

/** The six largest eigenvalues of the Laplacian on a grid with these sides. */
export async function laplacianTop(_: Team, ...sides: number[]): Promise<Workload> {
  const n = sides.reduce((a, b) => a * b);
  const node = np.reshape(np.arange(n), sides);
  const ends = (range: [number, number | null]): np.Tensor[] =>
    sides.map((_, axis) => np.reshape(node.slice(...sides.map((_, other) => (other === axis ? range : null))), [-1]));
  const [from, to] = [np.concat(ends([0, -1])), np.concat(ends([1, null]))];
  const values = np.concat([np.full([2 * from.size], -1), np.full([n], 2 * sides.length)]);
  const all = np.arange(n);
  const a = await sparseMatrix(np.concat([from, to, all]), np.concat([to, from, all]), values, { shape: [n, n] });
  return { run: () => eigsh(a, { k: 6, rtol: 1e-8 }) };
}

export async function factorization(world: Team, name: string, m: number, n: number): Promise<Workload> {
  const a = await world.array('float64', [m, n]).random({ seed: 1 });
  const b = await world.array('float64', [m]).random({ seed: 2 });
  if (m === n) await a.assign(a.plus(a.permute()).plus(np.eye(n).times(n)));
  const calls: Record<string, () => Promise<{ free(): void }[]>> = {
    svd: async () => Object.values(await np.linalg.svd(a, { fullMatrices: false })),
    lstsq: async () => [(await np.linalg.lstsq(a, b)).solution],
    cholesky: async () => [await np.linalg.cholesky(a)],
    eigh: async () => Object.values(await np.linalg.eigh(a)),
  };
  return { run: async () => (await calls[name]()).forEach((result) => result.free()) };
}
