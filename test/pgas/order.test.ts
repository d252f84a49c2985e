// A program that is right on one rank is right on several, and calls take effect in the order they were made.
import { setTimeout as sleep } from 'node:timers/promises';
import { collective, forall, gmove } from 'panarray';
import { expect, test } from 'vitest';
import { forAll } from '../support/draw.js';
import { failure, range } from '../support/model.js';
import { each, onRanks } from '../support/ranks.js';

test.each([2, 3000])('one-sided calls on %d elements see the fill and the map of a slower rank', async (n) => {
  const results = await onRanks(
    3,
    async (world, n) => {
      const [a, b] = [0, 1].map(() => world.array('float64', [n]));
      const sums = [];
      for (let round = 1; round <= 12; round++) {
        if (world.rank === round % 3) await sleep(round % 4 ? 0 : 40);
        a.fill(round).map((x) => 2 * x);
        sums.push((await a.get()).reduce((x, y) => x + y) / n);
        b.fill(0);
        await b.accumulate(new Float64Array(n).fill(1));
        sums.push((await b.sum()) / n);
      }
      return sums;
    },
    n,
  );
  expect(results).toEqual(
    each(
      3,
      range(12).flatMap((round) => [2 * round + 2, 3]),
    ),
  );
});

test('a fill by one rank alone works, whatever the others wait in', async () => {
  const [seen] = await onRanks(2, async (world) => {
    const seen = [];
    for (const meet of [() => world.barrier(), () => (world.rank ? world.recv(0) : world.send(0, 1))]) {
      const a = world.array('int32', [2]);
      for (let value = 1; value <= 3 && world.rank === 0; value++) seen.push(String(await a.fill(value).get()));
      await meet();
    }
    return seen;
  });
  expect(seen).toEqual(['1,0', '2,0', '3,0', '1,0', '2,0', '3,0']);
});

test('calls that are not awaited take effect in order', () =>
  forAll(25, async (draw) => {
    const [ranks, n] = [draw.oneOf([1, 2, 3]), draw.oneOf([5, 200, 30_000])];
    const calls = range(10).map(() => [
      draw.oneOf(['put', 'accumulate', 'scatter', 'get', 'gather', 'scale']),
      draw.integer(2, 5),
    ]);
    const [seen] = await onRanks(
      ranks,
      async (world, n, calls) => {
        const a = world.array('float64', [n]);
        const [data, ends] = [new Float64Array(n), BigInt64Array.of(0n, BigInt(n - 1))];
        const pending = calls.map(([name, value]) => {
          if (name === 'scale') return a.scale(value);
          if (world.rank > 0) return undefined;
          if (name === 'get' || name === 'gather')
            return (name === 'get' ? a.get() : a.gather(ends)).then((got) => [got[0], got.at(-1)]);
          return name === 'scatter'
            ? a.scatter(ends, data.subarray(0, 2).fill(value), 'sum')
            : a[name](data.fill(value));
        });
        a.free();
        return (await Promise.all(pending)).filter(Boolean);
      },
      n,
      calls,
    );
    let value = 0;
    const expected = calls.flatMap(([name, given]) => {
      if (name === 'get' || name === 'gather') return [[value, value]];
      value = name === 'put' ? given : name === 'scale' ? value * given : value + given;
      return [];
    });
    expect(seen, JSON.stringify({ ranks, n, calls })).toEqual(expected);
  }));

test('fill and map throw rather than overtake, except within the body of a collective', async () => {
  const results = await onRanks(2, async (world) => {
    const a = world.array('float64', [4]);
    const pending = forall('a = 1', { a });
    const errors = [failure(() => a.fill(2)), failure(() => a.map(() => 2))];
    await pending;
    const inside = await collective(world, 'mine', [a], () => a.map((x) => x + 2).get());
    return [...(await Promise.all(errors)), [...inside]];
  });
  const refusal = expect.stringMatching(/^PanarrayError: (fill|map): an earlier call.*Await that call first/);
  expect(results).toEqual(each(2, [refusal, refusal, [3, 3, 3, 3]]));
});

