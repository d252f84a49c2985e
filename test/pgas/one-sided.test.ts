import { expect, test } from 'vitest';
import { MOST_RANKS } from '../support/devices.js';
import { DTYPES, forAll } from '../support/draw.js';
import { localOf } from '../support/local.js';
import {
  assembled,
  failure,
  held,
  indicesOf,
  numbered,
  packed,
  picked,
  range,
  sizeOf,
  unpacked,
} from '../support/model.js';
import { each, onRanks } from '../support/ranks.js';

test('get, put and accumulate on any section equal the serial model', () =>
  forAll(100, async (draw) => {
    const [ranks, section] = [draw.integer(1, MOST_RANKS), draw.shape(3, draw.oneOf([20, 400]), draw.oneOf([0, 1, 1]))];
    const { shape, entries } = draw.around(section);
    const parts = await onRanks(
      ranks,
      async (world, dtype, layout, entries, writer) => {
        const a = numbered(world, dtype, layout);
        const part = a.slice(...entries);
        await world.barrier();
        const got = unpacked(dtype, await part.get());
        await world.barrier();
        if (world.rank === writer) await part.put(packed(dtype, range(part.size)));
        await world.barrier();
        void part.accumulate(packed(dtype, Array(part.size).fill(1000)));
        await world.syncAll();
        return { got, held: held(a) };
      },
      draw.oneOf(DTYPES),
      draw.layout(ranks, shape),
      entries,
      draw.integer(0, ranks - 1),
    );
    const [model, places] = [range(sizeOf(shape)).map((i) => i + 1), picked(shape, entries)];
    expect(parts.map(({ got }) => got)).toEqual(
      each(
        ranks,
        places.map((at) => model[at]),
      ),
    );
    places.forEach((at, i) => (model[at] = i + 1000 * ranks));
    expect(assembled(parts.map(({ held }) => held))).toEqual(model);
  }));

test('gather and scatter follow their index lists in order', () =>
  forAll(50, async (draw) => {
    const [ranks, shape] = [draw.integer(1, MOST_RANKS), draw.shape(3, 100)];
    const places = range(draw.integer(0, 40)).map(() => draw.integer(0, sizeOf(shape) - 1));
    const parts = await onRanks(
      ranks,
      async (world, dtype, layout, indices) => {
        const a = numbered(world, dtype, layout);
        await world.barrier();
        const got = unpacked(dtype, await a.gather(indices));
        await world.barrier();
        if (world.rank === 0) await a.scatter(indices.flat(), packed(dtype, range(indices.length)));
        await world.barrier();
        return { got, held: held(a) };
      },
      draw.oneOf(DTYPES),
      draw.layout(ranks, shape),
      places.map((at) => indicesOf(shape)[at]),
    );
    expect(parts.map(({ got }) => got)).toEqual(
      each(
        ranks,
        places.map((at) => at + 1),
      ),
    );
    expect(assembled(parts.map(({ held }) => held))).toEqual(
      range(sizeOf(shape)).map((at) => (places.includes(at) ? places.lastIndexOf(at) : at + 1)),
    );
  }));

test('a large put, accumulate and get arrive whole', async () => {
  const sums = await onRanks(3, async (world) => {
    const a = world.template([1500, 1001], ['*', 'cyclic']).array('float64');
    const data = new Float64Array(a.size).map((_, i) => i);
    if (world.rank === 1) await a.put(data);
    await world.barrier();
    await a.accumulate(data);
    await world.barrier();
    return (await a.get()).every((value, i) => value === 4 * i);
  });
  expect(sums).toEqual(each(3, true));
});

test.each([
  ['sum', 6 + 5 + 7 + 9],
  ['product', 6 * 5 * 7 * 9],
  ['min', 5],
  ['max', 9],
  ['and', 6 & 5 & 7 & 9],
  ['or', 6 | 5 | 7 | 9],
  ['xor', 6 ^ 5 ^ 7 ^ 9],
])('accumulate with %s combines the values of all ranks', async (op, expected) => {
  const results = await onRanks(
    3,
    async (world, op) => {
      const arrays = ['int32', 'int64'].map((dtype) => world.array(dtype, [2]).fill(6));
      await world.barrier();
      for (const a of arrays) await a.slice(1).accumulate(packed(a.dtype, [5 + 2 * world.rank]), op);
      await world.barrier();
      return Promise.all(arrays.map(async (a) => unpacked(a.dtype, await a.get())));
    },
    op,
  );
  expect(results).toEqual(each(3, each(2, [6, expected])));
});

