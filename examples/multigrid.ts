// The V-cycle of the NAS Parallel Benchmarks' MG, for a periodic Poisson problem on a cube.
import { forall, type GlobalArray, type Team } from 'panarray';

type Field = GlobalArray<'float64'>;

const PERIODIC = { outside: 'periodic' } as const;
/** The weights of a point, and of its neighbours across a face, an edge and a corner. */
const LAPLACIAN = Float64Array.of(-8 / 3, 0, 1 / 6, 1 / 12);
const SMOOTHER = Float64Array.of(-3 / 8, 1 / 32, -1 / 64, 0);
const RESTRICTION = Float64Array.of(1 / 2, 1 / 4, 1 / 8, 1 / 16);

const weighted = (point: string, statement: string): string => `(i, j, k) => {
  let s = 0;
  for (let a = -1; a <= 1; a++) for (let b = -1; b <= 1; b++) for (let c = -1; c <= 1; c++)
    s += w[abs(a) + abs(b) + abs(c)] * ${point};
  ${statement};
}`;

const RESIDUAL = weighted('u[i + a, j + b, k + c]', 'r = v - s');
const SMOOTH = weighted('r[i + a, j + b, k + c]', 'u += s');
const RESTRICT = weighted('fine[2 * i + 1 + a, 2 * j + 1 + b, 2 * k + 1 + c]', 'coarse = s');
const PROLONG = `(i, j, k) => {
  let s = 0;
  for (let a = 0; a < 2; a++) for (let b = 0; b < 2; b++) for (let c = 0; c < 2; c++)
    s += coarse[floor((i - a) / 2), floor((j - b) / 2), floor((k - c) / 2)];
  fine += s / 8;
}`;

/** `cycle` improves the solution of ∇²u = v, and `residual` is the root mean square of what is left. */
export function multigrid(world: Team, v: Field): { cycle: () => Promise<void>; residual: () => Promise<number> } {
  const levels: { u: Field; r: Field }[] = [];
  for (let n = v.shape[0]; n >= 2; n /= 2)
    levels.push({ u: world.array('float64', [n, n, n]), r: world.array('float64', [n, n, n]) });
  const [top] = levels;
  const started = top.r.copy(v);

  async function descend(depth: number): Promise<void> {
    const [{ u, r }, below] = levels.slice(depth);
    if (below) {
      await forall(RESTRICT, { coarse: below.r, fine: r, w: RESTRICTION }, PERIODIC);
      below.u.fill(0);
      await descend(depth + 1);
      await forall(PROLONG, { fine: u, coarse: below.u }, PERIODIC);
      await forall(RESIDUAL, { r, v: depth ? r : v, u, w: LAPLACIAN }, PERIODIC);
    }
    await forall(SMOOTH, { u, r, w: SMOOTHER }, PERIODIC);
  }

  async function cycle(): Promise<void> {
    await started;
    await descend(0);
    await forall(RESIDUAL, { ...top, v, w: LAPLACIAN }, PERIODIC);
  }
  return { cycle, residual: async () => (await top.r.norm()) / Math.sqrt(v.size) };
}
