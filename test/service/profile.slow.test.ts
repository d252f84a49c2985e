// --profile, and the lines that the timeline and the warning name.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { file, folder, panarray } from '../support/processes.js';

const PROGRAM = `import { forall, spmd, transpose } from 'panarray';
import * as np from 'panarray/numpy';
interface OnlyTheSourceHasThis {
  lines: number;
}
await spmd(async (world) => {
  const [a, b] = [0, 1].map(() => world.array('float64', [64, 64]));
  for (let i = 0; i < 20; i++) await np.sum(a.plus(i));
  for (let i = 0; i < 12; i++) await forall('a = ' + i, { a });
  for (let i = 0; i < 3; i++) await transpose(a, b);
  if (world.rank === 1) await new Promise((resolve) => setTimeout(resolve, 1500));
  await world.barrier();
});`;

test('the table has the calls, waiting, bytes and plans of each line of the TypeScript', async () => {
  const trace = join(folder(), 'trace.json');
  const env = { PANARRAY_SHARED_MEMORY: '0', PANARRAY_WARN_AFTER: '0.3' };
  for (const more of [[], ['--trace', trace]]) {
    const { code, stderr } = await panarray(['run', '-n', '2', '--profile', ...more, file('solver.ts', PROGRAM)], {
      env,
    });
    const rowOf = (line) => new RegExp(`^\\S*solver\\.ts:${line}  .*`, 'm').exec(stderr)[0].split(/ {2,}/);
    expect(code).toBe(0);
    expect([8, 9, 10, 12].map((line) => rowOf(line)[1])).toEqual(['20', '12', '3', '1']);
    expect(rowOf(8).at(-1)).toMatch(/np\.sum\(a\.plus\(i\)\)/);
    expect(parseFloat(rowOf(10)[4])).toBeGreaterThanOrEqual(48);
    expect(rowOf(12)[3]).toMatch(/^\d{3}\.\d ms$/);
    expect(stderr.match(/:\d+(?= plans anew)/g)).toEqual([':9']);
    expect(stderr).toMatch(/has waited 0.3 s in barrier\(\) at \S*solver\.ts:12/);
  }
  const spans = JSON.parse(readFileSync(trace, 'utf8')).traceEvents.filter(({ args }) =>
    args?.line?.endsWith('solver.ts:10'),
  );
  expect(spans).toHaveLength(6);
  for (const { args } of spans) expect(args.bytes).toBeGreaterThanOrEqual(32 * 32 * 8);
});
