// Conjugate gradients for free staggered fermions on a periodic 4-D lattice: the halo pattern of the MILC solver that
// Hoefler and Gottlieb study. It solves (m² − D²) ψ = δ. D couples sites 1 apart, and at depth 3 also sites 3 apart.
// panarray run -n 4 examples/lattice-cg.ts [even side] [depth: 1 or 3]
import { forall, type GlobalArray, spmd } from 'panarray';

const [n = 8, depth = 3] = process.argv.slice(2).map(Number);
const mass = 0.5;
const weights = depth === 1 ? Float64Array.of(1 / 2) : Float64Array.of(9 / 16, -1 / 48);

const HOP = `(t, z, y, x) => {
  to = 0;
  for (let d = 1; d <= ${depth}; d += 2) {
    const alongT = from[t + d, z, y, x] - from[t - d, z, y, x];
    const alongZ = from[t, z + d, y, x] - from[t, z - d, y, x];
    const alongY = from[t, z, y + d, x] - from[t, z, y - d, x];
    const alongX = from[t, z, y, x + d] - from[t, z, y, x - d];
    to += weights[(d - 1) / 2] * (alongT + (t % 2 ? -1 : 1) * (alongZ + (z % 2 ? -1 : 1) * (alongY + (y % 2 ? -1 : 1) * alongX)));
  }
}`;

/** to = D·from */
const hop = (to: GlobalArray, from: GlobalArray) => forall(HOP, { to, from, weights }, { outside: 'periodic' });

await spmd(async (world) => {
  const sites = world.template([n, n, n, n], ['block', 'block', '*', '*']);
  const field = () => sites.array('float64');
  const psi = field();
  const residual = field();
  const direction = field();
  const hopped = field();
  const image = field();
  await forall('(t, z, y, x) => { residual = t + z + y + x === 0; direction = residual; }', { residual, direction });
  let steps = 0;
  for (let error = 1; error > 1e-26; steps++) {
    await hop(hopped, direction);
    await hop(image, hopped);
    const { curvature } = await forall('image = mass ** 2 * direction - image; curvature += direction * image', {
      image,
      direction,
      mass,
      curvature: 0,
    });
    const { squares } = await forall('psi += alpha * direction; residual -= alpha * image; squares += residual ** 2', {
      psi,
      direction,
      residual,
      image,
      alpha: error / curvature,
      squares: 0,
    });
    await forall('direction = residual + beta * direction', { direction, residual, beta: squares / error });
    error = squares;
  }
  const [origin] = await psi.slice(0, 0, 0, 0).get();
  if (world.rank === 0) console.log(`ψ(0) ${origin} after ${steps} steps`);
});