test('fetchAdd hands out each number once, and one compareSwap wins', async () => {
  const results = await onRanks(4, async (world) => {
    const c = world.coarray('int64', [2]);
    const tickets = await Promise.all(range(200).map(() => c.on(1).slice(0).fetchAdd(1)));
    const before = await c
      .on(2)
      .slice(1)
      .compareSwap(0, world.rank + 1);
    return { tickets: tickets.map(Number), won: before === 0n };
  });
  expect(results.flatMap(({ tickets }) => tickets).sort((a, b) => a - b)).toEqual(range(800));
  expect(results.filter(({ won }) => won)).toHaveLength(1);
});

test.each([1, 4])('a lock makes a read and a write one step, on %i ranks', async (ranks) => {
  const results = await onRanks(ranks, async (world) => {
    const count = world.coarray('int32', [1]).on(world.size - 1);
    const increment = async () => {
      const unlock = await world.lock('count');
      void count.put((await count.get()).map((value) => value + 1));
      await unlock();
      return failure(unlock);
    };
    const [again] = await Promise.all(range(25).map(increment));
    await world.barrier();
    return [(await count.get())[0], again];
  });
  expect(results).toEqual(each(ranks, [25 * ranks, expect.stringMatching(/already released/)]));
});

test('post and syncImages complete earlier puts', async () => {
  const results = await onRanks(3, async (world) => {
    const [c, right, left] = [world.coarray('float64', [2, 5000]), (world.rank + 1) % 3, (world.rank + 2) % 3];
    void c
      .on(right)
      .slice(0)
      .put(new Float64Array(5000).fill(world.rank + 1));
    await Promise.all([world.post(right, 'row'), world.wait(left, 'row')]);
    const first = (await c.on(world.rank).slice(0, 4999).get())[0];
    void c
      .on(left)
      .slice(1, 0)
      .put(Float64Array.of(world.rank + 1));
    await world.syncImages([left, right]);
    return [first, (await c.on(world.rank).slice(1, 0).get())[0]];
  });
  expect(results).toEqual([
    [3, 2],
    [1, 3],
    [2, 1],
  ]);
});

test('a rank that is inside a loop still serves gets and puts', async () => {
  const results = await onRanks(2, async (world) => {
    const c = world.coarray('int32', [2]);
    const own = c.on(world.rank);
    await own.put(Int32Array.of(42, 0));
    await world.barrier();
    if (world.rank === 0) {
      const [value] = await c.on(1).get();
      await c
        .on(1)
        .slice(1)
        .put(Int32Array.of(value + 1));
      return value;
    }
    // Only the put, which follows the get, ends this loop early.
    const seen = () => Atomics.load(localOf(own.array).data, 1);
    for (const end = Date.now() + 20_000; Date.now() < end && !seen(););
    return seen();
  });
  expect(results).toEqual([42, 43]);
});

test('small puts to one rank are batched, and land in order', async () => {
  const [messages, values] = await onRanks(2, async (world) => {
    const [c, value] = [world.coarray('float64', [1000]), new Float64Array(1)];
    const before = world.stats().messagesSent;
    for (let i = 0; i < 20_000 && world.rank === 0; i++)
      void c
        .on(1)
        .slice(i % 1000)
        .put(value.fill(i));
    await world.syncAll();
    return world.rank ? [...(await c.on(1).get())] : world.stats().messagesSent - before;
  });
  expect(messages).toBeLessThan(10);
  expect(values).toEqual(range(1000).map((i) => 19_000 + i));
});

test('an array that its owner freed can be read until the last rank frees it', async () => {
  const [values] = await onRanks(2, async (world) => {
    const a = world.array('float64', [2 ** 20]).fill((i) => i);
    if (world.rank === 1) a.free();
    await world.barrier();
    await world.barrier();
    return world.rank === 0 && [...(await a.gather([2 ** 20 - 1, 2 ** 19]))];
  });
  expect(values).toEqual([2 ** 20 - 1, 2 ** 19]);
});
