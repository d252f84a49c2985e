// What solvers need of loops: lines, scratch vectors, and gathers whose pattern is kept.
import { forall, gmove } from 'panarray';
import { describe, expect, test } from 'vitest';
import { ON_GPU } from '../../support/devices.js';
import { forAll } from '../../support/draw.js';
import { arrayOf, failure, flatIndex, indicesOf, range, sizeOf } from '../../support/model.js';
import { each, onRanks } from '../../support/ranks.js';

describe.each(ON_GPU ? ['a GPU'] : ['c', 'vector', 'js'])('on %s', (renderer) => {
  const on = (ranks, threads = 1) => ({ ranks, threads, env: ON_GPU ? {} : { PANARRAY_LOOPS: renderer } });

  test('a turn sees its own line as it changes, and all else as it was', () =>
    forAll(renderer === 'vector' ? 40 : 5, async (draw) => {
      const ranks = renderer === 'vector' ? draw.integer(1, 4) : 2;
      const shape = draw.shape(3, 120);
      const along = draw.integer(0, shape.length - 1);
      const names = ['i', 'j', 'l'].slice(0, shape.length - 1);
      const at = (k, shift = '') => names.map((name, axis) => name + (axis ? '' : shift)).toSpliced(along, 0, k);
      const body = `(${names}) => {
        const kept = scratch(n);
        for (let k = 0; k < n; k++) {
          kept[k] += d[${at('k')}];
          if (k > 0) d[${at('k')}] += d[${at('k - 1')}] + w[${at('k', ' + 1')}];
        }
        for (let k = n - 1; k >= 0; k--) d[${at('k')}] -= kept[n - 1 - k] + ${names.length ? `d[${at('k', ' - 1')}]` : 0};
      }`;
      const [d, w] = [3, 5].map((factor) => range(sizeOf(shape)).map((i) => (i * factor) % 7));
      const [n, expected, other] = [shape[along], [...d], along === 0 ? 1 : 0];
      for (const first of indicesOf(shape.with(along, 1))) {
        const place = (k, shift = 0) =>
          flatIndex(
            first.map((i, axis) => (axis === along ? k : axis === other ? (i + shift + shape[axis]) % shape[axis] : i)),
            shape,
          );
        for (let k = 1; k < n; k++) expected[place(k)] += expected[place(k - 1)] + w[place(k, 1)];
        for (let k = 0; k < n; k++) expected[place(k)] -= d[place(n - 1 - k)] + (names.length ? d[place(k, -1)] : 0);
      }
      const results = await onRanks(
        on(ranks),
        async (world, body, layouts, values, n, along) => {
          const [d, w] = layouts.map((layout) => arrayOf(world, 'float64', layout));
          for (const [i, array] of [d, w].entries()) await gmove(array, Float64Array.from(values[i]));
          await forall(body, { d, w, n }, { along, outside: 'periodic' });
          return [...(await d.get())];
        },
        body,
        [0, 1].map(() => draw.layout(ranks, shape)),
        [d, w],
        n,
        along,
      );
      expect(results, body).toEqual(each(ranks, expected));
    }));

  test('a scratch vector takes the type of what it is given, on every thread', async () => {
    const body = `(i) => {
      const big = scratch(2), z = scratch(3);
      big[1] = 2n ** 60n + i; z[i % 3] = complex(i, 1);
      exact = big[1] + big[0]; sum += z[0] + z[1] + z[2];
    }`;
    const [[last, sum]] = await onRanks(
      on(1, 2),
      async (world, body) => {
        const exact = world.array('int64', [70_000]);
        const { sum } = await forall(body, { exact, sum: [0, 0] });
        return [await exact.max(), sum];
      },
      body.replace('2n ** 60n', `${2n ** 60n}n`),
    );
    expect([last, sum]).toEqual([2n ** 60n + 69_999n, [(70_000 * 69_999) / 2, 70_000]]);
  });

  test('bit operators are those of JavaScript, and of BigInt on 64 bits', async () => {
    const texts = ['a & b', 'a | b', 'a ^ b', '~a', 'a << b', 'a >> b', 'a >>> b'];
    const pairs = [
      [5, 3],
      [-7, 1],
      [2 ** 31 + 1, 33],
      [-(2 ** 40) - 3, 4],
      [0, 63],
    ];
    const [[short, long]] = await onRanks(
      on(1),
      async (world, texts, pairs) => {
        const all = [];
        for (const dtype of ['float64', 'int64']) {
          const [a, b] = [0, 1].map((side) => world.array(dtype, [pairs.length]).fill((i) => pairs[i][side]));
          const outputs = Object.fromEntries(texts.map((_, i) => [`r${i}`, a.template.array(dtype)]));
          await forall(texts.map((text, i) => `r${i} = ${text}`).join(';'), { a, b, ...outputs });
          all.push(await Promise.all(Object.values(outputs).map(async (one) => [...(await one.get())])));
        }
        return all;
      },
      texts,
      pairs,
    );
    const evaluate = (text, a, b) => new Function('a', 'b', `return ${text}`)(a, b);
    expect(short).toEqual(texts.map((text) => pairs.map(([a, b]) => evaluate(text, a, b))));
    expect(long).toEqual(
      texts.map((text) =>
        pairs.map(([a, b]) =>
          BigInt.asIntN(64, evaluate(text.replace('a >>>', 'BigInt.asUintN(64, a) >>'), BigInt(a), BigInt(b))),
        ),
      ),
    );
  });
});

