import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { failure, range } from '../../support/model.js';
import { each, onRanks } from '../../support/ranks.js';

describe.each([1, 2, 3, 7])('%d ranks', (size) => {
  const ranks = range(size);

  test('every collective, none awaited before the next starts', async () => {
    const results = await onRanks(size, (world) => {
      const { rank, size } = world;
      return Promise.all([
        world.broadcast({ from: rank, big: 2n ** 70n, data: new Float32Array(50_000).fill(rank) }, size - 1),
        world.barrier(),
        world.reduce(rank + 1, 'sum', size >> 1),
        world.allreduce([rank, -rank], 'max'),
        world.allreduce(`${rank}`, (a, b) => a + b),
        world.gather(rank * rank),
        world.allgather(new Map([[rank, 'x']])),
        world.alltoall(range(size).map((to) => [rank, to])),
      ]);
    });
    expect(results).toEqual(
      ranks.map((rank) => [
        { from: size - 1, big: 2n ** 70n, data: new Float32Array(50_000).fill(size - 1) },
        undefined,
        rank === size >> 1 ? (size * (size + 1)) / 2 : undefined,
        [size - 1, -0],
        ranks.join(''),
        rank ? undefined : ranks.map((r) => r * r),
        ranks.map((r) => new Map([[r, 'x']])),
        ranks.map((from) => [from, rank]),
      ]),
    );
  });

  test('messages keep their order within a tag', async () => {
    const results = await onRanks(size, async (world) => {
      const [next, previous] = [1, world.size - 1].map((step) => (world.rank + step) % world.size);
      const sent = [
        world.send('a', next, 1),
        world.send(new Uint8Array(3e6), next, 2),
        world.send(world.rank, next, 2),
      ];
      const got = [
        (await world.recv(previous, 2)).length,
        await world.recv(previous, 2),
        await world.recv(previous, 1),
      ];
      await Promise.all(sent);
      return got;
    });
    expect(results).toEqual(ranks.map((rank) => [3e6, (rank + size - 1) % size, 'a']));
  });
});

test('teams are cached by membership, and disjoint ones do not wait for each other', async () => {
  const results = await onRanks(7, async (world) => {
    const half = await world.split(world.rank % 2, -world.rank);
    const created = world.stats().teamsCreated;
    const same = [
      half === (await world.split(7 + (world.rank % 2), -world.rank)),
      world === (await world.subset(range(7))),
    ];
    same.push(world.stats().teamsCreated === created);
    // The odd ranks start only when the even ones have finished.
    if (world.rank % 2) await world.recv(0);
    const members = await half.allgather(world.rank);
    if (world.rank === 0) await Promise.all([1, 3, 5].map((to) => world.send('go', to)));
    return [same, members, (await world.subset([4, 2]))?.rank];
  });
  expect(results).toEqual(
    range(7).map((rank) => [each(3, true), rank % 2 ? [5, 3, 1] : [6, 4, 2, 0], { 4: 0, 2: 1 }[rank]]),
  );
});

test('rows and columns of a grid', async () => {
  const results = await onRanks(6, async (world) => {
    const grid = world.grid([2, 3]);
    return Promise.all([await grid.row(), await grid.column()].map((team) => team.allgather(world.rank)));
  });
  expect(results).toEqual(range(6).map((rank) => [rank < 3 ? [0, 1, 2] : [3, 4, 5], [rank % 3, (rank % 3) + 3]]));
});

test('a rank that waits on a timer is no deadlock, and bad arguments leave the team usable', async () => {
  const results = await onRanks(2, async (world) => {
    if (world.rank) await sleep(2500);
    await world.barrier();
    const calls = [
      () => world.broadcast(1, 2),
      () => world.allreduce(1, 'mean'),
      () => world.alltoall([1]),
      () => world.allgather(() => 1),
    ];
    const errors = [];
    for (const call of calls) errors.push(await failure(call));
    return [...errors, await world.allreduce(1, 'sum')];
  });
  expect(results).toEqual(
    each(2, [...[/root/, /mean/, /alltoall/, /clone|sent/].map((p) => expect.stringMatching(p)), 2]),
  );
});
