// Ordinary loops with computed subscripts, as a user would write them.
import { forall, type Team } from 'panarray';
import { multigrid } from '../../examples/multigrid.js';
import type { Workload } from './workload.js';

const stack = (world: Team, months: number) =>
  world.template([months, 200, 200], ['*', 'block', '*']).array('float64').fill(1);
const cube = (world: Team, n: number) => world.array('float64', [n, n, n], { shadow: 1 }).fill(1);

export function season(world: Team): Workload {
  const [x, anomaly, normal] = [120, 120, 12].map((months) => stack(world, months));
  return { run: () => forall('(t, j, i) => anomaly = x - normal[t % 12, j, i]', { anomaly, x, normal }) };
}

export function climatology(world: Team): Workload {
  const [x, normal] = [120, 12].map((months) => stack(world, months));
  return { run: () => forall('(t, j, i) => normal[t % 12, j, i] += x', { x, normal }) };
}

export function restrict(world: Team): Workload {
  const [fine, coarse] = [cube(world, 160), cube(world, 80)];
  const body = `(i, j, k) => {
    let s = 0;
    for (let a = -1; a <= 1; a++) for (let b = -1; b <= 1; b++) for (let c = -1; c <= 1; c++) s += fine[2 * i + a, 2 * j + b, 2 * k + c];
    coarse = s / 27;
  }`;
  return { run: () => forall(body, { coarse, fine }, { outside: 'periodic' }) };
}

export function prolong(world: Team): Workload {
  const [fine, coarse] = [cube(world, 160), cube(world, 80)];
  return {
    run: () => forall('(i, j, k) => fine = coarse[floor(i / 2), floor(j / 2), floor(k / 2)]', { fine, coarse }),
  };
}

export function row(world: Team): Workload {
  const [points, distance] = [world.array('float64', [100_000, 16]).fill(1), world.array('float64', [100_000])];
  const body = '(p) => { let s = 0; for (let d = 0; d < D; d++) s += points[p, d] ** 2; distance = s; }';
  return { run: () => forall(body, { distance, points, D: 16 }) };
}

export function thomas(world: Team, n: number): Workload {
  const d = world.array('float64', [n, n, n]);
  const body = `(i, j) => {
    const ratio = scratch(n);
    for (let k = 0; k < n; k++) {
      const pivot = 2.1 + (k > 0 ? ratio[k - 1] : 0);
      ratio[k] = -1 / pivot;
      d[i, j, k] = (d[i, j, k] + (k > 0 ? d[i, j, k - 1] : 0)) / pivot;
    }
    for (let k = n - 2; k >= 0; k--) d[i, j, k] -= ratio[k] * d[i, j, k + 1];
  }`;
  return { before: () => d.fill(1), run: () => forall(body, { d, n }, { along: 2 }) };
}

/** One iteration. */
export async function kMeans(world: Team, count: number, D: number, K: number): Promise<Workload> {
  const [points, label] = [await world.array('float64', [count, D]).random({ seed: 1 }), world.array('int32', [count])];
  const centres = await points.slice([0, K]).get();
  const body = `(p) => {
    let best = 0, least = Infinity;
    for (let c = 0; c < K; c++) {
      let s = 0;
      for (let d = 0; d < D; d++) s += (points[p, d] - centres[c * D + d]) ** 2;
      if (s < least) { least = s; best = c; }
    }
    label = best;
    counts[best] += 1;
    for (let d = 0; d < D; d++) sums[best * D + d] += points[p, d];
  }`;
  return {
    run: () =>
      forall(body, { points, label, centres, K, D, counts: new Float64Array(K), sums: new Float64Array(K * D) }),
  };
}

export async function triplets(world: Team, entries: number, n: number): Promise<Workload> {
  const [value, a, b] = await Promise.all([1, 2, 3].map((seed) => world.array('float64', [entries]).random({ seed })));
  const [row, column] = [0, 1].map(() => world.array('int32', [entries]));
  await forall('row = n * a; column = n * b', { row, column, a, b, n });
  const [x, y] = [1, 0].map((first) => world.array('float64', [n]).fill(first));
  return { run: () => forall('y[row] += value * x[column]', { y, row, value, x, column }) };
}

export function frames(world: Team, count: number): Workload {
  const [x, f] = [world.array('float64', [256 * (count + 3)]).fill(1), world.array('float64', [count, 1024])];
  return { run: () => forall('(t, k) => f = x[256 * t + k]', { f, x }) };
}

export async function vCycle(world: Team, n: number): Promise<Workload> {
  return { run: multigrid(world, await world.array('float64', [n, n, n]).random({ seed: 1 })).cycle };
}
