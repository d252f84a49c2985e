// The FT kernel of the NAS Parallel Benchmarks: six steps of a diffusion equation, each with a checksum.
// panarray run -n 2 examples/npb-ft.ts [S, W or A]
import { forall, spmd } from 'panarray';
import { fftfreq, planFft } from 'panarray/fft';

const CLASSES: Record<string, number[]> = { S: [64, 64, 64], W: [32, 128, 128], A: [128, 256, 256] };
const shape = CLASSES[process.argv[2] ?? 'S'];
const MULTIPLIER = 5 ** 13;
const HALF = 2 ** 23;

/** a·b mod 2^46, in halves that a double holds exactly. */
function product(a: number, b: number): number {
  const a1 = Math.floor(a / HALF);
  const b1 = Math.floor(b / HALF);
  const a0 = a - a1 * HALF;
  const b0 = b - b1 * HALF;
  const middle = a1 * b0 + a0 * b1;
  const whole = (middle - Math.floor(middle / HALF) * HALF) * HALF + a0 * b0;
  return whole < HALF * HALF ? whole : whole - HALF * HALF;
}
const power = (a: number, n: number): number =>
  n ? product(power(product(a, a), Math.floor(n / 2)), n % 2 ? a : 1) : 1;

await spmd(async (world) => {
  const u = world.array('complex128', shape);
  // NPB's generator is a recurrence, so each rank jumps to its place and runs through its own part.
  const { data } = u.local;
  let seed = product(314159265, power(MULTIPLIER, 2 * (u.localIndices(0)[0] ?? 0) * shape[1] * shape[2]));
  for (let i = 0; i < data.length; i++) data[i] = (seed = product(seed, MULTIPLIER)) / 2 ** 46;

  const plan = await planFft(u);
  const spectrum = plan.allocateOutput();
  const [dz, dy, dx] = shape.map((n) => fftfreq(n, 1 / n).map((k) => Math.exp(-4e-6 * (Math.PI * k) ** 2)));
  await plan.forward(spectrum, u);
  const samples = Array.from({ length: 1024 }, (_, j) => [5, 3, 1].map((step, axis) => (step * (j + 1)) % shape[axis]));
  for (let t = 1; t <= 6; t++) {
    await forall('(z, y, x) => spectrum *= dz[z] * dy[y] * dx[x]', { spectrum, dz, dy, dx });
    await plan.inverse(u, spectrum);
    const checksum = [0, 0];
    if (world.rank === 0) {
      (await u.gather(samples)).forEach((value, i) => (checksum[i % 2] += value));
      console.log(`t = ${t}: ${checksum.join(' ')}`);
    }
    await world.barrier();
  }
});
