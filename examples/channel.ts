// Poisson's equation in a channel: periodic in x and y, and zero on two walls in z. A Fourier transform along x and y
// leaves a tridiagonal system along z for each pair of wavenumbers, which Thomas's algorithm solves.
// panarray run -n 2 examples/channel.ts [points a side]
import { forall, spmd } from 'panarray';
import { fftfreq, irfftn, rfftn } from 'panarray/fft';

const n = Number(process.argv[2] ?? 32);
const step = (2 * Math.PI) / n;
const h = 1 / (n + 1);

const THOMAS = `(i, j) => {
  const diagonal = -2 - h * h * (wave[i] ** 2 + wave[j] ** 2), ratio = scratch(n);
  for (let k = 0; k < n; k++) {
    ratio[k] = 1 / (diagonal - (k > 0 ? ratio[k - 1] : 0));
    modes[i, j, k] = (h * h * modes[i, j, k] - (k > 0 ? modes[i, j, k - 1] : 0)) * ratio[k];
  }
  for (let k = n - 2; k >= 0; k--) modes[i, j, k] -= ratio[k] * modes[i, j, k + 1];
}`;

await spmd(async (world) => {
  const [exact, f] = [0, 1].map(() => world.array('float64', [n, n, n]));
  await forall(
    '(i, j, k) => { exact = sin(i * step) * cos(2 * j * step) * sin(PI * (k + 1) * h); f = -(5 + PI ** 2) * exact; }',
    { exact, f, step, h },
  );

  const modes = await rfftn(f, { axes: [0, 1] });
  await forall(THOMAS, { modes, wave: fftfreq(n, 1 / n), n, h }, { along: 2 });
  const u = await irfftn(modes, { axes: [0, 1], shape: [n, n] });

  const { error } = await forall('error = max(error, abs(u - exact))', { u, exact, error: 0 });
  if (world.rank === 0) console.log(`largest error ${error}`);
});
