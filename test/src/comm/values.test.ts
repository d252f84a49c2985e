// Values in collectives and messages, at each size that has a path of its own.
import { expect, test } from 'vitest';
import { failure, packed, range, unpacked } from '../../support/model.js';
import { each, onRanks } from '../../support/ranks.js';

test('a value arrives exactly as it was', async () => {
  const changed = await onRanks(3, async (world) => {
    const values = [
      undefined,
      null,
      true,
      -0,
      NaN,
      2n ** 70n,
      [],
      [1, -0],
      range(17),
      [1, 'a'],
      Object.assign([1], { unit: 'm' }),
      Float32Array.of(1.5),
      Uint8Array.of(1, 2, 3),
      BigInt64Array.of(-1n),
      new Map([[1, 2]]),
    ];

    const { isDeepStrictEqual } = process.getBuiltinModule('node:util');
    const changed = [];
    for (const value of values) {
      await world.send(value, (world.rank + 1) % 3);
      const seen = [await world.broadcast(value, 1), await world.recv((world.rank + 2) % 3)];
      if (!isDeepStrictEqual(seen, [value, value])) changed.push(seen);
    }
    return changed;
  });
  expect(changed).toEqual(each(3, []));
});

test.each([2, 3, 5])(
  'large typed arrays are broadcast, and reduced to the bits of small ones, on %i ranks',
  async (ranks) => {
    const wrong = await onRanks(ranks, async (world) => {
      const wrong = [];
      for (const [View, op] of [
        [Float64Array, 'sum'],
        [Float32Array, 'product'],
        [Int32Array, 'xor'],
        [Uint8Array, 'max'],
        [Int16Array, 'sum'],
      ] as const) {
        const length = 150_001;
        const valuesOf = (rank, count) => new View(count).map((_, i) => 100 * Math.sin(rank + (i % 97)) + 101);
        const [small, large] = [
          await world.allreduce(valuesOf(world.rank, 97), op),
          await world.allreduce(valuesOf(world.rank, length), op),
        ];
        if (large.length !== length || large.some((value, i) => value !== small[i % 97]))
          wrong.push(`${op} of ${View.name}`);
        const expected = valuesOf(1, length);
        const heard = await world.broadcast(world.rank === 1 ? expected : undefined, 1);
        if (!(heard instanceof View) || heard.length !== length || heard.some((value, i) => value !== expected[i]))
          wrong.push(View.name);
      }
      return wrong;
    });
    expect(wrong).toEqual(each(ranks, []));
  },
);

test('ranks that differ in the length of a large array are told so', async () => {
  const errors = await onRanks(2, (world) =>
    failure(() => world.allreduce(new Float64Array(world.rank ? 5 : 1e5), 'sum')),
  );
  expect(errors).toEqual(each(2, expect.stringMatching(/rank 0 called allreduce\(Float64Array\(100000\).*Array\(5\)/)));
});

test('messages that fill the socket of a busy rank still arrive, in order', async () => {
  const [, received] = await onRanks(2, async (world) => {
    for (let i = 0; i < 400; i++) await world.barrier();
    if (world.rank === 0) await Promise.all(range(200).map((i) => world.send(new Uint8Array(100_001).fill(i), 1)));
    if (world.rank === 0) return undefined;
    for (const end = Date.now() + 200; Date.now() < end;);
    const seen = [];
    for (let i = 0; i < 200; i++)
      seen.push(await world.recv<Uint8Array>(0).then((bytes) => bytes.every((byte) => byte === bytes[0]) && bytes[0]));
    return seen;
  });
  expect(received).toEqual(range(200));
});

test.each(['float32', 'int64', 'complex128'])(
  'a long index list reaches a section of a vector of %s',
  async (dtype) => {
    for (const ranks of [1, 3]) {
      const results = await onRanks(
        ranks,
        async (world, dtype) => {
          const backwards = world.array(dtype, [1001], { shadow: 2 }).slice([998, 0, -2]);
          const list = Float64Array.from(range(9000), (i) => (i * i) % 499);
          await backwards.scatter(list, packed(dtype, range(9000)), 'sum');
          await world.barrier();
          return [
            unpacked(dtype, await backwards.gather(Int32Array.from(range(499)))),
            await failure(() => backwards.gather(list.with(8500, 0.5))),
          ];
        },
        dtype,
      );
      const sums = each(499, 0);
      for (const i of range(9000)) sums[(i * i) % 499] += ranks * i;
      expect(results).toEqual(each(ranks, [sums, expect.stringContaining('entry 8500 has 0.5')]));
    }
  },
);

test.each(['block', 'cyclic'] as const)('a long index list is gathered and scattered in order (%s)', async (dist) => {
  const wrong = await onRanks(
    3,
    async (world, dist) => {
      const a = world.template([101, 7], [dist, '*']).array('complex128');
      const list = Int32Array.from({ length: 40_000 }, (_, i) => (i % 2 ? i % 7 : (i * i) % 101));
      const values = Float64Array.from(list.keys());
      const last = new Map(range(20_000).map((i) => [7 * list[2 * i] + list[2 * i + 1], i]));
      if (world.rank === 1) await a.scatter(list, values);
      await world.barrier();
      const seen = await a.gather(list);
      return seen.filter((value, at) => value !== 2 * last.get(7 * list[at & -2] + list[at | 1]) + (at & 1)).length;
    },
    dist,
  );
  expect(wrong).toEqual([0, 0, 0]);
});
