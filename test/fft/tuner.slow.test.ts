import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { file, folder, panarray, program } from '../support/processes.js';

test('panarray tune stores a file that plans read; a damaged or foreign one gives a warning', async () => {
  const path = join(folder(), 'tuning.json');
  const env = { PANARRAY_TUNING_FILE: path };
  expect((await panarray(['tune', '-n', '2', '--shape', '32,32', '--trials', '4'], { env })).code).toBe(0);
  const [key] = Object.keys(JSON.parse(readFileSync(path, 'utf8')).entries);
  expect(key).toMatch(/ \| 2 ranks on 1 hosts, \d+ threads \| c2c of complex128 .*32.*32.* along 0,1, auto$/);
  const reader = program(`const plan = await fft.planFft(world.array('complex128', [32, 32]));
    if (world.rank === 1) console.log(plan.tuning.gatherBytes);`);
  // Format version 1, which every later release must read.
  const stored = (gatherBytes, version = 1) =>
    JSON.stringify({
      format: 'panarray-tuning',
      version,
      entries: {
        [key]: {
          tuning: { tileBytes: 65536, gatherBytes, chunkBytes: 65536, window: 2, partners: 1, schedule: 'direct' },
        },
      },
    });
  for (const [content, stdout, stderr] of [
    [stored(2048), '2048\n', /^$/],
    [stored(2048).slice(0, 90), '512\n', /warning.*damaged/],
    [stored(-1), '512\n', /warning.*entry.*damaged/],
    [stored(2048, 99), '512\n', /warning.*version 99/],
    ['{"name": "something else"}', '512\n', /warning.*not a tuning file/],
  ] as const) {
    writeFileSync(path, content);
    expect(await panarray(['run', '-n', '2', reader], { env })).toMatchObject({
      code: 0,
      stdout,
      stderr: expect.stringMatching(stderr),
    });
  }
});

test('tuning keeps to its budget, and never replaces a foreign file', async () => {
  const path = file('notes.json', '{"name": "something else"}');
  const env = { PANARRAY_TUNING_FILE: path };
  // The ranks' clock jumps by the whole budget at each reading, so it is spent at once on any machine.
  const clock = file(
    'clock.cjs',
    'const now = performance.now.bind(performance); let jumps = 0; performance.now = () => now() + 1000 * jumps++;',
  );
  const tune = (budget, more = {}) =>
    panarray(['tune', '--size', '2^12', '--trials', '6', '--budget', budget, '--json'], { env: { ...env, ...more } });
  const [ample, { stdout, stderr }] = [await tune('5'), await tune('1', { NODE_OPTIONS: `--require ${clock}` })];
  expect([ample.stdout, stdout].map((json) => JSON.parse(json).trials > 1)).toEqual([true, false]);
  expect(stderr).toMatch(/not stored/);
  expect(readFileSync(path, 'utf8')).toBe('{"name": "something else"}');
});
