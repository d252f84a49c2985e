// Our versions of NPBench's kernels, with their loops as NumPy has them. peers/npbench.py has the same, on the same inputs.
import type { GlobalArray, Team } from 'panarray';
import * as np from 'panarray/numpy';
import type { Workload } from './workload.js';

const { exec, expr } = np;

type Run = (...inputs: GlobalArray<'float64'>[]) => Promise<np.Tensor>;

const on = (shapes: number[][], run: Run) => ({ shapes, run });
const several = (count: number, ...shape: number[]): number[][] => Array.from({ length: count }, () => shape);

// prettier-ignore
export const KERNELS = {
  jacobi1d: on(several(2, 3200), async (a, b) => {
    for (let step = 0; step < 800; step++) {
      await exec`${b}[1:-1] = 0.33333 * (${a}[:-2] + ${a}[1:-1] + ${a}[2:])`;
      await exec`${a}[1:-1] = 0.33333 * (${b}[:-2] + ${b}[1:-1] + ${b}[2:])`;
    }
    return a;
  }),
  jacobi2d: on(several(2, 150, 150), async (a, b) => {
    for (let step = 0; step < 50; step++)
      for (const [src, dst] of [[a, b], [b, a]])
        await exec`${dst}[1:-1, 1:-1] = 0.2 * (${src}[1:-1, 1:-1] + ${src}[1:-1, :-2] + ${src}[1:-1, 2:] + ${src}[2:, 1:-1] + ${src}[:-2, 1:-1])`;
    return a;
  }),
  heat3d: on(several(2, 25, 25, 25), async (a, b) => {
    for (let step = 0; step < 25; step++)
      for (const [src, dst] of [[a, b], [b, a]]) {
        const mid = expr`${src}[1:-1, 1:-1, 1:-1]`;
        await exec`${dst}[1:-1, 1:-1, 1:-1] = ${mid} + 0.125 * (
          ${src}[2:, 1:-1, 1:-1] + ${src}[:-2, 1:-1, 1:-1] + ${src}[1:-1, 2:, 1:-1]
          + ${src}[1:-1, :-2, 1:-1] + ${src}[1:-1, 1:-1, 2:] + ${src}[1:-1, 1:-1, :-2] - 6 * ${mid})`;
      }
    return a;
  }),
  seidel2d: on([[40, 40]], async (a) => {
    for (let step = 0; step < 4; step++)
      for (let i = 1; i < 39; i++) {
        await exec`${a}[${i}, 1:-1] += ${a}[${i - 1}, :-2] + ${a}[${i - 1}, 1:-1] + ${a}[${i - 1}, 2:] + ${a}[${i}, 2:] + ${a}[${i + 1}, :-2] + ${a}[${i + 1}, 1:-1] + ${a}[${i + 1}, 2:]`;
        for (let j = 1; j < 39; j++) {
          await exec`${a}[${i}, ${j}] += ${a}[${i}, ${j - 1}]`;
          await exec`${a}[${i}, ${j}] /= 9.0`;
        }
      }
    return a;
  }),
  fdtd2d: on(several(3, 200, 220), async (ex, ey, hz) => {
    for (let step = 0; step < 20; step++) {
      await exec`${ey}[0, :] = ${step}`;
      await exec`${ey}[1:, :] -= 0.5 * (${hz}[1:, :] - ${hz}[:-1, :])`;
      await exec`${ex}[:, 1:] -= 0.5 * (${hz}[:, 1:] - ${hz}[:, :-1])`;
      await exec`${hz}[:-1, :-1] -= 0.7 * (${ex}[:-1, 1:] - ${ex}[:-1, :-1] + ${ey}[1:, :-1] - ${ey}[:-1, :-1])`;
    }
    return hz;
  }),
  atax: on([[2000, 2500], [2500]], async (a, x) => {
    return expr`${a} @ ${x} @ ${a}`;
  }),
  gesummv: on([[2000, 2000], [2000, 2000], [2000]], async (a, b, x) => {
    return expr`1.5 * ${a} @ ${x} + 1.2 * ${b} @ ${x}`;
  }),
  k2mm: on([[400, 450], [450, 425], [425, 475], [400, 475]], async (a, b, c, d) => {
    await exec`${d}[:] = 1.5 * ${a} @ ${b} @ ${c} + 1.2 * ${d}`;
    return d;
  }),
  doitgen: on([[60, 60, 128], [128, 128]], async (a, c) => {
    await exec`${a}[:] = reshape(reshape(${a}, (60, 60, 1, 128)) @ ${c}, (60, 60, 128))`;
    return a;
  }),
  covariance: on([[600, 500], [500, 500]], async (data, cov) => {
    await exec`${data} -= mean(${data}, axis=0)`;
    for (let i = 0; i < 500; i++) {
      await exec`${cov}[${i}:, ${i}] = ${data}[:, ${i}] @ ${data}[:, ${i}:] / 599.0`;
      await exec`${cov}[${i}, ${i}:] = ${cov}[${i}:, ${i}]`;
    }
    return cov;
  }),
  cholesky: on([[100, 100]], async (a) => {
    await exec`${a}[:] = ${a} @ ${a}.T + 100 * eye(100)`;
    for (let i = 0; i < 100; i++) {
      for (let j = 0; j < i; j++) {
        await exec`${a}[${i}, ${j}] -= ${a}[${i}, :${j}] @ ${a}[${j}, :${j}]`;
        await exec`${a}[${i}, ${j}] /= ${a}[${j}, ${j}]`;
      }
      await exec`${a}[${i}, ${i}] = sqrt(${a}[${i}, ${i}] - ${a}[${i}, :${i}] @ ${a}[${i}, :${i}])`;
    }
    return a;
  }),
  lu: on([[60, 60]], async (a) => {
    await exec`${a} += 60 * eye(60)`;
    for (let i = 0; i < 60; i++) {
      for (let j = 0; j < i; j++) {
        await exec`${a}[${i}, ${j}] -= ${a}[${i}, :${j}] @ ${a}[:${j}, ${j}]`;
        await exec`${a}[${i}, ${j}] /= ${a}[${j}, ${j}]`;
      }
      for (let j = i; j < 60; j++) await exec`${a}[${i}, ${j}] -= ${a}[${i}, :${i}] @ ${a}[:${i}, ${j}]`;
    }
    return a;
  }),
  gramSchmidt: on([[70, 60], [70, 60], [60, 60]], async (a, q, r) => {
    await exec`${a} += 10 * eye(70, 60)`;
    for (let k = 0; k < 60; k++) {
      await exec`${r}[${k}, ${k}] = sqrt(${a}[:, ${k}] @ ${a}[:, ${k}])`;
      await exec`${q}[:, ${k}] = ${a}[:, ${k}] / ${r}[${k}, ${k}]`;
      for (let j = k + 1; j < 60; j++) {
        await exec`${r}[${k}, ${j}] = ${q}[:, ${k}] @ ${a}[:, ${j}]`;
        await exec`${a}[:, ${j}] -= ${q}[:, ${k}] * ${r}[${k}, ${j}]`;
      }
    }
    return r;
  }),
  durbin: on(several(2, 1000), async (r, y) => {
    await exec`${r} /= 2000`;
    let alpha = -(await r.slice(0).item()), beta = 1;
    await exec`${y}[0] = ${alpha}`;
    for (let k = 1; k < 1000; k++) {
      beta *= 1 - alpha * alpha;
      alpha = await expr`-(${r}[${k}] + flip(${r}[:${k}]) @ ${y}[:${k}]) / ${beta}`;
      await exec`${y}[:${k}] += ${alpha} * flip(${y}[:${k}])`;
      await exec`${y}[${k}] = ${alpha}`;
    }
    return y;
  }),
  trmm: on([[65, 65], [65, 80]], async (a, b) => {
    for (let i = 0; i < 65; i++)
      for (let j = 0; j < 80; j++) await exec`${b}[${i}, ${j}] += ${a}[${i + 1}:, ${i}] @ ${b}[${i + 1}:, ${j}]`;
    return b;
  }),
  symm: on([[40, 40], [40, 50], [40, 50], [50]], async (a, b, c, sums) => {
    for (let i = 0; i < 40; i++) {
      for (let j = 0; j < 50; j++) {
        await exec`${c}[:${i}, ${j}] += 1.5 * ${b}[${i}, ${j}] * ${a}[${i}, :${i}]`;
        await exec`${sums}[${j}] = ${b}[:${i}, ${j}] @ ${a}[${i}, :${i}]`;
      }
      await exec`${c}[${i}] += 1.5 * ${b}[${i}] * ${a}[${i}, ${i}] + 1.5 * ${sums}`;
    }
    return c;
  }),
  syr2k: on([[50, 35], [50, 35], [50, 50]], async (a, b, c) => {
    for (let i = 0; i < 50; i++) {
      await exec`${c}[${i}, :${i + 1}] *= 1.2`;
      for (let k = 0; k < 35; k++)
        await exec`${c}[${i}, :${i + 1}] += ${a}[:${i + 1}, ${k}] * 1.5 * ${b}[${i}, ${k}] + ${b}[:${i + 1}, ${k}] * 1.5 * ${a}[${i}, ${k}]`;
    }
    return c;
  }),
  deriche: on(several(3, 400, 200), async (image, down, up) => {
    for (let j = 2; j < 200; j++)
      await exec`${down}[:, ${j}] = 0.2 * ${image}[:, ${j}] - 0.1 * ${image}[:, ${j - 1}] + 0.8 * ${down}[:, ${j - 1}] - 0.6 * ${down}[:, ${j - 2}]`;
    for (let j = 197; j >= 0; j--)
      await exec`${up}[:, ${j}] = 0.1 * ${image}[:, ${j + 1}] - 0.2 * ${image}[:, ${j + 2}] + 0.8 * ${up}[:, ${j + 1}] - 0.6 * ${up}[:, ${j + 2}]`;
    return down.plus(up);
  }),
  floydWarshall: on([[200, 200]], async (path) => {
    for (let k = 0; k < 200; k++) await exec`${path}[:] = minimum(${path}, ${path}[:, ${k}, None] + ${path}[${k}])`;
    return path;
  }),
  goFast: on([[2000, 2000]], async (a) => {
    let trace = 0;
    for (let i = 0; i < 2000; i++) trace += await np.tanh(a.slice(i, i));
    return a.plus(trace);
  }),
  mlp: on([[8, 1000], [1000, 2000], [2000, 1000], [1000]], async (x, first, second, bias) => {
    const scores = expr`maximum(${x} @ ${first} - 250, 0) @ ${second} / 1000 + ${bias}`;
    const powers = expr`exp(${scores} - max(${scores}, axis=-1, keepdims=True))`;
    return expr`${powers} / sum(${powers}, axis=-1, keepdims=True)`;
  }),
  verticalAdvection: on(several(4, 60, 60, 40), async (wind, field, upper, rest) => {
    for (let k = 1; k < 39; k++) {
      const below = expr`-0.25 * ${wind}[:, :, ${k}]`, above = expr`0.25 * ${wind}[:, :, ${k + 1}]`;
      const scale = expr`1 / (3 - ${below} - ${above} - ${upper}[:, :, ${k - 1}] * ${below})`;
      await exec`${upper}[:, :, ${k}] = ${above} * ${scale}`;
      await exec`${rest}[:, :, ${k}] = (3 * ${field}[:, :, ${k}] - ${rest}[:, :, ${k - 1}] * ${below}) * ${scale}`;
    }
    for (let k = 38; k >= 0; k--) await exec`${rest}[:, :, ${k}] -= ${upper}[:, :, ${k}] * ${rest}[:, :, ${k + 1}]`;
    return rest;
  }),
  azimuthalMeans: on([[200000], [200000], [50]], async (data, radius, means) => {
    for (let i = 0; i < 50; i++) {
      const ring = expr`(${i / 50} <= ${radius}) & (${radius} < ${(i + 1) / 50})`;
      await exec`${means}[${i}] = mean(${data}, where=${ring})`;
    }
    return means;
  }),
  escapeTimes: on(several(3, 125, 125), async (x, y, turns) => {
    const c = await expr`3 * ${x} - 2 + (2 * ${y} - 1) * 1j`;
    const z = await c.times(0);
    for (let turn = 0; turn < 60; turn++) {
      const inside = expr`abs(${z}) < 2`;
      await exec`${turns}[${inside}] = ${turn}`;
      await exec`${z}[:] = where(${inside}, ${z}**2 + ${c}, ${z})`;
    }
    return turns;
  }),
};

export type KernelName = keyof typeof KERNELS;

/** Each run has its own copy of the inputs. */
export async function kernel(_: Team, name: KernelName): Promise<Workload & { run: () => Promise<np.Tensor> }> {
  const { shapes, run } = KERNELS[name];
  const inputs = await np.evaluate(
    ...shapes.map((shape, seed) => {
      const size = shape.reduce((a, b) => a * b);
      return expr`reshape(arange(${size}, dtype=int64) ** 2 * ${2 * seed + 37} % 1009 / 1009, ${shape})`;
    }),
  );
  return { run: async () => run(...(await np.evaluate(...inputs.map((x) => np.positive(x))))) };
}

export async function kernelNorm(world: Team, name: KernelName): Promise<number> {
  return np.linalg.norm(await (await kernel(world, name)).run());
}
