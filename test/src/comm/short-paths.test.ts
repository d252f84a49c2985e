// Calls on one number take a shorter way than the rest, and so do lone one-sided calls on sockets.
import { describe, expect, test } from 'vitest';
import { addon } from '../../../src/support/addon.js';
import { onRanks, SOCKETS } from '../../support/ranks.js';
import { failure } from '../../support/runner.js';

// They poll only if each has a core, so that is switched on here.
describe.each([
  ['in shared memory', { ranks: 3 }],
  ['on sockets', { ranks: 3, env: SOCKETS }],
])('%s', (_, setting) => {
  test('reductions of a number have the bits of the usual way, though ranks come late or call otherwise', async () => {
    const VALUES = [0, -0, 1.5, -2, NaN, Infinity, 1e-320, 0.1];
    const results = await onRanks(
      setting,
      async (world, values, native) => {
        const { messages } = world.runtime;
        const [polls, found] = [messages.polls, []];
        messages.polls = native;
        for (let i = 0; i < 512; i++) {
          if (i % 97 === world.rank) await new Promise((resolve) => setTimeout(resolve, 1));
          if (i % 50 === 0) await world.send(`${i}`, (world.rank + 1) % 3);
          const own = values[(i >> (3 * world.rank)) & 7];
          for (const op of ['sum', 'product', 'min', 'max']) found.push(await world.allreduce(own, op));
          if (i % 50 === 0) await world.recv((world.rank + 2) % 3);
        }
        const mismatch = await failure(() => world.allreduce(1, world.rank === 1 ? 'max' : 'sum'));
        const after = [await world.barrier(), await world.allreduce(1, 'sum')];
        messages.polls = polls;
        return { found, mismatch, after };
      },
      VALUES,
      !!addon(),
    );
    const found = Array.from({ length: 512 }, (_, i) => [0, 3, 6].map((shift) => VALUES[(i >> shift) & 7])).flatMap(
      ([a, b, c]) => [a + b + c, a * b * c, Math.min(a, b, c), Math.max(a, b, c)],
    );
    for (const result of results)
      expect(result).toEqual({ found, mismatch: expect.stringMatching(/'max'/), after: [undefined, 3] });
  });

  test('numbers keep their order among other values and tags, over the end of a ring', async () => {
    const valueAt = (i) => (i % 41 ? i / 3 : [`${i}`]);
    const [, got] = await onRanks(
      setting,
      async (world, native) => {
        const [{ messages }, got] = [world.runtime, []];
        const { polls } = messages;
        messages.polls = native;
        for (let i = 0; i < 5000 && world.rank < 2; i++) {
          const tag = i % 1000 < 990 ? 0 : 'a tag that is too long for a short record';
          if (world.rank === 0) await world.send(i % 41 ? i / 3 : [`${i}`], 1, tag);
          else got.push(await world.recv(0, tag));
          if (i % 7 === 0) await (world.rank ? world.send(i, 0) : world.recv(1));
        }
        messages.polls = polls;
        return got;
      },
      !!addon(),
    );
    expect(got).toEqual(Array.from({ length: 5000 }, (_, i) => valueAt(i)));
  });
});

test('one-sided calls on sockets count once each and keep their order, whether the owner waits or computes', async () => {
  const results = await onRanks({ ranks: 3, env: SOCKETS }, async (world) => {
    const [counter, rows] = [world.coarray('int32', [1]), world.coarray('float64', [5000])];
    const [tickets, lasts] = [[], []];
    for (const ownerComputes of [false, true]) {
      await world.syncAll();
      for (let i = 0; i < 300 && world.rank > 0; i++) {
        tickets.push(await counter.on(0).fetchAdd(1));
        if (world.rank === 2 || i % 10) continue;
        // The first goes directly, the long one by the link, and the last must wait for both.
        for (const [k, length] of [10, 5000, 100].entries())
          void rows
            .on(0)
            .slice([0, length])
            .put(new Float64Array(length).fill(i + k));
        const got = await rows.on(0).slice([0, 200]).get();
        lasts.push(got[0] - i, got[199] - i);
      }
      while (world.rank === 0 && ownerComputes && Atomics.load(counter.local.data, 0) < 1200);
    }
    await world.syncAll();
    return { tickets, lasts, isDirect: !!world.runtime.endpoint.connections.forCalls(0) };
  });
  expect(results.flatMap(({ tickets }) => tickets).sort((a, b) => a - b)).toEqual([...Array(1200).keys()]);
  expect(results[1].lasts).toEqual(Array(60).fill([2, 1]).flat());
  expect(results[1].isDirect).toBe(!!addon());
});
