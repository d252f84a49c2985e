// Solves ∇²u = f in a periodic box of side 2π, and compares u with the known solution.
// panarray run -n 2 examples/poisson.ts [points a side]
import { spmd } from 'panarray';
import { fftfreq, irfftn, rfftn } from 'panarray/fft';

const [n = 48] = process.argv.slice(2).map(Number);
const h = (2 * Math.PI) / n;
const exact = (i: number, j: number, k: number): number =>
  Math.exp(Math.sin(i * h)) * Math.sin(2 * j * h) * Math.cos(k * h);

await spmd(async (world) => {
  const f = world.array('float64', [n, n, n]);
  f.fill((i, j, k) => (Math.cos(i * h) ** 2 - Math.sin(i * h) - 5) * exact(i, j, k));

  const [spectrum, wave] = [await rfftn(f), fftfreq(n, 1 / n)];
  spectrum.map(([re, im], i, j, k) => {
    const factor = i + j + k ? -1 / (wave[i] ** 2 + wave[j] ** 2 + k ** 2) : 0;
    return [factor * re, factor * im];
  });
  const u = await irfftn(spectrum, { shape: f.shape });

  const error = await u.map((value, i, j, k) => Math.abs(value - exact(i, j, k))).max();
  if (world.rank === 0) console.log(`largest error ${error}`);
});