test('loops that are not awaited use a table in order', async () => {
  const results = await onRanks(2, async (world) => {
    const t = new Float64Array(3);
    const [first, second, copy] = [0, 1, 2].map(() => world.array('float64', [3]));
    await Promise.all([
      forall('(i) => t[i] += 1', { t }, { on: first }),
      forall('copy = t', { copy, t }),
      forall('(i) => t[i] += 10', { t: t.subarray(0) }, { on: second }),
    ]);
    return [...t, ...(await copy.get())];
  });
  expect(results).toEqual(each(2, [11, 11, 11, 1, 1, 1]));
});

test('values that must be equal on all ranks are compared, and others may differ', async () => {
  const results = await onRanks(2, async (world) => {
    const [spread, copies] = [world.array('float64', [2]), world.template([2], ['*']).array('float64')];
    const { rank } = world;
    const errors = [
      await failure(() => forall('spread = t', { spread, t: Uint8Array.of(rank, 7) })),
      await failure(() => forall('copies = n', { copies, n: rank })),
      await failure(() => gmove(copies, rank)),
      await failure(() => gmove(copies, Float64Array.of(1, rank))),
    ];
    const factors = await failure(() => copies.axpy(rank, copies));
    const k = world.array('int32', [2]).fill(4);
    await forall('spread = k * n', { spread, k, n: 1 + rank / 2 });
    return [
      errors.map((error) => /^MismatchError.*: (the \w+).* differs between ranks/.exec(error)?.[1]),
      /^MismatchError.*axpy for float64 2, of the number 0,.*of the number 1,/.test(factors),
      await spread.sum(),
      await copies.sum(),
    ];
  });
  expect(results).toEqual(each(2, [['the table', 'the number', 'the source', 'the source'], true, 10, 0]));
});

test('arrays of one shape that were created in different orders are caught, but not those of different code', async () => {
  const results = await onRanks(2, async (world) => {
    const makers = [() => world.array('float64', [4]), () => world.array('float64', [4])];
    for (const make of world.rank ? makers.toReversed() : makers) make();
    const swapped = await failure(() => world.barrier());
    if (world.rank) [world.array('int32', [4]), world.array('int32', [4])].pop();
    else [world.array('int32', [4]), world.array('int32', [4])].pop();
    return [swapped, await failure(() => world.barrier())];
  });
  expect(results).toEqual(each(2, [expect.stringMatching(/^MismatchError.*in different orders/), 'no error']));
});

test.each([1, 2])('on %d ranks, a typed array from local keeps its values after free', async (ranks) => {
  const results = await onRanks(ranks, async (world) => {
    const a = world.array('float64', [3e5]).fill(1);
    const { data } = a.local;
    a.free();
    await world.barrier();
    await sleep(50);
    world.array('float64', [3e5]).fill(2);
    return data.every((value) => value === 1);
  });
  expect(results).toEqual(each(ranks, true));
});

test('calls that only read an array run together, and a write waits for all of them', async () => {
  const results = await onRanks(2, async (world) => {
    const a = world.array('float64', [6]).fill(1);
    const [b, c] = [0, 1].map(() => world.array('float64', [6]));
    let open;
    const gate = new Promise((resolve) => (open = resolve));
    // The copy reads `a`, and cannot end until the gate opens, which only the end of the sum does.
    const held = collective(world, 'gate', [b], () => gate);
    const copying = b.copy(a);
    const sum = await a.sum();
    const later = [a.scale(5), c.copy(a)];
    open();
    await Promise.all([held, copying, ...later]);
    return [sum, await b.sum(), await c.sum()];
  });
  expect(results).toEqual(each(2, [6, 6, 30]));
});

test('memory that is used again starts as zeros, and is reached under its new name', async () => {
  const wrong = await onRanks(3, async (world) => {
    const found = [];
    let kept;
    for (let round = 0; round < 120; round++) {
      const a = world.array(round % 7 ? 'float64' : 'int64', [9]);
      const one = round % 7 ? Float64Array.of(round) : BigInt64Array.of(BigInt(round));
      await a.slice((3 * world.rank + 4) % 9).accumulate(one);
      if (Number(await a.sum()) !== 3 * round) found.push(round);
      // One rank goes on using an array that the others have freed.
      if (kept && Number((await kept.get()).reduce((x, y) => x + y)) !== 3 * (round - 1)) found.push(-round);
      kept?.free();
      kept = round % 5 === 0 && world.rank === round % 3 ? a : a.free();
    }
    return found;
  });
  expect(wrong).toEqual(each(3, []));
});
