// The Taylor-Green vortex, by a pseudo-spectral Navier-Stokes solver: ∂u/∂t = u × ω − ∇p + ν∇²u, with the 2/3 rule
// and fourth-order Runge-Kutta steps. It draws the vorticity about z in the plane z = 0.
// panarray run -n 2 examples/taylor-green.ts [picture.png] [points a side] [steps]
import { writeFileSync } from 'node:fs';
import { type GlobalArray, spmd } from 'panarray';
import { localWavenumbers, planFft } from 'panarray/fft';
import { PNG } from 'pngjs';

type Spectra = GlobalArray<'complex128'>[];
const [picture = 'taylor-green.png', ...numbers] = process.argv.slice(2);
const [n = 32, steps = 10] = numbers.map(Number);
const [VISCOSITY, DT, h] = [0.000625, 0.01, (2 * Math.PI) / n];
const three = <T>(make: (axis: number, next: number, last: number) => T): T[] =>
  [0, 1, 2].map((i) => make(i, (i + 1) % 3, (i + 2) % 3));

await spmd(async (world) => {
  const [u, curl, cross] = three(() => three(() => world.array('float64', [n, n, n])));
  const plan = await planFft(u[0]);
  const [state, stage, sum, slope] = [0, 1, 2, 3].map(() => three(() => plan.allocateOutput()));
  const waves = three((axis) => localWavenumbers(state[0], axis, { half: axis === 2 }));

  /** Calls `visit` with the place and the wave vector of each mode on this rank. */
  function eachMode(visit: (at: number, k: number[]) => void): void {
    let count = 0;
    for (const x of waves[0]) for (const y of waves[1]) for (const z of waves[2]) visit(2 * count++, [x, y, z]);
  }

  async function toSpace(velocity: Spectra): Promise<void> {
    const [v, w] = [velocity, slope].map((field) => field.map(({ local }) => local.data));
    eachMode((at, k) =>
      three((i, j, l) => {
        w[i][at] = k[l] * v[j][at + 1] - k[j] * v[l][at + 1];
        w[i][at + 1] = k[j] * v[l][at] - k[l] * v[j][at];
      }),
    );
    for (const i of [0, 1, 2]) await Promise.all([plan.inverse(u[i], velocity[i]), plan.inverse(curl[i], slope[i])]);
  }

  async function findSlope(velocity: Spectra): Promise<void> {
    await toSpace(velocity);
    const [a, b, c, v, s] = [u, curl, cross, velocity, slope].map((field) => field.map(({ local }) => local.data));
    three((i, j, l) => c[i].forEach((_, at) => (c[i][at] = a[j][at] * b[l][at] - a[l][at] * b[j][at])));
    for (const i of [0, 1, 2]) await plan.forward(slope[i], cross[i]);
    eachMode((at, k) => {
      const [square, kept] = [k[0] ** 2 + k[1] ** 2 + k[2] ** 2, Number(k.every((part) => Math.abs(part) < n / 3))];
      for (const part of [at, at + 1]) {
        const pressure = (k[0] * s[0][part] + k[1] * s[1][part] + k[2] * s[2][part]) / (square || 1);
        three((i) => (s[i][part] = kept * (s[i][part] - k[i] * pressure) - VISCOSITY * square * v[i][part]));
      }
    });
  }

  u[0].fill((x, y, z) => Math.sin(x * h) * Math.cos(y * h) * Math.cos(z * h));
  u[1].fill((x, y, z) => -Math.cos(x * h) * Math.sin(y * h) * Math.cos(z * h));
  for (const i of [0, 1]) await plan.forward(state[i], u[i]);
  for (let step = 0; step < steps; step++) {
    for (const [round, weight] of [1 / 6, 1 / 3, 1 / 3, 1 / 6].entries()) {
      await findSlope(round ? stage : state);
      await Promise.all(three((i) => sum[i].axpy(weight * DT, slope[i], round ? sum[i] : state[i])));
      await Promise.all(three((i) => stage[i].axpy(round < 2 ? DT / 2 : DT, slope[i], state[i])));
    }
    await Promise.all(three((i) => state[i].copy(sum[i])));
  }

  await toSpace(state);
  const halfMeanSquare = async (field: GlobalArray[]): Promise<number> =>
    Math.hypot(...(await Promise.all(field.map((part) => part.norm())))) ** 2 / 2 / n ** 3;
  const [energy, enstrophy] = [await halfMeanSquare(u), await halfMeanSquare(curl)];
  if (world.rank > 0) return;
  console.log(`energy ${energy} enstrophy ${enstrophy}`);
  const [slice, png] = [await curl[2].slice(null, null, 0).get(), new PNG({ width: 512, height: 512 })];
  const largest = slice.reduce((most, value) => Math.max(most, Math.abs(value)), 0);
  for (let pixel = 0; pixel < 512 * 512; pixel++) {
    const value = slice[((n * (pixel % 512)) >> 9) * n + ((n * (pixel >> 9)) >> 9)] / largest;
    png.data.set(
      [1 + Math.min(value, 0), 1 - Math.abs(value), 1 - Math.max(value, 0), 1].map((part) => 255 * part),
      4 * pixel,
    );
  }
  writeFileSync(picture, PNG.sync.write(png));
});
