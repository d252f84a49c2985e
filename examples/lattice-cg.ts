// Conjugate gradients for free staggered fermions on a periodic 4-D lattice, kept as its even and its odd sites: the
// halo pattern of the MILC solver that Hoefler and Gottlieb study. It solves (m² − D²) ψ = δ on the even sites. D
// couples sites 1 apart, and at depth 3 also sites 3 apart.
// panarray run -n 4 examples/lattice-cg.ts [even side] [depth: 1 or 3]
import { type GlobalArray, spmd } from 'panarray';

type Field = GlobalArray<'float64'>;
const [n = 8, depth = 3] = process.argv.slice(2).map(Number);
const MASS = 0.5;
const hops =
  depth === 1
    ? [[1, 1 / 2]]
    : [
        [1, 9 / 16],
        [3, -1 / 48],
      ];

/** to = D·from, where `to` holds the sites of this parity. Entry [t, z, y, h] is the site with x = 2h or 2h + 1. */
async function hop(to: Field, from: Field, parity: number): Promise<void> {
  await from.reflect({ periodic: true, width: depth });
  const { data, stride, offset } = from.local;
  const [t0, z0] = [0, 1].map((axis) => to.localIndices(axis)[0]);
  to.fill((t, z, y, h) => {
    const at = offset + (t - t0) * stride[0] + (z - z0) * stride[1] + y * stride[2] + h;
    const odd = (t + z + y + parity) % 2;
    let sum = 0;
    for (const [d, weight] of hops) {
      const along = (axis: number): number => data[at + d * stride[axis]] - data[at - d * stride[axis]];
      const alongX = data[at + ((odd + d) >> 1)] - data[at + ((odd - d) >> 1)];
      sum += weight * (along(0) + (-1) ** t * (along(1) + (-1) ** z * (along(2) + (-1) ** y * alongX)));
    }
    return sum;
  });
}

await spmd(async (world) => {
  const grid = world.grid(world.size % 2 ? [world.size, 1] : [world.size / 2, 2]);
  const sites = grid.template([n, n, n, n / 2], ['block', 'block', '*', '*']);
  const [psi, r, p, q, odd] = Array.from({ length: 5 }, () => sites.array('float64', { shadow: 3 }));
  await p.copy(r.fill((t, z, y, h) => Number(t + z + y + h === 0)));
  let [steps, residual] = [0, 1];
  for (; residual > 1e-26; steps++) {
    await hop(odd, p, 1);
    await hop(q, odd, 0);
    await q.scale(-1);
    await q.axpy(MASS ** 2, p);
    const alpha = residual / (await p.dot(q));
    await Promise.all([psi.axpy(alpha, p), r.axpy(-alpha, q)]);
    const previous = residual;
    residual = await r.dot(r);
    await p.axpy(residual / previous, p, r);
  }
  const [origin] = await psi.slice(0, 0, 0, 0).get();
  if (world.rank === 0) console.log(`ψ(0) ${origin} after ${steps} steps`);
});
