// A simulation as a service: Gray and Scott's two reacting chemicals, on a periodic square. It saves itself on SIGTERM, and goes on
// from there at its next start.
// npx panarray serve examples/simulation/solver.ts -n 2 --profile --dashboard 8080
import { checkpoint, type GlobalArray, restore, type Team } from 'panarray';
import * as np from 'panarray/numpy';

const { exec, expr } = np;
const FOLDER = process.env.CHECKPOINT ?? 'simulation.checkpoint';
const [SIDE, FEED, KILL] = [256, 0.037, 0.06];

let u: GlobalArray<'float64'>;
let v: GlobalArray<'float64'>;
let step = 0;

const laplacian = (a: np.Tensor) =>
  expr`roll(${a}, 1, 0) + roll(${a}, -1, 0) + roll(${a}, 1, 1) + roll(${a}, -1, 1) - 4 * ${a}`;

async function startingState(world: Team) {
  try {
    const { arrays, values } = await restore<{ step: number }>(world, FOLDER);
    return { u: arrays.u as typeof u, v: arrays.v as typeof v, step: values.step };
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'ENOENT') throw error;
    const spots = expr`repeat(repeat(random.uniform(size=(${SIDE / 8}, ${SIDE / 8}), seed=1) < 0.02, 8, 0), 8, 1)`;
    return { u: await expr`1 - 0.5 * ${spots}`, v: await expr`0.25 * ${spots}`, step: 0 };
  }
}

export async function onStart(world: Team) {
  ({ u, v, step } = await startingState(world));
  await world.publish('v', v);
}

/** Runs up to the step `last`, and gives the mean of v. A step is one statement, so an abort never leaves half of one. */
export async function simulate(world: Team, last: number) {
  while (step < last) {
    const reaction = expr`${u} * ${v}**2`;
    await exec`${u}, ${v} = (${u} + 0.2 * ${laplacian(u)} - ${reaction} + ${FEED} * (1 - ${u}),
                             ${v} + 0.1 * ${laplacian(v)} + ${reaction} - ${FEED + KILL} * ${v})`;
    world.progress(++step, last);
    if (step % 100 === 0) await world.publish('v', v);
  }
  return v.mean();
}

export async function onStop(world: Team) {
  await checkpoint(FOLDER, { arrays: { u, v }, values: { step } });
  if (world.rank === 0) console.log(`saved step ${step}`);
}
