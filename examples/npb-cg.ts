// The NAS Parallel Benchmarks' CG (Bailey et al., 1991): an eigenvalue of a random sparse matrix, by inverse iteration.
// panarray run -n 2 examples/npb-cg.ts [S | W | A]
import { spmd } from 'panarray';
import { cg, sparseMatrix } from 'panarray/linalg';
import * as np from 'panarray/numpy';

/** The order, the entries of each random vector, the shift, and NASA's published value. */
const CLASSES: Record<string, number[]> = {
  S: [1400, 7, 10, 8.5971775078648],
  W: [7000, 8, 12, 10.362595087124],
  A: [14000, 11, 20, 17.130235054029],
};
const name = process.argv[2] ?? 'S';
if (!Object.hasOwn(CLASSES, name)) throw new Error('The class must be S, W or A.');
const [n, nonzeros, shift, published] = CLASSES[name];
const OUTER_STEPS = 15;
const INNER_STEPS = 25;
const LEAST_EIGENVALUE = 0.1;

let state = 314159265n;
const random = (): number => Number((state = (state * 5n ** 13n) % 2n ** 46n)) / 2 ** 46;

/** Some random elements at distinct places, and a half at place i. */
function randomVector(i: number): Map<number, number> {
  const vector = new Map<number, number>();
  while (vector.size < nonzeros) {
    const value = random();
    const place = Math.floor(random() * 2 ** Math.ceil(Math.log2(n)));
    if (place < n && !vector.has(place)) vector.set(place, value);
  }
  return vector.set(i, 0.5);
}

/** The sum of the vectors' outer products, with falling weights, and a shifted diagonal. */
function entries(): Float64Array[] {
  const lists: number[][] = [[], [], []];
  const add = (...entry: number[]): void => entry.forEach((number, k) => lists[k].push(number));
  random();
  for (let i = 0; i < n; i++) {
    const vector = randomVector(i);
    const weight = LEAST_EIGENVALUE ** (i / n);
    for (const [row, x] of vector) for (const [column, y] of vector) add(row, column, weight * x * y);
    add(i, i, LEAST_EIGENVALUE - shift);
  }
  return lists.map((list) => Float64Array.from(list));
}

await spmd(async (world) => {
  const [rows, columns, values] = entries();
  const a = await sparseMatrix(rows, columns, values, { shape: [n, n] });
  const x = world.array('float64', [n]).fill(1);
  const started = performance.now();
  let zeta = 0;
  for (let step = 0; step < OUTER_STEPS; step++) {
    const { solution: z } = await cg(a, x, { rtol: 0, maxIterations: INNER_STEPS, partial: true });
    zeta = shift + 1 / (await np.sum(x.times(z)));
    await x.assign(z.div(np.linalg.vectorNorm(z)));
  }
  const seconds = (performance.now() - started) / 1000;
  if (!(Math.abs(zeta / published - 1) <= 1e-10)) throw new Error(`zeta is ${zeta}, but NASA's is ${published}.`);
  if (world.rank === 0) console.log(`zeta ${zeta.toFixed(13)}, verified, in ${seconds.toFixed(2)} s`);
});
