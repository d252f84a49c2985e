import { setTimeout as sleep } from 'node:timers/promises';
import * as hpcc from 'panarray/hpcc';
import { expect, test } from 'vitest';
import { streamAt } from '../../hpcc/generators.js';
import { each, onRanks } from '../support/ranks.js';

test.each([
  ['gfft', { size: 2 ** 3 * 3 ** 3 * 5 ** 2 }],
  ['ptrans', { n: 101, blockSize: 8, grid: [1, 3] }],
  ['hpl', { n: 101, blockSize: 8, grid: [3, 1] }],
  ['dgemm', { n: 101 }],
  ['stream', { size: 1001 }],
  ['randomAccess', { size: 4096 }],
  ['randomAccess', { size: 4096, generator: 'lcg' }],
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

test.each([
  ['shift', (x) => (x << 1n) ^ (x >> 63n ? 7n : 0n)],
  ['lcg', (x) => 6364136223846793005n * x + 1n],
])('the %s generator, from its start and after a jump', (name, next) => {
  let x = 1n;
  const expected = Array.from({ length: 3000 }, () => (x = BigInt.asUintN(64, next(x))));
  for (const position of [0, 1234]) {
    const drawn = new BigUint64Array(3000 - position);
    for (const bits of [0, 20, 31, 32, 40]) {
      const indices = new (bits > 31 ? Float64Array : Int32Array)(drawn.length);
      streamAt(name, position, 2 ** bits).draw(new Int32Array(drawn.buffer), indices);
      expect([...drawn]).toEqual(expected.slice(position));
      const entryOf = (value) => Number(name === 'shift' ? BigInt.asUintN(bits, value) : value >> BigInt(64 - bits));
      expect([...indices]).toEqual([...drawn].map(entryOf));
    }
  }
});

test("HPL's matrix of order 1,000 has its known norms", async () => {
  const [{ norms }] = await onRanks(4, (world) => hpcc.hpl(world, { n: 1000, blockSize: 80, grid: [2, 2] }));
  const known = {
    Anorm1: [263.865, 3],
    AnormI: [262.773, 3],
    Xnorm1: [2619.62525095, 6],
    XnormI: [11.35129736, 7],
    BnormI: [0.499776, 6],
  };
  for (const [name, [value, digits]] of Object.entries(known)) expect(norms[name], name).toBeCloseTo(value, digits);
});

test('a round of STREAM lasts until its slowest rank has finished', async () => {
  const rates = await onRanks(2, async (world) => {
    const prototype = Object.getPrototypeOf(world.array('float64', [1]));
    const { copy } = prototype;
    prototype.copy = async function (source) {
      if (world.rank === 1) await sleep(20);
      return copy.call(this, source);
    };
    const result = await hpcc.stream(world, { size: 1000 }).finally(() => (prototype.copy = copy));
    return result.copy;
  });
  for (const rate of rates) expect(rate).toBeLessThan((16 * 1000) / 0.015 / 1e9);
});

test('keys that were not measured read −1', async () => {
  const [summary] = await onRanks(1, async (world) => (await hpcc.runHpcc(world, { only: [] })).summary);
  expect(Object.keys(summary).filter((key) => summary[key] === 0 && !/^(CPS_|Version)/.test(key))).toEqual([]);
  expect([summary.MPIFFT_time1, summary.omp_get_num_procs, summary.STREAM_Threads]).toEqual([-1, -1, -1]);
});

test('RandomAccess fails if every update goes to the wrong entry, although a replay undoes them', async () => {
  const results = await onRanks(2, async (world) => {
    const prototype = Object.getPrototypeOf(world.array('int64', [1]));
    const { scatter } = prototype;
    prototype.scatter = function (indices, ...rest) {
      return scatter.call(
        this,
        indices.map((index) => index ^ 1),
        ...rest,
      );
    };
    return hpcc.randomAccess(world, { size: 2 ** 10 }).finally(() => delete prototype.scatter);
  });
  expect(results.map(({ passed }) => passed)).toEqual([false, false]);
});
