// Loops, and the solvers that are made of them.
import { forall, type Team } from 'panarray';
import { fftfreq, planFft, rfftn } from 'panarray/fft';
import { flow } from '../../examples/navier-stokes.js';
import type { Workload } from './workload.js';

const cube = (world: Team, n: number) => world.array('float64', [n, n, n]).random({ seed: 1 });

export async function stencil(world: Team, n: number): Promise<Workload> {
  const [u, next] = [await cube(world, n), await cube(world, n)];
  const body =
    '(i, j, k) => next = (u[i-1,j,k] + u[i+1,j,k] + u[i,j-1,k] + u[i,j+1,k] + u[i,j,k-1] + u[i,j,k+1]) - 6 * u';
  return { run: () => forall(body, { next, u }, { range: [0, 1, 2].map(() => [1, -1]) }) };
}

export function scaleSpectrum(world: Team, n: number): Workload {
  const [z, k] = [world.array('complex128', [n, n, n]), fftfreq(n, 1 / n)];
  return {
    before: () => z.fill(1),
    run: () => forall('(i, j, l) => z *= 1 / (1 + 1e-9 * (k[i] ** 2 + k[j] ** 2 + k[l] ** 2))', { z, k }),
  };
}

export async function sumAlong(world: Team, n: number, axis: number): Promise<Workload> {
  const a = await cube(world, n);
  return { run: async () => (await a.sum({ axes: axis })).free() };
}

export async function sumAlongInLoop(world: Team, n: number, axis: number): Promise<Workload> {
  const [a, total] = [await cube(world, n), world.array('float64', [n, n])];
  const body = `(i, j, k) => total[${['i', 'j', 'k'].toSpliced(axis, 1).join()}] += a`;
  return { run: () => forall(body, { a, total: total.fill(0) }, { on: a }) };
}

export async function elementary(world: Team, name: string, count: number): Promise<Workload> {
  const [x, y] = [await world.array('float64', [count]).random({ seed: 1 }), world.array('float64', [count])];
  await x.scale(10);
  return { run: () => forall(`y = ${name}(x)`, { x, y }) };
}

export async function vortex(world: Team, n: number): Promise<Workload> {
  const { step } = await flow(
    world,
    n,
    0.000625,
    '(i, j, l) => { velocityX = sin(i * h) * cos(j * h) * cos(l * h); velocityY = -cos(i * h) * sin(j * h) * cos(l * h); }',
  );
  return { run: () => step(0.01) };
}

export async function particles(world: Team, n: number, count: number): Promise<Workload> {
  const [x, y, z, seen] = await Promise.all(
    [0, 1, 2, 3].map((seed) => world.array('float64', [count]).random({ seed })),
  );
  const [mesh, wave] = [world.array('float64', [n, n, n]), fftfreq(n, 1 / n)];
  const atCorners = (statement: string): string => `for (let c = 0; c < 8; c++) {
    const i = floor(n * x) + c % 2, j = floor(n * y) + floor(c / 2) % 2, k = floor(n * z) + floor(c / 4);
    const weight = (1 - abs(n * x - i)) * (1 - abs(n * y - j)) * (1 - abs(n * z - k));
    ${statement};
  }`;
  async function run(): Promise<void> {
    await forall(atCorners('mesh[i, j, k] += weight'), { x, y, z, n, mesh: mesh.fill(0) }, { outside: 'periodic' });
    const modes = await rfftn(mesh);
    await forall('(i, j, k) => power[round(hypot(wave[i], wave[j], k))] += abs(modes) ** 2', {
      modes,
      wave,
      power: new Float64Array(n),
    });
    modes.free();
    await forall(atCorners('seen += weight * mesh[i, j, k]'), { x, y, z, n, mesh, seen }, { outside: 'periodic' });
  }
  return { run };
}

export function shortAxpy(world: Team, asLoop: boolean): Workload {
  const [x, y] = [1, 2].map((value) => world.array('float64', [64]).fill(value));
  return { run: asLoop ? () => forall('y += a * x', { y, a: 0.5, x }) : () => y.axpy(0.5, x) };
}

export async function sorting(world: Team, count: number): Promise<Workload> {
  const a = await world.array('float64', [count]).random({ seed: 1 });
  return { run: async () => (await a.sort()).free() };
}

export function callbacks(world: Team, call: 'fill' | 'map' | 'plain fill' | 'plain map'): Workload {
  const a = world.array('float64', [256, 256, 64]);
  const { data } = a.local;
  function plain(keep: number): void {
    for (let i = 0, at = 0; i < 256; i++)
      for (let j = 0; j < 256; j++) for (let k = 0; k < 64; k++, at++) data[at] = (keep ? data[at] / 2 : 0) + i * j - k;
  }
  const runs = {
    fill: () => a.fill((i, j, k) => i * j - k),
    map: () => a.map((value, i, j, k) => value / 2 + i * j - k),
    'plain fill': () => plain(0),
    'plain map': () => plain(1),
  };
  return { run: runs[call] };
}

/** One iteration for the Laplacian. */
export async function conjugateGradients(world: Team, n: number): Promise<Workload> {
  const [x, r, p, q] = [0, 1, 2, 3].map(() => world.array('float64', [n, n]));
  let rr = 0;
  async function run(): Promise<void> {
    const { pq } = await forall(
      '(i, j) => { q = 4 * p - p[i-1,j] - p[i+1,j] - p[i,j-1] - p[i,j+1]; pq += p * q; }',
      { p, q, pq: 0 },
      { outside: 0 },
    );
    const { next } = await forall('x += alpha * p; r -= alpha * q; next += r * r', {
      x,
      p,
      r,
      q,
      alpha: rr / pq,
      next: 0,
    });
    await forall('p = r + beta * p', { p, r, beta: next / rr });
    rr = next;
  }
  return { run, before: () => ((rr = n * n), x.fill(0), r.fill(1), p.fill(1)) };
}

/** One semi-implicit step of the Allen-Cahn equation. */
export async function spectralStep(world: Team, n: number): Promise<Workload> {
  const [u, source] = [await world.array('float64', [n, n]).random({ seed: 1 }), world.array('float64', [n, n])];
  const plan = await planFft(u, { destroyInput: true });
  const [modes, k] = [plan.allocateOutput(), fftfreq(n, 1 / n)];
  async function run(): Promise<void> {
    await forall('source = u + dt * (u - u ** 3)', { source, u, dt: 0.01 });
    await plan.forward(modes, source);
    await forall('(i, j) => modes *= 1 / (1 + 1e-4 * (k[i] ** 2 + k[j] ** 2))', { modes, k });
    await plan.inverse(u, modes);
  }
  return { run };
}
