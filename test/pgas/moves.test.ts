import { bitReverse, circularShift, cyclic, gmove, reshape, transpose } from 'panarray';
import { expect, test } from 'vitest';
import { manyKernelsTest, MOST_RANKS, ON_GPU, processorTest } from '../support/devices.js';
import { DTYPES, forAll } from '../support/draw.js';
import {
  arrayOf,
  assembled,
  element,
  failure,
  flatIndex,
  held,
  indicesOf,
  numbered,
  packed,
  picked,
  range,
  sizeOf,
} from '../support/model.js';
import { BACKENDS, each, onRanks } from '../support/ranks.js';

const SCHEDULES = ['auto', 'direct', 'two-stage', 'hypercube'];
const counting = (shape, first = 1) => range(sizeOf(shape)).map((i) => first + i);

/** The model of `dst[to] = src[from]`. */
function assigned(dst, to, src, from) {
  const result = [...dst];
  to.forEach((at, i) => (result[at] = src[from[i]]));
  return result;
}

test.each(BACKENDS)('gmove between any two sections equals the serial assignment, on %s', (backend) =>
  forAll(150, async (draw) => {
    const ranks = draw.integer(1, backend === 'native' ? MOST_RANKS : 3);
    const [dtype, shape] = [draw.oneOf(DTYPES), draw.shape(4, 200, draw.oneOf([0, 1, 1]))];
    const [to, from] = [draw.around(shape), draw.around(shape)];
    const parts = await onRanks(
      { ranks, backend },
      async (world, dtype, [a, b], [to, from], schedule) => {
        const [dst, src] = [numbered(world, dtype, a), numbered(world, dtype, b, 1e5)];
        await gmove(dst.slice(...to), src.slice(...from), { schedule });
        return [held(dst), held(src)];
      },
      dtype,
      [to, from].map((side) => draw.layout(ranks, side.shape)),
      [to.entries, from.entries],
      draw.oneOf(SCHEDULES),
    );
    const src = counting(from.shape, 1e5);
    expect(assembled(parts.map(([dst]) => dst))).toEqual(
      assigned(counting(to.shape), picked(to.shape, to.entries), src, picked(from.shape, from.entries)),
    );
    expect(assembled(parts.map(([, src]) => src))).toEqual(src);
  }),
);

test('gmove within one array acts as if through a temporary', () =>
  forAll(60, async (draw) => {
    const [ranks, section] = [draw.integer(1, MOST_RANKS), draw.shape(3, 200)];
    const shape = section.map((n) => 2 * n + 2);
    const [to, from] = range(2).map(() =>
      section.map((n) => {
        const [start, step] = [draw.integer(0, 2), draw.integer(1, 2)];
        return [start, start + n * step, step];
      }),
    );
    const parts = await onRanks(
      ranks,
      async (world, dtype, layout, to, from) => {
        const a = numbered(world, dtype, layout);
        await gmove(a.slice(...to), a.slice(...from));
        return held(a);
      },
      draw.oneOf(DTYPES),
      draw.layout(ranks, shape),
      to,
      from,
    );
    expect(assembled(parts)).toEqual(
      assigned(counting(shape), picked(shape, to), counting(shape), picked(shape, from)),
    );
  }));

test('gmove takes a scalar or a local typed array as its source', () =>
  forAll(40, async (draw) => {
    const [ranks, section, scalar] = [draw.integer(1, MOST_RANKS), draw.shape(3, 100), draw.flag()];
    const { shape, entries } = draw.around(section);
    const values = counting(section, 1e5).map((value) => (scalar ? 7 : value));
    const parts = await onRanks(
      ranks,
      async (world, dtype, layout, entries, values, scalar) => {
        const a = numbered(world, dtype, layout);
        await gmove(a.slice(...entries), scalar ? element(dtype, 7) : packed(dtype, values));
        return held(a);
      },
      draw.oneOf(DTYPES),
      draw.layout(ranks, shape),
      entries,
      values,
      scalar,
    );
    expect(assembled(parts)).toEqual(assigned(counting(shape), picked(shape, entries), values, range(values.length)));
  }));

