import { type GlobalArray, type Team, transpose } from 'panarray';
import { planFft, planLocalFft, type Tuning } from 'panarray/fft';
import { fillInput, type Workload } from './workload.js';

export async function transform(world: Team, shape: number[], kind = 'c2c', tuning: Tuning = {}): Promise<Workload> {
  const x = world.array(kind === 'c2c' ? 'complex128' : 'float64', shape);
  const plan = await planFft(x, { destroyInput: world.size > 1, tuning });
  const y = plan.allocateOutput();
  return { before: () => fillInput(x.local.data), run: () => plan.forward(y, x) };
}

export function local(_: Team, n: number, single: boolean): Workload {
  const [plan, View] = [planLocalFft(n), single ? Float32Array : Float64Array];
  const [x, y] = [fillInput(new View(2 * n)), new View(2 * n)];
  return { run: () => plan.forward(y, x) };
}

/** A 2-D transform whose pack, exchange and local transpose are separate passes. */
export async function unfolded(world: Team, n: number): Promise<Workload> {
  const [p, m] = [world.size, n / world.size];
  const [x, y] = [0, 1].map(() => world.array('complex128', [n, n]));
  const rows = await planFft(x, { axes: [1] });
  const as = ({ memory }: GlobalArray, shape: number[]): GlobalArray => world.array('complex128', shape, { memory });
  const [[xRows, xBlocks], [yRows, yBlocks]] = [x, y].map((array) => [
    as(array, [p, m, p, m]),
    as(array, [p, p, m, m]),
  ]);
  async function run(): Promise<void> {
    await rows.forward(x, x);
    await transpose(yBlocks, xRows, { axes: [0, 2, 1, 3] });
    await transpose(xBlocks, yBlocks, { axes: [1, 0, 2, 3] });
    await transpose(yRows, xBlocks, { axes: [0, 3, 1, 2] });
    await rows.forward(y, y);
  }
  return { before: () => fillInput(x.local.data), run };
}

/** G-FFT as a user would write it: transposes, transforms of rows and a table of twiddles. */
export async function userSixStep(world: Team, side: number): Promise<Workload> {
  const [a, b, twiddles] = [0, 1, 2].map(() => world.array('complex128', [side, side]));
  twiddles.fill((j, k) => [Math.cos((2 * Math.PI * j * k) / side ** 2), -Math.sin((2 * Math.PI * j * k) / side ** 2)]);
  const rows = await planFft(a, { axes: [1] });
  async function run(): Promise<void> {
    await transpose(b, a, { destroyInput: true });
    await rows.forward(b, b);
    await b.multiply(twiddles);
    await transpose(a, b, { destroyInput: true });
    await rows.forward(a, a);
    await transpose(b, a, { destroyInput: true });
  }
  return { before: () => fillInput(a.local.data), run };
}

/** Plans a shape that this process has not planned before, and so must be timed once. */
export function planning(world: Team, shape: number[]): Workload {
  const x = world.array('complex128', shape);
  return { run: () => planFft(x) };
}
