import { inspect } from 'node:util';
import { block, cyclic, gblock, spmd } from 'panarray';
import { expect, test } from 'vitest';
import { DTYPES, forAll } from '../support/draw.js';
import { failure, flatIndex, held, indicesOf, numbered, ownerAlong, range } from '../support/model.js';
import { each, onRanks } from '../support/ranks.js';

test('each rank holds exactly the elements that the distribution and the alignment give it', () =>
  forAll(150, async (draw) => {
    const [ranks, dtype, shape] = [draw.integer(1, 6), draw.oneOf(DTYPES), draw.shape(7, 100, 0)];
    const layout = draw.layout(ranks, shape);
    const spread = range(layout.dist.length).filter((axis) => layout.dist[axis] !== '*');
    const holds = (rank, index) =>
      spread.every((axis, g) => {
        const from = layout.align.findIndex((entry) => entry['axis'] === axis);
        if (from < 0) return true;
        const at = index[from] + layout.align[from]['offset'];
        return (
          indicesOf(layout.grid)[rank][g] === ownerAlong(layout.dist[axis], at, layout.extents[axis], layout.grid[g])
        );
      });
    const parts = await onRanks(
      ranks,
      (world, dtype, layout) => {
        const a = numbered(world, dtype, layout, 0);
        const indices = indicesOf(a.shape);
        return {
          held: held(a),
          owners: indices.map((index) => a.owner(index)),
          back: indices.map((index) => a.globalIndex(a.localIndex(index), a.owner(index))),
        };
      },
      dtype,
      layout,
    );
    const all = indicesOf(shape);
    expect(parts).toEqual(
      range(ranks).map((rank) => ({
        held: all.filter((index) => holds(rank, index)).map((index) => each(2, flatIndex(index, shape))),
        owners: all.map((index) => range(ranks).find((other) => holds(other, index))),
        back: all,
      })),
    );
  }));

test('a template visits the indices that the rank owns', async () => {
  const visited = await onRanks(3, (world) => {
    const list = [];
    world.template([2, 4], ['*', gblock([1, 0, 3])]).forEach((i, j) => list.push(`${i}${j}`));
    return list.join(' ');
  });
  expect(visited).toEqual(['00 10', '', '01 02 03 11 12 13']);
});

test('an array shows its type and distribution, and draws its owners', async () => {
  const [text] = await onRanks(4, (world) =>
    world
      .grid([2, 2])
      .template([3, 6], ['block', cyclic(2)])
      .array('int32')
      .describe(),
  );
  expect(text.split('\n')).toEqual([
    'GlobalArray int32 3×6 (block, cyclic(2)) on 2×2 ranks',
    'owners, axis 0 down, axis 1 across:',
    '0 | 0 0 1 1 0 0',
    '1 | 0 0 1 1 0 0',
    '2 | 2 2 3 3 2 2',
  ]);
  expect(await spmd((world) => inspect(world.array('float64', [2, 3])))).toBe(
    'GlobalArray float64 2×3 (block, *) on 1 rank\n[[0. 0. 0.]\n [0. 0. 0.]]',
  );
});

test('a template that cannot be is refused with the way out', async () => {
  const [errors] = await onRanks(2, (world) =>
    Promise.all(
      [
        () => world.template([10], [block(3)]),
        () => world.template([10], [gblock([3, 3])]),
        () => world.template([10, 2], ['block']),
        () => world.template([-1], ['block']),
        () => world.array('float64', Array(8).fill(1)),
        () => world.array('float64', [2 ** 30, 2 ** 30]),
        () => world.array('float16', [4]),
        () => world.grid([3, 2]),
        () => world.template([4], ['cyclic']).array('int32', { shadow: 1 }),
        () => world.template([4], ['block']).array('int32', { shape: [4], align: [{ axis: 0, offset: 1 }] }),
      ].map(failure),
    ),
  );
  expect(errors).toEqual(
    [
      /Use block\(5\)/,
      /needs 2 that add up to 10/,
      /one distribution an axis/,
      /none negative/,
      /0 to 7/,
      /limit of 2\^48/,
      /DtypeError.*Use one of/,
      /6 ranks, but the team has 2/,
      /cannot have a shadow/,
      /Use a larger template/,
    ].map((pattern) => expect.stringMatching(pattern)),
  );
});
