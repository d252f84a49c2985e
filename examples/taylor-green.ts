// The Taylor-Green vortex, on the solver of navier-stokes.ts. It draws the vorticity about z in the plane z = 0.
// panarray run -n 2 examples/taylor-green.ts [picture.png] [points a side] [steps]
import { writeFileSync } from 'node:fs';
import { forall, spmd } from 'panarray';
import { PNG } from 'pngjs';
import { flow } from './navier-stokes.js';

const [picture = 'taylor-green.png', ...numbers] = process.argv.slice(2);
const [n = 32, steps = 10] = numbers.map(Number);
const VISCOSITY = 0.000625;
const DT = 0.01;
const PIXELS = 512;

const VORTEX = `(i, j, l) => {
  velocityX = sin(i * h) * cos(j * h) * cos(l * h);
  velocityY = -cos(i * h) * sin(j * h) * cos(l * h);
}`;
const MEANS = `
  energy += (velocityX ** 2 + velocityY ** 2 + velocityZ ** 2) / (2 * points);
  enstrophy += (vorticityX ** 2 + vorticityY ** 2 + vorticityZ ** 2) / (2 * points);`;

/** Red where it is positive, and blue where it is negative. */
function draw(plane: Float64Array): void {
  const png = new PNG({ width: PIXELS, height: PIXELS });
  const largest = plane.reduce((most, value) => Math.max(most, Math.abs(value)), 0);
  for (let row = 0; row < PIXELS; row++) {
    for (let column = 0; column < PIXELS; column++) {
      const [i, j] = [column, row].map((pixel) => Math.floor((n * pixel) / PIXELS));
      const value = plane[i * n + j] / largest;
      const colour = [1 + Math.min(value, 0), 1 - Math.abs(value), 1 - Math.max(value, 0), 1];
      png.data.set(
        colour.map((part) => 255 * part),
        4 * (row * PIXELS + column),
      );
    }
  }
  writeFileSync(picture, PNG.sync.write(png));
}

await spmd(async (world) => {
  const { inSpace, vorticity, step, toSpace } = await flow(world, n, VISCOSITY, VORTEX);
  for (let done = 0; done < steps; done++) await step(DT);
  await toSpace();
  const { energy, enstrophy } = await forall(MEANS, { ...inSpace, points: n ** 3, energy: 0, enstrophy: 0 });
  if (world.rank > 0) return;
  console.log(`energy ${energy} enstrophy ${enstrophy}`);
  draw(await vorticity[2].slice(null, null, 0).get());
});
