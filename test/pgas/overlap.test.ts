import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { collective } from 'panarray';
import { expect, test } from 'vitest';
import { forAll } from '../support/draw.js';
import { arrayOf, failure, flatIndex, held, range, sizeOf } from '../support/model.js';
import { folder } from '../support/processes.js';
import { each, onRanks, BULK } from '../support/ranks.js';

const TCP = { PANARRAY_INTERFACE: 'lo', ...BULK };

test('each band is whole when it is consumed, and the bands cover the part once', () =>
  forAll(40, async (draw) => {
    const ranks = draw.oneOf([1, 2, 3, 4]);
    const shape = draw.oneOf([draw.shape(3, 400), [draw.integer(90, 170), draw.integer(90, 170)]]);
    const cut = () => ({
      axis: draw.integer(0, shape.length - 1),
      width: draw.integer(1, 4) + Math.floor(Math.max(...shape) / 6),
    });
    const cuts = draw.flag() ? each(ranks, cut()) : range(ranks).map(cut);
    const options = {
      schedule: draw.oneOf(['direct', 'direct', 'two-stage']),
      window: draw.oneOf([0, 1, 64]),
      chunkBytes: draw.oneOf([1024, 2 ** 19]),
    };
    const results = await onRanks(
      ranks,
      async (world, layouts, cuts, tiling, options) => {
        const [dst, src] = layouts.map((layout) => arrayOf(world, 'float64', layout));
        const value = (index) => 1 + flatIndex(index, dst.shape);
        const { axis, width } = cuts[world.rank];
        const ranges = range(Math.ceil(src.shape[tiling.axis] / tiling.width)).map((i) => [
          i * tiling.width,
          (i + 1) * tiling.width,
        ]);
        const within = (at, [start, stop]) => at >= start && at < stop;
        const produce = (tile) =>
          src.map((old, ...index) => (within(index[tiling.axis], ranges[tile]) ? value(index) : old));
        let [unseen, wrong] = [held(dst).length, 0];
        const stride = sizeOf(dst.shape.slice(axis + 1));
        const consume = (...band) => {
          const inBand = held(dst).filter(([flat]) => within(Math.floor(flat / stride) % dst.shape[axis], band));
          unseen -= inBand.length;
          wrong += inBand.filter(([flat, got]) => got !== 1 + flat).length;
        };
        await collective(world, 'bands', [dst, src], (steps) =>
          steps.move(dst, src, {
            ...options,
            producer: { axis: tiling.axis, ranges, produce },
            consumer: { axis, width, consume },
          }),
        );
        return { unseen, wrong };
      },
      [draw.layout(ranks, shape), draw.layout(ranks, shape)],
      cuts,
      cut(),
      options,
    );
    expect(results).toEqual(each(ranks, { unseen: 0, wrong: 0 }));
  }));

test('on sockets, a band is consumed while later ones are still to be produced', async () => {
  const early = await onRanks(
    { ranks: 2, env: BULK },
    async (world, flag) => {
      const [dst, src] = [0, 1].map(() => world.array('float64', [2, 2 ** 15]));
      const ranges = [0, 1].map((i) => [i * 2 ** 14, (i + 1) * 2 ** 14]);
      let seen = false;
      const produce = (tile) => {
        for (const end = Date.now() + 20_000; tile && !seen && Date.now() < end;) seen = existsSync(flag);
      };
      const options = world.rank
        ? { consumer: { axis: 1, width: 2 ** 14, consume: () => writeFileSync(flag, '') } }
        : { consumer: { axis: 1, width: 2 ** 14, consume() {} }, producer: { axis: 1, ranges, produce } };
      await collective(world, 'early', [dst, src], (steps) => steps.move(dst, src.flip(0), options));
      return seen;
    },
    join(folder(), 'consumed'),
  );
  expect(early[0]).toBe(true);
});

test('a consumer that cannot be is refused on every rank', async () => {
  const errors = await onRanks(2, (world) => {
    const [dst, src] = [0, 1].map(() => world.array('float64', [1024]));
    const move = (cut) => () =>
      collective(world, 'bad', [dst, src], (steps) => steps.move(dst, src, { consumer: { ...cut, consume() {} } }));
    return Promise.all(
      [
        { axis: 1, width: 8 },
        { axis: 0, width: 1 },
      ].map((cut) => failure(move(cut))),
    );
  });
  const patterns = [/^ArgumentError: move: the consumer's axis/, /^ArgumentError: move: the consumer's width.* 2\b/];
  expect(errors).toEqual(
    each(
      2,
      patterns.map((pattern) => expect.stringMatching(pattern)),
    ),
  );
});

test.each(['producer', 'consumer'])('an error of a %s rejects the move, and the next one works', async (role) => {
  const results = await onRanks(
    2,
    async (world, role) => {
      const [dst, src] = [0, 1].map(() => world.array('float64', [2, 2 ** 19]));
      const fail = (place) => {
        if (place > 0) throw new RangeError('no more');
      };
      const ranges = [0, 1].map((i) => [i * 2 ** 18, (i + 1) * 2 ** 18]);
      const move = (options) => collective(world, 'x', [dst, src], (steps) => steps.move(dst, src.flip(0), options));
      src.fill(-1);
      const error = await failure(() =>
        move({ [role]: { axis: 1, ranges, width: 2 ** 17, produce: fail, consume: fail } }),
      );
      src.fill(world.rank + 1);
      await move();
      return [error, dst.local.data.every((value) => value === 2 - world.rank)];
    },
    role,
  );
  expect(results).toEqual(each(2, ['RangeError: no more', true]));
});

test.each([BULK, TCP])(
  'a source may be overwritten once its move is done, however late the peer reads (%o)',
  async (env) => {
    const wrong = await onRanks({ ranks: 2, env }, async (world) => {
      const [, peer] = await world.allgather(process.pid);
      const [dst, src] = [0, 1].map(() => world.array('float64', [2, 2 ** 18]));
      const ranges = [
        [0, 2 ** 18 - 2 ** 12],
        [2 ** 18 - 2 ** 12, 2 ** 18],
      ];
      // The last tile fits any socket's buffer, and is sent while its receiver is stopped.
      const produce = (tile) => {
        if (world.rank || !tile) return;
        process.kill(peer, 'SIGSTOP');
        globalThis.setTimeout(() => process.kill(peer, 'SIGCONT'), 200);
      };
      let count = 0;
      for (let round = 0; round < 2; round++) {
        src.fill(1);
        await collective(world, 'late', [dst, src], async (steps) => {
          await steps.move(dst.slice([1, 2]), src.slice([0, 1]), { window: 0, producer: { axis: 1, ranges, produce } });
          src.local.data.fill(-1);
        });
        count += dst.local.data.filter((value) => value !== world.rank).length;
      }
      return count;
    });
    expect(wrong).toEqual([0, 0]);
  },
);