test('a gather sends only what is needed, and follows every kind of change to its indices', async () => {
  const results = await onRanks(3, async (world) => {
    const n = 30_000;
    const [x, y] = [world.array('float64', [n]).fill((i) => i), world.array('float64', [n])];
    const [at, next] = [0, 1].map(() => world.array('int32', [n]).fill((i) => Math.min(i + 3, n - 1)));
    const gathered = async (body = 'y = x[at]') => {
      await forall(body, { x, y, at, next });
      return (await y.slice(7).get())[0];
    };
    const found = [await gathered()];
    const before = world.stats().bytesSent;
    await forall('y = x[at]', { x, y, at });
    found.push(world.stats().bytesSent - before < 500);
    await forall('(i) => at = (i + 20000) % 30000', { at });
    found.push(await gathered());
    await world.barrier();
    if (world.rank === 2) await at.slice(7).put(Int32Array.of(15_000));
    found.push(await gathered(), await gathered('y = x[next[next[at]]]'));
    await world.barrier();
    if (at.device === 'cpu') at.local.data.fill(29_000);
    else at.fill(29_000);
    found.push(await gathered());
    return found;
  });
  expect(results).toEqual(each(3, [10, true, 20_007, 15_000, 15_006, 29_000]));
});

test('ranks may pass different numbers in subscripts', async () => {
  const results = await onRanks(3, async (world) => {
    const [x, y] = [world.array('float64', [9]).fill((i) => i), world.array('float64', [9])];
    await forall('(i) => y = x[(i + shift) % 9]', { x, y, shift: 2 * world.rank });
    return [[...(await y.get())], await failure(() => forall('(i) => y = x[i + shift]', { x, y, shift: world.rank }))];
  });
  expect(results).toEqual(each(3, [[0, 1, 2, 5, 6, 7, 1, 2, 3], expect.stringMatching(/x gets the subscript 9/)]));
});

test('needs that are too large for a copy are served in batches', async () => {
  const results = await onRanks(6, async (world) => {
    const n = 2 ** 24;
    const [x, at] = [world.array('float64', [n]), world.array('int32', [3000]).fill((i) => (i % 500) * 33_000)];
    const y = at.template.array('float64');
    await forall('x[at] += 1', { x, at });
    await forall('y = x[at]', { x, y, at });
    const { s } = await forall('(i) => s += x[(i * 33000) % 16500000] + 0 * y', { x, y, s: 0 });
    const explained = forall.explain('(i) => y = x[(i * 33000) % 16500000]', { x, y });
    const sums = [await x.sum(), await y.sum(), s, explained];
    x.free();
    return sums;
  });
  expect(results).toEqual(each(6, [3000, 18_000, 18_000, expect.stringMatching(/a gather in batches/)]));
});

test('explain says how each access is served', async () => {
  const [text] = await onRanks(2, (world) => {
    const [u, v, fine] = [8, 8, 16].map((n) => world.array('float64', [n, 12]));
    const body = '(i, j) => v = u[i, (j + 5) % 12] + u[i + 1, j]\n+ fine[2 * i + 2, j] + fine[15 - i, j] + fine[u, 0]';
    return forall.explain(body, { u, v, fine }, { outside: 0 });
  });
  expect(text.split('\n').map((line) => line.replace(/(: .*?)(:| of).*/, '$1'))).toEqual([
    'line 1: v is local',
    'line 1: u[i, (j + 5) % 12] is local',
    'line 1: u[i + 1, j] is a halo',
    'line 2: fine[2 * i + 2, j] is a halo',
    'line 2: fine[15 - i, j] is a copy',
    'line 2: fine[u, 0] is a gather',
    'line 2: u is local',
  ]);
});
