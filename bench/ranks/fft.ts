import { type Dtype, type GlobalArray, type Team, transpose } from 'panarray';
import { type Decomposition, fftn, planFft, planLocalFft, type Tuning } from 'panarray/fft';
import { fillInput, type Workload } from './workload.js';

export async function transform(
  world: Team,
  shape: number[],
  kind = 'c2c',
  tuning: Tuning = {},
  decomposition?: Decomposition,
): Promise<Workload> {
  const x = world.array(kind === 'c2c' ? 'complex128' : 'float64', shape);
  const plan = await planFft(x, { destroyInput: world.size > 1, tuning, decomposition });
  const y = plan.allocateOutput();
  return { before: () => fillInput(x.local.data), run: () => plan.forward(y, x) };
}

export function oneShot(world: Team, shape: number[]): Workload {
  const x = world.array('complex128', shape);
  return { before: () => fillInput(x.local.data), run: async () => (await fftn(x)).free() };
}

/** The plan that `fftn` stands for: it keeps its input. */
export async function planned(world: Team, shape: number[]): Promise<Workload> {
  const x = world.array('complex128', shape);
  const plan = await planFft(x);
  const y = plan.allocateOutput();
  return { before: () => fillInput(x.local.data), run: () => plan.forward(y, x) };
}

/** For any device. A GPU's speed does not depend on the values. */
export async function transformOfZeros(world: Team, dtype: Dtype, shape: number[]): Promise<Workload> {
  const x = world.array(dtype, shape);
  const plan = await planFft(x);
  const y = plan.allocateOutput();
  return { run: () => plan.forward(y, x) };
}

/** The two stages of a transform in slabs, with no exchange between them. */
export async function transformKernels(world: Team, shape: number[]): Promise<Workload> {
  const [x, y] = [0, 1].map((spread) =>
    world
      .template(
        shape,
        shape.map((_, axis) => (axis === spread ? 'block' : '*')),
      )
      .array('complex128'),
  );
  const [first, last] = [await planFft(x, { axes: [1, 2] }), await planFft(y, { axes: [0] })];
  return {
    before: () => [x, y].map(({ local }) => fillInput(local.data)),
    run: () => first.forward(x, x).then(() => last.forward(y, y)),
  };
}

export function local(_: Team, n: number, single: boolean): Workload {
  const [plan, View] = [planLocalFft(n), single ? Float32Array : Float64Array];
  const [x, y] = [fillInput(new View(2 * n)), new View(2 * n)];
  return { run: () => plan.forward(y, x) };
}

/** A 2-D transform as rows, a transpose and rows. The transpose's pack, exchange and local step are one move or three. */
export async function rowsTwice(world: Team, n: number, passes: 'folded' | 'separate'): Promise<Workload> {
  const [p, m] = [world.size, n / world.size];
  const [x, y] = [0, 1].map(() => world.array('complex128', [n, n]));
  const rows = await planFft(x, { axes: [1] });
  const as = ({ memory }: GlobalArray, shape: number[]): GlobalArray => world.array('complex128', shape, { memory });
  const [[xRows, xBlocks], [yRows, yBlocks]] = [x, y].map((array) => [
    as(array, [p, m, p, m]),
    as(array, [p, p, m, m]),
  ]);
  async function separately(): Promise<void> {
    await transpose(yBlocks, xRows, { axes: [0, 2, 1, 3] });
    await transpose(xBlocks, yBlocks, { axes: [1, 0, 2, 3] });
    await transpose(yRows, xBlocks, { axes: [0, 3, 1, 2] });
  }
  async function run(): Promise<void> {
    await rows.forward(x, x);
    await (passes === 'folded' ? transpose(y, x) : separately());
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
