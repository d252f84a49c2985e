// Jacobi sweeps for −∇²u = 1 in a cube whose walls are held at 0. The interior is computed while the shadows travel.
// panarray run -n 4 examples/jacobi.ts [points a side] [sweeps]
import { spmd } from 'panarray';

const [n = 64, sweeps = 100] = process.argv.slice(2).map(Number);

await spmd(async (world) => {
  const cube = world.template([n, n, n], ['block', '*', '*']);
  // Shadows beyond the walls are never written, so they stay 0.
  let [u, next] = [0, 1].map(() => cube.array('float64', { shadow: 1 }));
  const { shape, stride, offset } = u.local;
  const [planes, plane, row, source] = [shape[0], stride[0], stride[1], 1 / (n + 1) ** 2];

  function relax(first: number, end: number): void {
    const [from, to] = [u.local.data, next.local.data];
    for (let i = first; i < end; i++) {
      for (let j = 0; j < n; j++) {
        for (let k = 0, at = offset + i * plane + j * row; k < n; k++, at++) {
          const around = from[at - plane] + from[at + plane] + from[at - row] + from[at + row];
          to[at] = (around + from[at - 1] + from[at + 1] + source) / 6;
        }
      }
    }
  }

  for (let sweep = 0; sweep < sweeps; sweep++) {
    const shadows = u.reflect();
    relax(1, planes - 1);
    await shadows;
    relax(0, Math.min(1, planes));
    relax(Math.max(1, planes - 1), planes);
    [u, next] = [next, u];
  }
  const total = await u.sum();
  if (world.rank === 0) console.log(`sum ${total}`);
});
