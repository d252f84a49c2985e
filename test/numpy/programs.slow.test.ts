// Programs of many statements against NumPy, also with the addon's C under the address and undefined-behaviour sanitizers.
import { execFileSync } from 'node:child_process';
import { cpSync, mkdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { forAll } from '../support/draw.js';
import { np } from '../support/np.js';
import { describeWith, folder, FORMATS, FORMATS_PYTHON, output, ROOT, run } from '../support/processes.js';
import { onRanks } from '../support/ranks.js';
import { replayProgram } from './replay.js';

const rowBlocks = (ranks, shape) => ({
  grid: [ranks],
  extents: shape,
  dist: ['block', '*'],
  shape,
  align: [{ axis: 0 }, { axis: 1 }],
});

const JOBS = [
  { ranks: 1, runs: 40 },
  { ranks: 2, runs: 40 },
  { ranks: 5, runs: 15 },
  { ranks: 3, runs: 15, env: { PANARRAY_SHARED_MEMORY: '0' } },
  { ranks: 2, runs: 10, backend: 'wasm' },
];

describeWith(FORMATS, 'moving and overlapping slices', () => {
  test.each(JOBS)('%j', async ({ runs, ...job }) => {
    const count = Math.ceil(runs * Number(process.env.PROPERTY_RUNS ?? 1));
    const script = [FORMATS_PYTHON, join(import.meta.dirname, 'formulas.py')];
    const programs = JSON.parse(await output([...script, 'programs', JSON.stringify(job), String(count)]));
    await forAll(runs, async (draw) => {
      const program = programs.pop();
      const isBlocked = draw.integer(0, 3) > 0;
      const layouts = program.inputs.map(({ shape }) =>
        isBlocked ? rowBlocks(job.ranks, shape) : draw.layout(job.ranks, shape),
      );
      const faults = await onRanks(job, (world, ...args) => replayProgram(world, ...args), program, layouts);
      expect(faults.flat(), program.texts.join('\n')).toEqual([]);
    });
  });

  test.skipIf(process.env.TEST_SANITIZED)('the sanitizers find nothing', { timeout: 900_000 }, async () => {
    const copy = folder();
    mkdirSync(join(copy, 'build'), { recursive: true });
    for (const name of [
      'package.json',
      'vitest.config.js',
      'bin',
      'dist',
      'src',
      'test',
      'build/js',
      'build/kernels.json',
      'build/kernels.wasm',
    ])
      cpSync(join(ROOT, name), join(copy, name), { recursive: true });
    for (const name of ['node_modules', 'build/python']) symlinkSync(join(ROOT, name), join(copy, name));
    const objects = `build/${process.platform}-${process.arch}`;
    cpSync(join(ROOT, objects), join(copy, objects), { recursive: true });
    const build = `import { buildAddon } from './build/js/src/compiler/build-addon.js';
      await buildAddon(process.platform, process.arch, ['-fsanitize=address,undefined', '-fno-sanitize-recover=all', '-O1']);`;
    await output([process.execPath, '--input-type=module', '-e', build], { cwd: copy });
    const env = {
      TEST_SANITIZED: '1',
      ASAN_OPTIONS: 'detect_leaks=0:handle_segv=0:allocator_may_return_null=1',
      LD_PRELOAD: execFileSync('cc', ['-print-file-name=libasan.so'], { encoding: 'utf8' }).trim(),
      PROPERTY_RUNS: '0.25',
    };
    const files = [
      'numpy/programs.slow',
      'numpy/large.slow',
      'numpy/formulas',
      'numpy/functions',
      'linalg/model',
      'pgas/one-sided',
    ];
    const vitest = [process.execPath, 'node_modules/vitest/vitest.mjs', 'run', '--project=quick', '--project=patient'];
    const tests = files.map((name) => `test/${name}.test.ts`);
    const { code, stdout, stderr } = await run([...vitest, '--maxWorkers=1', ...tests], { cwd: copy, env });
    expect(code, stdout + stderr).toBe(0);
  });
});

test.each([1, 2])('a sweep over 10^5 offsets builds a handful of plans, on %i ranks', async (ranks) => {
  const [[plans, last]] = await onRanks(ranks, async (world) => {
    const a = await np.zeros([100_001, 3]);
    const before = world.stats().plansBuilt;
    for (let i = 0; i < 100_000; i++) await a.slice(i + 1).assign(np.roll(a.slice(i), i).plus(1));
    return [world.stats().plansBuilt - before, await a.slice(-1, 0).item()];
  });
  expect(last).toBe(100_000);
  expect(plans).toBeLessThan(6);
});
