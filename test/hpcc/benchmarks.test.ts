import * as hpcc from 'panarray/hpcc';
import { expect, test } from 'vitest';
import { streamAt } from '../../hpcc/generators.js';
import { CLI, output } from '../support/processes.js';
import { each, onRanks } from '../support/ranks.js';

test.each([
  ['gfft', { size: 2 ** 3 * 3 ** 3 * 5 ** 2 }],
  ['ptrans', { n: 101, blockSize: 8, grid: [1, 3] }],
  ['stream', { size: 1001 }],
  // HPCC allows 1% of the entries to be wrong, so one wrong entry fails only a small table.
  ['randomAccess', { size: 64 }],
  ['randomAccess', { size: 64, generator: 'lcg' }],
  ['latencyBandwidth', {}],
])('%s(%j) verifies, and fails when one element is corrupt', async (name, options) => {
  const results = await onRanks(
    3,
    async (world, name, options) => {
      const beforeCheck = (result) => {
        const data = result.local?.data ?? result;
        if (world.rank === 1) data[1] += data instanceof Float64Array ? 1e-6 : data instanceof Uint8Array ? 1 : 1n;
      };
      return [(await hpcc[name](world, options)).passed, (await hpcc[name](world, { ...options, beforeCheck })).passed];
    },
    name,
    options,
  );
  expect(results).toEqual(each(3, [true, false]));
});

test.each([1, 2, 5, 7])('G-FFT of uneven sizes on %d ranks', async (ranks) => {
  const [results] = await onRanks(ranks, async (world) => {
    const passed = [];
    for (const size of [2, 3, 5, 30, 625, 2 ** 15, 3 ** 9, 6 ** 7])
      passed.push((await hpcc.gfft(world, { size })).passed);
    return passed;
  });
  expect(results).toEqual(each(8, true));
});

test.each(['native', 'wasm'])('panarray gfft reports its keys on %s', async (backend) => {
  const command = [...CLI, 'gfft', '-n', '2', '-t', '2', '--size', '2^20'];
  const result = JSON.parse(await output([...command, '--json'], { env: { PANARRAY_BACKEND: backend } }));
  expect(result).toMatchObject({ n: 2 ** 20, ranks: 2, threads: 2, backend, passed: true });
  expect(result.gflops * result.seconds).toBeCloseTo((5 * 20 * 2 ** 20) / 1e9, 9);
  expect(result.maxError / (2 ** -53 * Math.log(2 ** 20))).toBeLessThan(16);
  expect(result.peakRssBytes).toBeGreaterThan(2 ** 24);
  expect(await output(command)).toMatch(/Gflop\/s.*FFT .* pack .* exchange wait .*PASSED/s);
});

test.each([
  ['shift', (x) => (x << 1n) ^ (x >> 63n ? 7n : 0n)],
  ['lcg', (x) => 6364136223846793005n * x + 1n],
])('the %s generator, from its start and after a jump', (name, next) => {
  let x = 1n;
  const expected = Array.from({ length: 3000 }, () => (x = BigInt.asUintN(64, next(x))));
  for (const position of [0, 1234]) {
    const drawn = new BigUint64Array(3000 - position);
    streamAt(name, position, 2 ** 20).draw(new Int32Array(drawn.buffer), new Float64Array(drawn.length));
    expect([...drawn]).toEqual(expected.slice(position));
  }
});
