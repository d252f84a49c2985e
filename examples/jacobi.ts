// Jacobi sweeps for −∇²u = 1 in a cube whose walls are held at 0. The interior is computed while the borders travel.
// panarray run -n 4 examples/jacobi.ts [points a side] [sweeps]
import { forall, spmd } from 'panarray';

const [n = 64, sweeps = 100] = process.argv.slice(2).map(Number);
const SWEEP = `(i, j, k) => {
  const around = u[i - 1, j, k] + u[i + 1, j, k] + u[i, j - 1, k] + u[i, j + 1, k] + u[i, j, k - 1] + u[i, j, k + 1];
  next = (around + source) / 6;
}`;

await spmd(async (world) => {
  let u = world.array('float64', [n, n, n]);
  let next = world.array('float64', [n, n, n]);
  for (let sweep = 0; sweep < sweeps; sweep++) {
    await forall(SWEEP, { next, u, source: 1 / (n + 1) ** 2 }, { outside: 0 });
    [u, next] = [next, u];
  }
  const total = await u.sum();
  if (world.rank === 0) console.log(`sum ${total}`);
});