test('gmove crosses between teams, disjoint or overlapping', () =>
  forAll(40, async (draw) => {
    const [ranks, shape] = [draw.integer(2, MOST_RANKS), draw.shape(3, 200)];
    const teams = range(2).map(() => draw.permutation(ranks).slice(0, draw.integer(1, ranks - 1)));
    const parts = await onRanks(
      ranks,
      async (world, dtype, teams, layouts) => {
        const [to, from] = await Promise.all(teams.map((members) => world.subset(members)));
        const [dst, src] = [to && arrayOf(to, dtype, layouts[0]), from && numbered(from, dtype, layouts[1])];
        await gmove(dst, src, { team: world });
        return dst ? held(dst) : [];
      },
      draw.oneOf(DTYPES),
      teams,
      teams.map(({ length }) => draw.layout(length, shape)),
    );
    expect(assembled(parts)).toEqual(counting(shape));
  }));

test.each(BACKENDS)('transpose permutes any axes between any distributions, on %s', (backend) =>
  forAll(80, async (draw) => {
    const [ranks, shape] = [
      draw.integer(1, MOST_RANKS),
      draw.flag() ? draw.shape(7, 300) : [draw.integer(1, 90), draw.integer(1, 90)],
    ];
    const axes = draw.permutation(shape.length);
    const turned = axes.map((axis) => shape[axis]);
    const parts = await onRanks(
      { ranks, backend },
      async (world, dtype, a, b, options) => {
        const dst = arrayOf(world, dtype, a);
        await transpose(dst, numbered(world, dtype, b), options);
        return held(dst);
      },
      draw.oneOf(DTYPES),
      draw.layout(ranks, turned),
      draw.layout(ranks, shape),
      { axes, destroyInput: draw.flag(), schedule: draw.oneOf(SCHEDULES) },
    );
    const source = (index) => shape.map((_, axis) => index[axes.indexOf(axis)]);
    expect(assembled(parts)).toEqual(indicesOf(turned).map((index) => 1 + flatIndex(source(index), shape)));
  }),
);

manyKernelsTest.each([
  [1, 'complex128', 1031, 517, 2, 'native'],
  [2, 'float64', 2048, 1024, 1, 'native'],
  [3, 'float32', 1500, 2001, 1, 'native'],
  [3, 'complex64', 1001, 1300, 1, ON_GPU ? 'native' : 'wasm'],
  [5, 'int64', 3, 100003, 1, 'native'],
  [4, 'int32', 7, 2, 1, 'native'],
])('on %i ranks a %s matrix of %i×%i transposes, also in place', async (ranks, dtype, n, m, threads, backend) => {
  const results = await onRanks(
    { ranks, threads, backend },
    async (world, dtype, n, m) => {
      const a = world.array(dtype, [n, m]).fill((i, j) => element(dtype, i * m + j));
      const wrong = (b) => {
        let count = 0;
        b.map((value, j, i) => ((count += Number(value[0] ?? value) !== i * m + j ? 1 : 0), value));
        return count;
      };
      const b = world.array(dtype, [m, n]);
      await transpose(b, a);
      const c = await a.transposeInPlace();
      return [wrong(b), wrong(c), c.shape, await failure(() => a.local)];
    },
    dtype,
    n,
    m,
  );
  expect(results).toEqual(each(ranks, [0, 0, [m, n], expect.stringMatching(/FreedError.*transposeInPlace/)]));
});

test('a repeated transpose builds no plan and no team', async () => {
  const results = await onRanks(3, async (world) => {
    const [a, b] = [world.array('float64', [41, 23]), world.array('float64', [23, 41])];
    const stats = [world.stats()];
    for (let i = 0; i < 3; i++) stats.push((await transpose(b, a), world.stats()));
    return ['plansBuilt', 'teamsCreated', 'exchanges'].map((key) =>
      stats.slice(1).map((one) => one[key] - stats[0][key]),
    );
  });
  expect(results).toEqual(
    each(3, [
      [1, 1, 1],
      [0, 0, 0],
      [1, 2, 3],
    ]),
  );
});

