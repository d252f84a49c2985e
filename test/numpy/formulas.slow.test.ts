import { join } from 'node:path';
import { expect, test } from 'vitest';
import { forAll } from '../support/draw.js';
import { describeWith, FORMATS, FORMATS_PYTHON, output } from '../support/processes.js';
import { onRanks } from '../support/ranks.js';
import { replayFormula } from './replay.js';

const casesOf = async (...args: unknown[]) =>
  JSON.parse(
    await output([FORMATS_PYTHON, '-W', 'ignore', join(import.meta.dirname, 'formulas.py'), ...args.map(String)]),
  );

async function faultsOf(job, one, draw) {
  const layouts = one.inputs.map(({ shape }) => draw.layout(job.ranks, shape));
  const found = await onRanks(job, (world, ...args) => replayFormula(world, ...args), one, layouts).catch((error) => [
    [error.stack.split(/\n\s*/).slice(0, 5).join(' ')],
  ]);
  const inputs = one.inputs.map(({ dtype, shape }) => `${dtype} [${shape}]`);
  return found
    .flat()
    .slice(0, 1)
    .map((fault) => `${one.text} gives ${fault}, for ${inputs.join('; ')}`);
}

const JOBS = [
  { ranks: 1, runs: 300 },
  { ranks: 3, runs: 300 },
  { ranks: 4, runs: 60, env: { PANARRAY_SHARED_MEMORY: '0' } },
  { ranks: 2, runs: 60, backend: 'wasm' },
];

describeWith(FORMATS, 'the same text as Python evaluates', () => {
  test.each(JOBS)('random formulas and statements: %j', async ({ runs, ...job }) => {
    const count = Math.ceil(runs * Number(process.env.PROPERTY_RUNS ?? 1));
    const cases = await casesOf('random', `${process.env.PROPERTY_SEED ?? 0}${JSON.stringify(job)}`, count);
    const faults: string[] = [];
    await forAll(runs, async (draw) => void faults.push(...(await faultsOf(job, cases.pop(), draw))));
    expect(faults.slice(0, 12)).toEqual([]);
  });

  test.each([{ ranks: 1 }, { ranks: 3 }, { ranks: 2, backend: 'wasm' }])(
    'the calls of formulas.txt: %j',
    async (job) => {
      const cases = await casesOf('listed');
      const faults: string[] = [];
      await forAll(1, async (draw) => {
        for (const one of cases) faults.push(...(await faultsOf(job, one, draw)));
      });
      expect(faults.slice(0, 12)).toEqual([]);
    },
  );
});
