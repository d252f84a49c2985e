import { join } from 'node:path';
import { expect, test } from 'vitest';
import { forAll } from '../support/draw.js';
import { describeWith, FORMATS, FORMATS_PYTHON, output } from '../support/processes.js';
import { onRanks } from '../support/ranks.js';
import { replay } from './replay.js';

const oracle = async (...args: unknown[]) =>
  JSON.parse(
    await output([FORMATS_PYTHON, '-W', 'ignore', join(import.meta.dirname, 'oracle.py'), ...args.map(String)]),
  );

const JOBS = [
  { ranks: 1, runs: 120 },
  { ranks: 3, runs: 120 },
  { ranks: 4, runs: 40, env: { PANARRAY_SHARED_MEMORY: '0', PANARRAY_EAGER_BYTES: '0' } },
  { ranks: 2, runs: 20, env: { PANARRAY_LOOPS: 'c' } },
  { ranks: 2, runs: 40, backend: 'wasm' },
  { ranks: 2, runs: 4, env: { PANARRAY_DEVICE: 'gpu', PANARRAY_GPU: '0', POCL_WORK_GROUP_METHOD: 'loops' } },
];

describeWith(FORMATS, 'beside NumPy 2', () => {
  test.each(JOBS)('random programs, fused and not: %j', async ({ runs, ...job }) => {
    const count = Math.ceil(runs * Number(process.env.PROPERTY_RUNS ?? 1));
    const cases = await oracle('random', `${process.env.PROPERTY_SEED ?? 0}${JSON.stringify(job)}`, count);
    const faults: string[] = [];
    await forAll(runs, async (draw) => {
      const one = cases.pop();
      const layouts = one.inputs.map(({ shape }) => draw.layout(job.ranks, shape));
      const way = draw.oneOf(['each', 'all', 'last']);
      const found = await onRanks(job, (world, ...args) => replay(world, ...args), one, layouts, way).catch((error) => [
        [error.stack.split(/\n\s*/).slice(0, 3).join(' ')],
      ]);
      const inputs = one.inputs.map(({ dtype, shape }) => `${dtype} [${shape}]`);
      const steps = one.steps.map(({ name, args, options }) => `${name}${JSON.stringify([...args, options])}`);
      if (found.flat().length)
        faults.push(`${found.flat()[0]}, evaluating ${way} of ${[...inputs, ...steps].join('; ')}`);
    });
    expect(faults).toEqual([]);
  });

  test.each([JOBS[0], JOBS[4]])('special values of each type: %j', async (job) => {
    const faults: string[] = [];
    for (const one of await oracle('special')) {
      const layouts = one.inputs.map(({ shape }) => ({
        grid: [job.ranks],
        extents: shape,
        dist: shape.map((_, axis) => (axis ? '*' : 'block')),
      }));
      const [found] = await onRanks(job, (world, ...args) => replay(world, ...args, 'each', true), one, layouts);
      faults.push(...found.map((fault) => `${one.inputs[0].dtype}: ${fault}`));
    }
    expect(faults).toEqual([]);
  });
});
