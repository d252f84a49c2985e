import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import * as panarray from 'panarray';
import * as fft from 'panarray/fft';
import * as hpcc from 'panarray/hpcc';
import * as linalg from 'panarray/linalg';
import { expect, test } from 'vitest';
import { failure } from '../support/model.js';
import { each, onRanks } from '../support/ranks.js';

test('an option that would be ignored is refused, with the nearest spelling', async () => {
  const [messages] = await onRanks(2, async (world) => {
    const x = world.array('float64', [8, 6], { shadow: 1 });
    const calls = [
      () => fft.fftn(x, { axis: 0 }),
      () => fft.fft(x, { axes: [0] }),
      () => fft.rfftn(x, { s: [4, 4] }),
      () => fft.fft(x, 16),
      () => fft.fftn(x, null),
      () => fft.fftn(x, { kind: 'r2c' }),
      () => fft.planFft(x, { shape: [16, 6] }),
      () => fft.planFft(x, { tuning: { schedule: 'fastest' } }),
      () => fft.planFft(x, { tuning: { window: -1 } }),
      () => x.norm(Infinity),
      () => x.reflect({ periodical: true }),
      () => world.array('float64', [4], { shadows: 1 }),
      () => world.template([4], [{ kind: 'gblock', sizes: [1.5, 2.5] }]),
      () => hpcc.gfft(world, {}),
      () => fft.convolve(x, x, { norm: 'banana' }),
      () => x.reflect({ shadow: 1 }),
    ];
    const messages = [];
    for (const call of calls) messages.push(await failure(call));
    return messages;
  });
  const patterns = [
    "no option 'axis'. Did you mean 'axes'",
    "no option 'axes'. Did you mean 'axis'",
    "no option 's'. Did you mean 'shape'",
    'must be an object, not 16',
    'must be an object, not null',
    "no option 'kind'",
    "no option 'shape'",
    'schedule must be one of',
    'window must be an integer',
    'takes no arguments, but was also given Infinity',
    "Did you mean 'periodic'",
    "Did you mean 'shadow'",
    'each size must be an integer',
    "needs the option 'size'",
    "no option 'norm'",
    "no option 'shadow'",
  ];
  expect(messages).toEqual(patterns.map((text) => expect.stringMatching(`^ArgumentError.*${text}`)));
});

test('every public function and method refuses one argument too many', async () => {
  const recorded = readFileSync(new URL('../package/api.txt', import.meta.url), 'utf8').split(/\s/);
  const [lenient] = await onRanks(
    1,
    async (world, recorded) => {
      const array = world.array('float64', [4]);
      const objects = [
        world,
        world.grid([1]),
        array.template,
        array,
        world.coarray('int32', [1]),
        await fft.planFft(array),
        fft.planLocalFft(4),
        await linalg.lu(world.array('float64', [1, 1]).fill(1)),
      ];
      const members = (object) =>
        object === Object.prototype
          ? []
          : [...Object.entries(Object.getOwnPropertyDescriptors(object)), ...members(Object.getPrototypeOf(object))];
      const lenient = [];
      for (const object of objects)
        for (const [name, { value }] of members(object))
          if (
            typeof value === 'function' &&
            recorded.includes(name) &&
            !/also given|must be an object/.test(await failure(() => value.call(object, ...Array(8).fill('x'))))
          )
            lenient.push(name);
      return lenient;
    },
    recorded,
  );
  for (const [name, value] of Object.entries({ ...panarray, ...fft, ...hpcc, ...linalg }))
    if (!/also given|must be an object/.test(await failure(() => value(...Array(8).fill('x'))))) lenient.push(name);
  // These take any number of arguments, have no result that one could change, or are private namesakes.
  const exempt = /^([A-Z].*|slice|flip|toString|signal|run|restart)$/;
  expect(lenient.filter((name) => !exempt.test(name))).toEqual([]);
});

test('a function serves map', async () => {
  const shapes = await onRanks(2, async (world) => {
    const [spectrum] = await Promise.all([world.array('float64', [4, 6])].map(fft.rfftn));
    return spectrum.shape;
  });
  expect(shapes).toEqual(each(2, [4, 4]));
  expect([7, 11].map(fft.nextFastLength)).toEqual([8, 12]);
});

test.each([1, 2, 3])('%d ranks give the same answers', async (ranks) => {
  const [answers] = await onRanks(ranks, async (world) => {
    const first = world.rank === 0;
    return [
      await world
        .array('float64', [2])
        .fill((i) => [NaN, Infinity][i])
        .norm(),
      await world.allreduce(2 ** 40, 'or'),
      await world.allreduce([2 ** 32 - 1, -(2 ** 40)], 'and'),
      await world.allreduce(first ? 2 ** 31 : 0, 'xor'),
      await world.allreduce(first, 'sum'),
      await failure(() => world.allreduce(0.5, 'or')),
    ];
  });
  expect(answers).toEqual([
    NaN,
    2 ** 40,
    [2 ** 32 - 1, -(2 ** 40)],
    2 ** 31,
    1,
    expect.stringContaining('whole numbers'),
  ]);
});

test('arrays over given memory reach only memory that is there', async () => {
  const outcomes = await onRanks(2, async (world) => {
    const typed = new Int32Array(new SharedArrayBuffer(16));
    const lender = world.array('float64', [2 ** 16]).fill(3);
    const { buffer, byteOffset, byteLength } = lender.memory;
    const borrower = world.array('float64', [2 ** 16], { memory: lender.memory });
    const beyond = { buffer, byteOffset: byteOffset + buffer.byteLength - 64, byteLength };
    lender.free();
    await world.barrier();
    await sleep(30);
    const shrinking = new ArrayBuffer(2 ** 19, { maxByteLength: 2 ** 19 });
    const moving = panarray.gmove(borrower, new Float64Array(shrinking));
    shrinking.resize(0);
    return [
      await failure(() => moving),
      await failure(() => world.array('float64', [2 ** 16], { memory: beyond })),
      await borrower.sum(),
      await world.array('int32', [4], { memory: typed }).fill(7).sum(),
    ];
  });
  expect(outcomes).toEqual(
    each(2, [expect.stringContaining('changed its length'), expect.stringMatching(/^ArgumentError/), 3 * 2 ** 16, 28]),
  );
});

test('a loop of collectives on one rank lets a timer run', async () => {
  const rang = await onRanks(1, async (world) => {
    let rang = false;
    globalThis.setTimeout(() => (rang = true), 1);
    for (let i = 0; i < 1e6 && !rang; i++) await world.barrier();
    return rang;
  });
  expect(rang).toEqual([true]);
});
