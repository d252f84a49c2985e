// The power spectrum of particles in a periodic unit box, by cloud-in-cell deposit on a mesh. It prints k and P(k).
// panarray run -n 2 examples/power-spectrum.ts positions.npy [points a side]
import { forall, loadNpy, spmd } from 'panarray';
import { fftfreq, rfftn } from 'panarray/fft';

const n = Number(process.argv[3] ?? 64);
const DEPOSIT = `for (let a = 0; a < 2; a++) for (let b = 0; b < 2; b++) for (let c = 0; c < 2; c++) {
  const i = floor(n * x) + a, j = floor(n * y) + b, k = floor(n * z) + c;
  mesh[i, j, k] += (1 - abs(n * x - i)) * (1 - abs(n * y - j)) * (1 - abs(n * z - k));
}`;
const SHELLS = `(i, j, k) => {
  const shell = round(hypot(wave[i], wave[j], k)), copies = k === 0 || 2 * k === n ? 1 : 2;
  power[shell] += copies * abs(modes) ** 2; counts[shell] += copies;
}`;

await spmd(async (world) => {
  const positions = await loadNpy(world, process.argv[2]); // One row a particle.
  const [x, y, z] = [0, 1, 2].map((axis) => positions.slice(null, axis));
  const mesh = world.array('float64', [n, n, n]);
  await forall(DEPOSIT, { x, y, z, mesh, n }, { outside: 'periodic' });
  const power = new Float64Array(n);
  const counts = new Float64Array(n);
  await forall(SHELLS, { modes: await rfftn(mesh), wave: fftfreq(n, 1 / n), power, counts, n });
  for (let k = 1; k < n / 2 && world.rank === 0; k++) console.log(k, power[k] / counts[k] / x.size ** 2);
});
