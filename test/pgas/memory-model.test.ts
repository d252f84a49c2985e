import { setTimeout as sleep } from 'node:timers/promises';
import { gmove } from 'panarray';
import { expect, test } from 'vitest';
import { forAll } from '../support/draw.js';
import { each, onRanks } from '../support/ranks.js';

test('a collective on arrays sees every one-sided call that any rank made before entering it', () =>
  forAll(60, async (draw) => {
    const ranks = draw.integer(2, 4);
    const n = draw.oneOf([3, 8, 100]);
    const how = {
      n,
      writer: draw.integer(0, ranks - 1),
      write: draw.oneOf(['put', 'accumulate', 'scatter']),
      read: draw.oneOf(['sum', 'dot', 'norm', 'min', 'max', 'reflect', 'gmove']),
      awaited: draw.oneOf([true, false]),
    };
    const seen = await onRanks(
      ranks,
      async (world, { n, writer, write, read, awaited }) => {
        const a = world.array('float64', [n], { shadow: 1 });
        const seen = [];
        for (const value of [2, 4]) {
          await world.barrier();
          if (world.rank === writer) {
            await sleep(3);
            const data = new Float64Array(n).fill(write === 'accumulate' ? 2 : value);
            const writing = write === 'scatter' ? a.scatter([...data.keys()], data) : a[write](data);
            if (awaited) await writing;
          }
          if (read === 'reflect') {
            await a.reflect({ periodic: true });
            seen.push(a.local.shape[0] ? a.local.data[0] : value);
          } else if (read === 'gmove') {
            const all = new Float64Array(n);
            await gmove(all, a);
            seen.push(Math.min(...all));
          } else seen.push(await (read === 'dot' ? a.dot(a) : a[read]()));
        }
        return seen;
      },
      how,
    );
    const expected = (value) =>
      ({ sum: n * value, dot: n * value ** 2, norm: Math.sqrt(n) * value })[how.read] ?? value;
    expect(seen, JSON.stringify(how)).toEqual(
      each(
        ranks,
        [2, 4].map((value) => expect.closeTo(expected(value), 10)),
      ),
    );
  }));

test('a new array is zero after others were freed, and a freed part that the program still holds reaches no other', async () => {
  const [sums] = await onRanks(1, async (world) => {
    const make = () => world.array('float64', [40_000], { device: 'cpu' });
    const [unseen, seen, lent] = [make().fill(1), make().fill(2), make().fill(3)];
    const stale = [seen.local.data, new Float64Array(lent.memory.buffer)];
    for (const array of [unseen, seen, lent]) array.free();
    const fresh = [make(), make(), make(), make()];
    for (const data of stale) data.fill(7);
    return Promise.all(fresh.map((array) => array.norm()));
  });
  expect(sums).toEqual([0, 0, 0, 0]);
});