test('reshape, redistribute and circularShift equal their serial models', () =>
  forAll(50, async (draw) => {
    const [ranks, shape] = [draw.integer(1, MOST_RANKS), draw.shape(4, 300)];
    const other = draw.oneOf([[sizeOf(shape)], shape.toReversed(), [shape[0], 1, sizeOf(shape.slice(1))]]);
    const shifts = shape.map((n) => draw.integer(-2 * n, 2 * n));
    const parts = await onRanks(
      ranks,
      async (world, dtype, layouts, shifts) => {
        const [a, b, c] = layouts.map((layout) => numbered(world, dtype, layout));
        await reshape(b.fill(0), a);
        await circularShift(c, a, shifts);
        return [b, c, await a.redistribute(a.shape.map(() => 'cyclic'))].map(held);
      },
      draw.oneOf(DTYPES),
      [shape, other, shape].map((extents) => draw.layout(ranks, extents)),
      shifts,
    );
    const before = (index) => index.map((i, axis) => (i - shifts[axis] + 2 * shape[axis]) % shape[axis]);
    expect(range(3).map((i) => assembled(parts.map((part) => part[i])))).toEqual([
      counting(shape),
      indicesOf(shape).map((index) => 1 + flatIndex(before(index), shape)),
      counting(shape),
    ]);
  }));

manyKernelsTest.each([1, 3, 4, 8])('bitReverse on %i ranks reverses the bits of each index', async (ranks) => {
  for (const [bits, dist] of [
    [0, 'block'],
    [2, 'block'],
    [10, 'block'],
    [7, 'cyclic'],
  ]) {
    const parts = await onRanks(
      ranks,
      async (world, n, dist) => {
        const [a, b] = range(2).map(() =>
          world
            .template([n], [dist])
            .array('int32')
            .fill((i) => i),
        );
        await bitReverse(b, a, { schedule: 'hypercube' });
        return held(b);
      },
      2 ** bits,
      dist,
    );
    const reversed = (i) => parseInt([...i.toString(2).padStart(bits, '0')].reverse().join(''), 2);
    expect(assembled(parts)).toEqual(range(2 ** bits).map(reversed));
  }
});

processorTest('every schedule, partner count and chunk size moves the same bytes', async () => {
  const settings = [
    ...SCHEDULES.map((schedule) => ({ schedule })),
    { schedule: 'direct', partners: 1, chunkBytes: 1024 },
    { schedule: 'direct', partners: 3, chunkBytes: 2 ** 20 },
  ];
  for (const ranks of [6, 8]) {
    const wrong = await onRanks(
      ranks,
      async (world, settings) => {
        const a = world.array('float64', [1_000_003]).fill((i) => i);
        const counts = [];
        for (const options of settings) {
          const b = world.template(a.shape, [cyclic(3)]).array('float64');
          await gmove(b, a, options);
          counts.push(await b.map((value, i) => Number(value !== i)).sum());
        }
        return counts;
      },
      settings,
    );
    expect(wrong).toEqual(each(ranks, each(settings.length, 0)));
  }
});

test('a move that cannot be throws on every rank before any byte moves', async () => {
  const results = await onRanks(3, async (world) => {
    const [a, b, c, gone] = [
      [64, 48],
      [48, 60],
      [64, 48],
      [64, 48],
    ].map((shape, i) => world.array(i === 2 ? 'float32' : 'float64', shape));
    gone.free();
    const before = world.stats().bytesSent;
    const calls = [
      () => transpose(b, a),
      () => gmove(b, a),
      () => gmove(c, a),
      () => gmove(a, gone),
      () => gmove(a, new Float64Array(3)),
      () => a.slice([0, 65]),
      () => a.slice(0).put(new Float32Array(48)),
      () => a.slice(0).put(new Float64Array(47)),
      () =>
        a.gather([
          [0, 0],
          [64, 0],
        ]),
      () => gone.get(),
      () => gmove(a, a, { schedule: 'fastest' }),
    ];
    return [await Promise.all(calls.map(failure)), world.stats().bytesSent - before];
  });
  const patterns = [
    /^ShapeError: transpose: the destination is 48×60, but a 64×48 source needs 48×64/,
    /^ShapeError.*48×60.*64×48/,
    /^DtypeError.*float32.*float64/,
    /^FreedError/,
    /^ShapeError.*3072 numbers, but the data has 3/,
    /^ShapeError.*out of range/,
    /^DtypeError.*Float64Array/,
    /^ShapeError.*48 numbers/,
    /^ShapeError.*entry 1 has 64/,
    /^FreedError/,
    /^ArgumentError.*'two-stage'/,
  ];
  expect(results).toEqual(each(3, [patterns.map((pattern) => expect.stringMatching(pattern)), 0]));
});
